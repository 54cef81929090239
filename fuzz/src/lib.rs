//! What the fuzz targets do with their inputs. A panic here is a fault in the library.

#[path = "../../tests/allocations/counter.rs"]
mod counter;

use std::time::Duration;

use mipstream::{Bounds, Bytes, Hardware, Mip, Settings, Shape, Simulation, Source, TextureId, Use, View, vk};

/// Larger levels are allowed, and would only slow the search down.
const LARGEST_DECODED: Bytes = Bytes::kib(256);
/// Such a level as 16-bit RGBA, or the most metadata that a file may have.
const LARGEST_ALLOCATION: usize = 16 << 20;

pub fn within_memory_limit(work: impl FnOnce()) {
    let ((), heap) = counter::measure(work);
    assert!(heap.largest <= LARGEST_ALLOCATION, "{} bytes were allocated at once", heap.largest);
}

/// Reads the header, decodes the small levels, and streams the texture in virtual time.
pub fn load_texture(file: Vec<u8>) {
    load_source(Source::memory("fuzzed", file));
}

pub fn load_source(source: Source) {
    use vk::Format as F;
    let Ok(header) = source.inspect() else { return };
    let shape = header.shape();
    for level in (0..shape.levels).map(Mip).filter(|&level| shape.level_bytes(level) <= LARGEST_DECODED).take(2) {
        for format in
            [shape.format, F::R8G8B8A8_UNORM, F::BC7_UNORM_BLOCK, F::ETC2_R8G8B8A8_UNORM_BLOCK, F::BC3_UNORM_BLOCK]
        {
            let mut decoded = shape;
            decoded.format = format;
            if let Ok(texels) = source.read_level(level, format) {
                assert_eq!(texels.len() as u64, decoded.level_bytes(level).0);
            }
        }
    }
    let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(8)), Hardware::default()).unwrap();
    let texture = simulation.world().add_texture(source).unwrap();
    simulation.world().request_level(texture, Some(Mip::FINEST)).unwrap();
    simulation.stream_all().unwrap();
}

/// A row of walls.
pub fn build_street(simulation: &Simulation) -> Vec<TextureId> {
    let wall = |number: u8| {
        let shape = Shape::new_2d(vk::Format::BC7_SRGB_BLOCK, 128 << number, 256);
        let texture = simulation.world().add_texture(Source::imagined(&format!("wall_{number}"), shape)).unwrap();
        let bounds = Bounds::around([1.0, 0.0, f32::from(number) * -3.0], 1.0);
        simulation.world().add_use(Use::new(texture, bounds, 2.0)).unwrap();
        texture
    };
    (0..4).map(wall).collect()
}

pub fn walk(simulation: &mut Simulation, frames: u8) {
    for _ in 0..frames {
        let position = [0.0, 0.0, 4.0 - 20.0 * simulation.time().as_secs_f32()];
        simulation
            .frame(&[View::new(position, [0.0, 0.0, -1.0], 1.0, [1280, 720])], Duration::from_millis(40))
            .unwrap();
    }
}
