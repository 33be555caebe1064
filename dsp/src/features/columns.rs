//! The features of `classic`. A model asks for them by name, so a name must keep its meaning.

use super::measures::Measure::{self, *};
use super::scale::Scale::{self, *};
use super::window::Statistic::{self, *};

/// No window reaches further back than this many epochs.
pub(super) const MAX_WINDOW: usize = 241;

/// A named quantity, and the measures that show it. Each is scaled on its own, then averaged.
pub(super) struct Quantity(pub &'static str, pub &'static [Measure]);

pub(super) const COVERED: &Quantity = &Quantity("night.covered", &[Covered]);
pub(super) const HOURS: &Quantity = &Quantity("night.hours", &[Hours]);
pub(super) const DOUBT: &Quantity = &Quantity("night.doubt", &[Doubt]);
pub(super) const SPARSENESS: &Quantity = &Quantity("rate.sparseness", &[Sparseness]);
pub(super) const LEVEL: &Quantity = &Quantity("rate.level", &[Rate]);
pub(super) const PEAK: &Quantity = &Quantity("rate.peak", &[RatePeak]);
pub(super) const TROUGH: &Quantity = &Quantity("rate.trough", &[RateTrough]);
pub(super) const CYCLE: &Quantity = &Quantity("rate.cycle", &[RateCycle]);
pub(super) const RISE: &Quantity = &Quantity("rate.rise", &[RateRise]);
pub(super) const FAST: &Quantity = &Quantity("rate.fast", &[RateFast]);
pub(super) const MID: &Quantity = &Quantity("rate.mid", &[RateMid]);
pub(super) const SLOW: &Quantity = &Quantity("rate.slow", &[RateSlow]);
pub(super) const STEP: &Quantity = &Quantity("beats.step", &[BeatStep]);
pub(super) const ROUGHNESS: &Quantity = &Quantity("beats.roughness", &[BeatRoughness]);
pub(super) const LOW: &Quantity = &Quantity("beats.low", &[BeatLow]);
pub(super) const HIGH: &Quantity = &Quantity("beats.high", &[BeatHigh]);
pub(super) const BALANCE: &Quantity = &Quantity("beats.balance", &[BeatBalance]);
pub(super) const PACE: &Quantity = &Quantity("breathing.pace", &[SinusRate, BreathRate]);
pub(super) const DISORDER: &Quantity =
    &Quantity("breathing.disorder", &[SinusDisorder, BreathDisorder]);
pub(super) const CHANGE: &Quantity = &Quantity("breathing.change", &[SinusChange, BreathChange]);
pub(super) const MOVEMENT: &Quantity = &Quantity("movement.level", &[Movement]);

pub(super) struct Column {
    quantity: &'static Quantity,
    pub statistic: Statistic,
    pub scale: Scale,
}

pub(super) const fn column(
    quantity: &'static Quantity,
    statistic: Statistic,
    scale: Scale,
) -> Column {
    Column { quantity, statistic, scale }
}

impl Column {
    pub fn sources(&self) -> &'static [Measure] {
        self.quantity.1
    }

    pub fn is_live(&self) -> bool {
        self.statistic.is_live()
    }

    /// As in `rate.level.mean5.rank`.
    pub fn name(&self) -> String {
        let scale = match self.scale {
            Raw => "raw",
            Centred => "centred",
            Rank => "rank",
            Usual => "usual",
        };
        format!("{}.{}.{scale}", self.quantity.0, self.statistic.name())
    }

    /// The name of one source's values before scaling.
    pub fn key(&self, source: Measure) -> String {
        format!("{source:?}.{}", self.statistic.name())
    }
}

