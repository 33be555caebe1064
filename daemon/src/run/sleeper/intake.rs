//! The ways in which readings reach a sleeper's pipeline.

use hypnod_core::pipeline::SourceSetup;
use hypnod_core::record::EPOCH_S;
use hypnod_drivers::Reading;
use hypnod_drivers::live::{Received, topic_matches};

use super::SleeperRunner;
use crate::hub::Posted;
use crate::run::sensors::{Heard, Intake, Sensor, traits};

const NO_BROKER: &str = "the MQTT broker cannot be reached; check that it runs";
const REPLAY_NOTE: &str = "replay";

impl SleeperRunner {
    pub(in crate::run) fn hear(&mut self, sensor: usize, arrival_s: f64, heard: Heard) {
        let pipeline = &mut self.recorder.sleeper;
        match heard {
            Heard::Readings(readings) => self.take(sensor, arrival_s, readings),
            Heard::Link(state) => {
                // Any other sensor is missed as soon as it falls silent.
                match state.clone() {
                    Err(cause) if pipeline.source(sensor).traits.speaks_on_change => {
                        pipeline.lose(sensor, arrival_s, cause)
                    }
                    Err(_) => {}
                    Ok(()) => pipeline.regain(sensor, arrival_s),
                }
                pipeline.set_link(sensor, state);
            }
            Heard::Profile(profile) => {
                let placement = self.sensors[sensor].placement(profile.placement);
                pipeline.describe(sensor, placement, traits(profile));
            }
        }
    }

    pub(in crate::run) fn post(&mut self, name: &str, body: &[u8], now_s: f64) -> Posted {
        let sensor = self.sensors.iter().position(|sensor| sensor.settings.name == name);
        let sensor = sensor.ok_or("there is no such sensor")?;
        let Intake::Posts(decoder) = &mut self.sensors[sensor].intake else {
            return Err("this sensor takes no posts".into());
        };
        let readings = decoder.decode("", body)?;
        let count = readings.len();
        self.take(sensor, now_s, readings);
        Ok(count)
    }

    pub(in crate::run) fn deliver(
        &mut self,
        topic: &str,
        payload: &[u8],
        retained: bool,
        now_s: f64,
    ) {
        for sensor in 0..self.sensors.len() {
            let Intake::Topics(filters, decoder) = &mut self.sensors[sensor].intake else {
                continue;
            };
            if !filters.iter().any(|filter| topic_matches(filter, topic)) {
                continue;
            }
            let (received, pipeline) =
                (decoder.receive(topic, payload, retained), &mut self.recorder.sleeper);
            pipeline.set_link(sensor, received.as_ref().map(drop).map_err(String::clone));
            match received {
                Ok(Received::Live(readings)) => {
                    pipeline.regain(sensor, now_s);
                    self.take(sensor, now_s, readings);
                }
                Ok(Received::Retained(readings)) => pipeline.recall(sensor, now_s, readings),
                Ok(Received::Unavailable(cause)) => pipeline.lose(sensor, now_s, cause),
                _ => {}
            }
        }
    }

    pub(in crate::run) fn set_broker_connected(&mut self, is_connected: bool, now_s: f64) {
        for (sensor, Sensor { intake, .. }) in self.sensors.iter_mut().enumerate() {
            let Intake::Topics(_, decoder) = intake else { continue };
            if is_connected {
                self.recorder.sleeper.regain(sensor, now_s);
            } else {
                decoder.disconnected();
                self.recorder.sleeper.interrupt(sensor, now_s, NO_BROKER.into());
            }
        }
    }

    fn take(&mut self, sensor: usize, arrival_s: f64, readings: Vec<Reading>) {
        let SourceSetup { name, placement, .. } = self.recorder.sleeper.source(sensor);
        self.hub.store.capture(&self.history.sleeper, name, *placement, arrival_s, &readings);
        let taken = self.recorder.take(sensor, arrival_s, readings, &mut self.history);
        self.report(taken);
    }

    /// After a restart in the night, a recording goes on from where it was.
    pub(super) fn resume_replays(&mut self) {
        for (sensor, Sensor { intake, .. }) in self.sensors.iter_mut().enumerate() {
            let Intake::Replay(replay) = intake else { continue };
            let key = format!("{REPLAY_NOTE}-{}", self.recorder.sleeper.source(sensor).name);
            match self
                .hub
                .store
                .note(&self.history.sleeper, &key)
                .filter(|_| self.recorder.sleeper.has_open_night())
            {
                Some(later_s) => replay.later_s = later_s,
                None => self.hub.store.set_note(&self.history.sleeper, &key, &replay.later_s),
            }
        }
    }

    /// Plays an epoch at a time, so that at any speed several recordings keep in step.
    pub(super) fn play_replays(&mut self, now_s: f64) {
        if !self.sensors.iter().any(|sensor| matches!(sensor.intake, Intake::Replay(_))) {
            return;
        }
        let mut until_s = self.recorder.sleeper.next_epoch_s() as f64;
        while until_s < now_s {
            until_s = (until_s + EPOCH_S as f64).min(now_s);
            for (sensor, Sensor { intake, .. }) in self.sensors.iter_mut().enumerate() {
                let Intake::Replay(replay) = intake else { continue };
                while let Some(due) = replay.due(until_s).transpose() {
                    match due {
                        Ok(played) if played.t < self.recorder.timed_from_s() as f64 => {}
                        Ok(played) => self.recorder.sleeper.take_at(sensor, played.t, played.value),
                        Err(error) => {
                            self.recorder.sleeper.set_link(sensor, Err(error.to_string()))
                        }
                    }
                }
            }
            self.recorder.advance(until_s, &mut self.history);
        }
    }
}
