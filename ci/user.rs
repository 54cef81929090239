//! The new crate that `ci/package` builds.

use mipstream::{Bounds, Hardware, Settings, Shape, Simulation, Source, Use, View, vk};

fn main() -> mipstream::Result<()> {
    let mut simulation = Simulation::new(Settings::default(), Hardware::default())?;
    let shape = Shape::new_2d(vk::Format::BC7_SRGB_BLOCK, 2048, 2048);
    let wall = simulation.world().add_texture(Source::imagined("wall", shape))?;
    simulation.world().add_use(Use::new(wall, Bounds::around([0.0, 0.0, -9.0], 1.0), 2.0))?;
    simulation.frame(&[View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080])], Default::default())?;
    simulation.stream_all()?;
    simulation.views().for_each(|(_, view)| println!("level {}", view.level));
    Ok(())
}
