//! The daemon on a real Mosquitto, and with a real Home Assistant.

pub mod authority;
mod gate;
mod home_assistant;
mod login;
mod topics;

use crate::support::{empty_bed, steady_sleeper};

/// Rules under which an hour is a night, and ends soon after getting up.
pub const SHORT_NIGHTS: &str = "[night]\nlongest_break_min = 20\nshortest_main_min = 45\n";

/// An empty bed, then 70 min in it with one trip of 8 min.
pub fn short_night() -> Vec<String> {
    [empty_bed(10), steady_sleeper(40), empty_bed(8), steady_sleeper(30)].concat()
}
