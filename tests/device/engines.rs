//! An engine's own format, colour spaces and hot reload, by the texels on the device.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use mipstream::vk::Format as F;
use mipstream::*;

use crate::renderer::{Quad, numbered_levels};
use crate::rig::*;
use crate::write::*;

/// Coarsest first, with `gap` bytes before each.
fn pack(levels: &Levels, gap: usize) -> (Vec<u8>, Vec<Range<u64>>) {
    let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
    for level in levels.iter().rev() {
        bytes.resize(bytes.len() + gap, 0xEE);
        ranges.insert(0, bytes.len() as u64..(bytes.len() + level.len()) as u64);
        bytes.extend(level);
    }
    (bytes, ranges)
}

fn compressed(levels: &Levels) -> Levels {
    levels.iter().map(|level| lz4_flex::block::compress(level)).collect()
}

fn lz4(_: Mip, packed: &[u8], texels: &mut [u8]) -> io::Result<usize> {
    let has_threads = std::env::var_os("MIPSTREAM_WORKERS").is_none_or(|workers| workers == "threads");
    assert!(!has_threads || std::thread::current().name().is_some_and(|name| name.starts_with("mipstream-codec")));
    lz4_flex::block::decompress_into(packed, texels).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

fn faults(rig: &Rig) -> Vec<Fault> {
    let fault = |event| if let Event::Failed { fault, .. } = event { Some(fault) } else { None };
    rig.streamer.take_events().into_iter().filter_map(fault).collect()
}

struct Archive(Vec<u8>);

impl ReadAt for Archive {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        io::Read::read(&mut &self.0[offset as usize..], buffer)
    }
}

