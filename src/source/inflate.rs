//! Unpacks Zstandard and zlib levels.

use super::Supercompression;
use crate::{Fault, Mip};

/// Fills `texels`, which has the level's size.
pub(crate) fn inflate(scheme: Supercompression, level: Mip, packed: &[u8], texels: &mut [u8]) -> Result<(), Fault> {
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
