//! The entities for Home Assistant, in one message each, which every version reads.

use std::collections::{BTreeMap, BTreeSet};

use hypnod_drivers::Placement;
use serde_json::{Value, json};

use super::topics::{self, Leaf, Topics};
use crate::hub::ward::EXPIRY;
use crate::settings::{Sensor, Sleeper};
use hypnod_core::record::{EventType, SensorState, Stage};

const BUTTON: &str = "button";
const SLEEPER: &str = "Sleeper";
const BED: &str = "Bed";

const EVENTS: [EventType; 6] = {
    use EventType::*;
    [WentToBed, FellAsleep, WokeUp, LeftBed, ReturnedToBed, NightEnded]
};

/// Key, name, field of the state, unit and icon.
const VITALS: [[&str; 5]; 3] = [
    ["heart_rate", "Heart rate", "hr_bpm", "bpm", "mdi:heart-pulse"],
    ["variability", "Heart rate variability", "rmssd_ms", "ms", "mdi:sine-wave"],
    ["breathing", "Breathing rate", "breaths_per_min", "breaths/min", "mdi:lungs"],
];

/// Key, name, field of the night's summary, and unit.
const NIGHT_FIGURES: [[&str; 4]; 14] = [
    ["sleep", "sleep", "total_sleep_min", "min"],
    ["in_bed", "time in bed", "time_in_bed_min", "min"],
    ["light", "light sleep", "light_min", "min"],
    ["deep", "deep sleep", "deep_min", "min"],
    ["rem", "REM sleep", "rem_min", "min"],
    ["awake", "awake", "wake_min", "min"],
    ["latency", "time to fall asleep", "onset_latency_min", "min"],
    ["efficiency", "efficiency", "efficiency_pct", "%"],
    ["coverage", "share seen", "coverage_pct", "%"],
    ["awakenings", "awakenings", "awakenings", ""],
    ["bed_exits", "times out of bed", "bed_exits", ""],
    ["heart_rate", "heart rate", "hr_bpm", "bpm"],
    ["variability", "heart rate variability", "rmssd_ms", "ms"],
    ["breathing", "breathing rate", "breaths_per_min", "breaths/min"],
];

/// Field of the night, and name.
const NIGHT_TIMES: [[&str; 2]; 4] = [
    ["start", "went to bed"],
    ["fell_asleep", "fell asleep"],
    ["woke_up", "woke up"],
    ["end", "got up"],
];

/// Payloads by topic.
pub(super) fn entities(topics: &Topics, sleepers: &[Sleeper]) -> BTreeMap<String, String> {
    let mut announced = BTreeMap::new();
    for sleeper in sleepers {
        let id = &sleeper.id;
        let device = Device { topics, id, name: &sleeper.name, model: SLEEPER };
        let health = sleeper.sensors.iter().flat_map(sensor_health).chain([problem()]);
        let entities = live().into_iter().chain(alerts()).chain(last_night()).chain(health);
        announced.extend(entities.map(|entity| device.announce(entity)));
    }
    let beds: BTreeSet<_> = sleepers.iter().filter_map(|sleeper| sleeper.bed.as_ref()).collect();
    for id in beds {
        let name = format!("{} {id}", topics.hub).replace(['_', '-'], " ");
        let device = Device { topics, id, name: &name, model: BED };
        announced.extend(shared_bed().map(|entity| device.announce(entity)));
    }
    announced
}

/// The id of the sleeper or bed that an entity's topic belongs to.
pub(super) fn owner(topic: &str) -> Option<&str> {
    parts(topic).map(|(_, id, _)| id)
}

/// Just enough of a removed entity for Home Assistant to know it again. After a restart it
/// removes only what has been announced since.
pub(super) fn placeholder(topics: &Topics, topic: &str) -> Option<String> {
    let (component, id, key) = parts(topic)?;
    let model = if shared_bed().iter().any(|entity| entity.key == key) { BED } else { SLEEPER };
    let entity = Entity::new(component, key, key, Leaf::Event).with("event_types", json!(EVENTS));
    Some(Device { topics, id, name: id, model }.announce(entity).1)
}

/// The component, owner and key in an entity's topic.
fn parts(topic: &str) -> Option<(&str, &str, &str)> {
    let mut levels = topic.rsplit('/');
    let (id, key) = levels.nth(1)?.rsplit_once('-')?;
    Some((levels.nth(1)?, id, key))
}

struct Device<'a> {
    topics: &'a Topics,
    id: &'a str,
    name: &'a str,
    model: &'static str,
}

