//! `replay` and `sweep`, against real flights.

use crate::run::*;
use crate::scene::noisy;

const FLIGHT: &str = "fly scene.gltf --frames 400 --size 640x360";

#[test]
fn a_replay_needs_no_gpu_or_textures_repeats_itself_and_reads_what_the_flight_did() {
    let folder = noisy(6, 1024);
    let flown = folder.stats(&format!("{FLIGHT} --record flight.trace"));
    (0..6).for_each(|number| std::fs::remove_file(folder.path(&format!("{number}.ktx2"))).unwrap());
    for out in ["first", "second"] {
        succeeds(
            folder
                .command(&format!("replay flight.trace --out {out}"))
                .env("VK_ICD_FILENAMES", "none")
                .env("VK_DRIVER_FILES", "none"),
        );
    }
    for file in ["stats.json", "report.html", "textures.csv"] {
        assert!(folder.read(&format!("first/{file}")) == folder.read(&format!("second/{file}")), "{file}");
    }
    let replayed = folder.json("first/stats.json");
    assert!((number(&replayed["read_bytes"]) / number(&flown["read_bytes"]) - 1.0).abs() < 0.1);
    let slow = folder.stats("replay flight.trace --bandwidth 200KiB/s --latency 50ms");
    assert!(number(&slow["mean_missing_visible_mips"]) > 2.0 * number(&replayed["mean_missing_visible_mips"]));
    // On the graphics queue no swap waits for its copy, so slow copies tell only once the staging memory is full.
    let [fast, slow] = ["12GiB/s", "10KiB/s"].map(|rate| {
        number(&folder.stats(&format!("replay flight.trace --pool 16MiB --copy-bandwidth {rate}"))["uploaded_bytes"])
    });
    assert!(slow < 0.75 * fast, "{slow} against {fast}");

    let trace = folder.read("flight.trace");
    folder.write("crashed.trace", &trace[..trace.len() / 2]);
    assert!((100.0..300.0).contains(&number(&folder.stats("replay crashed.trace")["frames"])));
}

#[test]
fn the_pool_that_sweep_names_is_enough_in_a_real_flight_and_a_smaller_one_is_not() {
    let folder = noisy(6, 1024);
    folder.run(&format!("{FLIGHT} --record flight.trace"));
    folder.run("sweep flight.trace --quality 98");
    let smallest = number(&folder.json("mipstream-out/sweep.json")["smallest_pool_bytes"]);
    let sharp_at = |bytes: f64| number(&folder.stats(&format!("{FLIGHT} --pool {bytes:.0}B"))["sharp_percent"]);
    assert!(sharp_at(smallest) >= 98.0 && sharp_at(smallest * 0.6) < 98.0);

    folder.run("sweep flight.trace");
    let sweep = folder.json("mipstream-out/sweep.json");
    let smallest = number(&sweep["smallest_pool_bytes"]);
    let blur_at =
        |bytes: f64| number(&folder.stats(&format!("replay flight.trace --pool {bytes:.0}B"))["blur_percent"]);
    let largest = number(&sweep["points"].as_array().unwrap().last().unwrap()["pool_bytes"]);
    let allowed = (blur_at(largest) + 0.55).max(1.0);
    assert!(blur_at(smallest) <= allowed && blur_at(smallest * 0.6) > allowed, "{sweep}");
    let recommended = number(&folder.json("mipstream-out/stats.json")["recommended_pool_bytes"]);
    assert!((0.75..=1.25).contains(&(recommended / smallest)), "{recommended} against {smallest}");

    let trace = folder.read("flight.trace");
    let has_no_frame =
        |start: &&[u8]| mipstream::Trace::parse(start).is_ok_and(|it| it.frames() == 0 && !it.is_cut_short());
    folder.write("empty.trace", (0..trace.len()).map(|end| &trace[..end]).find(has_no_frame).unwrap());
    fails(&mut folder.command("sweep empty.trace"), "no whole frame");
}
