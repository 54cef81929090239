//! `--check`: mips on the GPU against their files, read the plain way.

use std::collections::HashMap;

use anyhow::Result;
use mipstream::{Source, vk};

use crate::vulkan::Readback;

#[derive(Default)]
pub struct Checker {
    /// For each frame slot, what its last frame copied back.
    pub pending: HashMap<usize, Vec<(Source, vk::Format, Readback)>>,
    pub checked: u64,
    pub mismatched: u64,
}

impl Checker {
    /// Call it when the last frame in `slot` has finished.
    pub fn judge(&mut self, slot: usize) -> Result<()> {
        for (source, format, mut readback) in self.pending.remove(&slot).unwrap_or_default() {
            for (level, bytes) in readback.levels() {
                self.checked += 1;
                if source.read_level(level, format)? != bytes {
                    self.mismatched += 1;
                    eprintln!("{}: level {level} on the GPU differs from the file", source.name());
                }
            }
        }
        Ok(())
    }
}
