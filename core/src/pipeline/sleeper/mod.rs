//! One sleeper's pipeline, from their sources to their nights.

mod reconfigure;
mod replay;
mod sight;

use std::collections::BTreeMap;

use crate::{Placement, Reading, Value};

pub use self::reconfigure::NextSource;
use self::sight::Exits;
use super::fusion::{Fusion, believed};
use super::presence::Edge;
use super::source::{SensorMemory, Source};
use super::{Observed, Output, Setup, SourceSetup, Stager, Timing};
use crate::night::{Nights, Wakefulness};
use crate::record::{EPOCH_S, Epoch, Event, EventType, Night, Scope, Stage};
use crate::time::epoch_start;
use crate::time::timestamp;

/// How often the lags between live sources are estimated again.
const ALIGNS_EVERY_S: i64 = 600;
/// With no night open, a longer hole in time is jumped over rather than filled with epochs.
const MAX_FILLED_S: i64 = 3 * 3600;

pub struct Sleeper {
    setup: Setup,
    pub(super) sources: Vec<Source>,
    fusion: Fusion,
    nights: Nights,
    wakefulness: Wakefulness,
    /// The start of the epoch that closes next.
    next_s: i64,
    last_epoch: Option<Epoch>,
    /// Whether the sleeper is in bed, as last told.
    in_bed: Option<bool>,
    /// The last change that was known; a silent sensor does not wipe it.
    last_edge: Option<Edge>,
    /// Being in bed as the last epoch had it, where no sensor has a word on presence.
    inferred: Option<Edge>,
    /// When the sleeper last fell asleep or woke up.
    asleep_changed_s: Option<f64>,
    exits: Exits,
    started_s: f64,
    /// When `in_bed` last became unknown.
    bed_unseen_s: f64,
}

impl Sleeper {
    pub fn new(setup: Setup, sources: &[SourceSetup], stager: Box<dyn Stager>, now_s: f64) -> Self {
        Self {
            sources: open_sources(&setup, sources.iter().cloned(), now_s),
            fusion: Fusion::default(),
            nights: Nights::new(
                &setup,
                stager,
                sources.iter().any(|source| source.placement == Placement::Worn),
            ),
            wakefulness: Wakefulness::default(),
            next_s: epoch_start(now_s),
            last_epoch: None,
            in_bed: None,
            last_edge: None,
            inferred: None,
            asleep_changed_s: None,
            exits: Exits::default(),
            started_s: now_s,
            bed_unseen_s: now_s,
            setup,
        }
    }

    /// Takes live readings that arrived together, and gives back those whose epochs are closed.
    pub fn take(&mut self, source: usize, arrival_s: f64, readings: Vec<Reading>) -> Vec<Reading> {
        self.sources[source].take(arrival_s, readings)
    }

    /// Takes a value of a recording.
    pub fn take_at(&mut self, source: usize, t: f64, value: Value) {
        self.sources[source].take_at(t, value);
    }

    pub fn set_link(&mut self, source: usize, state: Result<(), String>) {
        self.sources[source].set_link(state);
    }

    /// Takes states that a broker had kept. They cause no event.
    pub fn recall(&mut self, source: usize, arrival_s: f64, readings: Vec<Reading>) {
        self.sources[source].recall(arrival_s, readings);
    }

    /// The way to a sensor is broken, so what it said is not believed meanwhile.
    pub fn interrupt(&mut self, source: usize, now_s: f64, cause: String) {
        self.sources[source].interrupt(now_s, cause);
    }

    /// A sensor is gone, so nothing that it said holds any more.
    pub fn lose(&mut self, source: usize, now_s: f64, cause: String) {
        self.sources[source].lose(now_s, cause);
    }

    /// A sensor can be reached again. After a short interruption, a last word on presence holds again.
    pub fn regain(&mut self, source: usize, now_s: f64) {
        self.sources[source].regain(now_s);
    }

    pub(crate) fn memories(&self) -> BTreeMap<String, SensorMemory> {
        let all = self.sources.iter().map(|source| (source.setup.name.clone(), source.memory()));
        all.filter(|(_, memory)| *memory != SensorMemory::default()).collect()
    }

