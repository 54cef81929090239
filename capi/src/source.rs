//! Where a texture's bytes come from.

use std::ffi::{c_char, c_void};
use std::io;
use std::sync::{Arc, OnceLock};

use mipstream::{ReadAt, Source};

use crate::gate::Gate;
use crate::handles::MipstreamPack;
use crate::layout::MipstreamLayout;
use crate::marshal::{self, UserData, c_str, growable, narrow, slice};
use crate::pack::source_in;
use crate::reads::{AsyncReader, PFN_mipstreamBeginRead, PFN_mipstreamCancelRead};
use crate::result::{Failure, Outcome, call_out};
use crate::state::State;

/// Reads up to `size` bytes at `offset`, and gives how many it read. 0 is the end. A negative number is a failure,
/// which becomes an event, and is tried again later. The bytes must never change.
///
/// Worker threads call it, several at once. It may block, which holds up only its own texture.
pub type PFN_mipstreamRead =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, offset: u64, pBuffer: *mut c_void, size: usize) -> i64>;

/// Says that the library has finished with pUserData. It is called once, on any thread, and only if the call that was
/// given it succeeded. That is before mipstreamDestroyStreamer returns, unless a read takes two seconds more. Do not
/// unload the library before it.
pub type PFN_mipstreamRelease = Option<unsafe extern "C" fn(pUserData: *mut c_void)>;

/// Where a texture's bytes are. Set one of pPath, pData, pfnRead, pfnBeginRead and `pack`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamSource {
    pub struct_size: u32,
    /// The name in events, reports and the console. If NULL, it is the path. With `pack`, it says which texture.
    pub p_name: *const c_char,
    /// A file. This is the fastest kind.
    pub p_path: *const c_char,
    /// With pPath, where the texture starts in an archive. A multiple of 16 spares the CPU a copy.
    pub offset: u64,
    /// How many bytes there are. With pPath and no offset, 0 is the whole file.
    pub size: u64,
    /// Bytes in memory. They are copied, unless there is a pfnRelease; then they must last until it is called. The
    /// fixed mode copies none.
    pub p_data: *const c_void,
    /// Your own reader, which blocks.
    pub pfn_read: PFN_mipstreamRead,
    /// May be NULL. Without it, what the callbacks use must outlive the streamer, and mipstreamDestroyStreamer waits for
    /// a pfnRead however long it takes.
    pub pfn_release: PFN_mipstreamRelease,
    pub p_user_data: *mut c_void,
    /// What the bytes hold. If NULL, they are a KTX2 or DDS file.
    pub p_layout: *const MipstreamLayout,
    /// Your own file system, which reads in the background. No thread waits for it.
    pub pfn_begin_read: PFN_mipstreamBeginRead,
    /// May be NULL.
    pub pfn_cancel_read: PFN_mipstreamCancelRead,
    /// From mipstreamOpenPack.
    pub pack: MipstreamPack,
}
growable!(MipstreamSource ends with pack);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitSource(p_source: *mut MipstreamSource, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_source, size) }
}

/// The caller's data, which is released when the last reader has gone.
pub struct Loan {
    pub user: UserData,
    /// Set once the library has taken the source.
    release: OnceLock<PFN_mipstreamRelease>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let Some(Some(release)) = self.release.get() {
            // SAFETY: the callback is called as the header says.
            call_out(|| unsafe { release(self.user.0) });
        }
    }
}

struct Borrowed {
    bytes: &'static [u8],
    _loan: Arc<Loan>,
}

impl AsRef<[u8]> for Borrowed {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

struct Reader {
    read: unsafe extern "C" fn(*mut c_void, u64, *mut c_void, usize) -> i64,
    size: u64,
    loan: Arc<Loan>,
    /// The library would leave a slow read behind, and a caller with no pfnRelease could not tell when its data is free.
    gate: Option<Arc<Gate>>,
}

impl ReadAt for Reader {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let _call = self.gate.as_deref().map(Gate::enter).transpose()?;
        // SAFETY: the callback is called as the header says.
        let count = call_out(|| unsafe { (self.read)(self.loan.user.0, offset, buffer.as_mut_ptr().cast(), wanted) });
        let read = usize::try_from(count).ok().filter(|&count| count <= wanted);
        read.ok_or_else(|| io::Error::other(format!("pfnRead gave {count} for {wanted} bytes")))
    }
}

