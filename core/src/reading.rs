//! What every device and file is turned into. Nothing past the drivers knows a make.

/// One measurement and what its source says about when it was made.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub stamp: Stamp,
    pub value: Value,
}

/// A source's own idea of time. The pipeline maps it to the one clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stamp {
    /// The source has no clock: the reading is as old as its arrival.
    Arrival,
    /// Seconds on a counter of the source, from any origin. It may drift, jump and restart.
    Counter(f64),
    /// Unix seconds, as the source states them.
    Utc(f64),
}

/// A kind of measurement. A value that the device marks as missing is never made into one.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// The time between two heartbeats, stamped at the second or as near to it as the source knows.
    Interval { ms: f32 },
    /// Beats a minute.
    HeartRate(f32),
    /// Breaths a minute.
    BreathingRate(f32),
    /// Movement in the second or so before the stamp: 0 is still, 0.3 a twitch, 1 turning over.
    Movement(f32),
    /// Walch's wrist activity count for the 15 s that start at the stamp.
    ActivityCount(f32),
    /// Whether someone is there. It holds until the next one, or until the source falls silent.
    Presence(bool),
    /// Samples, stamped at the first.
    Wave(Wave),
    /// Charge in percent.
    Battery(u8),
}

/// Evenly spaced samples, at any gain and offset unless the kind says otherwise.
#[derive(Clone, Debug, PartialEq)]
pub struct Wave {
    pub kind: WaveKind,
    /// The nominal rate. The real one follows from the stamps and the arrival times.
    pub rate_hz: f32,
    pub channels: usize,
    /// Frame after frame, each with one sample per channel.
    pub samples: Vec<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaveKind {
    /// Force or vibration of the bed: heartbeat, breathing and movement together.
    Bed,
    /// A belt or a radar's phase: breathing and movement.
    Breathing,
    /// x, y and z of a worn accelerometer, in g.
    Acceleration,
}

/// Where a source is, which decides how far it is believed about the bed being occupied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Placement {
    /// In or under the bed.
    Bed,
    /// Looking at the bed from a distance, as a radar does.
    Room,
    /// On the body, day and night.
    Worn,
    /// On the body only in bed, as in the recording of one night.
    WornInBed,
}

impl Placement {
    pub(crate) fn is_worn(self) -> bool {
        matches!(self, Self::Worn | Self::WornInBed)
    }
}

impl Wave {
    /// How long the samples last at the nominal rate.
    pub fn seconds(&self) -> f64 {
        (self.samples.len() / self.channels.max(1)) as f64 / f64::from(self.rate_hz)
    }
}