    pub(crate) fn remember(&mut self, memories: &BTreeMap<String, SensorMemory>, stopped_s: f64) {
        for source in &mut self.sources {
            source
                .remember(memories.get(&source.setup.name).copied().unwrap_or_default(), stopped_s);
        }
    }

    pub(crate) fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn source(&self, index: usize) -> &SourceSetup {
        &self.sources[index].setup
    }

    pub(crate) fn source_named(&self, name: Option<&str>) -> Option<&SourceSetup> {
        self.sources.iter().map(|source| &source.setup).find(|setup| Some(&*setup.name) == name)
    }

    pub(crate) fn look_back_s(&self) -> i64 {
        self.nights.look_back_s()
    }

    /// Lets time pass. An epoch closes as soon as every source that is sending has passed its end.
    pub fn advance(&mut self, now_s: f64, out: &mut Vec<Output>) {
        self.sources.iter_mut().for_each(|source| source.advance(now_s));
        self.follow_presence(now_s, out);
        loop {
            self.skip_idle_time(epoch_start(now_s));
            let end_s = (self.next_s + EPOCH_S) as f64;
            if now_s < end_s || self.sources.iter().any(|source| source.is_awaited(end_s, now_s)) {
                return;
            }
            self.close_epoch(out);
            self.follow_presence(now_s, out);
        }
    }

    /// The recordings are over: closes the last epochs and the night.
    pub fn finish(&mut self, out: &mut Vec<Output>) {
        self.sources.iter_mut().for_each(Source::finish);
        let newest_s = self.sources.iter().map(Source::newest_s).fold(f64::NEG_INFINITY, f64::max);
        while self.next_s as f64 <= newest_s {
            self.close_epoch(out);
        }
        self.end_night(out);
    }

    pub fn end_night(&mut self, out: &mut Vec<Output>) {
        self.nights.end(out);
    }

    pub fn night_so_far(&mut self) -> Option<Night> {
        self.nights.so_far()
    }

    pub fn night_start_s(&self) -> Option<i64> {
        self.nights.start_s()
    }

    pub fn has_open_night(&self) -> bool {
        self.night_start_s().is_some()
    }

    /// The start of the first epoch that is not closed.
    pub fn next_epoch_s(&self) -> i64 {
        self.next_s
    }

    pub fn fault(&self, source: usize) -> Option<String> {
        self.sources[source].fault(self.next_s as f64)
    }

    pub fn scopes(&self, now_s: f64) -> Vec<Scope> {
        self.sources.iter().filter_map(|source| source.scope(now_s)).collect()
    }

    fn close_epoch(&mut self, out: &mut Vec<Output>) {
        let start_s = self.next_s;
        self.next_s += EPOCH_S;
        let slices = self.sources.iter_mut().map(|source| source.close(start_s)).collect();
        let setups: Vec<_> = self.sources.iter().map(|source| &source.setup).collect();
        let fused = self.fusion.fuse(&setups, slices);

        let mut observed = Observed::blank(start_s, self.setup.zone.is_some());
        observed.epoch.in_bed = fused.present;
        observed.show(fused.measured, fused.sources);
        observed.signals = fused.signals;
        observed.epoch.in_bed = self.sensed_in_bed(&observed);
        let mut ended = Vec::new();
        self.nights.push(&mut observed, false, &mut ended);

        let epoch = &observed.epoch;
        // Between the samples of a sparse source, a stage is the sign that the night goes on.
        let in_bed = epoch.in_bed.or((epoch.stage != Stage::Unknown).then_some(true));
        let inferred = in_bed.filter(|_| fused.present.is_none());
        self.inferred = inferred.map(|present| Edge::new(start_s as f64, present));
        let change = self.follow_night(start_s, epoch);
        self.last_epoch = Some(epoch.clone());
        out.push(Output::Epoch(Box::new(observed)));
        out.extend(change.map(|(change, at_s)| event(change, at_s as f64)));
        if !ended.is_empty() {
            out.append(&mut ended);
            out.push(event(EventType::NightEnded, self.next_s as f64));
        }
        if self.next_s % ALIGNS_EVERY_S == 0 {
            self.align();
        }
    }

