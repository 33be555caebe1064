//! Stays in bed: where they begin and end, and their stages, live and final.

use std::collections::VecDeque;
use std::ops::Range;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::rhythm::{Heart, Monitor};
use jiff::tz::TimeZone;

use super::rules::{NightRules, Stay};
use super::stages::{Scorer, for_model, set_heart, set_stage};
use super::watch::{self, Watch};
use crate::baseline::Baselines;
use crate::pipeline::{Observed, Output, Setup, Stager, Timing};
use crate::record::{EPOCH_S, Epoch, Kind, Night, Stage};

/// Five minutes, in epochs. Less than that in bed is sitting down on it, and neither starts
/// a night nor prolongs one.
const MIN_VISIT: usize = 10;
/// With hindsight, a watch's night may begin this many epochs before it was noticed.
const LEAD_IN: usize = 4 * 120;
/// A stay is the bed sensors' if they saw the sleeper for half of it, or for this many epochs.
const MIN_SENSED: usize = 120;

pub(crate) struct Nights {
    zone: Option<TimeZone>,
    rules: NightRules,
    stager: Box<dyn Stager>,
    pub baselines: Baselines,
    /// `None` unless the sleeper wears a watch all day.
    watch: Option<Watch>,
    /// It starts afresh with each stay.
    monitor: Monitor,
    /// The open stay's epochs with no gap, after those that hindsight may still add to it.
    slots: VecDeque<Slot>,
    open: Option<OpenStay>,
    /// The start of the epoch that should come next.
    next_s: Option<i64>,
    last_main: Option<Stay>,
    /// Nobody waits for a recording's live stages, so they are worked out when its night ends.
    is_recorded: bool,
}

struct Slot {
    /// With the live answers.
    observed: Observed,
    /// What the sensors said of the bed, without the watch's guess.
    sensed: Option<bool>,
    heart: Heart,
    has_live_stage: bool,
}

/// Its places are those in `slots`.
struct OpenStay {
    first: usize,
    /// Where the night ends, should the stay end now.
    end: usize,
    /// Up to where the live model has seen it.
    staged: usize,
    /// Epochs since getting into bed.
    visit: usize,
    /// The epochs in bed by a sensor's word, and by the watch's guess.
    sensed: usize,
    guessed: usize,
    scorer: Scorer,
}

impl OpenStay {
    fn is_guess(&self) -> bool {
        self.sensed < self.guessed.min(MIN_SENSED)
    }
}

/// The slots of a night, and the spans in bed where those come from a watch's hindsight.
struct Cut {
    slots: Range<usize>,
    rests: Option<Vec<Stay>>,
}

impl Nights {
    pub(crate) fn new(setup: &Setup, stager: Box<dyn Stager>, wears_watch: bool) -> Self {
        Self {
            is_recorded: matches!(setup.timing, Timing::Recorded),
            zone: setup.zone.clone(),
            rules: setup.rules,
            stager,
            baselines: Baselines::default(),
            watch: wears_watch.then(|| Watch::new(setup.zone.clone())),
            monitor: Monitor::default(),
            slots: VecDeque::new(),
            open: None,
            next_s: None,
            last_main: None,
        }
    }

    /// Drops the open stay, so that it can be played again from `from_s`.
    pub(crate) fn reset(&mut self, from_s: i64, last_main: Option<Stay>) {
        self.next_s = Some(from_s).filter(|from_s| from_s % EPOCH_S == 0);
        (self.open, self.last_main, self.monitor) = (None, last_main, Monitor::default());
        self.slots.clear();
        self.watch.iter_mut().for_each(|watch| *watch = Watch::new(self.zone.clone()));
    }

    /// How far back the epochs before a finished night's end still bear on the next night.
    pub(crate) fn look_back_s(&self) -> i64 {
        if self.watch.is_some() { watch::LOOK_BACK_S } else { 0 }
    }

