//! One sleeper in the running daemon: their pipeline, joined to the store and the outputs.

mod history;
mod recovery;
mod replay;

use std::sync::Arc;

use anyhow::{Context, Result};
use hypnod_drivers::Reading;
use hypnod_drivers::live::{Feed, Link, Messages};
use hypnod_dsp::EpochSignals;

use self::replay::Replay;
use crate::config;
use crate::hub::{Hub, News, Posted};
use crate::pipeline::{Output, Setup, Sleeper, SourceSetup, Timing, epoch_start};
use crate::playlist::Playlist;
use crate::record::SleeperStatus;
use crate::staging::{Shelf, Staging};
use crate::store::StoreError;

/// How late readings may be in real time with nothing wrong: on the clock, more at speed.
const REAL_SLACK_S: f64 = 0.5;
const MIN_SLACK_S: f64 = 2.0;

/// How the daemon itself feeds a sensor.
enum Intake {
    None,
    Messages(Vec<String>, Box<dyn Messages>),
    Replay(Replay),
}

pub(super) struct Seat {
    hub: Arc<Hub>,
    shelf: Shelf,
    index: usize,
    id: String,
    setup: Setup,
    sources: Vec<SourceSetup>,
    intakes: Vec<Intake>,
    pub pipeline: Sleeper,
    outputs: Vec<Output>,
    /// The first epoch of this run; those before it were timed by another.
    timed_from_s: i64,
    /// The first epoch that late data changed since the last rescoring, and the data's sensor.
    stale: Option<(i64, usize)>,
    rescored_s: f64,
    /// The fault of each sensor that was logged last.
    logged: Vec<Option<String>>,
}

impl Seat {
    /// Also gives the links that have to be run for this sleeper, by sensor.
    pub(super) fn new(
        hub: &Arc<Hub>,
        shelf: &Shelf,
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
        let (keep_breathing_wave, keep_bed_wave) = shelf.needs_waves(&sleeper.model);
        let setup = Setup {
            zone: Some(hub.zone().clone()),
            rules: hub.config.night,
            timing: Timing::Live { slack_s: (REAL_SLACK_S * hub.clock.speed()).max(MIN_SLACK_S) },
            keep_breathing_wave,
            keep_bed_wave,
        };
        let stager =
            Staging::new(shelf, &sleeper.model, Some((hub.store.clone(), sleeper.id.clone())));
        let mut seat = Self {
            hub: Arc::clone(hub),
            shelf: shelf.clone(),
            index,
            id: sleeper.id.clone(),
            pipeline: Sleeper::new(setup.clone(), &sources, stager, now_s),
            logged: vec![None; sources.len()],
            setup,
            sources,
            intakes,
            outputs: Vec::new(),
            timed_from_s: epoch_start(now_s),
            stale: None,
            rescored_s: f64::NEG_INFINITY,
        };
        let restored = seat.restore(epoch_start(now_s), None);
        seat.report(restored);
        seat.resume_replays();
        seat.show_status(now_s);
        Ok((seat, links))
    }

    pub(super) fn take(&mut self, sensor: usize, arrival_s: f64, readings: Vec<Reading>) {
        let source = &self.sources[sensor];
        self.hub.store.capture(&self.id, &source.name, source.placement, arrival_s, &readings);
        let late = self.pipeline.take(sensor, arrival_s, readings);
        if !late.is_empty() {
            let merged = self.take_late(sensor, late);
            self.report(merged);
        }
    }

    pub(super) fn post(&mut self, name: &str, body: &[u8], now_s: f64) -> Posted {
        let sensor = self.sources.iter().position(|source| source.name == name);
        self.decode(sensor.ok_or("there is no such sensor")?, "", body, now_s)
    }

    pub(super) fn deliver(&mut self, topic: &str, payload: &[u8], now_s: f64) {
        for sensor in 0..self.intakes.len() {
            let Intake::Messages(filters, _) = &self.intakes[sensor] else { continue };
            if filters.iter().any(|filter| rumqttc::matches(topic, filter)) {
                let decoded = self.decode(sensor, topic, payload, now_s);
                self.pipeline.set_link(sensor, decoded.map(drop));
            }
        }
    }

    /// Brings the sleeper up to `now_s`, and stores and tells what comes of it.
    pub(super) fn advance(&mut self, now_s: f64) {
        self.play_replays(now_s);
        self.pipeline.advance(now_s, &mut self.outputs);
        self.publish(now_s);
        let rescored = self.rescore_if_due(now_s);
        self.report(rescored);
    }

    pub(super) fn show_status(&mut self, now_s: f64) {
        let sleeper = &self.hub.config.sleepers[self.index];
        let status = SleeperStatus {
            id: sleeper.id.clone(),
            name: sleeper.name.clone(),
            experimental: self
                .shelf
                .get(&sleeper.model)
                .is_some_and(|model| model.manifest().experimental),
            ..self.pipeline.status(now_s)
        };
        for (sensor, logged) in status.sensors.iter().zip(&mut self.logged) {
            match &sensor.fault {
                fault if fault == logged => continue,
                Some(fault) => log::warn!("{}, {}: {fault}", self.id, sensor.name),
                None => log::info!("{}, {}: working again", self.id, sensor.name),
            }
            logged.clone_from(&sensor.fault);
        }
        self.hub.set_sleeper_status(self.index, status);
    }

    /// The night goes on whether or not the store can be read.
    fn report(&self, read: Result<(), StoreError>) {
        if let Err(error) = read {
            log::warn!("{}: {error}", self.id);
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
        if self.outputs.is_empty() {
            return;
        }
        let (store, id) = (self.hub.store.clone(), self.id.clone());
        let news = self.outputs.drain(..).map(|output| match output {
            Output::Epoch(observed) => {
                let signals =
                    Some(&observed.signals).filter(|signals| **signals != EpochSignals::default());
                store.put_epoch(&id, &observed.epoch, signals);
                News::Epoch(Arc::new(observed.epoch))
            }
            Output::Night(night, _) => {
                store.put_night(&id, &night);
                News::Night(night.into())
            }
            Output::Presence(in_bed) => News::Presence(in_bed),
            Output::Event(event) => News::Event(event),
        });
        let news: Vec<_> = news.collect();
        self.show_status(now_s);
        news.into_iter().for_each(|news| self.hub.tell(&id, news));
    }
}

fn source_setup(sensor: &config::Sensor) -> SourceSetup {
    SourceSetup {
        name: sensor.name.clone(),
        kind: sensor.device.kind(),
        placement: sensor.placement,
        silence_s: sensor.device.silence_s(),
    }
}
