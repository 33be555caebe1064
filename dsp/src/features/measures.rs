//! The measures of an epoch, from that epoch and the minutes before it.

use super::{breathing, rate, variability};
use crate::{EPOCH_S, EpochSignals};

/// Sizes are logarithms, so that a device's gain and a sleeper's build only shift them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Measure {
    /// 1 if there is anything to stage the epoch by.
    Covered,
    /// Hours since the first epoch with data.
    Hours,
    /// The log of the epochs since then, up to an hour: it tells the first minutes apart.
    Settling,
    /// 1 for an irregular or paced rhythm.
    Doubt,
    /// How far apart the heart rate's samples are; 0 when they are dense.
    Sparseness,
    Rate,
    RatePeak,
    RateTrough,
    /// The steepest climb of the rate, which marks an arousal.
    RateRise,
    /// The rate's swings over about 15 s, 45 s and 2 minutes.
    RateFast,
    RateMid,
    RateSlow,
    /// How regularly the rate has swung in the last minutes, as it does with apneas.
    RateCycle,
    /// The size of the steps between neighbouring beats.
    BeatStep,
    /// Those steps against the intervals' whole spread.
    BeatRoughness,
    /// The intervals' power at the pace of blood pressure waves, and at that of breathing.
    BeatLow,
    BeatHigh,
    BeatBalance,
    /// The share of the epoch that good beats fill, and the log of the count of the others.
    BeatCover,
    BeatOdd,
    /// Breathing as it shows in the beats.
    SinusRate,
    SinusDisorder,
    SinusChange,
    /// Breathing as a sensor measured it.
    BreathRate,
    BreathDisorder,
    BreathChange,
    Movement,
}

const MEASURES: usize = Measure::Movement as usize + 1;

/// Past this the models have seen no night, and more hours must not push them further.
const MAX_HOURS: f32 = 7.0;
const MAX_SETTLING_EPOCHS: u32 = 120;

/// An epoch's measures; NaN where one could not be taken.
pub(super) struct Measures {
    values: [f32; MEASURES],
    /// The changes of the log rate, 5 s apart.
    pub rate_steps: [f32; rate::GRID_POINTS],
    /// The relative changes of the beat interval, half a second apart, up to the last beat.
    pub interval_steps: [f32; variability::INTERVAL_STEPS],
    /// The log of each band's share of the intervals' power.
    pub bands: [f32; variability::BANDS],
}

impl Measures {
    pub fn set(&mut self, measure: Measure, value: impl Into<Option<f32>>) {
        self.values[measure as usize] = value.into().filter(|v| v.is_finite()).unwrap_or(f32::NAN);
    }

    fn has(&self, measure: Measure) -> bool {
        !self.values[measure as usize].is_nan()
    }
}

#[derive(Default)]
pub(super) struct Measurer {
    rate: rate::Tracker,
    variability: variability::Tracker,
    breathing: breathing::Tracker,
    /// Epochs since the first with data.
    elapsed: u32,
}

impl Measurer {
    pub fn measure_all(&mut self, epochs: &[EpochSignals]) -> Vec<Measures> {
        epochs.iter().map(|epoch| self.measure(epoch)).collect()
    }

    fn measure(&mut self, epoch: &EpochSignals) -> Measures {
        let mut measures = Measures {
            values: [f32::NAN; MEASURES],
            rate_steps: [f32::NAN; rate::GRID_POINTS],
            interval_steps: [f32::NAN; variability::INTERVAL_STEPS],
            bands: [f32::NAN; variability::BANDS],
        };
        let rhythm = self.variability.measure(epoch, &mut measures);
        let has_heart = self.rate.measure(epoch, rhythm, &mut measures);
        self.breathing.measure(epoch, &mut measures);
        measures.set(Measure::Movement, epoch.movement_level());
        let covered =
            has_heart || measures.has(Measure::BreathRate) || measures.has(Measure::Movement);
        measures.set(Measure::Covered, f32::from(covered));
        measures.set(Measure::Doubt, f32::from(rhythm != variability::Rhythm::Natural));
        let hours = self.elapsed as f32 * EPOCH_S as f32 / 3600.0;
        measures.set(Measure::Hours, hours.min(MAX_HOURS));
        measures.set(Measure::Settling, (self.elapsed.min(MAX_SETTLING_EPOCHS) as f32).ln_1p());
        self.elapsed = self.elapsed.saturating_add(u32::from(covered || self.elapsed > 0));
        measures
    }
}

/// Each measure along the night.
#[derive(Default)]
pub(super) struct Series([Vec<f32>; MEASURES]);

impl Series {
    pub fn of_night(night: &[EpochSignals]) -> Self {
        Self::of_measures(&Measurer::default().measure_all(night))
    }

    pub fn of_measures(measures: &[Measures]) -> Self {
        let mut series = Self::default();
        series.extend(measures);
        series
    }

    pub fn of(&self, measure: Measure) -> &[f32] {
        &self.0[measure as usize]
    }

    /// Gives the place of the first new epoch.
    pub fn extend(&mut self, measures: &[Measures]) -> usize {
        let first = self.0[0].len();
        for (measure, series) in self.0.iter_mut().enumerate() {
            series.extend(measures.iter().map(|epoch| epoch.values[measure]));
        }
        first
    }

    /// Keeps at least the last `epochs`, and at most twice as many.
    pub fn forget_all_but(&mut self, epochs: usize) {
        for series in self.0.iter_mut().filter(|series| series.len() >= 2 * epochs) {
            series.drain(..series.len() - epochs);
        }
    }
}
