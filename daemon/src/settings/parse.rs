//! From TOML to a [`Config`], keeping track of lines for the errors.

use std::collections::HashSet;
use std::path::Path;

use hypnod_drivers::live::{ConfigError, DeviceConfig, Kind};
use jiff::tz::TimeZone;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Spanned, Table};

use super::fault::Fault;
use super::supervisor::Supervisor;
use super::values::{MAX_ID, is_id};
use super::{Config, ConfigPath, Sensor, Sleeper, advice, user_folder, zone};
use super::{care, heartbeat, mail, mqtt, store, ward, web};
use hypnod_core::night::NightRules;

const MAX_NAME: usize = 80;
const MIN_TOKEN: usize = 12;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    hub: Option<Spanned<String>>,
    data_dir: Option<ConfigPath>,
    timezone: Option<Spanned<String>>,
    clock: Option<care::ClockFormat>,
    night: Option<Spanned<NightRules>>,
    mqtt: Option<Spanned<mqtt::Settings>>,
    ward: Option<Spanned<ward::Settings>>,
    web: Option<Spanned<web::Settings>>,
    store: Option<Spanned<store::Settings>>,
    mail: Option<Spanned<mail::MailSettings>>,
    care: Option<Spanned<care::Settings>>,
    heartbeat: Option<Spanned<heartbeat::Settings>>,
    #[serde(default)]
    sleeper: Vec<Spanned<SleeperTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SleeperTable {
    id: Option<Spanned<String>>,
    name: Option<Spanned<String>>,
    bed: Option<Spanned<String>>,
    model: Option<String>,
    care: Option<Spanned<care::Settings>>,
    #[serde(default)]
    sensor: Vec<Spanned<Table>>,
}

/// With a `supervisor`, the file is that of the Home Assistant app.
pub(super) fn config(
    text: &str,
    folder: &Path,
    supervisor: Option<&Supervisor>,
) -> Result<Config, Fault> {
    let mut file: File =
        toml::from_str(text).map_err(|error| advice::explain(&error, text, complaint))?;
    file.mqtt = file.mqtt.or_else(|| Some(Spanned::new(0..0, supervisor?.broker()?)));
    let mut web = file.web.unwrap_or_else(|| Spanned::new(0..0, web::Settings::default()));
    web.get_mut().ingress = supervisor.map(|supervisor| supervisor.address);
    if file.sleeper.is_empty() && file.ward.is_none() && supervisor.is_none() {
        let web = web.get_mut();
        web.first_run = web.logins.is_empty();
        if !web.first_run && !web.logins.iter().any(|login| login.admin) {
            let message = "there is no sleeper, and no login that may add one; write a \
                [[sleeper]] with a [[sleeper.sensor]], or admin = true under a [[web.login]]";
            return Err(Fault { message: message.into(), at: None });
        }
    }
    let (has_mail, has_broker) = (file.mail.is_some(), file.mqtt.is_some());
    let care = checked(file.care, |care| care.validate_shared(has_mail))?;
    let mut sleepers: Vec<Sleeper> = Vec::new();
    for table in file.sleeper {
        let span = table.span();
        let sleeper = sleeper(table, sleepers.len(), folder, care.as_ref(), has_mail, has_broker)?;
        if sleepers.iter().any(|other| other.id.eq_ignore_ascii_case(&sleeper.id)) {
            let message =
                format!("`id` \"{}\" is used twice; give each sleeper their own", sleeper.id);
            return Err(Fault::new(span, message));
        }
        sleepers.push(sleeper);
    }
    share_beds(&mut sleepers);
    let default_data_dir = || match std::env::var_os("STATE_DIRECTORY") {
        Some(folder) => folder.into(),
        None => user_folder("XDG_DATA_HOME", ".local/share").join("data"),
    };
    // Under the usual name, a ward would push a bedroom's hub off the broker.
    let default_hub = if file.ward.is_some() && sleepers.is_empty() { "ward" } else { "bedroom" };
    Ok(Config {
        hub: file.hub.map_or(Ok(default_hub.into()), |hub| id("hub", hub))?,
        data_dir: file.data_dir.map_or_else(default_data_dir, |path| path.0),
        zone: time_zone(file.timezone)?,
        twelve_hours: file.clock == Some(care::ClockFormat::Hours12),
        night: checked(file.night, NightRules::validate)?.unwrap_or_default(),
        mqtt: checked(file.mqtt, mqtt::Settings::validate)?,
        ward: checked(file.ward, |ward| ward.validate(has_broker))?,
        web: checked(Some(web), |web| web.validate(&sleepers))?.unwrap_or_default(),
        store: checked(file.store, store::Settings::validate)?.unwrap_or_default(),
        mail: checked(file.mail, mail::MailSettings::validate)?,
        care,
        heartbeat: checked(file.heartbeat, heartbeat::Settings::validate)?,
        sleepers,
    })
}

