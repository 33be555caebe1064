//! Dates and times of day in the spellings of apps, spreadsheets and people.

mod half_day;

use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::DateOrder;
use super::series::REAL_DATES;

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
        if let Some(written) = Self::parse_iso(cell) {
            return Some(written);
        }
        let text = match std::str::from_utf8(cell) {
            Ok(text) => text.to_lowercase(),
            Err(_) => super::decode_text(cell).to_lowercase(),
        };
        let text = if text.is_ascii() { text } else { text.chars().filter_map(plain).collect() };
        let text = text.trim();
        if let Some(spread) = spread_compact(text).or_else(|| spread_dotted(text)) {
            return Self::parse(spread.as_bytes());
        }
        let Some(colon) = text.find(':') else {
            return Some(Self { day: Some(Day::parse(text)?), ..Self::default() });
        };
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let clock = &text[before.len()..];
        let end = clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c));
        let (clock, after) = clock.split_at(end.unwrap_or(clock.len()));
        let (half, before, after) = half_day::split(before, after);
        let time_s = time_of_day(clock)?;
        let time_s = Some(half.map_or(time_s, |half| half.apply(time_s)));

        let dated = |text: &str| text.contains(|c: char| c.is_ascii_digit());
        let offset_s = if after.is_empty() { None } else { offset(after) };
        // C's `ctime` puts the year last, and an oximeter's app the whole date.
        let day = match (after.is_empty() || offset_s.is_some(), dated(before)) {
            (true, true) => Some(Day::parse(before)?),
            (true, false) => None,
            (false, _) if dated(after) => Some(Day::parse(&format!("{before} {after}"))?),
            (false, _) => return None,
        };
        let says_utc = after.split(' ').any(|word| matches!(word, "utc" | "gmt"));
        Some(Self { day, time_s, offset_s: offset_s.or(says_utc.then_some(0.0)) })
    }

    /// `2024-01-31 23:59:00 +0100` and its close kin, without allocating: exports have millions.
    fn parse_iso(cell: &[u8]) -> Option<Self> {
        let two = |text: &[u8], at: usize| match *text.get(at..at + 2)? {
            [tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => Some((tens - b'0') * 10 + ones - b'0'),
            _ => None,
        };
        let [
            _,
            _,
            _,
            _,
            b'-',
            _,
            _,
            b'-',
            _,
            _,
            b' ' | b'T',
            _,
            _,
            b':',
            _,
            _,
            b':',
            _,
            _,
            rest @ ..,
        ] = cell
        else {
            return None;
        };
        let year = i16::from(two(cell, 0)?) * 100 + i16::from(two(cell, 2)?);
        let date = Some(Date::new(year, two(cell, 5)? as i8, two(cell, 8)? as i8).ok()?);
        let fraction = match rest {
            [b'.', digits @ ..] => 1 + digits.iter().take_while(|d| d.is_ascii_digit()).count(),
            _ => 0,
        };
        let seconds: f64 = two(cell, 17).and(fast_float2::parse(&cell[17..19 + fraction]).ok())?;
        let clock = |hours: u8, minutes: u8| {
            (hours < 24 && minutes < 60)
                .then(|| f64::from(hours) * HOUR_S + f64::from(minutes) * 60.0)
        };
        let time_s = Some(clock(two(cell, 11)?, two(cell, 14)?)? + seconds);
        let offset_s = match rest[fraction..].trim_ascii_start() {
            [] => None,
            b"Z" => Some(0.0),
            zone @ ([sign @ (b'+' | b'-'), _, _, _, _]
            | [sign @ (b'+' | b'-'), _, _, b':', _, _]) => {
                let size_s = clock(two(zone, 1)?, two(zone, zone.len() - 2)?)?;
                Some(if *sign == b'+' { size_s } else { -size_s })
            }
            _ => return None,
        };
        let day = Some(Day { day_first: date, month_first: date });
        (seconds < 61.0).then_some(Self { day, time_s, offset_s })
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

/// `2024-01-31 23.59.00 +0200`, as Finnish and Danish phones write it, with colons.
fn spread_dotted(text: &str) -> Option<String> {
    let mut words = text.split(' ').filter(|word| !word.is_empty());
    let (day, clock) = (words.next()?, words.next()?);
    let is_clock =
        clock.split('.').all(|part| (1..=2).contains(&part.len()) && part.parse::<u8>().is_ok())
            && clock.matches('.').count() == 2;
    let rest = words.collect::<Vec<_>>().join(" ");
    let is_day = day.contains(|c: char| c.is_ascii_digit()) && !day.contains(':');
    (is_clock && is_day).then(|| format!("{day} {} {rest}", clock.replace('.', ":")))
}

/// The ASCII form of the digits and spaces that phones write, without marks of direction.
fn plain(letter: char) -> Option<char> {
    /// Arabic, Persian, Devanagari and full-width.
    const ZEROS: [u32; 4] = [0x660, 0x6f0, 0x966, 0xff10];
    let digit = |zero: &u32| char::from_digit(u32::from(letter).checked_sub(*zero)?, 10);
    match letter {
        '\u{200e}' | '\u{200f}' | '\u{61c}' => None,
        _ if letter.is_whitespace() => Some(' '),
        _ => ZEROS.iter().find_map(digit).or(Some(letter)),
    }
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

/// The unit in seconds that makes Unix time of a number, if `named` or any does.
pub(super) fn unix_unit_s(number: f64, named: Option<f64>) -> Option<f64> {
    /// No counter runs for twenty years, so from 1990 on a number is Unix time.
    const UNIX_FROM: f64 = 631_152_000.0;
    let fits = |unit_s: &f64| (UNIX_FROM..REAL_DATES.end).contains(&(number * unit_s));
    named.map_or_else(
        || [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(fits),
        |named| Some(named).filter(fits),
    )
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
            "14:39:15 Nov 03 2023",
            "02:39:15PM Nov 3, 2023",
            "14:39:15 03.11.2023",
            "2023-11-03 2:39:15\u{202f}p.\u{a0}m. +0000",
            "2023-11-03 4:39:15 a. m. -1000",
            "2023-11-03 2:39:15 nachm. +0000",
            "2023-11-03 2:39:15 μ.μ. +0000",
            "2023-11-03 午後11:39:15 +0900",
            "2023-11-04 午前0:39:15 +1000",
            "2023-11-03 오후 11:39:15 +0900",
            "2023-11-03 晚上10:39:15 +0800",
            "2023-11-04 晚上12:39:15 +1000",
            "٢٠٢٣-١١-٠٣ ٥:٣٩:١٥ م +0300",
            "2023-11-03 4.39.15 ip. +0200",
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
