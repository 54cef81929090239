//! How far a sequence has come: which of its reads are in, and which piece is next.

use std::collections::VecDeque;

use super::buffers::Lease;
use super::load::Buffer;
use crate::Bytes;
use crate::io::Landed;
use crate::source::{Advance, Piece, Run, Sequence, Span, Stream};

/// It reads no further ahead of its decoder.
const AHEAD: Bytes = Bytes::mib(2);
const SPANS_AHEAD: usize = 16;

enum Fetch {
    Wanted,
    Reading,
    In(Buffer),
    UsedUp,
}

pub(super) struct Streaming {
    pub run: Run,
    spans: Vec<(Span, Fetch)>,
    used_up: usize,
    pieces: VecDeque<Piece>,
    pub memory: Bytes,
    /// Its memory is counted. Until then it holds no buffer, so that it cannot keep others from finishing.
    pub is_admitted: bool,
    /// `None` while a job has it.
    stream: Option<Box<Stream>>,
}

/// What the next job works on.
pub(super) struct Turn {
    pub stream: Box<Stream>,
    pub piece: Piece,
    pub inputs: Vec<(Span, Landed)>,
    pub is_all: bool,
}

impl Streaming {
    pub fn new(Sequence { run, spans, pieces, memory }: Sequence) -> Self {
        let spans = spans.into_iter().map(|span| (span, Fetch::Wanted)).collect();
        Self { run, spans, used_up: 0, pieces, memory, is_admitted: false, stream: Some(Box::new(Stream::new(run))) }
    }

    pub fn is_busy(&self) -> bool {
        self.stream.is_none()
    }

    pub fn is_done(&self) -> bool {
        self.pieces.is_empty() && !self.is_busy()
    }

    pub fn unread(&self) -> Bytes {
        self.spans.iter().filter(|it| matches!(it.1, Fetch::Wanted)).map(|it| Bytes(it.0.stored.len)).sum()
    }

    /// The next to read, with its number.
    pub fn wanted(&self) -> Option<(usize, Span)> {
        let mut ahead = 0;
        let near = self.spans.iter().enumerate().skip(self.used_up).take(SPANS_AHEAD);
        let mut near = near.take_while(|(_, (span, _))| {
            ahead += span.stored.len;
            self.is_admitted && ahead - span.stored.len < AHEAD.0
        });
        near.find(|(_, (_, fetch))| matches!(fetch, Fetch::Wanted)).map(|(number, (span, _))| (number, *span))
    }

    pub fn asked(&mut self, number: usize) {
        self.spans[number].1 = Fetch::Reading;
    }

    pub fn arrived(&mut self, number: usize, buffer: Buffer) {
        self.spans[number].1 = Fetch::In(buffer);
    }

    fn inputs(&self) -> impl Iterator<Item = (Span, &Buffer)> {
        self.spans[self.used_up..]
            .iter()
            .map_while(|it| if let Fetch::In(buffer) = &it.1 { Some((it.0, buffer)) } else { None })
    }

    /// The next piece, if a job would get on with it.
    pub fn ready(&self) -> Option<&Piece> {
        let piece = self.pieces.front().filter(|_| self.is_admitted && !self.is_busy())?;
        let (count, bytes) = self.inputs().fold((0, 0), |(count, bytes), it| (count + 1, bytes + it.0.stored.len));
        match self.spans.get(self.used_up + count) {
            None => Some(piece),
            Some((_, Fetch::Reading)) => (bytes >= piece.from.len).then_some(piece),
            Some(_) => (count > 0).then_some(piece),
        }
    }

    /// Its inputs stay leased until [`Self::end_turn`].
    pub fn take_turn(&mut self) -> Option<Turn> {
        let inputs = Vec::from_iter(self.inputs().map(|(span, buffer)| (span, buffer.landed.clone())));
        let is_all = self.used_up + inputs.len() == self.spans.len();
        Some(Turn { stream: self.stream.take()?, piece: self.pieces.pop_front()?, inputs, is_all })
    }

    /// Gives the piece if it is written. Without an advance, the job has failed.
    pub fn end_turn(&mut self, turn: Turn, advance: Option<Advance>, mut release: impl FnMut(Lease)) -> Option<Piece> {
        self.stream = Some(turn.stream);
        let used = match advance {
            Some(Advance::Filled(count)) => count,
            Some(Advance::Starved) => turn.inputs.len(),
            Some(Advance::Needs(more)) => {
                self.spans[..std::mem::take(&mut self.used_up)].iter_mut().for_each(|it| it.1 = Fetch::Wanted);
                (self.memory, self.is_admitted) = (self.memory + more, false);
                // Reads that came in out of turn could fill the ring, and keep the first from being read again.
                if let Fetch::Wanted = self.spans[0].1 {
                    self.drop_inputs(&mut release);
                }
                0
            }
            None => 0,
        };
        for (_, fetch) in &mut self.spans[self.used_up..][..used] {
            if let Fetch::In(buffer) = std::mem::replace(fetch, Fetch::UsedUp) {
                release(buffer.lease);
            }
        }
        self.used_up += used;
        if let Some(Advance::Filled(_)) = advance {
            return Some(turn.piece);
        }
        self.pieces.push_front(turn.piece);
        None
    }

    /// They will be read again. No job may have them.
    pub fn drop_inputs(&mut self, mut release: impl FnMut(Lease)) {
        for (_, fetch) in self.spans.iter_mut().filter(|it| matches!(it.1, Fetch::In(_))) {
            if let Fetch::In(buffer) = std::mem::replace(fetch, Fetch::Wanted) {
                release(buffer.lease);
            }
        }
    }

    #[cfg(test)]
    pub fn leases(&self) -> impl Iterator<Item = Lease> {
        self.spans.iter().filter_map(|it| if let Fetch::In(buffer) = &it.1 { Some(buffer.lease) } else { None })
    }
}
