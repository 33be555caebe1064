//! What was measured of one sleeper in one epoch: the input of every feature.

use serde::{Deserialize, Serialize};

/// Seconds in an epoch.
pub const EPOCH_S: f64 = 30.0;

/// One epoch's measurements, fused from all sources. What was not measured is empty or `None`.
/// Every `t` is in seconds from the start of the epoch, in rising order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EpochSignals {
    /// Cleaned beat intervals.
    pub beats: Vec<Beat>,
    /// Intervals that the cleaner dropped or repaired.
    pub odd_beats: u16,
    /// Beats a minute as a device reported them, at its own pace and with its own smoothing.
    pub heart_rate: Vec<Sample>,
    /// Breaths found in a waveform.
    pub breaths: Vec<Breath>,
    /// Breaths a minute as a device reported them.
    pub breathing_rate: Vec<Sample>,
    /// Movement in each half of the epoch, on the scale of [`crate::activity`].
    pub movement: [Option<f32>; 2],
    /// What the sensors off the body saw on their own.
    pub bed: View,
    /// What the sensors on the body saw on their own.
    pub worn: View,
    /// The breathing waveform at [`Trace::BREATHING_HZ`], kept only for a model that needs it.
    pub breathing_wave: Option<Trace>,
    /// The bed waveform at [`Trace::BED_HZ`], kept only for a model that needs it.
    pub bed_wave: Option<Trace>,
}

/// A heartbeat and the interval that it ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Beat {
    pub t: f32,
    pub interval_ms: f32,
    /// This interval starts where the one before it ended, so their difference means something.
    pub follows: bool,
}

/// A breath and the period that it ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Breath {
    pub t: f32,
    pub period_s: f32,
    /// Trough to peak in the waveform's own unit: only ratios mean anything.
    pub depth: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub t: f32,
    pub value: f32,
}

/// One group of sensors' figures for an epoch, before fusion with the other group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub hr_bpm: Option<f32>,
    pub rmssd_ms: Option<f32>,
    pub breaths_per_min: Option<f32>,
    pub movement: Option<f32>,
}

/// An epoch of a waveform: one full-length series per channel, NaN where samples are missing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    pub channels: Vec<Vec<f32>>,
}

impl Trace {
    pub const BREATHING_HZ: f64 = 10.0;
    pub const BED_HZ: f64 = 100.0;
}

impl EpochSignals {
    /// The mean heart rate, from the beats where there are enough of them.
    pub fn hr_bpm(&self) -> Option<f32> {
        let from_beats = crate::stats::mean(self.beats.iter().map(|beat| beat.interval_ms));
        from_beats
            .filter(|_| self.beats.len() >= 5)
            .map(|ms| 60_000.0 / ms)
            .or_else(|| crate::stats::mean(self.heart_rate.iter().map(|sample| sample.value)))
    }

    /// The root mean square of the differences between neighbouring intervals.
    pub fn rmssd_ms(&self) -> Option<f32> {
        let steps = || {
            let neighbours = self.beats.windows(2).filter(|pair| pair[1].follows);
            neighbours.map(|pair| (pair[1].interval_ms - pair[0].interval_ms).powi(2))
        };
        crate::stats::mean(steps()).filter(|_| steps().count() >= 8).map(f32::sqrt)
    }

    /// The breathing rate, from the breaths where there are enough of them.
    pub fn breaths_per_min(&self) -> Option<f32> {
        let period = crate::stats::median(self.breaths.iter().map(|breath| breath.period_s));
        period
            .filter(|_| self.breaths.len() >= 2)
            .map(|seconds| 60.0 / seconds)
            .or_else(|| crate::stats::mean(self.breathing_rate.iter().map(|sample| sample.value)))
    }

    /// The movement of the whole epoch.
    pub fn movement_level(&self) -> Option<f32> {
        crate::activity::pool(self.movement.into_iter().flatten())
    }

    /// The epoch's four headline figures.
    pub fn view(&self) -> View {
        View {
            hr_bpm: self.hr_bpm(),
            rmssd_ms: self.rmssd_ms(),
            breaths_per_min: self.breaths_per_min(),
            movement: self.movement_level(),
        }
    }
}
