//! Images and their views, bound to ranges of the pool.

use std::collections::HashMap;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::{ext, vk};
use slab::Slab;

use super::context::Context;
use super::heap::MemoryRange;
use crate::pool::Footprint;
use crate::source::Target;
use crate::{Bytes, Error, Fault, Header, Mip, Result, Shape};

pub(super) const USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::from_raw(
    vk::ImageUsageFlags::SAMPLED.as_raw()
        | vk::ImageUsageFlags::TRANSFER_SRC.as_raw()
        | vk::ImageUsageFlags::TRANSFER_DST.as_raw(),
);
/// Measuring takes an image for every level, so one passing failure should not lose them all.
const MEASURING_ATTEMPTS: usize = 16;
const REMEMBERED_SHAPES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ImageId(pub u32);

pub(crate) enum ImageError {
    Failed(Fault),
    /// This image needs more than an identical one did, as can happen on old drivers.
    Outgrew(Footprint),
}

/// Dropping it destroys every image that is left; its owner has waited for all work on them by then.
pub(crate) struct Images {
    context: Arc<Context>,
    live: Slab<(vk::Image, vk::ImageView)>,
    footprints: HashMap<Shape, Vec<Footprint>>,
}

fn image_type(context: &Context, shape: &Shape, top: Mip) -> (vk::ImageType, vk::ImageCreateFlags) {
    let [width, height, _] = shape.level_extent(top);
    // wgpu lets safe code view any such texture as cubes.
    let could_be_cubes = shape.dimensions == 2 && width == height && shape.images().is_multiple_of(6);
    let flags = match shape.faces == 6 || could_be_cubes && context.host().is_some() {
        true => vk::ImageCreateFlags::CUBE_COMPATIBLE,
        false => vk::ImageCreateFlags::empty(),
    };
    (vk::ImageType::from_raw(i32::from(shape.dimensions) - 1), flags)
}

fn usage(context: &Context) -> vk::ImageUsageFlags {
    context.host_copy.map_or(USAGE, |_| USAGE | vk::ImageUsageFlags::HOST_TRANSFER_EXT)
}

pub(super) fn extent([width, height, depth]: [u32; 3]) -> vk::Extent3D {
    vk::Extent3D { width, height, depth }
}

/// An image of `shape` without the levels finer than `top`, and what it needs. The device must support `shape`.
fn create_unbound(context: &Context, shape: &Shape, top: Mip) -> VkResult<(vk::Image, vk::MemoryRequirements)> {
    let (kind, flags) = image_type(context, shape, top);
    let info = vk::ImageCreateInfo::default()
        .flags(flags)
        .image_type(kind)
        .format(shape.format)
        .extent(extent(shape.level_extent(top)))
        .mip_levels((shape.levels - top.0).into())
        .array_layers(shape.images())
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(usage(context));
    // SAFETY: the shape is valid and within what `Images::supports` allows.
    unsafe {
        let image = context.device.create_image(&context.shared(info), context.allocator())?;
        Ok((image, context.device.get_image_memory_requirements(image)))
    }
}

fn measure(context: &Context, shape: &Shape, top: Mip) -> VkResult<vk::MemoryRequirements> {
    let attempt = || create_unbound(context, shape, top);
    let (image, requirements) = (1..MEASURING_ATTEMPTS).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)?;
    // SAFETY: the image was never used.
    unsafe { context.device.destroy_image(image, context.allocator()) };
    Ok(requirements)
}

/// The specification gives every optimally tiled colour image of one usage the same memory types.
pub(super) fn pool_memory_types(context: &Context) -> Result<u32> {
    let probe = measure(context, &Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 4, 4), Mip::FINEST);
    Ok(probe.map_err(Error::vulkan("vkCreateImage"))?.memory_type_bits)
}

