//! Which of a device's entities are presence, heart rate and breathing rate.

use super::protobuf::{BINARY_SENSOR, BINARY_STATE, Message};
use crate::live::kind::simplified;
use crate::live::scan::printable;

/// Words in the name of an entity that is about a quantity, but is not its plain, present value.
const DERIVED: [&str; 11] = [
    "phase",
    "wave",
    "variab",
    "hrv",
    "average",
    "avg",
    "mean",
    "threshold",
    "moving",
    "still",
    "motion",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Presence,
    HeartRate,
    BreathingRate,
}

impl Quantity {
    pub const ALL: [Self; 3] = [Self::Presence, Self::HeartRate, Self::BreathingRate];

    /// The setting that names its entity.
    pub fn key(self) -> &'static str {
        match self {
            Self::Presence => "presence",
            Self::HeartRate => "heart_rate",
            Self::BreathingRate => "breathing_rate",
        }
    }

    fn fits(self, entity: &Entity) -> bool {
        entity.id.is_binary == (self == Self::Presence)
    }

    fn is_suggested_by(self, entity: &Entity) -> bool {
        let name = simplified(&entity.name) + " " + &simplified(&entity.object_id);
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        // "Heartbeat" may be an uptime, and "Breath VOC" is the air's quality.
        let is_rate = has(&["rate", "frequency"])
            || matches!(entity.unit.as_str(), "bpm" | "rpm" | "brpm")
            || entity.unit.ends_with("/min");
        let is_breathing = has(&["breath", "respir"]);
        let is_suggested = match self {
            Self::Presence => {
                matches!(entity.class.as_str(), "occupancy" | "presence")
                    || entity.class.is_empty()
                        && has(&["presen", "person", "target", "occup", "inbed"])
            }
            Self::HeartRate => {
                is_rate && !is_breathing && (has(&["heart"]) || entity.unit == "bpm")
            }
            Self::BreathingRate => is_rate && is_breathing,
        };
        is_suggested && self.fits(entity) && !has(&DERIVED) && !entity.is_hidden
    }
}

/// What ties a state to its entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntityId {
    is_binary: bool,
    key: u64,
    sub_device: u64,
}

impl EntityId {
    pub fn of_state(state: &Message) -> Self {
        Self {
            is_binary: state.id == BINARY_STATE,
            key: state.number(1),
            sub_device: state.number(4),
        }
    }
}

pub struct Entity {
    id: EntityId,
    object_id: String,
    name: String,
    class: String,
    unit: String,
    /// Its maker has switched it off by default, or marked it as a setting or a diagnosis.
    is_hidden: bool,
}

impl Entity {
    /// From the description of a sensor or a binary sensor, which number their fields differently.
    pub fn new(message: &Message) -> Self {
        let is_binary = message.id == BINARY_SENSOR;
        let [class, disabled, category, sub_device] =
            if is_binary { [5, 7, 9, 10] } else { [9, 12, 13, 14] };
        Self {
            id: EntityId {
                is_binary,
                key: message.number(2),
                sub_device: message.number(sub_device),
            },
            object_id: printable(&message.text(1)),
            name: printable(&message.text(3)),
            class: printable(&message.text(class)),
            unit: printable(&message.text(6)).to_lowercase(),
            is_hidden: message.number(disabled) != 0 || message.number(category) != 0,
        }
    }

    fn is_called(&self, wanted: &str) -> bool {
        [&self.name, &self.object_id].iter().any(|name| simplified(name) == simplified(wanted))
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ChoiceError {
    #[error("has no entity {wanted:?}; set `{}` to one of {offered:?}", quantity.key())]
    NotFound { quantity: Quantity, wanted: String, offered: Vec<String> },
    /// A guess could be the other side of the bed, so none is made.
    #[error("has several entities that may be meant; set `{}` to one of {offered:?}", quantity.key())]
    Several { quantity: Quantity, offered: Vec<String> },
    #[error(
        "has no entity that looks like presence, a heart rate or a breathing rate; set `presence`, `heart_rate` or `breathing_rate` to one of {offered:?}"
    )]
    Nothing { offered: Vec<String> },
}

/// The entity of each quantity that the device has. `named` is in the order of [`Quantity::ALL`].
pub fn choose(
    entities: &[Entity],
    named: &[Option<String>; 3],
) -> Result<Vec<(EntityId, Quantity)>, ChoiceError> {
    let names = |test: &dyn Fn(&Entity) -> bool| {
        entities.iter().filter(|entity| test(entity)).map(|entity| entity.name.clone()).collect()
    };
    let mut chosen = Vec::new();
    for (quantity, named) in Quantity::ALL.into_iter().zip(named) {
        let is_meant = |entity: &Entity| match named {
            Some(name) => quantity.fits(entity) && entity.is_called(name),
            None => quantity.is_suggested_by(entity),
        };
        match (&entities.iter().filter(|entity| is_meant(entity)).collect::<Vec<_>>()[..], named) {
            ([], None) => {}
            ([entity], _) => chosen.push((entity.id, quantity)),
            ([], Some(wanted)) => {
                let offered = names(&|entity| quantity.fits(entity));
                return Err(ChoiceError::NotFound { quantity, wanted: wanted.clone(), offered });
            }
            _ => return Err(ChoiceError::Several { quantity, offered: names(&is_meant) }),
        }
    }
    if chosen.is_empty() {
        Err(ChoiceError::Nothing { offered: names(&|_| true) })
    } else {
        Ok(chosen)
    }
}
