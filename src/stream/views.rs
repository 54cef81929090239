//! The render thread's table of current image views.

use ash::vk;

use crate::handle::grown;
use crate::{Mip, Shape, TextureId};

/// A texture's resident mips, ready to sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextureView {
    /// The view, over all resident mips and layers, with the file's swizzle.
    pub view: vk::ImageView,
    /// Its image. You may copy from it, but neither write to it nor change its layout.
    pub image: vk::Image,
    /// The layout to put in descriptors.
    pub layout: vk::ImageLayout,
    /// The texture's level that is the image's level 0.
    pub level: Mip,
    /// The whole texture, in its format on the device.
    pub shape: Shape,
    /// What the texture was [added with](crate::World::add_texture_with_value), or 0.
    pub user_value: u64,
}

impl TextureView {
    /// The descriptor for this view and `sampler`.
    pub fn descriptor(&self, sampler: vk::Sampler) -> vk::DescriptorImageInfo {
        vk::DescriptorImageInfo { sampler, image_view: self.view, image_layout: self.layout }
    }
}

/// A texture whose view is new or gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ViewChange {
    /// The texture.
    pub texture: TextureId,
    /// What to sample from now on. `None` if the texture was removed.
    pub view: Option<TextureView>,
    /// What the texture was [added with](crate::World::add_texture_with_value), or 0.
    pub user_value: u64,
}

#[derive(Default)]
struct Current {
    known: Option<(TextureId, TextureView)>,
    /// Its place in the list of changes, if it is in it.
    change: u32,
}

#[derive(Default)]
pub(super) struct ViewTable {
    current: Vec<Current>,
    pub changes: Vec<ViewChange>,
}

impl ViewTable {
    pub fn apply(&mut self, texture: TextureId, view: Option<TextureView>) {
        let current = grown(&mut self.current, texture.slot());
        let user_value = view.or(current.known.map(|known| known.1)).map_or(0, |view| view.user_value);
        current.known = view.map(|view| (texture, view));
        match self.changes.get_mut(current.change as usize).filter(|change| change.texture == texture) {
            Some(change) => change.view = view,
            None => {
                current.change = self.changes.len() as u32;
                self.changes.push(ViewChange { texture, view, user_value });
            }
        }
    }

    pub fn get(&self, texture: TextureId) -> Option<TextureView> {
        self.current.get(texture.slot())?.known.filter(|known| known.0 == texture).map(|known| known.1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (TextureId, TextureView)> {
        self.current.iter().filter_map(|current| current.known)
    }
}
