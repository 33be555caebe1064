//! One sleeper in the running daemon: their pipeline, joined to the store and the outputs.

mod history;
mod replay;

use std::sync::{Arc, Weak};

use anyhow::{Context, Result};
use hypnod_drivers::Reading;
use hypnod_drivers::live::{Feed, Link, Messages};

use self::history::StoredHistory;
use self::replay::Replay;
use crate::hub::{ForgetGuard, Hub, Posted};
use crate::playlist::Playlist;
use crate::settings;
use crate::staging::{Models, Staging};
use crate::store::StoreError;
use hypnod_core::pipeline::{Setup, Sleeper, SourceSetup, Timing, Traits};
use hypnod_core::record::SleeperStatus;
use hypnod_core::recovery::Recorder;

/// How late readings may be in real time with nothing wrong: on the clock, more at speed.
const REAL_SLACK_S: f64 = 0.5;
const MIN_SLACK_S: f64 = 2.0;
const NO_BROKER: &str = "the MQTT broker cannot be reached; check that it runs";

/// How the daemon itself feeds a sensor.
enum Intake {
    None,
    Messages(Vec<String>, Box<dyn Messages>),
    Replay(Replay),
}

pub(super) struct SleeperRunner {
    hub: Arc<Hub>,
    models: Models,
    index: usize,
    intakes: Vec<Intake>,
    recorder: Recorder,
    history: StoredHistory,
    /// Alive while the store is erasing something.
    forgetting: Weak<()>,
    /// The fault of each sensor that was logged last.
    logged: Vec<Option<String>>,
}

impl SleeperRunner {
    /// Also gives the links that have to be run for this sleeper, by sensor.
    pub(super) fn new(
        hub: &Arc<Hub>,
        models: &Models,
        index: usize,
        now_s: f64,
    ) -> Result<(Self, Vec<(usize, Link)>)> {
        let sleeper = &hub.config.sleepers[index];
        let (mut links, mut intakes, mut sources) = (Vec::new(), Vec::new(), Vec::new());
        for (number, sensor) in sleeper.sensors.iter().enumerate() {
            let mut source = source_setup(sensor);
            intakes.push(match sensor.device.feed() {
                Feed::Link(link) => {
                    links.push((number, link));
                    Intake::None
                }
                Feed::Posts(decoder) => Intake::Messages(Vec::new(), decoder),
                Feed::Topics(topics, decoder) => Intake::Messages(topics, decoder),
                Feed::Files { files, rate_hz, column } => {
                    let playlist = Playlist::replay(&files, rate_hz, column, hub.zone());
                    let replay = Replay::new(
                        playlist.with_context(|| format!("sleeper \"{}\"", sleeper.id))?,
                        now_s,
                    );
                    if sensor.placement == sensor.device.placement() {
                        source.placement = replay.placement().unwrap_or(source.placement);
                    }
                    Intake::Replay(replay)
                }
            });
            sources.push(source);
        }
        let (keep_breathing_wave, keep_bed_wave) = models.needs_waves(&sleeper.model);
        let setup = Setup {
            zone: Some(hub.zone().clone()),
            rules: hub.config.night,
            timing: Timing::Live { slack_s: (REAL_SLACK_S * hub.clock.speed()).max(MIN_SLACK_S) },
            keep_breathing_wave,
            keep_bed_wave,
        };
        let pipeline = Sleeper::new(setup, &sources, Staging::new(models, &sleeper.model), now_s);
        let history =
            StoredHistory { hub: Arc::clone(hub), sleeper: sleeper.id.clone(), news: Vec::new() };
        let last_stored =
            hub.store.last_epoch(&sleeper.id).ok().flatten().and_then(|last| last.time);
        let last_stored_s = last_stored.map(|time| time.as_second());
        let mut runner = Self {
            hub: Arc::clone(hub),
            models: models.clone(),
            index,
            intakes,
            recorder: Recorder::new(pipeline, history.baselines(), history.memory(), last_stored_s),
            history,
            forgetting: Weak::new(),
            logged: vec![None; sources.len()],
        };
        let resumed = runner.recorder.resume(last_stored_s, &mut runner.history);
        runner.report(resumed);
        runner.resume_replays();
        runner.show_status(now_s);
        Ok((runner, links))
    }

    pub(super) fn pipeline(&mut self) -> &mut Sleeper {
        &mut self.recorder.sleeper
    }

    pub(super) fn take(&mut self, sensor: usize, arrival_s: f64, readings: Vec<Reading>) {
        let SourceSetup { name, placement, .. } = self.recorder.sleeper.source(sensor);
        self.hub.store.capture(&self.history.sleeper, name, *placement, arrival_s, &readings);
        let taken = self.recorder.take(sensor, arrival_s, readings, &mut self.history);
        self.report(taken);
    }

