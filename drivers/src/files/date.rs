//! Dates and times of day in the spellings of apps, spreadsheets and people.

use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::DateOrder;

pub(super) const DAY_S: f64 = 86_400.0;
const HOUR_S: f64 = 3_600.0;

/// A stamp as written. Any part may be missing, but not both the day and the time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Written {
    pub day: Option<Day>,
    /// Seconds since midnight.
    pub time_s: Option<f64>,
    /// Seconds ahead of UTC.
    pub offset_s: Option<f64>,
}

/// A date under each of the two orders. They are the same if the spelling leaves no doubt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Day {
    pub day_first: Option<Date>,
    pub month_first: Option<Date>,
}

impl Day {
    pub fn get(self, order: DateOrder) -> Option<Date> {
        match order {
            DateOrder::DayFirst => self.day_first,
            DateOrder::MonthFirst => self.month_first,
        }
    }

    fn certain(year: &str, month: i8, day: &str) -> Option<Self> {
        let date = Some(date(year, month, day)?);
        Some(Self { day_first: date, month_first: date })
    }

    fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
        let numbers = [numbers.next(), numbers.next(), numbers.next(), numbers.next()];
        let named = text.split(|c: char| !c.is_alphabetic()).filter_map(month).next_back();
        match (numbers, named) {
            ([Some(all), None, ..], None) if all.len() == 8 => {
                Self::certain(&all[..4], all[4..6].parse().ok()?, &all[6..])
            }
            ([Some(year), Some(day), None, _], Some(month)) if year.len() == 4 => {
                Self::certain(year, month, day)
            }
            ([Some(day), Some(year), None, _], Some(month)) => Self::certain(year, month, day),
            ([Some(year), Some(month), Some(day), None], _) if year.len() == 4 => {
                Self::certain(year, month.parse().ok()?, day)
            }
            // Nobody puts the month first between points.
            ([Some(day), Some(month), Some(year), None], _) if text.contains('.') => {
                Self::certain(year, month.parse().ok()?, day)
            }
            ([Some(first), Some(second), Some(year), None], _) => {
                let day_first = date(year, second.parse().ok()?, first);
                let month_first = date(year, first.parse().ok()?, second);
                day_first.or(month_first).map(|_| Self { day_first, month_first })
            }
            _ => None,
        }
    }
}

fn date(year: &str, month: i8, day: &str) -> Option<Date> {
    const FIRST_SHORT_YEAR_OF_1900S: i16 = 70;
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) if year < FIRST_SHORT_YEAR_OF_1900S => 2000 + year,
        (2, year) => 1900 + year,
        _ => return None,
    };
    Date::new(year, month, day.parse().ok()?).ok()
}

/// The month that a word names in English, German, French, Spanish, Italian or Dutch.
fn month(word: &str) -> Option<i8> {
    const STARTS: [&[&str]; 12] = [
        &["jan", "ene", "gen"],
        &["feb", "fév", "fev"],
        &["mar", "mär", "mrz", "maa", "mrt"],
        &["apr", "avr", "abr"],
        &["may", "mai", "mag", "mei"],
        &["jun", "juin", "giu"],
        &["jul", "juil", "lug"],
        &["aug", "aoû", "ago"],
        &["sep", "set"],
        &["oct", "okt", "ott"],
        &["nov"],
        &["dec", "dez", "déc", "dic"],
    ];
    let names = |starts: &&[&str]| starts.iter().any(|start| word.starts_with(start));
    STARTS.iter().position(names).map(|index| index as i8 + 1)
}

