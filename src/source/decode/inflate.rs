//! Unpacks Zstandard and zlib, all at once or as a stream. An error says what is wrong with the bytes.

use miniz_oxide::inflate::stream::{InflateState, inflate};
use miniz_oxide::{DataFormat, MZError, MZFlush, MZStatus};

use crate::source::Supercompression;

/// It keeps a decoder from call to call.
#[derive(Default)]
pub(in crate::source) struct Inflater(zstandard::Context);

impl Inflater {
    pub fn heap_bytes(&self) -> usize {
        zstandard::heap_bytes(&self.0)
    }

    /// Fills `texels`, which has the size that `packed` must come to.
    pub fn inflate(&mut self, scheme: Supercompression, packed: &[u8], texels: &mut [u8]) -> Result<(), String> {
        let written = match scheme {
            Supercompression::Zstandard => zstandard::all_at_once(&mut self.0, packed, texels),
            Supercompression::Zlib => {
                miniz_oxide::inflate::decompress_slice_iter_to_slice(texels, [packed].into_iter(), true, false)
                    .map_err(|status| format!("zlib says {status:?}"))
            }
            Supercompression::Custom => Err("it has no decompressor".into()),
        };
        match written? {
            all if all == texels.len() => Ok(()),
            some => Err(format!("it unpacks to {some} bytes, not {}", texels.len())),
        }
    }
}

pub(super) enum Trouble {
    /// A frame refers further back than the decoder was allowed to keep.
    WindowTooLarge,
    Damaged(String),
}

/// How far one call has got. If it took and gave nothing, it needs more input.
#[derive(Default)]
pub(super) struct Step {
    pub taken: usize,
    pub given: usize,
}

pub(super) enum Inflating {
    Zstandard(zstandard::Frames),
    Zlib { state: Box<InflateState>, has_ended: bool },
}

impl Inflating {
    /// A Zstandard decoder's memory is its window this many times, and this much more.
    pub const ZSTANDARD_MEMORY: (u64, u64) = (zstandard::WINDOWS, 560 << 10);
    pub const ZLIB_MEMORY: u64 = 64 << 10;

    /// `window` is a power of two, from 1 KiB to 2 GiB.
    pub fn new(scheme: Supercompression, window: u64) -> Result<Self, Trouble> {
        Ok(match scheme {
            Supercompression::Zlib => Self::Zlib { state: InflateState::new_boxed(DataFormat::Zlib), has_ended: false },
            _ => Self::Zstandard(zstandard::Frames::new(window)?),
        })
    }

    /// `output` is not empty. With `is_over`, `input` is empty, and there will be no more.
    pub fn step(&mut self, input: &[u8], is_over: bool, output: &mut [u8]) -> Result<Step, Trouble> {
        match self {
            Self::Zstandard(frames) => frames.step(input, is_over, output),
            Self::Zlib { has_ended: true, .. } => Ok(Step { taken: input.len(), given: 0 }),
            Self::Zlib { state, has_ended } => {
                let result = inflate(state, input, output, MZFlush::None);
                *has_ended = result.status == Ok(MZStatus::StreamEnd);
                match result.status {
                    Ok(_) | Err(MZError::Buf) => Ok(Step { taken: result.bytes_consumed, given: result.bytes_written }),
                    Err(error) => Err(Trouble::Damaged(format!("zlib says {error:?}"))),
                }
            }
        }
    }

    /// What it has taken so far ends where a frame does.
    pub fn is_complete(&self) -> bool {
        match self {
            Self::Zstandard(frames) => frames.is_complete(),
            Self::Zlib { has_ended, .. } => *has_ended,
        }
    }
}

#[cfg(feature = "libzstd")]
mod zstandard {
    use zstd_safe::zstd_sys::ZSTD_ErrorCode::ZSTD_error_frameParameter_windowTooLarge as WINDOW_TOO_LARGE;
    use zstd_safe::{DCtx, DParameter, InBuffer, OutBuffer, get_error_name};

    use super::{Step, Trouble};

    pub const WINDOWS: u64 = 1;
    const NO_MEMORY: &str = "there is no memory for a decoder";

    pub type Context = Option<DCtx<'static>>;

    pub fn heap_bytes(context: &Context) -> usize {
        context.as_ref().map_or(0, DCtx::sizeof)
    }

