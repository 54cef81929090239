//! Streams into the texture views of wgpu 31, on its Vulkan back end, with no `unsafe` on your side.
//!
#![doc = include_str!("../../docs/wgpu.md")]

mod device;
mod formats;
mod host;

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use host::WgpuHost;
pub use wgpu;
use wgpu::Features;

use crate::{
    Choice, Event, GameFrame, LoadReport, Mip, PoolRange, Result, Settings, Shape, Stats, TextureId, TextureReport,
    View, World,
};

/// The features that let textures stay in their files' formats. Ask for those that the adapter has.
pub const TEXTURE_FEATURES: Features = Features::TEXTURE_COMPRESSION_BC
    .union(Features::TEXTURE_COMPRESSION_ETC2)
    .union(Features::TEXTURE_COMPRESSION_ASTC)
    .union(Features::TEXTURE_COMPRESSION_ASTC_HDR)
    .union(Features::TEXTURE_FORMAT_16BIT_NORM)
    .union(Features::TEXTURE_COMPONENT_SWIZZLE);

/// A texture's resident mips, ready to bind.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextureView {
    /// The view, over all resident mips and layers, with the file's swizzle. Its only usage is `TEXTURE_BINDING`.
    pub view: wgpu::TextureView,
    /// The view's dimension. A 1D texture is one row of a 2D one.
    pub dimension: wgpu::TextureViewDimension,
    /// The texture's level that is the view's level 0.
    pub level: Mip,
    /// The whole texture, in its format on the device.
    pub shape: Shape,
    /// What the texture was [added with](World::add_texture_with_value), or 0.
    pub user_value: u64,
}

/// A [`crate::Streamer`] on a wgpu device: one that it has opened, or yours.
///
/// Each frame, call [`update`](Self::update), and make new bind groups for the [`changed_views`](Self::changed_views).
/// An old view stays valid, and keeps its part of the pool, for as long as you or wgpu have it.
///
/// # Errors
/// After a lost or destroyed device, or a worker's panic, `update` and `stream_all` give that error.
pub struct Streamer {
    views: BTreeMap<TextureId, TextureView>,
    inner: crate::Streamer,
    /// It keeps the device alive, so it is dropped last.
    host: Arc<WgpuHost>,
}

impl Streamer {
    /// Opens a device as [`wgpu::Adapter::request_device`] does, with a queue for copies if there is one, and starts
    /// streaming on it.
    ///
    /// # Errors
    /// [`Error::Unsupported`](crate::Error::Unsupported) unless the adapter is on Vulkan 1.2 and has what `descriptor`
    /// requires. Otherwise as for [`crate::Streamer::new`].
    pub fn new(adapter: &wgpu::Adapter, descriptor: &wgpu::DeviceDescriptor<'_>, settings: Settings) -> Result<Self> {
        Self::lending(device::open(adapter, descriptor, settings)?)
    }

    /// Starts streaming on a device that you have opened from `adapter`.
    ///
    /// wgpu gives such a device one queue, and no way to import host memory. So copies share the queue with your frames,
    /// and bytes pass through one more buffer on their way from the disk.
    ///
    /// # Errors
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if the three do not belong together. Otherwise as for
    /// [`new`](Self::new).
    pub fn on_device(
        adapter: &wgpu::Adapter,
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        settings: Settings,
    ) -> Result<Self> {
        Self::lending(device::join(adapter, (device.clone(), queue.clone()), None, settings)?)
    }

    fn lending((inner, host): (crate::Streamer, Arc<WgpuHost>)) -> Result<Self> {
        let mut streamer = Self { views: BTreeMap::new(), inner, host };
        streamer.inner.lend_images()?;
        Ok(streamer)
    }

    /// The device. Clones of it may outlive the streamer.
    pub fn device(&self) -> &wgpu::Device {
        &self.host.device
    }