    /// Takes an epoch from before the end of the last finished night.
    pub(crate) fn remember(&mut self, observed: &Observed) {
        self.guess(observed);
    }

    pub(crate) fn last_main(&self) -> Option<Stay> {
        self.last_main
    }

    pub(crate) fn start_s(&self) -> Option<i64> {
        self.open.as_ref().map(|stay| self.time_s(stay.first))
    }

    pub(crate) fn open_epochs(&self) -> Vec<Observed> {
        let first = self.open.as_ref().map_or(self.slots.len(), |stay| stay.first);
        self.slots.range(first..).map(|slot| slot.observed.clone()).collect()
    }

    /// Takes the next epoch, with `in_bed` as the sensors have it, and fills in its place in the
    /// night. It also gets its live stage, unless it was `published` with one already.
    pub(crate) fn push(&mut self, observed: &mut Observed, published: bool, out: &mut Vec<Output>) {
        // Between a watch's sparse values, a missing epoch counts as an empty one does.
        let is_worn = |nights: &Self, t_s| nights.watch.as_ref().is_some_and(|it| it.is_worn(t_s));
        while let Some(gap_s) = self.next_s.filter(|&gap_s| {
            gap_s < observed.start_s && (self.open.is_some() || is_worn(self, gap_s))
        }) {
            self.push(&mut Observed::blank(gap_s, self.zone.is_some()), true, out);
        }
        self.next_s = Some(observed.start_s + EPOCH_S);
        let sensed = observed.epoch.in_bed;
        observed.epoch.in_bed = sensed.or(self.guess(observed));
        if !published {
            set_stage(&mut observed.epoch, None);
            observed.epoch.live_stage = observed.epoch.stage;
        }
        let (heart, has_live_stage) = (Heart::default(), published);
        self.add(Slot { observed: observed.clone(), sensed, heart, has_live_stage }, out);
        if !published && !self.is_recorded {
            self.stage_live();
        }
        self.slots.back().inspect(|slot| observed.epoch.clone_from(&slot.observed.epoch));
        self.end_if_over(out);
    }

    /// Ends the open stay, if there is one, and any that hindsight finds after it.
    pub(crate) fn end(&mut self, out: &mut Vec<Output>) {
        while self.open.is_some() {
            self.end_stay(out);
        }
    }

    /// The open stay, scored as if it ended with its last epoch in bed.
    pub(crate) fn so_far(&mut self) -> Option<Night> {
        let stay = self.open.as_ref()?;
        let going_on = Cut { slots: stay.first..stay.end, rests: None };
        let going_on = Some(going_on).filter(|cut| cut.slots.end == self.slots.len());
        let cut = self.cuts().into_iter().max_by_key(|cut| cut.slots.len()).or(going_on)?;
        Some(self.score(&cut).0)
    }

    fn guess(&mut self, observed: &Observed) -> Option<bool> {
        self.watch.as_mut()?.push(observed.start_s, observed.signals.worn, observed.epoch.in_bed)
    }

    fn time_s(&self, slot: usize) -> i64 {
        self.slots.front().map_or(0, |first| first.observed.start_s) + slot as i64 * EPOCH_S
    }

    fn span(&self, slots: &Range<usize>) -> Stay {
        Stay { start_s: self.time_s(slots.start), end_s: self.time_s(slots.end) }
    }

