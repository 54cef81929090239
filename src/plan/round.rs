//! From a finished scan to a plan. Every texture that is awake takes in the scan, and the rest of the work is done only
//! for those that have changed.

use super::bits::Bits;
use super::budget::{Demand, Limits};
use super::entries::Entries;
use super::need::{Entry, Moment, Shift};
use super::order::add_requests;
use super::scan::Cycle;
use super::scan::sample::{Foreseen, Sample};
use super::scene::places::Places;
use super::{Ledger, Plan};
use crate::{Bytes, Settings, StreamType};

const READ_AHEAD: usize = 32;

pub(super) struct Round<'a> {
    cycle: &'a Cycle,
    places: &'a Places,
    settings: &'a Settings,
    moment: Moment,
    plan: Plan,
    /// The textures whose mips are to be weighed, and those among them whose uses may be another's.
    to_weigh: Bits,
    tainted: Bits,
    /// Those that nothing asks anything of.
    idle: Vec<usize>,
    /// Of the unsettled textures that stream.
    tails: Bytes,
    pub non_streaming: Bytes,
    /// Time alone could change the plan.
    pub has_timers: bool,
    /// How many need more than their tails, and how many of those are at quite another distance.
    in_play: usize,
    displaced: usize,
}

fn is_over_ceiling(entry: &Entry) -> bool {
    entry.loaded.is_some_and(|loaded| loaded < entry.decision.ceiling)
}

impl<'a> Round<'a> {
    pub fn new(cycle: &'a Cycle, places: &'a Places, settings: &'a Settings, moment: Moment) -> Self {
        Self {
            cycle,
            places,
            settings,
            moment,
            plan: Plan::default(),
            to_weigh: Bits::default(),
            tainted: Bits::default(),
            idle: Vec::new(),
            tails: Bytes::ZERO,
            non_streaming: Bytes::ZERO,
            has_timers: false,
            in_play: 0,
            displaced: 0,
        }
    }

    pub fn has_displaced_many(&self) -> bool {
        self.displaced * 4 > self.in_play
    }

    /// Everything before the budget. It leaves the unsettled entries out of the ledger.
    pub fn decide(&mut self, entries: &mut Entries, demand: &mut Demand, ledger: &mut impl Ledger) {
        self.cycle.stirred().for_each(|index| entries.wake(index));
        for indices in Vec::from_iter(entries.awake()).chunks(READ_AHEAD) {
            // Reading for a few textures in one go lets their cache misses overlap.
            std::hint::black_box(indices.iter().map(|&index| entries[index].touch()).sum::<f32>());
            for &index in indices {
                let (shift, has_sample) = self.observe(index, entries.for_planning(index));
                let visible = entries[index].decision.visible;
                if shift != Shift::None || entries.unsettled.contains(index) {
                    ledger.take_out(&entries[index]);
                    entries.revise(index, |entry| self.decide_anew(entry));
                    demand.add(&entries[index], self.settings);
                }
                let (entry, is_displaced) = (&entries[index], shift == Shift::Distance);
                let decision = &entry.decision;
                if entry
                    .needs_weighing(self.cycle.has_turned || is_displaced || visible != decision.visible, self.moment)
                {
                    self.to_weigh.insert(index);
                }
                self.in_play += usize::from(decision.required < decision.floor);
                self.displaced += usize::from(decision.required < decision.floor && is_displaced);
                self.has_timers |= entry.is_foreseen();
                if entry.chain.is_none() || decision.kind == StreamType::Unused && !has_sample && !entry.is_foreseen() {
                    self.idle.push(index);
                }
            }
        }
    }

    /// Also says whether the scan has anything for it.
    fn observe(&mut self, index: usize, entry: &mut Entry) -> (Shift, bool) {
        let (mut sample, mut foreseen) = (self.cycle.sample(index), self.cycle.foreseen(index));
        if std::mem::take(&mut entry.is_new) && self.places.has_stale {
            self.tainted.insert(index);
            sample = Sample::default();
            foreseen = foreseen.map(|_| Foreseen::default());
        }
        if entry.decision.required >= entry.decision.floor && !self.cycle.threshold.wakes(sample) {
            sample = Sample::default();
        }
        (entry.observe(sample, foreseen, self.settings, self.moment), sample != Sample::default())
    }

    fn decide_anew(&mut self, entry: &mut Entry) {
        let before = entry.decision;
        entry.decide(self.settings, self.moment);
        let (Some(chain), decision) = (&entry.chain, &entry.decision) else { return };
        if (before.floor, before.streams()) != (decision.floor, decision.streams()) {
            self.plan.new_floors.push(entry.id());
        }
        self.plan.over_ceiling.extend(is_over_ceiling(entry).then(|| entry.id()));
        self.has_timers |= entry.has_timers(self.settings, self.moment);
        match decision.streams() {
            true => self.tails += chain.bytes_from(decision.floor),
            // One that has not been given its memory may never be, and must not starve the others.
            false => self.non_streaming += entry.destination.map_or(Bytes::ZERO, |level| chain.bytes_from(level)),
        }
    }

    /// Gives the textures whose mips now show more or less than they did.
    fn weigh(&mut self, entries: &mut Entries) -> Bits {
        let mut reweighed = Bits::default();
        for (index, estimate) in
            self.cycle.estimates(self.places, std::mem::take(&mut self.to_weigh), self.settings).iter()
        {
            let entry = entries.for_planning(index);
            let before = entry.showing;
            entry.weigh_mips(Some(estimate).filter(|_| !self.tainted.contains(index)), self.moment);
            if entry.showing != before {
                reweighed.insert(index);
            }
        }
        reweighed
    }

    /// Fits the budget, and asks for what is missing.
    pub fn finish(
        mut self,
        entries: &mut Entries,
        demand: &mut Demand,
        ledger: &mut impl Ledger,
        limits: Limits,
    ) -> Plan {
        let reweighed = self.weigh(entries);
        demand.renew(&entries.unsettled, &reweighed);
        let (fit, desires) = demand.fit(entries, entries.settled_tails + self.tails, limits);
        for (index, desired) in desires {
            if !entries.unsettled.contains(index) {
                ledger.take_out(&entries[index]);
            }
            entries.unsettle(index).decision.desired = desired;
        }

        let mut lacking = Bits::default();
        for index in Vec::from_iter(entries.unsettled.iter()) {
            let entry = &entries[index];
            ledger.put_back(entry);
            // What the next plan has to say again is decided again.
            let is_restless =
                || !entry.decision.streams() || is_over_ceiling(entry) || entry.has_timers(self.settings, self.moment);
            if entry.lacks_mips() {
                lacking.insert(index);
            } else if entry.chain.is_none() || !is_restless() {
                entries.settle(index);
            }
        }
        for (index, densities) in self.cycle.densities_ahead(self.places, lacking, self.settings).iter() {
            add_requests(&entries[index], self.cycle.forecast.outlook(densities), &mut self.plan.requests);
        }
        for index in self.idle {
            if !entries.unsettled.contains(index) {
                entries.put_to_sleep(index);
            }
        }
        entries.has_changed = false;
        Plan { fit, ..self.plan }
    }
}
