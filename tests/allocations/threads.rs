//! How many threads the streamer starts.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use mipstream::*;

use crate::renderer::{Device, texture_files};

fn our_threads() -> usize {
    let names =
        std::fs::read_dir("/proc/self/task").unwrap().flat_map(|it| std::fs::read_to_string(it?.path().join("comm")));
    names.filter(|name| name.starts_with("mipstream")).count()
}

/// Takes 60 ms for each read, and notes the most threads that it has seen.
struct Slow(Vec<u8>, Arc<AtomicUsize>);

impl ReadAt for Slow {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.fetch_max(our_threads(), SeqCst);
        std::thread::sleep(Duration::from_millis(60));
        io::Read::read(&mut &self.0[offset as usize..], buffer)
    }
}

#[test]
fn threads_start_when_needed_stay_within_the_queue_depth_and_end_when_idle() {
    let (_turn, (_folder, files)) = (crate::turn::take(), texture_files(20, 256).unwrap());
    let run = |device: &Arc<Device>, workers: Workers, slow_sources: usize| {
        let (mut settings, most) = (Settings::with_pool(Bytes::mib(64)), Arc::new(AtomicUsize::new(0)));
        (settings.queue_depth, settings.load_time_limit) = (16, Duration::from_secs(120));
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::with_workers(device.gpu(), settings, workers) }?;
        let at_first = our_threads();
        let slow =
            (0..slow_sources).map(|_| Source::custom("slow", Slow(std::fs::read(&files[0]).unwrap(), most.clone())));
        let textures = slow.chain(files.iter().map(Source::file)).map(|source| streamer.world().add_texture(source));
        let textures = textures.collect::<Result<Vec<_>>>()?;
        streamer.stream_all()?;
        assert!(textures.iter().all(|&texture| streamer.view(texture).is_some()));
        let is_at_rest =
            (0..100).any(|_| our_threads() <= 6 || (std::thread::sleep(Duration::from_millis(100)), false).1);
        anyhow::Ok((at_first, most.load(SeqCst), is_at_rest))
    };
    let test = |device: &Arc<Device>| {
        // Beside the calls: the worker, the kernel's queue, the GPU's watcher, six that open files, and eight decoders.
        let (at_first, most, is_at_rest) = run(device, Workers::default(), 200)?;
        assert!(at_first <= 1 && (16..=16 + 17).contains(&most) && is_at_rest, "{at_first} and {most}");
        let job_system = Workers::jobs(|job| drop(std::thread::Builder::new().name("job".into()).spawn(|| job.run())));
        assert_eq!([run(device, job_system, 5)?, run(device, Workers::manual(), 2)?], [(0, 0, true); 2]);
        Ok(())
    };
    Device::run(true, test).unwrap();
    assert_eq!(our_threads(), 0);
}
