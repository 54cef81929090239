//! A texture's life in the engine: added, opened, failing and retried, removed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::Engine;
use super::change::Image;
use super::limits::Share;
use super::panic::Client;
use crate::handle::grown;
use crate::plan::Entry;
use crate::pool::Footprint;
use crate::report::console::name_matches;
use crate::source::{FileVersion, Origin};
use crate::stream::backend::Profile;
use crate::stream::trace::Record;
use crate::{Event, Fault, Header, Mip, Source, TextureId, TextureOptions};

const FIRST_RETRY: Duration = Duration::from_millis(25);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Up to this many failures in a row, a blocking call waits for the retry.
const PASSING_FAILURES: u32 = 5;

pub(super) struct Texture {
    pub id: TextureId,
    pub source: Source,
    pub version: FileVersion,
    pub profile: Option<Arc<Profile>>,
    /// What the latest swap gave the renderer.
    pub image: Option<Image>,
    /// The level that a change or a clearing is taking it to. Nothing else touches it meanwhile.
    pub heading: Option<Mip>,
    pub share: Share,
    pub trouble: Option<Box<Trouble>>,
    /// Since when it has wanted more mips, for the latency.
    pub wanting_since: Option<Duration>,
    /// It is in the queue of loads that must succeed.
    pub is_urgent: bool,
    /// No range could be cleared for its last request.
    pub is_stuck: bool,
    pub is_tracked: bool,
    /// The last blocking call during which it gained mips.
    pub loaded_in_call: u32,
}

pub(super) struct Trouble {
    pub fault: Fault,
    failures: u32,
    /// `None` if trying again cannot help.
    retry_at: Option<Duration>,
}

impl Texture {
    /// Whether it waits out a failure. A source that fails does not keep it from shrinking or moving.
    pub fn backs_off(&self, reads: bool, now: Duration) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| {
            (reads || matches!(trouble.fault, Fault::Vulkan(..))) && trouble.retry_at.is_none_or(|time| now < time)
        })
    }

    pub fn loaded(&self) -> Option<Mip> {
        self.image.map(|image| image.top)
    }

    /// The level that it has once what is under way is done.
    pub fn destination(&self) -> Option<Mip> {
        self.heading.or(self.loaded())
    }

    pub fn footprint(&self, level: Mip) -> Footprint {
        self.profile().footprint(level)
    }

    pub fn profile(&self) -> &Arc<Profile> {
        self.profile.as_ref().expect("only a texture whose header is in has levels")
    }

    /// No new image can be had for it, so a panic cannot count on it to shrink.
    pub fn has_given_up_moving(&self) -> bool {
        self.has_given_up() && self.trouble.as_ref().is_some_and(|trouble| matches!(trouble.fault, Fault::Vulkan(..)))
    }

    pub fn has_given_up(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| trouble.retry_at.is_none() || trouble.failures > PASSING_FAILURES)
    }
}

/// When each texture is tried again, and whether its failure may be a passing one.
#[derive(Default)]
pub(super) struct Retries(BTreeSet<(Duration, TextureId, bool)>);

impl Retries {
    pub fn has_passing(&self) -> bool {
        self.0.iter().any(|retry| retry.2)
    }
}

impl Engine {
    pub(super) fn texture(&self, id: TextureId) -> Option<&Texture> {
        self.textures.get(id.slot())?.as_ref().filter(|texture| texture.id == id)
    }

    /// For a texture that is known to be there.
    pub(super) fn texture_mut(&mut self, id: TextureId) -> &mut Texture {
        self.textures[id.slot()].as_mut().filter(|texture| texture.id == id).expect("the texture is there")
    }

    pub(super) fn entry(&self, id: TextureId) -> &Entry {
        &self.planner.entries[id.slot()]
    }

    pub(super) fn add_texture(&mut self, id: TextureId, source: Source, options: TextureOptions) {
        self.record(|| Record::AddTexture(id, source.name.clone(), options));
        self.planner.add_texture(id, options);
        self.open(id, &source.origin);
        *grown(&mut self.textures, id.slot()) = Some(Texture {
            id,
            is_tracked: self.tracked_names.iter().any(|part| name_matches(&source.name, part)),
            source,
            version: FileVersion::default(),
            profile: None,
            image: None,
            heading: None,
            share: Share::default(),
            trouble: None,
            wanting_since: Some(self.backend.now()),
            is_urgent: false,
            is_stuck: false,
            loaded_in_call: 0,
        });
        self.track(id, || "added".into());
    }

    fn open(&mut self, id: TextureId, origin: &Origin) {
        self.meter.begin_opening(self.backend.now());
        self.opening += 1;
        self.backend.open(id, origin);
    }

