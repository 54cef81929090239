//! A texture's state while its source is being replaced.
//!
//! ```text
//! Opening ─► Opened ─► Loading ─► swap
//!    ▲ └──────────────────┴─► Resting ─┐
//!    └─────────────────────────────────┘
//! ```
//! Until `Loading` it streams from its old source as before. Then it is a texture of the new source with no image
//! yet, and all that it was is set aside: for the swap to retire, or for a failure to bring back.

use std::sync::Arc;
use std::time::Duration;

use super::{Contents, PASSING_FAILURES, Retry, Share, State, Texture, Textures, Trouble, back_off};
use crate::plan::Chain;
use crate::source::FileVersion;
use crate::stream::backend::TextureSpec;
use crate::stream::engine::change::Image;
use crate::{Fault, Mip, Source, TextureId};

pub(super) struct Reload {
    source: Source,
    failures: u32,
    stage: Stage,
}

enum Stage {
    Opening,
    /// It waits for the texture's change to end.
    Opened(Contents, Arc<Chain>),
    Loading(Former),
    /// It has failed, and opens again at this time.
    Resting(Duration),
}

struct Former {
    source: Source,
    contents: Contents,
    chain: Arc<Chain>,
    trouble: Option<Box<Trouble>>,
    floor: Mip,
    share: Share,
}

impl Texture {
    fn stage(&self) -> Option<&Stage> {
        self.reload.as_ref().map(|reload| &reload.stage)
    }

    fn former(&self) -> Option<&Former> {
        if let Some(Stage::Loading(former)) = self.stage() { Some(former) } else { None }
    }

    /// The source that it was last given, unless that has failed for good.
    pub fn latest_source(&self) -> &Source {
        self.reload.as_ref().map_or(&self.source, |reload| &reload.source)
    }

    /// The source whose header it waits for.
    pub fn source_to_open(&self) -> Option<&Source> {
        (matches!(self.state, State::Opening) || self.is_opening_replacement()).then(|| self.latest_source())
    }

    pub fn is_opening_replacement(&self) -> bool {
        matches!(self.stage(), Some(Stage::Opening))
    }

    pub fn is_loading_replacement(&self) -> bool {
        self.former().is_some()
    }

    /// A new source can be expected to show soon.
    pub fn awaits_replacement(&self) -> bool {
        self.reload.as_ref().is_some_and(|reload| reload.failures <= PASSING_FAILURES)
    }

    /// What the renderer has, which may be of the source before.
    pub fn shown_image(&self) -> Option<Image> {
        self.image().or_else(|| self.former()?.contents.image)
    }

    pub(super) fn former_share(&self) -> Share {
        self.former().map(|former| former.share).unwrap_or_default()
    }

    /// The new source has an image. Gives the old one's.
    pub(super) fn end_reload(&mut self) -> Option<Image> {
        let image = self.former()?.contents.image;
        self.reload = None;
        image
    }

    /// True if its replacement was to be opened again at `time`.
    pub(super) fn wake_reload(&mut self, time: Duration) -> bool {
        let reload = self.reload.as_mut().filter(|reload| matches!(reload.stage, Stage::Resting(at) if at == time));
        reload.map(|reload| reload.stage = Stage::Opening).is_some()
    }
}

impl Textures {
    /// It must not be loading a replacement. One with no header has nothing to keep, and just starts again.
    pub fn replace_source(&mut self, id: TextureId, source: Source) {
        self.edit(id, |texture| match texture.contents() {
            Some(_) => texture.reload = Some(Box::new(Reload { source, failures: 0, stage: Stage::Opening })),
            None => *texture = Texture::new(id, source, texture.user_value),
        });
    }

    pub fn replacement_opened(
        &mut self,
        id: TextureId,
        spec: Arc<TextureSpec>,
        chain: Arc<Chain>,
        version: FileVersion,
    ) {
        let stage = Stage::Opened(Contents { spec, version, image: None }, chain);
        self.edit(id, |texture| texture.reload.as_mut().map(|reload| reload.stage = stage));
        self.reloading.insert(id);
    }

    /// The textures whose replacement has its header, and no image yet.
    pub fn reloading(&mut self) -> Vec<TextureId> {
        let mut reloading = std::mem::take(&mut self.reloading);
        let stage = |id| self.get(id).and_then(Texture::stage);
        reloading.retain(|&id| matches!(stage(id), Some(Stage::Opened(..) | Stage::Loading(_))));
        self.reloading = reloading;
        self.reloading.iter().copied().collect()
    }

    /// Sets a ready texture aside, with its `chain`, for a replacement that has opened. Gives the new chain.
    pub fn set_aside(&mut self, id: TextureId, chain: Arc<Chain>) -> Option<Arc<Chain>> {
        self.edit(id, |texture| {
            let share = texture.share();
            let (State::Ready(contents), Some(reload)) = (&mut texture.state, &mut texture.reload) else { return None };
            let Stage::Opened(new_contents, new_chain) = &reload.stage else { return None };
            let new_chain = new_chain.clone();
            reload.stage = Stage::Loading(Former {
                source: std::mem::replace(&mut texture.source, reload.source.clone()),
                contents: std::mem::replace(contents, new_contents.clone()),
                chain,
                trouble: texture.trouble.take(),
                floor: std::mem::take(&mut texture.floor),
                share,
            });
            Some(new_chain)
        })?
    }

    /// Brings back what was set aside, and gives its chain. No change may be under way.
    pub fn bring_back(&mut self, id: TextureId) -> Option<Arc<Chain>> {
        self.get(id)?.former()?;
        self.edit(id, |texture| {
            let stage = std::mem::replace(&mut texture.reload.as_mut()?.stage, Stage::Opening);
            let Stage::Loading(Former { source, contents, chain, trouble, floor, .. }) = stage else { return None };
            texture.source = source;
            texture.state = State::Ready(contents);
            texture.floor = floor;
            // What would have ended any other trouble has gone unheard meanwhile.
            texture.trouble =
                trouble.filter(|trouble| matches!(**trouble, Trouble::Failing { retry: Retry::Never, .. }));
            Some(chain)
        })?
    }

    /// Gives the time until the replacement is opened again. If that cannot help, it is forgotten.
    pub fn fail_replacement(&mut self, id: TextureId, fault: Option<&Fault>, now: Duration) -> Option<Duration> {
        let (wait, earlier) = self.edit(id, |texture| {
            texture.reload.take_if(|_| fault.is_some_and(Fault::is_permanent));
            let reload = texture.reload.as_mut()?;
            let earlier = reload.failures;
            reload.failures = earlier.saturating_add(1);
            reload.stage = Stage::Resting(now + back_off(earlier));
            Some((back_off(earlier), earlier))
        })??;
        self.retries.insert((now + wait, id, earlier < PASSING_FAILURES));
        Some(wait)
    }
}
