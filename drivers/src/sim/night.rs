//! A night, second by second, as any device beside the bed would find it.

use super::recorded;
use super::sleeper::Sleeper;
use crate::Reading;

/// What happens in the bed in one second. The default is an empty bed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Second {
    pub present: bool,
    pub beats: Vec<Beat>,
    /// Beats a minute, over the last few beats.
    pub heart_rate: Option<f32>,
    pub breaths_per_min: Option<f32>,
    /// From 0 (still) to 1 (turning over).
    pub movement: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Beat {
    /// When in its second the beat falls, from 0 to 1.
    pub at: f64,
    /// The time since the beat before.
    pub interval_ms: f32,
}

/// One night, and then an empty bed for ever.
pub struct SimulatedNight {
    seconds: Box<dyn Iterator<Item = Second> + Send>,
    length_s: u64,
}

impl SimulatedNight {
    /// A few empty minutes, then `hours` in bed with one exit. The same seed gives the same night.
    pub fn new(seed: u64, hours: f64) -> Self {
        let sleeper = Sleeper::new(seed, hours);
        Self { length_s: sleeper.length_s(), seconds: Box::new(sleeper) }
    }

    /// The night in the readings of some recordings, each on its own clock.
    ///
    /// `None` if they hold neither beats nor a heart rate. Recordings on the same kind of clock
    /// keep their offsets; otherwise they start together.
    pub fn from_readings(recordings: &[Vec<Reading>]) -> Option<Self> {
        let seconds = recorded::seconds(recordings)?;
        Some(Self { length_s: seconds.len() as u64, seconds: Box::new(seconds.into_iter()) })
    }

    /// The seconds from the start until the sleeper has got up for good.
    pub fn length_s(&self) -> u64 {
        self.length_s
    }
}

impl Iterator for SimulatedNight {
    type Item = Second;

    fn next(&mut self) -> Option<Second> {
        Some(self.seconds.next().unwrap_or_default())
    }
}