    fn add(&mut self, mut slot: Slot, out: &mut Vec<Output>) {
        let start_s = slot.observed.start_s;
        let is_due = |stay: &OpenStay| {
            let span = Stay { start_s: self.time_s(stay.first), end_s: start_s };
            NightRules::is_due_to_split(span, stay.is_guess(), self.zone.as_ref())
        };
        if self.open.as_ref().is_some_and(is_due) {
            self.end_stay(out);
        }
        let in_bed = slot.observed.epoch.in_bed;
        if self.open.is_none() {
            self.keep_lead_in(start_s);
            if in_bed == Some(true) {
                self.begin(start_s);
            }
        }

        let Observed { epoch, signals, .. } = &mut slot.observed;
        slot.heart = self.monitor.push(signals);
        set_heart(epoch, signals, slot.heart);
        let since_s = |stay: &OpenStay| (self.slots.len() - stay.first) as i64 * EPOCH_S;
        epoch.t_s =
            self.open.as_ref().map(|stay| self.zone.as_ref().map_or(start_s, |_| since_s(stay)));
        slot.has_live_stage |= self.open.is_none();
        if let Some(stay) = &mut self.open {
            let is_counted = stay.visit > 0 || in_bed.is_some();
            stay.visit =
                if in_bed == Some(false) { 0 } else { stay.visit + usize::from(is_counted) };
            if in_bed == Some(true) {
                *(if slot.sensed.is_some() { &mut stay.sensed } else { &mut stay.guessed }) += 1;
                if stay.visit >= MIN_VISIT {
                    stay.end = self.slots.len() + 1;
                }
            }
        }
        self.slots.push_back(slot);
    }

    /// Keeps just the epochs before `start_s` that a night might reach back to, with no gap.
    fn keep_lead_in(&mut self, start_s: i64) {
        let from_s = start_s - if self.watch.is_some() { LEAD_IN as i64 * EPOCH_S } else { 0 };
        while self.slots.front().is_some_and(|slot| slot.observed.start_s < from_s) {
            self.slots.pop_front();
        }
        let Some(last) = self.slots.back() else { return };
        for gap_s in (last.observed.start_s + EPOCH_S..start_s).step_by(EPOCH_S as usize) {
            let observed = Observed::blank(gap_s, self.zone.is_some());
            let heart = Heart::default();
            self.slots.push_back(Slot { observed, sensed: None, heart, has_live_stage: true });
        }
    }

    fn begin(&mut self, start_s: i64) {
        self.stager.begin(self.baselines.before(start_s));
        self.monitor = Monitor::default();
        let (first, scorer) = (self.slots.len(), Scorer::default());
        let (end, staged) = (first, first);
        self.open = Some(OpenStay { first, end, staged, visit: 0, sensed: 0, guessed: 0, scorer });
    }

    fn end_if_over(&mut self, out: &mut Vec<Output>) {
        let (Some(stay), Some(last)) = (&self.open, self.slots.back()) else { return };
        let (in_bed, gone) = (last.observed.epoch.in_bed, self.span(&(stay.end..self.slots.len())));
        // A break can spoil a part of one more epoch at either end.
        let is_over =
            || gone.length_s() > self.rules.break_s(gone.start_s, self.zone.as_ref()) + 2 * EPOCH_S;
        let never_began = stay.end == stay.first && self.slots.len() - stay.first >= MIN_VISIT;
        if in_bed != Some(true) && is_over() || in_bed == Some(false) && never_began {
            self.end_stay(out);
        }
    }

    fn end_stay(&mut self, out: &mut Vec<Output>) {
        let Some(cut) = self.cuts().into_iter().next() else {
            self.stage_live();
            self.open = None;
            return;
        };
        let ((night, signals), span) = (self.score(&cut), self.span(&cut.slots));
        if night.kind == Kind::Main {
            self.last_main = Some(span);
            self.baselines.learn(span.end_s, |baseline| self.stager.teach(baseline, &signals));
        }
        out.push(Output::Night(Box::new(night), signals));
        self.open = None;
        // What came after the night is gone through again, just as a replay from its end would.
        for slot in std::mem::take(&mut self.slots).into_iter().skip(cut.slots.end) {
            self.add(slot, out);
            self.end_if_over(out);
        }
    }