fn checked<T>(
    table: Option<Spanned<T>>,
    validate: impl FnOnce(&T) -> Result<(), String>,
) -> Result<Option<T>, Fault> {
    let Some(table) = table else { return Ok(None) };
    validate(table.get_ref()).map_err(|message| Fault::new(table.span(), message))?;
    Ok(Some(table.into_inner()))
}

fn complaint(text: &str) -> Option<toml::de::Error> {
    toml::from_str::<File>(text).err()
}

fn time_zone(name: Option<Spanned<String>>) -> Result<TimeZone, Fault> {
    let Some(name) = name else {
        return zone::system_zone().map_err(|problem| Fault {
            message: format!("there is no `timezone`, and {problem}"),
            at: None,
        });
    };
    zone::named(name.get_ref()).map_err(|problem| {
        Fault::new(name.span(), format!("`timezone` {:?} {problem}", name.get_ref()))
    })
}

fn id(key: &str, text: Spanned<String>) -> Result<String, Fault> {
    if is_id(text.get_ref()) {
        return Ok(text.into_inner());
    }
    let message = format!(
        "`{key}` {:?} goes into MQTT topics and addresses; use one word of up to {MAX_ID} letters (A to Z), digits, - and _",
        text.get_ref()
    );
    Err(Fault::new(text.span(), message))
}

fn display_name(name: Spanned<String>) -> Result<String, Fault> {
    let text = name.get_ref().trim();
    let breaks_line = |letter: char| letter.is_control() || "\u{2028}\u{2029}".contains(letter);
    if text.is_empty() || text.chars().count() > MAX_NAME || text.chars().any(breaks_line) {
        let message = format!(
            "`name` goes into mail headers and titles; use 1 to {MAX_NAME} characters with no line break"
        );
        return Err(Fault::new(name.span(), message));
    }
    Ok(text.to_owned())
}

fn sleeper(
    table: Spanned<SleeperTable>,
    index: usize,
    folder: &Path,
    shared_care: Option<&care::Settings>,
    has_mail: bool,
    has_broker: bool,
) -> Result<Sleeper, Fault> {
    let (span, table) = (table.span(), table.into_inner());
    let sleeper_id = match table.id {
        Some(text) => id("id", text)?,
        None if index == 0 => "sleeper".into(),
        None => {
            return Err(Fault::new(
                span,
                "this sleeper has no `id`; add one, such as id = \"right\"",
            ));
        }
    };
    if table.sensor.is_empty() {
        let message =
            format!("sleeper \"{sleeper_id}\" has no sensor; add a [[sleeper.sensor]] below");
        return Err(Fault::new(span, message));
    }
    let care_span = table.care.as_ref().map_or(span, Spanned::span);
    let care = care::Settings::merged(table.care.map(Spanned::into_inner), shared_care);
    let care = care.map(|care| Spanned::new(care_span, care));
    let mut names = HashSet::new();
    let sensors =
        table.sensor.into_iter().map(|table| sensor(table, &mut names, folder, has_broker));
    let model = table.model.unwrap_or_else(|| "auto".into());
    let model_folder = folder.join(&model);
    Ok(Sleeper {
        name: table.name.map_or(Ok(sleeper_id.clone()), display_name)?,
        id: sleeper_id,
        bed: table.bed.map(|bed| id("bed", bed)).transpose()?,
        model: if model_folder.is_dir() || model.contains('/') {
            model_folder.display().to_string()
        } else {
            model
        },
        care: checked(care, |care| care.validate(has_mail))?,
        sensors: sensors.collect::<Result<_, _>>()?,
    })
}

