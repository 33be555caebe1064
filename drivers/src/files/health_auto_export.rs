//! The JSON of the Health Auto Export app, as a file or as the body of a request.

use std::io::{BufReader, Read};

use jiff::tz::TimeZone;
use serde::Deserialize;

use super::date::Written;
use super::input::Ascii;
use super::number::Decimal;
use super::series::{Measure, REAL_DATES, Series};
use super::{Contents, Fault, Input, Options, decode_text, text};
use crate::{Placement, Reading, Stamp};

/// The points of a file are held in memory, where they take about as much room as on disk.
const MAX_BYTES: u64 = 256 << 20;

#[derive(Deserialize)]
struct Export {
    data: Data,
}

#[derive(Deserialize)]
struct Data {
    metrics: Option<Vec<Metric>>,
}

#[derive(Deserialize)]
struct Metric {
    name: Option<String>,
    data: Option<Vec<Point>>,
}

#[derive(Deserialize)]
struct Point {
    date: Option<Scalar>,
    #[serde(rename = "Avg", alias = "avg")]
    average: Option<Scalar>,
    qty: Option<Scalar>,
}

/// Other metrics put other things under the same keys, which must not spoil the export.
#[derive(Deserialize)]
#[serde(untagged)]
enum Scalar {
    Number(f64),
    Text(Box<str>),
    Other(serde::de::IgnoredAny),
}

/// What an export holds.
#[derive(Default)]
struct Found {
    points: Vec<(f64, Measure, f64)>,
    unreadable: usize,
    hourly: bool,
    stages: bool,
}

/// The heart and breathing rates in a posted export, in rising time. There may be none.
pub(crate) fn readings(json: &[u8]) -> Result<Vec<Reading>, Fault> {
    let export = serde_json::from_str(&decode_text(json)).map_err(malformed)?;
    let mut points = gather(export, &TimeZone::system()).points;
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let reading = |(time, measure, number): (f64, Measure, f64)| {
        Some(Reading { stamp: Stamp::Utc(time), value: measure.value(number as f32)? })
    };
    Ok(points.into_iter().filter_map(reading).collect())
}

pub(super) fn read(input: Input, options: &Options) -> Result<Contents, Fault> {
    let mut stream = input.into_stream().take(MAX_BYTES);

    let export = serde_json::from_reader(BufReader::new(Ascii(&mut stream)));
    if stream.limit() == 0 {
        return Err(Fault::TooLarge(format!("is JSON of over {} MB", MAX_BYTES >> 20)));
    }
    let found = gather(export.map_err(malformed)?, &options.zone());
    let mut series = Series::new(true);
    for (time, measure, number) in found.points {
        series.push(time, measure, number)?;
    }
    if series.is_empty() {
        let cause = match found {
            Found { hourly: true, .. } => "its rates are hourly or daily means; export by minutes",
            Found { unreadable: 1.., .. } => "no point has a readable date and value; export again",
            Found { stages: true, .. } => return Err(Fault::OnlyStages),
            _ => "it has no heart rate; select Heart Rate in the app and export again",
        };
        return Err(Fault::NoNight(cause.to_owned()));
    }
    if found.unreadable > 0 {
        series.notes.remark(format!("skipped {} points with no date or value", found.unreadable));
    }
    if found.hourly {
        series.notes.remark("left out hourly or daily means; export by minutes");
    }
    series.finish("Health Auto Export", Some(Placement::Worn))
}

fn gather(export: Export, zone: &TimeZone) -> Found {
    let mut found = Found::default();
    for metric in export.data.metrics.unwrap_or_default() {
        let data = metric.data.unwrap_or_default();
        let measure = match text::words(&metric.name.unwrap_or_default()).concat().as_str() {
            "heartrate" => Measure::HeartRate,
            "respiratoryrate" => Measure::BreathingRate,
            other => {
                found.stages |= other == "sleepanalysis" && !data.is_empty();
                continue;
            }
        };
        let points: Vec<_> = data.iter().filter_map(|point| point.read(zone)).collect();
        found.unreadable += data.len() - points.len();
        // A mean over an hour or a day is not the rate at its stamp.
        let whole_hours = |pair: &[(f64, f64)]| {
            let step = pair[1].0 - pair[0].0;
            step != 0.0 && step % 3600.0 == 0.0
        };
        if points.len() > 1 && points.windows(2).all(whole_hours) {
            found.hourly = true;
        } else {
            found.points.extend(points.into_iter().map(|(time, number)| (time, measure, number)));
        }
    }
    found
}

impl Point {
    fn read(&self, zone: &TimeZone) -> Option<(f64, f64)> {
        let Some(Scalar::Text(date)) = &self.date else { return None };
        let time = Written::instant(date.as_bytes(), zone).filter(|t| REAL_DATES.contains(t))?;
        let number = match self.average.as_ref().or(self.qty.as_ref())? {
            Scalar::Number(number) => *number,
            Scalar::Text(text) => Decimal::Either.parse(text.as_bytes())?,
            Scalar::Other(_) => return None,
        };
        Some((time, number))
    }
}

fn malformed(error: serde_json::Error) -> Fault {
    match error.classify() {
        serde_json::error::Category::Io => Fault::Io(error.into()),
        // The parser's own words would quote the value, which may be a vital sign.
        serde_json::error::Category::Data => {
            Fault::Foreign("is JSON without data.metrics[].data[]")
        }
        _ => Fault::Damaged(format!("is broken JSON ({error})")),
    }
}
