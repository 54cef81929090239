//! `mipstream fly`.

use mipstream::{DebugView, Shape, vk};
use serde_json::json;

use crate::run::*;
use crate::scene::*;
use crate::write::{Dds, dds};

#[test]
fn the_town_is_right_and_sharp_uses_every_stream_type_and_needs_less_with_feedback() {
    let folder = Folder::new();
    let flight = "fly --pool 145 --frames 24 --size 480x270 --check --compare";
    let printed = succeeds(folder.command(flight).args(["--exec", "budget", "--exec", "TextureGroups"]));
    assert!(printed.contains("budget = none") && printed.contains("lightmap") && printed.contains("frame.png"));
    let stats = folder.json("mipstream-out/stats.json");
    assert_eq!([&stats["frames"], &stats["mismatched_mips"], &stats["pool_bytes"]], [24, 0, 145 << 20]);
    assert!(
        number(&stats["disk_bytes"]) > 3.8 * number(&stats["pool_bytes"]) && number(&stats["checked_mips"]) > 2000.0
    );
    assert!(number(&stats["pool_peak_bytes"]) <= number(&stats["pool_bytes"]) && stats["direct_io"].is_boolean());
    for key in ["required_bytes", "read_bytes", "full_reallocations"] {
        assert!(number(&stats[key]) > 0.0, "{key}");
    }
    for kind in ["static", "dynamic", "forced", "last_rendered", "non_streaming"] {
        assert!(number(&stats["bytes_by_stream_type"][kind]) > 0.0, "{kind}");
    }

    let with_feedback = folder.stats(&format!("{flight} --feedback"));
    assert!(number(&stats["psnr_db"]) >= 45.0 && number(&with_feedback["psnr_db"]) >= 45.0);
    assert!(number(&with_feedback["mean_required_bytes"]) < number(&stats["mean_required_bytes"]));
}

#[test]
fn a_stressed_flight_takes_every_path_of_the_pool_with_no_mismatch() {
    let flight = "fly scene.gltf --stress --check --pool 16MiB --temp 2MiB --frames 900 --size 320x180";
    for layout in ["", "--read-only-layout"] {
        let stats = noisy(40, 512).stats(&format!("{flight} {layout}"));
        for counter in
            ["grows_in_place", "shrinks_in_place", "defrag_moves", "panic_defragmentations", "panic_stream_outs"]
        {
            assert!(number(&stats[counter]) > 0.0, "{counter} {layout}");
        }
        assert_eq!([&stats["mismatched_mips"], &stats["failed_reallocations"]], [0, 0]);
    }
}

#[test]
fn an_automatic_pool_takes_only_what_it_needs() {
    let stats = noisy(4, 512).stats("fly scene.gltf --pool auto --check --frames 40 --size 320x180");
    let [used, held, limit] =
        ["used_bytes", "allocated_bytes", "bytes"].map(|key| number(&stats[format!("pool_{key}")]));
    assert!(used > 0.0 && used <= held && held < limit / 4.0 && stats["mismatched_mips"] == 0, "{stats}");
}

#[test]
fn compare_notices_missing_mips() {
    let folder = noisy(1, 512);
    folder.write("blurry.toml", "\u{FEFF}max_resident_mips = 7\r\n");
    let flight = "fly scene.gltf --compare --frames 2 --size 256x256 --camera 0";
    assert_eq!(folder.stats(flight)["psnr_db"], 99.0);
    assert!(number(&folder.stats(&format!("{flight} --config blurry.toml"))["psnr_db"]) < 30.0);
    let table = String::from_utf8(folder.read("mipstream-out/textures.csv")).unwrap();
    assert!(table.starts_with("name,calculated_level,required_level,desired_level,loading_level,loaded_level"));
    assert!(table.contains("\n0.ktx2,0,3,3,,3,") && table.ends_with("clamp: max_resident_mips\n"), "{table}");
}

/// The middle of what camera 0 sees.
fn seen(folder: &Folder, arguments: &str) -> [u8; 3] {
    folder.run(&format!("fly {arguments} --camera 0 --frames 1 --size 400x400 --pool 16"));
    image::open(folder.path("mipstream-out/frame.png")).unwrap().into_rgb8()[(200, 300)].0
}

fn strongest(colour: [u8; 3]) -> char {
    "rgb".chars().zip(colour).max_by_key(|channel| channel.1).unwrap().0
}

