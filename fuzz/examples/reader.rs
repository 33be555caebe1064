//! Feeds the file reader that `FUZZ_TARGET` names. Its seeds lead the fuzzer to it.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use hypnod_drivers::Stamp;
use hypnod_drivers::files::{self, DateOrder, FileError, Options, Unit};
use hypnod_fuzz::{TARGET, assert_sound, checksum, parts};
use jiff::tz::TimeZone;

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

/// The length picks the flags, so that a seed stays a plain file.
fn options(length: usize) -> Options {
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").ok();
    let plain = Options { zone, ..Options::default() };
    match length % 8 {
        0 => Options { rate_hz: Some(100.0), ..plain },
        1 => Options { column: Some("2".to_owned()), ..plain },
        2 => {
            Options { date_order: Some(DateOrder::MonthFirst), unit: Some(Unit::Seconds), ..plain }
        }
        _ => plain,
    }
}

/// Makes a frame of each part but the last, since no fuzzer guesses a checksum.
fn with_checksums(data: &[u8]) -> Vec<u8> {
    let (mut file, mut parts) = (Vec::new(), parts(data).peekable());
    while let Some(body) = parts.next() {
        if parts.peek().is_some() {
            file.extend(
                [*b"\x89hy\x01", (body.len() as u32).to_le_bytes(), checksum(body)].concat(),
            );
        }
        file.extend(body);
    }
    file
}

fn read(path: &Path, options: &Options) -> Result<(), FileError> {
    let mut recording = files::open(path, options)?;
    let mut latest = None;
    while let Some(reading) = recording.next().transpose()? {
        assert_sound(&reading);
        let ((Stamp::Utc(time), true) | (Stamp::Counter(time), false)) =
            (reading.stamp, recording.dated)
        else {
            panic!("the wrong kind of stamp: {reading:?}");
        };
        assert!(latest.replace(time).is_none_or(|latest| latest <= time), "time falls to {time}");
        assert!((0.0..=1.0).contains(&recording.progress()));
    }
    assert!(latest.is_some(), "neither a reading nor a reason");
    Ok(())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let path = FOLDER.path().join("night");
    let bytes = if *TARGET == "capture" { with_checksums(data) } else { data.to_vec() };
    if *TARGET == "capture" {
        files::capture::without(&bytes, &(1.7e9..1.8e9));
    }
    std::fs::write(&path, bytes).unwrap();
    let result = match TARGET.as_str() {
        "stages" => files::stages(&path).map(drop),
        _ => read(&path, &options(data.len())),
    };
    if let Err(error) = result {
        assert!(!error.to_string().contains(char::is_control));
    }
});
