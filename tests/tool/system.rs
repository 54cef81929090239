//! What differs from one system to another: the reader, paths and the cache folder. `ci/windows` runs these too.

use std::process::Command;

use mipstream::{Bytes, IoMode, Settings, Streamer};
use serde_json::json;

use crate::renderer::Device;
use crate::run::*;
use crate::scene::*;

/// Wine offers no validation layer of its own.
const VALIDATES: bool = cfg!(unix);

fn tool(folder: &Folder, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mipstream"));
    command.args(VALIDATES.then_some("--validate")).args(arguments.split_whitespace()).current_dir(folder.path(""));
    command
}

/// Gives what it printed if it fails. That goes to a file, since Wine's desktop process would hold a pipe open.
fn finish(command: &mut Command) -> Result<(), String> {
    let log = tempfile::NamedTempFile::new().unwrap();
    let [stdout, stderr] = [(); 2].map(|()| log.as_file().try_clone().unwrap());
    let status = command.stdout(stdout).stderr(stderr).status().unwrap();
    if status.success() { Ok(()) } else { Err(std::fs::read_to_string(&log).unwrap()) }
}

#[test]
fn each_reader_of_this_system_flies_with_no_mismatch_and_that_of_another_is_an_error() {
    let folder = noisy(12, 512);
    let flight = "fly scene.gltf --check --stress --pool 8MiB --frames 60 --size 320x180 --io";
    let flight = |io: &str| tool(&folder, &format!("{flight} {io}"));
    for io in ["auto", "threads"] {
        finish(&mut flight(io)).unwrap();
        let stats = folder.json("mipstream-out/stats.json");
        assert!(number(&stats["checked_mips"]) > 100.0 && stats["mismatched_mips"] == 0, "{stats}");
        assert!(number(&stats["read_bytes"]) > 1e6 && (stats["direct_io"] == true || !cfg!(windows)), "{stats}");
        assert_eq!(stats["io_backend"] == "overlapped", cfg!(windows) && io == "auto");
    }
    let (other, cause) = if cfg!(windows) { ("uring", "only on Linux") } else { ("overlapped", "only on Windows") };
    let printed = finish(&mut flight(other)).unwrap_err();
    assert!(printed.lines().any(|line| line.starts_with("error: ") && line.contains(cause)), "{printed}");
}

#[test]
fn the_choices_name_the_reader_of_this_system() {
    let checked = Device::run(VALIDATES, |device| {
        for io in [IoMode::Auto, IoMode::Threads] {
            let mut settings = Settings::with_pool(Bytes::mib(8));
            settings.io = io;
            // SAFETY: the device outlives the streamer, and no frame is rendered.
            let choices = unsafe { Streamer::new(device.gpu(), settings) }?.choices();
            let choice = |topic| choices.iter().find(|choice| choice.topic == topic).unwrap();
            assert_eq!(choice("reader").chosen == "overlapped", cfg!(windows) && io == IoMode::Auto);
            assert!(choice("direct_io").chosen == "untried" || !cfg!(windows), "{choices:?}");
        }
        Ok(())
    });
    checked.unwrap();
}

#[test]
fn a_scene_at_a_long_path_is_cooked_into_the_cache_folder_of_this_system() {
    let (folder, deep) = (Folder::new(), ["a folder with a long name"; 11].join("/"));
    folder.write(&format!("{deep}/maps/stein ü.png"), png(16, |x, y| [x as u8 * 16, y as u8 * 16, 0, 255]));
    folder.write(&format!("{deep}/scene.gltf"), row(vec![json!({ "uri": r"maps\stein ü.png" })]).to_string());

    let mut flight = tool(&folder, "fly --check --frames 2 --size 64x64");
    flight.arg(folder.path(&format!("{deep}/scene.gltf"))).env_remove("MIPSTREAM_CACHE");
    let variables = ["LOCALAPPDATA", "XDG_CACHE_HOME"];
    finish(flight.envs(variables.map(|name| (name, folder.path(&format!("{deep}/{name}")))))).unwrap();
    let cooked = |name| std::fs::read_dir(folder.path(&format!("{deep}/{name}/mipstream/images-3")));
    let counts = variables.map(|name| cooked(name).map_or(0, Iterator::count));
    assert_eq!(counts, if cfg!(windows) { [1, 0] } else { [0, 1] });
}