#[test]
fn scenes_load_as_exporters_write_them() {
    let folder = Folder::new();
    let [red, green, blue] = [[255, 0, 0, 255], [0, 255, 0, 255], [0, 0, 255, 255]].map(|texel| png(8, |_, _| texel));
    folder.write("in/scene.glb", glb(&blue));
    assert_eq!(strongest(seen(&folder, "in/scene.glb")), 'b');
    folder.write("in/scene.gltf", row(vec![json!({ "uri": data_uri(&green) })]).to_string());
    assert_eq!(strongest(seen(&folder, "in/scene.gltf")), 'g');

    let mut scene = row(vec![json!({ "uri": "gr%C3%BCn%20wall.png" })]);
    folder.write("in/scene.gltf", scene.to_string());
    for (image, expected) in [(&red, 'r'), (&green, 'g')] {
        folder.write("in/grün wall.png", image);
        assert_eq!(strongest(seen(&folder, "in/scene.gltf")), expected, "a changed image is noticed");
    }
    assert_eq!(std::fs::read_dir(folder.path("in")).unwrap().count(), 3, "nothing is written beside the scene");

    folder.write(
        "in/wall.dds",
        dds(&Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 1, 1), Dds::Dxgi(29), &vec![vec![255, 0, 0, 0]]),
    );
    scene["images"] = json!([{ "uri": "a fallback that is missing.png" }, { "uri": "wall.dds" }]);
    scene["textures"][0]["extensions"] = json!({ "MSFT_texture_dds": { "source": 1 } });
    folder.write("in/scene.gltf", scene.to_string());
    assert_eq!(strongest(seen(&folder, "in/scene.gltf")), 'r');
    scene["materials"][0]["alphaMode"] = "MASK".into();
    folder.write("in/scene.gltf", scene.to_string());
    assert_eq!(strongest(seen(&folder, "in/scene.gltf")), 'b', "the background shows through the mask");
    scene["materials"][0] = json!({ "pbrMetallicRoughness": { "baseColorFactor": [0, 1, 0, 1] } });
    folder.write("in/scene.gltf", scene.to_string());
    assert_eq!(strongest(seen(&folder, "in/scene.gltf")), 'g');
}

#[test]
fn every_texture_of_a_material_affects_the_picture() {
    let (folder, map) = (Folder::new(), json!({ "index": 0 }));
    for material in [
        json!({ "normalTexture": map }),
        json!({ "occlusionTexture": map }),
        json!({ "emissiveTexture": map, "emissiveFactor": [1, 1, 1] }),
        json!({ "pbrMetallicRoughness": { "metallicRoughnessTexture": map } }),
        json!({ "extensions": { "KHR_materials_clearcoat": { "clearcoatTexture": map } }, "pbrMetallicRoughness": { "metallicFactor": 0 } }),
    ] {
        let [dark, bright] = [20, 230].map(|value| {
            let mut scene = row(vec![json!({ "uri": data_uri(&png(4, |_, _| [value; 4])) })]);
            scene["materials"][0] = material.clone();
            folder.write("scene.gltf", scene.to_string());
            seen(&folder, "scene.gltf")
        });
        assert_ne!(dark, bright, "{material}");
    }
}

#[test]
fn debug_views_are_drawn_with_their_legends() {
    let folder = noisy(1, 1024);
    folder.write("tight.toml", "budget = 1");
    assert_eq!(strongest(seen(&folder, "scene.gltf --view status")), 'g');
    assert_eq!(strongest(seen(&folder, "scene.gltf --view status --config tight.toml")), 'r');
    for view in DebugView::ALL {
        seen(&folder, &format!("scene.gltf --view {}", view.name()));
        let picture = image::open(folder.path("mipstream-out/frame.png")).unwrap().into_rgb8();
        assert!(picture.pixels().filter(|pixel| pixel.0 == [255, 39, 39]).count() >= 64, "{view:?} has no red swatch");
    }
}

#[test]
fn names_stay_text_in_the_report() {
    let folder = Folder::new();
    let name = "<img src=x onerror=alert(1)></script>";
    folder.write("scene.gltf", row(vec![json!({ "name": name, "uri": data_uri(&png(4, |_, _| [9; 4])) })]).to_string());
    folder.run("fly scene.gltf --frames 3 --size 16x16");
    let page = String::from_utf8(folder.read("mipstream-out/report.html")).unwrap();
    assert!(page.contains("&lt;img src=x") && !page.contains("<img src=x") && !page.contains("http"));
}

