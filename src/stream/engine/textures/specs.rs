//! Lets textures with equal headers share one spec, and what the planner knows of it.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::Header;
use crate::plan::Chain;
use crate::stream::backend::TextureSpec;

type Shared = (Arc<TextureSpec>, Arc<Chain>);

/// It is found by its header.
struct Known(Shared);

impl Borrow<Header> for Known {
    fn borrow(&self) -> &Header {
        &self.0.0.header
    }
}

impl Hash for Known {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.0.header.hash(state);
    }
}

impl PartialEq for Known {
    fn eq(&self, other: &Self) -> bool {
        self.0.0.header == other.0.0.header
    }
}

impl Eq for Known {}

#[derive(Default)]
pub(in crate::stream::engine) struct Specs {
    known: HashSet<Known>,
    /// Forgetting the unused only at this size keeps the cost constant on average.
    next_sweep: usize,
}

impl Specs {
    pub fn get(&self, header: &Header) -> Option<Shared> {
        self.known.get(header).map(|known| known.0.clone())
    }

    pub fn insert(&mut self, spec: TextureSpec, chain: Chain) -> Shared {
        if self.known.len() >= self.next_sweep {
            self.known.retain(|known| Arc::strong_count(&known.0.0) > 1);
            self.next_sweep = self.known.len() + self.known.len() / 8 + 16;
        }
        let shared = (Arc::new(spec), Arc::new(chain));
        self.known.replace(Known(shared.clone()));
        shared
    }

    /// For textures of twelve levels.
    pub fn heap_bytes(&self) -> usize {
        self.known.len() * (size_of::<(TextureSpec, Chain)>() + 12 * 32 + 64)
    }
}
