//! What a longer name says: that of a file, an entity, a metric or a key of JSON.
//!
//! A column's heading has to match as a whole. These have other words around the ones that count,
//! as `sensor.bed_heart_rate` has.

use super::heading::{Heading, Role, has};
use super::series::Measure;
use super::text::words;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Subject {
    Measure(Measure),
    /// A figure made from a rate, such as its variability, or something else that is known.
    Other,
    Unknown,
}

/// Single words, or two run together.
const PHRASES: [(Measure, &str); 3] = [
    (
        Measure::BreathingRate,
        "respiratoryrate respirationrate respiration breathingrate breathrate resprate breaths \
         atemfrequenz",
    ),
    (
        Measure::HeartRate,
        "heartrate heartrates hr pulse pulserate puls bpm herzfrequenz hartslag pouls pulso \
         cardiaque cardiaca activitiesheart",
    ),
    (Measure::Presence, "inbed presence occupancy occupied"),
];

/// Words that make something else of a rate.
const DERIVED: &str = "variability hrv rmssd rms sdnn sd resting walking recovery max maximum \
    minimum lowest highest average avg averages zone zones quality confidence status notification \
    notifications alert reminder event events descriptors threshold target score wave waveform \
    ox duration workout workouts distance battery";

const OTHER_MEASURES: &str = "spo2 oxygen saturation steps stress calories temperature temp \
    humidity weight glucose snoring analysis";

/// Words that name a container or a value, and say nothing of what is in it.
const GENERIC: &str = "value values val state qty quantity avg average mean reading readings data \
    items samples dataset series points records results list array body metrics entries \
    measurements payload intraday";

pub(super) fn subject(name: &str) -> Subject {
    let all = words(name);
    let says = |list: &str| all.iter().any(|word| has(list, word));
    let pairs = || all.windows(2).map(|pair| pair.concat());
    let is_lowest = says("min") && !pairs().any(|pair| has("permin countmin", &pair));
    let named =
        |(_, phrases): &&(Measure, &str)| says(phrases) || pairs().any(|p| has(phrases, &p));
    let is_mat = name.starts_with("binary_sensor.") && says("bed mat mattress bett lit");
    match PHRASES.iter().find(named) {
        _ if says(DERIVED) || is_lowest => Subject::Other,
        Some((Measure::Presence, _)) if says("time") => Subject::Other,
        Some((measure, _)) => Subject::Measure(*measure),
        None if says(OTHER_MEASURES) || says("motion movement light lamp") => Subject::Other,
        None if is_mat => Subject::Measure(Measure::Presence),
        None => Subject::Unknown,
    }
}

pub(super) fn is_generic(name: &str) -> bool {
    let all = words(name);
    !all.is_empty() && all.iter().all(|word| has(GENERIC, word))
}

/// Whether a field of this name may say what the value beside it measures.
pub(super) fn is_label(name: &str) -> bool {
    const LABELS: &str = "entityid entity statisticid type datatype metric name sensor field key \
        measurement variable parameter topic identifier";
    has(LABELS, &words(name).concat())
}

/// How far the name of a field says that it tells people apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Person {
    Surely,
    /// It may also number nights, or be the side that one person lies on.
    Perhaps,
    Unsaid,
}

pub(super) fn person(name: &str) -> Person {
    let mut all = words(name);
    if all.len() > 1 {
        all.retain(|word| !has("id name no nr number code", word));
    }
    match all.concat().as_str() {
        "person" | "user" | "userid" | "username" | "subject" | "patient" | "participant"
        | "sleeper" | "resident" | "who" => Person::Surely,
        "id" | "name" | "side" | "bedside" | "bed" | "room" => Person::Perhaps,
        _ => Person::Unsaid,
    }
}

/// Whether a field of this name may hold a time.
pub(super) fn is_time(name: &str) -> bool {
    const WORDS: &str = "time timestamp date datetime gmt utc start changed updated at unix";
    Heading::parse(name).role == Role::Time || words(name).iter().any(|word| has(WORDS, word))
}

/// How good a field of times is for the time of a reading, where there are several. 0 is best.
pub(super) fn time_rank(name: &str) -> u8 {
    const NOT_THE_START: &str = "end creation create created update updated modified received";
    let says = |list: &str| words(name).iter().any(|word| has(list, word));
    match Heading::parse(name).role {
        _ if says(NOT_THE_START) => 3,
        _ if is_utc(name) => 0,
        Role::Time | Role::Elapsed => 1,
        _ => 2,
    }
}

/// Whether times under this name are in UTC although they do not say so.
pub(super) fn is_utc(name: &str) -> bool {
    // Samsung has the local offset in a column of its own. `UTC+8` is not UTC.
    let all = words(name);
    let says_so = all.iter().any(|word| has("utc gmt", word)) && !name.contains(char::is_numeric);
    says_so || all.starts_with(&["com".into(), "samsung".into()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_found_among_other_words_and_told_from_figures_made_of_it() {
        let heart_rate = Subject::Measure(Measure::HeartRate);
        let names = [
            ("sensor.bed_heart_rate_2", heart_rate),
            ("HKQuantityTypeIdentifierHeartRate", heart_rate),
            ("heartrate_seconds_merged.csv", heart_rate),
            ("sensor.pulse_oximeter_heart_rate", heart_rate),
            ("activities-heart-intraday", heart_rate),
            ("raw_bed_respiratory-rate.csv", Subject::Measure(Measure::BreathingRate)),
            ("binary_sensor.bed_pressure_mat", Subject::Measure(Measure::Presence)),
            ("HKQuantityTypeIdentifierRestingHeartRate", Subject::Other),
            ("heart_rate_variability", Subject::Other),
            ("heart_rate_min", Subject::Other),
            ("raw_bed_hr_rmssd.csv", Subject::Other),
            ("garmin-pulse-ox.json", Subject::Other),
            ("binary_sensor.bed_motion", Subject::Other),
            ("night.csv", Subject::Unknown),
        ];
        for (name, expected) in names {
            assert_eq!(subject(name), expected, "{name}");
        }
    }
}
