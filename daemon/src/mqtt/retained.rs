//! What the retained topics should say now, and the messages that keep them so. No I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::topics::{Leaf, Message, Topics, json};
use crate::hub::News;
use crate::hub::alerts::HUB_ITSELF;
use crate::hub::ward::{ClosedAlert, RoomState, problems};
use crate::settings::Sleeper;
use hypnod_core::alerts::Alert;
use hypnod_core::record::{Epoch, Kind, Night, SensorState, Sight, SleeperStatus, Stage};

/// Signal quality wanders all night, and each change is a row in Home Assistant's database.
const HEALTH_PERIOD: SignedDuration = SignedDuration::from_mins(5);

pub(super) struct Retained {
    topics: Topics,
    sleepers: BTreeMap<String, Latest>,
    /// By topic. One with nothing to say is absent.
    shown: BTreeMap<String, String>,
}

/// Presence and epochs follow the news, which is in order; the rest follows the status.
#[derive(Default)]
struct Latest {
    bed: Option<String>,
    in_bed: Option<bool>,
    asleep: Option<bool>,
    epoch: Option<Arc<Epoch>>,
    sensing: bool,
    night_start: Option<Timestamp>,
    /// When the health was last worked out, and what was wrong then.
    health: Option<(Timestamp, HealthOutline)>,
}

/// Each sensor's state and whether it is lost, and the parts that have a problem.
#[derive(PartialEq)]
struct HealthOutline {
    sensors: Vec<(SensorState, bool)>,
    parts: Vec<String>,
}

#[derive(Serialize)]
struct State<'a> {
    time: Option<Timestamp>,
    /// The bed or the vitals can be seen.
    sensing: bool,
    in_bed: Option<bool>,
    asleep: Option<bool>,
    stage: Option<Stage>,
    hr_bpm: Option<u16>,
    rmssd_ms: Option<u16>,
    breaths_per_min: Option<u16>,
    name: &'a str,
    state: RoomState,
    state_since: Option<Timestamp>,
    night_start: Option<Timestamp>,
    exits_tonight: Option<u32>,
    alerts_paused_until: Option<Timestamp>,
    sight: Sight,
}

#[derive(Serialize)]
struct Health<'a> {
    sensors: BTreeMap<&'a str, SensorHealth<'a>>,
    faults: &'a BTreeMap<String, String>,
    problems: BTreeMap<String, String>,
}

#[derive(Serialize)]
struct SensorHealth<'a> {
    state: SensorState,
    fault: Option<&'a str>,
    quality_pct: Option<u16>,
    battery_pct: Option<u8>,
    lost_since: Option<Timestamp>,
    blind_spot: Option<&'a str>,
}

#[derive(Serialize)]
struct Bed {
    anyone_in_bed: Option<bool>,
    everyone_asleep: Option<bool>,
}

impl Retained {
    pub(super) fn new(topics: Topics, sleepers: &[Sleeper]) -> Self {
        let blank = |sleeper: &Sleeper| {
            (sleeper.id.clone(), Latest { bed: sleeper.bed.clone(), ..Latest::default() })
        };
        Self { topics, sleepers: sleepers.iter().map(blank).collect(), shown: BTreeMap::new() }
    }

    pub(super) fn get(&self, topic: &str) -> Option<&String> {
        self.shown.get(topic)
    }

    pub(super) fn messages(&self) -> impl Iterator<Item = Message> {
        self.shown.iter().map(|(topic, payload)| Message::retained(topic, payload))
    }

    /// The messages for a piece of news, the most urgent first.
    pub(super) fn hear(
        &mut self,
        status: &SleeperStatus,
        news: &News,
        now: Timestamp,
    ) -> Vec<Message> {
        let id = status.id.as_str();
        let Some(latest) = self.sleepers.get_mut(id) else { return Vec::new() };
        let mut messages = Vec::new();
        match news {
            News::Epoch(epoch) => {
                latest.epoch = Some(Arc::clone(epoch));
                messages.push(Message::unretained(self.topics.of(id, Leaf::Epoch), json(epoch)));
            }
            News::Presence(in_bed) => latest.in_bed = *in_bed,
            News::Event(event) => {
                messages.push(Message::unretained(self.topics.of(id, Leaf::Event), json(event)));
            }
            News::Night(night) if is_last_night(night, latest.night_start, now) => {
                messages.extend(self.set_night(id, Some(night)));
            }
            News::Night(_) | News::Rewritten | News::Alerts => {}
        }
        messages.extend(self.set_state(status, now));
        messages
    }

    /// Starts over from the status and the store, where news was missed or the past has changed.
    pub(super) fn reset(
        &mut self,
        status: &SleeperStatus,
        night: Option<&Night>,
        now: Timestamp,
    ) -> Vec<Message> {
        if let Some(latest) = self.sleepers.get_mut(&status.id) {
            (latest.in_bed, latest.epoch) = (status.in_bed, status.epoch.clone().map(Arc::new));
        }
        let mut messages = self.set_state(status, now);
        messages.extend(self.set_night(&status.id, night));
        messages
    }