#[test]
fn a_mistake_gives_one_clear_line() {
    let folder = noisy(20, 64);
    folder.write("typo.toml", "pool_sise = 4");
    folder.write("broken.gltf", row(vec![json!({ "uri": "gone.png" })]).to_string());
    for (arguments, cause) in [
        ("fly --pool lots", "not a size"),
        ("fly --size 0x5", "1280x720"),
        ("fly --frames 0", "--frames"),
        ("fly --no-such-flag", "--no-such-flag"),
        ("fly gone.gltf", "gone.gltf"),
        ("fly typo.toml", "not glTF"),
        ("fly broken.gltf", "gone.png"),
        ("fly scene.gltf --config typo.toml", "pool_sise"),
        ("fly scene.gltf --camera 4", "camera 4"),
        ("fly scene.gltf --pool 256KiB", "too small"),
        ("fly scene.gltf --pool 4 --temp 5", "temporary_pool"),
        ("fly scene.gltf --frames 1 --exec nonsense", "nonsense"),
        ("replay typo.toml", "not a mipstream trace"),
        ("bench gone", "gone"),
    ] {
        fails(&mut folder.command(arguments), cause);
    }
    let no_driver = [("VK_ICD_FILENAMES", "none.json"), ("VK_DRIVER_FILES", "none.json")];
    fails(folder.command("fly scene.gltf").envs(no_driver), "no Vulkan");
}

#[cfg(target_os = "linux")]
#[test]
fn it_runs_with_few_file_descriptors_no_locked_memory_and_no_io_uring() {
    use std::os::unix::process::CommandExt;

    const CAP_IPC_LOCK: libc::c_ulong = 14;
    let folder = noisy(400, 8);
    let confined = |arguments: &str, refuses_io_uring: bool| {
        let instruction = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
        let mut filter = [
            instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
            instruction(libc::BPF_JMP | libc::BPF_JEQ, 1, libc::SYS_io_uring_setup as u32),
            instruction(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
            instruction(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let mut command = folder.command(&format!("fly scene.gltf --frames 2 --size 16x16 --check {arguments}"));
        // SAFETY: the child makes only system calls, on memory that is its own.
        unsafe {
            command.pre_exec(move || {
                libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: 128, rlim_max: 128 });
                libc::setrlimit(libc::RLIMIT_MEMLOCK, &libc::rlimit { rlim_cur: 1 << 20, rlim_max: 1 << 20 });
                // The limit does not bind root otherwise.
                libc::prctl(libc::PR_CAPBSET_DROP, CAP_IPC_LOCK);
                if refuses_io_uring {
                    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
                    libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize);
                    libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as usize, &raw const program);
                }
                Ok(())
            })
        };
        command
    };
    for refuses_io_uring in [false, true] {
        succeeds(&mut confined("", refuses_io_uring));
        let stats = folder.json("mipstream-out/stats.json");
        assert_eq!([&stats["checked_mips"], &stats["failed_reallocations"]], [400 * 4, 0]);
        assert!(stats["registered_buffer"] == false && (!refuses_io_uring || stats["io_backend"] == "threads"));
    }
    fails(&mut confined("--io uring", true), "io_uring was refused");
}

#[test]
fn compare_judges_moving_frames_and_a_cut_is_prestreamed() {
    let folder = noisy(1, 1024);
    let key = |time: f32, z, cut| json!({ "time": time, "position": [0, 0, z], "forward": [0, 0, -1], "cut": cut });
    let fly = |arrival: Vec<serde_json::Value>, flags: &str| {
        let keys = [vec![key(0.0, 500, false)], arrival, vec![key(20.0, 0, false)]].concat();
        folder.write("path.json", json!({ "keys": keys }).to_string());
        folder.stats(&format!("fly scene.gltf --path path.json --frames 40 --size 256x256 --compare {flags}"))
    };
    // A dash between two frames comes with no notice.
    for flags in ["", "--view status --feedback"] {
        let dash = fly(vec![key(15.1, 500, false), key(15.2, 0, false)], flags);
        let [worst, mean] = ["worst", "mean"].map(|which| number(&dash[format!("moving_psnr_{which}_db")]));
        assert!(worst < 35.0 && (worst + 3.0..=worst + 16.1).contains(&mean), "{dash}");
        assert!((15.4..18.0).contains(&number(&dash["worst_frame_seconds"])) && dash["psnr_db"] == 99.0, "{dash}");
    }
    assert!(String::from_utf8(folder.read("mipstream-out/report.html")).unwrap().contains("The worst frame"));
    assert_eq!(fly(vec![key(15.2, 0, true)], "")["moving_psnr_worst_db"], 99.0);
}
