//! A night's figures, by the AASM's definitions.

use hypnod_dsp::stats::mean;
use serde::{Deserialize, Serialize};

use super::{EPOCH_S, Epoch, Stage, rounded};

/// Ten minutes, in epochs.
const PERSISTENT_SLEEP: usize = 20;
/// With an unusual rhythm for more of the night than this, the rest of it is not typical.
const MAX_UNUSUAL_PCT: f32 = 15.0;

/// A figure that the night gives no ground for is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// Sleep, wake and unknown together; time out of bed is not in it.
    pub time_in_bed_min: f32,
    pub total_sleep_min: f32,
    pub wake_min: f32,
    pub light_min: Option<f32>,
    pub deep_min: Option<f32>,
    pub rem_min: f32,
    /// Light and deep sleep together.
    pub nrem_min: f32,
    pub unknown_min: f32,
    pub away_min: f32,
    /// The share of the night, breaks included, that is not unknown.
    pub coverage_pct: f32,
    /// The share in which it is known whether the bed was in use. `None` in nights of format 1.
    #[serde(default)]
    pub bed_coverage_pct: Option<f32>,
    /// Sleep as a share of sleep and wake. Time that was not seen counts as neither.
    pub efficiency_pct: Option<f32>,
    pub onset_latency_min: Option<f32>,
    /// From going to bed to the first 10 minutes of unbroken sleep.
    #[serde(default)]
    pub persistent_sleep_latency_min: Option<f32>,
    /// From the onset of sleep, not from going to bed.
    pub rem_latency_min: Option<f32>,
    /// Awake or out of bed between the first sleep and the last.
    pub waso_min: Option<f32>,
    pub awakenings: Option<u32>,
    /// `None` where no sensor could tell an empty bed.
    pub bed_exits: Option<u32>,
    /// The mean while asleep, as are the next two.
    pub hr_bpm: Option<f32>,
    pub rmssd_ms: Option<f32>,
    pub breaths_per_min: Option<f32>,
}

impl Summary {
    pub fn of(epochs: &[Epoch]) -> Self {
        let count = |stage| epochs.iter().filter(|epoch| epoch.stage == stage).count();
        let [wake, light, deep, rem, nrem] =
            [Stage::Wake, Stage::Light, Stage::Deep, Stage::Rem, Stage::Nrem].map(count);
        let (away, unknown) = (count(Stage::Away), count(Stage::Unknown));
        let sleep = light + deep + rem + nrem;
        let in_bed = sleep + wake + unknown;

        let onset = epochs.iter().position(|epoch| epoch.stage.is_sleep());
        let last = epochs.iter().rposition(|epoch| epoch.stage.is_sleep());
        let period = onset.zip(last).map(|(onset, last)| &epochs[onset..=last]);
        let is_up = |stage| matches!(stage, Stage::Wake | Stage::Away);
        let while_asleep = |quantity: fn(&Epoch) -> Option<f32>| {
            let asleep = epochs.iter().filter(|epoch| epoch.stage.is_sleep());
            mean(asleep.filter_map(quantity)).map(|value| rounded(value, 1))
        };
        let bed_watched = epochs.iter().any(|epoch| epoch.sources.presence.is_some());
        let count_if = |test: fn(&Epoch) -> bool| epochs.iter().filter(|epoch| test(epoch)).count();
        let bed_known = count_if(|epoch| epoch.in_bed.is_some() || epoch.stage != Stage::Unknown);
        let unusual_pct = percent(
            count_if(|epoch| epoch.rhythm.is_some()),
            count_if(|epoch| epoch.hr_bpm.is_some()),
        );

        Self {
            time_in_bed_min: minutes(in_bed),
            total_sleep_min: minutes(sleep),
            wake_min: minutes(wake),
            light_min: (nrem == 0).then(|| minutes(light)),
            deep_min: (nrem == 0).then(|| minutes(deep)),
            rem_min: minutes(rem),
            nrem_min: minutes(light + deep + nrem),
            unknown_min: minutes(unknown),
            away_min: minutes(away),
            coverage_pct: percent(epochs.len() - unknown, epochs.len()),
            bed_coverage_pct: Some(percent(bed_known, epochs.len())),
            efficiency_pct: (sleep + wake > 0).then(|| percent(sleep, sleep + wake)),
            onset_latency_min: onset.map(minutes),
            persistent_sleep_latency_min: persistent_sleep(epochs).map(minutes),
            rem_latency_min: period
                .and_then(|period| period.iter().position(|epoch| epoch.stage == Stage::Rem))
                .map(minutes),
            waso_min: period
                .map(|period| minutes(period.iter().filter(|epoch| is_up(epoch.stage)).count())),
            awakenings: period.map(|period| {
                let known = period.iter().filter(|epoch| epoch.stage != Stage::Unknown);
                bouts(known.map(|epoch| is_up(epoch.stage)))
            }),
            bed_exits: bed_watched
                .then(|| bouts(epochs.iter().filter_map(|epoch| epoch.in_bed.map(|is| !is)))),
            hr_bpm: while_asleep(|epoch| epoch.hr_bpm),
            rmssd_ms: while_asleep(|epoch| epoch.rmssd_ms)
                .filter(|_| unusual_pct <= MAX_UNUSUAL_PCT),
            breaths_per_min: while_asleep(|epoch| epoch.breaths_per_min),
        }
    }
}

