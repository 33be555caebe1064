//! Beats, breaths, movement and presence from a raw waveform.
//!
//! An [`Analyser`] cuts the samples into whole seconds before it does anything else, so its
//! findings do not depend on how they were chunked. Times are seconds since the first sample, at
//! the nominal rate. `docs/signals.md` explains the methods and gives their figures.

mod analyser;
mod beats;
mod body;
mod breaths;
mod channel;
mod faults;
mod filter;
mod movement;
mod presence;
mod recent;
mod resample;
mod sides;
mod wrist;

pub use analyser::Analyser;
pub use faults::Fault;
pub use resample::Resampler;
pub use sides::Sides;

/// Samples a second after resampling. A heartbeat has little to say above 20 Hz.
const SECOND: usize = 50;
const WORK_HZ: f64 = SECOND as f64;

/// How heartbeats are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// Learns the sleeper's own beat and matches it on all channels at once.
    #[default]
    Auto,
    /// Luo's J peaks on the strongest scale of a wavelet transform.
    Cwt,
}

/// What a waveform measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// A piezo, load cell or accelerometer on the bed: gives every kind of finding.
    Bed,
    /// A belt or a radar's phase: gives breaths and movement.
    Breathing,
    /// A worn accelerometer's x, y and z in g: gives movement.
    Acceleration,
}

/// Something that a waveform showed at time `t`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    /// A beat interval, at the beat that ends it, with a quality from 0 to 1.
    Interval { t: f64, ms: f32, quality: f32 },
    /// A breath, at the peak that ends it. The depth is in the waveform's own unit.
    Breath { t: f64, period_s: f32, depth: f32 },
    /// Movement in the second from `t`, on the scale of [`crate::activity`]: 0 when still.
    Movement { t: f64, level: f32 },
    /// The first verdict, then each change. It comes late, but `t` is the true edge.
    Presence { t: f64, present: bool },
    /// The size of the heartbeat band in the second from `t`, in the waveform's own unit.
    Pulse { t: f64, strength: f32 },
}

impl Finding {
    /// The time that the finding is stamped with.
    pub fn t(&self) -> f64 {
        let (Self::Interval { t, .. }
        | Self::Breath { t, .. }
        | Self::Movement { t, .. }
        | Self::Presence { t, .. }
        | Self::Pulse { t, .. }) = *self;
        t
    }
}

/// Why a waveform cannot be analysed at all.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RawError {
    #[error("a rate of {rate_hz} Hz is outside {lowest} to {highest} Hz; give the true rate")]
    Rate { rate_hz: f64, lowest: f64, highest: f64 },
    #[error("{channels} channels cannot be analysed; choose 1 to {most} columns")]
    Channels { channels: usize, most: usize },
}
