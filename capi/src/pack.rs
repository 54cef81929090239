//! Many textures in one file.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use mipstream::{Pack, Source};
use parking_lot::RwLock;

use crate::handles::{MipstreamPack, Objects};
use crate::marshal::{Output, cleared, lend, required, unpadded};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::source::{MipstreamSource, hand_over};

static PACKS: LazyLock<RwLock<Objects<MipstreamPack, Pack>>> = LazyLock::new(RwLock::default);

pub fn source_in(pack: MipstreamPack, name: &str) -> Outcome<Source> {
    Ok(PACKS.read().get(pack)?.source(name)?)
}

/// What a pack holds.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamPackInfo {
    pub texture_count: u64,
    /// The host memory that its index takes, which no streamer's total counts.
    pub host_bytes: u64,
}
unpadded!(MipstreamPackInfo ends with host_bytes);

/// Opens a file that `mipstream pack` wrote, and reads its index on this thread. A MipstreamSource with the pack and a
/// texture's name then adds that texture to any streamer, with no file to open and no header to read.
///
/// The pack's callbacks are used until it is closed and its textures are gone. Give a pfnRelease to learn when that is.
///
/// Threads: any. With a pfnBeginRead it waits for the reads, so this thread cannot be the one that makes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamOpenPack(
    p_source: *const MipstreamSource,
    p_pack: Option<&mut MaybeUninit<MipstreamPack>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_pack, "pPack")?;
        // SAFETY: the header's rules for pointers.
        let pack = unsafe { hand_over(p_source, None, |source| Ok(Pack::open(source)?)) }?;
        *output = PACKS.write().insert(pack);
        Ok(())
    })
}

/// Closes a pack. The textures that were added from it go on streaming.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamClosePack(pack: MipstreamPack) -> MipstreamResult {
    guard(|| {
        // Its pfnRelease runs without the lock.
        let closed = PACKS.write().remove(pack);
        closed.map(drop)
    })
}

/// Tells what a pack holds.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetPackInfo(
    pack: MipstreamPack,
    p_info: *mut MipstreamPackInfo,
    info_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let (output, packs) = (unsafe { Output::new(p_info, info_size, "pInfo") }?, PACKS.read());
        let pack = packs.get(pack)?;
        output.write(MipstreamPackInfo { texture_count: pack.sources().len() as u64, host_bytes: pack.host_bytes().0 });
        Ok(())
    })
}

/// Gives the name of the texture at `index`, in the order in which they were packed.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetPackTextureName(
    pack: MipstreamPack,
    index: u32,
    pp_name: Option<&mut MaybeUninit<*const c_char>>,
) -> MipstreamResult {
    guard(|| {
        let packs = PACKS.read();
        let name = packs.get(pack)?.name_at(index as usize);
        let name = name.ok_or_else(|| Failure::invalid(format!("the pack has no texture {index}")))?;
        required(pp_name, "ppName")?.write(lend([name])[0]);
        Ok(())
    })
}
