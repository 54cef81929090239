//! Turns stored levels into texels, in up to three stages: unpacking, transcoding, and reordering or widening.

use super::convert::{Target, plain_format, widened};
use super::description::{Decompress, unpack};
use super::format::Shape;
use super::header::{Header, zeroed};
use super::inflate::inflate;
use super::run::Run;
use crate::{Bytes, Fault};

enum Stage {
    Unpack,
    Transcode,
    Rearrange,
}

/// Each with the shape of what it gives.
fn stages(header: &Header, target: &Target) -> impl DoubleEndedIterator<Item = (Stage, Shape)> {
    let rearranges = target.reordering(header).is_some() || target.converted && header.basis.is_none();
    let transcoded =
        Shape { format: if rearranges { plain_format(header) } else { target.shape.format }, ..target.shape };
    let stages = [
        header.supercompression.map(|_| (Stage::Unpack, header.shape)),
        header.basis.as_ref().map(|_| (Stage::Transcode, transcoded)),
        rearranges.then_some((Stage::Rearrange, target.shape)),
    ];
    stages.into_iter().flatten()
}

/// The host memory that decoding a run takes: its input, and what each stage gives.
pub(crate) fn decoding_bytes(header: &Header, target: &Target, run: Run) -> Bytes {
    run.input_bytes(header) + stages(header, target).map(|(_, shape)| run.decoded_bytes(&shape)).sum()
}

/// Fills each level's [place](Run::places) in `texels`, from what [`Run::read`] has read. The target
/// [needs decoding](Target::needs_decoding).
pub(crate) fn decode(
    (header, target): (&Header, &Target),
    custom: Option<&Decompress>,
    run: Run,
    input: &[u8],
    texels: &mut [u8],
) -> Result<(), Fault> {
    #[cfg_attr(not(feature = "basis"), expect(unused_variables))]
    let (tables, stored) = run.split(header, input);
    let apply = |stage, shape: Shape, from: &[&[u8]], to: &mut [u8]| {
        let mut places = run.places(&shape).zip(from);
        match stage {
            Stage::Unpack => places.try_for_each(|((level, at), from)| match (custom, header.supercompression) {
                (None, Some(scheme)) => inflate(scheme, level, from, &mut to[at]),
                (custom, _) => {
                    unpack(custom.ok_or(Fault::malformed("it has no decompressor"))?, level, from, &mut to[at])
                }
            }),
            #[cfg(feature = "basis")]
            Stage::Transcode if let Some(basis) = &header.basis => {
                super::basis::transcode((basis, &shape), run, tables, from, to)
            }
            Stage::Transcode => Err(Fault::Unsupported("it needs the `basis` feature".into())),
            Stage::Rearrange => {
                let (reordering, alpha) = (target.reordering(header), widened(header.shape.format).map(|it| it.1));
                places.for_each(|((level, at), from)| match reordering {
                    Some(reordering) => reordering.apply(&shape, level, from, &mut to[at]),
                    None => widen(from, alpha.unwrap_or_default(), &mut to[at]),
                });
                Ok(())
            }
        }
    };
    let mut stages = stages(header, target);
    let (last, result) = stages.next_back().ok_or_else(|| Fault::malformed("it needs no decoding"))?;
    let mut from = stored;
    let mut between;
    for (stage, shape) in stages {
        let mut bytes = zeroed(run.decoded_bytes(&shape).0)?;
        apply(stage, shape, &from, &mut bytes)?;
        between = bytes;
        from = run.places(&shape).map(|(_, at)| &between[at]).collect();
    }
    apply(last, result, &from, texels)
}

fn widen(narrow: &[u8], alpha: &[u8], wide: &mut [u8]) {
    let colour = alpha.len() * 3;
    for (to, from) in wide.chunks_exact_mut(colour + alpha.len()).zip(narrow.chunks_exact(colour)) {
        to[..colour].copy_from_slice(from);
        to[colour..].copy_from_slice(alpha);
    }
}
