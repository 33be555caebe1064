//! From epochs to nights: where a stay in bed begins and ends, and what kind it is.
//!
//! All of it follows from the stored epochs and a bounded look-back, and none of it from a
//! model's stages. So playing the epochs again from the end of any night gives the same nights.

mod rules;
mod stages;
mod stays;
mod wakefulness;
mod watch;

use jiff::tz::TimeZone;

pub use rules::{NightRules, Stay};
pub(crate) use stays::Nights;
pub(crate) use wakefulness::Wakefulness;

/// The hour on the sleeper's clock. An undated recording has no zone, and no hours.
fn local_hour(zone: Option<&TimeZone>, t_s: i64) -> Option<i8> {
    Some(zone?.to_datetime(crate::time::timestamp(t_s as f64)).hour())
}

/// Whether an hour lies in a span of the clock, which may run over midnight.
fn is_within(hour: Option<i8>, (from, until): (i8, i8)) -> bool {
    hour.is_some_and(|hour| (hour - from).rem_euclid(24) < (until - from).rem_euclid(24))
}
