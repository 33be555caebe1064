//! Tells a second sleeper from the first one's pulse crossing the mattress.

use std::collections::VecDeque;

use super::Finding;
use super::recent::Recent;
use crate::stats::{correlation, median};

/// Seconds between comparisons.
const PACE_S: f64 = 5.0;
/// An echo that nothing has confirmed for this long is given back its own verdict.
const MEMORY_S: f64 = 300.0;
/// A side is clearly the stronger at this ratio.
const CLEARLY: f32 = 1.5;
/// A change of the balance by this ratio means that someone lay down, rolled over or left.
const UPSET: f32 = 2.5;
/// The share of a change of balance that is taken over at each comparison.
const FOLLOW: f32 = 0.05;
/// A difference of beat quality that tells the near side from the far one.
const CLEARER: f32 = 0.1;
/// Findings come 10 s late, so a side is silent only when its newest is older than this.
const SILENT_S: f64 = 14.0;
/// Seconds of pulse strength that make a level.
const LEVEL_S: usize = 20;

/// Shares of events at one fixed lag that speak for one body and for two, and the correlation of
/// their periods that confirms one.
const IN_STEP: f32 = 0.7;
const OUT_OF_STEP: f32 = 0.45;
const TOGETHER: f32 = 0.7;

/// How two series of one rhythm are compared.
struct Rhythm {
    span_s: f64,
    fewest: usize,
    /// How far two sensors may place one event apart, and how much that distance may vary.
    reach_s: f64,
    jitter_s: f32,
}

const HEART: Rhythm = Rhythm { span_s: 60.0, fewest: 14, reach_s: 1.5, jitter_s: 0.025 };
const BREATH: Rhythm = Rhythm { span_s: 150.0, fewest: 20, reach_s: 3.0, jitter_s: 0.2 };

/// A beat or a breath, and the period that it ends.
#[derive(Clone, Copy, Debug)]
struct Event {
    t: f64,
    period_s: f32,
}

#[derive(Clone, Debug)]
struct Side {
    occupied_since: Option<f64>,
    beats: VecDeque<Event>,
    breaths: VecDeque<Event>,
    qualities: Recent<f32>,
    strengths: Recent<f32>,
    /// The strength when empty, and with a sleeper of its own: either cancels the gain.
    empty: Option<f32>,
    own: Option<f32>,
}

impl Default for Side {
    fn default() -> Self {
        Self {
            occupied_since: None,
            beats: VecDeque::new(),
            breaths: VecDeque::new(),
            qualities: Recent::new(LEVEL_S),
            strengths: Recent::new(LEVEL_S),
            empty: None,
            own: None,
        }
    }
}

impl Side {
    fn strength(&self) -> Option<f32> {
        median(self.strengths.iter().copied()).filter(|&strength| strength > 0.0)
    }
}

#[derive(Clone, Copy, Debug)]
struct Echo {
    side: usize,
    confirmed_s: f64,
    /// Side 0's usual strength over side 1's.
    balance: f32,
}

/// The arbiter between the two sensors of one bed, sides 0 and 1, on a shared clock.
#[derive(Clone, Debug, Default)]
pub struct Sides {
    sides: [Side; 2],
    echo: Option<Echo>,
    compared_s: Option<f64>,
}

impl Sides {
    /// Notes a finding of one side, whose stamp is `t` on the shared clock.
    pub fn observe(&mut self, side: usize, t: f64, finding: &Finding) {
        let Some(side) = self.sides.get_mut(side) else { return };
        match *finding {
            Finding::Interval { ms, quality, .. } => {
                HEART.note(&mut side.beats, Event { t, period_s: ms / 1000.0 });
                side.qualities.push(quality);
            }
            Finding::Breath { period_s, .. } => {
                BREATH.note(&mut side.breaths, Event { t, period_s })
            }
            Finding::Pulse { strength, .. } => side.strengths.push(strength),
            Finding::Presence { present, .. } => {
                side.occupied_since = present.then_some(t);
                side.strengths.clear();
            }
            Finding::Movement { .. } => {}
        }
    }

    /// The side, if any, that hears only the other side's sleeper.
    pub fn echo(&mut self, now: f64) -> Option<usize> {
        if self.compared_s.is_none_or(|then| (now - then).abs() >= PACE_S) {
            self.compared_s = Some(now);
            self.compare(now);
        }
        // When the sleeper gets up, the far side may be the slower to notice.
        let echo = self.echo?;
        self.sides[echo.side].occupied_since.map(|_| echo.side)
    }