fn sensor(
    table: Spanned<Table>,
    names: &mut HashSet<String>,
    folder: &Path,
    has_broker: bool,
) -> Result<Sensor, Fault> {
    let (span, mut table) = (table.span(), table.into_inner());
    let fault = |message: String| Fault::new(span.clone(), message);
    let name: Option<String> = take(&mut table, "name").map_err(fault)?;
    let placement = take(&mut table, "placement").map_err(fault)?;
    let token: Option<super::Secret> = take(&mut table, "token").map_err(fault)?;
    let reveal = |source: toml::Value| {
        source.try_into::<super::Secret>().map_err(|error| error.message().to_owned())?.reveal()
    };
    let kind = table.get("kind").and_then(|name| Kind::named(name.as_str()?).ok());
    let device = DeviceConfig::with_secrets(table, reveal);
    let device = device.map_err(|error| fault(explain_device(&error, kind)))?.in_folder(folder);

    let kind = device.kind();
    let too_short = |token: &super::Secret| token.reveal().is_ok_and(|text| text.len() < MIN_TOKEN);
    if kind == "push" && token.as_ref().is_none_or(too_short) {
        return Err(fault(format!(
            "a push sensor needs a `token` of {MIN_TOKEN} characters or more"
        )));
    } else if kind != "push" && token.is_some() {
        return Err(fault("`token` is for a push sensor only; remove it".into()));
    } else if kind == "mqtt" && !has_broker {
        return Err(fault(
            "a sensor of `kind` \"mqtt\" needs a broker; add an [mqtt] table".into(),
        ));
    }

    let name = match name {
        Some(name) => id("name", Spanned::new(span.clone(), name))?.to_ascii_lowercase(),
        None => hypnod_core::pipeline::unused_name(kind, names),
    };
    if !names.insert(name.clone()) {
        return Err(fault(format!("`name` \"{name}\" is used twice; give each sensor its own")));
    }
    Ok(Sensor { name, placement: placement.unwrap_or_else(|| device.placement()), token, device })
}

fn take<T: DeserializeOwned>(table: &mut Table, key: &str) -> Result<Option<T>, String> {
    let Some(value) = table.remove(key) else { return Ok(None) };
    let read = value.clone().try_into().map(Some);
    read.map_err(|error| advice::wrong_value(key, error.message(), Some(&value)))
}

/// A driver does not know the other tables, and a key at the end of the file often is theirs.
fn explain_device(error: &ConfigError, kind: Option<&Kind>) -> String {
    let key = error.key.as_str();
    let Some(kind) = kind.filter(|kind| kind.field(key).is_none() && key != "simulated") else {
        return error.to_string();
    };
    let keys = kind.fields.iter().map(|field| field.key).chain(["name", "placement"]);
    let is_of_sensors = hypnod_drivers::live::KINDS.iter().any(|it| it.field(key).is_some());
    let meant = advice::closest(key, keys).map(|meant| format!("did you mean `{meant}`?"));
    match advice::belongs_to(key, complaint).filter(|_| !is_of_sensors).or(meant) {
        Some(advice) => format!("unknown key `{key}` under [[sleeper.sensor]]; {advice}"),
        None => error.to_string(),
    }
}

/// A hub's only two sleepers share a bed unless the file says otherwise; a bed with one
/// sleeper is not shared.
fn share_beds(sleepers: &mut [Sleeper]) {
    if let [left, right] = sleepers
        && left.bed.is_none()
        && right.bed.is_none()
    {
        (left.bed, right.bed) = (Some("bed".into()), Some("bed".into()));
    }
    let beds: Vec<_> = sleepers.iter().map(|sleeper| sleeper.bed.clone()).collect();
    for sleeper in sleepers {
        if beds.iter().filter(|bed| **bed == sleeper.bed).count() < 2 {
            sleeper.bed = None;
        }
    }
}
