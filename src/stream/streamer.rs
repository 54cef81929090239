//! The streamer's public face: the render thread's side of every frame.

use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use super::backend::Backend;
use super::choices::Choices;
use super::dispatcher::Dispatcher;
use super::loans::Lender;
use super::mailbox::{Command, Edit, Mailbox, Pacing, Swap, WARM_COMMANDS};
use super::real::RealBackend;
use super::shared::{Shared, Stepper};
use super::views::ViewTable;
use super::world::World;
use crate::gpu::{Batch, Context, Frames, Submitter};
use crate::report::console::{self, Subject};
use crate::settings::fixed;
use crate::workers::{Queue, SLOW_AFTER, Thread};
use crate::{
    Choice, Error, Event, FrameSync, GameFrame, Gpu, JobKind, PoolRange, Result, Settings, Stats, TextureId,
    TextureReport, TextureView, View, ViewChange, Workers,
};

/// A longer step of the clock counts as this long. Every timer but a caller's own has run out by then.
pub(super) const LONGEST_FRAME: Duration = Duration::from_secs(3600);

/// What [`Streamer::update`] gives for the frame that it opens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// Frames are counted from 1.
    pub number: u64,
    /// A timeline semaphore for the frame's submit to wait on, at the stages that sample or copy. The value is
    /// already reached, so the wait costs nothing, and it is what makes new texels visible.
    pub wait_semaphore: vk::Semaphore,
    /// The value to wait for.
    pub wait_value: u64,
}

pub(super) enum Driver {
    Device {
        context: Arc<Context>,
        frames: Frames,
        uploads: Arc<Submitter>,
        /// Of the batches that this thread submits.
        on_graphics_queue: Option<Arc<Submitter>>,
        worker: Option<Thread>,
        choices: Choices,
    },
    /// The engine runs on the caller's thread, in virtual time.
    Virtual { frames_in_flight: u64 },
}

/// Keeps the right mips of a [`World`]'s textures in one pool of device memory.
///
/// Each frame, call [`update`](Self::update), rewrite the descriptors of the [`changed_views`](Self::changed_views),
/// submit, and call [`submitted`](Self::submitted). The frame is *open* in between. Calls that block belong between
/// frames.
///
/// # Errors
/// After a lost device or a worker's panic, every call gives that error, and all that is left to do is to drop it.
pub struct Streamer {
    pub(super) world: World,
    pub(super) driver: Driver,
    views: ViewTable,
    pub(super) lender: Option<Lender>,
    batch: Batch,
    /// The next swap, if it came before the batch that it needs was submitted.
    early_swap: Option<Swap>,
    pub(super) pacing: Pacing,
    pub(super) frame: u64,
    pub(super) is_open: bool,
    /// A frame has had the list of changed views.
    changes_are_delivered: bool,
    last_time: Option<Duration>,
    game_time: Duration,
    unsent_time: Duration,
}