    fn compare(&mut self, now: f64) {
        for side in &mut self.sides {
            HEART.forget(&mut side.beats, now);
            BREATH.forget(&mut side.breaths, now);
            if side.occupied_since.is_none() && side.strengths.len() == LEVEL_S {
                side.empty = side.strength().into_iter().chain(side.empty).reduce(f32::min);
            }
        }
        let [left, right] = &self.sides;
        if left.occupied_since.is_none() || right.occupied_since.is_none() {
            self.echo = self.echo.filter(|echo| self.is_fading(echo, now));
            return;
        }
        let balance = left.strength().zip(right.strength()).map_or(1.0, |(a, b)| a / b);
        let growth =
            |echo: Echo| (balance / echo.balance).powi(if echo.side == 0 { 1 } else { -1 });
        if self.echo.is_some_and(|echo| growth(echo) > UPSET) {
            // Someone may have lain down there, so what matched before proves nothing now.
            self.echo = None;
            for side in &mut self.sides {
                side.beats.clear();
                side.breaths.clear();
            }
            return;
        }
        let same = HEART
            .same(&left.beats, &right.beats)
            .or_else(|| BREATH.same(&left.breaths, &right.breaths));
        match (same, self.echo) {
            (Some(true), Some(echo)) => {
                // The balance follows a change of posture, but too slowly to hide an arrival.
                let balance = echo.balance * (balance / echo.balance).powf(FOLLOW);
                let is_scaled = self.gains().is_some();
                let side = self.weaker(balance, UPSET).filter(|_| is_scaled).unwrap_or(echo.side);
                self.echo = Some(Echo { side, confirmed_s: now, balance });
            }
            (Some(true), None) => {
                let later = usize::from(right.occupied_since >= left.occupied_since);
                let side = self.weaker(balance, CLEARLY).unwrap_or(later);
                self.echo = Some(Echo { side, confirmed_s: now, balance });
            }
            (Some(false), _) => {
                self.echo = None;
                self.sides.iter_mut().for_each(|side| side.own = side.strength());
            }
            (None, echo) => self.echo = echo.filter(|echo| now - echo.confirmed_s < MEMORY_S),
        }
    }

    /// The echo side still says "in bed" but has heard no beat or breath since the sleeper left.
    fn is_fading(&self, echo: &Echo, now: f64) -> bool {
        let side = &self.sides[echo.side];
        let heard =
            |events: &VecDeque<Event>| events.back().is_some_and(|last| now - last.t < SILENT_S);
        let silent = !heard(&side.beats) && !heard(&side.breaths);
        side.occupied_since.is_some() && silent && now - echo.confirmed_s < HEART.span_s
    }

    /// A level of each side that stands for its gain.
    fn gains(&self) -> Option<(f32, f32)> {
        let [left, right] = &self.sides;
        left.own.zip(right.own).or(left.empty.zip(right.empty))
    }

    /// The side that hears less by `ratio`, on the best measure that both sides have.
    fn weaker(&self, balance: f32, ratio: f32) -> Option<usize> {
        let [left, right] = &self.sides;
        let gains = self.gains();
        let quality = |side: &Side| median(side.qualities.iter().copied()).unwrap_or(0.0);
        let clearer = quality(left) - quality(right);
        if gains.is_none() && clearer.abs() > CLEARER {
            return Some(usize::from(clearer > 0.0));
        }
        let balance = gains.map_or(balance, |(left, right)| balance * right / left);
        (balance.ln().abs() > ratio.ln()).then_some(usize::from(balance > 1.0))
    }
}

impl Rhythm {
    fn note(&self, events: &mut VecDeque<Event>, event: Event) {
        events.retain(|earlier| earlier.t < event.t);
        self.forget(events, event.t);
        events.push_back(event);
    }

    fn forget(&self, events: &mut VecDeque<Event>, now: f64) {
        events.retain(|event| now - event.t < self.span_s);
    }

    /// Whether both series come from one body; `None` where that cannot be told.
    ///
    /// Equal rates prove nothing. One body keeps the two in step and makes them vary together.
    fn same(&self, left: &VecDeque<Event>, right: &VecDeque<Event>) -> Option<bool> {
        let pairs: Vec<(f32, f32, f32)> = left
            .iter()
            .flat_map(|a| {
                let near = right.iter().filter(|b| (b.t - a.t).abs() <= self.reach_s);
                near.map(|b| ((b.t - a.t) as f32, a.period_s, b.period_s))
            })
            .collect();
        let heard_by_both = |these: &VecDeque<Event>, those: &VecDeque<Event>| {
            let shared = |a: &&Event| those.iter().any(|b| (b.t - a.t).abs() <= self.reach_s);
            these.iter().filter(shared).count()
        };
        let shared = heard_by_both(left, right).min(heard_by_both(right, left));
        if shared < self.fewest {
            return None;
        }
        let in_step =
            |lag: f32| pairs.iter().filter(move |pair| (pair.0 - lag).abs() <= 2.0 * self.jitter_s);
        let steps = (self.reach_s as f32 / self.jitter_s) as i32;
        let lags = (-steps..=steps).map(|step| step as f32 * self.jitter_s);
        let mut most = 0.0_f32;
        for lag in lags {
            let share = in_step(lag).count() as f32 / shared as f32;
            let together = || correlation(in_step(lag).map(|pair| (pair.1, pair.2)));
            if share >= IN_STEP && together().is_some_and(|r| r >= TOGETHER) {
                return Some(true);
            }
            most = most.max(share);
        }
        (most < OUT_OF_STEP).then_some(false)
    }
}
