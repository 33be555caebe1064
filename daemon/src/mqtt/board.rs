//! What the retained topics should say now, and the messages that keep them so. No I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::topics::{Leaf, Message, Topics, json};
use crate::hub::News;
use crate::settings::Sleeper;
use hypnod_core::record::{Epoch, Kind, Night, SensorState, SleeperStatus, Stage};

/// Signal quality wanders all night, and each change is a row in Home Assistant's database.
const HEALTH_PERIOD: SignedDuration = SignedDuration::from_mins(5);

pub(super) struct Board {
    topics: Topics,
    sleepers: BTreeMap<String, Seen>,
    /// By topic. One with nothing to say is absent.
    shown: BTreeMap<String, String>,
}

/// Presence and epochs follow the news, which is in order; the rest follows the status.
#[derive(Default)]
struct Seen {
    bed: Option<String>,
    in_bed: Option<bool>,
    asleep: Option<bool>,
    epoch: Option<Arc<Epoch>>,
    sensing: bool,
    night_start: Option<Timestamp>,
    /// When the health was last worked out, with the sensors' states and the parts at fault then.
    health: Option<(Timestamp, Vec<SensorState>, Vec<String>)>,
}

#[derive(Serialize)]
struct State {
    time: Option<Timestamp>,
    /// At least one sensor is sending.
    sensing: bool,
    in_bed: Option<bool>,
    asleep: Option<bool>,
    stage: Option<Stage>,
    hr_bpm: Option<u16>,
    rmssd_ms: Option<u16>,
    breaths_per_min: Option<u16>,
}

#[derive(Serialize)]
struct Health<'a> {
    sensors: BTreeMap<&'a str, SensorHealth<'a>>,
    faults: &'a BTreeMap<String, String>,
}

#[derive(Serialize)]
struct SensorHealth<'a> {
    state: SensorState,
    fault: Option<&'a str>,
    quality_pct: Option<u16>,
    battery_pct: Option<u8>,
}

#[derive(Serialize)]
struct Bed {
    anyone_in_bed: Option<bool>,
    everyone_asleep: Option<bool>,
}

impl Board {
    pub(super) fn new(topics: Topics, sleepers: &[Sleeper]) -> Self {
        let unseen = |sleeper: &Sleeper| {
            (sleeper.id.clone(), Seen { bed: sleeper.bed.clone(), ..Seen::default() })
        };
        Self { topics, sleepers: sleepers.iter().map(unseen).collect(), shown: BTreeMap::new() }
    }

    pub(super) fn shown(&self) -> &BTreeMap<String, String> {
        &self.shown
    }

    /// The messages for a piece of news, the most urgent first.
    pub(super) fn hear(
        &mut self,
        status: &SleeperStatus,
        news: &News,
        now: Timestamp,
    ) -> Vec<Message> {
        let id = status.id.as_str();
        let Some(seen) = self.sleepers.get_mut(id) else { return Vec::new() };
        let mut messages = Vec::new();
        match news {
            News::Epoch(epoch) => {
                seen.epoch = Some(Arc::clone(epoch));
                messages.push(Message::live(self.topics.of(id, Leaf::Epoch), epoch));
            }
            News::Presence(in_bed) => seen.in_bed = *in_bed,
            News::Event(event) => {
                messages.push(Message::live(self.topics.of(id, Leaf::Event), event));
            }
            News::Night(night) if is_last_night(night, seen.night_start, now) => {
                messages.extend(self.set_night(id, Some(night)));
            }
            News::Night(_) | News::Rewritten | News::Alerts => {}
        }
        messages.extend(self.set_state(status));
        messages
    }

    /// Starts over from the status and the store, where news was missed or the past has changed.
    pub(super) fn reset(&mut self, status: &SleeperStatus, night: Option<&Night>) -> Vec<Message> {
        if let Some(seen) = self.sleepers.get_mut(&status.id) {
            (seen.in_bed, seen.epoch) = (status.in_bed, status.epoch.clone().map(Arc::new));
        }
        let mut messages = self.set_state(status);
        messages.extend(self.set_night(&status.id, night));
        messages
    }

