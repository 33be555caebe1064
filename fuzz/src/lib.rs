//! What the fuzz targets share.

use std::sync::LazyLock;

use hypnod_drivers::{Reading, Stamp, Value};

/// The name of the reader or decoder under test.
pub static TARGET: LazyLock<String> =
    LazyLock::new(|| std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET is not set; use fuzz/run"));

/// What stands between the parts of an input.
pub const BREAK: &[u8] = b"\n--\n";

/// An input as reads, messages or frames.
pub fn parts(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(data);
    std::iter::from_fn(move || {
        let all = rest?;
        let end = all.windows(BREAK.len()).position(|bytes| bytes == BREAK);
        rest = end.map(|end| &all[end + BREAK.len()..]);
        Some(&all[..end.unwrap_or(all.len())])
    })
}

pub fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// What must hold of any reading, whatever bytes it came from.
pub fn assert_sound(reading: &Reading) {
    if let Stamp::Counter(seconds) | Stamp::Utc(seconds) = reading.stamp {
        assert!(seconds.is_finite(), "{reading:?}");
    }
    let sound = match &reading.value {
        Value::Interval { ms: number }
        | Value::HeartRate(number)
        | Value::BreathingRate(number) => number.is_finite() && *number > 0.0,
        Value::Movement(number) | Value::ActivityCount(number) => {
            number.is_finite() && *number >= 0.0
        }
        Value::Wave(wave) => {
            wave.rate_hz.is_finite()
                && wave.rate_hz > 0.0
                && wave.channels > 0
                && wave.samples.len().is_multiple_of(wave.channels)
                && wave.samples.iter().all(|sample| sample.is_finite())
        }
        Value::Presence(_) | Value::Battery(_) => true,
    };
    assert!(sound, "{reading:?}");
}