impl Written {
    pub fn parse(cell: &[u8]) -> Option<Self> {
        const MAX_BYTES: usize = 80;
        if cell.len() > MAX_BYTES {
            return None;
        }
        let text = match std::str::from_utf8(cell) {
            Ok(text) => text.to_lowercase(),
            Err(_) => super::decode_text(cell).to_lowercase(),
        };
        let text = text.trim();
        if let Some(spread) = spread_compact(text) {
            return Self::parse(spread.as_bytes());
        }
        let Some(colon) = text.find(':') else {
            return Some(Self { day: Some(Day::parse(text)?), ..Self::default() });
        };
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let clock = &text[before.len()..];
        let end = clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c));
        let (clock, after) = clock.split_at(end.unwrap_or(clock.len()));
        let mut time_s = time_of_day(clock)?;

        let mut after = after.trim_start();
        for (mark, add_s) in
            [("am", 0.0), ("a.m.", 0.0), ("pm", DAY_S / 2.0), ("p.m.", DAY_S / 2.0)]
        {
            if let Some(rest) = after.strip_prefix(mark) {
                time_s = time_s % (DAY_S / 2.0) + add_s;
                after = rest.trim_start();
            }
        }
        // C's `ctime` puts the year last, and some people the whole date.
        let dated = |text: &str| text.contains(|c: char| c.is_ascii_digit());
        if after.starts_with(|c: char| c.is_ascii_digit()) {
            let day = Some(Day::parse(&format!("{before} {after}"))?);
            return Some(Self { day, time_s: Some(time_s), offset_s: None });
        }
        let day = if dated(before) { Some(Day::parse(before)?) } else { None };
        let offset_s = if after.is_empty() { None } else { Some(offset(after)?) };
        Some(Self { day, time_s: Some(time_s), offset_s })
    }

    /// Unix seconds of a full stamp whose date leaves no doubt.
    pub fn instant(text: &[u8], zone: &TimeZone) -> Option<f64> {
        let written = Self::parse(text)?;
        let day = written.day.filter(|day| day.day_first == day.month_first)?;
        let wall_s = midnight(day.day_first?) + written.time_s?;
        written.offset_s.map(|offset_s| wall_s - offset_s).or_else(|| to_utc(wall_s, zone, None))
    }
}

/// `20150616071916-0700` and `20150616t071916z`, with the marks put in.
fn spread_compact(text: &str) -> Option<String> {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (day, rest) = text.split_at_checked(8).filter(|(day, _)| digits(day))?;
    let rest = rest.strip_prefix(['t', '_', ' ', '-']).unwrap_or(rest);
    let (time, rest) = rest.split_at_checked(6).filter(|(time, _)| digits(time))?;
    let longer = rest.starts_with(|c: char| c.is_ascii_digit());
    (!longer).then(|| format!("{day} {}:{}:{}{rest}", &time[..2], &time[2..4], &time[4..]))
}

/// Hours may pass 24, as they do in elapsed time.
fn time_of_day(clock: &str) -> Option<f64> {
    let mut parts = clock.trim_end_matches([',', '.']).splitn(3, ':');
    let hours: u16 = parts.next()?.parse().ok()?;
    let minutes: u8 = parts.next()?.parse().ok().filter(|minutes| *minutes < 60)?;
    let seconds = parts.next().unwrap_or("0").replace([',', ':'], ".");
    let seconds: f64 = seconds.parse().ok().filter(|seconds| *seconds < 61.0)?;
    Some(f64::from(hours) * HOUR_S + f64::from(minutes) * 60.0 + seconds)
}

fn offset(text: &str) -> Option<f64> {
    // A zone's name may follow in brackets; the offset before it is what counts.
    let text = text.split(['[', '(']).next()?.trim();
    let text = ["utc", "gmt", "z"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text);
    if text.is_empty() {
        return Some(0.0);
    }
    let digits = text.strip_prefix(['+', '-', '\u{2212}'])?.split(' ').next()?.replace(':', "");
    let number: u16 = digits.parse().ok()?;
    let (hours, minutes) =
        if digits.len() > 2 { (number / 100, number % 100) } else { (number, 0) };
    let seconds = f64::from(hours) * HOUR_S + f64::from(minutes) * 60.0;
    (seconds < DAY_S).then_some(if text.starts_with('+') { seconds } else { -seconds })
}

