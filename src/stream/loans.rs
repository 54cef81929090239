//! Images that are lent: the renderer says when it has finished with each, in place of reporting its frames.
#![cfg_attr(not(feature = "wgpu-31"), allow(dead_code, reason = "only wgpu borrows images"))]

use std::sync::Arc;

use crossbeam_queue::SegQueue;

use super::mailbox::Signal;
use crate::gpu::ImageId;
use crate::source::Swizzle;
use crate::{Result, Streamer, TextureId, TextureView};

/// The images that have come back, for the engine to take.
pub(super) struct Returns {
    pub images: SegQueue<ImageId>,
    signal: Arc<Signal>,
}

/// The image keeps its texels, its layout and its range until this is dropped, which takes no lock.
pub(crate) struct Loan {
    pub view: TextureView,
    pub swizzle: Swizzle,
    image: ImageId,
    returns: Arc<Returns>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.returns.images.push(self.image);
        self.returns.signal.raise();
    }
}

/// The render thread's side.
pub(super) struct Lender {
    returns: Arc<Returns>,
    /// In the order of their swaps, with `None` for a texture that was removed.
    new: Vec<(TextureId, Option<Loan>)>,
}

impl Lender {
    pub fn lend(&mut self, texture: TextureId, shown: Option<(TextureView, (ImageId, Swizzle))>) {
        let loan = shown.map(|(view, (image, swizzle))| Loan { view, swizzle, image, returns: self.returns.clone() });
        self.new.push((texture, loan));
    }
}

impl Streamer {
    /// Every view comes with a [`Loan`] from now on. Call it while the world is still empty.
    pub(crate) fn lend_images(&mut self) -> Result<()> {
        let returns = Arc::new(Returns { images: SegQueue::new(), signal: self.world.0.mailbox.signal.clone() });
        self.world.0.with_engine(|it| it.engine.lend_images(returns.clone()))?;
        self.lender = Some(Lender { returns, new: Vec::new() });
        Ok(())
    }

    pub(crate) fn take_loans(&mut self) -> impl Iterator<Item = (TextureId, Option<Loan>)> {
        self.lender.iter_mut().flat_map(|lender| lender.new.drain(..))
    }
}
