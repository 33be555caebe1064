//! What the name of a column says about it.

use crate::WaveKind;
use crate::files::beats::Trace;
use crate::files::series::Measure;
use crate::files::text::words;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// A date, a time of day, both, or a number that may be Unix time.
    Time,
    /// Time on the file's own clock, whatever its size.
    Elapsed,
    /// Samples a second.
    Rate,
    Single(Measure),
    /// `RR` is a beat interval to some and a respiration rate to others.
    Rr,
    Wave(WaveKind),
    /// A waveform from which only the beats are taken.
    Beats(Trace),
    Stage,
    /// Says what the row measures, and the value that it says it of.
    Label,
    Labelled,
    /// Polar's mark on an interval that movement spoiled.
    Blocker,
    /// Known, and of no use for staging.
    Other,
    Unknown,
}

impl Role {
    pub fn is_wave(self) -> bool {
        matches!(self, Self::Wave(_) | Self::Beats(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Heading {
    pub role: Role,
    /// The unit in seconds, if the name has one.
    pub unit_s: Option<f64>,
}

/// Names with their words run together and without units.
const NAMES: &[(Role, &str)] = &[
    (Role::Elapsed, "t elapsed elapsedtime timeelapsed timer reltime millis micros onset offset"),
    (
        Role::Time,
        "time timestamp datetime date ts day clock unix unixtime epochtime start startdate \
         starttime phonetimestamp phonedatarxtimestamp localtime isotime timeofday datum zeit \
         uhrzeit zeitstempel heure fecha hora tijd beattime beattimes rpeak rpeaks rtime",
    ),
    (Role::Rate, "fs samplerate samplingrate samplingfrequency sfreq"),
    (Role::Rr, "rr"),
    (
        Role::Single(Measure::IntervalMs),
        "rri rrs rrinterval rrintervals interval intervals ibi ibis nn nni nninterval ppi \
         ppinterval b2b beatinterval interbeatinterval rrintervall",
    ),
    (
        Role::Single(Measure::HeartRate),
        "hr heartrate hrate pulse pulserate pr heart puls pulsfrequenz herzfrequenz hartslag pouls \
         pulso fc hf fréquencecardiaque frecuenciacardíaca 心率 心拍数 脉率",
    ),
    (
        Role::Single(Measure::BreathingRate),
        "br breaths breathrate breathingrate respirationrate respiratoryrate resprate \
         atemfrequenz",
    ),
    (Role::Single(Measure::Movement), "movement motion move bewegung"),
    (Role::Single(Measure::ActivityCount), "counts15s"),
    (Role::Single(Measure::Activity), "counts activitycount activitycounts"),
    (Role::Single(Measure::Presence), "inbed presence present occupied occupancy bedoccupied"),
    (Role::Stage, "stage stages sleepstage hypnogram"),
    (Role::Blocker, "blocker"),
    (
        Role::Other,
        "index idx id n no nr row sample samples seq counter epoch unnamed0 quality status min \
         max heartratemin minheartrate hrmin minhr hrv spo2 oxygenlevel battery steps \
         sensortimestamp end enddate source",
    ),
];

/// Words that make a waveform of a column, with any number after them.
const WAVES: &[(Role, &str)] = &[
    (
        Role::Beats(Trace::Ecg),
        "ecg ekg ecgl ecgr ekgl ekgr ecgi ecgii ecgiii mli mlii mliii mcl avr avl avf",
    ),
    (Role::Beats(Trace::Pulse), "ppg pleth"),
    (Role::Other, "eeg eog emg temp temperature humidity"),
    (Role::Wave(WaveKind::Bed), "bcg piezo ballistocardiogram loadcell geophone"),
    (
        Role::Wave(WaveKind::Breathing),
        "resp respiration respiratory breath breathing belt thorax thor chest abdomen abdo \
         airflow flow ribcage",
    ),
];

const UNITS: &[(f64, &str)] = &[
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us µs micros microseconds"),
    (1e-9, "ns nanoseconds"),
    (60.0, "min minutes"),
];

/// Words that say nothing about what is measured.
const FILLERS: &str =
    "in per bpm rpm brpm count beats hz avg average mean utc gmt local value minute";

fn find<T: Copy>(table: &[(T, &str)], word: &str) -> Option<T> {
    table.iter().find(|(_, names)| has(names, word)).map(|(found, _)| *found)
}

pub(super) fn has(names: &str, word: &str) -> bool {
    names.split(' ').any(|name| name == word)
}

/// Whether a cell gives a unit and nothing else.
pub(super) fn is_unit(cell: &str) -> bool {
    const OTHER_UNITS: &str = "v mv uv µv g mg au raw hh mm ss 1";
    let unit =
        |word: &String| has(FILLERS, word) || has(OTHER_UNITS, word) || find(UNITS, word).is_some();
    words(cell).iter().all(unit)
}

/// Samsung puts its package's name in front, and a CPAP machine the time between samples behind.
fn without_affixes(name: &str) -> &str {
    let Some((before, last)) = name.rsplit_once('.') else { return name };
    let period = last.trim_start_matches(|c: char| c.is_ascii_digit());
    if name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("com.")) {
        last
    } else if period.len() < last.len() && matches!(period, "s" | "ms") {
        before
    } else {
        name
    }
}

impl Heading {
    pub fn parse(name: &str) -> Self {
        let name = without_affixes(name);
        let all = words(name);
        let unit_s = all.iter().rev().find_map(|word| find(UNITS, word));
        let outside = words(name.split(['(', '[']).next().unwrap_or_default());
        let core = |words: &[String]| -> String {
            let meaning = |word: &&String| !has(FILLERS, word) && find(UNITS, word).is_none();
            words.iter().filter(meaning).map(String::as_str).collect()
        };
        let says = |word: &str| all.iter().any(|found| found == word);
        // Health Auto Export has `Heart Rate [Min]` and `[Max]` beside `[Avg]`.
        let extreme = says("max") || all.iter().filter(|word| *word == "min").count() > 1;
        let lowest = name.to_lowercase().contains("[min] (");
        let wave =
            || all.iter().find_map(|word| find(WAVES, word.trim_end_matches(char::is_numeric)));
        let role = [all.concat(), outside.concat(), core(&all), core(&outside)]
            .iter()
            .find_map(|name| find(NAMES, name))
            .or_else(|| (!says("rate") && !says("interval")).then(wave).flatten());
        let role = match role {
            _ if extreme || lowest => Role::Other,
            // `t_s` runs together as `ts`, but is a time in seconds and no time stamp.
            _ if core(&all) == "t" => Role::Elapsed,
            Some(role) => role,
            None if !core(&all).is_empty() => Role::Unknown,
            None if says("bpm")
                || (says("avg") && says("count"))
                || (says("beats") && says("per")) =>
            {
                Role::Single(Measure::HeartRate)
            }
            None if unit_s.is_some() => Role::Elapsed,
            None => Role::Unknown,
        };
        Self { role, unit_s }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_known_in_any_case_and_with_any_unit() {
        let heart_rate = Role::Single(Measure::HeartRate);
        let interval = Role::Single(Measure::IntervalMs);
        let names = [
            ("T_S", Role::Elapsed),
            ("Date/Time", Role::Time),
            ("hr_bpm", heart_rate),
            ("heartRate", heart_rate),
            ("Heart Rate [Avg] (count/min)", heart_rate),
            ("Avg (count/min)", heart_rate),
            ("Heart Rate [Min] (count/min)", Role::Other),
            ("Heart Rate Variability (ms)", Role::Unknown),
            ("RR Interval in seconds", interval),
            ("PP-interval [ms]", interval),
            ("breaths_per_min", Role::Single(Measure::BreathingRate)),
            ("counts_15s", Role::Single(Measure::ActivityCount)),
            ("In bed", Role::Single(Measure::Presence)),
            ("Pulse.1s", heart_rate),
            ("HRate", heart_rate),
            ("beats per minute", heart_rate),
            ("com.samsung.health.heart_rate.heart_rate", heart_rate),
            ("com.samsung.health.heart_rate.min", Role::Other),
            ("RespRate.2s", Role::Single(Measure::BreathingRate)),
            ("MLII", Role::Beats(Trace::Ecg)),
            ("ECGL", Role::Beats(Trace::Ecg)),
            ("LC_BCG0", Role::Wave(WaveKind::Bed)),
            ("Breathing interval [rpm]", Role::Unknown),
        ];
        for (name, role) in names {
            assert_eq!(Heading::parse(name).role, role, "{name}");
        }
    }
}