    /// The nights in the open stay. There is one at most, unless the stay is a watch's guess.
    fn cuts(&self) -> Vec<Cut> {
        let Some(stay) = self.open.as_ref().filter(|stay| stay.end > stay.first) else {
            return Vec::new();
        };
        let Some(watch) = self.watch.as_ref().filter(|_| stay.is_guess()) else {
            return vec![Cut { slots: stay.first..stay.end, rests: None }];
        };
        // Counted from the first epoch with data, since a replay may not be given the empty ones.
        let is_known = |slot: &Slot| slot.observed.epoch.in_bed.is_some();
        let first = self.slots.iter().position(is_known).unwrap_or(0);
        let cut = |rests: Vec<Stay>| {
            let is_in_bed =
                |slot: &Slot| slot.is_inside(&rests) && slot.in_bed(Some(&rests)) == Some(true);
            let slots =
                self.slots.iter().position(is_in_bed)?..self.slots.iter().rposition(is_in_bed)? + 1;
            Some(Cut { slots, rests: Some(rests) })
        };
        let nights = watch.nights(self.span(&(first..self.slots.len())), &self.rules);
        nights.into_iter().filter_map(cut).collect()
    }

    /// Shows the live model the epochs that it has not seen, all at once.
    fn stage_live(&mut self) {
        let Some(stay) = self.open.as_mut().filter(|stay| stay.staged < self.slots.len()) else {
            return;
        };
        let first = std::mem::replace(&mut stay.staged, self.slots.len());
        let masked = |Slot { observed, heart, .. }: &Slot| {
            let mut signals = for_model(&observed.epoch, &observed.signals);
            heart.mask(&mut signals);
            signals
        };
        let signals: Vec<_> = self.slots.range(first..).map(masked).collect();
        let mut stages = self.stager.live(&signals).into_iter();
        for slot in self.slots.range_mut(first..) {
            let (epoch, scored) = (&mut slot.observed.epoch, stages.next().flatten());
            if std::mem::replace(&mut slot.has_live_stage, true) {
                stay.scorer.skip(epoch);
            } else {
                stay.scorer.score(epoch, scored);
                epoch.live_stage = epoch.stage;
            }
        }
    }

    /// A night, and the signals that its stages come from.
    fn score(&mut self, cut: &Cut) -> (Night, Vec<EpochSignals>) {
        if self.is_recorded {
            self.stage_live();
        }
        let (span, zone) = (self.span(&cut.slots), self.zone.as_ref());
        let slots = || self.slots.range(cut.slots.clone());
        let hearts = Monitor::look_back(slots().map(|slot| (&slot.observed.signals, slot.heart)));
        let prepare = |(slot, heart): (&Slot, Heart)| {
            let Observed { start_s, epoch, signals } = &slot.observed;
            let t_s = Some(start_s - zone.map_or(0, |_| span.start_s));
            let mut epoch =
                Epoch { t_s, in_bed: slot.in_bed(cut.rests.as_deref()), ..epoch.clone() };
            if (epoch.stage == Stage::Away) != (epoch.in_bed == Some(false)) {
                set_stage(&mut epoch, None);
            }
            set_heart(&mut epoch, signals, heart);
            let mut signals = for_model(&epoch, signals);
            heart.mask(&mut signals);
            (epoch, signals)
        };
        let (epochs, signals): (Vec<_>, Vec<_>) = slots().zip(hearts).map(prepare).unzip();

        let kind = self.rules.kind(span, self.last_main, zone);
        (self.stager.night(&signals).applied_to(epochs, kind, zone), signals)
    }
}

impl Slot {
    fn is_inside(&self, rests: &[Stay]) -> bool {
        rests.iter().any(|rest| (rest.start_s..rest.end_s).contains(&self.observed.start_s))
    }

    /// The live answer, with the watch's guess corrected by `rests`.
    fn in_bed(&self, rests: Option<&[Stay]>) -> Option<bool> {
        let live = self.observed.epoch.in_bed;
        rests.map_or(live, |rests| self.sensed.or(live.map(|_| self.is_inside(rests))))
    }
}