    /// Its queue, which any thread may use at any time.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.host.queue
    }

    /// The textures and their uses.
    pub fn world(&self) -> &World {
        self.inner.world()
    }

    /// Begins a frame, and takes the new views. It never waits for the disk, the device or a worker. When there are
    /// copies to make it submits to the queue, so wgpu may run your callbacks in it.
    ///
    /// `time` is the game's clock, from any origin.
    ///
    /// # Errors
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) for a view that is not finite or has no field of view.
    pub fn update(&mut self, views: &[View], time: Duration) -> Result<()> {
        self.host.check()?;
        self.inner.update(views, time)?;
        self.take_views()
    }

    /// As [`crate::Streamer::update_for`].
    pub fn update_for(&mut self, frame: GameFrame, views: &[View], time: Duration) -> Result<()> {
        self.host.check()?;
        self.inner.update_for(frame, views, time)?;
        self.take_views()
    }

    fn take_views(&mut self) -> Result<()> {
        // The loans tell when the device has finished with an image, so frames need not.
        self.inner.skip_frame()?;
        adopt_loans(&mut self.inner, &self.host, &mut self.views)
    }

    /// As [`crate::Streamer::stream_all`]. It waits for the work that has been submitted. Views that you still have
    /// keep their memory throughout, so drop the bind groups that you can first.
    pub fn stream_all(&mut self) -> Result<LoadReport> {
        self.host.wait();
        self.host.check()?;
        self.inner.stream_all_with(|inner| adopt_loans(inner, &self.host, &mut self.views))
    }

    /// The textures whose view has changed since the frame before, each once, with `None` for one that was removed.
    /// What [`stream_all`](Self::stream_all) changes is still listed after the next `update`.
    pub fn changed_views(&self) -> impl Iterator<Item = (TextureId, Option<&TextureView>)> {
        self.inner.changed_views().iter().map(|change| (change.texture, self.view(change.texture)))
    }

    /// A texture's current view. `None` until its tail is in, and after it is removed.
    pub fn view(&self, texture: TextureId) -> Option<&TextureView> {
        self.views.get(&texture)
    }

    /// Every current view.
    pub fn views(&self) -> impl Iterator<Item = (TextureId, &TextureView)> {
        self.views.iter().map(|(texture, view)| (*texture, view))
    }

    /// As [`crate::Streamer::take_events`].
    pub fn take_events(&self) -> Vec<Event> {
        self.inner.take_events()
    }

    /// As [`crate::Streamer::stats`].
    pub fn stats(&self) -> Stats {
        self.inner.stats()
    }

    /// As [`crate::Streamer::choices`].
    pub fn choices(&self) -> Vec<Choice> {
        self.inner.choices()
    }

    /// As [`crate::Streamer::texture_report`].
    pub fn texture_report(&self, texture: TextureId) -> Result<TextureReport> {
        self.inner.texture_report(texture)
    }

    /// As [`crate::Streamer::texture_reports`].
    pub fn texture_reports(&self) -> Result<Vec<TextureReport>> {
        self.inner.texture_reports()
    }

    /// As [`crate::Streamer::pool_map`]. Old views that you have kept show as reserved ranges.
    pub fn pool_map(&self) -> Result<Vec<PoolRange>> {
        self.inner.pool_map()
    }

    /// As [`crate::Streamer::settings`].
    pub fn settings(&self) -> Result<Settings> {
        self.inner.settings()
    }

    /// As [`crate::Streamer::set_settings`].
    pub fn set_settings(&self, settings: Settings) -> Result<()> {
        self.inner.set_settings(settings)
    }

    /// As [`crate::Streamer::console`].
    pub fn console(&self, command: &str) -> Result<String> {
        self.inner.console(command)
    }

    /// As [`crate::Streamer::start_recording`].
    pub fn start_recording(&self, output: impl Write + Send + 'static) -> Result<()> {
        self.inner.start_recording(output)
    }

    /// As [`crate::Streamer::stop_recording`].
    pub fn stop_recording(&self) -> Result<()> {
        self.inner.stop_recording()
    }
}

fn adopt_loans(
    inner: &mut crate::Streamer,
    host: &WgpuHost,
    views: &mut BTreeMap<TextureId, TextureView>,
) -> Result<()> {
    for (texture, loan) in inner.take_loans() {
        match loan {
            Some(loan) => views.insert(texture, host.wrap(loan)?),
            None => views.remove(&texture),
        };
    }
    Ok(())
}

impl Drop for Streamer {
    /// Waits for the work that has been submitted. The pool is freed when the last view has gone.
    fn drop(&mut self) {
        self.host.wait();
    }
}