/// Hands the source to `take`, for a `streamer` or for a pack. If that fails, the caller keeps its data.
///
/// # Safety
/// `source` follows the header's rules.
pub unsafe fn hand_over<T>(
    source: *const MipstreamSource,
    streamer: Option<&State>,
    take: impl FnOnce(Source) -> Outcome<T>,
) -> Outcome<T> {
    // SAFETY: the caller's obligation.
    let info = unsafe { marshal::read(source) }?;
    let loan = Arc::new(Loan { user: UserData(info.p_user_data), release: OnceLock::new() });
    // SAFETY: the caller's obligation.
    let taken = take(unsafe { info.to_source(&loan, streamer) }?)?;
    loan.release.get_or_init(|| info.pfn_release);
    Ok(taken)
}

impl MipstreamSource {
    /// # Safety
    /// Its pointers follow the header's rules, so borrowed bytes last as long as `loan`.
    unsafe fn to_source(self, loan: &Arc<Loan>, streamer: Option<&State>) -> Outcome<Source> {
        const UNNAMED: &str = "unnamed";
        // SAFETY: the caller's obligation.
        unsafe {
            let has_pack = self.pack != MipstreamPack::default();
            let kinds = [
                !self.p_path.is_null(),
                !self.p_data.is_null(),
                self.pfn_read.is_some(),
                self.pfn_begin_read.is_some(),
                has_pack,
            ];
            if self.offset > 0 && (self.size == 0 || self.p_path.is_null()) {
                return Err(Failure::invalid("a source's offset needs a pPath and a size"));
            } else if kinds.iter().filter(|&&is_set| is_set).count() != 1 {
                return Err(Failure::invalid(
                    "a source needs exactly one of pPath, pData, pfnRead, pfnBeginRead and pack",
                ));
            } else if has_pack {
                let refusal = || Failure::invalid("a texture of a pack has no pLayout");
                return self
                    .p_layout
                    .is_null()
                    .then(|| source_in(self.pack, marshal::text(self.p_name, "pName")?))
                    .ok_or_else(refusal)?;
            }
            let source = match (!self.p_path.is_null(), self.pfn_read, self.pfn_begin_read) {
                (true, ..) if self.size == 0 => Source::file(marshal::path(self.p_path)?),
                (true, ..) => {
                    let end = self.offset.checked_add(self.size);
                    let end = end.ok_or_else(|| Failure::invalid("a source's range ends past 2^64"))?;
                    Source::file_range(marshal::path(self.p_path)?, self.offset..end)
                }
                _ if self.size == 0 => {
                    return Err(Failure::invalid("a source with pData, pfnRead or pfnBeginRead needs a size"));
                }
                (_, Some(read), _) => {
                    let gate = streamer.filter(|_| self.pfn_release.is_none()).map(|it| it.read_gate.clone());
                    Source::custom(UNNAMED, Reader { read, size: self.size, loan: loan.clone(), gate })
                }
                (_, _, Some(begin)) => Source::asynchronous(
                    UNNAMED,
                    AsyncReader { begin, cancel: self.pfn_cancel_read, size: self.size, loan: loan.clone() },
                ),
                _ => {
                    let bytes = slice(self.p_data.cast::<u8>(), narrow(self.size, "a source's size")?, "pData")?;
                    match self.pfn_release {
                        Some(_) => Source::memory(UNNAMED, Borrowed { bytes, _loan: loan.clone() }),
                        None if streamer.is_some_and(|it| it.max_requests.is_some()) => {
                            return Err(mipstream::Error::LimitReached(
                                "pData needs a pfnRelease, to spare a copy".into(),
                            )
                            .into());
                        }
                        None => Source::memory(UNNAMED, bytes.to_vec()),
                    }
                }
            };
            let source = if self.p_layout.is_null() {
                source
            } else {
                let loan = loan.clone();
                marshal::read(self.p_layout)?.describe(source, move || loan.user.0)?
            };
            Ok(match c_str(self.p_name, "pName") {
                Ok(name) => source.named(&name.to_string_lossy()),
                Err(_) => source,
            })
        }
    }
}
