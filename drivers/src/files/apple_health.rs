//! The XML that an iPhone's Health app exports. It runs to gigabytes, so it is streamed.
//!
//! Only the times and values of heart and breathing rates are kept: no names, no birth date.

use std::io::BufReader;

use quick_xml::events::{BytesStart, Event};

use super::date::Written;
use super::flags::Flags;
use super::input::{Ascii, PieceLimit};
use super::number::Decimal;
use super::series::{Measure, Series};
use super::{Contents, Fault, Input, foreign};
use crate::Placement;

const MAX_DEPTH: usize = 32;
/// The parser keeps the name of every open element.
const MAX_NAME_BYTES: usize = 1024;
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

pub(super) fn read(mut input: Input, flags: &Flags) -> Result<Contents, Fault> {
    let Some(root) = root(&input.head) else {
        return Err(if memchr::memmem::find(&input.head, b"<ClinicalDocument").is_some() {
            Fault::NoNight(
                "it is the clinical part of an Apple export; give the whole zip".to_owned(),
            )
        } else {
            foreign::xml(&input.head)
        });
    };
    input.head.drain(..root);
    let stream = PieceLimit::new(Ascii(input.into_stream()));
    let mut reader = quick_xml::Reader::from_reader(BufReader::with_capacity(BUFFER_BYTES, stream));
    let config = reader.config_mut();
    config.check_end_names = false;
    config.allow_unmatched_ends = true;
    config.allow_dangling_amp = true;

    let mut series = Series::new(true, Some(Placement::Worn));
    let (mut depth, mut unreadable, mut has_sleep) = (0_usize, 0_usize, false);
    let mut buffer = Vec::new();
    let whole = loop {
        buffer.clear();
        reader.get_mut().get_mut().pieces.end_one();
        let tag = match reader.read_event_into(&mut buffer) {
            Ok(Event::Start(tag)) if tag.name().as_ref().len() > MAX_NAME_BYTES => break false,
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
        if depth > MAX_DEPTH {
            return Err(Fault::Damaged(format!("it is XML nested over {MAX_DEPTH} deep")));
        }
        match record(&tag, flags) {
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
            _ if flags.has_filters() => {
                Fault::NoMatch { filters: flags.typed_filters(), found: Vec::new() }
            }
            (.., true) => Fault::OnlyStages,
            _ => Fault::NoNight(
                "it has no heart rate; wear a watch at night and export again".into(),
            ),
        });
    }
    if !whole {
        series.notes.remark(format!("{cut}, and was read as far as it goes"));
    }
    if unreadable > 0 {
        series.notes.remark(format!("skipped {unreadable} records with no date or value"));
    }
    series.finish("Apple Health")
}

fn record(tag: &BytesStart<'_>, flags: &Flags) -> Record {
    // Workouts have statistics of the same type.
    if tag.name().as_ref() != "Record" {
        return Record::Other;
    }
    let (mut measure, mut start, mut end, mut number, mut per_minute) =
        (None, None, None, None, 1.0);
    let mut is_kept = true;
    // In one pass. The type comes first, and most records end there.
    for attribute in tag.attributes().with_checks(false).flatten() {
        let (key, value) = (attribute.key.as_ref(), attribute.value);
        is_kept &= !flags.has_filters() || flags.keeps(key, &value);
        match (key, &*value) {
            ("type", "HKQuantityTypeIdentifierHeartRate") => measure = Some(Measure::HeartRate),
            ("type", "HKQuantityTypeIdentifierRespiratoryRate") => {
                measure = Some(Measure::BreathingRate)
            }
            ("type", "HKCategoryTypeIdentifierSleepAnalysis") => return Record::Sleep,
            ("type", _) => return Record::Other,
            ("unit", "count/s") => per_minute = 60.0,
            ("value", text) => number = Decimal::Either.parse(text.as_bytes()),
            ("startDate", _) => start = Some(value),
            ("endDate", _) => end = Some(value),
            _ => {}
        }
    }
    let Some(measure) = measure.filter(|_| is_kept) else { return Record::Other };
    let time = start.or(end).and_then(|date| Written::instant(date.as_bytes(), &flags.zone));
    match time.zip(number) {
        Some((time, number)) => Record::Rate { time, measure, number: number * per_minute },
        None => Record::Unreadable,
    }
}
