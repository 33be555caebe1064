//! Whether someone is in the bed.
//!
//! Loudness alone proves nothing: a washing machine is loud. A sleeper is a pulse that wanders, a
//! breathing rhythm, or a slow swaying far above that of the empty bed. The sleeper has left when
//! the pulse is gone and the signal has fallen from what it was with them.

use super::beats::Heard;
use super::recent::Recent;
use crate::stats::{median, middle};

/// Seconds of history in which an edge is looked for.
const HISTORY_S: usize = 60;
/// The newest seconds are not yet taken for the empty bed: someone may be arriving.
const UNPROVEN_S: usize = 8;
/// Seconds without a sign of life before the first verdict is "empty".
const FIRST_VERDICT_S: usize = 24;
/// Swaying this many times the empty bed's, in all but one of so many seconds, is someone.
const ARRIVAL_RATIO: f32 = 3.0;
const ARRIVAL_S: usize = 8;
/// Breathing is at least this large beside the heart band; a broad noise is not.
const BREATHING_SHARE: f32 = 0.7;
/// Seconds of a fallen signal, and without a pulse, that make an exit.
const FALLEN_S: usize = 7;
const PULSELESS_S: f64 = 12.0;
/// When only the breathing stops, it may be an apnea for this long.
const APNEA_S: usize = 100;
/// With no sign of life for this long, the bed is empty whatever the levels say.
const LIFELESS_S: f64 = 300.0;
/// The same where the breathing has lost its rhythm but kept its size.
const RAGGED_S: f64 = 1800.0;

/// One channel's sizes in one second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Levels {
    /// The heart band's root mean square.
    pub heart: f32,
    /// The breathing band's steepest slope lately, and the spread of its slopes over longer.
    pub sway: f32,
    pub activity: f32,
    pub turns_like_breathing: bool,
    /// A breathing rhythm was confirmed in this second.
    pub breathes: bool,
    /// It has been there for a minute or so, which a wandering drift does not manage.
    pub keeps_breathing: bool,
}

#[derive(Clone, Debug)]
struct Channel {
    history: Recent<Levels>,
    empty: Option<Levels>,
    /// The heart band at signs of life, and the activity while breathing, during this stay.
    hearts: Usual,
    activities: Usual,
}

/// The median of the last few values, which is read far more often than it changes.
#[derive(Clone, Debug)]
struct Usual {
    values: Recent<f32>,
    median: Option<f32>,
}

impl Usual {
    fn new() -> Self {
        Self { values: Recent::new(15), median: None }
    }

    fn push(&mut self, value: f32) {
        self.values.push(value);
        self.median = middle(self.values.iter().copied());
    }
}

#[derive(Debug)]
pub(super) struct Presence {
    channels: Vec<Channel>,
    verdict: Option<bool>,
    /// The last edge, or before the first verdict the start.
    edge_s: Option<f64>,
    /// Seconds of history since the edge.
    seconds: usize,
    fallen_s: usize,
    pulse_s: f64,
    life_s: f64,
    upheaval_s: f64,
}

impl Presence {
    pub fn new(channels: usize) -> Self {
        let channel = Channel {
            history: Recent::new(HISTORY_S),
            empty: None,
            hearts: Usual::new(),
            activities: Usual::new(),
        };
        Self {
            channels: vec![channel; channels],
            verdict: None,
            edge_s: None,
            seconds: 0,
            fallen_s: 0,
            pulse_s: f64::NEG_INFINITY,
            life_s: f64::NEG_INFINITY,
            upheaval_s: f64::NEG_INFINITY,
        }
    }

    pub fn verdict(&self) -> Option<bool> {
        self.verdict
    }

    /// Notes a movement as large as getting up.
    pub fn upheaval(&mut self, t: f64) {
        self.upheaval_s = t;
    }

    /// Starts again at `t` after a gap, which is no evidence of anything.
    pub fn restart(&mut self, t: f64) {
        self.channels.iter_mut().for_each(|channel| channel.history.clear());
        (self.seconds, self.fallen_s, self.life_s) = (0, 0, t);
    }