/// The first says whether the epoch has data.
pub(super) const COLUMNS: &[Column] = &[
    column(COVERED, Mean(1), Raw),
    column(HOURS, Mean(1), Raw),
    column(DOUBT, Mean(1), Raw),
    column(SPARSENESS, Mean(1), Raw),
    column(LEVEL, Mean(1), Centred),
    column(LEVEL, Mean(9), Centred),
    column(LEVEL, Mean(1), Rank),
    column(LEVEL, Mean(5), Rank),
    column(LEVEL, Mean(21), Rank),
    column(LEVEL, Excess(1, 41), Raw),
    column(LEVEL, Excess(3, 121), Raw),
    column(LEVEL, OverPast(10), Raw),
    column(LEVEL, OverFuture(10), Raw),
    column(LEVEL, Excess(1, 41), Rank),
    column(LEVEL, Excess(5, 121), Rank),
    column(LEVEL, Excess(15, 241), Rank),
    column(LEVEL, OverPast(4), Rank),
    column(LEVEL, OverPast(30), Rank),
    column(LEVEL, OverFuture(4), Rank),
    column(LEVEL, OverFuture(30), Rank),
    column(LEVEL, Spread(5), Rank),
    column(LEVEL, Spread(11), Rank),
    column(LEVEL, Spread(31), Rank),
    column(LEVEL, Wander(11), Rank),
    column(LEVEL, Wander(31), Rank),
    column(LEVEL, Spread(11), Centred),
    column(LEVEL, Wander(21), Centred),
    column(PEAK, Excess(1, 41), Rank),
    column(PEAK, Max(5), Centred),
    column(TROUGH, Excess(3, 121), Rank),
    column(TROUGH, Mean(5), Centred),
    column(TROUGH, OverPast(20), Raw),
    column(TROUGH, OverFuture(20), Raw),
    column(CYCLE, Mean(1), Raw),
    column(CYCLE, MeanAfter(8), Raw),
    column(CYCLE, Mean(21), Raw),
    column(CYCLE, Mean(241), Raw),
    column(MID, Mean(241), Raw),
    column(RISE, Mean(1), Rank),
    column(RISE, Mean(5), Rank),
    column(RISE, Mean(21), Rank),
    column(RISE, Max(5), Rank),
    column(RISE, Max(15), Rank),
    column(RISE, MaxBefore(10), Rank),
    column(RISE, MaxBefore(30), Rank),
    column(RISE, MaxAfter(10), Rank),
    column(RISE, Mean(1), Centred),
    column(RISE, Max(9), Centred),
    column(FAST, Mean(1), Rank),
    column(FAST, Mean(5), Rank),
    column(FAST, Mean(15), Rank),
    column(FAST, Mean(41), Rank),
    column(FAST, MeanBefore(15), Rank),
    column(FAST, MeanAfter(15), Rank),
    column(FAST, Mean(3), Centred),
    column(FAST, Mean(15), Centred),
    column(MID, Mean(1), Rank),
    column(MID, Mean(5), Rank),
    column(MID, Mean(15), Rank),
    column(MID, MeanBefore(8), Rank),
    column(MID, MeanAfter(8), Rank),
    column(MID, Mean(3), Centred),
    column(MID, Mean(15), Centred),
    column(MID, Mean(11), Raw),
    column(SLOW, Mean(1), Rank),
    column(SLOW, Mean(5), Rank),
    column(SLOW, Mean(15), Rank),
    column(SLOW, Mean(41), Rank),
    column(SLOW, MeanBefore(20), Rank),
    column(SLOW, MeanAfter(20), Rank),
    column(SLOW, Mean(9), Centred),
    column(STEP, Mean(1), Rank),
    column(STEP, Mean(9), Rank),
    column(STEP, Excess(5, 121), Rank),
    column(STEP, Spread(9), Rank),
    column(STEP, Mean(3), Centred),
    column(ROUGHNESS, Mean(1), Rank),
    column(ROUGHNESS, Mean(5), Rank),
    column(ROUGHNESS, Mean(15), Rank),
    column(ROUGHNESS, Mean(5), Centred),
    column(ROUGHNESS, Mean(9), Raw),
    column(LOW, Mean(3), Rank),
    column(LOW, Mean(15), Rank),
    column(HIGH, Mean(3), Rank),
    column(HIGH, Mean(15), Rank),
    column(HIGH, Spread(9), Rank),
    column(BALANCE, Mean(3), Rank),
    column(BALANCE, Mean(15), Rank),
    column(BALANCE, Mean(7), Centred),
    column(BALANCE, Mean(9), Raw),
    column(PACE, Mean(3), Rank),
    column(PACE, Mean(15), Rank),
    column(PACE, Spread(5), Rank),
    column(PACE, Spread(15), Rank),
    column(DISORDER, Mean(1), Rank),
    column(DISORDER, Mean(3), Rank),
    column(DISORDER, Mean(9), Rank),
    column(DISORDER, Mean(25), Rank),
    column(DISORDER, MeanBefore(10), Rank),
    column(DISORDER, MeanAfter(10), Rank),
    column(DISORDER, Mean(5), Centred),
    column(DISORDER, Mean(15), Centred),
    column(CHANGE, Mean(3), Rank),
    column(CHANGE, Mean(9), Rank),
    column(CHANGE, Mean(25), Rank),
    column(CHANGE, Mean(9), Centred),
    column(MOVEMENT, Excess(1, 241), Raw),
    column(MOVEMENT, Excess(3, 241), Raw),
    column(MOVEMENT, Excess(9, 241), Raw),
    column(MOVEMENT, Mean(31), Raw),
    column(MOVEMENT, Max(5), Raw),
    column(MOVEMENT, MeanBefore(4), Raw),
    column(MOVEMENT, MeanAfter(4), Raw),
    column(MOVEMENT, Since(20), Raw),
    column(MOVEMENT, Since(60), Raw),
    column(MOVEMENT, Until(20), Raw),
    column(MOVEMENT, Until(60), Raw),
    column(MOVEMENT, Mean(11), Rank),
];
