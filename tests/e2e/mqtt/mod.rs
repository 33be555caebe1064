//! The daemon on a real Mosquitto, and with a real Home Assistant.

pub mod authority;
mod faults;
mod gate;
pub mod home_assistant;
mod login;
mod topics;
mod ward;

use crate::support::{Daemon, Listener, Node, empty_bed, steady_sleeper, wait_for};

/// Any faster, and a loaded machine's hiccup is a silence long enough to end the night.
const SPEED: &str = "200";

/// Rules under which 20 minutes are a night, and ends soon after getting up.
pub const SHORT_NIGHTS: &str = "[night]\nlongest_break_min = 20\nshortest_main_min = 20\n";

pub fn play(records: Vec<String>) -> Node {
    Node::play(records, SPEED.parse().unwrap())
}

/// The flags that keep the daemon in step with [`play`].
pub fn from(start: &str) -> [&str; 4] {
    ["--speed", SPEED, "--start", start]
}

/// An empty bed, then 26 min in it with one trip of 7 min. What needs a whole night is tested in
/// the core, where no time has to pass.
pub fn short_night() -> Vec<String> {
    [empty_bed(4), steady_sleeper(16), empty_bed(7), steady_sleeper(10)].concat()
}

/// A sleeper on a mat that speaks on `mats/<id>`.
pub fn mat(id: &str) -> String {
    format!("[[sleeper]]\nid = '{id}'\n[[sleeper.sensor]]\nkind = 'mqtt'\npresence = 'mats/{id}'\n")
}

/// Waits until the listener has heard all that the broker took before now.
fn catch_up(listener: &Listener) {
    let mark = fastrand::u64(..).to_string();
    listener.publish("mark", &mark, false);
    listener.wait_until("mark", &mark);
}

/// Waits until the daemon's MQTT fault holds `words`, and gives all of it.
fn wait_for_fault(daemon: &Daemon, words: &str) -> String {
    let fault = || Some(daemon.status()["faults"]["mqtt"].as_str()?.to_owned());
    wait_for(words, || fault().filter(|fault| fault.contains(words)))
}
