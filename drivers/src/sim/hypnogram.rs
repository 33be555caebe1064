//! The stages of a simulated night: a semi-Markov chain in cycles of about 90 minutes, with deep
//! sleep early and REM late.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Away,
    Wake,
    Light,
    Deep,
    Rem,
}

const EMPTY_BEFORE_S: usize = 180;
/// The usual minutes of deep sleep and of REM in each cycle. The last holds for later cycles.
const DEEP_MIN: [f64; 5] = [42.0, 28.0, 14.0, 6.0, 0.0];
const REM_MIN: [f64; 5] = [11.0, 19.0, 24.0, 28.0, 30.0];
const CYCLE_MIN: f64 = 92.0;
/// The chance of waking for a moment after a bout of sleep.
const WAKING: f64 = 0.35;

/// The stage of each second.
pub(super) fn hypnogram(rng: &mut Rng, hours: f64) -> Vec<Stage> {
    let in_bed_s = (hours.clamp(0.0, 24.0) * 3600.0) as usize;
    let mut night = Chain { rng, stages: Vec::new() };
    // A nap's time awake is shorter than a night's.
    let brevity = (hours / 4.0).min(1.0);
    night.stay(Stage::Wake, 14.0 * brevity);
    let mut cycle = 0;
    while night.stages.len() < in_bed_s {
        night.cycle(cycle.min(DEEP_MIN.len() - 1));
        if cycle == 1 {
            night.stay(Stage::Wake, 3.0);
            night.stay(Stage::Away, 6.0);
            night.stay(Stage::Wake, 7.0);
        }
        cycle += 1;
    }
    let mut stages = night.stages;
    stages.truncate(in_bed_s.saturating_sub((420.0 * brevity) as usize));
    stages.resize(in_bed_s, Stage::Wake);
    [vec![Stage::Away; EMPTY_BEFORE_S], stages].concat()
}

struct Chain<'a> {
    rng: &'a mut Rng,
    stages: Vec<Stage>,
}

impl Chain<'_> {
    fn cycle(&mut self, number: usize) {
        let (deep, rem) = (DEEP_MIN[number], REM_MIN[number]);
        let light = CYCLE_MIN - deep - rem;
        self.stay(Stage::Light, 0.35 * light);
        self.stay(Stage::Deep, 0.7 * deep);
        self.bout(Stage::Light, 0.25 * light);
        self.stay(Stage::Deep, 0.3 * deep);
        self.bout(Stage::Light, 0.4 * light);
        self.bout(Stage::Rem, rem);
    }

    fn bout(&mut self, stage: Stage, usual_min: f64) {
        self.stay(stage, usual_min);
        if self.rng.f64() < WAKING {
            self.stay(Stage::Wake, 1.5);
            self.stay(Stage::Light, 3.0);
        }
    }

    /// Stays for a whole number of epochs, log-normally spread about `usual_min`.
    fn stay(&mut self, stage: Stage, usual_min: f64) {
        let epochs = (2.0 * usual_min * (0.2 * normal(self.rng)).exp()).round() as usize;
        self.stages.extend(std::iter::repeat_n(stage, epochs * 30));
    }
}

/// A standard normal number, by Box and Muller's method.
pub(super) fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_has_an_adults_shares_with_deep_sleep_early_and_rem_late() {
        for seed in 0..20 {
            let stages = hypnogram(&mut Rng::with_seed(seed), 8.0);
            let count = |part: &[Stage], stage| part.iter().filter(|one| **one == stage).count();
            let share = |stage| count(&stages, stage) as f64 / stages.len() as f64;
            assert!((0.40..0.68).contains(&share(Stage::Light)), "seed {seed}");
            assert!((0.10..0.28).contains(&share(Stage::Deep)), "seed {seed}");
            assert!((0.10..0.30).contains(&share(Stage::Rem)), "seed {seed}");
            let (early, late) = stages.split_at(stages.len() / 2);
            assert!(count(early, Stage::Deep) > count(late, Stage::Deep));
            assert!(count(early, Stage::Rem) < count(late, Stage::Rem));
            let exits = stages.windows(2).filter(|pair| pair == &[Stage::Wake, Stage::Away]);
            assert_eq!(exits.count(), 1);
        }
    }
}