    pub fn all_at_once(context: &mut Context, packed: &[u8], texels: &mut [u8]) -> Result<usize, String> {
        // One that has failed is not used again.
        let mut decoder = context.take().or_else(DCtx::try_create).ok_or(NO_MEMORY)?;
        let written = decoder.decompress(texels, packed).map_err(get_error_name)?;
        *context = Some(decoder);
        Ok(written)
    }

    pub struct Frames {
        decoder: DCtx<'static>,
        is_complete: bool,
    }

    fn trouble(code: usize) -> Trouble {
        match code.wrapping_neg() == WINDOW_TOO_LARGE as usize {
            true => Trouble::WindowTooLarge,
            false => Trouble::Damaged(get_error_name(code).into()),
        }
    }

    impl Frames {
        pub(in crate::source::decode) fn new(window: u64) -> Result<Self, Trouble> {
            let mut decoder = DCtx::try_create().ok_or(Trouble::Damaged(NO_MEMORY.into()))?;
            decoder.set_parameter(DParameter::WindowLogMax(window.ilog2())).map_err(trouble)?;
            Ok(Self { decoder, is_complete: false })
        }

        pub(in crate::source::decode) fn step(
            &mut self,
            input: &[u8],
            _: bool,
            output: &mut [u8],
        ) -> Result<Step, Trouble> {
            let (mut input, mut output) = (InBuffer::around(input), OutBuffer::around(output));
            let expected = self.decoder.decompress_stream(&mut output, &mut input).map_err(trouble)?;
            if input.pos() + output.pos() > 0 {
                self.is_complete = expected == 0;
            }
            Ok(Step { taken: input.pos(), given: output.pos() })
        }

        pub fn is_complete(&self) -> bool {
            self.is_complete
        }
    }
}

#[cfg(not(feature = "libzstd"))]
mod zstandard {
    use std::io::Read;

    use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
    use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

    use super::{Step, Trouble};

    /// Its buffer grows by doubling.
    pub const WINDOWS: u64 = 3;
    /// The decoder takes whole blocks only. This holds the largest, with its header and a checksum.
    const BLOCK: usize = (128 << 10) + 32;

    #[derive(Default)]
    pub struct Context;

    pub fn heap_bytes(_: &Context) -> usize {
        0
    }

    pub fn all_at_once(_: &mut Context, packed: &[u8], texels: &mut [u8]) -> Result<usize, String> {
        FrameDecoder::new().decode_all(packed, texels).map_err(|error| error.to_string())
    }

    pub struct Frames {
        decoder: Box<FrameDecoder>,
        held: Vec<u8>,
        /// What is left of a frame that holds no data.
        skipping: usize,
    }

    impl Frames {
        pub(in crate::source::decode) fn new(window: u64) -> Result<Self, Trouble> {
            let mut decoder = Box::new(FrameDecoder::new());
            decoder.set_max_window_size(window);
            Ok(Self { decoder, held: Vec::with_capacity(BLOCK), skipping: 0 })
        }

        pub(in crate::source::decode) fn step(
            &mut self,
            input: &[u8],
            is_over: bool,
            output: &mut [u8],
        ) -> Result<Step, Trouble> {
            while self.decoder.can_collect() == 0 {
                if self.held.len() < BLOCK && !is_over || self.held.is_empty() {
                    let taken = input.len().min(BLOCK - self.held.len());
                    self.held.extend_from_slice(&input[..taken]);
                    return Ok(Step { taken, given: 0 });
                }
                let skipped = self.skipping.min(self.held.len());
                let mut rest = &self.held[skipped..];
                let result = match self.decoder.is_finished() {
                    _ if skipped > 0 => Ok(()),
                    true => self.decoder.reset(&mut rest),
                    false => self.decoder.decode_blocks(&mut rest, BlockDecodingStrategy::UptoBlocks(1)).map(drop),
                };
                self.skipping = match result {
                    Ok(()) => self.skipping - skipped,
                    Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                        length, ..
                    })) => length as usize,
                    Err(FrameDecoderError::WindowSizeTooBig { .. }) => return Err(Trouble::WindowTooLarge),
                    Err(error) => return Err(Trouble::Damaged(error.to_string())),
                };
                let used = self.held.len() - rest.len();
                self.held.drain(..used);
            }
            let given = self.decoder.read(output).map_err(|error| Trouble::Damaged(error.to_string()))?;
            Ok(Step { taken: 0, given })
        }

        pub fn is_complete(&self) -> bool {
            self.decoder.is_finished() && self.skipping == 0
        }
    }
}
