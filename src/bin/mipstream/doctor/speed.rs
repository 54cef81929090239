//! How fast files stream, and what that costs a frame.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use mipstream::{Bytes, Choice, Mip, Settings};
use serde::Serialize;

use super::patient::{Patient, Specimen};
use crate::bench::measure::{Loader, Texture, evict, fitting_pool};
use crate::vulkan::Device;

/// Of the textures that it is given.
pub const SIDE: u32 = 1024;
const FRAME: Duration = Duration::from_nanos(16_666_667);
const FRAMES: usize = 120;

#[derive(Serialize)]
pub struct FrameTimes {
    pub median_ms: f64,
    pub worst_ms: f64,
}

#[derive(Serialize)]
pub struct Speed {
    /// From files to images, in a blocking call.
    pub mib_per_s: f64,
    /// The files were not in the page cache.
    pub cold: bool,
    pub idle_frame: FrameTimes,
    pub streaming_frame: FrameTimes,
    /// What was read during the streaming frames.
    pub streaming_mib_per_s: f64,
}

/// It also gives the streamer's choices, all of which are settled by then.
pub fn measure(device: &Arc<Device>, specimens: &[Specimen], deadline: Instant) -> Result<(Speed, Vec<Choice>)> {
    let mut patient = Patient::new(device, device.gpu(), frame_settings(), false, deadline)?;
    patient.add(specimens)?;
    let textures: Vec<_> = patient.textures.iter().map(|texture| texture.0).collect();
    patient.stream(&textures, Mip(2))?;
    let idle_frame = time_frames(&mut patient, |_| Ok(()))?;

    let (before, started) = (patient.streamer.stats().read_bytes, Instant::now());
    let streaming_frame = time_frames(&mut patient, |patient| {
        for &texture in &textures {
            let next = patient.level(texture).map(|level| if level == Mip::FINEST { Mip(2) } else { Mip::FINEST });
            patient.streamer.world().request_level(texture, next)?;
        }
        Ok(())
    })?;
    let streaming_mib_per_s = (patient.streamer.stats().read_bytes - before).as_mib() / started.elapsed().as_secs_f64();
    let choices = patient.streamer.choices();
    drop(patient);

    let files: Vec<_> = specimens.iter().map(|specimen| specimen.path.clone()).collect();
    let textures = files.iter().map(|file| Texture::new(file.as_path().into())).collect::<Result<Vec<_>>>()?;
    let mut loader = Loader::new(device, &textures, &files, Settings::with_pool(fitting_pool(device, &textures)))?;
    let mut rates =
        (0..3).map(|_| loader.run().map(|run| run.cost.mib_per_s(run.bytes()))).collect::<Result<Vec<_>>>()?;
    rates.sort_by(f64::total_cmp);
    let speed = Speed { mib_per_s: rates[1], cold: evict(&files[0]), idle_frame, streaming_frame, streaming_mib_per_s };
    Ok((speed, choices))
}

fn frame_settings() -> Settings {
    let mut settings = Settings::with_pool(Bytes::mib(145));
    settings.discard_unused_mips = true;
    settings
}

/// At 60 Hz: from before `update` until the GPU has finished the frame.
fn time_frames(patient: &mut Patient<'_>, before: impl Fn(&Patient<'_>) -> Result<()>) -> Result<FrameTimes> {
    let mut times = Vec::new();
    for _ in 0..FRAMES {
        before(patient)?;
        let started = Instant::now();
        patient.frame()?;
        patient.finish_frames()?;
        times.push(started.elapsed());
        std::thread::sleep(FRAME.saturating_sub(started.elapsed()));
    }
    times.sort();
    let [median_ms, worst_ms] = [FRAMES / 2, FRAMES - 1].map(|index| times[index].as_secs_f64() * 1000.0);
    Ok(FrameTimes { median_ms, worst_ms })
}
