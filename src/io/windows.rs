//! An open file on Windows: a buffered handle and an unbuffered one, since a handle cannot be switched.
//!
//! Both are overlapped, for the threads too, because the reads of a plain handle take turns.

use std::fs::{File, Metadata};
use std::io;
use std::os::windows::fs::{MetadataExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use windows_sys::Win32::Foundation::{
    ERROR_HANDLE_EOF, ERROR_INVALID_FUNCTION, ERROR_INVALID_PARAMETER, ERROR_INVALID_USER_BUFFER, ERROR_IO_PENDING,
    ERROR_NO_SYSTEM_RESOURCES, ERROR_NOACCESS, ERROR_NOT_ENOUGH_MEMORY, ERROR_NOT_ENOUGH_QUOTA, ERROR_NOT_SUPPORTED,
    ERROR_OFFSET_ALIGNMENT_VIOLATION, ERROR_WORKING_SET_QUOTA, HANDLE, WIN32_ERROR,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ALIGNMENT_INFO, FILE_ATTRIBUTE_COMPRESSED, FILE_ATTRIBUTE_ENCRYPTED, FILE_FLAG_NO_BUFFERING,
    FILE_FLAG_OVERLAPPED, FILE_INFO_BY_HANDLE_CLASS, FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE,
    FILE_STORAGE_INFO, FileAlignmentInfo, FileStorageInfo, GetFileInformationByHandleEx, ReadFile,
};
use windows_sys::Win32::System::IO::{
    CreateIoCompletionPort, GetOverlappedResult, OVERLAPPED, OVERLAPPED_0, OVERLAPPED_0_0,
};
use windows_sys::Win32::System::Threading::CreateEventW;

use super::LARGEST_CALL;
use super::direct::Sector;
use crate::source::{FileVersion, Reader};

/// Whatever we share, an open file stops a save that shares nothing, or that goes through `MoveFileEx`.
pub(super) const KEEPS_IDLE_FILES: bool = false;

pub(super) struct Handles {
    pub file: File,
    unbuffered: Option<File>,
    /// `None` if it was not opened for direct reads.
    pub sector: Option<Sector>,
    /// Whether its reads end at the completion port. A handle can join one only once.
    has_joined: OnceLock<bool>,
}

impl Handles {
    pub fn open(path: &Path, direct: bool) -> io::Result<(Self, Metadata)> {
        let attributes = Reader::regular_file(path)?.file_attributes();
        let open = |flags| {
            let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
            File::options().read(true).share_mode(sharing).custom_flags(FILE_FLAG_OVERLAPPED | flags).open(path)
        };
        let mut handles = Self::buffered(open(0)?);
        let metadata = handles.file.metadata()?;
        // NTFS reads these through its cache, and inside `ReadFile`.
        if direct
            && attributes & (FILE_ATTRIBUTE_COMPRESSED | FILE_ATTRIBUTE_ENCRYPTED) == 0
            && let Some(sector) = sector_of(&handles.file)
            && let Ok(unbuffered) = open(FILE_FLAG_NO_BUFFERING)
            // The path may name another file by now.
            && FileVersion::of(&handles.file, &metadata)?.check(&unbuffered).is_ok()
        {
            handles.unbuffered = Some(unbuffered);
            handles.sector = Some(sector);
        }
        Ok((handles, metadata))
    }

    /// `file` was opened for overlapped reads.
    pub fn buffered(file: File) -> Self {
        Self { file, unbuffered: None, sector: None, has_joined: OnceLock::new() }
    }

    /// Later reads just take the other handle.
    pub fn stop_direct(&self) {}

    pub fn raw(&self, is_direct: bool) -> HANDLE {
        self.unbuffered.as_ref().filter(|_| is_direct).unwrap_or(&self.file).as_raw_handle()
    }

    /// Has its direct reads end at `port`, which is the same at each call. False if they cannot.
    pub fn join(&self, port: &OwnedHandle) -> bool {
        // SAFETY: both handles are open.
        let join = || unsafe { CreateIoCompletionPort(self.raw(true), port.as_raw_handle(), 0, 0) };
        *self.has_joined.get_or_init(|| !join().is_null())
    }

    pub fn read_at(&self, is_direct: bool, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: an unnamed event needs no pointers.
        let event = unsafe { owned(CreateEventW(null(), 1, 0, null())) }?;
        // The event's lowest bit keeps this read from the port, which one of the handles may have joined.
        let mut overlapped = OVERLAPPED { hEvent: event.as_raw_handle().map_addr(|it| it | 1), ..at_offset(offset) };
        let (file, overlapped) = (self.raw(is_direct), &raw mut overlapped);
        // SAFETY: the file is open, and this waits on an event of the read's own until it has ended.
        unsafe { start_read(file, buffer, overlapped).unwrap_or_else(|| result_of(file, overlapped, true)) }
    }
}

/// # Safety
/// `handle` is what a call has just made, or null if that failed.
pub(super) unsafe fn owned(handle: HANDLE) -> io::Result<OwnedHandle> {
    // SAFETY: nothing else owns it.
    if handle.is_null() { Err(io::Error::last_os_error()) } else { Ok(unsafe { OwnedHandle::from_raw_handle(handle) }) }
}

pub(super) fn at_offset(offset: u64) -> OVERLAPPED {
    let halves = OVERLAPPED_0_0 { Offset: offset as u32, OffsetHigh: (offset >> 32) as u32 };
    OVERLAPPED { Anonymous: OVERLAPPED_0 { Anonymous: halves }, ..OVERLAPPED::default() }
}

/// Gives the result of a read that failed to start. Any other signals its end, even if it is over already.
///
/// # Safety
/// `file` is open. It, `buffer` and `overlapped` stay valid and untouched until that signal.
pub(super) unsafe fn start_read(
    file: HANDLE,
    buffer: &mut [u8],
    overlapped: *mut OVERLAPPED,
) -> Option<io::Result<usize>> {
    let len = buffer.len().min(LARGEST_CALL) as u32;
    // SAFETY: the caller's obligation.
    if unsafe { ReadFile(file, buffer.as_mut_ptr(), len, null_mut(), overlapped) } != 0 {
        return None;
    }
    let error = io::Error::last_os_error();
    (code(&error) != Some(ERROR_IO_PENDING)).then(|| nothing_at_the_end(error))
}

/// # Safety
/// `overlapped` is that of a read that was started on `file`.
pub(super) unsafe fn result_of(file: HANDLE, overlapped: *const OVERLAPPED, waits: bool) -> io::Result<usize> {
    let mut count = 0;
    // SAFETY: the caller's obligation.
    match unsafe { GetOverlappedResult(file, overlapped, &mut count, waits.into()) } {
        0 => nothing_at_the_end(io::Error::last_os_error()),
        _ => Ok(count as usize),
    }
}

/// To Windows, an overlapped read from the end of a file is an error.
fn nothing_at_the_end(error: io::Error) -> io::Result<usize> {
    if code(&error) == Some(ERROR_HANDLE_EOF) { Ok(0) } else { Err(error) }
}

fn code(error: &io::Error) -> Option<WIN32_ERROR> {
    error.raw_os_error().map(i32::cast_unsigned)
}

/// A direct read has failed where a buffered one may not: for its file, or because its memory cannot be locked now.
pub(super) fn refuses_direct(error: &io::Error) -> bool {
    let for_file =
        [ERROR_INVALID_PARAMETER, ERROR_OFFSET_ALIGNMENT_VIOLATION, ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED];
    let for_memory = [ERROR_NOACCESS, ERROR_WORKING_SET_QUOTA, ERROR_INVALID_USER_BUFFER];
    let for_now = [ERROR_NOT_ENOUGH_MEMORY, ERROR_NOT_ENOUGH_QUOTA, ERROR_NO_SYSTEM_RESOURCES];
    code(error).is_some_and(|code| [&for_file[..], &for_memory, &for_now].iter().any(|codes| codes.contains(&code)))
}

/// Offsets and lengths must suit the volume's logical sector, and addresses its physical sector and its device.
fn sector_of(file: &File) -> Option<Sector> {
    // SAFETY: each class is asked for with its own struct, which holds only integers.
    let (storage, device) = unsafe {
        (ask::<FILE_STORAGE_INFO>(file, FileStorageInfo), ask::<FILE_ALIGNMENT_INFO>(file, FileAlignmentInfo))
    };
    let Some(storage) = storage else { return Some(Sector::LARGEST) };
    // The device's requirement is a mask.
    let device = device.map_or(1, |device| device.AlignmentRequirement.saturating_add(1));
    Sector::meeting(&[storage.LogicalBytesPerSector, storage.PhysicalBytesPerSectorForAtomicity, device])
}

/// # Safety
/// `Answer` is the struct of `class`.
unsafe fn ask<Answer: Default>(file: &File, class: FILE_INFO_BY_HANDLE_CLASS) -> Option<Answer> {
    let (mut answer, size) = (Answer::default(), size_of::<Answer>() as u32);
    // SAFETY: the file is open, and the call writes no more than `size` bytes of an `Answer`.
    let status = unsafe { GetFileInformationByHandleEx(file.as_raw_handle(), class, (&raw mut answer).cast(), size) };
    (status != 0).then_some(answer)
}