/// Where the first ten minutes of unbroken sleep begin. Only if a sensor's gaps leave no such
/// stretch may they be part of one.
pub(super) fn persistent_sleep(epochs: &[Epoch]) -> Option<usize> {
    let first = |skips_gaps: bool| {
        let (mut start, mut length) = (0, 0);
        for (at, epoch) in epochs.iter().enumerate() {
            if epoch.stage.is_sleep() {
                start = if length == 0 { at } else { start };
                length += 1;
            } else if !skips_gaps || epoch.stage != Stage::Unknown {
                length = 0;
            }
            if length == PERSISTENT_SLEEP {
                return Some(start);
            }
        }
        None
    };
    first(false).or_else(|| first(true))
}

fn minutes(epochs: usize) -> f32 {
    epochs as f32 * EPOCH_S as f32 / 60.0
}

fn percent(part: usize, whole: usize) -> f32 {
    rounded(100.0 * part as f32 / whole.max(1) as f32, 1)
}

/// How many runs of `true` there are.
fn bouts(flags: impl Iterator<Item = bool>) -> u32 {
    let step = |(bouts, before): (u32, bool), now: bool| (bouts + u32::from(now && !before), now);
    flags.fold((0, false), step).0
}

#[cfg(test)]
mod tests {
    use super::Stage::*;
    use super::*;

    fn summary(runs: &[(Stage, usize)]) -> Summary {
        let stages = runs.iter().flat_map(|&(stage, minutes)| vec![stage; minutes * 2]);
        let plain = |(index, stage)| Epoch::plain(jiff::Timestamp::UNIX_EPOCH, index, stage);
        Summary::of(&stages.enumerate().map(plain).collect::<Vec<_>>())
    }

    #[test]
    fn figures_follow_the_aasm_definitions() {
        let night = summary(&[
            (Wake, 10),
            (Light, 40),
            (Deep, 20),
            (Wake, 2),
            (Away, 5),
            (Wake, 3),
            (Rem, 15),
            (Unknown, 4),
            (Light, 1),
            (Wake, 5),
        ]);
        assert_eq!((night.time_in_bed_min, night.total_sleep_min), (100.0, 76.0));
        assert_eq!((night.wake_min, night.away_min, night.unknown_min), (20.0, 5.0, 4.0));
        assert_eq!(night.efficiency_pct, Some(79.2));
        assert_eq!((night.onset_latency_min, night.rem_latency_min), (Some(10.0), Some(70.0)));
        assert_eq!((night.waso_min, night.awakenings), (Some(10.0), Some(1)));
        assert_eq!(night.bed_exits, Some(1));
    }

    #[test]
    fn a_moment_of_dozing_is_not_falling_asleep() {
        let night =
            summary(&[(Wake, 5), (Light, 1), (Wake, 60), (Light, 9), (Wake, 1), (Deep, 10)]);
        assert_eq!(night.onset_latency_min, Some(5.0));
        assert_eq!(night.persistent_sleep_latency_min, Some(76.0));
        assert_eq!(summary(&[(Light, 9), (Wake, 30)]).persistent_sleep_latency_min, None);
        let gappy = summary(&[(Wake, 3), (Light, 6), (Unknown, 2), (Light, 6)]);
        assert_eq!(gappy.persistent_sleep_latency_min, Some(3.0));
    }

    #[test]
    fn a_night_that_was_not_seen_has_no_efficiency_and_no_exits() {
        let night = summary(&[(Unknown, 60)]);
        assert_eq!((night.efficiency_pct, night.bed_exits, night.waso_min), (None, None, None));
        assert_eq!(night.coverage_pct, 0.0);
    }

    #[test]
    fn a_model_without_a_deep_class_gives_no_deep_minutes() {
        let night = summary(&[(Nrem, 30), (Rem, 10)]);
        assert_eq!((night.light_min, night.deep_min, night.nrem_min), (None, None, 30.0));
    }
}
