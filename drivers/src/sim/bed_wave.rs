//! A bed waveform made from given beats, breaths and movement.
//!
//! A beat is the H to N waves of a ballistocardiogram followed by the mattress's ringing. No two
//! are alike: size follows the breath and the filling time, and each wave wanders on its own.
//! Breathing is several times larger and not a sine. The unit is a typical J wave.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;

/// The waves of a textbook beat: seconds after the beat's time, height and width.
const WAVES: [(f64, f64, f64); 7] = [
    (0.09, 0.3, 0.025),
    (0.15, -0.7, 0.025),
    (0.22, 1.0, 0.028),
    (0.30, -0.8, 0.032),
    (0.39, 0.35, 0.035),
    (0.47, -0.25, 0.035),
    (0.55, 0.15, 0.04),
];
const J_WAVE_S: f64 = WAVES[2].0;
/// How long a beat rings, in whole seconds.
const RING_S: usize = 1;
/// Movement from this level on leaves the sleeper in a new posture.
const TURN: f32 = 0.5;
const SENSOR_NOISE: f64 = 0.06;
/// The size of the wildest movement.
const THRASH: f64 = 40.0;

/// What the body does in one second.
#[derive(Clone, Copy, Debug)]
pub struct Body<'a> {
    pub present: bool,
    /// Beat times within this second, from 0 to 1.
    pub beats: &'a [f64],
    /// 0 holds the breath.
    pub breaths_per_min: f32,
    /// From 0 (still) to 1 (turning over).
    pub movement: f32,
}

/// How the body couples to the sensor.
#[derive(Clone, Debug)]
struct Posture {
    waves: [(f64, f64, f64); 7],
    gain: f64,
    ring_hz: f64,
    ring: f64,
    breathing: f64,
}

impl Posture {
    fn random(rng: &mut Rng) -> Self {
        let stretch = between(rng, 0.85, 1.2);
        let sign = |rng: &mut Rng| if rng.bool() { 1.0 } else { -1.0 };
        Self {
            waves: WAVES.map(|(at, height, width)| {
                let at = J_WAVE_S + (at - J_WAVE_S) * stretch;
                (at, height * between(rng, 0.6, 1.4), width * stretch)
            }),
            gain: sign(rng) * between(rng, 0.55, 1.5),
            ring_hz: between(rng, 3.5, 8.0),
            ring: between(rng, 0.15, 0.5),
            breathing: sign(rng) * between(rng, 3.0, 10.0),
        }
    }
}

/// Renders one bed sensor, a second at a time. The same seed gives the same waveform.
#[derive(Clone, Debug)]
pub struct BedWave {
    rate_hz: f64,
    rng: Rng,
    posture: Posture,
    seconds: u64,
    samples: u64,
    /// The beats' part of this second and of those that they ring into.
    pulses: Vec<f64>,
    last_beat_s: f64,
    turning: bool,
    /// Where the breath is, in cycles, and this breath's own pace and depth.
    breath: f64,
    pace: f64,
    depth: f64,
    /// Followers that keep the breath's size, the movement and the noises free of steps.
    swell: f64,
    effort: f64,
    shake: f64,
    sway: f64,
    tremor: f64,
    drift: f64,
}

