//! The mips that one change needs from its source, and how far each piece has come.

use std::collections::VecDeque;
use std::time::Duration;

use crate::gpu::{Batch, ImageId};
use crate::plan::Rank;
use crate::pool::Slot;
use crate::source::{Extent, Origin, Piece, PieceLimits, Region, pieces};
use crate::stream::backend::{Asset, Fetch, Fetched};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, TextureId};

pub(super) enum Supply {
    Wanted(Fetch),
    Fetching,
    Ready(Fetched),
}

/// The pieces that one fetch makes readable.
pub(super) struct Portion {
    pub number: usize,
    pub supply: Supply,
    /// What its fetch reads, and the host memory that it holds until its last piece is staged.
    pub stored: Bytes,
    pub host: Bytes,
    pub pieces: VecDeque<Piece>,
}

/// A piece in staging memory, on its way in or out.
pub(super) struct StagedPiece {
    pub slot: Slot,
    pub regions: Vec<Region>,
    pub len: Bytes,
}

pub(super) struct Load {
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
    pub fn new(texture: &Texture, levels: impl Iterator<Item = Mip>, limits: PieceLimits, rank: Rank) -> Self {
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
            (Some(level), _) if piece.is_unpacked_in_place => {
                let stored = spec.header.stored_bytes(level);
                (Supply::Wanted(Fetch::Packed(level)), stored, stored)
            }
            (Some(level), _) => {
                (Supply::Wanted(Fetch::Level(level)), spec.header.stored_bytes(level), spec.decoding_bytes(level))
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
