//! What every reader does, on this system's real files.

use std::fs::{self, File};
use std::io::{ErrorKind, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use super::*;

const SIZE: u64 = 20_001;

/// A folder, and a file in it that was saved long ago.
pub(super) fn saved_file() -> (tempfile::TempDir, PathBuf, Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("texture");
    let content = save(&path, 1);
    (folder, path, content)
}

/// Each seed gives other bytes, of the same length and time.
pub(super) fn save(path: &Path, seed: u64) -> Vec<u8> {
    let (mut file, content) = (File::create(path).unwrap(), noise(SIZE as usize, seed));
    file.write_all(&content).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)).unwrap();
    content
}

#[test]
fn more_reads_than_the_queue_holds_give_their_bytes_up_to_the_last() {
    let ((_folder, path, content), extents) = (saved_file(), awkward_extents(SIZE));
    for mut rig in Rig::each() {
        let file = rig.open(&path);
        for (result, &extent) in rig.read_all(&file, &extents).into_iter().zip(&extents) {
            let (bytes, staged) = result.unwrap();
            assert!(bytes == part(&content, extent), "{extent:?}");
            assert_eq!(staged.direct, file.handles.sector.is_some());
        }
    }
}

#[test]
fn a_read_past_the_end_is_cut_short() {
    let (_folder, path, content) = saved_file();
    for mut rig in Rig::each() {
        for offset in [SIZE - 10, SIZE, 5 * PAGE, 1 << 32] {
            assert_eq!(rig.read(&rig.open(&path), offset, 100), Err(Fault::CutShort), "{offset}");
        }
        assert!(rig.read(&rig.open(&path), 0, SIZE).unwrap() == content);
    }
}

#[test]
fn the_reader_of_another_system_is_an_error() {
    for (io, exists) in [(IoMode::Uring, cfg!(target_os = "linux")), (IoMode::Overlapped, cfg!(windows))] {
        assert_eq!(matches!(Rig::new(io, true), Err(Error::Setting { key, .. }) if key == "io"), !exists, "{io:?}");
    }
    assert_eq!(Rig::new(IoMode::Threads, true).unwrap().reader.backend, IoBackend::Threads);
}

#[test]
fn a_drop_with_reads_under_way_leaves_none_behind() {
    let (_folder, path, _) = saved_file();
    for mut rig in Rig::each() {
        let file = rig.open(&path);
        (0..WINDOWS).for_each(|token| rig.start(token, &file, Extent { offset: 0, len: SIZE }));
        rig.answers.recv_timeout(PATIENCE).unwrap().1.unwrap();
        drop(rig);
        assert_eq!(Arc::strong_count(&file), 1, "each read holds its file");
    }
}

#[test]
fn a_crash_on_a_readers_thread_is_reported() {
    struct Crashing(mpsc::Sender<Error>);
    impl Listener for Crashing {
        fn read_done(&self, _: usize, _: Result<Landed, Fault>) {
            std::panic::resume_unwind(Box::new("no luck"));
        }

        fn broke(&self, error: Error) {
            self.0.send(error).unwrap();
        }
    }
    let (_folder, path, _) = saved_file();
    for io in [IoMode::Auto, IoMode::Threads] {
        let (sender, errors) = mpsc::channel();
        let mut rig = Rig::heard_by(io, true, |_| Arc::new(Crashing(sender))).unwrap();
        let file = rig.open(&path);
        (0..8).for_each(|token| rig.start(token, &file, Extent { offset: 0, len: PAGE }));
        assert!(matches!(errors.recv_timeout(PATIENCE), Ok(Error::WorkerPanicked(message)) if message == "no luck"));
    }
}

