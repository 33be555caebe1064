//! How far a source is believed now, and since when it is not.

use serde::{Deserialize, Serialize};

use super::Source;
use super::life::Sign;
use crate::pipeline::waveform::Waveform;
use crate::record::{ClockEstimate, SensorState, SensorStatus, rounded};
use crate::time::timestamp;
use crate::{Placement, WaveKind};

/// A sensor that speaks only on a change is taken at its last word after a gap up to this long.
const MAX_GAP_S: f64 = 600.0;
/// A sensor that may post in batches is live once this many fresh posts came in a row.
const LIVE_AFTER_POSTS: u32 = 5;
const LIVE_POSTS_WITHIN_S: f64 = 150.0;
const LIVE_SILENCE_S: f64 = 300.0;
/// How long a pulse or a breath counts as seen now, from a sensor off the body.
const VITALS_LAST_S: f64 = 120.0;
/// A sensor that feels someone and has had no vitals for this long is shown as faulty.
const VITALS_OVERDUE_S: f64 = 300.0;

/// What has to outlast a restart, because the sensor will not say it again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SensorMemory {
    /// The last word of a sensor that speaks only on a change.
    present: Option<bool>,
    /// Since when that word has been out of reach.
    gap_since_s: Option<f64>,
    is_live: bool,
}

/// The link to a source, and what is held of it across a gap.
#[derive(Default)]
pub(super) struct Contact {
    pub last_arrival_s: Option<f64>,
    pub link_fault: Option<String>,
    /// Since when it is known to be out of reach, and why.
    unavailable: Option<(f64, String)>,
    /// Its last word before a gap, and when the gap began.
    held: Option<(bool, f64)>,
    /// When its last word on presence was given up.
    word_lost_s: Option<f64>,
    fresh_posts: u32,
    last_fresh_s: Option<f64>,
    /// Since when its waveform has been of no use.
    pub dead_wave_s: Option<f64>,
}

/// Why readings that do arrive are not believed.
#[derive(Clone, Copy)]
enum Doubt {
    DeadWave,
    Stuck,
    Ghost,
}

impl Source {
    /// The sensor itself is gone: nothing that it said holds any more.
    pub(in crate::pipeline) fn lose(&mut self, now_s: f64, cause: String) {
        self.interrupt(now_s, cause);
        self.contact.held = None;
    }

    /// The way to the sensor is broken. What it said is not believed meanwhile.
    pub(in crate::pipeline) fn interrupt(&mut self, now_s: f64, cause: String) {
        let since_s = self.contact.unavailable.as_ref().map_or(now_s, |(since_s, _)| *since_s);
        let word = self.presence.last_word().filter(|_| self.setup.traits.speaks_on_change);
        let word = word.filter(|_| !self.is_silent(now_s)).map(|present| (present, now_s));
        self.contact.held = word.or(self.contact.held);
        self.contact.unavailable = Some((since_s, cause));
        self.drop_word(now_s);
    }

    fn drop_word(&mut self, since_s: f64) {
        if std::mem::take(&mut self.presence).last_word().is_some() {
            self.contact.word_lost_s = Some(since_s);
        }
    }

    /// The sensor can be reached again.
    pub(in crate::pipeline) fn regain(&mut self, now_s: f64) {
        self.contact.unavailable = None;
        let held = self.contact.held.take().filter(|(_, since_s)| now_s - since_s <= MAX_GAP_S);
        if let Some((present, _)) = held.filter(|_| self.presence.last_word().is_none()) {
            self.contact.last_arrival_s.get_or_insert(now_s);
            self.presence.recall(now_s, present);
        }
    }

    pub(in crate::pipeline) fn memory(&self) -> SensorMemory {
        let word = self.presence.state().filter(|_| self.setup.traits.speaks_on_change);
        let held = self.contact.held;
        SensorMemory {
            present: word.map(|edge| edge.present).or(held.map(|(present, _)| present)),
            gap_since_s: held.map(|(_, since_s)| since_s),
            is_live: self.contact.fresh_posts >= LIVE_AFTER_POSTS,
        }
    }

    /// Takes up what was known when hypnod stopped, at `stopped_s`.
    pub(in crate::pipeline) fn remember(&mut self, memory: SensorMemory, stopped_s: f64) {
        let present = memory.present.filter(|_| self.setup.traits.speaks_on_change);
        self.contact.held = present.map(|word| (word, memory.gap_since_s.unwrap_or(stopped_s)));
        self.contact.fresh_posts = if memory.is_live { LIVE_AFTER_POSTS } else { 0 };
    }

    /// Takes over what the source that it replaces knew, after the clock moved by `by_s`.
    pub(in crate::pipeline) fn succeed(&mut self, mut old: Self, by_s: f64, now_s: f64) {
        let unavailable = old.contact.unavailable.clone();
        old.interrupt(now_s - by_s, String::new());
        self.contact.held = old.contact.held.map(|(word, since_s)| (word, since_s + by_s));
        self.contact.fresh_posts = old.contact.fresh_posts;
        match unavailable {
            Some((since_s, cause)) => self.interrupt(since_s + by_s, cause),
            None => self.regain(now_s),
        }
    }

