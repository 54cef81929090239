//! `mipstream fly`: a camera flight with a real Vulkan pipeline.

mod arguments;
mod auto_pool;
mod blocks;
mod check;
mod compare;
mod cuts;
#[cfg(feature = "viewer")]
mod desktop;
mod first_pool;
mod flight;
mod materials;
mod overlay;
mod pace;
mod renderer;
#[cfg(feature = "viewer")]
mod screen;
mod stage;
mod stress;
mod strip;
#[cfg(feature = "viewer")]
mod swapchain;
#[cfg(feature = "viewer")]
mod window;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
pub use arguments::Arguments;
pub use auto_pool::AutoPool;
use cuts::Cuts;
use flight::{Flight, Take};
use mipstream::{Streamer, vk};
use stress::Stress;
use strip::Strip;

use crate::cook::{Encoding, write_whole};
use crate::report::{History, Outcome};
use crate::scene::{self, Camera, Path, Scene, path_file};
use crate::terminal::{Progress, say};
use crate::vulkan::{Device, Presentable};

const DEFAULT_FRAMES: u32 = 300;
/// `--compare` lets streaming settle at this many points of the path, of which its end is the last.
const STOPS: u32 = 8;

/// Flies in place of the scene's path, and gives the path that it took and the number of frames.
type Pilot<'a> = &'a mut dyn FnMut(&Arc<Device>, &mut Flight<'_>, Camera, &mut History) -> Result<(Path, u32)>;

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
        let mut settings = arguments.settings.settings(&device.support, mipstream::Settings::default().pool_size)?;
        let scene = load_scene(arguments, device.support.features.texture_compression_bc == vk::TRUE)?;
        std::fs::create_dir_all(&arguments.out)
            .with_context(|| format!("{} cannot be created", arguments.out.display()))?;
        if arguments.is_first_flight() {
            settings.pool_size = first_pool::measure(device, &scene, arguments.size)?;
        }
        // SAFETY: the device outlives the streamer, this thread alone uses its queues, and `Flight` reports each frame.
        let streamer = unsafe { Streamer::new(device.gpu().read_only_layout(arguments.read_only_layout), settings) }?;
        if let Some(path) = &arguments.record {
            streamer.start_recording(
                std::fs::File::create(path).with_context(|| format!("{} cannot be written", path.display()))?,
            )?;
        }
        fly(device, Flight::new(device, streamer, &scene, arguments)?, pilot, arguments)
    })
}

fn load_scene(arguments: &Arguments, has_bc: bool) -> Result<Scene> {
    let mut scene = match &arguments.scene {
        Some(file) => scene::gltf::load(file, if has_bc { Encoding::Bc7 } else { Encoding::Rgba8 }, arguments.camera)
            .with_context(|| file.display().to_string())?,
        None if has_bc => crate::town::load()?,
        None => bail!("the built-in town needs a device with BC formats; give a glTF scene instead"),
    };
    if let Some(number) = arguments.camera {
        let camera = scene.cameras.get(number).copied().flatten();
        scene.path = Path::still(camera.with_context(|| format!("the scene places no usable camera {number}"))?);
    } else if let Some(file) = &arguments.path {
        let read = || path_file::parse(&std::fs::read(file)?, scene.origin);
        scene.path = read().with_context(|| file.display().to_string())?;
    } else if scene.path.keys.is_empty() {
        scene.path = scene::tour::plan(&scene);
    }
    Ok(scene)
}

