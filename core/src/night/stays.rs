//! Stays in bed: where they begin and end, and their stages, live and final.

use crate::{Class, Scored};
use hypnod_dsp::EpochSignals;
use jiff::tz::TimeZone;

use super::occupancy::Rest;
use super::rules::{NightRules, Stay};
use crate::baseline::Baselines;
use crate::pipeline::{Observed, Output, Setup, Stager, Timing};
use crate::record::{Detail, EPOCH_S, Epoch, Kind, Night, Stage, rounded};
use crate::time::timestamp;

/// Five minutes, in epochs. Less than that in bed is sitting down on it, and neither starts
/// a night nor prolongs one.
const MIN_VISIT: usize = 10;
/// Someone who never leaves the bed gets a night a day, from noon to noon.
const SPLITS_AT_NOON_AFTER: usize = 14 * 120;
const MAX_STAY: usize = 24 * 120;

pub(crate) struct Nights {
    zone: Option<TimeZone>,
    rules: NightRules,
    stager: Box<dyn Stager>,
    pub baselines: Baselines,
    /// `None` unless the sleeper wears a watch all day.
    rest: Option<Rest>,
    open: Option<OpenStay>,
    last_main: Option<Stay>,
    /// Nobody waits for a recording's live stages, so they are worked out when its night ends.
    is_recorded: bool,
}

struct OpenStay {
    start_s: i64,
    epochs: Vec<Epoch>,
    signals: Vec<EpochSignals>,
    /// Epochs since getting into bed.
    visit: usize,
    /// How many of the epochs make the night, should it end now.
    counted: usize,
    /// How many of the epochs the live model has seen.
    staged: usize,
}

impl Nights {
    pub(crate) fn new(setup: &Setup, stager: Box<dyn Stager>, wears_watch: bool) -> Self {
        let is_recorded = matches!(setup.timing, Timing::Recorded);
        Self {
            is_recorded,
            zone: setup.zone.clone(),
            rules: setup.rules,
            stager,
            baselines: Baselines::default(),
            rest: wears_watch.then(Rest::default),
            open: None,
            last_main: None,
        }
    }

    /// Drops the open stay, so that it can be played again.
    pub(crate) fn reset(&mut self, last_main: Option<Stay>) {
        (self.open, self.last_main) = (None, last_main);
        self.rest.iter_mut().for_each(|rest| *rest = Rest::default());
    }

    /// How far back the epochs before a finished night's end still bear on the next night.
    pub(crate) fn look_back_s(&self) -> i64 {
        if self.rest.is_some() { 48 * 3600 } else { 0 }
    }

    /// Takes an epoch from before the end of the last finished night.
    pub(crate) fn remember(&mut self, observed: &Observed) {
        self.in_bed(observed);
    }

    /// What the sensors said, or else what an all-day watch suggests.
    fn in_bed(&mut self, observed: &Observed) -> Option<bool> {
        let (hour, sensed) = (self.local_hour(observed.start_s), observed.epoch.in_bed);
        self.rest.as_mut().map_or(sensed, |rest| rest.next(observed.signals.worn, hour, sensed))
    }

    pub(crate) fn last_main(&self) -> Option<Stay> {
        self.last_main
    }

    pub(crate) fn start_s(&self) -> Option<i64> {
        self.open.as_ref().map(|stay| stay.start_s)
    }

    pub(crate) fn open_epochs(&self) -> Vec<Observed> {
        let Some(stay) = &self.open else { return Vec::new() };
        let starts = (stay.start_s..).step_by(EPOCH_S as usize);
        let epochs = starts.zip(stay.epochs.iter().cloned().zip(stay.signals.iter().cloned()));
        epochs.map(|(start_s, (epoch, signals))| Observed { start_s, epoch, signals }).collect()
    }

    fn local_hour(&self, t_s: i64) -> Option<i8> {
        Some(self.zone.as_ref()?.to_datetime(timestamp(t_s as f64)).hour())
    }

    /// Takes the next epoch and fills in its place in the night. It also gets its live stage,
    /// unless it was `published` with one already.
    pub(crate) fn push(&mut self, observed: &mut Observed, published: bool, out: &mut Vec<Output>) {
        observed.epoch.in_bed = self.in_bed(observed);
        let Observed { start_s, epoch, signals } = observed;
        if self.is_due_to_split(*start_s) {
            self.end(out);
        }
        let is_away = epoch.in_bed == Some(false);
        if self.open.is_none() && epoch.in_bed == Some(true) {
            self.stager.begin(self.baselines.before(*start_s));
            let (epochs, signals) = (Vec::new(), Vec::new());
            self.open = Some(OpenStay {
                start_s: *start_s,
                epochs,
                signals,
                visit: 0,
                counted: 0,
                staged: 0,
            });
        }
        let signals = if is_away { EpochSignals::default() } else { signals.clone() };
        if !published {
            set_stage(epoch, None);
            epoch.live_stage = epoch.stage;
        }
        let Some(stay) = &mut self.open else { return };
        epoch.t_s = Some(if self.zone.is_some() { *start_s - stay.start_s } else { *start_s });
        stay.epochs.push(epoch.clone());
        stay.signals.push(signals);
        if !published && !self.is_recorded {
            stay.stage_live(&mut *self.stager, stay.epochs.len() - 1);
            stay.epochs.last().inspect(|staged| epoch.clone_from(staged));
        }

        stay.visit = if is_away {
            0
        } else {
            stay.visit + usize::from(stay.visit > 0 || epoch.in_bed.is_some())
        };
        if epoch.in_bed == Some(true) && stay.visit >= MIN_VISIT {
            stay.counted = stay.epochs.len();
        }
        let break_s = (stay.epochs.len() - stay.counted) as i64 * EPOCH_S;
        // A break can spoil a part of one more epoch at either end.
        let is_over = break_s > self.rules.longest_break_s() + 2 * EPOCH_S;
        let never_began = stay.counted == 0 && is_away && stay.epochs.len() >= MIN_VISIT;
        if epoch.in_bed != Some(true) && is_over || never_began {
            self.end(out);
        }
    }

