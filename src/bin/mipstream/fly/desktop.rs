//! The system's window, and what the user does to it.

use std::collections::HashSet;
use std::ffi::c_char;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use glam::Vec2;
use mipstream::vk;
use winit::application::ApplicationHandler;
use winit::dpi::PhysicalSize;
use winit::error::OsError;
use winit::event::{KeyEvent, MouseButton, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::keyboard::{KeyCode, PhysicalKey};
use winit::platform::pump_events::{EventLoopExtPumpEvents, PumpStatus};
use winit::raw_window_handle::{HasDisplayHandle, HasWindowHandle};
use winit::window::{Window, WindowId};

use crate::vulkan::Presentable;

/// How long a hidden window waits for events before the streamer gets its next update.
const IDLE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Input {
    pub held: HashSet<KeyCode>,
    /// The keys that went down since the last poll.
    pub pressed: Vec<KeyEvent>,
    /// How far the mouse was dragged since the last poll, in pixels.
    pub drag: Vec2,
    pub is_closed: bool,
    cursor: Option<Vec2>,
    is_dragging: bool,
    wants_picture: bool,
}

impl ApplicationHandler for Input {
    fn resumed(&mut self, _: &ActiveEventLoop) {}

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        match event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => self.is_closed = true,
            WindowEvent::RedrawRequested => self.wants_picture = true,
            WindowEvent::Focused(false) => {
                self.held.clear();
                self.is_dragging = false;
            }
            WindowEvent::MouseInput { button: MouseButton::Left, state, .. } => self.is_dragging = state.is_pressed(),
            WindowEvent::CursorMoved { position, .. } => {
                let now = Vec2::new(position.x as f32, position.y as f32);
                if let Some(before) = self.cursor.replace(now).filter(|_| self.is_dragging) {
                    self.drag += now - before;
                }
            }
            WindowEvent::KeyboardInput { event, is_synthetic, .. } => {
                let PhysicalKey::Code(code) = event.physical_key else { return };
                if !event.state.is_pressed() {
                    self.held.remove(&code);
                } else if self.held.insert(code) && !is_synthetic {
                    self.pressed.push(event);
                }
            }
            _ => {}
        }
    }
}

/// winit makes windows only from within its loop.
struct Opener {
    size: PhysicalSize<u32>,
    window: Option<Result<Window, OsError>>,
}

impl ApplicationHandler for Opener {
    fn resumed(&mut self, events: &ActiveEventLoop) {
        let attributes = Window::default_attributes().with_title("mipstream").with_inner_size(self.size);
        self.window = Some(events.create_window(attributes.with_visible(false)));
    }

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, _: WindowEvent) {}
}

pub struct Desktop {
    pub window: Arc<Window>,
    pub input: Input,
    events: EventLoop<()>,
}

impl Desktop {
    /// The window starts hidden, since nothing answers its events while the scene loads.
    pub fn open(size: [u32; 2]) -> Result<Self> {
        #[cfg(target_os = "linux")]
        check_x11_keyboard()?;
        let mut events = EventLoop::new().map_err(no_window)?;
        let mut opener = Opener { size: size.into(), window: None };
        loop {
            if let PumpStatus::Exit(_) = events.pump_app_events(Some(Duration::ZERO), &mut opener) {
                return Err(no_window("the display has gone"));
            }
            if let Some(window) = opener.window.take() {
                return Ok(Self { window: Arc::new(window.map_err(no_window)?), input: Input::default(), events });
            }
        }
    }

    /// Gathers input until the window can take a picture, and gives its size. It gives none while the window is hidden.
    pub fn poll(&mut self) -> Result<Option<[u32; 2]>> {
        self.input.pressed.clear();
        self.input.drag = Vec2::ZERO;
        self.input.wants_picture = false;
        // Wayland does not say that a window is minimized. It holds the redraw back.
        if self.size().is_some() {
            self.window.request_redraw();
        }
        let deadline = Instant::now() + IDLE;
        while !self.input.wants_picture && !self.input.is_closed {
            let Some(left) = deadline.checked_duration_since(Instant::now()) else { break };
            if let PumpStatus::Exit(_) = self.events.pump_app_events(Some(left), &mut self.input) {
                bail!("the display has gone");
            }
        }
        Ok((self.input.wants_picture && !self.input.is_closed).then(|| self.size()).flatten())
    }

    fn size(&self) -> Option<[u32; 2]> {
        let size: [u32; 2] = self.window.inner_size().into();
        (!size.contains(&0) && self.window.is_minimized() != Some(true)).then_some(size)
    }
}

fn no_window(error: impl Display) -> anyhow::Error {
    let text = error.to_string();
    // winit starts with a place in its own source.
    let reason =
        text.strip_prefix("os error at ").and_then(|rest| rest.split_once(": ")).map_or(&*text, |parts| parts.1);
    anyhow!("no window can be opened: {reason}")
}

/// winit panics if it picks X11 and this library is missing.
#[cfg(target_os = "linux")]
fn check_x11_keyboard() -> Result<()> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let picks_x11 = is_set("DISPLAY") && !is_set("WAYLAND_DISPLAY") && !is_set("WAYLAND_SOCKET");
    if picks_x11 && xkbcommon_dl::x11::xkbcommon_x11_option().is_none() {
        return Err(no_window("install libxkbcommon-x11"));
    }
    Ok(())
}

impl Presentable for Window {
    fn instance_extensions(&self) -> Result<&[*const c_char]> {
        Ok(ash_window::enumerate_required_extensions(self.display_handle()?.as_raw())?)
    }

    unsafe fn create_surface(&self, entry: &ash::Entry, instance: &ash::Instance) -> Result<vk::SurfaceKHR> {
        let (display, window) = (self.display_handle()?.as_raw(), self.window_handle()?.as_raw());
        // SAFETY: the caller's obligation.
        Ok(unsafe { ash_window::create_surface(entry, instance, display, window, None) }?)
    }
}
