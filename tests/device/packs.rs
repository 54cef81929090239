//! Packs and compressed levels, by the texels on the device and by the reads that they take.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use mipstream::vk::Format as F;
use mipstream::*;

use crate::rig::*;
use crate::write::*;

/// Half of each block is noise.
fn smooth(shape: &Shape) -> Levels {
    let calm = |(index, byte): (usize, &u8)| if index % 8 < 4 { (index / 700) as u8 } else { *byte };
    noise(shape, 2).iter().map(|level| level.iter().enumerate().map(calm).collect()).collect()
}

#[test]
fn packs_and_zstandard_levels_arrive_whole_through_any_staging_memory() {
    let shapes = [
        Shape::new_2d(F::BC1_RGBA_UNORM_BLOCK, 2048, 1100),
        shape(F::BC7_UNORM_BLOCK, 256, 256, |it| it.faces = 6),
        shape(F::R8_UNORM, 128, 128, |it| (it.extent[2], it.dimensions) = (50, 3)),
    ];
    let textures = Vec::from_iter(shapes.iter().flat_map(|shape| [(shape, noise(shape, 1)), (shape, smooth(shape))]));
    let file = |(shape, levels): &(&Shape, Levels)| packed_ktx2(shape, levels, Packing::Zstandard);
    let loose =
        Vec::from_iter(textures.iter().enumerate().map(|(number, it)| Source::memory(&number.to_string(), file(it))));
    on_device(|device| {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        cook::pack(folder.path().join("pack"), &loose, 1, |_, _| {})?;
        let pack = Pack::open(folder.path().join("pack"))?;
        for (staging, temporary) in [(StagingMode::Auto, 8192), (StagingMode::Mapped, 8192), (StagingMode::Auto, 256)] {
            let mut settings = settings(Bytes::mib(96));
            (settings.staging, settings.temporary_pool) = (staging, Some(Bytes::kib(temporary)));
            let mut rig = Rig::new(device, settings)?;
            for (source, (_, levels)) in pack.sources().chain(loose.clone()).zip(textures.iter().cycle()) {
                let texture = rig.streamer.world().add_texture(source.clone())?;
                assert!(
                    rig.load(texture, 1)? == levels[1..] && rig.load(texture, 0)? == *levels,
                    "{source:?}, {staging:?}"
                );
                rig.streamer.world().remove_texture(texture)?;
            }
        }
        Ok(())
    });
}

/// Counts its reads, and fails those that touch a bad sector.
struct Counting {
    bytes: Vec<u8>,
    reads: Arc<AtomicU32>,
    bad: u64,
}

impl AsyncReadAt for Counting {
    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn begin(&self, mut request: ReadRequest) {
        self.reads.fetch_add(1, Relaxed);
        let offset = request.offset();
        match (offset..offset + request.destination().len() as u64).contains(&self.bad) {
            true => request.complete(Err(io::Error::other("a bad sector"))),
            false => request.complete_with(&self.bytes[offset as usize..]),
        }
    }
}

#[test]
fn tails_take_a_few_reads_in_any_order_and_damage_fails_only_the_texture_that_it_touches() {
    let shape = Shape::new_2d(F::BC7_UNORM_BLOCK, 64, 64);
    let levels = Vec::from_iter((0..200).map(|seed| noise(&shape, seed)));
    let sources = Vec::from_iter(
        levels.iter().enumerate().map(|(number, it)| Source::memory(&number.to_string(), ktx2(&shape, it))),
    );
    on_device(|device| {
        let folder = tempfile::tempdir()?;
        cook::pack(folder.path().join("pack"), &sources, 1, |_, _| {})?;
        let mut bytes = std::fs::read(folder.path().join("pack"))?;
        let place =
            |bytes: &[u8], number: usize| bytes.windows(16).position(|it| *it == levels[number][0][..16]).unwrap();
        let (flipped, unreadable) = (place(&bytes, 50), place(&bytes, 150) as u64);
        bytes[flipped] ^= 1;
        for (bad, failing) in [(u64::MAX, &["50"][..]), (unreadable, &["150", "50"])] {
            let reads = Arc::new(AtomicU32::new(0));
            let pack =
                Pack::open(Source::asynchronous("pack", Counting { bytes: bytes.clone(), reads: reads.clone(), bad }))?;
            let mut sources = Vec::from_iter(pack.sources().enumerate());
            fastrand::Rng::with_seed(1).shuffle(&mut sources);
            // With workers that wait for a call, all are added before the first is read.
            let mut rig = Rig::with_workers(device, device.gpu(), settings(Bytes::mib(128)), Workers::manual())?;
            let add = |(number, source): (usize, Source)| (number, rig.streamer.world().add_texture(source).unwrap());
            let textures = Vec::from_iter(sources.into_iter().map(add));
            rig.streamer.stream_all()?;

            let name = |event| if let Event::Failed { name, .. } = event { Some(name.to_string()) } else { None };
            let names = std::collections::BTreeSet::from_iter(rig.streamer.take_events().into_iter().filter_map(name));
            assert!(names.iter().eq(failing), "{names:?}");
            assert!(bad != u64::MAX || reads.load(Relaxed) < 10, "{reads:?}");
            for (number, texture) in textures.into_iter().filter(|it| it.0 % 10 == 0) {
                assert_eq!(
                    rig.resident(texture).ok().as_ref(),
                    (!names.contains(&number.to_string())).then_some(&levels[number])
                );
            }
        }
        Ok(())
    });
}
