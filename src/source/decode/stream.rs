//! The decoder of a sequence, between two of its jobs.

use super::inflate::{Inflating, Step, Trouble};
use super::{Output, Workspace, damaged, decode_whole, scratch};
use crate::source::{Encoded, Header, Piece, Run, Span, Supercompression, zeroed};
use crate::{Bytes, Fault};

/// Zstandard's own levels, up to 19, refer no further back than this.
const USUAL_WINDOW: u64 = 8 << 20;
const WINDOWS: std::ops::RangeInclusive<u64> = 1 << 10..=1 << 30;

/// What a stream of `run` is expected to take, with pieces of up to `piece` bytes.
pub(in crate::source) fn stream_memory(header: &Header, run: Run, piece: u64) -> Bytes {
    let (windows, beside) = Inflating::ZSTANDARD_MEMORY;
    Bytes(match header.supercompression {
        Some(Supercompression::Zlib) => piece + Inflating::ZLIB_MEMORY,
        _ => piece + beside + windows * usual_window(header, run),
    })
}

fn usual_window(header: &Header, run: Run) -> u64 {
    run.decoded_bytes(&header.shape).0.next_power_of_two().clamp(*WINDOWS.start(), USUAL_WINDOW)
}

/// The window that a Zstandard frame states in its first bytes, if it states one.
fn stated_window(frame: &[u8]) -> Option<u64> {
    const HAS_ONE_SEGMENT: u8 = 0x20;
    let &[0x28, 0xB5, 0x2F, 0xFD, flags, window, ..] = frame else { return None };
    (flags & HAS_ONE_SEGMENT == 0).then(|| 1 << (10 + (window >> 3) + u8::from(window & 7 > 0)))
}

