//! `--window`: walk through the scene, switch views and change the budget.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use glam::{Quat, Vec2, Vec3};
use mipstream::{Bytes, DebugView};
use winit::keyboard::{KeyCode as Key, NamedKey};

use super::Arguments;
use super::desktop::{Desktop, Input};
use super::flight::{Flight, Take};
use super::overlay::{self, Paint, Patch};
use super::screen::Screen;
use crate::report::{History, MAP_KINDS, map_column};
use crate::scene::{Camera, Path};
use crate::vulkan::Device;

const HELP: &str = "WASD QE move, drag or arrows look, 0-5 views, -/+ budget, Esc quits";
const VIEW_KEYS: [Key; 6] = [Key::Digit0, Key::Digit1, Key::Digit2, Key::Digit3, Key::Digit4, Key::Digit5];
const POOL_MAP_HEIGHT: u32 = 10;
const SECONDS_BETWEEN_KEYS: f32 = 0.1;

/// Runs until the window is closed, and gives the path that was walked and the number of frames shown.
pub fn run(
    desktop: &mut Desktop,
    device: &Arc<Device>,
    flight: &mut Flight<'_>,
    mut camera: Camera,
    arguments: &Arguments,
    history: &mut History,
) -> Result<(Path, u32)> {
    let mut screen = Screen::new(device)?;
    desktop.window.set_visible(true);
    let (started, mut frames) = (Instant::now(), 0);
    let mut path = Path::default();
    path.cut_to(camera);
    while arguments.frames != Some(frames) {
        let (window_size, input) = (desktop.poll()?, &desktop.input);
        obey_keys(input, flight)?;
        if input.is_closed || input.pressed.iter().any(|key| key.logical_key == NamedKey::Escape) {
            break;
        }
        let before = std::mem::replace(&mut flight.time, started.elapsed());
        let step = (flight.time - before).as_secs_f32().min(0.25);
        steer(input, &mut camera, step, flight.stage.scene.scale);
        let since_key = flight.time.as_secs_f32() - path.seconds();
        if since_key >= SECONDS_BETWEEN_KEYS {
            path.move_to(camera, since_key);
        }
        flight.stage.advance(flight.time.as_secs_f32(), None)?;

        let Some(image) = window_size.map_or(Ok(None), |size| screen.swapchain.acquire(size))? else {
            flight.skip_frame(camera)?;
            continue;
        };
        flight.resize(image.size)?;
        let overlay = annotations(image.size, flight)?;
        flight.frame_with_last_pass(
            camera,
            Take::Moving,
            |_| Ok(()),
            // SAFETY: the flight has waited for the slot, and has drawn the picture at the image's size.
            |slot, picture| unsafe { screen.record(slot, &image, picture, &overlay) }.map(|()| Some(image.sync)),
        )?;
        desktop.window.pre_present_notify();
        // SAFETY: that frame has been submitted.
        unsafe { screen.swapchain.present(image) }?;
        history.sample(&flight.streamer, flight.time)?;
        frames += 1;
    }
    drop(screen);
    desktop.window.set_visible(false);
    path.move_to(camera, (flight.time.as_secs_f32() - path.seconds()).max(0.0));
    Ok((path, frames))
}

fn steer(input: &Input, camera: &mut Camera, step: f32, speed: f32) {
    let axis = |less, more| f32::from(input.held.contains(&more)) - f32::from(input.held.contains(&less));
    let arrows = Vec2::new(axis(Key::ArrowLeft, Key::ArrowRight), axis(Key::ArrowUp, Key::ArrowDown));
    let turn = input.drag * 0.004 + arrows * step * 1.5;
    let right = camera.forward.cross(Vec3::Y).normalize_or(Vec3::X);
    let pitch = camera.forward.y.clamp(-1.0, 1.0).asin();
    let tilt = (pitch - turn.y).clamp(-1.5, 1.5) - pitch;
    camera.forward = (Quat::from_rotation_y(-turn.x) * Quat::from_axis_angle(right, tilt) * camera.forward).normalize();
    camera.up = Vec3::Y;
    let direction = camera.forward * axis(Key::KeyS, Key::KeyW)
        + right * axis(Key::KeyA, Key::KeyD)
        + Vec3::Y * axis(Key::KeyQ, Key::KeyE);
    camera.position += direction * step * speed * if input.held.contains(&Key::ShiftLeft) { 4.0 } else { 1.0 };
}

/// Views go by a key's place, and the budget by its sign, which layouts move about.
fn obey_keys(input: &Input, flight: &mut Flight<'_>) -> Result<()> {
    for key in &input.pressed {
        if let Some(number) = VIEW_KEYS.iter().position(|&known| key.physical_key == known) {
            flight.debug_view = number.checked_sub(1).map(|index| DebugView::ALL[index]);
        } else if let Some(sign @ ("-" | "_" | "+" | "=")) = key.logical_key.to_text() {
            let mut settings = flight.streamer.settings()?;
            let (budget, step) = (settings.budget.unwrap_or(settings.pool_size), Bytes(settings.pool_size.0 / 10));
            let is_less = matches!(sign, "-" | "_");
            settings.budget =
                Some(if is_less { budget.saturating_sub(step) } else { budget + step }.min(settings.pool_size));
            flight.streamer.set_settings(settings)?;
        }
    }
    Ok(())
}

fn annotations(size: [u32; 2], flight: &Flight<'_>) -> Result<Vec<Patch>> {
    let (stats, settings) = (flight.streamer.stats(), flight.streamer.settings()?);
    let lines = [
        format!(
            "pool {} of {}, budget {}",
            stats.pool_used_bytes,
            stats.pool_bytes,
            settings.budget.unwrap_or(settings.pool_size)
        ),
        format!("required {}, wanted {}, cached {}", stats.required_bytes, stats.wanted_bytes, stats.cached_bytes),
        format!("{} visible mips missing, {} read", stats.missing_visible_mips, stats.read_bytes),
        HELP.into(),
    ];
    let mut patches = overlay::panel(size, false, &lines.map(|line| (None, line)));
    patches.extend(flight.debug_view.into_iter().flat_map(|view| overlay::legend(size, view)));
    let top = size[1].saturating_sub(POOL_MAP_HEIGHT);
    patches.extend((0..).zip(map_column(&flight.streamer.pool_map()?, size[0] as usize)).map(|(x, kind)| Patch {
        at: [x, top],
        size: [1, POOL_MAP_HEIGHT],
        paint: Paint::Colour(MAP_KINDS[usize::from(kind)].0),
    }));
    Ok(patches)
}
