//! Time zones by name, and the system's.

use jiff::tz::TimeZone;

use super::advice::closest;

/// The error is the rest of a sentence that starts with the name.
pub(super) fn named(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name).map_err(|_| unknown(name))
}

/// A `TZ` that names no zone is an error: in UTC, every alert would come at the wrong hour.
pub(crate) fn system_zone() -> Result<TimeZone, String> {
    match (TimeZone::try_system(), std::env::var_os("TZ")) {
        (Err(_), Some(name)) => {
            let name = name.to_string_lossy();
            Err(format!("the environment variable TZ={name} {}", unknown(&name)))
        }
        _ => Ok(TimeZone::system()),
    }
}

fn unknown(name: &str) -> String {
    let zones = jiff::tz::db().available().map(|zone| zone.to_string());
    let zones = zones.filter(|zone| !zone.starts_with("posix/") && !zone.starts_with("right/"));
    match closest(&name.replace(' ', "_"), zones) {
        Some(meant) => format!("is not a known time zone; did you mean \"{meant}\"?"),
        None => "is not a known time zone; use a name such as \"Europe/Berlin\"".into(),
    }
}