#[test]
fn one_handle_serves_a_file_and_an_archive_keeps_it_while_a_source_names_it() {
    let ((_folder, path, _), files) = (saved_file(), Files::new(true));
    let (named, version) = (Arc::<Path>::from(&*path), version_of(&path));
    for is_archive in [false, true] {
        let file = files.open(&path, None).unwrap();
        assert!([None, Some(version)].map(|it| files.open(&path, it).unwrap()).iter().all(|it| Arc::ptr_eq(it, &file)));
        files.keep(&file, &named, is_archive);
        drop(file);
        files.close_idle();
        assert_eq!(files.already_open(&path, version).is_some(), is_archive);
    }
    drop(named);
    files.close_idle();
    assert!(files.already_open(&path, version).is_none());
}

#[test]
fn a_header_is_read_from_the_file_that_has_the_path_now() {
    let ((_folder, path, _), files) = (saved_file(), Files::new(true));
    let old = files.open(&path, None).unwrap();
    fs::write(&path, b"another").unwrap();
    let mut bytes = [0; 5];
    files.open(&path, None).unwrap().read_exact(2, &mut bytes).unwrap();
    assert_eq!((&bytes, old.read_exact(2, &mut [0])), (b"other", Err(Fault::Changed)));
}

#[test]
fn an_open_file_can_be_written_to_and_has_then_changed() {
    let saves: [fn(&Path); 3] = [
        |path| fs::write(path, noise(SIZE as usize, 2)).unwrap(),
        |path| File::options().write(true).open(path).unwrap().set_len(100).unwrap(),
        |path| {
            let mut file = File::options().write(true).open(path).unwrap();
            file.seek(SeekFrom::Start(5000)).and_then(|_| file.write_all(b"paint")).unwrap();
        },
    ];
    for mut rig in Rig::each() {
        for write_to in saves {
            let (_folder, path, _) = saved_file();
            let (file, version) = (rig.open(&path), version_of(&path));
            write_to(&path);
            assert_eq!(rig.read(&file, 4000, 2000), Err(Fault::Changed));
            assert_eq!(Files::new(true).open(&path, Some(version)).err(), Some(Fault::Changed));
        }
    }
}

#[test]
fn an_open_file_can_be_replaced_and_gives_its_own_bytes_to_the_end() {
    for mut rig in Rig::each() {
        let (_folder, path, content) = saved_file();
        let (file, version) = (rig.open(&path), version_of(&path));
        fs::rename(&path, path.with_extension("old")).unwrap();
        save(&path, 2);
        fs::remove_file(path.with_extension("old")).unwrap();
        assert!(rig.read(&file, 0, SIZE).unwrap() == content);
        assert_eq!(Files::new(true).open(&path, Some(version)).err(), Some(Fault::Changed));
    }
}

#[test]
fn an_open_file_can_be_deleted_and_is_then_missing() {
    for mut rig in Rig::each() {
        let (_folder, path, content) = saved_file();
        let (file, version) = (rig.open(&path), version_of(&path));
        fs::remove_file(&path).unwrap();
        assert!(rig.read(&file, 0, SIZE).unwrap() == content);
        drop(file);
        assert!(matches!(Files::new(true).open(&path, Some(version)), Err(Fault::Io(ErrorKind::NotFound, _))));
    }
}

fn is_read_by_all(name: impl AsRef<Path>) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let content = save(&path, 1);
    Rig::each().all(|mut rig| rig.read(&rig.open(&path), 0, SIZE).unwrap() == content)
}

#[test]
fn long_paths_and_names_in_any_script_are_read() {
    assert!(is_read_by_all(["a long name for a folder or a file"; 12].join("/")));
    assert!(is_read_by_all("stein ü 石"));
}

#[test]
#[cfg(any(target_os = "linux", windows))]
#[cfg_attr(windows, ignore = "Wine cannot make a file of such a name")]
fn a_name_that_is_not_unicode_is_read() {
    #[cfg(unix)]
    let name: std::ffi::OsString = std::os::unix::ffi::OsStringExt::from_vec(b"caf\xE9".to_vec());
    #[cfg(windows)]
    let name: std::ffi::OsString = std::os::windows::ffi::OsStringExt::from_wide(&[0x63, 0xD800]);
    assert!(is_read_by_all(name));
}
