//! The XML that an iPhone's Health app exports. It runs to gigabytes, so it is streamed.
//!
//! Only the times and values of heart and breathing rates are kept: no names, no birth date.

use std::io::BufReader;

use jiff::tz::TimeZone;
use quick_xml::events::{BytesStart, Event};

use super::date::Written;
use super::input::{Ascii, Leash};
use super::number::Decimal;
use super::series::{Measure, Series};
use super::{Contents, Fault, Input, Options};
use crate::Placement;

const DEEPEST: usize = 32;
const BUFFER_BYTES: usize = 64 << 10;

/// What a `Record` is to us.
enum Record {
    Rate { time: f64, measure: Measure, number: f64 },
    Unreadable,
    Sleep,
    Other,
}

/// Where the root element starts. What comes before it is ill-formed in some versions of iOS.
pub(super) fn root(head: &[u8]) -> Option<usize> {
    memchr::memmem::find(head, b"<HealthData")
}

pub(super) fn read(mut input: Input, options: &Options) -> Result<Contents, Fault> {
    let Some(root) = root(&input.head) else {
        return Err(if memchr::memmem::find(&input.head, b"<ClinicalDocument").is_some() {
            Fault::NoNight(
                "it is the clinical part of an Apple export; give the whole zip".to_owned(),
            )
        } else {
            Fault::Foreign("is XML or HTML but no Apple Health export")
        });
    };
    input.head.drain(..root);
    let stream = Leash::new(Box::new(Ascii(input.into_stream())));
    let mut reader = quick_xml::Reader::from_reader(BufReader::with_capacity(BUFFER_BYTES, stream));
    let config = reader.config_mut();
    config.check_end_names = false;
    config.allow_unmatched_ends = true;
    config.allow_dangling_amp = true;

    let zone = options.zone();
    let mut series = Series::new(true);
    let (mut depth, mut unreadable, mut has_sleep) = (0_usize, 0_usize, false);
    let mut buffer = Vec::new();
    let whole = loop {
        buffer.clear();
        reader.get_mut().get_mut().slacken();
        let tag = match reader.read_event_into(&mut buffer) {
            Ok(Event::Start(tag)) => {
                depth += 1;
                tag
            }
            Ok(Event::Empty(tag)) => tag,
            Ok(Event::End(_)) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            Ok(Event::Eof) => break depth == 0,
            Ok(_) => continue,
            Err(quick_xml::Error::Io(error)) => {
                return Err(std::io::Error::new(error.kind(), error.to_string()).into());
            }
            Err(_) => break false,
        };
        if depth > DEEPEST {
            return Err(Fault::Damaged(format!("is XML nested over {DEEPEST} deep")));
        }
        match record(&tag, &zone) {
            Record::Rate { time, measure, number } => series.push(time, measure, number)?,
            Record::Unreadable => unreadable += 1,
            Record::Sleep => has_sleep = true,
            Record::Other => {}
        }
    };

    let cut = "the export is cut short or damaged";
    if series.is_empty() {
        return Err(match (whole, unreadable, has_sleep) {
            (false, ..) => Fault::Damaged(format!("{cut} before its first heart rate")),
            (_, 1.., _) => Fault::Damaged("no heart rate has a readable date and value".to_owned()),
            (.., true) => Fault::OnlyStages,
            _ => Fault::NoNight(
                "it has no heart rate; wear a watch at night and export again".into(),
            ),
        });
    }
    if !whole {
        series.notes.remark(format!("{cut}; read as far as it goes"));
    }
    if unreadable > 0 {
        series.notes.remark(format!("skipped {unreadable} records with no date or value"));
    }
    series.finish("Apple Health", Some(Placement::Worn))
}

fn record(tag: &BytesStart<'_>, zone: &TimeZone) -> Record {
    // Workouts have statistics of the same type.
    if tag.name().as_ref() != "Record" {
        return Record::Other;
    }
    let attribute = |key: &str| {
        let mut attributes = tag.attributes();
        let found = attributes.with_checks(false).flatten().find(|found| found.key.as_ref() == key);
        found.map(|found| found.value)
    };
    let measure = match attribute("type").as_deref() {
        Some("HKQuantityTypeIdentifierHeartRate") => Measure::HeartRate,
        Some("HKQuantityTypeIdentifierRespiratoryRate") => Measure::BreathingRate,
        Some("HKCategoryTypeIdentifierSleepAnalysis") => return Record::Sleep,
        _ => return Record::Other,
    };
    let date = attribute("startDate").or_else(|| attribute("endDate"));
    let time = date.and_then(|date| Written::instant(date.as_bytes(), zone));
    let number = attribute("value").and_then(|value| Decimal::Either.parse(value.as_bytes()));
    let per_minute = if attribute("unit").as_deref() == Some("count/s") { 60.0 } else { 1.0 };
    match time.zip(number) {
        Some((time, number)) => Record::Rate { time, measure, number: number * per_minute },
        None => Record::Unreadable,
    }
}