struct Entity {
    component: String,
    /// It has no `-`, which separates it from the owner's id.
    key: String,
    leaf: Leaf,
    /// What must hold of the topic's JSON for the entity to be available.
    needs: Option<String>,
    config: Value,
}

impl Entity {
    fn new(component: &str, key: &str, name: &str, leaf: Leaf) -> Self {
        let (component, key) = (component.to_owned(), key.replace('-', "__"));
        Self { component, key, leaf, needs: None, config: json!({ "name": name }) }
    }

    fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.config[key] = value.into();
        self
    }

    /// A cleared topic has no JSON, and must read as unknown rather than as an error.
    fn reading(self, expression: &str) -> Self {
        self.with("value_template", template(expression, "None"))
    }

    fn flag(self, field: &str) -> Self {
        self.reading(&format!("{{true: 'ON', false: 'OFF'}}.get(value_json.{field})"))
    }

    fn measured_in(self, unit: &str) -> Self {
        let entity = self.with("state_class", "measurement");
        match unit {
            "" => entity,
            "min" => entity.with("unit_of_measurement", unit).with("device_class", "duration"),
            _ => entity.with("unit_of_measurement", unit),
        }
    }

    fn needing(self, condition: &str) -> Self {
        Self { needs: Some(format!("value_json.{condition}")), ..self }
    }

    fn while_sensing(self) -> Self {
        self.needing("sensing")
    }

    fn diagnostic(self) -> Self {
        self.with("entity_category", "diagnostic")
    }
}

impl Device<'_> {
    fn announce(&self, entity: Entity) -> (String, String) {
        let Self { topics, id, name, model } = *self;
        let (hub, key, component) = (&topics.hub, &entity.key, entity.component.clone());
        let topic = topics.entity(&component, &format!("{id}-{key}"));
        let unique_id = format!("hypnod.{hub}.{id}.{key}");
        let words = format!("{hub}_{id}_{key}").to_ascii_lowercase();
        let words: Vec<_> = words.split(['_', '-']).filter(|word| !word.is_empty()).collect();
        let object_id = words.join("_");

        let mut availability = vec![json!({ "topic": topics.status() })];
        let mut state_topic = topics.of(id, entity.leaf);
        if entity.leaf.expires() {
            // After a restart such an entity is unavailable until the hub itself speaks, and it
            // becomes so again when the hub stops speaking. No clocks need to agree for that.
            state_topic = topics::live(&state_topic);
            let condition = entity.needs.as_deref().unwrap_or("true");
            let answer = template(&format!("'online' if {condition} else 'offline'"), "'offline'");
            availability.push(json!({ "topic": state_topic, "value_template": answer }));
        }
        let mut entity = match (component.as_str(), entity.leaf.expires()) {
            (BUTTON, _) => entity.with("command_topic", topics.seen(id)),
            (_, true) => {
                entity.with("state_topic", &*state_topic).with("expire_after", EXPIRY.as_secs())
            }
            (_, false) => entity.with("state_topic", &*state_topic),
        };
        if entity.config.get("json_attributes_template").is_some() {
            entity = entity.with("json_attributes_topic", state_topic.as_str());
        }
        let version = env!("CARGO_PKG_VERSION");
        let device = json!({
            "identifiers": [format!("hypnod.{hub}.{id}.{}", model.to_ascii_lowercase())],
            "name": name,
            "manufacturer": "hypnod",
            "model": model,
            "sw_version": version,
        });
        let entity = entity
            .with("unique_id", unique_id)
            // Releases before 2025.10 know only the first of these, those from 2026.4 the second.
            .with("object_id", object_id.as_str())
            .with("default_entity_id", format!("{component}.{object_id}"))
            .with("availability", availability)
            .with("availability_mode", "all")
            .with("device", device)
            .with("origin", json!({ "name": "hypnod", "sw_version": version }));
        (topic, entity.config.to_string())
    }
}

fn template(expression: &str, when_cleared: &str) -> String {
    format!("{{{{ ({expression}) if value_json is defined else {when_cleared} }}}}")
}

