//! Decides on night alerts: the time and a sleeper's status go in, letters come out.

use std::collections::BTreeMap;

use hypnod_drivers::Placement;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::letter::{Alert, Kind, Letter, Words};
use super::words::{duration, hour, moment};
use crate::settings::care::Settings;
use hypnod_core::daily::Daily;
use hypnod_core::record::{SensorState, SensorStatus, SleeperStatus};

/// Someone who left the bed less long ago has gone to bed, and is only up for a moment.
const SHORT_TRIP: SignedDuration = SignedDuration::from_mins(30);
/// A daily check that was missed by more than this, with the hub off, is not made up for.
const LATEST_CHECK: SignedDuration = SignedDuration::from_hours(2);

/// It is stored, so that a restart neither repeats an alert nor loses its all-clear.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Alerts {
    /// The last that was known.
    in_bed: Option<bool>,
    /// When the sleeper left the bed, until they are back.
    left: Option<Timestamp>,
    out_of_bed: Option<Timestamp>,
    not_in_bed: Check,
    not_up: Check,
    /// By sensor.
    silences: BTreeMap<String, Silence>,
}

/// A question that is asked once a day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Check {
    done: Timestamp,
    /// The daily time of an alert that awaits its all-clear.
    raised: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Silence {
    since: Timestamp,
    raised: bool,
}

/// One look at a sleeper.
pub(super) struct Look<'a> {
    pub settings: &'a Settings,
    pub status: &'a SleeperStatus,
    pub now: Timestamp,
    pub zone: &'a TimeZone,
}

impl Alerts {
    pub(super) fn new(now: Timestamp) -> Self {
        let check = Check { done: now, raised: None };
        Self {
            in_bed: None,
            left: None,
            out_of_bed: None,
            not_in_bed: check.clone(),
            not_up: check,
            silences: BTreeMap::new(),
        }
    }

    pub(super) fn look(&mut self, look: &Look) -> Vec<Letter> {
        match look.status.in_bed {
            Some(true) => self.left = None,
            Some(false) if self.in_bed == Some(true) => self.left = Some(look.changed()),
            _ => {}
        }
        self.in_bed = look.status.in_bed.or(self.in_bed);
        let mut letters = Vec::from_iter(self.out_of_bed(look));
        letters.extend(self.not_in_bed(look));
        letters.extend(self.not_up(look));
        letters
            .extend(watched(&look.status.sensors).filter_map(|sensor| self.silent(sensor, look)));
        letters
    }

    fn out_of_bed(&mut self, look: &Look) -> Option<Letter> {
        let Look { settings, status: SleeperStatus { name, .. }, now, zone } = *look;
        if let Some(left) = self.out_of_bed.take_if(|_| self.left.is_none()) {
            let (back, away) = (look.changed(), look.changed().duration_since(left));
            let text = format!(
                "{name} was back in bed at {}, after {}.",
                moment(back, zone),
                duration(away)
            );
            return Some(look.all_clear(Alert::OutOfBed, left, "is back in bed", text));
        }
        let (left, limit) = (self.left?, minutes(settings.out_of_bed_min?));
        let (from, until) = settings.night_hours();
        let at_night = from.latest(left, zone) > until.latest(left, zone);
        if self.out_of_bed.is_some() || !at_night || now.duration_since(left) < limit {
            return None;
        }
        self.out_of_bed = Some(left);
        let text = format!(
            "{name} left the bed at {} and had not been seen back in it by {}.",
            moment(left, zone),
            hour(now, zone)
        );
        let title = format!("left the bed {} ago", duration(now.duration_since(left)));
        Some(look.alert(Alert::OutOfBed, left, &title, text))
    }

    fn not_in_bed(&mut self, look: &Look) -> Option<Letter> {
        let Look { settings, status: SleeperStatus { name, in_bed, .. }, now, zone } = *look;
        if let Some(due) = self.not_in_bed.raised.take_if(|_| *in_bed == Some(true)) {
            let text = format!("{name} was in bed at {}.", moment(look.changed(), zone));
            return Some(look.all_clear(Alert::NotInBed, due, "is in bed", text));
        }
        if self.left.is_some_and(|left| now.duration_since(left) < SHORT_TRIP) {
            return None;
        }
        let due = self.not_in_bed.ask(settings.in_bed_by?, *in_bed == Some(true), look)?;
        let (title, text) = match in_bed {
            Some(_) => ("is not in bed", format!("The bed was empty at {}.", moment(now, zone))),
            None => ("has not been seen in bed", look.cannot_tell()),
        };
        let text = format!("{name} was expected in bed by {}. {text}", hour(due, zone));
        Some(look.alert(Alert::NotInBed, due, title, text))
    }

