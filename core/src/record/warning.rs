//! What is doubtful about a night. The words describe the signal and never name a disease.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{EPOCH_S, Epoch, Night, Rhythm};

/// A shorter stretch of an unusual rhythm is not worth a warning, unless the night is short too.
const MIN_NOTED: usize = 40;
const MIN_NOTED_SHARE: f32 = 0.25;
/// A recording that starts and ends at these hours, and is no longer than this, is a night.
const BEDTIMES: [Range<i8>; 2] = [20..24, 0..3];
const RISING_TIMES: Range<i8> = 3..11;
const MAX_PLAIN_NIGHT_S: i64 = 11 * 3600;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Warning {
    pub kind: WarningKind,
    /// Whole sentences, to be shown as they are.
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WarningKind {
    IrregularRhythm,
    SteadyRhythm,
    TakenAsInBed,
    RoughStages,
}

impl Warning {
    /// The model is known to be weak on this kind of input.
    pub fn rough_stages() -> Self {
        let text = "The sensors of this night say little about sleep, so the stages and the time \
                    asleep are only a rough guide.";
        Self { kind: WarningKind::RoughStages, text: text.into() }
    }

    pub(super) fn of_rhythms(epochs: &[Epoch]) -> Vec<Self> {
        let heard = epochs.iter().filter(|epoch| epoch.hr_bpm.is_some()).count();
        let lasted = |rhythm| {
            let count = epochs.iter().filter(|epoch| epoch.rhythm == Some(rhythm)).count();
            let is_noted = count >= MIN_NOTED || count as f32 > MIN_NOTED_SHARE * heard as f32;
            is_noted.then(|| duration(count))
        };
        let irregular = lasted(Rhythm::Irregular).map(|time| Self {
            kind: WarningKind::IrregularRhythm,
            text: format!(
                "The pulse was uneven for {time}. For that time the stages are rough, dream sleep \
                 may be missed, and there is no heart rate variability."
            ),
        });
        let steady = lasted(Rhythm::Steady).map(|time| Self {
            kind: WarningKind::SteadyRhythm,
            text: format!(
                "The pulse hardly changed for {time}. Such a pulse says little about sleep, so \
                 the stages of that time are rough or unknown."
            ),
        });
        irregular.into_iter().chain(steady).collect()
    }
}

impl Night {
    /// For a recording that does not say when its wearer was in bed. One that runs from a usual
    /// bedtime to the morning needs no warning.
    pub fn warn_taken_as_in_bed(&mut self) {
        let is_plain_night = self.start.zip(self.end).is_some_and(|(start, end)| {
            BEDTIMES.iter().any(|hours| hours.contains(&start.civil().hour()))
                && RISING_TIMES.contains(&end.civil().hour())
                && end.at.as_second() - start.at.as_second() <= MAX_PLAIN_NIGHT_S
        });
        if !is_plain_night {
            let text = "The whole recording was taken as time in bed, so quiet time out of bed may \
                        be counted as sleep. Give `--placement worn` if the sensor was worn out of \
                        bed too, or `--placement worn-in-bed` if it was not.";
            self.warnings.push(Warning { kind: WarningKind::TakenAsInBed, text: text.into() });
        }
    }
}

fn duration(epochs: usize) -> String {
    match (epochs as i64 * EPOCH_S + 30) / 60 {
        ..2 => "a minute".into(),
        minutes @ ..105 => format!("{minutes} minutes"),
        minutes => format!("{} hours", (minutes + 30) / 60),
    }
}