fn fly(device: &Arc<Device>, mut flight: Flight<'_>, pilot: Option<Pilot<'_>>, arguments: &Arguments) -> Result<()> {
    let scene = flight.stage.scene;
    flight.stage.advance(0.0, Some(0.0))?;
    flight.load(scene.path.camera(0.0))?;

    let (mut history, mut outcome) = (History::default(), Outcome::default());
    let (path, frames) = match pilot {
        Some(pilot) => pilot(device, &mut flight, scene.path.camera(0.0), &mut history)?,
        None => (scene.path.clone(), follow_path(&mut flight, arguments, &mut history)?),
    };
    outcome.frames = frames.into();
    if let Some(file) = &arguments.save_path {
        write_whole(file, path_file::print(&path, scene.origin)?.as_bytes())?;
    }
    let camera = path.camera(1.0);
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
    outcome.sharpness = flight.comparer.take().map(|comparer| comparer.sharpness).unwrap_or_default();
    let scene = arguments.scene.as_ref().map_or("the town".into(), |path| path.display().to_string());
    crate::report::write(&arguments.out, &format!("{scene} on {}", device.name), &flight.streamer, &history, &outcome)?;
    for command in &arguments.exec {
        say!("> {command}\n{}", flight.streamer.console(command).with_context(|| format!("--exec \"{command}\""))?);
    }
    say!("picture: {}", arguments.out.join("frame.png").display());
    crate::report::tell_story(&flight.streamer.stats(), history.quality);
    ensure!(
        outcome.mismatched_mips == 0,
        "{} of {} mips on the GPU differ from their files",
        outcome.mismatched_mips,
        outcome.checked_mips
    );
    Ok(())
}

/// Gives the number of frames.
fn follow_path(flight: &mut Flight<'_>, arguments: &Arguments, history: &mut History) -> Result<u32> {
    let (frames, path) = (arguments.frames.unwrap_or(DEFAULT_FRAMES), &flight.stage.scene.path);
    let head_start = (arguments.seed % 1000) as f32 * 7.3;
    let mut stress = arguments.stress.then_some(Stress::new(arguments.seed, flight.streamer.settings()?));
    let (progress, mut strip) = (Progress::new("flying", frames as usize), Strip::default());
    let (mut cuts, step) = (Cuts::default(), Duration::from_secs_f32(path.seconds()) / frames);
    let ends_a_part = |frame: u32, parts: u32| {
        let part = |frame: u32| u64::from(frame) * u64::from(parts) / u64::from(frames);
        part(frame) > part(frame - 1)
    };
    for frame in 1..=frames {
        let began = Instant::now();
        let along = f64::from(frame) / f64::from(frames);
        flight.time = Duration::from_secs_f64(along * f64::from(path.seconds()));
        stress.iter_mut().try_for_each(|stress| stress.between_frames(&mut flight.streamer, &mut flight.stage))?;
        let place = stress.as_ref().map_or(along as f32, |stress| (along as f32 + stress.shift).fract());
        flight.stage.advance(flight.time.as_secs_f32() + head_start, Some(place))?;
        cuts.announce(flight, step)?;
        let take =
            if arguments.strip.is_some() && ends_a_part(frame, strip::FRAMES) { Take::Kept } else { Take::Moving };
        flight.frame(path.camera(place), take, |streamer| {
            stress.iter_mut().try_for_each(|stress| stress.maybe_reserve(streamer, 90))
        })?;
        history.sample(&flight.streamer, flight.time)?;
        if take == Take::Kept {
            strip.add(&flight.kept_picture()?, &flight.streamer, flight.time.as_secs_f32())?;
        }
        pace::wait_for_disk(&flight.streamer, began, step);
        progress.advance();
    }
    stress.map_or(Ok(()), |stress| stress.end(&flight.streamer, &mut flight.stage))?;
    // The stops come on a second lap, or the moving frames after each would be sharper than a player's.
    let (lap, end) = (flight.time, flight.stage.seconds);
    for frame in (1..=frames).filter(|&frame| arguments.compare && ends_a_part(frame, STOPS)) {
        let along = frame as f32 / frames as f32;
        flight.time = lap + step * frame;
        if frame < frames {
            flight.stage.advance(along * path.seconds() + head_start, Some(along))?;
            flight.settled_picture(path.camera(along))?;
        }
    }
    flight.stage.advance(end, Some(1.0))?;
    arguments.strip.iter().try_for_each(|file| strip.write(file))?;
    Ok(frames)
}
