//! A daemon with many sleepers, their sensors, and a caregiver's webhook.

use std::time::{Duration, Instant};

use hypnod_drivers::sim::{Second, SimulatedNight};
use jiff::Timestamp;
use serde_json::Value;
use tempfile::TempDir;

use super::super::bluez::Bus;
use super::rigs::{Condition, Rig, Surroundings};
use crate::setup::Server;
use crate::support::{Broker, Daemon, Listener, TIMEOUT};

pub const SILENT_MIN: i64 = 8;
const SPEED: f64 = 60.0;
/// If the machine was too busy to play more than this in time, the rest is lost.
const MAX_BEHIND_S: i64 = 90;
const START: &str = "2026-03-10T00:30:00Z";

pub struct Home {
    daemon: Daemon,
    rigs: Vec<Rig>,
    /// The sensors' connection to the broker, while that runs.
    publisher: Option<Listener>,
    broker: Broker,
    bus: Bus,
    webhook: Server,
    night: Box<dyn Iterator<Item = Second>>,
    /// A moment, and the daemon's time at it.
    clock: (Instant, i64),
    played_s: i64,
    _data: TempDir,
}

impl Home {
    /// It starts with a minute of empty beds, and then everyone lies down.
    pub fn new(is_wanted: impl Fn(&Rig) -> bool) -> Self {
        let (broker, bus, webhook) = (Broker::run(), Bus::run(), Server::accepting());
        let rigs: Vec<Rig> = Rig::all(&bus).into_iter().filter(is_wanted).collect();
        let care = format!(
            "[sleeper.care]\nsilent_min = {SILENT_MIN}\nout_of_bed_min = 20\n\
             [[sleeper.care.webhook]]\nurl = '{}'\n",
            webhook.url("")
        );
        let sleepers = rigs.iter().map(|Rig { id, sensor, .. }| {
            format!("[[sleeper]]\nid = '{id}'\nbed = '{id}'\nmodel = 'rules'\n{sensor}\n{care}")
        });
        let daemon = Daemon::configure(&(broker.table() + &sleepers.collect::<String>()));
        // In memory, because a busy disk would stall the daemon for many minutes of its fast clock.
        let data = TempDir::new_in("/dev/shm").unwrap();
        std::os::unix::fs::symlink(data.path(), daemon.path("data")).unwrap();
        let night = SimulatedNight::new(1, 8.0).skip(1800).filter(|second| second.present);
        let mut home = Self {
            publisher: Some(broker.listen()),
            night: Box::new(night),
            clock: (Instant::now(), 0),
            played_s: 0,
            _data: data,
            daemon,
            rigs,
            broker,
            bus,
            webhook,
        };
        home.set_all(Condition::Working);
        home.start_daemon(START.parse().unwrap());
        home.play(60, |second| Second { present: false, ..second });
        home
    }

    fn start_daemon(&mut self, at: Timestamp) {
        let mut run = self.daemon.command("run");
        run.args(["--speed", &SPEED.to_string(), "--start", &at.to_string()]);
        self.daemon.spawn(self.bus.serve(&mut run));
        self.played_s = seconds(&self.status()["time"]);
    }

    pub fn restart(&mut self, off_min: i64, meanwhile: impl FnOnce(&mut Self)) {
        let back = Timestamp::from_second(self.now_s() + off_min * 60).unwrap();
        self.daemon.stop();
        meanwhile(self);
        self.start_daemon(back);
    }

    pub fn stop_broker(&mut self) {
        self.publisher = None;
        self.broker.stop();
    }

    pub fn start_broker(&mut self) {
        if self.publisher.is_none() {
            self.broker.start();
            self.publisher = Some(self.broker.listen());
        }
    }

    pub fn set_all(&mut self, condition: Condition) {
        self.rigs.iter_mut().for_each(|rig| rig.set(condition, self.publisher.as_ref()));
    }

    pub fn set_wifi(&mut self, condition: Condition) {
        let on_wifi = self.rigs.iter_mut().filter(|rig| rig.is_on_wifi());
        on_wifi.for_each(|rig| rig.set(condition, self.publisher.as_ref()));
    }

    pub fn now_s(&self) -> i64 {
        self.clock.1 + (self.clock.0.elapsed().as_secs_f64() * SPEED) as i64
    }

    fn status(&mut self) -> Value {
        let status = self.daemon.status();
        self.clock = (Instant::now(), seconds(&status["time"]));
        status
    }

    /// Plays so many seconds of the night, each as `change` makes it, in step with the daemon.
    pub fn play(&mut self, seconds: i64, change: impl Fn(Second) -> Second) {
        for _ in 0..seconds {
            while self.played_s >= self.now_s() {
                std::thread::sleep(Duration::from_millis(30));
            }
            self.played_s = (self.played_s + 1).max(self.now_s() - MAX_BEHIND_S);
            let second = change(self.night.next().unwrap());
            let (publisher, port, now_s) =
                (self.publisher.as_ref(), self.daemon.port, self.played_s);
            self.rigs
                .iter_mut()
                .for_each(|rig| rig.play(&second, &Surroundings { publisher, port, now_s }));
        }
    }

    /// Plays on until each sleeper has passed `test`, given their status and their messages.
    pub fn play_until(&mut self, what: &str, test: impl Fn(&Rig, &Value, &[Value]) -> bool) {
        let began = Instant::now();
        let mut waiting: Vec<usize> = (0..self.rigs.len()).collect();
        loop {
            let (status, messages) = (self.status(), self.messages());
            let own = |index: usize| -> Vec<Value> {
                let is_own = |message: &&Value| message["sleeper"] == self.rigs[index].id;
                messages.iter().filter(is_own).cloned().collect()
            };
            waiting
                .retain(|&index| !test(&self.rigs[index], &status["sleepers"][index], &own(index)));
            if waiting.is_empty() {
                return;
            }
            let show = |&index: &usize| {
                format!("{}\nsent: {}\n", status["sleepers"][index], Value::from(own(index)))
            };
            assert!(
                began.elapsed() < TIMEOUT / 5,
                "gave up waiting for {what} at {}:\n{}",
                status["time"],
                waiting.iter().map(show).collect::<String>()
            );
            self.play(30, |second| second);
        }
    }

    /// The alerts and all-clears that the caregiver has got.
    pub fn messages(&self) -> Vec<Value> {
        let posts = self.webhook.requests().into_iter();
        let messages = posts.filter_map(|post| serde_json::from_str::<Value>(&post.body).ok());
        messages.filter(|message| message["kind"] != "summary").collect()
    }

    pub fn assert_no_alert(&self, when: &str) {
        let messages = self.messages();
        assert!(messages.is_empty(), "{when}: {}", Value::from(messages));
    }
}

pub fn seconds(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<Timestamp>().unwrap().as_second()
}
