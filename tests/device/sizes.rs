//! Holds a model of image sizes to the driver that it is named after.

use mipstream::vk::Format as F;
use mipstream::*;

use crate::rig::*;
use crate::write::shape;

#[test]
#[ignore = "needs the driver that MIPSTREAM_IMAGE_SIZES names"]
fn a_model_gives_the_sizes_of_its_driver() {
    let name = std::env::var("MIPSTREAM_IMAGE_SIZES").expect("MIPSTREAM_IMAGE_SIZES names no model");
    let mut hardware = Hardware::default();
    hardware.image_sizes = *ImageSizes::ALL.iter().find(|model| model.name() == name).expect("no model has that name");
    let formats = [
        F::BC1_RGB_SRGB_BLOCK,
        F::BC4_UNORM_BLOCK,
        F::BC5_UNORM_BLOCK,
        F::BC7_SRGB_BLOCK,
        F::R8_UNORM,
        F::R8G8B8A8_UNORM,
        F::R16G16B16A16_SFLOAT,
    ];
    on_device(|device| {
        let (mut errors, mut sums) = (Vec::new(), [0; 2]);
        for (format, side) in formats.into_iter().flat_map(|format| (5..12).map(move |bits| (format, 1 << bits))) {
            for (width, height, layers) in [
                (side, side, 1),
                (side, side / 2, 1),
                (side / 4, side, 1),
                (side * 3 / 4 + 4, side * 5 / 8, 1),
                (side, side, 6),
            ] {
                let shape = shape(format, width, height, |it| (it.layers, it.is_array) = (layers, layers > 1));
                let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(1024)), hardware)?;
                let texture = simulation
                    .world()
                    .add_texture_with(Source::imagined("", shape), TextureOptions::in_group(GroupId::UI))?;
                simulation.stream_all()?;
                use vk::ImageUsageFlags as Usage;
                let info = crate::renderer::vulkan::Image::info(
                    &shape,
                    Usage::SAMPLED | Usage::TRANSFER_SRC | Usage::TRANSFER_DST,
                )
                .array_layers(layers);
                // SAFETY: every such driver has these formats, and the image is never used.
                let needs = unsafe {
                    let image = device.own(device.raw.create_image(&info, None)?, ash::Device::destroy_image);
                    device.raw.get_image_memory_requirements(image.handle)
                };
                let sizes = [simulation.texture_report(texture)?.bytes.0, needs.size.next_multiple_of(needs.alignment)];
                errors.push(sizes[0].abs_diff(sizes[1]) as f64 / sizes[1] as f64);
                (0..2).for_each(|side| sums[side] += sizes[side]);
            }
        }
        let (near, total) = (errors.iter().filter(|&&error| error <= 0.02).count(), sums[0] as f64 / sums[1] as f64);
        println!("{name}: {near} of {} are within 2%, and the sum is {total:.4} of the driver's", errors.len());
        assert!(near * 100 >= errors.len() * 90 && (total - 1.0).abs() < 0.01);
        Ok(())
    });
}
