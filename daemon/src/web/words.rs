//! Figures, times and stages as the pages write them.

use jiff::civil::Date;

use hypnod_core::record::{LocalTime, Night, Stage};

/// What stands where there is no value. It is never a zero.
pub(super) const MISSING: &str = "–";

/// A value with its label.
pub(super) struct Figure {
    pub label: &'static str,
    pub value: String,
}

impl Figure {
    pub(super) fn new(label: &'static str, value: Option<String>) -> Self {
        Self { label, value: or_missing(value) }
    }
}

pub(super) fn or_missing(value: Option<String>) -> String {
    value.unwrap_or_else(|| MISSING.into())
}

pub(super) fn duration(minutes: f32) -> String {
    let minutes = minutes.round() as i64;
    match (minutes / 60, minutes % 60) {
        (0, minutes) => format!("{minutes} min"),
        (hours, minutes) => format!("{hours} h {minutes:02} min"),
    }
}

pub(super) fn percent(value: f32) -> String {
    format!("{value:.0} %")
}

pub(super) fn heart_rate(value: f32) -> String {
    format!("{value:.0} bpm")
}

pub(super) fn breathing_rate(value: f32) -> String {
    format!("{value:.1} /min")
}

pub(super) fn variability(value: f32) -> String {
    format!("{value:.0} ms")
}

pub(super) fn clock(time: LocalTime) -> String {
    time.civil().strftime("%H:%M").to_string()
}

/// The time of day, with the date unless it is less than a day before `now`.
pub(super) fn moment(time: LocalTime, now: jiff::Timestamp) -> String {
    if now.duration_since(time.at).abs().as_hours() < 24 {
        clock(time)
    } else {
        format!("{}, {}", day(time.civil().date()), clock(time))
    }
}

pub(super) fn day(date: Date) -> String {
    date.strftime("%a %-d %b").to_string()
}

/// Such as "Sat 7 – Sun 8 Mar 2026", saying nothing twice.
pub(super) fn days(first: Date, last: Date) -> String {
    let whole = "%a %-d %b %Y";
    let opening = if first == last {
        return last.strftime(whole).to_string();
    } else if first.year() != last.year() {
        whole
    } else if first.month() != last.month() {
        "%a %-d %b"
    } else {
        "%a %-d"
    };
    format!("{} – {}", first.strftime(opening), last.strftime(whole))
}

pub(super) fn dates(night: &Night) -> Option<String> {
    Some(days(night.start?.civil().date(), night.end?.civil().date()))
}

pub(super) fn hours(night: &Night) -> Option<String> {
    Some(format!("{} – {}", clock(night.start?), clock(night.end?)))
}

/// `None` for a night of which nothing was seen: that is not a night without sleep.
pub(super) fn total_sleep(night: &Night) -> Option<String> {
    let summary = &night.summary;
    (summary.total_sleep_min + summary.wake_min > 0.0).then(|| duration(summary.total_sleep_min))
}

pub(super) fn stage(stage: Stage) -> &'static str {
    match stage {
        Stage::Wake => "Awake",
        Stage::Light => "Light sleep",
        Stage::Deep => "Deep sleep",
        Stage::Rem => "REM sleep",
        Stage::Nrem => "Non-REM sleep",
        Stage::Away => "Out of bed",
        Stage::Unknown => "No data",
    }
}

/// An error's line as a sentence.
pub(super) fn sentence(line: &str) -> String {
    let mut letters = line.trim_end_matches('.').chars();
    let first = letters.next().filter(|_| !line.starts_with("hypnod"));
    match first {
        Some(first) => format!("{}{}.", first.to_uppercase(), letters.as_str()),
        None => format!("{line}."),
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn a_duration_never_has_sixty_minutes() {
        assert_eq!([0.0, 59.5, 425.0].map(duration), ["0 min", "1 h 00 min", "7 h 05 min"]);
    }

    #[test]
    fn a_span_of_days_says_nothing_twice() {
        assert_eq!(days(date(2026, 3, 8), date(2026, 3, 8)), "Sun 8 Mar 2026");
        assert_eq!(days(date(2026, 3, 7), date(2026, 3, 8)), "Sat 7 – Sun 8 Mar 2026");
        assert_eq!(days(date(2026, 2, 28), date(2026, 3, 1)), "Sat 28 Feb – Sun 1 Mar 2026");
        assert_eq!(days(date(2025, 12, 31), date(2026, 1, 1)), "Wed 31 Dec 2025 – Thu 1 Jan 2026");
    }
}