    /// Takes the second from `t`, and the living pulse if one is heard.
    /// On a change, gives its edge and the new verdict.
    pub fn second(
        &mut self,
        t: f64,
        levels: &[Levels],
        pulse: Option<Heard>,
    ) -> Option<(f64, bool)> {
        let last_edge_s = *self.edge_s.get_or_insert(t);
        self.seconds += 1;
        for (channel, &levels) in self.channels.iter_mut().zip(levels) {
            channel.history.push(levels);
        }
        let pulse = pulse.filter(|pulse| pulse.last_s > last_edge_s + 2.0);
        let present = self.verdict != Some(true);
        let edge_s = if present { self.arrival(t, pulse) } else { self.departure(t, pulse) };
        let change = match edge_s {
            Some(edge_s) if self.verdict.is_some() => {
                (edge_s.max(last_edge_s + 1.0).min(t), present)
            }
            Some(edge_s) => (edge_s.max(last_edge_s), present),
            None if self.verdict.is_none() && self.seconds >= FIRST_VERDICT_S => {
                (last_edge_s, false)
            }
            None => return None,
        };
        (self.edge_s, self.verdict) = (Some(change.0), Some(change.1));
        self.seconds = self.seconds.min((t - change.0) as usize);
        (self.fallen_s, self.life_s) = (0, t);
        for channel in &mut self.channels {
            (channel.hearts, channel.activities) = (Usual::new(), Usual::new());
        }
        Some(change)
    }

    fn arrival(&mut self, t: f64, pulse: Option<Heard>) -> Option<f64> {
        let risen_s =
            self.channels.iter().map(Channel::risen_s).max().filter(|&seconds| seconds >= 4);
        let is_expected = risen_s.is_some() || self.verdict.is_none();
        let pulse = pulse.filter(|pulse| pulse.is_lasting || (pulse.is_plain && is_expected));
        let proves = |now: Levels| now.breathes && (is_expected || now.keeps_breathing);
        let breathes = self.channels.iter().map(Channel::now).any(proves);
        if pulse.is_none() && !breathes && !self.channels.iter().any(Channel::sways) {
            if self.seconds.is_multiple_of(4) {
                self.channels.iter_mut().for_each(|channel| channel.learn_empty(self.seconds));
            }
            return None;
        }
        if let Some(seconds) = risen_s {
            return Some(t + 1.0 - seconds as f64);
        }
        // What passed for the empty bed had the sleeper in it.
        self.channels.iter_mut().for_each(|channel| channel.empty = None);
        let heard_s = pulse.map_or(FIRST_VERDICT_S as f64, |pulse| t - pulse.last_s + pulse.span_s);
        Some(t + 1.0 - if self.verdict.is_none() { self.seconds as f64 } else { heard_s })
    }

    fn departure(&mut self, t: f64, pulse: Option<Heard>) -> Option<f64> {
        // What is heard in a bed that is as quiet as when empty is the room.
        let is_deserted = |channel: &Channel| channel.is_as_empty() && channel.heart_has_fallen();
        if let Some(pulse) = pulse.filter(|_| !self.channels.iter().all(is_deserted)) {
            self.pulse_s = pulse.last_s;
        }
        let has_pulse = t - self.pulse_s < 4.0;
        let has_fallen = !has_pulse && self.has_fallen();
        for channel in self.channels.iter_mut().filter(|_| !has_fallen) {
            let now = channel.now();
            if now.breathes {
                channel.activities.push(now.activity);
            }
            if now.breathes || (has_pulse && self.seconds.is_multiple_of(4)) {
                channel.hearts.push(now.heart);
            }
        }
        let is_stirring = |channel: &Channel| channel.now().breathes || channel.sways();
        if has_pulse || self.channels.iter().any(is_stirring) {
            self.life_s = t;
        }
        self.fallen_s = if has_fallen { self.fallen_s + 1 } else { 0 };
        let is_ragged = |channel: &Channel| channel.breathing_has_fallen() == Some(false);
        let patience_s = || if self.channels.iter().any(is_ragged) { RAGGED_S } else { LIFELESS_S };
        let lifeless_s = t - self.life_s.max(self.upheaval_s);
        if lifeless_s >= LIFELESS_S && lifeless_s >= patience_s() {
            return Some(self.life_s.max(self.upheaval_s));
        }
        if self.fallen_s < FALLEN_S || t - self.pulse_s < PULSELESS_S {
            return None;
        }
        let fell_s = t - self.fallen_s as f64;
        let is_plain = self.channels.iter().any(Channel::heart_has_fallen)
            || fell_s - self.pulse_s.max(self.upheaval_s) < PULSELESS_S;
        let quiet_s = self.channels.iter().filter_map(Channel::quiet_s).min();
        let edge_s = quiet_s.map_or(fell_s - 4.0, |seconds| t + 1.0 - seconds as f64);
        (is_plain || self.fallen_s >= APNEA_S).then_some(edge_s.max(self.pulse_s))
    }

