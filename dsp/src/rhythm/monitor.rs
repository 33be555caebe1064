//! Finds the stretches in which the pulse is too uneven, or too even, to say anything of sleep.
//!
//! An epoch is judged by the epochs around it. Live, those are the ones before it.

use super::pulse::Pulse;
use crate::stats::{mean, median, quantile};
use crate::{Beat, EPOCH_S, EpochSignals, Sample};

// Windows, in epochs.
const IRREGULAR_WINDOW: usize = 5;
const STEADY_WINDOW: usize = 10;
const PACED_WINDOW: usize = 20;
const NARROW_WINDOW: usize = 2 * 120;
const FLOOR_WINDOW: usize = 4 * 120;

/// With more of its intervals spoiled than this, a heart has no normal beats to speak of.
const MAX_SPOILED: f32 = 0.3;
/// With more dropped than this, the beats that are left understate the variability.
const MAX_DROPPED: f32 = 0.12;
/// An epoch with these log odds gets no variability, whatever its neighbours are like.
const PLAIN_DISORDER: f32 = 2.0;
/// A natural heart's mean rate drifts by more than this share from one epoch to the next. Noise
/// in the timing of the beats adds a little, in step with its size.
const PACED_DRIFT: std::ops::RangeInclusive<f32> = 0.0015..=0.003;
const DRIFT_PER_STEP: f32 = 0.08;
/// A reported rate that keeps within this range for an hour or more is a pacemaker's.
const NARROW_BPM: f32 = 2.0;
/// Fewer equal values than this can be chance.
const MIN_VALUES: usize = 10;
/// A pulse rests on a floor if it is free, and higher, for this share of the hours around.
const MIN_FREE_SHARE: f32 = 0.2;
/// The epochs of each rhythm that it takes to compare their rates.
const MIN_LEVELLED: u32 = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rhythm {
    /// Nothing unusual was found, or no heart was heard.
    #[default]
    Regular,
    /// Random intervals, or many early beats.
    Irregular,
    /// A rate that does not change, as from a pacemaker or a stuck device.
    Steady,
}

/// What can be said of the heart in one epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Heart {
    pub rhythm: Rhythm,
    /// From normal beats only, and `None` unless the rhythm is regular.
    pub rmssd_ms: Option<f32>,
    /// What is left to stage by where the rhythm is not regular.
    usable_bpm: Option<f32>,
    /// What it was judged by, which hindsight need not measure again.
    pulse: Option<Pulse>,
}

impl Heart {
    /// Takes out of the epoch's signals whatever would mislead a model.
    pub fn mask(&self, signals: &mut EpochSignals) {
        if self.rhythm == Rhythm::Regular {
            return;
        }
        let removed = u16::try_from(std::mem::take(&mut signals.beats).len()).unwrap_or(u16::MAX);
        signals.odd_beats = signals.odd_beats.saturating_add(removed);
        let middle = |value| Sample { t: EPOCH_S as f32 / 2.0, value };
        if removed > 0 || self.usable_bpm.is_none() {
            signals.heart_rate = self.usable_bpm.map(middle).into_iter().collect();
        }
        for view in [&mut signals.bed, &mut signals.worn] {
            (view.hr_bpm, view.rmssd_ms) = (view.hr_bpm.and(self.usable_bpm), None);
        }
    }
}

/// Judges the epochs of a night as they come, each from its past.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    last_beats: Vec<Beat>,
    pulses: Vec<Pulse>,
    rhythms: Vec<Rhythm>,
    levels: Levels,
}

impl Monitor {
    /// Takes the next epoch, which is empty where nothing was measured.
    pub fn push(&mut self, epoch: &EpochSignals) -> Heart {
        if self.pulses.len() == 2 * FLOOR_WINDOW {
            self.pulses.drain(..FLOOR_WINDOW);
            self.rhythms.drain(..FLOOR_WINDOW);
        }
        let at = self.pulses.len();
        self.pulses.push(Pulse::of(&self.last_beats, epoch));
        self.last_beats.clone_from(&epoch.beats);
        self.judge(at);
        self.heart(at)
    }

