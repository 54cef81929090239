//! Turns the bytes of a chunk into the texels of a piece.

#[cfg(feature = "basis")]
mod basis;
mod inflate;
mod stream;
#[cfg(test)]
mod tests;
mod whole;

use std::borrow::Cow;

pub(super) use inflate::Inflater;
pub(super) use stream::stream_memory;
pub(crate) use stream::{Advance, Stream, Supply};
pub(super) use whole::{decode_whole, whole_memory};

use super::convert::widened;
use super::{Coding, Encoded, Extent, Header, Piece, zeroed};
use crate::{Fault, Mip};

/// What a decoding job uses again and again.
#[derive(Default)]
pub(crate) struct Workspace {
    pub(super) unpacker: super::pack::Unpacker,
    /// A piece on its way to being converted, or to memory that is slow to read back.
    piece: Vec<u8>,
}

impl Workspace {
    pub fn heap_bytes(&self) -> u64 {
        (self.unpacker.heap_bytes() + self.piece.len()) as u64
    }
}

/// Where a piece goes.
pub(crate) struct Output<'a> {
    pub bytes: &'a mut [u8],
    /// It can be read back at full speed, as a decoder does with what it has written.
    pub is_cached: bool,
}

/// The first `len` bytes of `buffer`, which grows to hold them. They are whatever they were.
pub(super) fn scratch(buffer: &mut Vec<u8>, len: u64) -> Result<&mut [u8], Fault> {
    if (buffer.len() as u64) < len {
        // The old one goes first, so that both are never held.
        *buffer = Vec::new();
        *buffer = zeroed(len)?;
    }
    Ok(&mut buffer[..len as usize])
}

fn damaged(level: Mip) -> impl Fn(String) -> Fault {
    move |why| Fault::malformed(format!("level {level}: {why}"))
}

impl Encoded<'_> {
    /// The header that describes its bytes once they are out of their pack, if they are in one.
    pub(super) fn unpacked_header(&self) -> Cow<'_, Header> {
        self.pack().map_or(Cow::Borrowed(self.header), |entry| {
            let levels = entry.unpacked_header().levels.clone();
            Cow::Owned(Header { levels, supercompression: None, ..self.header.clone() })
        })
    }

    /// Holds the bytes of a chunk that is [`Coding::Checked`] to their checksums.
    pub fn check(&self, (stored, input): (Extent, &[u8]), piece: &Piece) -> Result<(), Fault> {
        self.pack().map_or(Ok(()), |entry| entry.check((stored, input), piece.from))
    }

    /// Writes one piece of a chunk.
    pub fn decode(
        &self,
        coding: Coding,
        (stored, input): (Extent, &[u8]),
        piece: &Piece,
        output: Output<'_>,
        Workspace { unpacker, piece: between }: &mut Workspace,
    ) -> Result<(), Fault> {
        let mut unpack = |to: Output<'_>| match (coding, self.pack(), self.header.supercompression) {
            (Coding::Levels(run), _, Some(scheme)) => run.places(&self.header.shape).try_for_each(|(level, at)| {
                let packed = stored.part_of(input, self.header.levels[level.index()]);
                unpacker.inflater.inflate(scheme, packed, &mut to.bytes[at]).map_err(damaged(level))
            }),
            (_, Some(entry), _) => entry.unpack((stored, input), piece.from, to, unpacker),
            _ => Err(Fault::malformed("it has no decompressor")),
        };
        let reads_back = matches!(coding, Coding::Levels(_));
        let unpacked = match coding {
            Coding::Plain | Coding::Converted => stored.part_of(input, piece.from),
            _ if !self.target.converted && (output.is_cached || !reads_back) => return unpack(output),
            _ => {
                let bytes = scratch(between, piece.from.len)?;
                unpack(Output { bytes, is_cached: true })?;
                bytes
            }
        };
        self.convert(unpacked, piece, output.bytes);
        Ok(())
    }

    /// Brings the unpacked bytes of a piece into the device's format.
    fn convert(&self, unpacked: &[u8], piece: &Piece, staged: &mut [u8]) {
        if !self.target.converted {
            return staged.copy_from_slice(unpacked);
        }
        for region in &piece.regions {
            let from = &unpacked[region.from as usize..][..region.bytes(&self.header.shape) as usize];
            let to = &mut staged[region.at as usize..][..region.bytes(&self.target.shape) as usize];
            rearrange(self, region.extent, from, to);
        }
    }
}

/// Reorders or widens the texels of images that have this extent.
fn rearrange(Encoded { header, target, .. }: &Encoded<'_>, extent: [u32; 3], from: &[u8], to: &mut [u8]) {
    match target.reordering(header) {
        Some(reordering) => reordering.apply(&super::Shape { extent, ..target.shape }, Mip::FINEST, from, to),
        None => widen(from, widened(header.shape.format).map(|it| it.1).unwrap_or_default(), to),
    }
}

fn widen(narrow: &[u8], alpha: &[u8], wide: &mut [u8]) {
    let colour = alpha.len() * 3;
    for (to, from) in wide.chunks_exact_mut(colour + alpha.len()).zip(narrow.chunks_exact(colour)) {
        to[..colour].copy_from_slice(from);
        to[colour..].copy_from_slice(alpha);
    }
}
