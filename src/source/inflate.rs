//! Unpacks Zstandard and zlib levels.

use super::Supercompression;
use crate::{Fault, Mip};

/// Fills `texels`, which has the level's size.
pub(super) fn inflate(scheme: Supercompression, level: Mip, packed: &[u8], texels: &mut [u8]) -> Result<(), Fault> {
    let written = match scheme {
        Supercompression::Zstandard => zstandard(packed, texels),
        Supercompression::Zlib => {
            miniz_oxide::inflate::decompress_slice_iter_to_slice(texels, [packed].into_iter(), true, false)
                .map_err(|status| format!("zlib says {status:?}"))
        }
        Supercompression::Custom => Err("it has no decompressor".into()),
    };
    match written.map_err(|why| Fault::malformed(format!("level {level}: {why}")))? {
        all if all == texels.len() => Ok(()),
        some => Err(Fault::malformed(format!("level {level}: it unpacks to {some} bytes, not {}", texels.len()))),
    }
}

#[cfg(feature = "libzstd")]
#[cfg_attr(windows, allow(clippy::missing_const_for_thread_local, reason = "it is const; the lint misreads MinGW's"))]
fn zstandard(packed: &[u8], texels: &mut [u8]) -> Result<usize, String> {
    use std::cell::RefCell;

    use zstd_safe::DCtx;
    thread_local!(static CONTEXT: RefCell<Option<DCtx<'static>>> = const { RefCell::new(None) });
    CONTEXT.with_borrow_mut(|context| {
        *context = context.take().or_else(DCtx::try_create);
        let context = context.as_mut().ok_or("there is no memory for a decoder")?;
        context.decompress(texels, packed).map_err(|code| zstd_safe::get_error_name(code).into())
    })
}

#[cfg(not(feature = "libzstd"))]
fn zstandard(packed: &[u8], texels: &mut [u8]) -> Result<usize, String> {
    ruzstd::decoding::FrameDecoder::new().decode_all(packed, texels).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whichever decoder is built in.
    #[test]
    fn a_zstandard_level_has_to_unpack_to_its_size() {
        let texels: Vec<u8> = (0..40_000u32).map(|index| (index * index / 977) as u8).collect();
        let packed = ruzstd::encoding::compress_to_vec(&texels[..], ruzstd::encoding::CompressionLevel::Fastest);
        let unpack = |packed: &[u8], len: usize| {
            let mut out = vec![0; len];
            inflate(Supercompression::Zstandard, Mip(0), packed, &mut out).ok().map(|()| out)
        };
        assert_eq!(unpack(&packed, texels.len()).as_ref(), Some(&texels));
        assert_eq!([unpack(&packed, 39_999), unpack(&packed, 40_001)], [None, None]);
        assert_eq!(unpack(&packed[..packed.len() / 2], texels.len()), None);
    }
}
