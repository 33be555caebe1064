//! From a source's counter to the hub's time.
//!
//! A reading can arrive late but never early, so the least delayed reading of each spell says
//! most about the counter. The rate comes from those over half an hour; the offset is steered
//! gently, so that beat times stay smooth, and jumps only when it is plainly wrong.

use std::collections::VecDeque;

use hypnod_dsp::stats::median;

const SPELLS_KEPT: usize = 180;
const SPELLS_FOR_A_RATE: usize = 4;
/// A spell is this many slacks long, so that one burst cannot fill it.
const SPELL_IN_SLACKS: f64 = 5.0;
const MAX_STEERING: f64 = 0.02;
/// Hub seconds per counter second, beyond which the counter is no clock.
const BELIEVABLE: std::ops::Range<f64> = 0.02..50.0;

#[derive(Clone, Copy, Debug)]
struct Point {
    counter_s: f64,
    time_s: f64,
}

#[derive(Debug)]
pub(super) struct CounterClock {
    slack_s: f64,
    /// Hub seconds per counter second, once measured.
    rate: Option<f64>,
    steering: f64,
    /// A point of the mapping; `None` until the first reading, and after a break.
    anchor: Option<Point>,
    newest_s: f64,
    spell_began_s: f64,
    promptest: Option<Point>,
    spells: VecDeque<Point>,
}

impl CounterClock {
    pub(super) fn new(slack_s: f64) -> Self {
        Self {
            slack_s,
            rate: None,
            steering: 0.0,
            anchor: None,
            newest_s: f64::NEG_INFINITY,
            spell_began_s: 0.0,
            promptest: None,
            spells: VecDeque::new(),
        }
    }

    /// The link broke: what the counter did meanwhile is not known. Its rate still is.
    pub(super) fn interrupt(&mut self) {
        self.anchor = None;
    }

    /// Notes that the newest of some readings, stamped `counter_s`, arrived at `time_s`.
    pub(super) fn observe(&mut self, counter_s: f64, time_s: f64) {
        let point = Point { counter_s, time_s };
        let restarted = counter_s < self.newest_s - self.slack_s.min(2.0);
        self.newest_s = counter_s;
        if restarted || self.anchor.is_none() {
            self.spells.clear();
            (self.anchor, self.promptest, self.steering) = (Some(point), None, 0.0);
            self.spell_began_s = time_s;
        } else if self.delay_s(point) < -self.slack_s {
            self.anchor = Some(point);
        }
        if self.promptest.is_none_or(|best| self.delay_s(point) <= self.delay_s(best)) {
            self.promptest = Some(point);
        }
        // A spell that is ended by the first reading after a stall still holds a prompt one.
        if time_s - self.spell_began_s >= SPELL_IN_SLACKS * self.slack_s {
            self.end_spell(point);
        }
    }

    pub(super) fn time_s(&self, counter_s: f64) -> f64 {
        let rate = self.rate() * (1.0 + self.steering);
        self.anchor.map_or(counter_s, |at| at.time_s + (counter_s - at.counter_s) * rate)
    }

    /// Hub seconds per counter second.
    pub(super) fn rate(&self) -> f64 {
        self.rate.unwrap_or(1.0)
    }

    pub(super) fn drift_ppm(&self) -> Option<f64> {
        self.rate.map(|rate| (1.0 / rate - 1.0) * 1e6)
    }

    pub(super) fn offset_s(&self) -> Option<f64> {
        self.anchor.map(|_| self.time_s(self.newest_s) - self.newest_s)
    }

    fn delay_s(&self, point: Point) -> f64 {
        point.time_s - self.time_s(point.counter_s)
    }

    fn end_spell(&mut self, newest: Point) {
        let Some(promptest) = self.promptest.take() else { return };
        let error_s = self.delay_s(promptest);
        let here = Point { time_s: self.time_s(newest.counter_s), ..newest };
        if self.spells.len() == SPELLS_KEPT {
            self.spells.pop_front();
        }
        self.spells.push_back(promptest);
        self.rate = self.measured_rate().or(self.rate);
        (self.anchor, self.steering) = if error_s.abs() > self.slack_s {
            (Some(promptest), 0.0)
        } else {
            let within_two_spells = error_s / (2.0 * SPELL_IN_SLACKS * self.slack_s);
            (Some(here), within_two_spells.clamp(-MAX_STEERING, MAX_STEERING))
        };
        self.spell_began_s = newest.time_s;
    }

    /// The median over spans a quarter of the record long, so that a jump spoils only a few.
    fn measured_rate(&self) -> Option<f64> {
        if self.spells.len() < SPELLS_FOR_A_RATE {
            return None;
        }
        let spans = self.spells.iter().zip(self.spells.iter().skip(self.spells.len() / 4));
        let rates =
            spans.map(|(from, to)| (to.time_s - from.time_s) / (to.counter_s - from.counter_s));
        let excess = rates.filter(|rate| BELIEVABLE.contains(rate)).map(|rate| (rate - 1.0) as f32);
        median(excess).map(|excess| 1.0 + f64::from(excess))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds a reading a second with up to 0.3 s of delay; gives the worst error after `settle`.
    fn worst_error(
        clock: &mut CounterClock,
        seconds: std::ops::Range<u32>,
        settle: u32,
        counter: impl Fn(f64) -> f64,
    ) -> f64 {
        let mut random = fastrand::Rng::with_seed(7);
        let errors = seconds.clone().map(|second| {
            let t = f64::from(second);
            clock.observe(counter(t), t + 0.3 * random.f64());
            if second < seconds.start + settle { 0.0 } else { (clock.time_s(counter(t)) - t).abs() }
        });
        errors.fold(0.0, f64::max)
    }

    #[test]
    fn a_fast_counter_is_measured_and_followed() {
        let mut clock = CounterClock::new(2.0);
        assert!(worst_error(&mut clock, 0..7200, 120, |t| 5000.0 + t * 1.002) < 0.15);
        assert!((clock.drift_ppm().unwrap() - 2000.0).abs() < 50.0);
    }

    #[test]
    fn a_board_that_runs_far_slower_than_configured_is_followed() {
        let mut clock = CounterClock::new(2.0);
        assert!(worst_error(&mut clock, 0..900, 120, |t| t * 0.64) < 0.5);
        assert!((clock.rate() - 1.0 / 0.64).abs() < 0.01);
    }

    #[test]
    fn resets_jumps_and_lost_samples_cost_only_a_moment() {
        let mut clock = CounterClock::new(2.0);
        worst_error(&mut clock, 0..600, 0, |t| t + 900.0);
        assert!(worst_error(&mut clock, 600..1200, 0, |t| t - 600.0) < 0.4);
        assert!(worst_error(&mut clock, 1200..1800, 0, |t| t + 4e6) < 0.4);
        assert!(worst_error(&mut clock, 1800..2400, 25, |t| t + 4e6 - 40.0) < 0.4);
        assert!(clock.drift_ppm().unwrap().abs() < 300.0);
    }

    #[test]
    fn readings_held_up_by_a_stall_keep_their_times() {
        let mut clock = CounterClock::new(2.0);
        worst_error(&mut clock, 0..605, 0, |t| t);
        for held_up in (605..=640).map(f64::from) {
            clock.observe(held_up, 640.0);
            assert!((clock.time_s(held_up) - held_up).abs() < 1.0);
        }
    }
}
