//! One sleeper in the running daemon: their pipeline, joined to the store and the outputs.

mod history;
mod intake;

use std::sync::{Arc, Weak};

use anyhow::{Context, Result};
use hypnod_core::pipeline::{NextSource, Setup, Sleeper, Timing};
use hypnod_core::record::SleeperStatus;
use hypnod_core::recovery::Recorder;

use self::history::StoredHistory;
use super::sensors::{Intake, Links, Sensor, SensorId};
use crate::hub::{ForgetGuard, Hub};
use crate::settings;
use crate::staging::{Models, Staging};
use crate::store::StoreError;

/// How late readings may be in real time with nothing wrong: on the clock, more at speed.
const REAL_SLACK_S: f64 = 0.5;
const MIN_SLACK_S: f64 = 2.0;

pub(super) struct SleeperRunner {
    hub: Arc<Hub>,
    models: Models,
    index: usize,
    sensors: Vec<Sensor>,
    recorder: Recorder,
    history: StoredHistory,
    /// Alive while the store is erasing something.
    forgetting: Option<Weak<()>>,
}

/// A sensor under the new settings.
pub(super) enum NextSensor {
    Kept(usize),
    New(Box<Sensor>),
}

/// Opens those of a sleeper's sensors that `running` does not have as they are. It is the only
/// step of a start or a reload that can fail.
pub(super) fn plan(
    hub: &Hub,
    sleeper: &settings::Sleeper,
    running: Option<&SleeperRunner>,
    now_s: f64,
) -> Result<Vec<NextSensor>> {
    let next = |settings: &settings::Sensor| {
        let is_same = |old: &Sensor| {
            let old = &old.settings;
            (&old.name, old.placement, &old.device)
                == (&settings.name, settings.placement, &settings.device)
        };
        Ok(match running.and_then(|old| old.sensors.iter().position(is_same)) {
            Some(index) => NextSensor::Kept(index),
            None => NextSensor::New(Sensor::open(settings, hub, now_s)?.into()),
        })
    };
    let sensors = sleeper.sensors.iter().map(next).collect::<Result<_>>();
    sensors.with_context(|| format!("sleeper \"{}\"", sleeper.id))
}

impl SleeperRunner {
    /// Starts a sleeper, or carries on with the `running` one that the plan was made for.
    pub(super) fn start(
        hub: &Arc<Hub>,
        models: &Models,
        index: usize,
        plan: Vec<NextSensor>,
        mut running: Option<Self>,
        now_s: f64,
    ) -> Self {
        let sleeper = &hub.config.sleepers[index];
        let (keep_breathing_wave, keep_bed_wave) = models.needs_waves(&sleeper.model);
        let setup = Setup {
            zone: Some(hub.zone().clone()),
            rules: hub.config.night,
            timing: Timing::Live { slack_s: (REAL_SLACK_S * hub.clock.speed()).max(MIN_SLACK_S) },
            keep_breathing_wave,
            keep_bed_wave,
        };
        let mut old: Vec<_> =
            running.iter_mut().flat_map(|old| old.sensors.drain(..)).map(Some).collect();
        let pair = |next| match next {
            NextSensor::Kept(index) => Some((NextSource::Kept(index), old[index].take()?)),
            NextSensor::New(sensor) => Some((NextSource::New(sensor.source()), *sensor)),
        };
        let (sources, sensors): (Vec<_>, Vec<_>) = plan.into_iter().filter_map(pair).unzip();
        let stager = Staging::new(models, &sleeper.model);
        let mut history = StoredHistory::new(hub, &sleeper.id);
        let (recorder, forgetting, resumed) = match running {
            Some(Self { mut recorder, forgetting, .. }) => {
                let resumed = recorder.reconfigure(setup, sources, stager, &mut history);
                (recorder, forgetting, resumed)
            }
            None => {
                let sources: Vec<_> = sensors.iter().map(Sensor::source).collect();
                let (pipeline, last_s) =
                    (Sleeper::new(setup, &sources, stager, now_s), history.last_stored_s());
                let mut recorder =
                    Recorder::new(pipeline, history.baselines(), history.memory(), last_s);
                let resumed = recorder.resume(last_s, &mut history);
                (recorder, None, resumed)
            }
        };
        let (hub, models) = (Arc::clone(hub), models.clone());
        let mut runner = Self { hub, models, index, sensors, recorder, history, forgetting };
        runner.report(resumed);
        if old.is_empty() {
            runner.resume_replays();
        }
        runner.show_status(now_s);
        runner
    }

    pub(super) fn connect(&mut self, links: &Links) {
        self.sensors.iter_mut().for_each(|sensor| sensor.connect(links));
    }

    pub(super) fn id(&self) -> &str {
        &self.history.sleeper
    }

    pub(super) fn sensor(&self, id: SensorId) -> Option<usize> {
        self.sensors.iter().position(|sensor| sensor.id == id)
    }

    pub(super) fn pipeline(&mut self) -> &mut Sleeper {
        &mut self.recorder.sleeper
    }

    /// Brings the sleeper up to `now_s`, and stores and publishes what comes of it.
    pub(super) fn advance(&mut self, now_s: f64) {
        self.play_replays(now_s);
        self.recorder.advance(now_s, &mut self.history);
        if self.forgetting.take_if(|guard| guard.strong_count() == 0).is_some() {
            // From what is left, as after a restart.
            let resumed = self.recorder.resume(None, &mut self.history);
            self.report(resumed);
        }
        if self.forgetting.is_none() {
            let rescored = self.recorder.rescore_if_due(now_s, &mut self.history);
            self.report(rescored);
        }
        self.publish(now_s);
    }

    pub(super) fn step_clock(&mut self, by_s: i64, now_s: f64) {
        let by_s = self.recorder.step_clock(by_s, now_s, &mut self.history);
        for Sensor { intake, .. } in &mut self.sensors {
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
        let guard = self.forgetting.as_ref().and_then(Weak::upgrade).unwrap_or_default();
        self.forgetting = Some(Arc::downgrade(&guard));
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
        for (sensor, Sensor { logged, .. }) in status.sensors.iter().zip(&mut self.sensors) {
            match &sensor.fault {
                fault if fault == logged => continue,
                Some(fault) => log::warn!("{}, {}: {fault}", self.history.sleeper, sensor.name),
                None => log::info!("{}, {}: working again", self.history.sleeper, sensor.name),
            }
            logged.clone_from(&sensor.fault);
        }
        self.hub.set_sleeper_status(self.index, status, hypnod_core::time::timestamp(now_s));
    }

    /// The night goes on whether or not the store can be read.
    fn report(&self, read: Result<(), StoreError>) {
        if let Err(error) = read {
            log::warn!("{}: {error}", self.history.sleeper);
        }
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
