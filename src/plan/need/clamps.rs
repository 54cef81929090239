//! The levels between which a texture stays, whatever is claimed.

use crate::plan::chain::Chain;
use crate::plan::scene::TextureOptions;
use crate::{Group, Mip, Settings};

/// A limit that keeps a texture from the mips that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clamp {
    /// Its own LOD bias, or its group's.
    #[default]
    LodBias,
    /// `max_resident_mips`, global or its group's.
    MaxResidentMips,
    /// [`TextureOptions::finest_level`](crate::TextureOptions::finest_level).
    FinestLevel,
    /// The mips are cinematic, and not switched on.
    Cinematic,
    /// The smallest piece of the mip that the queue can copy is larger than the temporary pool.
    TemporaryPool,
}

pub(crate) struct Clamps {
    /// What is never dropped. It outranks the rest.
    pub floor: Mip,
    pub finest: Mip,
    /// The limit that `finest` comes from.
    pub tightest: Clamp,
}

impl Clamps {
    pub fn new(chain: &Chain, options: TextureOptions, group: &Group, settings: &Settings, is_forced: bool) -> Self {
        let floor = chain.level_leaving(settings.min_resident_mips.max(group.min_resident_mips));
        let cinematic = if is_forced && (options.cinematic || group.cinematic) { 0 } else { options.cinematic_mips };
        let limits = [
            (chain.level_leaving(settings.max_resident_mips.min(group.max_resident_mips)), Clamp::MaxResidentMips),
            (options.finest_level, Clamp::FinestLevel),
            (chain.finest, Clamp::TemporaryPool),
            (Mip(cinematic), Clamp::Cinematic),
        ];
        let (finest, tightest) = limits.into_iter().max_by_key(|limit| limit.0).unwrap_or_default();
        Self { floor, finest: finest.min(floor), tightest }
    }

    pub fn apply(&self, level: Mip) -> Mip {
        level.clamp(self.finest, self.floor)
    }
}
