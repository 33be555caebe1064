//! A configured sensor while it runs: how its readings come, and the task that keeps its link.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::SyncSender;

use anyhow::Result;
use hypnod_core::pipeline::{SourceSetup, Traits};
use hypnod_drivers::live::{Feed, Link, Messages, Profile, Sink};
use hypnod_drivers::{Placement, Reading};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::engine::Input;
use super::replay::Replay;
use crate::clock::Clock;
use crate::hub::Hub;
use crate::playlist::Playlist;
use crate::settings;

/// No two sensors of one process have the same, so a removed one's last readings go nowhere.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SensorId(u64);

pub(super) struct Sensor {
    pub id: SensorId,
    pub settings: settings::Sensor,
    pub intake: Intake,
    /// The fault that was logged last.
    pub logged: Option<String>,
    /// Dropping it ends the link.
    task: JoinSet<()>,
}

pub(super) enum Intake {
    /// `None` once it runs.
    Link(Option<Link>),
    Posts(Box<dyn Messages>),
    Topics(Vec<String>, Box<dyn Messages>),
    Replay(Replay),
}

/// Where links run, and where they send what they hear.
#[derive(Clone)]
pub(super) struct Links {
    pub runtime: Handle,
    pub clock: Clock,
    pub inputs: SyncSender<Input>,
}

impl Sensor {
    /// Touches no device yet.
    pub(super) fn open(settings: &settings::Sensor, hub: &Hub, now_s: f64) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let intake = match settings.device.feed() {
            Feed::Link(link) => Intake::Link(Some(link)),
            Feed::Posts(decoder) => Intake::Posts(decoder),
            Feed::Topics(topics, decoder) => Intake::Topics(topics, decoder),
            Feed::Files { files, rate_hz, column } => {
                let playlist = Playlist::replay(&files, rate_hz, column, hub.zone())?;
                Intake::Replay(Replay::new(playlist, now_s))
            }
        };
        let id = SensorId(NEXT_ID.fetch_add(1, Ordering::Relaxed));
        Ok(Self { id, settings: settings.clone(), intake, logged: None, task: JoinSet::new() })
    }

    pub(super) fn connect(&mut self, links: &Links) {
        if let Intake::Link(link) = &mut self.intake
            && let Some(link) = link.take()
        {
            let sink = SensorSink { id: self.id, links: links.clone() };
            self.task.spawn_on(link.run(Arc::new(sink)), &links.runtime);
        }
    }

    pub(super) fn source(&self) -> SourceSetup {
        let (device, profile) = (&self.settings.device, self.settings.device.profile());
        let (found, traits) = match &self.intake {
            Intake::Replay(replay) => (replay.placement(), Traits::default()),
            _ => (None, traits(profile)),
        };
        SourceSetup {
            name: self.settings.name.clone(),
            kind: device.kind(),
            placement: self.placement(found.unwrap_or(profile.placement)),
            silence_s: profile.silence_s,
            traits,
        }
    }

    /// The placement that was found out, unless the configuration chose one.
    pub(super) fn placement(&self, found: Placement) -> Placement {
        let is_usual = self.settings.placement == self.settings.device.placement();
        if is_usual { found } else { self.settings.placement }
    }
}

pub(super) fn traits(profile: Profile) -> Traits {
    Traits {
        speaks_on_change: profile.speaks_on_change,
        gives_vitals: profile.has_vitals,
        posts_in_batches: !profile.is_live,
        measures_rate: profile.measures_rate,
        blind_spot: profile.blind_spot.map(str::to_owned),
    }
}

/// What a link has to say.
pub(super) enum Heard {
    Readings(Vec<Reading>),
    Link(Result<(), String>),
    Profile(Profile),
}

struct SensorSink {
    id: SensorId,
    links: Links,
}

impl SensorSink {
    fn send(&self, heard: Heard) {
        Input::Sensor(self.id, self.links.clock.steady_s(), heard).send(&self.links.inputs);
    }
}

impl Sink for SensorSink {
    fn readings(&self, readings: Vec<Reading>) {
        self.send(Heard::Readings(readings));
    }

    fn link(&self, state: Result<(), String>) {
        self.send(Heard::Link(state));
    }

    fn profile(&self, profile: Profile) {
        self.send(Heard::Profile(profile));
    }

    fn speed(&self) -> f64 {
        self.links.clock.speed()
    }
}