impl Streamer {
    /// Allocates the pool, unless it is elastic, and the staging buffer, and starts the worker.
    ///
    /// # Errors
    /// [`Error::Setting`] for settings that are impossible on this device, [`Error::Vulkan`] if the memory is not to
    /// be had, and [`Error::System`] if a thread, or the reader that is asked for, is refused.
    ///
    /// # Safety
    /// - The instance was created for Vulkan 1.2 or later, and the device with `timelineSemaphore` and all that
    ///   [`Gpu::enabled`], [`Gpu::portability`], [`Gpu::host_image_copy`] and [`Gpu::buffer_device_address`] state.
    ///   The queues are the device's, in the families given.
    /// - They stay valid until the streamer and its [`ShaderTable`](crate::ShaderTable)s are dropped.
    /// - Nothing else uses the transfer queue, unless it holds the [`Gpu::queue_lock`]. `vkDeviceWaitIdle` uses every
    ///   queue.
    /// - No other thread uses the graphics queue during [`update`](Self::update), [`stream_all`](Self::stream_all),
    ///   [`reserve`](Self::reserve) or the drop, unless it holds that lock. No other call touches it.
    /// - [`Gpu::allocation_callbacks`] are valid, can be called on any thread, and last as long as the device must.
    /// - A range from [`Gpu::memory`] lies in an allocation of this device, which has the type that it states and is not
    ///   dedicated to a resource. Nothing else uses the range until the drop.
    /// - Work that uses a view or a [`Reservation`](crate::Reservation) belongs to a frame that is reported with
    ///   [`submitted`](Self::submitted), and uses only the views that were current while that frame was open.
    /// - Such work comes after a wait on the [`Frame`]'s semaphore, at every stage that touches a view. Its queue is in
    ///   the graphics family, or in one that [`Gpu::also_sampled_by`] lists.
    /// - With [`Gpu::read_only_layout`], such work on any queue but the graphics queue itself lies between two of the
    ///   frame's submits to that queue, by semaphores. Work that changes an image's layout changes it back.
    /// - With [`Gpu::host_image_copy`], the last write to a `Reservation` is followed by a memory barrier to the `HOST`
    ///   stage, since the host may write an image there next.
    /// - If the streamer is dropped while a frame is open, that frame's work on other queues has finished.
    pub unsafe fn new(gpu: Gpu<'_>, settings: Settings) -> Result<Self> {
        // SAFETY: the caller's obligation.
        unsafe { Self::with_workers(gpu, settings, Workers::default()) }
    }

    /// As [`new`](Self::new), on threads that you create, on your job system, or with no threads at all.
    ///
    /// # Errors
    /// As for `new`.
    ///
    /// # Safety
    /// As for `new`.
    pub unsafe fn with_workers(mut gpu: Gpu<'_>, settings: Settings, workers: Workers) -> Result<Self> {
        settings.validate()?;
        // SAFETY: the caller's obligation.
        let context = Arc::new(unsafe { Context::new(&gpu, settings.staging) }?);
        let mailbox = Arc::new(Mailbox::new(settings.limits()));
        let (backend, choices) =
            RealBackend::new(&context, &settings, gpu.memory.take(), &workers, mailbox.signal.clone())?;
        // A source of the caller's may hang, so a blocking call takes it only from a job system that does not move.
        let patience = [Duration::ZERO, Duration::ZERO, if workers.is_manual() { Duration::ZERO } else { SLOW_AFTER }];
        let queues = backend.queues().into_iter().zip(patience).filter(|_| !workers.has_threads()).collect();
        let (uploads, on_graphics_queue) = backend.submitters();
        let driver = Driver::Device {
            frames: Frames::new(&context),
            context,
            uploads,
            on_graphics_queue,
            worker: None,
            choices,
        };
        let mut streamer = Self::assemble(mailbox, Box::new(backend), settings, driver, queues)?;
        let (shared, is_ours) = (streamer.world.0.clone(), workers.owns_threads());
        match &mut streamer.driver {
            Driver::Device { worker, .. } if workers.has_threads() => {
                let thread = workers.spawn(JobKind::Scheduling, "mipstream", move || {
                    is_ours.then(crate::io::never_preempt);
                    shared.run_worker();
                });
                *worker = Some(thread.map_err(Error::system("cannot start a thread"))?);
            }
            _ if workers.is_manual() => {}
            _ => Stepper::attach(&shared, workers),
        }
        Ok(streamer)
    }

    pub(super) fn assemble(
        mailbox: Arc<Mailbox>,
        backend: Box<dyn Backend>,
        settings: Settings,
        driver: Driver,
        queues: Vec<(Arc<Queue>, Duration)>,
    ) -> Result<Self> {
        let dispatcher = Dispatcher::new(backend, settings, mailbox.clone())?;
        Ok(Self {
            world: World(Arc::new(Shared {
                mailbox,
                residency: dispatcher.engine.store.changes.residency.clone(),
                dispatcher: Mutex::new(Some(dispatcher)),
                queues,
            })),
            driver,
            views: ViewTable::default(),
            lender: None,
            batch: Batch(0),
            early_swap: None,
            pacing: Pacing::default(),
            frame: 0,
            is_open: false,
            changes_are_delivered: false,
            last_time: None,
            game_time: Duration::ZERO,
            unsent_time: Duration::ZERO,
        })
    }

