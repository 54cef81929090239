//! What only Windows has: the completion port, its ways to spell a path, and its sharing.

use std::fs::File;
use std::io::Write;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::FromRawHandle;
use std::ptr::null;

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_OVERLAPPED, MOVEFILE_REPLACE_EXISTING, MoveFileExW, PIPE_ACCESS_INBOUND,
};
use windows_sys::Win32::System::Pipes::{CreateNamedPipeW, PIPE_TYPE_BYTE};

use super::readers::{save, saved_file};
use super::*;
use crate::io::direct::Sector;
use crate::io::windows::Handles;

fn wide(path: &Path) -> Vec<u16> {
    path.as_os_str().encode_wide().chain([0]).collect()
}

/// A file whose reads stay with the kernel until something is written to the other end.
fn slow_file(name: &str) -> (Arc<OpenFile>, File) {
    let name = format!(r"\\.\pipe\mipstream-{}-{name}", std::process::id());
    let (path, mode) = (wide(name.as_ref()), PIPE_ACCESS_INBOUND | FILE_FLAG_OVERLAPPED);
    // SAFETY: the name ends in a zero, and the new handle is ours alone.
    let pipe = unsafe {
        let handle = CreateNamedPipeW(path.as_ptr(), mode, PIPE_TYPE_BYTE, 1, 4096, 4096, 0, null());
        assert_ne!(handle, INVALID_HANDLE_VALUE);
        File::from_raw_handle(handle)
    };
    let other_end = File::options().write(true).open(name).unwrap();
    // The port takes only direct reads.
    let mut handles = Handles::buffered(pipe);
    handles.sector = Sector::meeting(&[1]);
    (Arc::new(OpenFile::new(handles, &std::env::temp_dir().metadata().unwrap(), FileVersion::default())), other_end)
}

#[test]
fn the_default_is_unbuffered_reads_at_a_port() {
    let (_folder, path, _) = saved_file();
    for io in [IoMode::Auto, IoMode::Overlapped] {
        let mut rig = Rig::new(io, true).unwrap();
        assert_eq!(rig.reader.backend, IoBackend::Overlapped);
        let file = rig.open(&path);
        assert!(rig.read_all(&file, &[Extent { offset: 148, len: 9000 }]).remove(0).unwrap().1.direct);
        assert_ne!(file.handles.raw(true), file.handles.raw(false));
    }
}

#[test]
fn a_read_that_never_ends_holds_up_no_other_and_is_cancelled_at_the_drop() {
    let ((_folder, path, content), (slow, mut other_end)) = (saved_file(), slow_file("cancelled"));
    let mut rig = Rig::new(IoMode::Overlapped, true).unwrap();
    // It is urgent, so it starts before the next.
    rig.start(3, &slow, Extent { offset: 0, len: 12 });
    assert!(rig.read(&rig.open(&path), 0, 100).unwrap() == content[..100]);
    assert_eq!(Arc::strong_count(&slow), 2);

    let (reader, (done, dropped)) = (rig.reader, mpsc::channel());
    std::thread::spawn(move || {
        drop(reader);
        done.send(())
    });
    dropped.recv_timeout(PATIENCE).unwrap();
    assert_eq!(Arc::strong_count(&slow), 1);

    // A read that was still with the kernel would take the first of these bytes.
    other_end.write_all(b"for the next read only, and more").unwrap();
    let mut bytes = [0; 12];
    assert_eq!(slow.handles.read_at(false, 0, &mut bytes).unwrap(), 12);
    assert_eq!(&bytes, b"for the next");
}

#[test]
fn a_read_that_fails_in_the_kernel_is_answered_with_its_error() {
    let ((_folder, path, _), (slow, other_end)) = (saved_file(), slow_file("broken"));
    let mut rig = Rig::new(IoMode::Overlapped, true).unwrap();
    rig.start(3, &slow, Extent { offset: 0, len: 12 });
    rig.read(&rig.open(&path), 0, 100).unwrap();
    drop(other_end);
    let is_broken = |answer| matches!(answer, (3, Err(Fault::Io(std::io::ErrorKind::BrokenPipe, _))));
    assert!(is_broken(rig.answers.recv_timeout(PATIENCE).unwrap()));
    // This one fails as it starts, and no packet comes.
    rig.start(3, &slow, Extent { offset: 0, len: 12 });
    assert!(is_broken(rig.answers.recv_timeout(PATIENCE).unwrap()));
}

#[test]
fn a_file_is_shared_while_it_is_read_and_then_stops_no_kind_of_save() {
    for mut rig in Rig::each() {
        let (_folder, path, _) = saved_file();
        let (file, version) = (rig.open(&path), version_of(&path));
        rig.read(&file, 0, 100).unwrap();
        assert!(Arc::ptr_eq(&rig.files.already_open(&path, version).unwrap(), &file));
        drop(file);

        let unshared = File::options().write(true).share_mode(0).open(&path).unwrap();
        let fault = rig.files.open(&path, Some(version)).err().unwrap();
        assert!(matches!(fault, Fault::Io(..)) && !fault.is_permanent(), "{fault:?}");
        drop(unshared);

        let new = path.with_extension("new");
        save(&new, 2);
        // SAFETY: both names end in a zero.
        assert_ne!(unsafe { MoveFileExW(wide(&new).as_ptr(), wide(&path).as_ptr(), MOVEFILE_REPLACE_EXISTING) }, 0);
        assert_eq!(rig.files.open(&path, Some(version)).err(), Some(Fault::Changed));
    }
}

#[test]
fn each_spelling_of_a_path_is_the_same_file() {
    let (_folder, path, content) = saved_file();
    let plain = path.to_str().unwrap();
    assert_eq!(&plain[1..3], r":\");
    let mut rig = Rig::new(IoMode::Auto, true).unwrap();
    for spelling in [plain.replace('\\', "/"), plain.to_uppercase(), format!(r"\\?\{plain}")] {
        let file = rig.files.open(Path::new(&spelling), Some(version_of(&path))).unwrap();
        assert!(rig.read(&file, 0, 100).unwrap() == content[..100], "{spelling}");
    }
}
