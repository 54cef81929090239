//! Sources that fail.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use mipstream::vk::Format as F;
use mipstream::*;

use crate::rig::*;
use crate::write::*;

fn shape() -> Shape {
    Shape::new_2d(F::R8G8B8A8_UNORM, 256, 256)
}

fn failure(rig: &Rig, of: TextureId) -> Option<Fault> {
    let fault =
        |event| if let Event::Failed { texture, fault, .. } = event { (texture == of).then_some(fault) } else { None };
    rig.streamer.take_events().into_iter().find_map(fault)
}

#[test]
fn a_file_that_is_deleted_cut_short_or_replaced_keeps_its_mips_and_never_mixes_versions() {
    let accidents: [fn(&Path) -> io::Result<()>; 4] = [
        |path| std::fs::remove_file(path),
        |path| std::fs::File::options().write(true).open(path)?.set_len(30_000),
        |path| std::fs::write(path, ktx2(&shape(), &noise(&shape(), 2))),
        |path| {
            std::fs::write(path.with_extension("new"), ktx2(&shape(), &noise(&shape(), 2)))?;
            std::fs::rename(path.with_extension("new"), path)
        },
    ];
    on_device(|device| {
        let (levels, folder) = (noise(&shape(), 1), tempfile::tempdir()?);
        for (number, io) in (0..4).flat_map(|number| [(number, IoMode::Auto), (number, IoMode::Threads)]) {
            let mut settings = settings(Bytes::mib(16));
            settings.io = io;
            let mut rig = Rig::new(device, settings)?;
            let [victim, bystander] = ["victim", "bystander"].map(|name| {
                std::fs::write(folder.path().join(name), ktx2(&shape(), &levels)).unwrap();
                rig.streamer.world().add_texture(folder.path().join(name)).unwrap()
            });
            rig.load(victim, 1)?;
            accidents[number](&folder.path().join("victim"))?;

            assert!(rig.load(victim, 0)? == levels[1..] && rig.load(bystander, 0)? == levels);
            match failure(&rig, victim) {
                Some(Fault::Io(io::ErrorKind::NotFound, _)) => assert_eq!(number, 0),
                fault => assert_eq!(fault, Some(Fault::Changed)),
            }
            assert!(rig.load(victim, 2)? == levels[2..], "it can still shrink");
            assert_eq!(rig.streamer.stats().pool_used_bytes, rig.streamer.stats().current_bytes);
        }
        Ok(())
    });
}

const HEALTHY: u32 = 0;
const FAILING: u32 = 1;
const STALLED: u32 = 2;
const PANICKING: u32 = 3;

/// At its best, it gives short reads and is interrupted.
struct Moody {
    bytes: Vec<u8>,
    mood: Arc<AtomicU32>,
    calls: AtomicU32,
}

impl ReadAt for Moody {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        while self.mood.load(Relaxed) == STALLED {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        match self.mood.load(Relaxed) {
            FAILING => Err(io::Error::other("the disc is scratched")),
            PANICKING => panic!("on purpose"),
            _ if self.calls.fetch_add(1, Relaxed).is_multiple_of(3) => Err(io::ErrorKind::Interrupted.into()),
            _ => io::Read::read(&mut io::Read::take(&self.bytes[offset as usize..], 999), buffer),
        }
    }
}

#[test]
fn a_source_that_fails_stalls_or_panics_holds_up_no_other() {
    on_device(|device| {
        let (levels, mood) = (noise(&shape(), 1), Arc::new(AtomicU32::new(HEALTHY)));
        let (mut rig, bytes) = (Rig::new(device, settings(Bytes::mib(32)))?, ktx2(&shape(), &levels));
        let world = rig.streamer.world().clone();
        let bystander = world.add_texture(Source::memory("bystander", bytes.clone()))?;
        let victim =
            world.add_texture(Source::custom("victim", Moody { bytes, mood: mood.clone(), calls: 0.into() }))?;

        for trouble in [FAILING, STALLED, PANICKING] {
            rig.load(victim, 2).and(rig.load(bystander, 2))?;
            rig.streamer.take_events();
            mood.store(trouble, Relaxed);
            [victim, bystander].into_iter().try_for_each(|texture| world.request_level(texture, Some(Mip(0))))?;
            let mut has_noticed = trouble == STALLED;
            let waited = rig.run_until(&[], |rig| {
                has_noticed |= failure(rig, victim).is_some_and(|fault| {
                    fault.to_string().contains(["", "scratched", "", "on purpose"][trouble as usize])
                });
                has_noticed && rig.level(bystander) == Some(0)
            });
            let kept = rig.resident(victim);
            mood.store(HEALTHY, Relaxed);
            assert!(waited.and(kept)? == levels[2..]);
            if trouble != PANICKING {
                rig.run_until(&[], |rig| rig.level(victim) == Some(0))?;
                assert!(rig.resident(victim)? == levels);
            }
        }
        Ok(())
    });
}

