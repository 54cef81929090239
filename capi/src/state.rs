//! All that lies behind a streamer's handle.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, LazyLock};

use mipstream::{Event, LevelId, MaterialId, Reservation, ShaderTable, Streamer, Ticket, UseId, View, World};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard, RwLock};

use crate::gate::Gate;
use crate::handles::{
    MipstreamLevel, MipstreamMaterial, MipstreamReservation, MipstreamShaderTable, MipstreamStreamer, MipstreamTicket,
    MipstreamUse, Objects, Salt,
};
use crate::prestream::MipstreamMissingMips;
use crate::result::{Failure, Outcome};
use crate::workers::forget_jobs;

static STREAMERS: LazyLock<RwLock<Objects<MipstreamStreamer, Arc<State>>>> = LazyLock::new(RwLock::default);

/// A call holds this while it runs, so another thread may destroy the streamer meanwhile.
pub struct State {
    pub world: World,
    pub textures: Salt,
    pub places: RwLock<Places>,
    pub tickets: Mutex<Objects<MipstreamTicket, Ticket>>,
    pub reservations: Mutex<Objects<MipstreamReservation, Reservation>>,
    pub has_bindless_features: bool,
    pub read_gate: Arc<Gate>,
    /// `None` outside the fixed mode.
    pub max_requests: Option<u32>,
    job_gate: Arc<Gate>,
    locked: Mutex<Option<Locked>>,
}

/// The library's ids of uses and levels are wider than a handle.
#[derive(Default)]
pub struct Places {
    pub uses: Objects<MipstreamUse, UseId>,
    pub levels: Objects<MipstreamLevel, Level>,
    pub materials: Objects<MipstreamMaterial, MaterialId>,
}

pub struct Level {
    pub id: LevelId,
    /// The handles that have been asked for, by index.
    pub uses: HashMap<u32, MipstreamUse>,
}

/// What the streamer's lock guards.
pub struct Locked {
    /// Before the tables, because its drop waits for the frames that use them.
    pub streamer: Streamer,
    pub tables: Objects<MipstreamShaderTable, ShaderTable>,
    /// The tables that the latest frame has begun.
    pub begun_tables: Vec<MipstreamShaderTable>,
    pub events: VecDeque<Event>,
    /// By the last blocking load.
    pub missing: MipstreamMissingMips,
    /// Kept so that a frame does not allocate.
    pub views: Vec<View>,
}

impl State {
    pub fn register(
        streamer: Streamer,
        has_bindless_features: bool,
        job_gate: Arc<Gate>,
        max_requests: Option<u32>,
    ) -> MipstreamStreamer {
        let world = streamer.world().clone();
        let locked = Locked {
            streamer,
            tables: Objects::default(),
            begun_tables: Vec::new(),
            events: VecDeque::new(),
            missing: MipstreamMissingMips::default(),
            views: Vec::new(),
        };
        STREAMERS.write().insert(Arc::new(Self {
            world,
            textures: Salt::default(),
            places: RwLock::default(),
            tickets: Mutex::default(),
            reservations: Mutex::default(),
            has_bindless_features,
            read_gate: Arc::default(),
            max_requests,
            job_gate,
            locked: Mutex::new(Some(locked)),
        }))
    }

    pub fn of(handle: MipstreamStreamer) -> Outcome<Arc<Self>> {
        STREAMERS.read().get(handle).cloned()
    }

    pub fn destroy(handle: MipstreamStreamer) -> Outcome<()> {
        let state = STREAMERS.write().remove(handle)?;
        let locked = state.locked.lock().take();
        state.read_gate.close();
        drop(locked);
        forget_jobs(&state.job_gate);
        Ok(())
    }

    pub fn lock(&self) -> Outcome<MappedMutexGuard<'_, Locked>> {
        MutexGuard::try_map(self.locked.lock(), Option::as_mut).map_err(|_| Failure::stale("streamer"))
    }

    pub fn use_id(&self, handle: MipstreamUse) -> Outcome<UseId> {
        self.places.read().uses.get(handle).copied()
    }

    pub fn material_id(&self, handle: MipstreamMaterial) -> Outcome<MaterialId> {
        self.places.read().materials.get(handle).copied()
    }

    pub fn level_id(&self, handle: MipstreamLevel) -> Outcome<LevelId> {
        Ok(self.places.read().levels.get(handle)?.id)
    }
}
