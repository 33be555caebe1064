//! Each driver in the real program, from a device's bytes to an epoch on MQTT.
//!
//! Every test disconnects its device and brings it back with another heart rate, so that the
//! second epoch can only have come from the new connection.

mod ble;
mod bluez;
mod commands;
mod failures;
mod network;
mod serial;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use hypnod_drivers::sim::{Beat, Second};
use serde_json::Value;

use crate::support::{Broker, Daemon, Listener, wait_for};

const SPEED: u32 = 30;
const BEFORE_BPM: f64 = 58.0;
const AFTER_BPM: f64 = 76.0;

/// A broker, and a daemon with one sleeper.
struct Bedroom {
    daemon: Daemon,
    listener: Listener,
    broker: Broker,
}

impl Bedroom {
    /// `sensor` is the keys of a `[[sleeper.sensor]]`. The daemon is not started yet.
    fn configure(sensor: &str) -> Self {
        let broker = Broker::run();
        let config =
            format!("{}[[sleeper]]\nid = 'a'\n[[sleeper.sensor]]\n{sensor}", broker.table());
        Self { daemon: Daemon::configure(&config), listener: broker.listen(), broker }
    }

    fn with(sensor: &str) -> Self {
        let mut bedroom = Self::configure(sensor);
        bedroom.daemon.start(&["--speed", &SPEED.to_string()]);
        bedroom
    }

    fn epoch(&self, test: impl Fn(&Value) -> bool) -> Value {
        self.listener.wait_for_json("/a/epoch", test)
    }

    fn epoch_at(&self, bpm: f64) -> Value {
        self.epoch(|epoch| epoch["hr_bpm"].as_f64().is_some_and(|found| (found - bpm).abs() < 3.0))
    }

    /// Waits until a new epoch is without a heart rate: the last one is not held.
    fn epoch_without_a_heart(&self) {
        let seen = self.listener.json_on("/a/epoch").len();
        wait_for("an epoch without a heart rate", || {
            self.listener.json_on("/a/epoch")[seen..]
                .iter()
                .find(|epoch| epoch["hr_bpm"].is_null())
                .cloned()
        });
    }

    /// The whole story, given a way to connect the device at a heart rate.
    fn survives_a_disconnection(&mut self, mut connect: impl FnMut(f64) -> Playing) -> Value {
        let device = connect(BEFORE_BPM);
        self.epoch_at(BEFORE_BPM);
        drop(device);
        self.epoch_without_a_heart();
        let device = connect(AFTER_BPM);
        let epoch = self.epoch_at(AFTER_BPM);
        drop(device);
        self.daemon.stop();
        epoch
    }
}

/// Someone who lies still, with about this heart rate and 14 breaths a minute.
fn sleeper(bpm: f64) -> impl Iterator<Item = Second> {
    let (mut next_beat, mut interval) = (0.0, 60.0 / bpm);
    (0..).map(move |second| {
        let now = f64::from(second);
        let mut beats = Vec::new();
        while next_beat < now + 1.0 {
            beats.push(Beat { at: next_beat - now, interval_ms: (interval * 1e3) as f32 });
            interval = 60.0 / bpm * (1.0 + 0.03 * (next_beat * 1.47).sin());
            next_beat += interval;
        }
        let breaths = 14.0 + (now / 5.0).sin();
        let (heart_rate, breaths_per_min) = (Some((60.0 / interval) as f32), Some(breaths as f32));
        Second { present: true, beats, heart_rate, breaths_per_min, movement: 0.0 }
    })
}

/// A thread that plays a sleeper at the daemon's speed. Dropping it drops the device.
struct Playing {
    stop: Option<mpsc::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

fn play(bpm: f64, mut send: impl FnMut(&Second) + Send + 'static) -> Playing {
    let (stop, stopped) = mpsc::channel();
    let thread = std::thread::spawn(move || {
        let mut due = Instant::now();
        for second in sleeper(bpm) {
            due += Duration::from_secs(1) / SPEED;
            let wait = due.saturating_duration_since(Instant::now());
            if stopped.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                return;
            }
            send(&second);
        }
    });
    Playing { stop: Some(stop), thread: Some(thread) }
}

impl Drop for Playing {
    fn drop(&mut self) {
        self.stop = None;
        // After a failure the thread may be stuck in a write that nobody reads.
        if !std::thread::panicking() {
            self.thread.take().unwrap().join().unwrap();
        }
    }
}
