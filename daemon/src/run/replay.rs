//! The `replay` sensor: recordings played at the pace of the daemon's clock.

use anyhow::Result;
use hypnod_drivers::Placement;

use crate::playlist::{Played, Playlist};
use hypnod_core::record::EPOCH_S;
use hypnod_core::time::epoch_start;

/// A dated recording keeps its dates if the clock is within this of its start.
const NEAR_S: f64 = 24.0 * 3600.0;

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