/// It answers for its header or not at all, until it is let go.
struct Hanging {
    bytes: Vec<u8>,
    /// Reads that start here or later hang.
    from: Arc<AtomicU64>,
}

impl ReadAt for Hanging {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        while offset >= self.from.load(Relaxed) {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        io::Read::read(&mut &self.bytes[offset as usize..], buffer)
    }
}

#[test]
fn many_sources_that_hang_in_an_open_or_a_read_hold_up_no_other_and_are_reported() {
    on_device(|device| {
        let (shape, folder) = (Shape::new_2d(F::R8G8B8A8_UNORM, 512, 512), tempfile::tempdir()?);
        let (levels, path) = (noise(&shape, 1), folder.path().join("bystander"));
        std::fs::write(&path, ktx2(&shape, &levels))?;
        for hangs_from in [0, 32_768] {
            let (mut rig, from) = (Rig::new(device, settings(Bytes::mib(64)))?, Arc::new(AtomicU64::new(hangs_from)));
            let world = rig.streamer.world().clone();
            let add =
                |source| world.add_texture(source).and_then(|id| world.request_level(id, Some(Mip(0))).map(|()| id));
            let hanging = || Source::custom("victim", Hanging { bytes: ktx2(&shape, &levels), from: from.clone() });
            let victims = (0..20).map(|_| add(hanging())).collect::<Result<Vec<_>>>()?;
            (0..10).try_for_each(|_| rig.frame(&[]))?;
            let (bystander, mut is_reported) = (add(Source::file(&path))?, false);
            let waited = rig.run_until(&[], |rig| {
                is_reported |=
                    rig.streamer.take_events().iter().any(|event| event.to_string().contains("not answered"));
                is_reported && rig.level(bystander) == Some(0)
            });
            from.store(u64::MAX, Relaxed);
            waited?;
            rig.run_until(&[], |rig| victims.iter().all(|&victim| rig.level(victim) == Some(0)))?;
            assert!(rig.resident(victims[0])? == levels);
        }
        Ok(())
    });
}

#[test]
fn a_changed_file_is_not_tried_again_and_a_failing_texture_gives_up_its_share() {
    on_device(|device| {
        let (bytes, folder) = (ktx2(&shape(), &noise(&shape(), 1)), tempfile::tempdir()?);
        let (path, mood) = (folder.path().join("changed"), Arc::new(AtomicU32::new(HEALTHY)));
        std::fs::write(&path, &bytes)?;
        let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
        let world = rig.streamer.world().clone();
        let mut favoured = TextureOptions::default();
        favoured.priority = Some(9);
        let moody = Source::custom("failing", Moody { bytes: bytes.clone(), mood: mood.clone(), calls: 0.into() });
        let [changed, failing] = [Source::file(&path), moody].map(|it| world.add_texture_with(it, favoured).unwrap());
        let healthy = world.add_texture(Source::memory("healthy", bytes.clone()))?;
        rig.load(healthy, 0)?;
        let stats = rig.streamer.stats();
        let budget = stats.pool_bytes - stats.streaming_budget_bytes + stats.current_bytes;
        rig.streamer.console(&format!("budget {}B", budget.0))?;
        rig.load(healthy, 2)?;

        std::fs::write(&path, [&bytes[..], &[0]].concat())?;
        mood.store(FAILING, Relaxed);
        [changed, failing, healthy].into_iter().try_for_each(|id| world.request_level(id, Some(Mip(0))))?;
        rig.run_until(&[], |rig| rig.level(healthy) == Some(0))?;
        let of_changed = |event| match event {
            Event::Failed { texture, fault, retry_in, .. } if texture == changed => Some((fault, retry_in)),
            _ => None,
        };
        assert!(rig.streamer.take_events().into_iter().filter_map(of_changed).eq([(Fault::Changed, None)]));
        mood.store(HEALTHY, Relaxed);
        rig.run_until(&[], |rig| rig.level(failing) == Some(0))
    });
}
