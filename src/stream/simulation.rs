//! The real scheduler and allocator, in virtual time.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use super::backend::Backend;
use super::mailbox::Mailbox;
use super::simulated::{Hardware, SimulatedBackend};
use super::streamer::{Driver, LONGEST_FRAME};
use super::trace::Record;
use crate::gpu::Queueing;
use crate::{Reservation, Result, Settings, Streamer, View};

/// A [`Streamer`] with no GPU and no threads, whose disk and device are only timings. The same calls give the same
/// results. Use it to test your content against a budget.
///
/// It reads the headers of real files, and takes [`Source::imagined`](crate::Source::imagined) ones. The Vulkan
/// handles in its views are numbers, and not for use.
///
/// ```
/// use mipstream::{Bounds, Hardware, Mip, Settings, Shape, Simulation, Source, Use, View, vk};
///
/// let mut simulation = Simulation::new(Settings::default(), Hardware::default())?;
/// let shape = Shape::new_2d(vk::Format::BC7_SRGB_BLOCK, 2048, 2048);
/// let wall = simulation.world().add_texture(Source::imagined("wall", shape))?;
/// simulation.world().add_use(Use::new(wall, Bounds::around([0.0, 0.0, -9.0], 1.0), 2.0))?;
///
/// let camera = View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080]);
/// simulation.frame(&[camera], std::time::Duration::ZERO)?;
/// simulation.stream_all()?;
/// assert_eq!(simulation.view(wall).map(|view| view.level), Some(Mip(2)));
/// # Ok::<(), mipstream::Error>(())
/// ```
pub struct Simulation {
    streamer: Streamer,
    time: Duration,
    /// Those that a replayed trace still held at its end.
    pub(super) reservations: Vec<Reservation>,
}

impl Simulation {
    /// An empty world on this hardware.
    ///
    /// # Errors
    /// [`Error::Setting`](crate::Error::Setting), or [`Error::InvalidInput`](crate::Error::InvalidInput) for
    /// hardware that would never finish.
    pub fn new(settings: Settings, hardware: Hardware) -> Result<Self> {
        settings.validate()?;
        Self::on(Box::new(SimulatedBackend::new(&settings, hardware, Queueing::Own)?), settings, hardware)
    }

    pub(crate) fn on(backend: Box<dyn Backend>, settings: Settings, hardware: Hardware) -> Result<Self> {
        let driver = Driver::Virtual { frames_in_flight: hardware.frames_in_flight.into() };
        Ok(Self {
            streamer: Streamer::assemble(
                Arc::new(Mailbox::new(settings.limits())),
                backend,
                settings,
                driver,
                Vec::new(),
            )?,
            time: Duration::ZERO,
            reservations: Vec::new(),
        })
    }

    /// Lets `elapsed` pass, in the game and for the hardware, and runs one whole frame.
    ///
    /// # Errors
    /// As for [`Streamer::update`].
    pub fn frame(&mut self, views: &[View], elapsed: Duration) -> Result<()> {
        self.time = self.time.saturating_add(elapsed);
        self.streamer.update(views, self.time)?;
        self.streamer.skip_frame()
    }

    /// Lets the disk and the device work for `duration`, or an hour at most, while the game's clock stands still. What
    /// they finish shows in the next frame.
    ///
    /// A frame of a paused game is this, and then a [`frame`](Self::frame) of no time.
    ///
    /// # Errors
    /// The streamer's own, once it has failed.
    pub fn pass_real_time(&mut self, duration: Duration) -> Result<()> {
        let (shared, duration) = (&self.streamer.world.0, duration.min(LONGEST_FRAME));
        shared.with_engine(|it| it.recording.write(|| Record::RealTime(duration)))?;
        shared.run_for(duration)
    }

    /// The game's clock: the sum of the frames' durations.
    pub fn time(&self) -> Duration {
        self.time
    }
}

impl Deref for Simulation {
    type Target = Streamer;

    fn deref(&self) -> &Streamer {
        &self.streamer
    }
}

impl DerefMut for Simulation {
    fn deref_mut(&mut self) -> &mut Streamer {
        &mut self.streamer
    }
}
