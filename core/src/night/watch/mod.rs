//! When the wearer of an all-day watch is in bed, where no sensor of the bed can say.
//!
//! Asleep, the pulse is near the lowest of the wearer's own day and changes little, and the wrist
//! is still. Each five minutes are scored by that. The live guess adds up the last scores, and
//! `hindsight` searches a whole stay.

mod hindsight;
mod levels;

use std::collections::VecDeque;

use hypnod_dsp::View;
use hypnod_dsp::stats::{mean, median};
use jiff::tz::TimeZone;

use super::local_hour;
use levels::Levels;

/// The length of a bin.
const BIN_S: i64 = 300;
const HOUR: usize = 12;
const DAY: usize = 24 * HOUR;
/// The live guess rests on this many scores, and each score on the day before it.
const SCORES_USED: usize = 3 * HOUR;
pub(super) const LOOK_BACK_S: i64 = (DAY + SCORES_USED + HOUR) as i64 * BIN_S;
/// Enough for the longest stay with its lead-in, and the day before that.
const MAX_BINS: usize = 3 * DAY;
/// A sparse pulse stands for this many more bins, and shows for this long that the watch is worn.
const PULSE_STANDS: usize = 2;
const WORN_FOR_S: i64 = 720;
const TWITCH: f32 = 0.3;
/// The sum of the scores stays in this range, and above zero the wearer is in bed.
const EVIDENCE: (f32, f32) = (-4.0, 5.0);
/// What a bin with no pulse takes off it.
const FADING: f32 = 0.2;

/// Five minutes. Pulses are natural logarithms, so that a difference is a share.
#[derive(Clone, Copy, Debug, Default)]
struct Bin {
    hour: Option<i8>,
    pulse: Option<f32>,
    /// The pulse was measured in this bin, and does not just stand from an earlier one.
    is_fresh: bool,
    /// How far it is from the pulse of the bin before.
    step: Option<f32>,
    /// The share of the epochs with movement.
    moving: Option<f32>,
    /// The last word of a sensor that can tell an empty bed.
    sensed: Option<bool>,
    live_score: Option<f32>,
}

pub(super) struct Watch {
    zone: Option<TimeZone>,
    /// The finished bins, with no gap up to the open one.
    bins: VecDeque<Bin>,
    open: Option<OpenBin>,
    in_bed: Option<bool>,
    last_pulse_s: Option<i64>,
}

#[derive(Default)]
struct OpenBin {
    /// Counted from time zero.
    number: i64,
    epochs: Vec<View>,
    sensed: Option<bool>,
}

impl Watch {
    pub(super) fn new(zone: Option<TimeZone>) -> Self {
        Self { zone, bins: VecDeque::new(), open: None, in_bed: None, last_pulse_s: None }
    }

    /// Takes an epoch and gives the live guess. Epochs with nothing in them may be left out.
    /// Where a sensor has `sensed` the truth, the guess carries on from it when that drops out.
    pub(super) fn push(&mut self, start_s: i64, worn: View, sensed: Option<bool>) -> Option<bool> {
        let number = start_s.div_euclid(BIN_S);
        if let Some(open) = self.open.take_if(|open| open.number != number) {
            let empty = (open.number + 1..number).take(MAX_BINS);
            self.close(open);
            empty.for_each(|number| self.close(OpenBin { number, ..OpenBin::default() }));
            self.in_bed = self.guess();
        }
        let open = self.open.get_or_insert_with(|| OpenBin { number, ..OpenBin::default() });
        open.epochs.push(worn);
        open.sensed = sensed.or(open.sensed);
        self.last_pulse_s = worn.hr_bpm.map(|_| start_s).or(self.last_pulse_s);
        open.sensed.or(self.in_bed).filter(|_| self.is_worn(start_s))
    }

    pub(super) fn is_worn(&self, t_s: i64) -> bool {
        self.last_pulse_s.is_some_and(|last_s| t_s - last_s <= WORN_FOR_S)
    }

    fn close(&mut self, open: OpenBin) {
        let fresh = median(open.epochs.iter().filter_map(|epoch| epoch.hr_bpm)).map(f32::ln);
        let standing = self.bins.iter().rev().take(PULSE_STANDS).find(|bin| bin.is_fresh);
        let standing = standing.and_then(|bin| bin.pulse);
        let levels = open.epochs.iter().filter_map(|epoch| epoch.movement);
        if self.bins.len() == MAX_BINS {
            self.bins.pop_front();
        }
        let bin = Bin {
            hour: local_hour(self.zone.as_ref(), open.number * BIN_S),
            pulse: fresh.or(standing),
            is_fresh: fresh.is_some(),
            step: fresh.zip(standing).map(|(now, before)| (now - before).abs()),
            moving: mean(levels.map(|level| f32::from(level > TWITCH))),
            sensed: open.sensed,
            live_score: None,
        };
        self.bins.push_back(bin);
        let levels = bin.pulse.and_then(|_| Levels::of(self.day_before(self.bins.len())));
        let score = levels.and_then(|levels| levels.live_score(&bin));
        self.bins.back_mut().into_iter().for_each(|bin| bin.live_score = score);
    }

    fn day_before(&self, end: usize) -> impl Iterator<Item = &Bin> + Clone {
        self.bins.range(end.saturating_sub(DAY)..end)
    }

    fn guess(&self) -> Option<bool> {
        let (min, max) = EVIDENCE;
        let bins = || self.bins.range(self.bins.len().saturating_sub(SCORES_USED)..);
        let add = |sum: f32, bin: &Bin| match bin.sensed {
            Some(in_bed) => [min, max][usize::from(in_bed)],
            None => (sum + bin.live_score.unwrap_or(-FADING)).clamp(min, max),
        };
        let is_known = bins().any(|bin| bin.live_score.is_some() || bin.sensed.is_some());
        is_known.then(|| bins().fold(min, add) > 0.0)
    }
}
