//! One sleeper in the running daemon: their pipeline, joined to the store and the outputs.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use hypnod_drivers::Reading;
use hypnod_drivers::files::Options;
use hypnod_drivers::live::{Feed, Link, Messages};
use hypnod_dsp::EpochSignals;

use super::history::{ClockStep, History, REACH_S};
use super::replay::Replay;
use crate::config;
use crate::hub::{Hub, News, Posted};
use crate::pipeline::{Observed, Output, Setup, Sleeper, SourceSetup, Timing, epoch_start, late};
use crate::playlist::Playlist;
use crate::record::{EPOCH_S, SleeperStatus, Sources};
use crate::staging::{Shelf, Staging};
use crate::store::StoreError;

/// How late readings may be in real time with nothing wrong: on the clock, more at speed.
const REAL_SLACK_S: f64 = 0.5;
const LEAST_SLACK_S: f64 = 2.0;
/// Late data rescores at most this often, since stragglers come in many small posts.
const RESCORES_EVERY_S: f64 = 60.0;
const REPLAY_NOTE: &str = "replay";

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
    /// The first epoch whose time came from the clock as it is now.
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
                    let options = Options {
                        rate_hz,
                        column,
                        zone: Some(hub.zone().clone()),
                        ..Options::default()
                    };
                    let playlist = Playlist::open(&files, &options);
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
            timing: Timing::Live { slack_s: (REAL_SLACK_S * hub.clock.speed()).max(LEAST_SLACK_S) },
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
        seat.restore(epoch_start(now_s), None);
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
        if let Some((changed_s, sensor)) =
            self.stale.take_if(|_| (now_s - self.rescored_s).abs() >= RESCORES_EVERY_S)
        {
            self.rescored_s = now_s;
            self.restore(changed_s - self.setup.rules.longest_break_s(), Some(sensor));
            self.publish(now_s);
        }
    }

    pub(super) fn step_clock(&mut self, by_s: i64, now_s: f64) {
        let by_s = (by_s as f64 / EPOCH_S as f64).round() as i64 * EPOCH_S;
        let step =
            ClockStep { from_s: self.timed_from_s, to_s: self.pipeline.next_epoch_s(), by_s };
        if by_s > 0 && self.pipeline.has_open_night() {
            self.history().note_step(step);
        }
        self.pipeline.step_clock(step.from_s, by_s, now_s, &mut self.outputs);
        self.timed_from_s = self.pipeline.next_epoch_s();
        for intake in &mut self.intakes {
            if let Intake::Replay(replay) = intake {
                replay.later_s += by_s;
            }
        }
        self.publish(now_s);
    }

    pub(super) fn forget(&mut self, from_s: i64, to_s: i64, now_s: f64) {
        self.pipeline.forget(from_s, to_s, &mut self.outputs);
        self.publish(now_s);
        self.show_status(now_s);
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

    fn history(&self) -> History<'_> {
        History { store: &self.hub.store, sleeper: &self.id }
    }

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

    /// Plays the stored epochs through the pipeline again, from the last night that ended by
    /// `settled_s`. Nights that end on the way take the place of the stored ones.
    fn restore(&mut self, settled_s: i64, late_sensor: Option<usize>) {
        let restored = (|| {
            let late_source = late_sensor.map(|sensor| self.sources[sensor].name.as_str());
            let epochs = self.history().epochs(self.pipeline.next_epoch_s(), late_source)?;
            let (from_s, last_main) = self.history().settled_by(settled_s)?;
            let mut ended = Vec::new();
            self.pipeline.restore(epochs, from_s, last_main, &mut ended);
            for output in ended {
                let Output::Night(night, _) = output else { continue };
                // What is left of a stay before a stored night was dropped or forgotten with reason.
                if late_sensor.is_some() || !self.history().has_night_during(&night)? {
                    self.hub.store.replace_nights(&self.id, &night);
                    self.hub.tell(&self.id, News::Night(night.into()));
                }
            }
            Ok(())
        })();
        self.report(restored);
    }

    fn take_late(&mut self, sensor: usize, readings: Vec<Reading>) -> Result<(), StoreError> {
        let mut old = late::epochs(&self.setup, &self.sources[sensor], readings);
        let open_s = self.pipeline.next_epoch_s();
        old.split_off(&open_s);
        // The last day of the reach is all of any night that is rescored.
        let recent = old.split_off(&(open_s - REACH_S));
        let changed_s = self.history().merge(recent)?;
        let earliest_s =
            changed_s.into_iter().chain(self.stale.map(|(earlier_s, _)| earlier_s)).min();
        self.stale = earliest_s.map(|earliest_s| (earliest_s, sensor));
        self.add_old_nights(sensor, old)
    }

    /// Data from before the stored measurements cannot rescore a night, but can be one.
    fn add_old_nights(
        &self,
        sensor: usize,
        epochs: BTreeMap<i64, EpochSignals>,
    ) -> Result<(), StoreError> {
        let Some(&last_s) = epochs.keys().next_back() else { return Ok(()) };
        let source = &self.sources[sensor..=sensor];
        let observed = epochs.into_iter().map(|(start_s, late)| {
            let mut observed = Observed::blank(start_s, true);
            observed.show(late.view(), Sources::of(late.view(), &source[0].name));
            late::merge(&mut observed.signals, late);
            observed
        });
        let stager = Staging::new(&self.shelf, &self.hub.config.sleepers[self.index].model, None);
        let mut pipeline = Sleeper::new(self.setup.clone(), source, stager, last_s as f64);
        let mut ended = Vec::new();
        pipeline.restore(observed.collect(), i64::MIN, None, &mut ended);
        pipeline.end_night(&mut ended);
        for output in ended {
            let Output::Night(night, _) = output else { continue };
            if !self.history().has_night_during(&night)? {
                self.hub.store.put_night(&self.id, &night);
                self.hub.tell(&self.id, News::Rewritten);
            }
        }
        Ok(())
    }

    /// After a restart in the night, a recording goes on from where it was.
    fn resume_replays(&mut self) {
        for (intake, source) in self.intakes.iter_mut().zip(&self.sources) {
            let Intake::Replay(replay) = intake else { continue };
            let key = format!("{REPLAY_NOTE}-{}", source.name);
            match self.hub.store.note(&self.id, &key).filter(|_| self.pipeline.has_open_night()) {
                Some(later_s) => replay.later_s = later_s,
                None => self.hub.store.set_note(&self.id, &key, &replay.later_s),
            }
        }
    }

    /// Plays an epoch at a time, so that at any speed several recordings keep in step.
    fn play_replays(&mut self, now_s: f64) {
        if !self.intakes.iter().any(|intake| matches!(intake, Intake::Replay(_))) {
            return;
        }
        let mut until_s = self.pipeline.next_epoch_s() as f64;
        while until_s < now_s {
            until_s = (until_s + EPOCH_S as f64).min(now_s);
            for (sensor, intake) in self.intakes.iter_mut().enumerate() {
                let Intake::Replay(replay) = intake else { continue };
                while let Some(due) = replay.due(until_s).transpose() {
                    match due {
                        Ok(played) if played.t < self.timed_from_s as f64 => {}
                        Ok(played) => self.pipeline.take_at(sensor, played.t, played.value),
                        Err(error) => self.pipeline.set_link(sensor, Err(error.to_string())),
                    }
                }
            }
            self.pipeline.advance(until_s, &mut self.outputs);
        }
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