    /// Breathing decides where there was any, since a fan that stops lowers the heart band too.
    fn has_fallen(&self) -> bool {
        if self.channels.iter().any(Channel::sways) {
            return false;
        }
        let mut breathing =
            self.channels.iter().filter_map(Channel::breathing_has_fallen).peekable();
        if breathing.peek().is_some() {
            return breathing.all(|fallen| fallen);
        }
        let channels = || self.channels.iter();
        channels().any(Channel::heart_has_fallen) || channels().all(Channel::is_as_empty)
    }
}

impl Channel {
    fn now(&self) -> Levels {
        self.history.last().copied().unwrap_or_default()
    }

    fn heart(&self) -> f32 {
        median(self.history.newest(5).iter().map(|levels| levels.heart)).unwrap_or(0.0)
    }

    fn learn_empty(&mut self, empty_s: usize) {
        let history = self.history.newest(empty_s);
        let proven = &history[..history.len().saturating_sub(UNPROVEN_S)];
        if proven.len() >= if self.empty.is_some() { 2 * UNPROVEN_S } else { UNPROVEN_S } {
            let usual = |of: fn(&Levels) -> f32| median(proven.iter().map(of)).unwrap_or(0.0);
            self.empty = Some(Levels {
                heart: usual(|levels| levels.heart),
                sway: usual(|levels| levels.sway),
                activity: usual(|levels| levels.activity),
                ..Levels::default()
            });
        }
    }

    /// For how long the signal has stood above the empty bed's.
    fn risen_s(&self) -> usize {
        let Some(empty) = self.empty else { return 0 };
        let is_up = |levels: &Levels| {
            levels.heart > 1.5 * empty.heart || levels.sway > ARRIVAL_RATIO * empty.sway
        };
        let mut risen_s = 0;
        for (age, levels) in self.history.iter().rev().enumerate() {
            if age > risen_s + 1 {
                break;
            }
            if is_up(levels) {
                risen_s = age + 1;
            }
        }
        risen_s
    }

    /// The bed keeps swaying as under a body. A bag dropped on it sways once.
    fn sways(&self) -> bool {
        let Some(empty) = self.empty else { return false };
        let (now, lately) = (self.now(), self.history.newest(ARRIVAL_S));
        let is_up = |levels: &&Levels| levels.sway > ARRIVAL_RATIO * empty.sway;
        lately.iter().filter(is_up).count() >= ARRIVAL_S - 1
            && is_up(&&now)
            && now.activity > ARRIVAL_RATIO * empty.activity
            && self.looks_like_breathing()
    }

    fn looks_like_breathing(&self) -> bool {
        let now = self.now();
        // What a machine added before the sleeper came is not held against them.
        let added =
            (now.heart.powi(2) - self.empty.map_or(0.0, |empty| empty.heart.powi(2))).max(0.0);
        now.turns_like_breathing && now.activity > BREATHING_SHARE * added.sqrt()
    }

    /// `None` where this channel has shown no breathing during this stay.
    fn breathing_has_fallen(&self) -> Option<bool> {
        let occupied = self.activities.median?;
        let limit = match self.empty {
            Some(empty) => (0.1 * occupied).min(4.0 * empty.activity).max(2.0 * empty.activity),
            // A new posture can make the breathing much smaller.
            None if self.looks_like_breathing() => 0.12 * occupied,
            None => 0.3 * occupied,
        };
        let is_gone = self.now().activity < limit.clamp(0.04 * occupied, 0.6 * occupied);
        Some(is_gone || (self.now().activity < 0.25 * occupied && self.heart_has_fallen()))
    }

    fn heart_has_fallen(&self) -> bool {
        let Some(occupied) = self.hearts.median else { return self.is_as_empty() };
        let near_empty = self.empty.map_or(0.0, |empty| (1.3 * empty.heart).min(0.75 * occupied));
        self.heart() < near_empty.max(0.4 * occupied)
    }

    fn is_as_empty(&self) -> bool {
        self.empty.is_some_and(|empty| {
            self.now().activity <= 2.5 * empty.activity && self.heart() <= 1.3 * empty.heart
        })
    }

    /// Seconds since the heart band was last well above what it is now.
    fn quiet_s(&self) -> Option<usize> {
        let heart = self.heart();
        let age =
            self.history.newest(25).iter().rev().position(|levels| levels.heart > 1.8 * heart);
        // The level spans two seconds, and so lingers for one.
        age.map(|age| age + 1)
    }
}