fn live() -> Vec<Entity> {
    use Stage::*;
    let mut entities = vec![
        Entity::new("sensor", "stage", "Sleep stage", Leaf::State)
            .reading("value_json.stage")
            .with("device_class", "enum")
            .with("options", json!([Wake, Light, Deep, Rem, Nrem, Away]))
            .with("icon", "mdi:sleep")
            .while_sensing(),
        Entity::new("binary_sensor", "in_bed", "In bed", Leaf::State)
            .flag("in_bed")
            .with("device_class", "occupancy")
            .with("icon", "mdi:bed")
            .needing("in_bed is not none"),
        Entity::new("binary_sensor", "asleep", "Asleep", Leaf::State)
            .flag("asleep")
            .with("icon", "mdi:weather-night")
            .while_sensing(),
        Entity::new("event", "event", "Sleep event", Leaf::Event)
            .with("event_types", json!(EVENTS))
            .with("icon", "mdi:bed-clock"),
    ];
    entities.extend(VITALS.map(|[key, name, field, unit, icon]| {
        Entity::new("sensor", key, name, Leaf::State)
            .reading(&format!("value_json.{field}"))
            .measured_in(unit)
            .with("icon", icon)
            .while_sensing()
    }));
    entities
}

fn alerts() -> [Entity; 3] {
    let attributes =
        "{'alerts': value_json, 'text': value_json | map(attribute='text') | join(' ')}";
    [
        Entity::new("binary_sensor", "alert", "Alert", Leaf::Alerts)
            .reading("'ON' if value_json else 'OFF'")
            .with("device_class", "problem")
            .with("json_attributes_template", template(&format!("{attributes} | to_json"), "'{}'")),
        Entity::new("sensor", "unseen_alerts", "Unseen alerts", Leaf::Alerts)
            .reading("value_json | rejectattr('seen') | list | count")
            .with("icon", "mdi:bell-ring"),
        Entity::new(BUTTON, "alerts_seen", "Mark alerts as seen", Leaf::Alerts)
            .with("icon", "mdi:bell-check"),
    ]
}

fn last_night() -> impl Iterator<Item = Entity> {
    let entity = |key: &str, name: &str| {
        let (key, name) = (format!("night_{key}"), format!("Last night {name}"));
        Entity::new("sensor", &key, &name, Leaf::Night)
    };
    let figures = NIGHT_FIGURES.map(|[key, name, field, unit]| {
        entity(key, name)
            .reading(&format!("value_json.summary.{field}"))
            .measured_in(unit)
            .with("suggested_display_precision", 0)
    });
    let times = NIGHT_TIMES.map(|[field, name]| {
        entity(field, name)
            .reading(&format!("value_json.{field}"))
            .with("device_class", "timestamp")
    });
    figures.into_iter().chain(times)
}

fn sensor_health(sensor: &Sensor) -> Vec<Entity> {
    use SensorState::{Faulty, Ok, Silent, Waiting};
    let name = &sensor.name;
    // Home Assistant may still have the entities of a sensor that was just removed.
    let field = |field: &str| format!("value_json.sensors.get('{name}', {{}}).get('{field}')");
    let entity = |key: &str, title: &str, read: &str| {
        let (key, title) = (format!("sensor_{name}_{key}"), format!("Sensor {name} {title}"));
        Entity::new("sensor", &key, &title, Leaf::Health).reading(&field(read)).diagnostic()
    };
    let fault = template(&format!("{{'fault': {}}} | to_json", field("fault")), "'{}'");
    let state = entity("state", "state", "state")
        .with("device_class", "enum")
        .with("options", json!([Waiting, Ok, Faulty, Silent]))
        .with("json_attributes_template", fault);
    match sensor.placement {
        // Never disabled by default: Home Assistant does not hear of a disabled entity's removal.
        Placement::Bed => {
            vec![state, entity("quality", "signal quality", "quality_pct").measured_in("%")]
        }
        Placement::Worn | Placement::WornInBed => {
            let battery = entity("battery", "battery", "battery_pct").measured_in("%");
            vec![state, battery.with("device_class", "battery")]
        }
        Placement::Room => vec![state],
    }
}

fn problem() -> Entity {
    Entity::new("binary_sensor", "problem", "Problem", Leaf::Health)
        .reading("'ON' if value_json.problems else 'OFF'")
        .with("device_class", "problem")
        .with("json_attributes_template", template("value_json.problems | to_json", "'{}'"))
        .diagnostic()
}

fn shared_bed() -> [Entity; 2] {
    let entity = |key: &str, name: &str| {
        Entity::new("binary_sensor", key, name, Leaf::Bed)
            .flag(key)
            .needing(&format!("{key} is not none"))
    };
    [
        entity("anyone_in_bed", "Anyone in bed").with("device_class", "occupancy"),
        entity("everyone_asleep", "Everyone asleep").with("icon", "mdi:weather-night"),
    ]
}
