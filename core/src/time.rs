//! Unix seconds, instants and epochs.

use jiff::Timestamp;

/// Unix seconds.
pub fn seconds(time: Timestamp) -> f64 {
    time.as_duration().as_secs_f64()
}

/// The instant of Unix seconds, to the millisecond and within the range of dates.
pub fn timestamp(seconds: f64) -> Timestamp {
    let beyond = if seconds < 0.0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_millisecond((seconds * 1e3).round() as i64).unwrap_or(beyond)
}

/// The start of the epoch that holds `t`.
pub fn epoch_start(t: f64) -> i64 {
    (t / hypnod_dsp::EPOCH_S).floor() as i64 * crate::record::EPOCH_S
}
