//! Hands views to the render thread, and numbers the swaps.

use std::sync::Arc;

use ash::vk;

use crate::gpu::{Batch, ImageId};
use crate::source::Target;
use crate::stream::backend::Backend;
use crate::stream::engine::change::Image;
use crate::stream::engine::textures::Texture;
use crate::stream::mailbox::{Mailbox, Swap, SwapNumber};
use crate::{Result, TextureId, TextureView};

pub(super) struct Swaps {
    mailbox: Arc<Mailbox>,
    layout: vk::ImageLayout,
    /// Numbered, and yet to be handed over.
    shown: Vec<(ImageId, Swap)>,
    last: SwapNumber,
}

impl Swaps {
    pub fn new(mailbox: Arc<Mailbox>, layout: vk::ImageLayout) -> Self {
        Self { mailbox, layout, shown: Vec::new(), last: SwapNumber::default() }
    }

    /// Call [`Self::publish`] before anything is withdrawn or flushed.
    pub fn show(&mut self, texture: &Texture, image: Image, batch: Batch, backend: &dyn Backend) -> SwapNumber {
        let (Texture { id, user_value, .. }, Target { shape, swizzle, .. }) = (texture, texture.spec().target);
        let ((handle, view), user_value) = (backend.handles(image.id), *user_value);
        let view = TextureView { view, image: handle, layout: self.layout, level: image.top, shape, user_value };
        let (view, after) = (Some((*id, Some(view))), Batch::default());
        self.shown.push((image.id, Swap { view, image: Some((image.id, swizzle)), batch, after }));
        self.number()
    }

    pub fn publish(&mut self, backend: &mut dyn Backend) -> Result<()> {
        if !self.shown.is_empty() {
            let images: Vec<_> = self.shown.iter().map(|shown| shown.0).collect();
            let after = backend.hand_over(&images, SwapNumber(self.last.0 + 1 - images.len() as u64))?;
            self.shown.drain(..).for_each(|(_, swap)| self.mailbox.swaps.push(Swap { after, ..swap }));
        }
        Ok(())
    }

    pub fn last_swap(&self) -> SwapNumber {
        self.last
    }

    /// Takes a texture's view away. With `None`, it only marks the moment.
    pub fn withdraw(&mut self, id: Option<TextureId>) -> SwapNumber {
        let none = Batch::default();
        self.mailbox.swaps.push(Swap { view: id.map(|id| (id, None)), image: None, batch: none, after: none });
        self.number()
    }

    fn number(&mut self) -> SwapNumber {
        self.last.0 += 1;
        self.last
    }
}
