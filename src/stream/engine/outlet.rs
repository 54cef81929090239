//! Hands views to the render thread, and numbers the swaps.

use std::sync::Arc;

use ash::vk;

use super::change::Image;
use crate::gpu::Batch;
use crate::stream::backend::Backend;
use crate::stream::mailbox::{Mailbox, Swap, SwapNumber};
use crate::{Shape, TextureId, TextureView};

pub(super) struct Outlet {
    mailbox: Arc<Mailbox>,
    last: SwapNumber,
}

impl Outlet {
    pub fn new(mailbox: Arc<Mailbox>) -> Self {
        Self { mailbox, last: SwapNumber::default() }
    }

    pub fn show(
        &mut self,
        id: TextureId,
        image: Image,
        shape: Shape,
        batch: Batch,
        backend: &dyn Backend,
    ) -> SwapNumber {
        let (handle, view) = backend.handles(image.id);
        let view = TextureView { view, image: handle, layout: vk::ImageLayout::GENERAL, level: image.top, shape };
        self.publish(Swap { view: Some((id, Some(view))), batch })
    }

    /// Takes a texture's view away. With `None`, it only marks the moment.
    pub fn withdraw(&mut self, id: Option<TextureId>) -> SwapNumber {
        self.publish(Swap { view: id.map(|id| (id, None)), batch: Batch::default() })
    }

    fn publish(&mut self, swap: Swap) -> SwapNumber {
        self.mailbox.swaps.push(swap);
        self.last.0 += 1;
        self.last
    }
}
