//! `mipstream fly`: a camera flight with a real Vulkan pipeline.

mod arguments;
mod auto_pool;
mod blocks;
mod check;
#[cfg(feature = "viewer")]
mod desktop;
mod flight;
mod materials;
mod overlay;
mod renderer;
#[cfg(feature = "viewer")]
mod screen;
mod stage;
mod stress;
#[cfg(feature = "viewer")]
mod swapchain;
#[cfg(feature = "viewer")]
mod window;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
pub use arguments::Arguments;
use flight::{Flight, Take};
use mipstream::{Streamer, vk};
use stress::Stress;

use crate::cook::{Encoding, write_whole};
use crate::report::{History, Outcome};
use crate::scene::{self, Camera, Scene};
use crate::terminal::{Progress, say};
use crate::vulkan::{Device, Presentable};

const DEFAULT_FRAMES: u32 = 300;
/// `--compare` stops this many times on the way, and once more at the end.
const COMPARISONS: u32 = 7;

/// Flies in place of the scene's path, and gives the last camera and the number of frames.
type Pilot<'a> = &'a mut dyn FnMut(&Arc<Device>, &mut Flight<'_>, Camera, &mut History) -> Result<(Camera, u32)>;

pub fn run(arguments: &Arguments, validate: bool) -> Result<()> {
    ensure!(cfg!(feature = "viewer") || !arguments.window, "--window needs a build with `--features viewer`");
    #[cfg(feature = "viewer")]
    if arguments.window {
        let mut desktop = desktop::Desktop::open(arguments.size)?;
        let window = desktop.window.clone();
        let pilot: Pilot<'_> = &mut |device, flight, camera, history| {
            window::run(&mut desktop, device, flight, camera, arguments, history)
        };
        return run_on(Some(&*window), Some(pilot), arguments, validate);
    }
    run_on(None, None, arguments, validate)
}

fn run_on(
    window: Option<&dyn Presentable>,
    pilot: Option<Pilot<'_>>,
    arguments: &Arguments,
    validate: bool,
) -> Result<()> {
    Device::run_on(window, validate, |device| {
        let settings = arguments.settings(&device.support)?;
        let scene = load_scene(arguments, device.support.features.texture_compression_bc == vk::TRUE)?;
        let held = arguments.camera.map(|number| {
            scene
                .cameras
                .get(number)
                .copied()
                .flatten()
                .with_context(|| format!("the scene places no perspective camera {number}"))
        });
        let held = held.transpose()?;
        std::fs::create_dir_all(&arguments.out)
            .with_context(|| format!("{} cannot be created", arguments.out.display()))?;
        // SAFETY: the device outlives the streamer, this thread alone uses its queues, and `Flight` reports each frame.
        let streamer = unsafe { Streamer::new(device.gpu().read_only_layout(arguments.read_only_layout), settings) }?;
        if let Some(path) = &arguments.record {
            streamer.start_recording(
                std::fs::File::create(path).with_context(|| format!("{} cannot be written", path.display()))?,
            )?;
        }
        fly(device, Flight::new(device, streamer, &scene, arguments)?, held, pilot, arguments)
    })
}

fn load_scene(arguments: &Arguments, has_bc: bool) -> Result<Scene> {
    let Some(path) = &arguments.scene else {
        ensure!(has_bc, "the built-in town needs a device with BC formats; give a glTF scene instead");
        return crate::town::load();
    };
    scene::gltf::load(path, if has_bc { Encoding::Bc7 } else { Encoding::Rgba8 })
        .with_context(|| path.display().to_string())
}

