//! One sleeper's pipeline, from their sources to their nights.

mod again;

use hypnod_drivers::{Placement, Reading, Value};
use hypnod_dsp::EpochSignals;

use super::fusion::{Fusion, believed};
use super::nights::Nights;
use super::occupancy::Rest;
use super::presence::Edge;
use super::source::Source;
use super::wakefulness::Wakefulness;
use super::{Observed, Output, Setup, SourceSetup, Stager, Timing, epoch_start};
use crate::clock::timestamp;
use crate::record::{EPOCH_S, Epoch, Event, EventType, Night, Scope, SleeperStatus, Stage};

/// How often the lags between live sources are estimated again.
const ALIGNS_EVERY_S: i64 = 600;
/// With no night open, a longer hole in time is jumped over rather than filled with epochs.
const MAX_FILLED_S: i64 = 3 * 3600;

pub(crate) struct Sleeper {
    setup: Setup,
    pub(super) sources: Vec<Source>,
    fusion: Fusion,
    rest: Rest,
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
}

impl Sleeper {
    pub(crate) fn new(
        setup: Setup,
        sources: &[SourceSetup],
        stager: Box<dyn Stager>,
        now_s: f64,
    ) -> Self {
        Self {
            sources: open_sources(&setup, sources.iter().cloned(), now_s),
            fusion: Fusion::default(),
            rest: Rest::default(),
            nights: Nights::new(&setup, stager),
            wakefulness: Wakefulness::default(),
            next_s: epoch_start(now_s),
            last_epoch: None,
            in_bed: None,
            last_edge: None,
            inferred: None,
            setup,
        }
    }

    /// Takes live readings that arrived together, and gives back those whose epochs are closed.
    pub(crate) fn take(
        &mut self,
        source: usize,
        arrival_s: f64,
        readings: Vec<Reading>,
    ) -> Vec<Reading> {
        self.sources[source].take(arrival_s, readings)
    }

    /// Takes a value of a recording.
    pub(crate) fn take_at(&mut self, source: usize, t: f64, value: Value) {
        self.sources[source].take_at(t, value);
    }

    pub(crate) fn set_link(&mut self, source: usize, state: Result<(), String>) {
        self.sources[source].set_link(state);
    }

    /// Lets time pass. An epoch closes as soon as every source that is sending has passed its end.
    pub(crate) fn advance(&mut self, now_s: f64, out: &mut Vec<Output>) {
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
    pub(crate) fn finish(&mut self, out: &mut Vec<Output>) {
        self.sources.iter_mut().for_each(Source::finish);
        let newest_s = self.sources.iter().map(Source::newest_s).fold(f64::NEG_INFINITY, f64::max);
        while self.next_s as f64 <= newest_s {
            self.close_epoch(out);
        }
        self.end_night(out);
    }

    pub(crate) fn end_night(&mut self, out: &mut Vec<Output>) {
        self.nights.end(out);
    }

    pub(crate) fn night_so_far(&mut self) -> Option<Night> {
        self.nights.so_far()
    }

    pub(crate) fn night_start_s(&self) -> Option<i64> {
        self.nights.start_s()
    }

    pub(crate) fn has_open_night(&self) -> bool {
        self.night_start_s().is_some()
    }

    /// The start of the first epoch that is not closed.
    pub(crate) fn next_epoch_s(&self) -> i64 {
        self.next_s
    }

    pub(crate) fn status(&self, now_s: f64) -> SleeperStatus {
        SleeperStatus {
            in_bed: self.in_bed,
            since: self.in_bed.and(self.last_edge).map(|edge| timestamp(edge.at_s.round())),
            asleep: self.wakefulness.asleep(),
            night_start: self.nights.start_s().map(|start_s| timestamp(start_s as f64)),
            epoch: self.last_epoch.clone(),
            sensors: self.sources.iter().map(|source| source.status(now_s)).collect(),
            ..SleeperStatus::default()
        }
    }

    pub(crate) fn fault(&self, source: usize) -> Option<String> {
        self.sources[source].fault()
    }

    pub(crate) fn scopes(&self, now_s: f64) -> Vec<Scope> {
        self.sources.iter().filter_map(|source| source.scope(now_s)).collect()
    }

    fn close_epoch(&mut self, out: &mut Vec<Output>) {
        let start_s = self.next_s;
        self.next_s += EPOCH_S;
        let slices = self.sources.iter_mut().map(|source| source.close(start_s)).collect();
        let setups: Vec<_> = self.sources.iter().map(|source| &source.setup).collect();
        let fused = self.fusion.fuse(&setups, slices);
        let known = fused.present.or(fused.measured_in_bed.then_some(true));

        let mut observed = Observed::blank(start_s, self.setup.zone.is_some());
        observed.epoch.in_bed = self.infer(start_s, &fused.signals, known);
        observed.show(fused.measured, fused.sources);
        observed.signals = fused.signals;
        let mut ended = Vec::new();
        self.nights.push(&mut observed, false, &mut ended);

        let epoch = &observed.epoch;
        // Between the samples of a sparse source, a stage is the sign that the night goes on.
        let in_bed = epoch.in_bed.or((epoch.stage != Stage::Unknown).then_some(true));
        let inferred = in_bed.filter(|_| fused.present.is_none());
        self.inferred = inferred.map(|present| Edge { at_s: start_s as f64, present });
        let change = self.wakefulness.next(start_s, epoch.stage);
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

    pub(crate) fn wears_watch_all_day(&self) -> bool {
        self.sources.iter().any(|source| source.setup.placement == Placement::Worn)
    }

    /// Whether an epoch was spent in bed: `known`, or else what an all-day watch suggests.
    fn infer(&mut self, start_s: i64, signals: &EpochSignals, known: Option<bool>) -> Option<bool> {
        if !self.wears_watch_all_day() {
            return known;
        }
        self.rest.next(signals.worn, self.nights.local_hour(start_s), known)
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
        let Some(edge) = edge else { return };
        let night_began_s = self.nights.start_s().map(|start_s| start_s as f64);
        let is_new_night = night_began_s.is_none_or(|began_s| began_s + EPOCH_S as f64 > edge.at_s);
        let was_present = self.last_edge.map(|last| last.present);
        if was_present == Some(edge.present)
            && !(edge.present && was_unknown && night_began_s.is_none())
        {
            return;
        }
        self.last_edge = Some(edge);
        if edge.present {
            let change = if is_new_night { EventType::WentToBed } else { EventType::ReturnedToBed };
            out.push(event(change, edge.at_s));
        } else if was_present == Some(true) {
            out.extend(self.wakefulness.left_bed().then(|| event(EventType::WokeUp, edge.at_s)));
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
    sources: impl ExactSizeIterator<Item = SourceSetup>,
    now_s: f64,
) -> Vec<Source> {
    let aligns_live = sources.len() > 1 && matches!(setup.timing, Timing::Live { .. });
    let sources = sources.map(|source| Source::new(setup, source, now_s));
    sources.map(|source| if aligns_live { source.keeping_evidence() } else { source }).collect()
}

fn event(event_type: EventType, at_s: f64) -> Output {
    Output::Event(Event { event_type, time: timestamp(at_s.round()) })
}