    /// The textures and their uses.
    pub fn world(&self) -> &World {
        &self.world
    }

    /// Opens a frame. It never waits for the disk, the device or a worker.
    ///
    /// `time` is the game's clock, from any origin. If it runs backwards, no time passes.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] for a view that is not finite or has no field of view, [`Error::FrameOpen`] if the last
    /// frame was not closed, and [`Error::LimitReached`] for over 32 views in the fixed mode. No frame is opened then.
    pub fn update(&mut self, views: &[View], time: Duration) -> Result<Frame> {
        self.open(None, views, time)
    }

    /// As [`update`](Self::update), for a render thread that runs behind the game. The edits of `frame`, and of those
    /// before it, take effect with these views. Those of later frames go on waiting.
    ///
    /// # Errors
    /// As for `update`.
    pub fn update_for(&mut self, frame: GameFrame, views: &[View], time: Duration) -> Result<Frame> {
        self.open(Some(frame), views, time)
    }

    fn open(&mut self, drawn: Option<GameFrame>, views: &[View], time: Duration) -> Result<Frame> {
        let started = Instant::now();
        let _span = tracing::trace_span!("mipstream::update").entered();
        self.require_closed()?;
        views.iter().try_for_each(View::validate)?;
        if views.len() > fixed::VIEWS && self.world.0.mailbox.allowance.limits.is_some() {
            return Err(Error::LimitReached(format!("a frame has at most {} views", fixed::VIEWS)));
        }
        let elapsed =
            self.last_time.replace(time).map_or(Duration::ZERO, |last| time.saturating_sub(last).min(LONGEST_FRAME));
        self.game_time += elapsed;
        if let Driver::Virtual { frames_in_flight } = self.driver {
            self.world.0.run_for(elapsed)?;
            self.pacing.finished_frame = self.pacing.finished_frame.max(self.frame.saturating_sub(frames_in_flight));
        }
        // An engine that is this far behind hears of these frames as one.
        self.unsent_time = (self.unsent_time + elapsed).min(LONGEST_FRAME);
        let frame = (!self.world.0.mailbox.inbox.is_full()).then(|| Edit::Frame(std::mem::take(&mut self.unsent_time)));
        let sent_views = if frame.is_some() { views } else { &[] };
        let edits = sent_views.iter().flat_map(Edit::of_view).chain(frame.clone()).map(Command::Edit);
        self.exchange(frame.and(drawn).map(Command::DrawFrame).into_iter().chain(edits))?;
        self.frame += 1;
        self.is_open = true;
        self.changes_are_delivered = true;
        let (wait_semaphore, reached) = match &self.driver {
            Driver::Device { uploads, .. } => {
                self.world.0.mailbox.signal.raise();
                self.pacing.update_time = started.elapsed();
                // Batches that run in order are followed by a barrier, and may not have run yet.
                (uploads.timeline, self.batch.min(uploads.finished()))
            }
            Driver::Virtual { .. } => {
                self.world.0.drive(Dispatcher::step).map(|()| (vk::Semaphore::null(), self.batch))?
            }
        };
        Ok(Frame { number: self.frame, wait_semaphore, wait_value: reached.0 })
    }

    /// Closes the open frame. What it used is reused only when `sync` says that it has finished.
    ///
    /// # Errors
    /// [`Error::NoFrameOpen`].
    ///
    /// # Safety
    /// - All of the frame's work has been submitted. `sync` is signalled when it, and every earlier frame, has finished.
    /// - A fence was submitted to the graphics queue.
    /// - The semaphore or fence stays valid until the streamer is dropped, or until an [`update`](Self::update) has
    ///   succeeded while it, or that of a later frame, was signalled.
    /// - No other thread resets or submits the fence during a call into the streamer.
    pub unsafe fn submitted(&mut self, sync: FrameSync) -> Result<()> {
        // SAFETY: the caller's obligation.
        unsafe { self.close_frame(Some(sync)) }
    }

