//! Movement as the ratio of a second's peak to the sleeper's own quiet, so that gain cancels.

use super::recent::Recent;
use crate::stats::{median, quantile};

/// Seconds that make the quiet level. Movement that lasts over half of this becomes the norm.
const QUIET_S: usize = 90;
/// Seconds of clean heartbeat that set a new quiet level at once.
const BEATING_S: usize = 5;
/// Peaks up to this ratio are a deep breath or a strong beat.
const STILL_RATIO: f32 = 2.5;
/// The ratio of turning over, which is level 1.
const FULL_RATIO: f32 = 40.0;
/// The level of the least movement that shows.
const MIN_LEVEL: f32 = 0.2;

/// One channel's quiet level.
#[derive(Clone, Debug)]
pub(super) struct Quiet {
    /// Peaks over two seconds, so that each holds a beat even at 35 a minute.
    peaks: Recent<f32>,
    beating: Recent<f32>,
    last_peak: f32,
    level: f32,
    seconds: usize,
}

impl Quiet {
    pub fn new() -> Self {
        Self {
            peaks: Recent::new(QUIET_S),
            beating: Recent::new(BEATING_S),
            last_peak: 0.0,
            level: 0.0,
            seconds: 0,
        }
    }

    /// Forgets the level, and takes a first one from the quieter of the peaks that come next.
    pub fn restart(&mut self, coming: &[f32]) {
        *self = Self::new();
        let peaks = coming.windows(2).map(|pair| pair[0].max(pair[1]));
        self.level = quantile(peaks, 0.25).unwrap_or(0.0);
        self.peaks.extend(&[self.level; BEATING_S * 2]);
    }

    /// The first of the `coming` peaks over the quiet level. `beating` says that clean beats fill
    /// its second.
    pub fn ratio(&mut self, coming: &[f32], beating: bool) -> Option<f32> {
        if self.level == 0.0 {
            self.restart(coming);
        }
        let &peak = coming.first()?;
        if beating {
            self.beating.push(peak.max(self.last_peak));
        }
        self.peaks.push(peak.max(self.last_peak));
        self.last_peak = peak;
        self.seconds += 1;
        let is_loud = peak > STILL_RATIO * self.level;
        if is_loud || self.seconds.is_multiple_of(QUIET_S / 3) {
            let usual = |peaks: &[f32]| median(peaks.iter().copied()).unwrap_or(0.0);
            self.level = usual(&self.peaks).max(usual(&self.beating));
        }
        (self.level > 0.0).then(|| peak / self.level)
    }
}

/// The level of [`crate::activity`] that a ratio stands for.
pub(super) fn level(ratio: f32) -> f32 {
    if ratio <= STILL_RATIO {
        return 0.0;
    }
    let share = (ratio / STILL_RATIO).ln() / (FULL_RATIO / STILL_RATIO).ln();
    (MIN_LEVEL + (1.0 - MIN_LEVEL) * share).min(1.0)
}
