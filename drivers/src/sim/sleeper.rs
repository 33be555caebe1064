//! A simulated body: heartbeats, breathing and movement that follow the stage of sleep.

use std::f64::consts::TAU;

use fastrand::Rng;

use super::hypnogram::{Stage, hypnogram, normal};
use super::night::{Beat, Second};

/// How a healthy adult's body behaves in one stage. Rates are a minute, swings are shares.
struct Manner {
    /// The heart rate above the sleeper's own resting rate.
    heart_above_rest: f64,
    /// The swing of the intervals with each breath, which is largest in deep sleep.
    sinus_swing: f64,
    /// Their swing over some ten seconds, with blood pressure.
    pressure_swing: f64,
    /// Their wander over minutes, which is largest in REM.
    wander: f64,
    breaths: f64,
    breath_spread: f64,
    /// Surges of the heart rate and movements, an hour.
    surges_per_hour: f64,
    movements_per_hour: f64,
}

#[rustfmt::skip]
fn manner(stage: Stage) -> Manner {
    let (heart_above_rest, sinus_swing, pressure_swing, wander, breaths, breath_spread, surges_per_hour, movements_per_hour) =
        match stage {
            Stage::Away | Stage::Wake => (12.0, 0.016, 0.030, 0.050, 16.0, 2.2, 30.0, 70.0),
            Stage::Light =>              ( 0.5, 0.032, 0.022, 0.018, 13.8, 0.7, 12.0,  2.0),
            Stage::Deep =>               ( 1.0, 0.036, 0.009, 0.005, 13.4, 0.3,  0.3,  0.2),
            Stage::Rem =>                ( 6.5, 0.014, 0.028, 0.050, 15.6, 2.0, 25.0,  1.5),
        };
    Manner { heart_above_rest, sinus_swing, pressure_swing, wander, breaths, breath_spread, surges_per_hour, movements_per_hour }
}

/// The heart slows by this many beats a minute in the course of a night.
const NIGHTLY_SLOWING: f64 = 4.0;

/// Noise of unit spread that forgets its past in about `memory_s`.
#[derive(Default)]
struct Drift(f64);

impl Drift {
    fn step(&mut self, memory_s: f64, rng: &mut Rng) -> f64 {
        let kept = (-1.0 / memory_s).exp();
        self.0 = kept * self.0 + (1.0 - kept * kept).sqrt() * normal(rng);
        self.0
    }
}

pub(super) struct Sleeper {
    rng: Rng,
    stages: Vec<Stage>,
    now: usize,
    resting_rate: f64,
    /// The stage's heart rate as far as the body has followed it.
    level: f64,
    wander: Drift,
    pressure: Drift,
    breathing: Drift,
    /// The phases of the breath and of the blood pressure's wave, in cycles.
    breath_phase: f64,
    pressure_phase: f64,
    /// Beats a minute that a surge adds, and what drives it.
    surge: f64,
    surge_drive: f64,
    /// The size of the movement under way, and its seconds to go.
    movement: (f32, u32),
    next_beat: Beat,
    shown_rate: f64,
}

impl Sleeper {
    pub fn new(seed: u64, hours: f64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let resting_rate = 54.0 + 8.0 * rng.f64();
        let level = resting_rate + manner(Stage::Wake).heart_above_rest;
        Self {
            stages: hypnogram(&mut rng, hours),
            rng,
            now: 0,
            resting_rate,
            level,
            wander: Drift::default(),
            pressure: Drift::default(),
            breathing: Drift::default(),
            breath_phase: 0.0,
            pressure_phase: 0.0,
            surge: 0.0,
            surge_drive: 0.0,
            movement: (0.0, 0),
            next_beat: Beat { at: 0.5, interval_ms: (60_000.0 / level) as f32 },
            shown_rate: level,
        }
    }

    pub fn length_s(&self) -> u64 {
        self.stages.len() as u64
    }

    fn happens(&mut self, per_hour: f64) -> bool {
        self.rng.f64() < per_hour / 3600.0
    }

    /// People turn over on getting in, on waking, and on coming out of deep sleep or REM.
    fn stir(&mut self, stage: Stage, before: Stage, manner: &Manner) -> f32 {
        let roused =
            stage != before && (stage == Stage::Wake || matches!(before, Stage::Deep | Stage::Rem));
        if roused || self.happens(manner.movements_per_hour) {
            let turns = roused || self.rng.f64() < 0.25;
            self.movement = if turns {
                (1.0, self.rng.u32(5..11))
            } else {
                (0.25 + 0.3 * self.rng.f32(), self.rng.u32(1..4))
            };
            self.surge_drive = 22.0 * f64::from(self.movement.0);
        } else if self.happens(manner.surges_per_hour) {
            self.surge_drive += 6.0 + 8.0 * self.rng.f64();
        }
        self.surge += (self.surge_drive - self.surge) / 3.0;
        self.surge_drive *= 0.9;
        let (size, to_go) = self.movement;
        self.movement.1 = to_go.saturating_sub(1);
        if to_go > 0 { size } else { 0.0 }
    }

    fn beats(&mut self, manner: &Manner, breaths_per_min: f64) -> Vec<Beat> {
        let slowing = NIGHTLY_SLOWING * (self.now as f64 / self.stages.len() as f64 - 0.5);
        self.level += (self.resting_rate + manner.heart_above_rest - slowing - self.level) / 40.0;
        let wander = manner.wander * self.wander.step(45.0, &mut self.rng);
        let pressure = manner.pressure_swing * self.pressure.step(20.0, &mut self.rng);
        let mut beats = Vec::new();
        while self.next_beat.at < 1.0 {
            let beat = self.next_beat;
            beats.push(beat);
            self.shown_rate += (60_000.0 / f64::from(beat.interval_ms) - self.shown_rate) / 4.0;
            let breath = (TAU * (self.breath_phase + beat.at * breaths_per_min / 60.0)).sin();
            let swing = manner.sinus_swing * breath
                + pressure * (TAU * self.pressure_phase).sin()
                + 0.008 * normal(&mut self.rng);
            let interval_s = 60.0 / (self.level + self.surge) * (1.0 + wander + swing);
            self.next_beat =
                Beat { at: beat.at + interval_s, interval_ms: (interval_s * 1000.0) as f32 };
        }
        self.next_beat.at -= 1.0;
        self.breath_phase += breaths_per_min / 60.0;
        self.pressure_phase += 0.09 + 0.03 * normal(&mut self.rng);
        beats
    }
}

impl Iterator for Sleeper {
    type Item = Second;

    fn next(&mut self) -> Option<Second> {
        let stage = *self.stages.get(self.now)?;
        let before = self.stages[self.now.saturating_sub(1)];
        self.now += 1;
        if stage == Stage::Away {
            return Some(Second::default());
        }
        let manner = manner(stage);
        let movement = self.stir(stage, before, &manner);
        let breaths =
            manner.breaths + manner.breath_spread * self.breathing.step(15.0, &mut self.rng);
        Some(Second {
            present: true,
            beats: self.beats(&manner, breaths),
            heart_rate: Some(self.shown_rate as f32),
            breaths_per_min: Some(breaths as f32),
            movement,
        })
    }
}