    /// Judges each epoch of a night that is over, from both sides.
    pub fn whole_night<'a>(epochs: impl IntoIterator<Item = &'a EpochSignals>) -> Vec<Heart> {
        Self::look_back(epochs.into_iter().map(|epoch| (epoch, Heart::default())))
    }

    /// The same, but faster, for epochs that come with what [`Self::push`] said of them.
    pub fn look_back<'a>(epochs: impl Iterator<Item = (&'a EpochSignals, Heart)>) -> Vec<Heart> {
        let (mut night, mut earlier) = (Self::default(), &[][..]);
        for (epoch, live) in epochs {
            // At a night's start or after a gap, the live pulse had other beats before it.
            let known = live.pulse.filter(|pulse| pulse.earlier_beats == earlier.len());
            night.pulses.push(known.unwrap_or_else(|| Pulse::of(earlier, epoch)));
            earlier = &epoch.beats;
        }
        let epochs = 0..night.pulses.len();
        epochs.clone().for_each(|at| night.judge(at));
        epochs.map(|at| night.heart(at)).collect()
    }

    fn judge(&mut self, at: usize) {
        let (pulses, pulse) = (&self.pulses[..], self.pulses[at]);
        let rhythm = match pulse.rate_bpm {
            // A few beats say nothing new about the rhythm.
            None if pulse.has_beats => self.rhythms.last().copied().unwrap_or_default(),
            None => Rhythm::Regular,
            Some(_) if pulse.has_beats && is_irregular(around(pulses, at, IRREGULAR_WINDOW)) => {
                Rhythm::Irregular
            }
            Some(_) if pulse.has_beats && is_paced(around(pulses, at, PACED_WINDOW)) => {
                Rhythm::Steady
            }
            Some(rate) if !pulse.has_beats && is_flat(pulses, at, rate) => Rhythm::Steady,
            Some(_) => Rhythm::Regular,
        };
        self.rhythms.push(rhythm);
        self.levels.add(rhythm, pulse.rate_bpm);
    }

    fn heart(&self, at: usize) -> Heart {
        let (pulse, rhythm) = (self.pulses[at], self.rhythms[at]);
        let near = around(&self.pulses, at, IRREGULAR_WINDOW);
        let usable_bpm = match rhythm {
            Rhythm::Regular => None,
            // One epoch's mean of random intervals jumps about as a dreamer's pulse does.
            Rhythm::Irregular => mean(rates(near)).map(|rate| rate * self.levels.ratio()),
            Rhythm::Steady => pulse.rate_bpm.filter(|&rate| self.is_floor(at, rate)),
        };
        let is_sound = |_: &f32| {
            let minutes = around(&self.pulses, at, STEADY_WINDOW).iter();
            rhythm == Rhythm::Regular
                && pulse.disorder.is_none_or(|log_odds| log_odds < PLAIN_DISORDER)
                && mean(minutes.map(|pulse| pulse.dropped)) < Some(MAX_DROPPED)
        };
        Heart { rhythm, rmssd_ms: pulse.rmssd_ms.filter(is_sound), usable_bpm, pulse: Some(pulse) }
    }

    /// A pacemaker that steps in only when the heart slows, or a device's lower limit, still shows
    /// that the pulse is low.
    fn is_floor(&self, at: usize, rate: f32) -> bool {
        let pulses = around(&self.pulses, at, FLOOR_WINDOW);
        let both = pulses.iter().zip(around(&self.rhythms, at, FLOOR_WINDOW));
        let free = both.filter(|(_, rhythm)| **rhythm != Rhythm::Steady);
        let free: Vec<f32> = free.filter_map(|(pulse, _)| pulse.rate_bpm).collect();
        let level = |share| quantile(free.iter().copied(), share).unwrap_or(f32::NAN);
        free.len() as f32 >= MIN_FREE_SHARE * rates(pulses).count() as f32
            && level(0.25) >= rate - NARROW_BPM / 2.0
            && level(0.75) > rate + NARROW_BPM
    }
}

/// The mean rate in each rhythm. A heart runs faster in fibrillation, which is not waking up.
#[derive(Clone, Copy, Debug, Default)]
struct Levels {
    /// The sum of the rates, and their number.
    regular: (f64, u32),
    irregular: (f64, u32),
}

impl Levels {
    fn add(&mut self, rhythm: Rhythm, rate: Option<f32>) {
        let Some(rate) = rate else { return };
        let (sum, count) =
            if rhythm == Rhythm::Irregular { &mut self.irregular } else { &mut self.regular };
        (*sum, *count) = (*sum + f64::from(rate), count.saturating_add(1));
    }

    /// What brings an irregular rate to the level of the regular ones.
    fn ratio(&self) -> f32 {
        let level =
            |(sum, count): (f64, u32)| (count >= MIN_LEVELLED).then(|| sum / f64::from(count));
        level(self.regular).zip(level(self.irregular)).map_or(1.0, |(to, from)| (to / from) as f32)
    }
}

/// `length` items with `at` as near to their middle as the ends allow.
fn around<T>(all: &[T], at: usize, length: usize) -> &[T] {
    let start = at.saturating_sub(length / 2).min(all.len().saturating_sub(length));
    &all[start..all.len().min(start + length)]
}

fn rates(pulses: &[Pulse]) -> impl Iterator<Item = f32> + Clone {
    pulses.iter().filter_map(|pulse| pulse.rate_bpm)
}

fn is_irregular(pulses: &[Pulse]) -> bool {
    let spoiled = pulses.iter().map(|pulse| pulse.spoiled);
    pulses.iter().filter_map(|pulse| pulse.disorder).sum::<f32>() > 0.0
        || mean(spoiled) > Some(MAX_SPOILED)
}

/// Looks at the mean rate, since a sensor's timing noise can hide how even the beats are.
fn is_paced(pulses: &[Pulse]) -> bool {
    let drift = |pair: &[Pulse]| Some((pair[1].rate_bpm? / pair[0].rate_bpm? - 1.0).abs());
    let drifts = || pulses.windows(2).filter_map(drift);
    if 2 * drifts().filter(|drift| drift < PACED_DRIFT.end()).count() < drifts().count() {
        return false;
    }
    let step = median(pulses.iter().filter_map(|pulse| pulse.step)).unwrap_or_default();
    let limit = (DRIFT_PER_STEP * step).clamp(*PACED_DRIFT.start(), *PACED_DRIFT.end());
    drifts().count() >= STEADY_WINDOW - 2 && median(drifts()).is_some_and(|drift| drift < limit)
}

/// Whether a reported rate is the very same for minutes, or nearly the same for hours.
fn is_flat(pulses: &[Pulse], at: usize, rate: f32) -> bool {
    let minutes = rates(around(pulses, at, STEADY_WINDOW));
    if minutes.clone().count() >= MIN_VALUES && minutes.clone().all(|other| other == rate) {
        return true;
    }
    let hours = around(pulses, at, NARROW_WINDOW);
    let mut far = rates(hours).filter(|other| (other - rate).abs() > NARROW_BPM);
    if hours.len() < NARROW_WINDOW / 2 || far.nth(NARROW_WINDOW / 10).is_some() {
        return false;
    }
    let level = |share| quantile(rates(hours), share).unwrap_or(f32::NAN);
    rates(hours).count() >= MIN_VALUES && level(0.95) - level(0.05) <= NARROW_BPM
}