    pub(super) fn set_state(&mut self, status: &SleeperStatus, now: Timestamp) -> Vec<Message> {
        let id = status.id.as_str();
        let Some(latest) = self.sleepers.get_mut(id) else { return Vec::new() };
        latest.sensing = status.sight.sees_bed || status.sight.sees_vitals;
        latest.asleep = if latest.in_bed == Some(false) { Some(false) } else { status.asleep };

        let presence = latest.in_bed.map(|in_bed| if in_bed { "ON" } else { "OFF" }.to_owned());
        let (state, bed) = (json(&latest.state(status, now)), latest.bed.clone());
        let mut messages = Vec::from_iter(self.show(id, Leaf::Presence, presence));
        messages.extend(self.show(id, Leaf::State, Some(state)));
        messages.extend(self.show(id, Leaf::Alerts, Some(json(&status.alerts))));
        if let Some(bed) = bed {
            messages.extend(self.show(&bed, Leaf::Bed, Some(json(&self.bed(&bed)))));
        }
        messages
    }

    /// The alerts that are about no sleeper. The topic exists only while there are some.
    pub(super) fn set_hub_alerts(&mut self, alerts: &[Alert]) -> Option<Message> {
        self.show(HUB_ITSELF, Leaf::Alerts, (!alerts.is_empty()).then(|| json(&alerts)))
    }

    pub(super) fn set_closed_alerts(
        &mut self,
        id: &str,
        alerts: &[ClosedAlert],
    ) -> Option<Message> {
        self.show(id, Leaf::ClosedAlerts, (!alerts.is_empty()).then(|| json(&alerts)))
    }

    /// A change of state is sent at once, a change of degree only now and then.
    pub(super) fn set_health(
        &mut self,
        status: &SleeperStatus,
        faults: &BTreeMap<String, String>,
        now: Timestamp,
    ) -> Option<Message> {
        let latest = self.sleepers.get_mut(&status.id)?;
        let problems = problems(status, faults, now);
        let outline = HealthOutline {
            sensors: status.sensors.iter().map(|it| (it.state, it.lost_since.is_some())).collect(),
            parts: problems.keys().cloned().collect(),
        };
        if let Some((then, before)) = &latest.health
            && now.duration_since(*then).abs() < HEALTH_PERIOD
            && *before == outline
        {
            return None;
        }
        latest.health = Some((now, outline));
        let sensors = status.sensors.iter().map(|sensor| {
            let health = SensorHealth {
                state: sensor.state,
                fault: sensor.fault.as_deref(),
                quality_pct: whole(sensor.quality.map(|share| share * 100.0)),
                battery_pct: sensor.battery_pct,
                lost_since: sensor.lost_since,
                blind_spot: sensor.blind_spot.as_deref(),
            };
            (sensor.name.as_str(), health)
        });
        // Until the pipeline has listed the sensors, their entities would find no key to read.
        let health = Some(Health { sensors: sensors.collect(), faults, problems })
            .filter(|health| !health.sensors.is_empty())?;
        self.show(&status.id, Leaf::Health, Some(json(&health)))
    }

    fn set_night(&mut self, id: &str, night: Option<&Night>) -> Option<Message> {
        self.sleepers.get_mut(id)?.night_start = night.and_then(|night| Some(night.start?.at));
        self.show(id, Leaf::Night, night.map(|night| json(&night.without_epochs())))
    }

    fn bed(&self, bed: &str) -> Bed {
        let sharing = || self.sleepers.values().filter(|latest| latest.bed.as_deref() == Some(bed));
        let awake = sharing().map(|latest| latest.asleep.filter(|_| latest.sensing).map(|is| !is));
        Bed {
            anyone_in_bed: any(sharing().map(|latest| latest.in_bed).collect()),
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

impl Latest {
    fn state<'a>(&self, status: &'a SleeperStatus, now: Timestamp) -> State<'a> {
        let epoch = self.epoch.as_deref().filter(|_| self.sensing);
        let vitals = epoch.filter(|_| status.sight.sees_vitals);
        let (state, state_since) = RoomState::of(status, now);
        State {
            time: self.epoch.as_ref().and_then(|epoch| epoch.time),
            sensing: self.sensing,
            in_bed: self.in_bed,
            asleep: self.asleep,
            stage: epoch.map(|epoch| epoch.live_stage).filter(|stage| *stage != Stage::Unknown),
            hr_bpm: whole(vitals.and_then(|epoch| epoch.hr_bpm)),
            rmssd_ms: whole(vitals.and_then(|epoch| epoch.rmssd_ms)),
            breaths_per_min: whole(vitals.and_then(|epoch| epoch.breaths_per_min)),
            name: &status.name,
            state,
            state_since,
            night_start: status.night_start,
            exits_tonight: status.bed_exits,
            alerts_paused_until: status.alerts_paused_until,
            sight: status.sight,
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