    /// What the sensors know of the bed: their word on presence, or else that something was
    /// measured by one that reaches the sleeper only in bed. It reads only what is stored, so
    /// that a replay gets the same answer.
    fn sensed_in_bed(&self, Observed { epoch, signals, .. }: &Observed) -> Option<bool> {
        if epoch.sources.presence.is_some() {
            return epoch.in_bed;
        }
        let is_in_bed_only = |name: &Option<String>| {
            let source = self.source_named(name.as_deref());
            source.is_some_and(|source| source.placement == Placement::WornInBed)
        };
        let is_measured = if self.wears_watch_all_day() {
            let named = [&epoch.sources.heart, &epoch.sources.breathing, &epoch.sources.movement];
            named.into_iter().any(is_in_bed_only)
        } else {
            let worn = signals.worn;
            worn.hr_bpm.or(worn.breaths_per_min).or(worn.movement).is_some()
                || !(signals.beats.is_empty() && signals.breaths.is_empty())
        };
        (is_measured || signals.bed.hr_bpm.or(signals.bed.breaths_per_min).is_some())
            .then_some(true)
    }

    fn skip_idle_time(&mut self, now_s: i64) {
        if !self.has_open_night() && now_s - self.next_s > MAX_FILLED_S {
            let newest = self.sources.iter().map(Source::newest_s);
            let mut still_held =
                newest.filter(|t| (self.next_s as f64..(now_s - MAX_FILLED_S) as f64).contains(t));
            if still_held.next().is_none() {
                self.next_s = now_s - MAX_FILLED_S;
            }
        }
    }

    /// The fast path: tells of a change as soon as a sensor is sure of it.
    fn follow_presence(&mut self, now_s: f64, out: &mut Vec<Output>) {
        let words = self
            .sources
            .iter()
            .filter_map(|source| Some((source.setup.placement, source.presence(now_s)?)));
        let edge = believed(words, |edge| edge.present).or(self.inferred);
        let in_bed = edge.map(|edge| edge.present);
        if in_bed == self.in_bed {
            return;
        }
        let was_unknown = std::mem::replace(&mut self.in_bed, in_bed).is_none();
        out.push(Output::Presence(in_bed));
        let Some(edge) = edge else {
            self.bed_unseen_s = now_s;
            return;
        };
        let night_began_s = self.nights.start_s().map(|start_s| start_s as f64);
        let is_new_night = night_began_s.is_none_or(|began_s| began_s + EPOCH_S as f64 > edge.at_s);
        let was_present = self.last_edge.map(|last| last.present);
        if was_present == Some(edge.present)
            && !(edge.present && was_unknown && night_began_s.is_none())
        {
            return;
        }
        self.last_edge = Some(edge);
        if edge.is_recalled {
            return;
        }
        if edge.present {
            let change = if is_new_night { EventType::WentToBed } else { EventType::ReturnedToBed };
            out.push(event(change, edge.at_s));
        } else if was_present == Some(true) {
            if self.wakefulness.left_bed() {
                self.asleep_changed_s = Some(edge.at_s);
                out.push(event(EventType::WokeUp, edge.at_s));
            }
            out.push(event(EventType::LeftBed, edge.at_s));
        }
    }

    /// Brings each live source in line with the first, where what both saw is clear about it.
    fn align(&mut self) {
        self.sources.iter_mut().for_each(|source| source.trim_evidence(self.next_s));
        let Some((leader, others)) = self.sources.split_first_mut() else { return };
        let Some(leader) = leader.evidence() else { return };
        for source in others {
            if let Some(shift) = source.evidence().and_then(|seen| seen.shift_from(leader)) {
                source.set_shift(shift.held_at((self.next_s + ALIGNS_EVERY_S / 2) as f64));
            }
        }
    }
}

fn open_sources(
    setup: &Setup,
    sources: impl Iterator<Item = SourceSetup>,
    now_s: f64,
) -> Vec<Source> {
    configured(setup, sources.map(|source| Source::new(setup, source, now_s)).collect())
}

fn configured(setup: &Setup, mut sources: Vec<Source>) -> Vec<Source> {
    let aligns_live = sources.len() > 1 && matches!(setup.timing, Timing::Live { .. });
    sources.iter_mut().for_each(|source| source.configure(setup, aligns_live));
    sources
}

fn event(event_type: EventType, at_s: f64) -> Output {
    Output::Event(Event { event_type, time: timestamp(at_s.round()) })
}
