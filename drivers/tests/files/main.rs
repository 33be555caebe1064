//! Files as people have them, read through the crate's public interface.

#![allow(clippy::unwrap_used, clippy::panic)]

mod apple_health;
mod capture;
mod edf;
mod exports;
mod json;
mod limits;
mod mutated;
mod real;
#[path = "../../../tests/support/recordings.rs"]
mod recordings;
mod resaved;
mod tables;
mod unclear;
mod waves;

use std::io::Write;
use std::path::{Path, PathBuf};

use hypnod_drivers::files::{self, Hints, Options};
use hypnod_drivers::{Placement, Reading, Stamp, Value, Wave};
use jiff::tz::TimeZone;

/// All that a file gave.
#[derive(Debug, PartialEq)]
struct Read {
    format: &'static str,
    dated: bool,
    placement: Placement,
    readings: Vec<(f64, Value)>,
    warnings: Vec<String>,
}

impl Read {
    fn times(&self) -> Vec<f64> {
        self.readings.iter().map(|(time, _)| *time).collect()
    }

    fn span_s(&self) -> f64 {
        self.readings.last().unwrap().0 - self.readings[0].0
    }

    fn intervals(&self) -> Vec<(f64, f32)> {
        let interval = |(time, value): &(f64, Value)| match value {
            Value::Interval { ms } => Some((*time, *ms)),
            _ => None,
        };
        self.readings.iter().filter_map(interval).collect()
    }

    fn heart_rates(&self) -> Vec<(f64, f32)> {
        let rate = |(time, value): &(f64, Value)| match value {
            Value::HeartRate(rate) => Some((*time, *rate)),
            _ => None,
        };
        self.readings.iter().filter_map(rate).collect()
    }

    fn waves(&self) -> Vec<(f64, &Wave)> {
        let waves = self.readings.iter().filter_map(|(time, value)| match value {
            Value::Wave(wave) => Some((*time, wave)),
            _ => None,
        });
        waves.collect()
    }

    fn samples(&self) -> Vec<f32> {
        self.waves().iter().flat_map(|(_, wave)| wave.samples.clone()).collect()
    }
}

fn utc() -> Options {
    Options { zone: Some(TimeZone::UTC), ..Options::default() }
}

fn instant(text: &str) -> f64 {
    text.parse::<jiff::Timestamp>().unwrap().as_millisecond() as f64 / 1e3
}

/// Reads a file to its end, and checks what every reader promises.
fn read_hinted(path: &Path, options: &Options, hints: &Hints) -> Result<Read, String> {
    let mut recording =
        files::open_with(path, options, hints).map_err(|error| error.to_string())?;
    let mut readings: Vec<(f64, Value)> = Vec::new();
    while let Some(reading) = recording.next() {
        let Reading { stamp, value } = reading.map_err(|error| error.to_string())?;
        let time = match (stamp, recording.dated) {
            (Stamp::Utc(time), true) | (Stamp::Counter(time), false) => time,
            other => panic!("the wrong kind of stamp: {other:?}"),
        };
        assert!(readings.last().is_none_or(|last| last.0 <= time), "time falls to {time}");
        readings.push((time, value));
    }
    assert_eq!(recording.progress(), 1.0);
    let (format, dated, placement) = (recording.format, recording.dated, recording.placement);
    Ok(Read { format, dated, placement, readings, warnings: recording.warnings() })
}

fn read_path(path: &Path, options: &Options) -> Result<Read, String> {
    read_hinted(path, options, &Hints::default())
}

/// Reads with `--where` and `--holds`, each given as its name and its argument.
fn read_with(name: &str, bytes: impl AsRef<[u8]>, flags: &[(&str, &str)]) -> Result<Read, String> {
    let mut hints = Hints::default();
    for (flag, argument) in flags {
        match *flag {
            "--where" => hints.filters.push(argument.parse().unwrap()),
            _ => hints.declarations.push(argument.parse().unwrap()),
        }
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    read_hinted(&folder.path().join(name), &utc(), &hints)
}

fn berlin() -> Options {
    Options { zone: TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").ok(), ..utc() }
}

/// A resting pulse that wanders a little.
fn pulse(n: usize) -> usize {
    58 + n * 7 % 5 + n / 40 % 4
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/files").join(name)
}

fn read_as(name: &str, bytes: impl AsRef<[u8]>, options: &Options) -> Result<Read, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    read_path(&path, options)
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Read {
    read_as("night", bytes, &utc()).unwrap()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, cause: &str) {
    let message = read_as("night", bytes, &utc()).map(|read| read.format).unwrap_err();
    assert!(message.contains("night: ") && message.contains(cause), "{message}");
    assert!(!message.contains('\n'), "{message}");
}

fn table(header: &str, rows: usize, row: impl Fn(usize) -> String) -> String {
    let header = (!header.is_empty()).then(|| header.to_owned());
    header.into_iter().chain((0..rows).map(row)).map(|line| line + "\n").collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}