    pub(super) fn post(&mut self, name: &str, body: &[u8], now_s: f64) -> Posted {
        let sensor =
            (0..self.intakes.len()).find(|&it| self.recorder.sleeper.source(it).name == name);
        self.decode(sensor.ok_or("there is no such sensor")?, "", body, now_s)
    }

    pub(super) fn deliver(&mut self, topic: &str, payload: &[u8], _retained: bool, now_s: f64) {
        for sensor in 0..self.intakes.len() {
            let Intake::Messages(topics, _) = &self.intakes[sensor] else { continue };
            if topics.iter().any(|own| own == topic) {
                let decoded = self.decode(sensor, topic, payload, now_s);
                self.pipeline().set_link(sensor, decoded.map(drop));
            }
        }
    }

    pub(super) fn set_broker_connected(&mut self, is_connected: bool, now_s: f64) {
        for (sensor, intake) in self.intakes.iter().enumerate() {
            match intake {
                Intake::Messages(topics, _) if topics.is_empty() => {}
                Intake::Messages(..) if is_connected => self.recorder.sleeper.regain(sensor, now_s),
                Intake::Messages(..) => self.recorder.sleeper.lose(sensor, now_s, NO_BROKER.into()),
                Intake::None | Intake::Replay(_) => {}
            }
        }
    }

    /// Brings the sleeper up to `now_s`, and stores and publishes what comes of it.
    pub(super) fn advance(&mut self, now_s: f64) {
        self.play_replays(now_s);
        self.recorder.advance(now_s, &mut self.history);
        if self.forgetting.strong_count() == 0 {
            let rescored = self.recorder.rescore_if_due(now_s, &mut self.history);
            self.report(rescored);
        }
        self.publish(now_s);
    }

    pub(super) fn step_clock(&mut self, by_s: i64, now_s: f64) {
        let by_s = self.recorder.step_clock(by_s, now_s, &mut self.history);
        for intake in &mut self.intakes {
            if let Intake::Replay(replay) = intake {
                replay.later_s += by_s;
            }
        }
        self.publish(now_s);
    }

    pub(super) fn forget(&mut self, from_s: i64, to_s: i64, now_s: f64) -> ForgetGuard {
        self.recorder.forget(from_s..to_s, &mut self.history);
        self.publish(now_s);
        self.show_status(now_s);
        let guard = self.forgetting.upgrade().unwrap_or_default();
        self.forgetting = Arc::downgrade(&guard);
        guard
    }

    pub(super) fn show_status(&mut self, now_s: f64) {
        let sleeper = &self.hub.config.sleepers[self.index];
        let status = SleeperStatus {
            id: sleeper.id.clone(),
            name: sleeper.name.clone(),
            experimental: self
                .models
                .get(&sleeper.model)
                .is_some_and(|model| model.manifest().experimental),
            ..self.recorder.sleeper.status(now_s)
        };
        for (sensor, logged) in status.sensors.iter().zip(&mut self.logged) {
            match &sensor.fault {
                fault if fault == logged => continue,
                Some(fault) => log::warn!("{}, {}: {fault}", self.history.sleeper, sensor.name),
                None => log::info!("{}, {}: working again", self.history.sleeper, sensor.name),
            }
            logged.clone_from(&sensor.fault);
        }
        self.hub.set_sleeper_status(self.index, status);
    }

    /// The night goes on whether or not the store can be read.
    fn report(&self, read: Result<(), StoreError>) {
        if let Err(error) = read {
            log::warn!("{}: {error}", self.history.sleeper);
        }
    }

    fn decode(&mut self, sensor: usize, topic: &str, payload: &[u8], now_s: f64) -> Posted {
        let Intake::Messages(_, decoder) = &mut self.intakes[sensor] else {
            return Err("this sensor takes no messages".into());
        };
        let readings = decoder.decode(topic, payload)?;
        let count = readings.len();
        self.take(sensor, now_s, readings);
        Ok(count)
    }

    /// An epoch or a night is in the store before anyone hears of it.
    fn publish(&mut self, now_s: f64) {
        if self.history.news.is_empty() {
            return;
        }
        self.show_status(now_s);
        self.history.news.drain(..).for_each(|news| self.hub.tell(&self.history.sleeper, news));
    }
}

fn source_setup(sensor: &settings::Sensor) -> SourceSetup {
    SourceSetup {
        name: sensor.name.clone(),
        kind: sensor.device.kind(),
        placement: sensor.placement,
        silence_s: sensor.device.silence_s(),
        traits: Traits::default(),
    }
}