    /// Counts a post of dated readings, to learn whether the sender is live.
    pub(super) fn count_post(&mut self, arrival_s: f64, is_fresh: bool) {
        let contact = &mut self.contact;
        let is_close = |last_s: f64| arrival_s - last_s <= LIVE_POSTS_WITHIN_S;
        contact.last_fresh_s = is_fresh.then_some(arrival_s).or(contact.last_fresh_s);
        let was_live = contact.fresh_posts >= LIVE_AFTER_POSTS;
        contact.fresh_posts = match (is_fresh, contact.last_arrival_s.is_some_and(is_close)) {
            (true, follows) if follows || was_live => contact.fresh_posts.saturating_add(1),
            (true, _) => 1,
            (false, true) => contact.fresh_posts,
            (false, false) => 0,
        };
    }

    pub(super) fn heard_at(&mut self, now_s: f64) {
        if self.contact.last_arrival_s.is_some() && self.is_silent(now_s) {
            self.drop_word(self.quiet_since_s());
            self.wave_presence.inspect(|&present| self.presence.observe(now_s, present));
        }
        self.contact.last_arrival_s = Some(now_s);
        self.regain(now_s);
    }

    pub(super) fn is_silent(&self, now_s: f64) -> bool {
        let limit_s = if self.is_live_poster() { LIVE_SILENCE_S } else { self.setup.silence_s };
        now_s - self.quiet_since_s() > limit_s + self.stamps.slack_s()
    }

    pub(super) fn is_believed(&self, now_s: f64) -> bool {
        self.doubt(now_s).is_none()
    }

    /// A worn sensor with no pulse may lie on a table, so its stillness is nobody's.
    pub(super) fn is_off_the_body(&self, now_s: f64) -> bool {
        let traits = &self.setup.traits;
        let is_gone = |pulse_s: f64| now_s - pulse_s > self.life.pulse_lasts_s();
        let is_due = traits.gives_vitals && !traits.posts_in_batches;
        self.is_worn() && self.life.pulse_s.map_or(is_due, is_gone)
    }

    /// Since when nothing can be learnt from it, whatever the cause.
    pub(in crate::pipeline) fn lost_since_s(&self, now_s: f64) -> Option<f64> {
        let or_start = |t: Option<f64>| t.map_or(self.started_s, |t| t.max(self.started_s));
        let is_unheard = self.contact.last_arrival_s.is_none() && self.is_live();
        let doubted_s = self.doubt(now_s).map(|doubt| match doubt {
            Doubt::DeadWave => self.contact.dead_wave_s.unwrap_or(now_s),
            Doubt::Stuck | Doubt::Ghost => or_start(self.life.changed_s),
        });
        let causes = [
            self.contact.unavailable.as_ref().map(|(since_s, _)| *since_s),
            (is_unheard || self.is_silent(now_s)).then(|| self.quiet_since_s()),
            doubted_s,
            (self.is_live() && self.is_off_the_body(now_s)).then(|| or_start(self.life.pulse_s)),
            self.is_wordless(now_s)
                .then(|| or_start(self.contact.word_lost_s).max(or_start(self.vitals_s(now_s)))),
        ];
        causes.into_iter().flatten().reduce(f64::min)
    }

    /// The last pulse, breath or clear movement that is believed.
    pub(in crate::pipeline) fn vitals_s(&self, now_s: f64) -> Option<f64> {
        match self.doubt(now_s) {
            Some(Doubt::Stuck) => self.life.changed_s,
            _ if self.is_worn() => self.life.pulse_s,
            _ => self.life.vitals_s().filter(|_| self.gives_vitals()),
        }
    }

    pub(in crate::pipeline) fn sees_vitals(&self, now_s: f64) -> bool {
        let lasts_s = if self.is_worn() { self.life.pulse_lasts_s() } else { VITALS_LAST_S };
        let is_fresh = |t: f64| now_s - t <= lasts_s + self.stamps.slack_s();
        self.lost_since_s(now_s).is_none() && self.vitals_s(now_s).is_some_and(is_fresh)
    }

    /// Whether it is connected, and ought to measure whoever lies in the bed.
    pub(in crate::pipeline) fn owes_vitals(&self, now_s: f64) -> bool {
        let is_connected = self.contact.last_arrival_s.is_some()
            && self.contact.unavailable.is_none()
            && !self.is_silent(now_s);
        !self.is_worn() && self.gives_vitals() && is_connected && !self.has_dead_wave()
    }

