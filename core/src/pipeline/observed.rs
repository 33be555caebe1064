//! An epoch together with the measurements behind it.

use hypnod_dsp::{EpochSignals, View};

use crate::record::{Epoch, Sources, rounded};
use crate::time::timestamp;

#[derive(Clone, Debug)]
pub struct Observed {
    pub start_s: i64,
    pub epoch: Epoch,
    pub signals: EpochSignals,
}

impl Observed {
    /// An epoch of which nothing is known.
    pub fn blank(start_s: i64, dated: bool) -> Self {
        let epoch = Epoch { time: dated.then(|| timestamp(start_s as f64)), ..Epoch::default() };
        Self { start_s, epoch, signals: EpochSignals::default() }
    }

    /// Puts figures and their sources into the epoch, where it has none yet.
    pub fn show(&mut self, measured: View, sources: Sources) {
        let epoch = &mut self.epoch;
        let fill = |figure: &mut Option<f32>, value: Option<f32>, decimals| {
            *figure = figure.or(value.map(|value| rounded(value, decimals)));
        };
        fill(&mut epoch.hr_bpm, measured.hr_bpm, 1);
        fill(&mut epoch.rmssd_ms, measured.rmssd_ms, 1);
        fill(&mut epoch.breaths_per_min, measured.breaths_per_min, 1);
        fill(&mut epoch.movement, measured.movement, 2);
        let old = std::mem::take(&mut epoch.sources);
        epoch.sources = Sources {
            heart: old.heart.or(sources.heart),
            breathing: old.breathing.or(sources.breathing),
            movement: old.movement.or(sources.movement),
            presence: old.presence.or(sources.presence),
        };
    }

    pub fn move_by(&mut self, seconds: i64) {
        self.start_s += seconds;
        self.epoch.time = self.epoch.time.map(|_| timestamp(self.start_s as f64));
    }
}
