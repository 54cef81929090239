//! Holds a random game to what the public API says of it, and to a bound on every wait.

use std::collections::BTreeMap;

use super::checked::Rig;
use crate::pool::Footprint;
use crate::*;

/// In frames, on a device that answers promptly: for a texture's first mips, and for any others.
const LONGEST_WAITS: [u32; 2] = [120, 360];

#[derive(Default)]
pub struct Witness {
    /// The device and the disk keep no one waiting, though single sources may.
    pub bounds_waits: bool,
    pub tickets: Vec<(Ticket, Vec<TextureId>)>,
    /// The textures that have been marked as rendered, with the plans that there had been by then.
    pub rendered: Vec<(TextureId, u64)>,
    /// The frames for which each texture has been queued, and the level that it had all along.
    waits: BTreeMap<TextureId, (u32, Option<Mip>)>,
    /// The shape of each texture's latest replacement, unless that is no texture or has been refused its memory.
    replacements: BTreeMap<TextureId, Shape>,
    /// The textures that had a view after the last frame.
    shown: Vec<TextureId>,
    last: Stats,
}

impl Witness {
    pub fn replace(&mut self, texture: TextureId, shape: Option<Shape>) {
        self.replacements.remove(&texture);
        self.replacements.extend(shape.map(|shape| (texture, shape)));
    }

    /// The textures that still show another source than their latest.
    pub fn late_replacements(&self, rig: &Rig) -> Vec<TextureId> {
        let is_late = |(id, shape): &(&TextureId, &Shape)| rig.views.get(id).is_some_and(|view| view.shape != **shape);
        self.replacements.iter().filter(is_late).map(|(&id, _)| id).collect()
    }

    /// Call it after whatever can settle a ticket.
    pub fn judge_tickets(&mut self, rig: &Rig) {
        let stats = rig.simulation.stats();
        // A panic, or a block that is refused, can follow the plan at once.
        let has_lost_room = stats.panic_stream_outs > self.last.panic_stream_outs
            || stats.streaming_budget_bytes < self.last.streaming_budget_bytes
                && rig.simulation.settings().unwrap().elastic_pool;
        let settled = self.tickets.extract_if(.., |(ticket, _)| ticket.status() != TicketStatus::Pending);
        for (_, textures) in settled.filter(|(ticket, _)| ticket.status() == TicketStatus::AllLoaded) {
            for report in textures.into_iter().flat_map(|id| rig.simulation.texture_report(id)) {
                let is_whole = report.loaded_level == Some(Mip(0)) || matches!(report.lack, Some(Lack::Clamped(_)));
                assert!(is_whole || has_lost_room, "a ticket is settled early: {report:?}");
            }
        }
    }

    /// Call it after each frame.
    pub fn observe(&mut self, rig: &Rig) {
        let (stats, reports) = (rig.simulation.stats(), rig.simulation.texture_reports().unwrap());
        let reports: BTreeMap<_, _> = reports.into_iter().map(|report| (report.texture, report)).collect();
        assert_eq!(stats.current_bytes, reports.values().map(|report| report.bytes).sum());
        assert_eq!(stats.uses, reports.values().map(|report| u64::from(report.uses)).sum::<u64>());
        // Even in a panic, a texture leaves out only the mips that the temporary region cannot hold.
        let passed_through = std::mem::take(&mut rig.device.lock().passed_through);
        let temporary = stats.temporary_bytes.min(self.last.temporary_bytes);
        let is_too_large = |needs: &Footprint| needs.size + needs.alignment > temporary;
        assert!(passed_through.iter().all(is_too_large), "kept mips are dropped without need");
        assert_eq!(stats.reread_bytes > self.last.reread_bytes, !passed_through.is_empty());

        let has_lost_its_view = |id: &TextureId| reports.contains_key(id) && !rig.views.contains_key(id);
        assert!(!self.shown.iter().any(has_lost_its_view), "a texture that is not removed loses its view");
        self.shown = rig.views.keys().copied().collect();
        for event in rig.simulation.take_events() {
            if let Event::Failed { texture, fault: Fault::OutOfMemory(_) | Fault::Unsupported(_), .. } = event {
                self.replacements.remove(&texture);
            }
        }

        self.judge_tickets(rig);
        for (id, _) in self.rendered.extract_if(.., |rendered| stats.plans > rendered.1 + 1) {
            let is_frozen = reports.get(&id).is_some_and(|report| report.stream_type == StreamType::Orphaned);
            assert!(!is_frozen, "a texture that is rendered counts as orphaned");
        }

        let is_queued = |report: &&TextureReport| report.lack == Some(Lack::Queued);
        let wait = |report: &TextureReport| {
            let earlier = self.waits.get(&report.texture).filter(|wait| wait.1 == report.loaded_level);
            let frames = earlier.map_or(1, |wait| wait.0 + 1);
            let bound = LONGEST_WAITS[usize::from(report.loaded_level.is_some())];
            assert!(!self.bounds_waits || frames <= bound, "it has waited for {frames} frames: {report:?}");
            (report.texture, (frames, report.loaded_level))
        };
        self.waits = reports.values().filter(is_queued).map(wait).collect();
        self.last = stats;
    }
}