impl BedWave {
    pub fn new(rate_hz: f64, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            rate_hz,
            posture: Posture::random(&mut rng),
            breath: rng.f64(),
            rng,
            seconds: 0,
            samples: 0,
            pulses: Vec::new(),
            last_beat_s: -1.0,
            turning: false,
            pace: 1.0,
            depth: 1.0,
            swell: 0.0,
            effort: 0.0,
            shake: 0.0,
            sway: 0.0,
            tremor: 0.0,
            drift: 0.0,
        }
    }

    /// Appends the next second's samples.
    pub fn second(&mut self, body: &Body, out: &mut Vec<f32>) {
        let end = ((self.seconds + 1) as f64 * self.rate_hz).ceil() as u64;
        let count = end.saturating_sub(self.samples) as usize;
        self.pulses.resize((count + 1) * (1 + RING_S), 0.0);
        if self.turning && body.movement < TURN {
            self.posture = Posture::random(&mut self.rng);
        }
        self.turning = body.movement >= TURN;
        for &beat in body.beats.iter().filter(|_| body.present) {
            self.add_beat(self.seconds as f64 + beat.clamp(0.0, 1.0));
        }
        for index in 0..count {
            let rest = self.breathe(body) + self.stir(body);
            out.push((self.pulses[index] + rest) as f32);
        }
        self.pulses.drain(..count);
        self.samples += count as u64;
        self.seconds += 1;
    }

    fn add_beat(&mut self, t: f64) {
        let Self { rng, posture, .. } = self;
        let filling = (t - self.last_beat_s).clamp(0.3, 1.2).powf(0.3);
        let inhaled = (TAU * self.breath).sin();
        let size = posture.gain * filling * (1.0 + 0.2 * inhaled + 0.08 * normal(rng));
        // The delay from the heart's spark to its push varies by a few milliseconds.
        let start = t + 0.002 * (inhaled + normal(rng)) - self.samples as f64 / self.rate_hz;
        self.last_beat_s = t;
        let rate_hz = self.rate_hz;
        let mut add = |from: f64, to: f64, shape: &dyn Fn(f64) -> f64| {
            let index = |at: f64| ((start + at) * rate_hz).ceil() as usize;
            let span = self.pulses.iter_mut().enumerate().take(index(to)).skip(index(from));
            span.for_each(|(index, slot)| *slot += size * shape(index as f64 / rate_hz - start));
        };
        for (at, height, width) in posture.waves {
            let at = at + 0.015 * (at - J_WAVE_S) * normal(rng);
            let height = height * (1.0 + 0.15 * normal(rng));
            let bump = |x: f64| height * (-0.5 * ((x - at) / width).powi(2)).exp();
            add(at - 3.5 * width, at + 3.5 * width, &bump);
        }
        let ringing = |x: f64| {
            let age = x - J_WAVE_S;
            posture.ring * (-age / 0.2).exp() * (TAU * posture.ring_hz * age).sin()
        };
        add(J_WAVE_S, RING_S as f64, &ringing);
    }

    /// The breathing's next sample: a quick rise, a slower fall and a pause.
    fn breathe(&mut self, body: &Body) -> f64 {
        let breathing = body.present && body.breaths_per_min > 0.0;
        if breathing {
            self.breath += self.pace * f64::from(body.breaths_per_min) / 60.0 / self.rate_hz;
        }
        if self.breath >= 1.0 {
            self.breath = self.breath.fract();
            self.pace = 1.0 + 0.05 * normal(&mut self.rng);
            self.depth = 1.0 + 0.12 * normal(&mut self.rng);
        }
        let size = if breathing { self.depth * self.posture.breathing } else { 0.0 };
        self.swell += (size - self.swell) * self.follow(0.4);
        let warped = self.breath + 0.3 * self.breath * (1.0 - self.breath);
        let lift = (PI * warped).sin();
        2.0 * self.swell * (lift * lift * lift - 0.4)
    }

    /// The next sample of movement, muscle tremor, drift and the sensor's own noise.
    fn stir(&mut self, body: &Body) -> f64 {
        let level = f64::from(body.movement.clamp(0.0, 1.0));
        let effort = if level > 0.0 { 1.5 + THRASH * level * level } else { 0.0 };
        self.effort += (effort - self.effort) * self.follow(3.0);
        self.tremor = self.coloured(self.tremor, 4.0);
        self.drift = self.coloured(self.drift, 0.002);
        let mut moved = 0.0;
        if self.effort > 1e-3 {
            self.shake = self.coloured(self.shake, 5.0);
            self.sway = self.coloured(self.sway, 0.4);
            moved = self.effort * (self.shake + self.sway);
        }
        let tremor = if body.present { 0.08 * self.tremor } else { 0.0 };
        moved + tremor + 0.5 * self.drift + SENSOR_NOISE * normal(&mut self.rng)
    }

    /// The share of the way that a follower with this corner goes in one sample.
    fn follow(&self, corner_hz: f64) -> f64 {
        let turn = TAU * corner_hz / self.rate_hz;
        turn / (1.0 + turn)
    }

    /// The next value of a noise of unit size that falls off above the corner.
    fn coloured(&mut self, last: f64, corner_hz: f64) -> f64 {
        let kept = 1.0 - self.follow(corner_hz);
        kept * last + (1.0 - kept * kept).sqrt() * normal(&mut self.rng)
    }
}

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// Nearly normal, from the sum of four uniform numbers cut out of one draw.
fn normal(rng: &mut Rng) -> f64 {
    let bits = rng.u64(..);
    let sum = (bits & 0xffff) + (bits >> 16 & 0xffff) + (bits >> 32 & 0xffff) + (bits >> 48);
    (sum as f64 / 65_535.0 - 2.0) * 3.0_f64.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn render(rate_hz: f64, present: bool, movement: f32) -> Vec<f32> {
        let (mut wave, mut out) = (BedWave::new(rate_hz, 1), Vec::new());
        let body = Body { present, beats: &[0.4], breaths_per_min: 14.0, movement };
        (0..20).for_each(|_| wave.second(&body, &mut out));
        out
    }

    #[test]
    fn a_fractional_rate_gives_the_right_number_of_samples() {
        assert_eq!(render(62.5, true, 0.0).len(), 1250);
    }

    #[test]
    fn a_sleeper_is_louder_than_an_empty_bed_and_movement_louder_still() {
        let peak = |wave: Vec<f32>| wave.into_iter().map(f32::abs).fold(0.0, f32::max);
        let still = peak(render(100.0, true, 0.0));
        assert!(still > 3.0 * peak(render(100.0, false, 0.0)));
        assert!(peak(render(100.0, true, 1.0)) > 5.0 * still);
    }
}