    fn not_up(&mut self, look: &Look) -> Option<Letter> {
        let Look { settings, status: SleeperStatus { name, in_bed, .. }, now, zone } = *look;
        if let Some(due) = self.not_up.raised.take_if(|_| *in_bed == Some(false)) {
            let text = format!("The bed was empty at {}.", moment(look.changed(), zone));
            return Some(look.all_clear(Alert::NotUp, due, "is out of bed", text));
        }
        let due = self.not_up.ask(settings.up_by?, self.in_bed == Some(false), look)?;
        let (title, text) = match in_bed {
            Some(_) => ("is still in bed", format!("{name} was in bed at {}.", moment(now, zone))),
            None => ("has not been seen getting up", look.cannot_tell()),
        };
        let text = format!("{name} was expected up by {}. {text}", hour(due, zone));
        Some(look.alert(Alert::NotUp, due, title, text))
    }

    fn silent(&mut self, sensor: &SensorStatus, look: &Look) -> Option<Letter> {
        let Look { settings, status: SleeperStatus { name, .. }, now, zone } = *look;
        let (limit, which) = (minutes(settings.silent_min?), &sensor.name);
        let (kind, since, title, text);
        if matches!(sensor.state, SensorState::Ok | SensorState::Faulty) {
            since = self.silences.remove(which).filter(|silence| silence.raised)?.since;
            (kind, title) = (Kind::AllClear, format!("All clear: {name}'s sensor is back"));
            text = format!("The sensor \"{which}\" was sending again at {}.", moment(now, zone));
        } else {
            let began = Silence { since: sensor.last_reading.unwrap_or(now), raised: false };
            let silence = self.silences.entry(which.clone()).or_insert(began);
            silence.since = silence.since.min(now);
            if silence.raised || now.duration_since(silence.since) < limit {
                return None;
            }
            (silence.raised, since) = (true, silence.since);
            (kind, title) = (Kind::Alert, format!("{name}'s sensor is silent"));
            text = format!(
                "The sensor \"{which}\" has sent nothing since {}. This says nothing about how \
                 {name} is. Please have its power and connection checked.",
                moment(since, zone)
            );
        }
        let letter = look.letter(kind, Alert::SensorSilent, since, title, text);
        Some(Letter { id: format!("{}-{which}", letter.id), ..letter })
    }
}

impl Check {
    /// Asks today's question if its time has come, and gives that time if it raises the alert.
    fn ask(&mut self, daily: Daily, is_well: bool, look: &Look) -> Option<Timestamp> {
        let due = daily.latest(look.now, look.zone);
        // What was done by a clock that ran days ahead must not hold up the days between.
        if self.done.duration_since(look.now) > LATEST_CHECK {
            self.done = look.now;
        }
        if due <= self.done {
            return None;
        }
        self.done = due;
        let is_missed = look.now.duration_since(due) > LATEST_CHECK;
        (!is_well && !is_missed && self.raised.is_none()).then(|| *self.raised.insert(due))
    }
}

impl Look<'_> {
    /// When the sleeper got into or out of bed.
    fn changed(&self) -> Timestamp {
        self.status.since.map_or(self.now, |since| since.min(self.now))
    }

    fn cannot_tell(&self) -> String {
        let now = moment(self.now, self.zone);
        format!("At {now} no sensor could tell whether anyone was in the bed.")
    }

    fn alert(&self, alert: Alert, cause: Timestamp, state: &str, text: String) -> Letter {
        self.letter(Kind::Alert, alert, cause, format!("{} {state}", self.status.name), text)
    }

    fn all_clear(&self, alert: Alert, cause: Timestamp, state: &str, text: String) -> Letter {
        let title = format!("All clear: {} {state}", self.status.name);
        self.letter(Kind::AllClear, alert, cause, title, text)
    }

    fn letter(
        &self,
        kind: Kind,
        alert: Alert,
        cause: Timestamp,
        title: String,
        text: String,
    ) -> Letter {
        let id = format!("{kind:?}-{alert:?}-{}", cause.as_second()).to_ascii_lowercase();
        let words = Words { title, paragraphs: vec![text] };
        Letter { alert: Some(alert), ..Letter::new(id, kind, self.now, words) }
    }
}

/// A watch leaves the room every day, so it counts only where nothing else looks at the bed.
fn watched(sensors: &[SensorStatus]) -> impl Iterator<Item = &SensorStatus> {
    let is_fixed =
        |sensor: &SensorStatus| matches!(sensor.placement, Placement::Bed | Placement::Room);
    let has_fixed = sensors.iter().any(is_fixed);
    sensors.iter().filter(move |sensor| is_fixed(sensor) || !has_fixed)
}

fn minutes(count: u32) -> SignedDuration {
    SignedDuration::from_mins(count.into())
}

#[cfg(test)]
mod tests;