#[test]
fn described_levels_arrive_whole_from_every_kind_of_source_packed_or_not() {
    let shapes = [
        Shape::new_2d(F::R8G8B8A8_UNORM, 700, 500),
        shape(F::R16_UNORM, 128, 128, |shape| shape.faces = 6),
        shape(F::R8_UNORM, 64, 64, |shape| {
            shape.extent[2] = 20;
            shape.dimensions = 3;
        }),
    ];
    on_device(|device| {
        let (mut rig, folder) = (Rig::new(device, settings(Bytes::mib(64)))?, tempfile::tempdir()?);
        for (number, (shape, gap)) in shapes.into_iter().zip([4096, 3, 0]).enumerate() {
            let levels = noise(&shape, 1);
            for is_packed in [false, true] {
                let (bytes, ranges) = pack(&if is_packed { compressed(&levels) } else { levels.clone() }, gap);
                let [whole, part] =
                    ["whole", "part"].map(|name| folder.path().join(format!("{name}{number}{is_packed}")));
                std::fs::write(&whole, &bytes)?;
                std::fs::write(&part, [&[0; 21], &bytes[..]].concat())?;
                let part = Source::file_range(part, 21..21 + bytes.len() as u64);
                for source in [whole.into(), part, Source::custom("archive", Archive(bytes))] {
                    let source = match is_packed {
                        true => source.with_packed_levels(shape, &ranges, lz4),
                        false => source.with_levels(shape, &ranges),
                    };
                    let texture = rig.streamer.world().add_texture(source)?;
                    assert!(rig.load(texture, 0)? == levels, "{shape:?}, {is_packed}: {:?}", faults(&rig));
                    rig.streamer.world().remove_texture(texture)?;
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_wrong_description_says_what_is_wrong() {
    let plain = |change: fn(&mut Shape)| shape(F::R8_UNORM, 2, 2, change);
    for (shape, ranges, expected) in [
        (plain(|_| {}), vec![0..4, 4..5, 5..6], "3 ranges for 2 levels"),
        (plain(|_| {}), vec![0..8, 8..9], "level 0 takes 4 bytes, and its range has 8"),
        (plain(|_| {}), vec![0..4, 64..65], "cut short"),
        (plain(|shape| shape.layers = 2), vec![0..8, 8..10], "`is_array`"),
        (plain(|shape| shape.extent[2] = 2), vec![0..8, 8..9], "more than 2 dimensions"),
        (plain(|shape| shape.dimensions = 9), vec![0..4, 4..5], "impossible"),
    ] {
        let error = Source::memory("pack", [0; 64]).with_levels(shape, &ranges).inspect().unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_decompressor_that_fails_or_panics_harms_only_its_texture() {
    static BUSY_CALLS: AtomicU32 = AtomicU32::new(0);
    type Accident = fn() -> Option<io::Result<usize>>;
    let accidents: [(Accident, usize); 4] = [
        (|| panic!("on purpose"), 1),
        (|| Some(Ok(7)), 1),
        (|| Some(Err(io::ErrorKind::InvalidData.into())), 1),
        (|| (BUSY_CALLS.fetch_add(1, Relaxed) == 0).then(|| Err(io::ErrorKind::WouldBlock.into())), 0),
    ];
    on_device(|device| {
        let (mut rig, shape) =
            (Rig::new(device, settings(Bytes::mib(32)))?, Shape::new_2d(F::R8G8B8A8_UNORM, 256, 256));
        let levels = noise(&shape, 1);
        let (bytes, ranges) = pack(&compressed(&levels), 0);
        for (accident, reached) in accidents {
            let faulty = move |level, packed: &[u8], texels: &mut [u8]| {
                (level == Mip(0)).then(accident).flatten().unwrap_or_else(|| lz4(level, packed, texels))
            };
            let (world, source) = (rig.streamer.world(), Source::memory("pack", bytes.clone()));
            let victim = world.add_texture(source.clone().with_packed_levels(shape, &ranges, faulty))?;
            let bystander = world.add_texture(source.with_packed_levels(shape, &ranges, lz4))?;
            rig.load(victim, 1)?;
            assert!(rig.load(victim, 0)? == levels[reached..] && rig.load(bystander, 0)? == levels);
            assert_eq!(faults(&rig).len(), 1);
        }
        Ok(())
    });
}

#[test]
fn a_legacy_dds_file_is_sampled_in_the_colour_space_of_its_options() {
    on_device(|device| {
        let (mut rig, shape) =
            (Rig::new(device, settings(Bytes::mib(16)))?, shape(F::B8G8R8A8_UNORM, 4, 4, |it| it.levels = 1));
        let file = dds(&shape, Dds::Masks([0x41, 32, 0xFF_0000, 0xFF00, 0xFF, 0xFF00_0000]), &vec![vec![128; 64]]);
        let mut options = TextureOptions::default();
        options.colour_space = ColourSpace::Srgb;
        let texture = rig.streamer.world().add_texture_with(Source::memory("grey", file), options)?;
        for (space, red) in [(ColourSpace::Srgb, 0.216), (ColourSpace::FromSource, 0.502), (ColourSpace::Srgb, 0.216)] {
            options.colour_space = space;
            rig.streamer.world().set_options(texture, options)?;
            rig.settle(&[(Quad::new([0.0, 0.0, -1.0], 4.0), texture)])?;
            let pixel = rig.renderer.picture()?[32 * 64 + 32];
            assert!((pixel[0] - red).abs() < 0.005, "{space:?} gives {pixel:?}");
        }
        Ok(())
    });
}

#[test]
fn a_replaced_file_shows_whole_in_every_queue_mode_and_layout_and_a_damaged_one_never_does() {
    let shapes = [Shape::new_2d(F::R8G8B8A8_UNORM, 256, 256), Shape::new_2d(F::R8_UNORM, 1024, 300)];
    let [old, new] = shapes.map(|shape| noise(&shape, 1));
    let damaged = Source::memory("damaged", [0xFF; 900]).with_packed_levels(shapes[0], &vec![0..900; 9], lz4);
    on_device(|device| {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("wall");
        for (shares_queue, is_read_only) in [(false, false), (false, true), (true, false), (true, true)] {
            let gpu = device.gpu().transfer_queue(device.transfer.filter(|_| !shares_queue));
            let mut rig = Rig::on(device, gpu.read_only_layout(is_read_only), settings(Bytes::mib(16)))?;
            std::fs::write(&path, ktx2(&shapes[0], &old))?;
            let texture = rig.streamer.world().add_texture(path.as_path())?;
            let quads = [(Quad::new([0.0, 0.0, -1.0], 1.0), texture)];
            rig.load(texture, 1)?;
            let before = rig.streamer.view(texture);

            rig.streamer.world().replace_source(texture, damaged.clone())?;
            assert!(rig.load(texture, 1)? == old[1..] && rig.streamer.view(texture) == before);
            assert!(matches!(faults(&rig)[..], [Fault::Malformed(_)]));

            std::fs::write(&path, ktx2(&shapes[1], &new))?;
            assert!(rig.load(texture, 0)? == old[1..] && faults(&rig) == [Fault::Changed]);
            rig.streamer.world().replace_source(texture, damaged.clone())?;
            rig.streamer.world().replace_source(texture, path.as_path())?;
            rig.run_until(&quads, |rig| rig.streamer.view(texture) != before)?;
            assert!(rig.level(texture) <= Some(3), "it has more than a tail");
            assert!(rig.load(texture, 0)? == new && rig.load(texture, 2)? == new[2..]);
            assert_eq!(rig.streamer.stats().pool_used_bytes, rig.streamer.stats().current_bytes);
        }
        Ok(())
    });
}

#[test]
fn a_replacement_of_another_size_does_not_fade_in_from_the_old_level() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        let texture = rig.streamer.world().add_texture(Source::memory("large", numbered_levels(1024)))?;
        let quad = Quad::new([0.0, 0.0, -1.0], 2.0);
        rig.streamer.world().add_use(Use::new(texture, quad.bounds(), quad.size))?;
        rig.settle(&[(quad, texture)])?;
        assert_eq!(rig.renderer.sampled_level()?, 3.0);
        rig.streamer.world().replace_source(texture, Source::memory("small", numbered_levels(128)))?;
        rig.streamer.stream_all()?;
        rig.frame(&[(quad, texture)])?;
        assert_eq!(rig.renderer.sampled_level()?, 0.0);
        Ok(())
    });
}