    /// Ends the open stay, if there is one.
    pub(crate) fn end(&mut self, out: &mut Vec<Output>) {
        let (Some(night), Some(mut stay)) = (self.so_far(), self.open.take()) else { return };
        stay.signals.truncate(stay.counted);
        if night.kind == Kind::Main {
            self.last_main = Some(stay.span());
            self.baselines.learn(stay.span().end_s, &stay.signals);
        }
        out.push(Output::Night(Box::new(night), stay.signals));
    }

    /// The open stay, scored as if it ended with its last epoch in bed.
    pub(crate) fn so_far(&mut self) -> Option<Night> {
        let stay = self.open.as_mut().filter(|stay| stay.counted > 0)?;
        if self.is_recorded {
            stay.stage_live(&mut *self.stager, 0);
        }
        let rescored = self.stager.night(&stay.signals[..stay.counted]);
        let mut epochs = stay.epochs[..stay.counted].to_vec();
        for (epoch, scored) in epochs.iter_mut().zip(rescored.stages.into_iter().flatten()) {
            set_stage(epoch, scored);
        }
        let span = stay.span();
        let kind =
            self.rules.kind(span, self.last_main, self.local_hour((span.start_s + span.end_s) / 2));
        let night =
            Night::new(epochs, kind, &rescored.model, self.zone.as_ref().unwrap_or(&TimeZone::UTC));
        Some(Night { experimental: rescored.experimental, note: rescored.note, ..night })
    }

    fn is_due_to_split(&mut self, start_s: i64) -> bool {
        let length = self.open.as_ref().map_or(0, |stay| stay.epochs.len());
        let hours = || [start_s - EPOCH_S, start_s].map(|t_s| self.local_hour(t_s));
        if length < SPLITS_AT_NOON_AFTER || hours() != [Some(11), Some(12)] {
            return length >= MAX_STAY;
        }
        let Some(stay) = &mut self.open else { return false };
        if self.is_recorded {
            stay.stage_live(&mut *self.stager, 0);
        }
        length >= MAX_STAY || stay.epochs.last().is_some_and(|last| !last.stage.is_sleep())
    }
}

impl OpenStay {
    /// Shows the live model the epochs that it has not seen, all at once. Those before
    /// `first_new` were published, and keep the live stage that they have.
    fn stage_live(&mut self, stager: &mut dyn Stager, first_new: usize) {
        let first = std::mem::replace(&mut self.staged, self.epochs.len());
        if first == self.staged {
            return;
        }
        let scored = (first..).zip(stager.live(&self.signals[first..]));
        for (index, scored) in scored.filter(|(index, _)| *index >= first_new) {
            let epoch = &mut self.epochs[index];
            set_stage(epoch, scored);
            epoch.live_stage = epoch.stage;
        }
    }

    fn span(&self) -> Stay {
        Stay { start_s: self.start_s, end_s: self.start_s + self.counted as i64 * EPOCH_S }
    }
}

/// An empty bed is `away` whatever a model says, and no answer is `unknown`.
fn set_stage(epoch: &mut Epoch, scored: Option<Scored>) {
    let is_away = epoch.in_bed == Some(false);
    let scored = scored.filter(|_| !is_away);
    epoch.confidence = scored.as_ref().map(|scored| rounded(scored.confidence, 2));
    (epoch.stage, epoch.detail) = match scored.map(|scored| scored.class) {
        None if is_away => (Stage::Away, None),
        None => (Stage::Unknown, None),
        Some(Class::Wake) => (Stage::Wake, None),
        Some(Class::Light) => (Stage::Light, None),
        Some(Class::Deep) => (Stage::Deep, None),
        Some(Class::Rem) => (Stage::Rem, None),
        Some(Class::Nrem) => (Stage::Nrem, None),
        Some(Class::N1) => (Stage::Light, Some(Detail::N1)),
        Some(Class::N2) => (Stage::Light, Some(Detail::N2)),
        Some(Class::N3) => (Stage::Deep, Some(Detail::N3)),
    };
}
