//! One slot's entries in device-local memory, and the copies that keep them current.

use std::sync::Arc;

use ash::vk::{self, BufferUsageFlags as Usage};

use super::Entry;
use crate::Result;
use crate::gpu::{Buffer, Context};

const ENTRY_BYTES: u64 = size_of::<Entry>() as u64;

/// Its owner drops it only when no pending work uses it.
pub(super) struct Entries {
    context: Arc<Context>,
    pub on_device: Buffer,
    /// Every entry, and then a receipt: a word that the device sets when it makes the copies.
    staged: Buffer,
    capacity: usize,
    /// Those of the last upload.
    copies: Vec<vk::BufferCopy>,
}

impl Entries {
    pub fn new(context: &Arc<Context>, capacity: usize) -> Result<Self> {
        let bytes = capacity as u64 * ENTRY_BYTES;
        Ok(Self {
            context: context.clone(),
            on_device: Buffer::on_device(context, bytes, Usage::STORAGE_BUFFER | Usage::TRANSFER_DST, "table entries")?,
            staged: Buffer::on_host(context, bytes + 4, Usage::TRANSFER_SRC | Usage::TRANSFER_DST, "table staging")?,
            capacity,
            copies: Vec::new(),
        })
    }

    /// Records the copy of `changed`, whose indices ascend. The first call gives every entry.
    ///
    /// # Safety
    /// - No pending work uses the entries, and `commands` is recording outside a render pass.
    /// - A barrier follows that makes transfer writes visible to shaders and to the host.
    pub unsafe fn upload(&mut self, commands: vk::CommandBuffer, changed: impl Iterator<Item = (u32, Entry)>) {
        let Some(staged) = self.staged.pointer.map(|bytes| bytes.cast::<Entry>()) else { return };
        let (device, all_bytes) = (&self.context.device, self.capacity as u64 * ENTRY_BYTES);
        // SAFETY: the caller's obligation. The mapping holds `capacity` entries and the receipt.
        unsafe {
            let receipt = staged.add(self.capacity).cast::<u32>();
            // A frame that was recorded and then skipped never made its copies.
            let was_lost = !self.copies.is_empty() && receipt.read_unaligned() == 0;
            self.copies.clear();
            for (index, entry) in changed.filter(|&(index, _)| (index as usize) < self.capacity) {
                staged.add(index as usize).write_unaligned(entry);
                cover(&mut self.copies, index);
            }
            if was_lost {
                self.copies.clear();
                self.copies.push(vk::BufferCopy::default().size(all_bytes));
            }
            if !self.copies.is_empty() {
                receipt.write_unaligned(0);
                device.cmd_copy_buffer(commands, self.staged.handle, self.on_device.handle, &self.copies);
                device.cmd_fill_buffer(commands, self.staged.handle, all_bytes, 4, 1);
            }
        }
    }
}

/// Adds the entry at `index` to the last copy if it comes straight after, and to a new one otherwise.
fn cover(copies: &mut Vec<vk::BufferCopy>, index: u32) {
    let offset = u64::from(index) * ENTRY_BYTES;
    match copies.last_mut() {
        Some(last) if last.src_offset + last.size == offset => last.size += ENTRY_BYTES,
        _ => copies.push(vk::BufferCopy { src_offset: offset, dst_offset: offset, size: ENTRY_BYTES }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_changed_entries_are_copied_and_neighbours_share_a_copy() {
        let mut copies = Vec::new();
        [0, 1, 2, 4, 9, 10].into_iter().for_each(|index| cover(&mut copies, index));
        let in_entries = |copy: &vk::BufferCopy| [copy.src_offset, copy.dst_offset, copy.size].map(|n| n / ENTRY_BYTES);
        assert_eq!(Vec::from_iter(copies.iter().map(in_entries)), [[0, 0, 3], [4, 4, 1], [9, 9, 2]]);
    }
}