/// The reads that have come in, from the first that is not used up.
pub(crate) struct Supply<'a> {
    pub spans: Vec<(Span, &'a [u8])>,
    /// There are no more.
    pub is_all: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Advance {
    /// The piece is written, and this many of the reads are used up.
    Filled(usize),
    /// All of the reads are used up, and the piece has to be asked for again.
    Starved,
    /// The decoder takes this much more than it has been given. It starts again from the first read.
    Needs(Bytes),
}

enum State {
    New,
    Inflating(Inflating),
    /// The input so far of a decoder that takes it all at once.
    Gathering(Vec<u8>),
    Decoded(Vec<u8>),
}

pub(crate) struct Stream {
    run: Run,
    state: State,
    /// What its Zstandard decoder may keep, if that is more than usual.
    window: u64,
    /// How much it has taken of the first read, and how much it has unpacked.
    taken: usize,
    given: u64,
    /// The piece under way, unless that is going straight to its output.
    partial: Vec<u8>,
}

impl Stream {
    pub fn new(run: Run) -> Self {
        Self { run, state: State::New, window: 0, taken: 0, given: 0, partial: Vec::new() }
    }

    /// Works on `piece`, which is the next of its sequence.
    pub fn advance(
        &mut self,
        texture: &Encoded<'_>,
        supply: &Supply<'_>,
        piece: &Piece,
        output: Output<'_>,
        workspace: &mut Workspace,
    ) -> Result<Advance, Fault> {
        if texture.is_indivisible() {
            return self.decode_whole(texture, supply, piece, output, workspace);
        }
        let window = self.window.max(usual_window(texture.header, self.run));
        match self.inflate(texture, window, supply, piece, output) {
            Ok(advance) => Ok(advance),
            Err(Trouble::WindowTooLarge) if window < *WINDOWS.end() => {
                let stated = supply.spans.first().and_then(|span| stated_window(span.1)).filter(|_| self.given == 0);
                let larger = stated.unwrap_or(0).clamp(2 * window, *WINDOWS.end());
                *self = Self { window: larger, ..Self::new(self.run) };
                Ok(Advance::Needs(Bytes((larger - window) * Inflating::ZSTANDARD_MEMORY.0)))
            }
            Err(Trouble::WindowTooLarge) => Err(damaged(self.run.finest)("its window is over 1 GiB".into())),
            Err(Trouble::Damaged(why)) => Err(damaged(self.run.finest)(why)),
        }
    }

    fn inflate(
        &mut self,
        texture: &Encoded<'_>,
        window: u64,
        supply: &Supply<'_>,
        piece: &Piece,
        output: Output<'_>,
    ) -> Result<Advance, Trouble> {
        if let (State::New, Some(scheme)) = (&self.state, texture.header.supercompression) {
            self.state = State::Inflating(Inflating::new(scheme, window)?);
        }
        let State::Inflating(decoder) = &mut self.state else {
            return Err(Trouble::Damaged("it is not packed".into()));
        };
        let (start, end, size) = (piece.from.offset, piece.from.end(), self.run.decoded_bytes(&texture.header.shape).0);
        let no_memory = |fault: Fault| Trouble::Damaged(fault.to_string());
        let is_direct = output.is_cached && !texture.target.converted && self.given <= start;
        let bytes = if is_direct {
            &mut *output.bytes
        } else {
            scratch(&mut self.partial, piece.from.len).map_err(no_memory)?
        };
        let mut used_up = 0;
        // The last piece also has to see the input end.
        while self.given < end || end == size {
            let to = match self.given {
                // After a new start, what comes before the piece is in its image already.
                given if given < start => &mut bytes[..(start - given).min(piece.from.len) as usize],
                given if given < end => &mut bytes[(given - start) as usize..],
                _ => &mut [0][..],
            };
            let input = supply.spans.get(used_up).map(|span| &span.1[self.taken..]);
            let is_over = input.is_none() && supply.is_all;
            let Step { taken, given } = decoder.step(input.unwrap_or_default(), is_over, to)?;
            (self.taken, self.given) = (self.taken + taken, self.given + given as u64);
            match input {
                _ if self.given > size => {
                    return Err(Trouble::Damaged(format!("it unpacks to more than {size} bytes")));
                }
                Some(input) if taken == input.len() => (self.taken, used_up) = (0, used_up + 1),
                _ if taken + given > 0 => {}
                None if is_over && self.given == size && decoder.is_complete() => break,
                None if !is_over => {
                    if is_direct {
                        let done = self.given.saturating_sub(start) as usize;
                        let kept = scratch(&mut self.partial, piece.from.len).map_err(no_memory)?;
                        kept[..done].copy_from_slice(&output.bytes[..done]);
                    }
                    return Ok(Advance::Starved);
                }
                _ => return Err(Trouble::Damaged(format!("it breaks off after {} of {size} bytes", self.given))),
            }
        }
        if !is_direct {
            texture.convert(&self.partial[..piece.from.len as usize], piece, output.bytes);
        }
        Ok(Advance::Filled(used_up))
    }

    fn decode_whole(
        &mut self,
        texture: &Encoded<'_>,
        supply: &Supply<'_>,
        piece: &Piece,
        output: Output<'_>,
        Workspace { unpacker, .. }: &mut Workspace,
    ) -> Result<Advance, Fault> {
        if let State::New = self.state {
            self.state = State::Gathering(zeroed(self.run.input_bytes(&texture.unpacked_header()).0)?);
        }
        if let State::Gathering(input) = &mut self.state {
            for &(span, bytes) in &supply.spans {
                let to = &mut input[self.taken..][..span.unpacked.len as usize];
                self.taken += to.len();
                match texture.pack() {
                    Some(entry) => entry.unpack(
                        (span.stored, bytes),
                        span.unpacked,
                        Output { bytes: to, is_cached: true },
                        unpacker,
                    )?,
                    None => to.copy_from_slice(bytes),
                }
            }
            if !supply.is_all {
                return Ok(Advance::Starved);
            }
            let size = self.run.decoded_bytes(&texture.target.shape).0;
            if piece.len == size && output.is_cached {
                decode_whole(texture, self.run, input, output.bytes, &mut unpacker.inflater)?;
                return Ok(Advance::Filled(supply.spans.len()));
            }
            let mut texels = zeroed(size)?;
            decode_whole(texture, self.run, input, &mut texels, &mut unpacker.inflater)?;
            self.state = State::Decoded(texels);
        }
        if let State::Decoded(texels) = &self.state {
            output.bytes.copy_from_slice(&texels[piece.from.offset as usize..piece.from.end() as usize]);
        }
        Ok(Advance::Filled(supply.spans.len()))
    }
}
