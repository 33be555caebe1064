//! Whether a sensor's readings show a living person. A stuck device repeats itself exactly.

/// A living person changes some reading within this.
const CHANGES_WITHIN_S: f64 = 300.0;
/// A few equal values that are minutes apart are chance.
const MIN_REPEATS: u32 = 10;
/// Weaker movement may be the sensor's noise.
const TWITCH: f32 = 0.3;
/// Pulses this close together come from a sensor that measures all the time.
const DENSE_S: f64 = 10.0;
const DENSE_PULSE_LASTS_S: f64 = 120.0;
const SPARSE_PULSE_LASTS_S: f64 = 1200.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sign {
    Interval,
    HeartRate,
    Breathing,
    Movement,
}

#[derive(Default)]
pub(super) struct Life {
    /// The last value of each sign.
    last: [Option<f32>; 4],
    /// When a reading last changed, or someone arrived.
    pub changed_s: Option<f64>,
    /// The pulses and breaths since then.
    repeats: u32,
    /// The last pulse, breath or clear movement.
    vitals_s: Option<f64>,
    pub pulse_s: Option<f64>,
    is_sparse: bool,
}

impl Life {
    pub(super) fn see(&mut self, t: f64, sign: Sign, value: f32) {
        let has_changed = self.last[sign as usize].replace(value) != Some(value);
        if has_changed {
            self.renew(t);
        }
        if sign != Sign::Movement {
            self.repeats += u32::from(!has_changed);
        } else if !has_changed || value < TWITCH {
            return;
        }
        self.vitals_s = later(self.vitals_s, t);
        if matches!(sign, Sign::Interval | Sign::HeartRate) {
            self.is_sparse = self.pulse_s.is_none_or(|last_s| t - last_s > DENSE_S);
            self.pulse_s = later(self.pulse_s, t);
        }
    }

    /// Takes movement that was found in a waveform, where noise never repeats.
    pub(super) fn see_wave_movement(&mut self, t: f64, level: f32) {
        if level >= TWITCH {
            self.renew(t);
            self.vitals_s = later(self.vitals_s, t);
        }
    }

    pub(super) fn renew(&mut self, t: f64) {
        (self.changed_s, self.repeats) = (later(self.changed_s, t), 0);
    }

    pub(super) fn has_shown(&self, sign: Sign) -> bool {
        self.last[sign as usize].is_some()
    }

    pub(super) fn has_shown_vitals(&self) -> bool {
        self.pulse_s.is_some() || self.has_shown(Sign::Breathing)
    }

    pub(super) fn is_unchanged(&self, now_s: f64) -> bool {
        self.changed_s.is_none_or(|changed_s| now_s - changed_s > CHANGES_WITHIN_S)
    }

    /// Pulses or breaths keep coming, and nothing changes.
    pub(super) fn is_stuck(&self) -> bool {
        self.repeats >= MIN_REPEATS && self.vitals_s.is_some_and(|last_s| self.is_unchanged(last_s))
    }

    pub(super) fn vitals_s(&self) -> Option<f64> {
        self.vitals_s
    }

    /// How long the last pulse shows that the sensor is on a body.
    pub(super) fn pulse_lasts_s(&self) -> f64 {
        if self.is_sparse { SPARSE_PULSE_LASTS_S } else { DENSE_PULSE_LASTS_S }
    }
}

fn later(known: Option<f64>, t: f64) -> Option<f64> {
    Some(known.map_or(t, |known| known.max(t)))
}
