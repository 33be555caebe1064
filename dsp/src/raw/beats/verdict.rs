//! Tells a heart from a machine.
//!
//! A rhythm that wanders is a heart. A steady one may be a paced heart or a motor: it counts only
//! beside breathing, if it was not heard in the empty bed, and if the heart did not jump to it.

use super::Heard;

/// A rhythm within this share of one heard in the empty bed is that machine's.
const SAME_PERIOD: f32 = 0.015;
/// Seconds for which a steady rhythm is heard in the empty bed before it is known as a machine.
const MACHINE_S: f64 = 20.0;
/// The furthest that a steady heart is found from where it was last heard, as a share.
const LARGEST_JUMP: f32 = 0.1;

#[derive(Debug, Default)]
pub(in crate::raw) struct Verdict {
    /// The rhythm last heard was a heart's.
    pub is_heart: bool,
    heart_s: Option<f32>,
    machine_s: Option<f32>,
}

impl Verdict {
    /// Judges a rhythm, and says whether it is a sign of life on its own.
    pub fn judge(&mut self, heard: &Heard, is_empty: bool, breathes: bool) -> bool {
        if is_empty && !heard.is_lively && heard.span_s > MACHINE_S {
            self.machine_s = Some(heard.period_s);
        }
        let distance = |period_s: f32| (heard.period_s / period_s - 1.0).abs();
        let is_machine = self.machine_s.is_some_and(|period_s| distance(period_s) < SAME_PERIOD);
        let follows = self.heart_s.is_none_or(|period_s| distance(period_s) < LARGEST_JUMP);
        self.is_heart = heard.is_lively || (breathes && follows && !is_machine);
        if self.is_heart && !is_empty {
            self.heart_s = Some(heard.period_s);
        }
        heard.is_lively && !(is_empty && is_machine)
    }

    /// The next sleeper may have another heart.
    pub fn forget_heart(&mut self) {
        self.heart_s = None;
    }
}