    /// Closes the open frame when nothing was submitted for it, as when the swapchain is out of date.
    ///
    /// # Errors
    /// [`Error::NoFrameOpen`].
    pub fn skip_frame(&mut self) -> Result<()> {
        // SAFETY: there is no handle to keep valid.
        unsafe { self.close_frame(None) }
    }

    /// # Safety
    /// As for [`Self::submitted`].
    unsafe fn close_frame(&mut self, sync: Option<FrameSync>) -> Result<()> {
        if !std::mem::take(&mut self.is_open) {
            return Err(Error::NoFrameOpen);
        }
        if let Driver::Device { frames, .. } = &mut self.driver {
            // SAFETY: the caller's obligation.
            unsafe { frames.push(self.frame, sync) };
        }
        self.world.0.mailbox.check()
    }

    pub(super) fn require_closed(&self) -> Result<()> {
        self.world.0.mailbox.check()?;
        if self.is_open { Err(Error::FrameOpen) } else { Ok(()) }
    }

    /// Between frames: submits the copies that wait for this thread, takes the new views, and tells the engine
    /// which frames are done. True if the engine has something to learn from that.
    pub(super) fn exchange(&mut self, commands: impl IntoIterator<Item = Command>) -> Result<bool> {
        let mailbox = &self.world.0.mailbox;
        let before = (self.pacing.swaps_taken, self.pacing.finished_frame);
        let mut submitted = Batch::default();
        if let Driver::Device { frames, on_graphics_queue, .. } = &mut self.driver {
            if let Some(submitter) = on_graphics_queue {
                // SAFETY: only the calls that `new` names get here, and the graphics queue is ours during them.
                submitted = unsafe { submitter.submit() }.map_err(|error| mailbox.fail(error))?;
            }
            self.pacing.finished_frame = frames.poll().map_err(|error| mailbox.fail(error))?;
        }
        if std::mem::take(&mut self.changes_are_delivered) {
            self.views.changes.clear();
            self.views.changes.shrink_to(WARM_COMMANDS);
        }
        // Counted after the submit: a batch may overwrite the images that the swaps before it have replaced.
        let published = (0..mailbox.swaps.len()).map_while(|_| mailbox.swaps.pop());
        for swap in self.early_swap.take().into_iter().chain(published) {
            if swap.after > submitted {
                self.early_swap = Some(swap);
                break;
            }
            if let Some((texture, view)) = swap.view {
                self.views.apply(texture, view);
                self.lender.iter_mut().for_each(|lender| lender.lend(texture, view.zip(swap.image)));
            }
            self.batch = self.batch.max(swap.batch);
            self.pacing.swaps_taken.0 += 1;
        }
        self.pacing.last_user = self.frame;
        mailbox.pacing.set(self.pacing);
        commands.into_iter().for_each(|command| mailbox.inbox.push(command));
        Ok(before != (self.pacing.swaps_taken, self.pacing.finished_frame))
    }

    /// The textures whose view has changed since the frame before, each once. No later frame may use the old views.
    ///
    /// A blocking call adds to the list, and the next `update` keeps what it added, so one look in each frame
    /// misses nothing.
    pub fn changed_views(&self) -> &[ViewChange] {
        &self.views.changes
    }

    /// A texture's current view. `None` until its tail is in, and after it is removed.
    pub fn view(&self, texture: TextureId) -> Option<TextureView> {
        self.views.get(texture)
    }

    /// Every current view.
    pub fn views(&self) -> impl Iterator<Item = (TextureId, TextureView)> {
        self.views.iter()
    }

    /// Takes the events since the last call. Only the latest 1,024 are kept.
    pub fn take_events(&self) -> Vec<Event> {
        let events = &self.world.0.mailbox.events;
        (0..events.len()).map_while(|_| events.pop()).collect()
    }

    /// The latest stats. This does not wait for the worker.
    pub fn stats(&self) -> Stats {
        self.world.0.mailbox.stats()
    }

