//! `--window`: walk through the scene, switch views and change the budget.
//!
//! Each picture is read back and shown by the CPU, so the window needs no swapchain.

use std::time::Instant;

use anyhow::{Context, Result};
use glam::{Quat, Vec2, Vec3};
use image::RgbaImage;
use minifb::{Key, KeyRepeat, MouseButton, MouseMode, Window, WindowOptions};
use mipstream::{Bytes, DebugView};

use super::flight::{Flight, Take};
use super::{Arguments, overlay};
use crate::report::{History, MAP_KINDS, map_column};
use crate::scene::Camera;

const HELP: &str = "WASD QE move, drag or arrows look, 0-5 views, -/+ budget, Esc quits";
const VIEW_KEYS: [Key; 6] = [Key::Key0, Key::Key1, Key::Key2, Key::Key3, Key::Key4, Key::Key5];

/// Runs until the window is closed, and gives the last camera and the number of frames.
pub fn run(
    flight: &mut Flight<'_>,
    mut camera: Camera,
    arguments: &Arguments,
    history: &mut History,
) -> Result<(Camera, u32)> {
    let options = WindowOptions { resize: true, ..WindowOptions::default() };
    let mut window = Window::new("mipstream", arguments.size[0] as usize, arguments.size[1] as usize, options)
        .context("no window can be opened")?;
    window.set_target_fps(60);
    let (started, mut mouse, mut frames) = (Instant::now(), None, 0);
    while window.is_open() && !window.is_key_pressed(Key::Escape, KeyRepeat::No) && arguments.frames != Some(frames) {
        let before = std::mem::replace(&mut flight.time, started.elapsed());
        let step = (flight.time - before).as_secs_f32().min(0.25);
        steer(&window, &mut camera, &mut mouse, step, flight.stage.scene.scale);
        obey_keys(&window, flight)?;
        let (width, height) = window.get_size();
        flight.resize([width, height].map(|side| side.max(1) as u32))?;
        flight.stage.advance(flight.time.as_secs_f32(), None)?;

        let mut picture = flight.picture(camera, Take::Shown)?;
        history.sample(&flight.streamer, flight.time)?;
        annotate(&mut picture, flight)?;
        let pixels: Vec<_> =
            picture.pixels().map(|pixel| u32::from_be_bytes([0, pixel[0], pixel[1], pixel[2]])).collect();
        window.update_with_buffer(&pixels, picture.width() as usize, picture.height() as usize)?;
        frames += 1;
    }
    Ok((camera, frames))
}

fn steer(window: &Window, camera: &mut Camera, last_mouse: &mut Option<Vec2>, step: f32, speed: f32) {
    let axis = |less, more| f32::from(window.is_key_down(more)) - f32::from(window.is_key_down(less));
    let mouse =
        window.get_mouse_pos(MouseMode::Pass).map(Vec2::from).filter(|_| window.get_mouse_down(MouseButton::Left));
    let drag = mouse.zip(std::mem::replace(last_mouse, mouse)).map_or(Vec2::ZERO, |(now, before)| now - before);
    let turn = drag * 0.004 + Vec2::new(axis(Key::Left, Key::Right), axis(Key::Up, Key::Down)) * step * 1.5;
    let right = camera.forward.cross(Vec3::Y).normalize_or(Vec3::X);
    let pitch = camera.forward.y.clamp(-1.0, 1.0).asin();
    let tilt = (pitch - turn.y).clamp(-1.5, 1.5) - pitch;
    (camera.forward, camera.up) =
        ((Quat::from_rotation_y(-turn.x) * Quat::from_axis_angle(right, tilt) * camera.forward).normalize(), Vec3::Y);
    let direction =
        camera.forward * axis(Key::S, Key::W) + right * axis(Key::A, Key::D) + Vec3::Y * axis(Key::Q, Key::E);
    camera.position += direction * step * speed * if window.is_key_down(Key::LeftShift) { 4.0 } else { 1.0 };
}

fn obey_keys(window: &Window, flight: &mut Flight<'_>) -> Result<()> {
    for key in window.get_keys_pressed(KeyRepeat::No) {
        if let Some(number) = VIEW_KEYS.iter().position(|&known| known == key) {
            flight.debug_view = number.checked_sub(1).map(|index| DebugView::ALL[index]);
        } else if matches!(key, Key::Minus | Key::Equal | Key::NumPadMinus | Key::NumPadPlus) {
            let mut settings = flight.streamer.settings()?;
            let (budget, step) = (settings.budget.unwrap_or(settings.pool_size), Bytes(settings.pool_size.0 / 10));
            let is_less = matches!(key, Key::Minus | Key::NumPadMinus);
            settings.budget =
                Some(if is_less { budget.saturating_sub(step) } else { budget + step }.min(settings.pool_size));
            flight.streamer.set_settings(settings)?;
        }
    }
    Ok(())
}

fn annotate(picture: &mut RgbaImage, flight: &Flight<'_>) -> Result<()> {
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
    overlay::panel(picture, false, &lines.map(|line| (None, line)));
    flight.debug_view.into_iter().for_each(|view| overlay::legend(picture, view));
    let top = picture.height().saturating_sub(10);
    for (x, kind) in (0..).zip(map_column(&flight.streamer.pool_map()?, picture.width() as usize)) {
        overlay::fill(picture, [x, top], [1, 10], |_| MAP_KINDS[usize::from(kind)].0);
    }
    Ok(())
}
