//! The mips that one change needs from its source, and how far each piece has come.

use std::collections::VecDeque;
use std::time::Duration;

use crate::gpu::{Batch, ImageId};
use crate::plan::Rank;
use crate::pool::Slot;
use crate::source::{Extent, Origin, Piece, PieceLimits, Region, Run, decoding_bytes, pieces};
use crate::stream::backend::{Asset, Fetch, Fetched};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, TextureId};

pub(in crate::stream::engine) enum Supply {
    Wanted(Fetch),
    Fetching,
    Ready(Fetched),
}

/// The pieces that one fetch makes readable.
pub(in crate::stream::engine) struct Portion {
    pub number: usize,
    pub supply: Supply,
    /// What its fetch reads, and the host memory that it holds until its last piece is staged.
    pub stored: Bytes,
    pub host: Bytes,
    pub pieces: VecDeque<Piece>,
}

/// A piece in staging memory, on its way in or out.
pub(in crate::stream::engine) struct StagedPiece {
    pub slot: Slot,
    pub regions: Vec<Region>,
    pub len: Bytes,
}

pub(in crate::stream::engine) struct Load {
    pub texture: TextureId,
    pub asset: Asset,
    pub rank: Rank,
    pub patience: Duration,
    /// The image and its finest level. A probe has none.
    pub target: Option<(ImageId, Mip)>,
    pub portions: VecDeque<Portion>,
    /// What it has yet to ask its source for.
    pub unread: Bytes,
    /// Each with its bytes' offset in the staging buffer.
    pub staged: VecDeque<(StagedPiece, u64)>,
    pub requests: u32,
    pub slow_requests: u32,
    pub has_stalled: bool,
    /// A source of the caller's may hang, and gets one request until it has answered it.
    pub is_trusted: bool,
    /// Its owner is done with it, and it only waits for its requests.
    pub is_closed: bool,
    /// The last batch that it has an upload in.
    pub batch: Batch,
}

impl Load {
    pub fn new(texture: &Texture, levels: Run, limits: PieceLimits, rank: Rank) -> Self {
        let asset = texture.asset();
        let portions = portions(&asset, pieces(&asset.spec.header, &asset.spec.target, levels, limits));
        let unread = |portion: &Portion| match portion.stored {
            Bytes::ZERO => portion.pieces.iter().map(|piece| Bytes(piece.extent.len)).sum(),
            stored => stored,
        };
        Self {
            texture: texture.id,
            rank,
            patience: texture.patience(),
            target: None,
            unread: portions.iter().map(unread).sum(),
            portions,
            staged: VecDeque::new(),
            requests: 0,
            slow_requests: 0,
            has_stalled: false,
            is_trusted: !asset.origin.may_hang(),
            is_closed: false,
            batch: Batch::default(),
            asset,
        }
    }

    /// Has its next levels decoded in host memory after all, and staged in pieces, if they were to be unpacked in place.
    pub fn cut_next_portion(&mut self, limits: PieceLimits) {
        let is_whole = |portion: &&mut Portion| portion.pieces.front().is_some_and(|piece| piece.is_unpacked_in_place);
        let Some(portion) = self.portions.front_mut().filter(is_whole) else { return };
        let (spec, limits) = (&self.asset.spec, PieceLimits { unpacked_whole: Bytes::ZERO, ..limits });
        // Several levels together are no larger than a piece.
        let Some(run) = portion.pieces[0].decoded.filter(|&run| run == Run::of(run.finest)) else { return };
        if let Some(cut) = portions(&self.asset, pieces(&spec.header, &spec.target, run, limits)).pop_front() {
            self.unread += cut.stored;
            *portion = Portion { number: portion.number, ..cut };
        }
    }

    /// Every piece's copy has been queued.
    pub fn is_done(&self) -> bool {
        self.portions.is_empty() && self.requests == 0 && self.staged.is_empty()
    }
}

fn portions(Asset { origin, spec, .. }: &Asset, pieces: Vec<Piece>) -> VecDeque<Portion> {
    let mut portions = VecDeque::<Portion>::new();
    for mut piece in pieces {
        let is_separate = piece.decoded.is_none() && origin.may_hang();
        if let Some(last) = portions.back_mut().filter(|last| !is_separate && last.pieces[0].decoded == piece.decoded) {
            last.pieces.push_back(piece);
            continue;
        }
        let (supply, stored, host) = match (piece.decoded, origin) {
            (Some(run), _) if piece.is_unpacked_in_place => {
                (Supply::Wanted(Fetch::Packed(run)), run.stored_bytes(&spec.header), run.input_bytes(&spec.header))
            }
            (Some(run), _) => {
                let host = decoding_bytes(&spec.header, &spec.target, run);
                (Supply::Wanted(Fetch::Decoded(run)), run.stored_bytes(&spec.header), host)
            }
            (None, Origin::Custom(_)) => {
                let in_source = piece.extent;
                piece.extent = Extent { offset: 0, ..in_source };
                (Supply::Wanted(Fetch::Extent(in_source)), Bytes(in_source.len), Bytes(in_source.len))
            }
            (None, Origin::File { .. }) => (Supply::Wanted(Fetch::File), Bytes::ZERO, Bytes::ZERO),
            (None, _) => (Supply::Ready(Fetched::Origin), Bytes::ZERO, Bytes::ZERO),
        };
        portions.push_back(Portion { number: portions.len(), supply, stored, host, pieces: [piece].into() });
    }
    portions
}