    pub(super) fn set_state(&mut self, status: &SleeperStatus) -> Vec<Message> {
        let id = status.id.as_str();
        let Some(seen) = self.sleepers.get_mut(id) else { return Vec::new() };
        let is_sending = |state| matches!(state, SensorState::Ok | SensorState::Faulty);
        seen.sensing = status.sensors.iter().any(|sensor| is_sending(sensor.state));
        seen.asleep = if seen.in_bed == Some(false) { Some(false) } else { status.asleep };

        let presence = seen.in_bed.map(|in_bed| if in_bed { "ON" } else { "OFF" }.to_owned());
        let (state, bed) = (json(&seen.state()), seen.bed.clone());
        let mut messages = Vec::from_iter(self.show(id, Leaf::Presence, presence));
        messages.extend(self.show(id, Leaf::State, Some(state)));
        if let Some(bed) = bed {
            messages.extend(self.show(&bed, Leaf::Bed, Some(json(&self.bed(&bed)))));
        }
        messages
    }

    /// A change of state is told at once, a change of degree only now and then.
    pub(super) fn set_health(
        &mut self,
        status: &SleeperStatus,
        faults: &BTreeMap<String, String>,
        now: Timestamp,
    ) -> Option<Message> {
        let seen = self.sleepers.get_mut(&status.id)?;
        let states: Vec<_> = status.sensors.iter().map(|sensor| sensor.state).collect();
        let parts: Vec<_> = faults.keys().cloned().collect();
        if let Some((then, old_states, old_parts)) = &seen.health
            && now.duration_since(*then).abs() < HEALTH_PERIOD
            && (old_states, old_parts) == (&states, &parts)
        {
            return None;
        }
        seen.health = Some((now, states, parts));
        let sensors = status.sensors.iter().map(|sensor| {
            let health = SensorHealth {
                state: sensor.state,
                fault: sensor.fault.as_deref(),
                quality_pct: whole(sensor.quality.map(|share| share * 100.0)),
                battery_pct: sensor.battery_pct,
            };
            (sensor.name.as_str(), health)
        });
        // Until the pipeline has listed the sensors, their entities would find no key to read.
        let health = Some(Health { sensors: sensors.collect(), faults })
            .filter(|health| !health.sensors.is_empty())?;
        self.show(&status.id, Leaf::Health, Some(json(&health)))
    }

    fn set_night(&mut self, id: &str, night: Option<&Night>) -> Option<Message> {
        self.sleepers.get_mut(id)?.night_start = night.and_then(|night| Some(night.start?.at));
        self.show(id, Leaf::Night, night.map(|night| json(&night.without_epochs())))
    }

    fn bed(&self, bed: &str) -> Bed {
        let sharing = || self.sleepers.values().filter(|seen| seen.bed.as_deref() == Some(bed));
        let awake = sharing().map(|seen| seen.asleep.filter(|_| seen.sensing).map(|is| !is));
        Bed {
            anyone_in_bed: any(sharing().map(|seen| seen.in_bed).collect()),
            everyone_asleep: any(awake.collect()).map(|anyone_awake| !anyone_awake),
        }
    }

    fn show(&mut self, id: &str, leaf: Leaf, payload: Option<String>) -> Option<Message> {
        let topic = self.topics.of(id, leaf);
        let before = match &payload {
            Some(payload) => self.shown.insert(topic.clone(), payload.clone()),
            None => self.shown.remove(&topic),
        };
        (before != payload).then(|| Message::retained(topic, payload.unwrap_or_default()))
    }
}

impl Seen {
    fn state(&self) -> State {
        let epoch = self.epoch.as_deref().filter(|_| self.sensing);
        State {
            time: self.epoch.as_ref().and_then(|epoch| epoch.time),
            sensing: self.sensing,
            in_bed: self.in_bed,
            asleep: self.asleep,
            stage: epoch.map(|epoch| epoch.live_stage).filter(|stage| *stage != Stage::Unknown),
            hr_bpm: whole(epoch.and_then(|epoch| epoch.hr_bpm)),
            rmssd_ms: whole(epoch.and_then(|epoch| epoch.rmssd_ms)),
            breaths_per_min: whole(epoch.and_then(|epoch| epoch.breaths_per_min)),
        }
    }
}

/// Neither a nap nor an older night that was scored again replaces the one shown, unless that
/// one was dated by a clock that ran ahead.
fn is_last_night(night: &Night, shown_start: Option<Timestamp>, now: Timestamp) -> bool {
    let is_newer = |shown| night.end.is_some_and(|end| end.at > shown) || shown > now;
    night.kind == Kind::Main && shown_start.is_none_or(is_newer)
}

/// True if one is; false only if all are known not to be.
fn any(answers: Vec<Option<bool>>) -> Option<bool> {
    if answers.contains(&Some(true)) {
        return Some(true);
    }
    (!answers.contains(&None)).then_some(false)
}

fn whole(value: Option<f32>) -> Option<u16> {
    value.map(|value| value.round() as u16)
}

#[cfg(test)]
mod tests;