/// The start of a day, in seconds since 1970 on a wall clock.
pub(super) fn midnight(date: Date) -> f64 {
    date.duration_since(Date::constant(1970, 1, 1)).as_secs() as f64
}

/// Wall-clock seconds as Unix seconds. In the hour that autumn repeats, the one nearer to `near`.
pub(super) fn to_utc(wall_s: f64, zone: &TimeZone, near: Option<f64>) -> Option<f64> {
    let wall = TimeZone::UTC.to_datetime(jiff::Timestamp::from_second(wall_s.floor() as i64).ok()?);
    let at = |offset: jiff::tz::Offset| wall_s - f64::from(offset.seconds());
    Some(match zone.to_ambiguous_timestamp(wall).offset() {
        AmbiguousOffset::Unambiguous { offset } => at(offset),
        AmbiguousOffset::Gap { before, .. } => at(before),
        AmbiguousOffset::Fold { before, after } => match near {
            Some(near) if (at(after) - near).abs() < (at(before) - near).abs() => at(after),
            _ => at(before),
        },
    })
}

/// The date, and the time if there is one, in a name such as `2017-06-29 13-11-53.txt` or
/// `polar_h10_12345678_20240131_223000_rr.txt`.
pub(super) fn in_name(name: &str) -> Option<(Date, Option<f64>)> {
    const LIKELY_YEARS: std::ops::Range<i16> = 1990..2100;
    let runs: Vec<&str> =
        name.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let from = |start: usize| {
        let (day, rest) = match &runs[start..] {
            [all, rest @ ..] if all.len() == 8 => (Day::parse(all)?, rest),
            [year, month, day, rest @ ..] if year.len() == 4 => {
                (Day::certain(year, month.parse().ok()?, day)?, rest)
            }
            _ => return None,
        };
        let time_s = match rest {
            [all, ..] if all.len() == 6 => {
                time_of_day(&format!("{}:{}:{}", &all[..2], &all[2..4], &all[4..]))
            }
            [hour, minute, second, ..] => time_of_day(&format!("{hour}:{minute}:{second}")),
            _ => None,
        };
        let date = day.day_first.filter(|date| LIKELY_YEARS.contains(&date.year()))?;
        Some((date, time_s.filter(|time_s| *time_s < DAY_S)))
    };
    // From the end, since a device's id comes first and may look like a date.
    (0..runs.len()).rev().find_map(from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_is_read_from_each_of_its_spellings() {
        let spellings = [
            "2023-11-03T14:39:15Z",
            "2023/11/3 14:39:15",
            "2023-11-03 22:39:15 +0800",
            "2023-11-03T09:09:15.000-05:30",
            "2023-11-03T15:39:15+01:00[Europe/Berlin]",
            "2023-11-03 2:39:15\u{202f}PM +0000",
            "2023-11-04 12:39:15 am +1000",
            "03.11.2023, 14:39:15",
            "3-Nov-23 14:39:15",
            "November 3rd, 2023 at 2:39:15 p.m.",
            "Fri, 03 Nov 2023 14:39:15 GMT",
            "Fri Nov  3 14:39:15 2023",
            "2023年11月3日 14:39:15",
            "20231103073915-0700",
            "20231103T143915Z",
        ];
        for text in spellings {
            let instant = Written::instant(text.as_bytes(), &TimeZone::UTC);
            assert_eq!(instant, Some(1_699_022_355.0), "{text}");
        }
    }

    #[test]
    fn a_doubtful_or_impossible_stamp_is_no_instant() {
        for text in ["03/11/2023 14:39", "2023-02-30 10:00", "2023-11-03 14:61", "14:39", "0.708"] {
            assert_eq!(Written::instant(text.as_bytes(), &TimeZone::UTC), None, "{text}");
        }
    }

    #[test]
    fn a_device_id_in_a_name_is_not_its_date() {
        let found = in_name("polar_h10_20010203_20240131_223000_rr.txt");
        assert_eq!(found, Some((Date::constant(2024, 1, 31), Some(81_000.0))));
    }
}