impl Images {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { context: context.clone(), live: Slab::new(), footprints: HashMap::new() }
    }

    /// The best form of a texture on this device.
    pub fn target(&self, header: &Header) -> Result<Target, Fault> {
        let supports = |shape: &Shape| self.supports(shape);
        match self.context.host() {
            Some(host) => host.target(header, &supports),
            None => Target::choose(header, self.context.swizzling, supports),
        }
    }

    fn supports(&self, shape: &Shape) -> bool {
        use vk::FormatFeatureFlags as Features;
        let Context { instance, physical_device, features, .. } = &*self.context;
        let is_enabled = match shape.format.as_raw() {
            1_000_340_000.. => self.context.has_extension(ext::_4444_formats::NAME),
            1_000_000_000.. => self.context.has_extension(ext::texture_compression_astc_hdr::NAME),
            _ => true,
        };
        if !is_enabled || shape.view_type() == vk::ImageViewType::CUBE_ARRAY && features.image_cube_array == vk::FALSE {
            return false;
        }
        let (kind, flags) = image_type(&self.context, shape, Mip::FINEST);
        // SAFETY: the context's handles are valid, and the format is core or of an enabled extension.
        let (format, limits) = unsafe {
            let tiling = vk::ImageTiling::OPTIMAL;
            (
                instance.get_physical_device_format_properties(*physical_device, shape.format),
                instance.get_physical_device_image_format_properties(
                    *physical_device,
                    shape.format,
                    kind,
                    tiling,
                    usage(&self.context),
                    flags,
                ),
            )
        };
        format
            .optimal_tiling_features
            .contains(Features::SAMPLED_IMAGE | Features::TRANSFER_SRC | Features::TRANSFER_DST)
            && limits.is_ok_and(|limits| {
                let largest = [limits.max_extent.width, limits.max_extent.height, limits.max_extent.depth];
                (0..3).all(|axis| shape.extent[axis] <= largest[axis])
                    && shape.images() <= limits.max_array_layers
                    && u32::from(shape.levels) <= limits.max_mip_levels
                    && shape.level_bytes(Mip::FINEST).0 < limits.max_resource_size
            })
    }

    /// What an image of `shape` needs, by its finest level.
    pub fn footprints(&mut self, shape: &Shape) -> Result<Vec<Footprint>, Fault> {
        if let Some(known) = self.footprints.get(shape) {
            return Ok(known.clone());
        }
        let footprint = |top| {
            let needs = measure(&self.context, shape, top).map_err(|result| Fault::Vulkan("vkCreateImage", result))?;
            Ok(Footprint::new(Bytes(needs.size), Bytes(needs.alignment)))
        };
        let footprints = Mip::FINEST.until(shape.end()).map(footprint).collect::<Result<Vec<_>, Fault>>()?;
        if self.footprints.len() >= REMEMBERED_SHAPES {
            self.footprints.clear();
        }
        self.footprints.insert(*shape, footprints.clone());
        Ok(footprints)
    }

    pub fn create(&mut self, target: &Target, top: Mip, range: MemoryRange, name: &str) -> Result<ImageId, ImageError> {
        let failed = |call| move |result| ImageError::Failed(Fault::Vulkan(call, result));
        let (context, shape) = (&self.context, &target.shape);
        let (image, needs) = create_unbound(context, shape, top).map_err(failed("vkCreateImage"))?;
        let view_info = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(shape.view_type())
            .format(shape.format)
            .components(target.swizzle.components())
            .subresource_range(EVERYTHING);
        let view = if needs.size > range.size || !range.offset.is_multiple_of(needs.alignment) {
            Err(ImageError::Outgrew(Footprint::new(Bytes(needs.size), Bytes(needs.alignment))))
        } else {
            // SAFETY: the range is large enough, aligned, and of a type that every such image accepts.
            unsafe {
                let bound = context
                    .device
                    .bind_image_memory(image, range.memory, range.offset)
                    .map_err(failed("vkBindImageMemory"));
                bound.and_then(|()| {
                    context
                        .device
                        .create_image_view(&view_info, context.allocator())
                        .map_err(failed("vkCreateImageView"))
                })
            }
        };
        // SAFETY: the image was never used.
        let view = view.inspect_err(|_| unsafe { context.device.destroy_image(image, context.allocator()) })?;
        let name = format_args!("{name} from level {top}");
        Ok(ImageId(self.live.insert((context.name(image, name), context.name(view, name))) as u32))
    }

    pub fn handles(&self, id: ImageId) -> (vk::Image, vk::ImageView) {
        self.live[id.0 as usize]
    }

    /// # Safety
    /// No recorded or pending work uses the image.
    pub unsafe fn destroy(&mut self, id: ImageId) {
        let (image, view) = self.live.remove(id.0 as usize);
        // SAFETY: the caller's obligation.
        unsafe {
            self.context.device.destroy_image_view(view, self.context.allocator());
            self.context.device.destroy_image(image, self.context.allocator());
        }
    }
}

pub(crate) const EVERYTHING: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: vk::REMAINING_MIP_LEVELS,
    base_array_layer: 0,
    layer_count: vk::REMAINING_ARRAY_LAYERS,
};

impl Drop for Images {
    fn drop(&mut self) {
        for index in self.live.iter().map(|(index, _)| index as u32).collect::<Vec<_>>() {
            // SAFETY: the owner has waited for all work.
            unsafe { self.destroy(ImageId(index)) };
        }
    }
}
