//! What is measured on each channel alone: its breaths, and its size above and below 1 Hz or so.

use super::breaths::Breaths;
use super::faults::extremes;
use super::filter::{BandPass, dot};
use super::movement::Quiet;
use super::presence::Levels;
use super::recent::Recent;
use super::{Finding, SECOND};

/// Seconds of peaks that are kept: more than findings are held back.
const KEPT_S: usize = 16;
/// Peaks within this ratio of each other are calm.
const CALM_RATIO: f32 = 2.5;
/// Seconds between looks at the breathing's rhythm.
const RHYTHM_PACE_S: usize = 4;
/// A rhythm that stays this plain for a minute or so is breathing too.
const RAGGED_RHYTHM: f32 = 0.62;

/// A wave under this share of the last plain breaths is noise or the heart, not a breath.
const MIN_DEPTH: f32 = 0.15;
/// Breathing this much smaller than the heart band is what a filter in the sensor left over.
const MIN_BREATHING: f32 = 0.08;

/// What is expected of a kind of sensor.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kind {
    /// Where the band above breathing starts.
    corner_hz: f64,
    /// The rhythm that is plain, and for how long after it breaths are believed.
    plain_rhythm: f32,
    trust_s: usize,
}

impl Kind {
    /// A bed is often empty, so its rhythm has to prove a sleeper.
    pub const BED: Self = Self { corner_hz: 1.5, plain_rhythm: 1.0, trust_s: 300 };
    /// A belt or radar may be slow, and with apnea its rhythm is seldom plain.
    pub const BREATHING: Self = Self { corner_hz: 0.7, plain_rhythm: 0.75, trust_s: 900 };
}

pub(super) struct Channel {
    kind: Kind,
    band: BandPass<2, 0>,
    breaths: Breaths,
    quiet: Quiet,
    peaks: Recent<f32>,
    last_power: f32,
    levels: Levels,
    calm_s: usize,
    calm_peak: f32,
    seconds: usize,
    /// Seconds in which a rhythm may be looked for.
    fresh_s: usize,
    /// Seconds since the rhythm was last plain, with the depth and the activity then.
    plain: Option<(usize, f32, f32)>,
    merit: f32,
}

impl Channel {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            band: BandPass::new(kind.corner_hz, 0.0),
            breaths: Breaths::new(),
            quiet: Quiet::new(),
            peaks: Recent::new(KEPT_S),
            last_power: 0.0,
            levels: Levels::default(),
            calm_s: 0,
            calm_peak: 0.0,
            seconds: 0,
            fresh_s: 0,
            plain: None,
            merit: 0.0,
        }
    }

    /// Starts again after a gap.
    pub fn restart(&mut self) {
        self.band = BandPass::new(self.kind.corner_hz, 0.0);
        self.breaths.restart();
        (self.calm_s, self.seconds) = (0, 0);
    }

    /// Takes the second from `t`. Gives its band above breathing, and the breath that it ends.
    pub fn second(&mut self, t: f64, samples: &[f32; SECOND]) -> ([f32; SECOND], Option<Finding>) {
        let band = self.band.run(samples);
        let breath = self.breaths.second(t, samples);
        let (low, high) = extremes(&band);
        self.peaks.push(high.max(-low));
        self.note_calm();
        let power = dot(&band, &band) / SECOND as f32;
        let last_power = std::mem::replace(&mut self.last_power, power);
        self.levels = Levels {
            heart: (0.5 * (power + last_power)).sqrt(),
            sway: self.breaths.sway(),
            activity: self.breaths.activity(),
            turns_like_breathing: self.breaths.turns_like_breathing(),
            breathes: false,
            keeps_breathing: self.merit >= RAGGED_RHYTHM,
        };
        self.seconds += 1;
        self.fresh_s += 1;
        self.plain = self.plain.map(|(age_s, depth, activity)| (age_s + 1, depth, activity));
        if self.seconds.is_multiple_of(RHYTHM_PACE_S) {
            self.judge_rhythm();
        }
        (band, breath)
    }

    fn note_calm(&mut self) {
        // Two seconds hold a beat even at 35 a minute.
        let peak = self.peaks.newest(2).iter().copied().fold(0.0, f32::max);
        if peak > CALM_RATIO * self.calm_peak || CALM_RATIO * peak < self.calm_peak {
            (self.calm_s, self.calm_peak) = (0, peak);
        }
        self.calm_s += 1;
        self.calm_peak += (peak - self.calm_peak) / self.calm_s.min(KEPT_S) as f32;
    }

    fn judge_rhythm(&mut self) {
        let is_large = self.levels.activity > MIN_BREATHING * self.levels.heart;
        let mut rhythm = if is_large { self.breaths.rhythm(self.fresh_s) } else { 0.0 };
        if is_large && rhythm < 1.0 && self.calm_s < self.fresh_s.min(30) {
            rhythm = rhythm.max(self.breaths.rhythm(self.calm_s));
        }
        self.merit += 0.1 * (rhythm - self.merit);
        self.levels.breathes =
            rhythm >= self.kind.plain_rhythm || rhythm.min(self.merit) >= RAGGED_RHYTHM;
        if self.levels.breathes {
            self.plain = Some((0, self.breaths.usual_depth(), self.levels.activity));
        }
    }

    pub fn levels(&self) -> Levels {
        self.levels
    }

    /// For how long the signal has been of one size.
    pub fn calm_s(&self) -> usize {
        self.calm_s
    }

    /// How plain the breathing's rhythm has lately been.
    pub fn breathing_merit(&self) -> f32 {
        self.merit
    }

    pub fn has_breathed(&self) -> bool {
        self.plain.is_some_and(|(age_s, ..)| age_s < self.kind.trust_s)
    }

    pub fn is_breathing_now(&self) -> bool {
        self.plain
            .is_some_and(|(age_s, _, activity)| age_s < 60 && self.levels.activity > 0.4 * activity)
    }

    pub fn could_be_breath(&self, depth: f32) -> bool {
        self.has_breathed() && self.plain.is_some_and(|(_, plain, _)| depth >= MIN_DEPTH * plain)
    }

    /// The sleeper left `ago_s` before now, and took their breathing with them.
    pub fn forget_breathing(&mut self, ago_s: f64) {
        self.fresh_s = (ago_s as usize).saturating_sub(3);
        (self.plain, self.merit) = (None, 0.0);
    }

    /// Someone has arrived, so the quiet is that of the `held` newest seconds.
    pub fn forget_quiet(&mut self, held: usize) {
        self.quiet.restart(self.peaks.newest(held));
    }

    /// The peak over the quiet level, in the oldest of the `held` newest seconds.
    pub fn ratio(&mut self, held: usize, is_beating: bool) -> Option<f32> {
        self.quiet.ratio(self.peaks.newest(held), is_beating)
    }
}
