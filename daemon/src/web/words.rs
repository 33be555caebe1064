//! Figures, times and stages as the pages write them.

use hypnod_core::record::{LocalTime, Night, Stage};
use hypnod_core::usual::minute_of_day;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::habits::is_bed_only;
use crate::hub::Hub;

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

/// The parts that are known, on one line.
pub(super) fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}

pub(super) fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// With one decimal, unless it is whole.
pub(super) fn number(value: f32) -> String {
    hypnod_core::record::rounded(value, 1).to_string()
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

/// How a time of day is written.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hours {
    pub twelve: bool,
}

impl Hours {
    pub(super) fn clock(self, time: LocalTime) -> String {
        self.of_day(minute_of_day(time))
    }

    /// Of minutes after midnight.
    pub(super) fn of_day(self, minute: f32) -> String {
        let minute = minute.round().rem_euclid(1440.0) as u32;
        let (hour, minute) = (minute / 60, minute % 60);
        match hour {
            _ if !self.twelve => format!("{hour:02}:{minute:02}"),
            ..12 => format!("{}:{minute:02} am", (hour + 11) % 12 + 1),
            _ => format!("{}:{minute:02} pm", (hour + 11) % 12 + 1),
        }
    }

    /// From going to bed to getting up.
    pub(super) fn span(self, night: &Night) -> Option<String> {
        Some(format!("{} – {}", self.clock(night.start?), self.clock(night.end?)))
    }
}

/// The hub's clock at one moment, for writing other moments as seen from it.
pub(super) struct Now {
    pub time: Timestamp,
    pub hours: Hours,
    zone: TimeZone,
}

impl Now {
    pub(super) fn of(hub: &Hub) -> Self {
        let hours = Hours { twelve: hub.config.twelve_hours };
        Self { time: hub.clock.now(), hours, zone: hub.zone().clone() }
    }

    #[cfg(test)]
    pub(super) fn in_utc(time: Timestamp) -> Self {
        Self { time, hours: Hours::default(), zone: TimeZone::UTC }
    }

    /// The time of day, with the date if it could be taken for another day's.
    pub(super) fn moment(&self, time: Timestamp) -> String {
        if (0..18).contains(&self.time.duration_since(time).as_hours()) {
            self.hours.clock(LocalTime::new(time, &self.zone))
        } else {
            self.dated(time)
        }
    }

    pub(super) fn dated(&self, time: Timestamp) -> String {
        let time = LocalTime::new(time, &self.zone);
        format!("{}, {}", day(time.civil().date()), self.hours.clock(time))
    }

    /// How long ago.
    pub(super) fn elapsed(&self, since: Timestamp) -> String {
        let elapsed = self.time.duration_since(since);
        match elapsed.as_hours() / 24 {
            days @ 2.. => format!("{days} days"),
            _ => duration(elapsed.as_mins().max(0) as f32),
        }
    }
}

/// "11:00 pm" as "11 pm", which fits an axis.
pub(super) fn for_axis(time: &str) -> String {
    time.replace(":00 ", " ")
}

pub(super) fn day(date: Date) -> String {
    date.strftime("%a %-d %b").to_string()
}

pub(super) fn day_and_year(date: Date) -> String {
    days(date, date)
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

/// `None` where sleep was not measured: that is not a night without sleep.
pub(super) fn total_sleep(night: &Night) -> Option<String> {
    night.has_stages().then(|| duration(night.summary.total_sleep_min))
}

/// A night's main figure, and what it counts.
pub(super) fn result(night: &Night) -> Option<(String, &'static str)> {
    let in_bed = is_bed_only(night).then(|| (duration(night.summary.time_in_bed_min), "in bed"));
    total_sleep(night).map(|sleep| (sleep, "asleep")).or(in_bed)
}

/// How much of a night was seen. It is never rounded up.
pub(super) fn coverage(night: &Night) -> String {
    let of_bed = night.summary.bed_coverage_pct.filter(|_| is_bed_only(night));
    percent(of_bed.unwrap_or(night.summary.coverage_pct).floor())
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
        None => format!("{}.", line.trim_end_matches('.')),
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
    fn twelve_hour_times_have_noon_and_midnight_right() {
        let times = [0.0, 5.0, 719.0, 720.0, 1385.0].map(|it| Hours { twelve: true }.of_day(it));
        assert_eq!(times, ["12:00 am", "12:05 am", "11:59 am", "12:00 pm", "11:05 pm"]);
    }

    #[test]
    fn a_span_of_days_says_nothing_twice() {
        assert_eq!(days(date(2026, 3, 8), date(2026, 3, 8)), "Sun 8 Mar 2026");
        assert_eq!(days(date(2026, 3, 7), date(2026, 3, 8)), "Sat 7 – Sun 8 Mar 2026");
        assert_eq!(days(date(2026, 2, 28), date(2026, 3, 1)), "Sat 28 Feb – Sun 1 Mar 2026");
        assert_eq!(days(date(2025, 12, 31), date(2026, 1, 1)), "Wed 31 Dec 2025 – Thu 1 Jan 2026");
    }
}
