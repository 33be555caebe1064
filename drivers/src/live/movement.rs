//! Movement on the common scale, from a level whose unit is the device's own.

use std::collections::VecDeque;

/// Levels remembered: a few minutes, which outlasts a restless spell but follows a new posture.
const REMEMBERED: usize = 180;
/// Breathing and heartbeat alone vary the level by less than this.
const STILL_UP_TO: f32 = 1.8;
/// Murata's own calibration calls seven times the quiet level a movement.
const TURNING_FROM: f32 = 7.0;

/// Compares each level with the lower quartile of the recent ones.
#[derive(Default)]
pub(super) struct QuietLevel {
    recent: VecDeque<f32>,
}

impl QuietLevel {
    /// `None` if the level is none, as with a device that does not fill it in.
    pub fn movement(&mut self, level: f32) -> Option<f32> {
        if !(level.is_finite() && level > 0.0) {
            return None;
        }
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(level);
        let mut sorted = Vec::from(self.recent.clone());
        let (_, quiet, _) = sorted.select_nth_unstable_by(self.recent.len() / 4, f32::total_cmp);
        let excess = level / *quiet / STILL_UP_TO;
        Some(excess.log(TURNING_FROM / STILL_UP_TO).clamp(0.0, 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_does_not_depend_on_the_gain() {
        for gain in [0.01, 1.0, 1500.0] {
            let mut quiet = QuietLevel::default();
            for second in 0..60 {
                let breathing = 1.0 + 0.2 * (second as f32).sin();
                assert_eq!(quiet.movement(gain * breathing), Some(0.0));
            }
            let twitch = quiet.movement(gain * 2.5).unwrap();
            assert!((0.2..0.5).contains(&twitch), "{twitch}");
            assert_eq!(quiet.movement(gain * 10.0), Some(1.0));
        }
    }
}