    pub(super) fn opened(&mut self, id: TextureId, result: Result<(Header, FileVersion), Fault>) {
        self.opening -= 1;
        if self.texture(id).is_none() {
            return;
        }
        let profiled = result.and_then(|(header, version)| {
            if !self.profiles.contains_key(&header) {
                let profile = self.backend.profile(header.clone())?;
                self.learn(profile);
            }
            Ok((header, version))
        });
        let (header, version) = match profiled {
            Ok(opened) => opened,
            Err(fault) => return self.fail(id, fault),
        };
        self.adopt_profile(id, &header);
        let texture = self.texture_mut(id);
        (texture.version, texture.trouble) = (version, None);
        let (name, profile) = (texture.source.name.clone(), texture.profile().clone());
        if let Some(recorder) = &mut self.recorder {
            recorder.describe(id, &profile);
        }
        if let Some(message) = header.warning {
            self.emit(Event::Warning { texture: id, name, message });
        }
        self.require_floor(id);
    }

    fn learn(&mut self, profile: Profile) {
        // Forgetting unused profiles only when the table would grow keeps the cost constant on average.
        if self.profiles.len() == self.profiles.capacity() {
            self.profiles.retain(|_, (profile, _)| Arc::strong_count(profile) > 1);
            self.profiles.reserve(self.profiles.len());
        }
        let chain = profile.chain(self.cuts(), self.reads.capacity());
        self.profiles.insert(profile.header.clone(), (Arc::new(profile), Arc::new(chain)));
    }

    fn adopt_profile(&mut self, id: TextureId, header: &Header) {
        let (profile, chain) = self.profiles[header].clone();
        self.texture_mut(id).profile = Some(profile);
        self.planner.set_chain(id, chain, &self.settings);
        self.queue.has_unplanned = true;
        self.recount(id);
    }

    /// An image needed more than an identical one did. Later ones get the larger size.
    pub(super) fn correct_footprint(&mut self, id: TextureId, level: Mip, needs: Footprint) {
        let Profile { header, target, mut footprints } = Profile::clone(self.texture_mut(id).profile());
        footprints[level.index()] = footprints[level.index()].union(needs);
        self.learn(Profile::new(header.clone(), target, footprints));
        self.adopt_profile(id, &header);
    }

    /// Queues the load of the mips that are never dropped, if they are missing.
    pub(super) fn require_floor(&mut self, id: TextureId) {
        let (floor, now) = (self.entry(id).decision.floor, self.now());
        let texture = self.texture_mut(id);
        let is_missing = texture.profile.is_some() && texture.destination().is_none_or(|level| level > floor);
        if is_missing && !texture.is_urgent && !texture.backs_off(true, now) {
            texture.is_urgent = true;
            self.panic.enqueue(Client::Texture(id));
        }
    }

    pub(super) fn fail(&mut self, id: TextureId, fault: Fault) {
        let now = self.now();
        let texture = self.texture_mut(id);
        let failures = texture.trouble.as_ref().map_or(1, |trouble| trouble.failures + 1);
        let retry_in =
            (!fault.is_permanent()).then(|| (FIRST_RETRY * (1 << (failures - 1).min(16))).min(LONGEST_RETRY));
        let retry_at = retry_in.map(|wait| now + wait);
        texture.trouble = Some(Box::new(Trouble { fault: fault.clone(), failures, retry_at }));
        texture.wanting_since = None;
        let name = texture.source.name.clone();
        if let Some(time) = retry_at {
            self.retries.0.insert((time, id, failures <= PASSING_FAILURES && !matches!(fault, Fault::OutOfMemory(_))));
        }
        self.track(id, || format!("failed: {fault}"));
        self.emit(Event::Failed { texture: id, name, fault, retry_in });
    }

    pub fn time_to_next_retry(&self) -> Option<Duration> {
        self.retries.0.first().map(|retry| retry.0.saturating_sub(self.now()))
    }

    pub(super) fn retry_what_is_due(&mut self) {
        let now = self.now();
        while let Some(&(_, id, _)) = self.retries.0.first().filter(|retry| retry.0 <= now) {
            self.retries.0.pop_first();
            self.queue.has_unplanned = true;
            match self.texture(id).map(|texture| texture.profile.is_none().then(|| texture.source.origin.clone())) {
                Some(Some(origin)) => self.open(id, &origin),
                Some(None) => self.require_floor(id),
                None => {}
            }
        }
    }

    pub(super) fn remove_texture(&mut self, id: TextureId) {
        if self.texture(id).is_none() {
            return;
        }
        self.track(id, || "removed".into());
        self.abandon_clearings(|clearing| clearing.involves(id));
        self.publish_removal(id);
        self.recount(id);
        self.textures[id.slot()] = None;
        self.planner.remove_texture(id);
    }

    pub(super) fn track(&self, id: TextureId, message: impl FnOnce() -> String) {
        if let Some(texture) = self.texture(id).filter(|texture| texture.is_tracked) {
            self.emit(Event::Tracked { texture: id, name: texture.source.name.clone(), message: message() });
        }
    }
}