fn fly(
    device: &Arc<Device>,
    mut flight: Flight<'_>,
    held: Option<Camera>,
    pilot: Option<Pilot<'_>>,
    arguments: &Arguments,
) -> Result<()> {
    let path = &flight.stage.scene.path;
    let camera_at = |progress| held.unwrap_or_else(|| path.camera(progress));
    flight.stage.advance(0.0, Some(0.0))?;
    flight.load(camera_at(0.0))?;

    let (mut history, mut outcome) = (History::default(), Outcome::default());
    let camera = match pilot {
        Some(pilot) => pilot(device, &mut flight, camera_at(0.0), &mut history).map(|(camera, frames)| {
            outcome.frames = frames.into();
            camera
        })?,
        None => follow_path(&mut flight, &camera_at, arguments, &mut history, &mut outcome)?,
    };
    if arguments.compare {
        outcome.note_psnr(flight.compare(camera)?);
    }
    let mut picture = flight.settled_picture(camera)?;
    if let Some(view) = flight.debug_view {
        let legend = overlay::legend(picture.dimensions().into(), view);
        overlay::draw(&mut picture, &legend);
    }
    flight.streamer.stop_recording()?;

    let mut png = std::io::Cursor::new(Vec::new());
    image::DynamicImage::from(picture).into_rgb8().write_to(&mut png, image::ImageFormat::Png)?;
    write_whole(&arguments.out.join("frame.png"), png.get_ref())?;
    if let Some(checker) = &flight.checker {
        (outcome.checked_mips, outcome.mismatched_mips) = (checker.checked, checker.mismatched);
    }
    let scene = arguments.scene.as_ref().map_or("the town".into(), |path| path.display().to_string());
    crate::report::write(&arguments.out, &format!("{scene} on {}", device.name), &flight.streamer, &history, &outcome)?;
    for command in &arguments.exec {
        say!("> {command}\n{}", flight.streamer.console(command).with_context(|| format!("--exec \"{command}\""))?);
    }
    say!("picture: {}", arguments.out.join("frame.png").display());
    ensure!(
        outcome.mismatched_mips == 0,
        "{} of {} mips on the GPU differ from their files",
        outcome.mismatched_mips,
        outcome.checked_mips
    );
    Ok(())
}

/// Gives the last camera.
fn follow_path(
    flight: &mut Flight<'_>,
    camera_at: &dyn Fn(f32) -> Camera,
    arguments: &Arguments,
    history: &mut History,
    outcome: &mut Outcome,
) -> Result<Camera> {
    let (frames, seconds) = (arguments.frames.unwrap_or(DEFAULT_FRAMES), f64::from(flight.stage.scene.path.seconds));
    let head_start = (arguments.seed % 1000) as f32 * 7.3;
    let mut stress = arguments.stress.then_some(Stress::new(arguments.seed, flight.streamer.settings()?));
    let progress = Progress::new("flying", frames as usize);
    for frame in 1..=frames {
        let along = f64::from(frame) / f64::from(frames);
        flight.time = Duration::from_secs_f64(along * seconds);
        stress.iter_mut().try_for_each(|stress| stress.between_frames(&mut flight.streamer, &mut flight.stage))?;
        let place = stress.as_ref().map_or(along as f32, |stress| (along as f32 + stress.shift).fract());
        flight.stage.advance(flight.time.as_secs_f32() + head_start, Some(place))?;
        flight.frame(camera_at(place), Take::Moving, |streamer| {
            stress.iter_mut().try_for_each(|stress| stress.maybe_reserve(streamer, 90))
        })?;
        history.sample(&flight.streamer, flight.time)?;
        let stop = |frame: u32| u64::from(frame) * u64::from(COMPARISONS + 1) / u64::from(frames);
        if arguments.compare && frame < frames && stop(frame) > stop(frame - 1) {
            outcome.note_psnr(flight.compare(camera_at(place))?);
        }
        progress.advance();
    }
    stress.map_or(Ok(()), |stress| stress.end(&flight.streamer, &mut flight.stage))?;
    flight.stage.advance(flight.stage.seconds, Some(1.0))?;
    outcome.frames = frames.into();
    Ok(camera_at(1.0))
}
