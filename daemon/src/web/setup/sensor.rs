//! The form for one sensor, made from its kind's registration. With a first sensor it also adds
//! the sleeper.

use std::path::{Component, Path};

use hypnod_drivers::live::{Connection, Input, Kind};
use toml::Value;

use super::address;
use super::field::{Field, Values};
use super::form::{Context, Form, MORE, Removal, gone};
use crate::settings::Config;
use crate::settings::edit::Document;
use crate::web::Refusal;

const MAX_ID: usize = 30;
/// The alert for a dead sensor is on even if the page about caregivers is skipped.
const SILENT_MIN: u32 = 15;
/// Any other name could be a file, or a terminal that someone types at.
const SERIAL_PORTS: [&str; 6] =
    ["/dev/serial", "/dev/ttyUSB", "/dev/ttyACM", "/dev/ttyAMA", "/dev/ttyS", "/dev/rfcomm"];

/// The query names a `sleeper` or gives a `sleeper_name`, and names a `sensor` or gives a `kind`.
pub(super) fn form(context: &Context) -> Result<Form, Refusal> {
    let Context { document, config, query, .. } = context;
    let known = query.has("sleeper").then(|| context.sleeper()).transpose()?;
    let sensors = known.as_ref().map_or(&[][..], |(sleeper, _)| &sleeper.sensors);
    let index = sensors.iter().position(|sensor| sensor.name == query.get("sensor"));
    let (kind, is_simulated) = match index.map(|index| &sensors[index].device) {
        Some(device) => (device.registration(), device.is_simulated()),
        None => (offered(query.get("kind")).ok_or_else(|| gone("sensor"))?, query.has("simulated")),
    };
    let (id, sleeper_table) = match &known {
        Some((sleeper, table)) => (sleeper.id.clone(), table.clone()),
        None => (
            new_id(query.get("sleeper_name"), config),
            format!("sleeper.{}", config.sleepers.len()),
        ),
    };
    let table = format!("{sleeper_table}.sensor.{}", index.unwrap_or(sensors.len()));

    let mut fields = Vec::new();
    if !is_simulated && kind.connection != Connection::Files {
        fields.extend(kind.fields.iter().map(|own| {
            let field = Field::of_driver(own).under(document, &table);
            match own.input {
                _ if index.is_some() => field,
                Input::Secret if own.key == "token" => field.or(&new_token()),
                Input::Secret => field,
                _ => field.or(query.get(own.key)),
            }
        }));
        let placements = [
            ("", "As usual for this sensor"),
            ("bed", "In or on the bed"),
            ("room", "In the room, facing the bed"),
            ("worn", "Worn day and night"),
            ("worn-in-bed", "Worn only in bed"),
        ];
        let placement = Field::choice("placement", "Where it is", &placements);
        fields.push(placement.under(document, &table).folded(MORE));
    }
    let port = fields.iter().find(|field| field.name == "port").cloned();
    let mut settings =
        if known.is_none() { new_sleeper(context, &id, &sleeper_table) } else { Vec::new() };
    if index.is_none() {
        settings.push((format!("{table}.kind"), kind.name.into()));
        settings.extend(is_simulated.then(|| (format!("{table}.simulated"), true.into())));
    }
    let lacks_broker = kind.connection == Connection::Mqtt && config.mqtt.is_none();
    let finish = move |_: &mut Document, typed: &Values| {
        if lacks_broker {
            Err("this sensor needs a broker; add one in the settings first".into())
        } else if port.as_ref().is_some_and(|port| port.is_changed(typed))
            && !is_serial_port(typed.get("port"))
        {
            Err("`port` has to be a serial port, such as /dev/ttyUSB0".into())
        } else {
            Ok(())
        }
    };
    let intro = match (is_simulated, kind.connection) {
        (true, _) => "This sensor is simulated. Add a real one, and then remove this one.",
        (_, Connection::Files) => "Its files can be changed only in the configuration file.",
        _ => kind.summary,
    };
    let guide = if config.is_empty() { "1" } else { query.get("guide") };
    Ok(Form {
        settings,
        finish: Box::new(finish),
        removal: index.filter(|_| sensors.len() > 1).map(|_| Removal {
            label: "Remove this sensor",
            question: "Remove this sensor?".into(),
            path: table,
        }),
        next: address("check", &[("sleeper", &id), ("guide", guide)]),
        ..Form::new(kind.product, intro, fields)
    })
}

/// Recordings are files of this machine, so no page offers them.
pub(super) fn offered(name: &str) -> Option<&'static Kind> {
    Kind::named(name).ok().filter(|kind| kind.connection != Connection::Files)
}

fn new_sleeper(context: &Context, id: &str, table: &str) -> Vec<(String, Value)> {
    let mut settings = vec![
        (format!("{table}.id"), id.into()),
        (format!("{table}.name"), context.query.get("sleeper_name").into()),
    ];
    if context.config.care.as_ref().is_none_or(|shared| shared.silent_min.is_none()) {
        settings.push((format!("{table}.care.silent_min"), SILENT_MIN.into()));
    }
    // Every bed gets a name, since two sleepers without one would be taken to share a bed.
    let mut own_bed = id.to_owned();
    for (index, other) in context.config.sleepers.iter().enumerate() {
        let path = format!("sleeper.{index}.bed");
        let written = context.document.get(&path).and_then(Value::as_str);
        let bed = written.or(other.bed.as_deref()).unwrap_or(&other.id);
        if other.id == context.query.get("shares") {
            own_bed = bed.into();
        }
        settings.push((path, bed.into()));
    }
    if !context.config.sleepers.is_empty() {
        settings.push((format!("{table}.bed"), own_bed.into()));
    }
    settings
}

/// "Anna B." becomes `anna-b`.
fn new_id(name: &str, config: &Config) -> String {
    let name = name.to_lowercase();
    let words = name.split(|letter: char| !letter.is_alphanumeric());
    let words = words.map(|word| word.replace(|letter: char| !letter.is_ascii(), ""));
    let mut plain = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    plain.truncate(MAX_ID);
    let plain = if plain.is_empty() { "sleeper".into() } else { plain };
    let is_free = |id: &String| !config.sleepers.iter().any(|it| it.id.eq_ignore_ascii_case(id));
    let numbered = (2..).map(|number: u32| format!("{plain}-{number}"));
    [plain.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default()
}

/// Empty if the system has no random numbers, which the form then refuses.
fn new_token() -> String {
    let halves = getrandom::u64().and_then(|first| Ok((first, getrandom::u64()?)));
    halves.map_or(String::new(), |(first, second)| format!("{first:016x}{second:016x}"))
}

fn is_serial_port(name: &str) -> bool {
    SERIAL_PORTS.iter().any(|start| name.starts_with(start))
        && !Path::new(name).components().any(|part| part == Component::ParentDir)
}
