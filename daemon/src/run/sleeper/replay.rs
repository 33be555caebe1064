//! The `replay` sensor: recordings played at the pace of the daemon's clock.

use anyhow::Result;
use hypnod_drivers::Placement;

use super::{Intake, SleeperRunner};
use crate::playlist::{Played, Playlist};
use hypnod_core::record::EPOCH_S;
use hypnod_core::time::epoch_start;

/// A dated recording keeps its dates if the clock is within this of its start.
const NEAR_S: f64 = 24.0 * 3600.0;
const REPLAY_NOTE: &str = "replay";

pub(super) struct Replay {
    playlist: Playlist,
    /// What is added to the recording's times.
    pub later_s: i64,
}

impl Replay {
    /// Unless it keeps its dates, the recording starts with the next epoch.
    pub(super) fn new(playlist: Playlist, now_s: f64) -> Self {
        let first_s = playlist.next_s().unwrap_or(now_s);
        let keeps_dates = playlist.is_dated() && (first_s - now_s).abs() < NEAR_S;
        let later_s =
            if keeps_dates { 0 } else { epoch_start(now_s) + EPOCH_S - epoch_start(first_s) };
        Self { playlist, later_s }
    }

    pub(super) fn placement(&self) -> Option<Placement> {
        self.playlist.files.first().map(|file| file.source.placement)
    }

    /// The next reading, if its time has come.
    pub(super) fn due(&mut self, now_s: f64) -> Result<Option<Played>> {
        let later_s = self.later_s as f64;
        if self.playlist.next_s().is_none_or(|t| t + later_s > now_s) {
            return Ok(None);
        }
        let played = self.playlist.play().inspect_err(|_| self.playlist.files.clear())?;
        Ok(played.map(|played| Played { t: played.t + later_s, ..played }))
    }
}

impl SleeperRunner {
    /// After a restart in the night, a recording goes on from where it was.
    pub(super) fn resume_replays(&mut self) {
        for (sensor, intake) in self.intakes.iter_mut().enumerate() {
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
        if !self.intakes.iter().any(|intake| matches!(intake, Intake::Replay(_))) {
            return;
        }
        let mut until_s = self.recorder.sleeper.next_epoch_s() as f64;
        while until_s < now_s {
            until_s = (until_s + EPOCH_S as f64).min(now_s);
            for (sensor, intake) in self.intakes.iter_mut().enumerate() {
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
