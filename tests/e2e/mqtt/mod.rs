//! The daemon on a real Mosquitto, and with a real Home Assistant.

pub mod authority;
mod gate;
mod home_assistant;
mod login;
mod topics;

use crate::support::{Node, empty_bed, steady_sleeper};

/// Any faster, and a loaded machine's hiccup is a silence long enough to end the night.
const SPEED: &str = "200";

/// Rules under which an hour is a night, and ends soon after getting up.
pub const SHORT_NIGHTS: &str = "[night]\nlongest_break_min = 20\nshortest_main_min = 45\n";

pub fn play(records: Vec<String>) -> Node {
    Node::play(records, SPEED.parse().unwrap())
}

/// The flags that keep the daemon in step with [`play`].
pub fn from(start: &str) -> [&str; 4] {
    ["--speed", SPEED, "--start", start]
}

/// An empty bed, then 70 min in it with one trip of 8 min.
pub fn short_night() -> Vec<String> {
    [empty_bed(10), steady_sleeper(40), empty_bed(8), steady_sleeper(30)].concat()
}
