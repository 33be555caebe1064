//! What the samples themselves say about the sensor's health.

use super::recent::Recent;

/// Seconds over which clipping and coarseness are judged, and the fewest that will do.
const SPAN_S: usize = 30;
const MIN_SPAN_S: usize = 10;
/// The share of samples at one limit that counts as clipping.
const CLIPPED_SHARE: f32 = 0.03;
/// A signal that spans no more converter steps than this cannot show a heartbeat.
const COARSE_STEPS: f32 = 3.5;

/// Something wrong with a signal. Its text gives the cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the signal is flat; check the sensor's wiring and that the right column is read")]
    Flat,
    #[error("the signal is clipped; lower the gain, or bias the sensor to mid-supply")]
    Clipped,
    #[error("the signal is frozen at one value; check the sensor's cable and restart its board")]
    Frozen,
    #[error("the signal is too weak for heartbeats; move the sensor nearer the chest or add gain")]
    TooWeak,
    #[error("the rate is too slow for heartbeats; sample at 25 Hz or more, ideally 100 Hz")]
    TooSlowForBeats,
}

/// The lowest or highest value of a second, and how many samples had it.
#[derive(Clone, Copy, Debug)]
struct Limit {
    value: f32,
    hits: u32,
}

#[derive(Clone, Copy, Debug)]
struct Extent {
    limits: [Limit; 2],
    samples: u32,
}

/// Watches one channel, a second at a time.
#[derive(Clone, Debug)]
pub(super) struct Health {
    seconds: Recent<Extent>,
    /// The smallest change seen, which is the converter's step.
    step: f32,
    constant_s: u32,
    last: Option<f32>,
}

impl Health {
    pub fn new() -> Self {
        Self { seconds: Recent::new(SPAN_S), step: f32::INFINITY, constant_s: 0, last: None }
    }

    pub fn observe(&mut self, second: &[f32]) {
        let Some(&first) = second.first() else { return };
        let (low, high) = extremes(second);
        let limit = |value| Limit {
            value,
            hits: second.iter().map(|&sample| u32::from(sample == value)).sum(),
        };
        self.seconds
            .push(Extent { limits: [limit(low), limit(high)], samples: second.len() as u32 });
        let constant = low == high && self.last.is_none_or(|last| last == first);
        self.constant_s = if constant { self.constant_s.saturating_add(1) } else { 0 };
        self.last = second.last().copied();
        // A few pairs a second soon find the step.
        let changes = second.windows(2).take(16).map(|pair| (pair[1] - pair[0]).abs());
        for change in changes.chain([high - low]).filter(|&change| change > 0.0) {
            self.step = self.step.min(change);
        }
    }

    /// Flat or frozen, once the value has stood for `patience_s`.
    pub fn death(&self, patience_s: u32) -> Option<Fault> {
        let flat = self.step.is_infinite() || self.last == Some(0.0);
        (self.constant_s >= patience_s).then_some(if flat { Fault::Flat } else { Fault::Frozen })
    }

    /// The signal keeps resting on a limit. A turn in bed may clip for a moment: that is no fault.
    pub fn is_clipped(&self) -> bool {
        let Some(range) = self.range() else { return false };
        let samples: u32 = self.seconds.iter().map(|second| second.samples).sum();
        // On a coarse converter even a round peak rests on its top step.
        let allowed = CLIPPED_SHARE + (self.step / (range[1] - range[0])).sqrt();
        (0..2).any(|side| {
            let limits = self.seconds.iter().map(|second| second.limits[side]);
            let hits = || limits.clone().filter(|limit| limit.value == range[side]);
            let visits = self
                .seconds
                .chunks(MIN_SPAN_S / 2)
                .filter(|part| part.iter().any(|second| second.limits[side].value == range[side]));
            let share = hits().map(|limit| limit.hits).sum::<u32>() as f32 / samples as f32;
            share > allowed && visits.count() * MIN_SPAN_S > self.seconds.len()
        })
    }

    /// The whole signal is a few converter steps high.
    pub fn is_coarse(&self) -> bool {
        self.range().is_some_and(|[low, high]| high - low <= COARSE_STEPS * self.step)
    }

    fn range(&self) -> Option<[f32; 2]> {
        let values = |side: usize| self.seconds.iter().map(move |second| second.limits[side].value);
        let range = [values(0).reduce(f32::min)?, values(1).reduce(f32::max)?];
        (self.seconds.len() >= MIN_SPAN_S).then_some(range)
    }
}

/// The lowest and highest of some finite values, found in lanes so that it vectorises.
pub(super) fn extremes(values: &[f32]) -> (f32, f32) {
    let lower = |a: f32, b: f32| if b < a { b } else { a };
    let higher = |a: f32, b: f32| if b > a { b } else { a };
    let (mut lows, mut highs) = ([f32::INFINITY; 8], [f32::NEG_INFINITY; 8]);
    let (blocks, rest) = values.as_chunks::<8>();
    for block in blocks {
        for lane in 0..8 {
            lows[lane] = lower(lows[lane], block[lane]);
            highs[lane] = higher(highs[lane], block[lane]);
        }
    }
    let low = lows.iter().chain(rest).copied().fold(f32::INFINITY, lower);
    (low, highs.iter().chain(rest).copied().fold(f32::NEG_INFINITY, higher))
}