    pub(in crate::pipeline) fn fault(&self, now_s: f64) -> Option<String> {
        let of_signal =
            || self.waveforms.iter().find_map(|it| it.fault(!self.setup.traits.measures_rate));
        let of_life = || {
            let lacks_vitals = |since_s: f64| {
                now_s - self.vitals_s(now_s).map_or(since_s, |t| t.max(since_s)) > VITALS_OVERDUE_S
            };
            let occupied = self.presence(now_s).filter(|edge| edge.present);
            Some(match self.doubt(now_s) {
                Some(Doubt::Stuck) => {
                    "its readings are frozen at one value and are not used; switch it off and on"
                }
                Some(Doubt::Ghost) => {
                    "it reports a person but no sign of life, so it is not believed; \
                     look at the bed, then switch the sensor off and on"
                }
                _ if self.is_live() && self.is_off_the_body(now_s) => {
                    "it measures no pulse; check that it is worn and touches the skin"
                }
                _ if self.owes_vitals(now_s)
                    && occupied.is_some_and(|it| lacks_vitals(it.at_s)) =>
                {
                    "it reports a person but no pulse or breathing; \
                     look at the bed, then check where the sensor lies"
                }
                _ => return None,
            })
        };
        let of_link = self.contact.link_fault.clone().or(self.wave_fault.clone());
        of_link.or_else(of_signal).or_else(|| of_life().map(str::to_owned))
    }

    pub(in crate::pipeline) fn status(&self, now_s: f64) -> SensorStatus {
        let link_fault = self.contact.link_fault.clone();
        let (state, fault) = if let Some((_, cause)) = &self.contact.unavailable {
            (SensorState::Silent, Some(cause.clone()))
        } else if self.is_silent(now_s) {
            let unheard = "it sends nothing; check its power and its cable or network";
            (SensorState::Silent, link_fault.or_else(|| Some(unheard.into())))
        } else if self.contact.last_arrival_s.is_none() {
            (SensorState::Waiting, link_fault)
        } else if self.is_wordless(now_s) {
            let wordless = "it has not said whether the bed is in use, and says so only on a change; \
                            set it to send retained messages";
            (SensorState::Waiting, link_fault.or_else(|| Some(wordless.into())))
        } else {
            let fault = self.fault(now_s);
            (if fault.is_some() { SensorState::Faulty } else { SensorState::Ok }, fault)
        };
        let waveforms = || self.waveforms.iter().filter(|_| state != SensorState::Silent);
        let to_hundredths = |seconds: f64| (seconds * 100.0).round() / 100.0;
        SensorStatus {
            name: self.setup.name.clone(),
            kind: self.setup.kind,
            placement: self.setup.placement,
            state,
            fault,
            lost_since: self.lost_since_s(now_s).map(|t| timestamp(t.round())),
            blind_spot: self.setup.traits.blind_spot.clone().filter(|_| !self.is_live_poster()),
            last_reading: self.contact.last_arrival_s.map(timestamp),
            quality: waveforms().find_map(Waveform::quality).map(|quality| rounded(quality, 2)),
            battery_pct: self.battery_pct,
            rate_hz: waveforms().next().map(|waveform| rounded(waveform.real_hz() as f32, 1)),
            clock: ClockEstimate {
                offset_s: self.stamps.offset_s().map(to_hundredths),
                drift_ppm: self.stamps.drift_ppm().map(f64::round),
                lag_s: self.shift.map(|shift| to_hundredths(shift.lag_s)),
            },
        }
    }

    pub(super) fn has_dead_wave(&self) -> bool {
        let is_dead = |waveform: &Waveform| waveform.kind == WaveKind::Bed && waveform.is_dead();
        let is_refused = self.wave_fault.is_some() && !self.life.has_shown_vitals();
        self.waveforms.iter().any(is_dead) || is_refused
    }

    fn doubt(&self, now_s: f64) -> Option<Doubt> {
        let says = self.presence.state().map(|edge| edge.present);
        // A pacemaker can hold a watch's rate still, but not each interval to the millisecond.
        let can_stick = !self.is_worn() || self.life.has_shown(Sign::Interval);
        if self.has_dead_wave() {
            Some(Doubt::DeadWave)
        } else if says != Some(false) && can_stick && self.life.is_stuck() && self.stamps.is_live()
        {
            Some(Doubt::Stuck)
        } else {
            let is_radar = self.setup.placement == Placement::Room && self.gives_vitals();
            (is_radar && says == Some(true) && self.life.is_unchanged(now_s))
                .then_some(Doubt::Ghost)
        }
    }

    /// A sensor that is back after a gap may say nothing of the bed until someone gets in or out.
    fn is_wordless(&self, now_s: f64) -> bool {
        self.setup.traits.speaks_on_change
            && (!self.gives_vitals() || self.life.is_unchanged(now_s))
            && self.presence.last_word().is_none()
    }

    /// A live sender that only repeats old readings has nothing to say.
    fn quiet_since_s(&self) -> f64 {
        let Contact { last_fresh_s, last_arrival_s, .. } = self.contact;
        (if self.is_live_poster() { last_fresh_s } else { last_arrival_s })
            .unwrap_or(self.started_s)
    }

    fn is_live_poster(&self) -> bool {
        self.setup.traits.posts_in_batches && self.is_live()
    }

    fn is_live(&self) -> bool {
        !self.setup.traits.posts_in_batches || self.contact.fresh_posts >= LIVE_AFTER_POSTS
    }

    fn is_worn(&self) -> bool {
        self.setup.placement.is_worn()
    }

    fn gives_vitals(&self) -> bool {
        self.setup.traits.gives_vitals || self.life.has_shown_vitals()
    }
}
