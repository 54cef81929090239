//! Each material's descriptor set and uniform block, once for every frame in flight.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use mipstream::{Shape, vk};

use super::blocks::{Block, Constants, MAP_SLOTS, MapBlock};
use crate::scene::{Alpha, MOST_MAPS, Map, Material, Sampler};
use crate::vulkan::{Buffer, Device, Image, Layout, Owned};

/// A block's size, rounded up to the largest uniform buffer alignment that Vulkan allows.
const BLOCK_STRIDE: usize = size_of::<Block>().next_multiple_of(256);
const _: () = assert!(MOST_MAPS <= MAP_SLOTS, "the shaders have a slot for every map");

pub struct MaterialSets {
    pub layout: Layout,
    blocks: Buffer,
    samplers: HashMap<Sampler, Owned<vk::Sampler>>,
    /// Bound where a texture has no view.
    placeholder: Image,
    /// An index of the shader table that no texture has.
    vacant_index: u32,
}

impl MaterialSets {
    pub fn new(
        device: &Arc<Device>,
        materials: &[Material],
        count: usize,
        table: vk::DescriptorSetLayout,
        vacant_index: u32,
        anisotropy: u8,
    ) -> Result<Self> {
        let mut kinds = [vk::DescriptorType::COMBINED_IMAGE_SAMPLER; 1 + MOST_MAPS];
        kinds[0] = vk::DescriptorType::UNIFORM_BUFFER;
        let used = materials.iter().flat_map(|material| &material.maps).map(|map| map.sampler);
        let used: HashSet<_> = used.chain([Sampler::REPEATING]).collect();
        let create = |sampler @ Sampler { wrap, mag_filter, min_filter, mips }| {
            // Drivers filter linearly once anisotropy is on.
            let is_smooth = [mag_filter, min_filter] == [vk::Filter::LINEAR; 2] && mips.is_some();
            let anisotropy = if is_smooth { anisotropy } else { 1 };
            Ok((sampler, device.sampler_with([mag_filter, min_filter], mips, wrap, anisotropy)?))
        };
        Ok(Self {
            vacant_index,
            layout: Layout::new(device, &kinds, count, Some(table), &Constants::ranges())?,
            blocks: Buffer::on_host(device, count * BLOCK_STRIDE, vk::BufferUsageFlags::UNIFORM_BUFFER)?,
            samplers: used.into_iter().map(create).collect::<Result<_>>()?,
            placeholder: Image::with_levels(
                device,
                &Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 1, 1),
                Default::default(),
                &[vec![160, 160, 160, 255]],
            )?,
        })
    }

    /// `view_of` gives a map's image view, its layout, and its index in the shader table.
    ///
    /// # Safety
    /// No pending work uses `set`, and the views are valid for the frame that will.
    pub unsafe fn write(
        &mut self,
        set: usize,
        material: &Material,
        view_of: impl Fn(&Map) -> Option<(vk::ImageView, vk::ImageLayout, u32)>,
    ) {
        let Material { base_colour, emissive, metallic, roughness, normal_scale, .. } = *material;
        let alpha_cutoff = if let Alpha::Mask(cutoff) = material.alpha { cutoff } else { 0.0 };
        let mut block = Block {
            base_colour,
            emissive,
            alpha_cutoff,
            metallic,
            roughness,
            normal_scale,
            ..bytemuck::Zeroable::zeroed()
        };
        block.maps[0].index = self.vacant_index;
        let placeholder = self.placeholder.view.handle;
        let mut images = [vk::DescriptorImageInfo {
            sampler: self.samplers[&Sampler::REPEATING].handle,
            image_view: placeholder,
            image_layout: vk::ImageLayout::GENERAL,
        }; MOST_MAPS];
        for ((map, block), image) in material.maps.iter().zip(&mut block.maps).zip(&mut images) {
            let (view, layout, index) = view_of(map).unwrap_or((placeholder, image.image_layout, self.vacant_index));
            image.image_view = view;
            image.image_layout = layout;
            image.sampler = self.samplers[&map.sampler].handle;
            *block = MapBlock { u_row: map.transform[0], index, v_row: map.transform[1], uv_set: map.uv_set as f32 };
        }
        self.blocks
            .part(set * BLOCK_STRIDE..set * BLOCK_STRIDE + size_of::<Block>())
            .copy_from_slice(bytemuck::bytes_of(&block));
        let buffer = [vk::DescriptorBufferInfo {
            buffer: self.blocks.buffer.handle,
            offset: (set * BLOCK_STRIDE) as u64,
            range: size_of::<Block>() as u64,
        }];
        let image_writes = images
            .iter()
            .enumerate()
            .map(|(index, image)| self.layout.write(set, 1 + index).image_info(std::slice::from_ref(image)));
        let writes: Vec<_> = image_writes.chain([self.layout.write(set, 0).buffer_info(&buffer)]).collect();
        // SAFETY: the caller's obligation.
        unsafe { self.blocks.buffer.device.raw.update_descriptor_sets(&writes, &[]) };
    }
}