    /// The paths that the streamer took on this machine, each with its reason. Direct I/O is settled only by reading
    /// a file. A [`Simulation`](crate::Simulation) has none.
    pub fn choices(&self) -> Vec<Choice> {
        match &self.driver {
            Driver::Device { choices, .. } => choices.list(&self.stats()),
            Driver::Virtual { .. } => Vec::new(),
        }
    }

    /// All that is known of one texture. This and the calls below can wait for the worker to finish a planning step.
    ///
    /// # Errors
    /// [`Error::StaleHandle`].
    pub fn texture_report(&self, texture: TextureId) -> Result<TextureReport> {
        self.ask(|it| it.engine.inspector().report(texture))?.ok_or(Error::StaleHandle)
    }

    /// All that is known of every texture.
    pub fn texture_reports(&self) -> Result<Vec<TextureReport>> {
        self.ask(|it| it.engine.inspector().reports())
    }

    /// The pool's ranges, in address order.
    pub fn pool_map(&self) -> Result<Vec<PoolRange>> {
        self.ask(|it| it.engine.pool_map())
    }

    /// The settings in force.
    pub fn settings(&self) -> Result<Settings> {
        self.ask(|it| it.engine.settings.clone())
    }

    /// Changes the settings.
    ///
    /// # Errors
    /// [`Error::Setting`] if they are not valid, or differ in one that is fixed at start. Nothing changes then.
    pub fn set_settings(&self, settings: Settings) -> Result<()> {
        self.ask(|it| it.change_settings(settings))?
    }

    /// Runs a console command, and gives its output. `help` lists the commands.
    ///
    /// # Errors
    /// [`Error::InvalidInput`], with text to show, for a command that is unknown or malformed.
    pub fn console(&self, command: &str) -> Result<String> {
        self.ask(|it| console::run(it, command))?.map_err(Error::InvalidInput)
    }

    /// Records all that the streamer is told from now on, for a [`Trace`](crate::Trace) to replay. The worker writes
    /// to `output` once a frame.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] unless the world is still empty, and [`Error::LimitReached`] in the fixed mode.
    pub fn start_recording(&self, output: impl Write + Send + 'static) -> Result<()> {
        self.ask(|it| it.start_recording(Box::new(output)))?
    }

    /// Ends the recording, if there is one.
    ///
    /// # Errors
    /// [`Error::System`] with the first write that failed.
    pub fn stop_recording(&self) -> Result<()> {
        self.ask(|it| it.recording.stop())?
    }

    /// The commands that this takes in may be ones that the worker was woken for, so it has to look again.
    fn ask<T>(&self, question: impl FnOnce(&mut Dispatcher) -> T) -> Result<T> {
        let answer = self.world.0.with_engine(question);
        self.world.0.mailbox.signal.raise();
        answer
    }

    pub(crate) fn context(&self) -> Option<&Arc<Context>> {
        if let Driver::Device { context, .. } = &self.driver { Some(context) } else { None }
    }

    /// The open frame, the frame up to which all have finished, and the game time.
    pub(crate) fn open_frame(&self) -> Result<(u64, u64, Duration)> {
        self.world.0.mailbox.check()?;
        self.is_open.then_some((self.frame, self.pacing.finished_frame, self.game_time)).ok_or(Error::NoFrameOpen)
    }
}

impl Drop for Streamer {
    /// Waits for the frames, and for the reads and copies that have begun.
    fn drop(&mut self) {
        let shared = &self.world.0;
        // A trace then holds the last commands too.
        let _ = shared.with_engine(|it| it.recording.stop());
        shared.mailbox.fail(Error::Closed);
        if let Driver::Device { frames, worker, .. } = &mut self.driver {
            shared.mailbox.signal.set_caller_drives(false);
            if let Some(worker) = worker.take() {
                worker.join();
            }
            // SAFETY: the graphics queue is ours during the drop. On an error the device is lost, and idle.
            let _ = unsafe { frames.wait_for_all() };
            if self.is_open {
                // SAFETY: as above. The open frame may have been submitted, if an error cut it short.
                let _ = unsafe { frames.wait_for_queue() };
            }
        }
        shared.dispatcher.lock().take();
    }
}
