//! Turns whole stored levels into texels, in up to three stages: unpacking, transcoding, and reordering or widening.

use super::inflate::Inflater;
use super::rearrange;
use crate::source::convert::plain_format;
use crate::source::description::unpack;
use crate::source::{Encoded, Header, Run, Shape, Target, zeroed};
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
pub(in crate::source) fn whole_memory(texture: &Encoded<'_>, run: Run) -> Bytes {
    let header = &*texture.unpacked_header();
    let given: Bytes = stages(header, texture.target).map(|(_, shape)| run.decoded_bytes(&shape)).sum();
    // The transcoder is handed a copy of the levels, and unpacks its codebooks.
    let for_basis = header.basis.as_ref().map_or(0, |basis| {
        run.input_bytes(header).0.max(run.decoded_bytes(&header.shape).0) + 32 * basis.global_data.len + (256 << 10)
    });
    run.input_bytes(header) + given + Bytes(for_basis)
}

/// Fills each level's [place](Run::places) in `texels`, from the bytes of the run's [extents](Run::extents) in the
/// [unpacked header](Encoded::unpacked_header). The target [needs decoding](Target::needs_decoding).
pub(in crate::source) fn decode_whole(
    texture: &Encoded<'_>,
    run: Run,
    input: &[u8],
    texels: &mut [u8],
    inflater: &mut Inflater,
) -> Result<(), Fault> {
    let (header, target) = (&*texture.unpacked_header(), texture.target);
    let custom = texture.description.and_then(|description| description.decompressor());
    #[cfg_attr(not(feature = "basis"), expect(unused_variables))]
    let (tables, stored) = run.split(header, input);
    let mut apply = |stage, shape: Shape, from: &[&[u8]], to: &mut [u8]| {
        let mut places = run.places(&shape).zip(from);
        match stage {
            Stage::Unpack => places.try_for_each(|((level, at), from)| match (custom, header.supercompression) {
                (None, Some(scheme)) => inflater.inflate(scheme, from, &mut to[at]).map_err(super::damaged(level)),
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
                places.for_each(|((level, at), from)| rearrange(texture, shape.level_extent(level), from, &mut to[at]));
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
