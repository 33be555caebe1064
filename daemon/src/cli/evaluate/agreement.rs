//! How well stages agree with a sleep technician's.

use hypnod_drivers::files::Label;
use serde::Serialize;

use hypnod_core::record::{Stage, rounded};

pub(super) const CLASSES: [&str; 4] = ["wake", "light", "deep", "rem"];

/// What each of the four classes becomes among two (wake, sleep), three (wake, NREM, REM) and four.
const MERGED: [[usize; 4]; 3] = [[0, 1, 1, 1], [0, 1, 1, 2], [0, 1, 2, 3]];

#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    /// Rows are the technician's classes, columns ours.
    confusion: [[u32; 4]; 4],
    /// Scored epochs that we left unknown.
    unknown: u32,
    /// The model has no deep class, and its NREM is counted as light.
    lacks_deep: bool,
}

#[derive(Debug, Serialize)]
pub(super) struct Agreement {
    /// The scored epochs that have a stage; the figures are over these.
    pub epochs: u32,
    pub unknown_epochs: u32,
    /// Over four classes, or three for a model with no deep class.
    pub accuracy: Option<f32>,
    pub kappa_2: Option<f32>,
    pub kappa_3: Option<f32>,
    pub kappa_4: Option<f32>,
    pub confusion: [[u32; 4]; 4],
}

impl Tally {
    pub(super) fn add(&mut self, label: Label, stage: Stage) {
        let row = match label {
            Label::W => 0,
            Label::N1 | Label::N2 => 1,
            Label::N3 => 2,
            Label::R => 3,
        };
        self.lacks_deep |= stage == Stage::Nrem;
        let count = match stage {
            Stage::Wake | Stage::Away => &mut self.confusion[row][0],
            Stage::Light | Stage::Nrem => &mut self.confusion[row][1],
            Stage::Deep => &mut self.confusion[row][2],
            Stage::Rem => &mut self.confusion[row][3],
            Stage::Unknown => &mut self.unknown,
        };
        *count += 1;
    }

    pub(super) fn agreement(&self) -> Agreement {
        let [two, three, four] = MERGED.map(|classes| self.agreeing_and_chance(classes));
        let kappa = |(agreeing, chance): (f64, f64)| shown((agreeing - chance) / (1.0 - chance));
        Agreement {
            epochs: self.confusion.iter().flatten().sum(),
            unknown_epochs: self.unknown,
            accuracy: shown(if self.lacks_deep { three.0 } else { four.0 }),
            kappa_2: kappa(two),
            kappa_3: kappa(three),
            kappa_4: kappa(four).filter(|_| !self.lacks_deep),
            confusion: self.confusion,
        }
    }

    /// The share that agrees, and the share that would by chance.
    fn agreeing_and_chance(&self, classes: [usize; 4]) -> (f64, f64) {
        let total = f64::from(self.confusion.iter().flatten().sum::<u32>());
        let (mut agreeing, mut theirs, mut ours) = (0.0, [0.0; 4], [0.0; 4]);
        for (row, counts) in classes.into_iter().zip(self.confusion) {
            for (column, count) in classes.into_iter().zip(counts) {
                let share = f64::from(count) / total;
                theirs[row] += share;
                ours[column] += share;
                agreeing += if row == column { share } else { 0.0 };
            }
        }
        (agreeing, theirs.iter().zip(ours).map(|(theirs, ours)| theirs * ours).sum())
    }
}

fn shown(figure: f64) -> Option<f32> {
    figure.is_finite().then(|| rounded(figure as f32, 3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kappa_is_cohens_and_leaves_unknown_epochs_out() {
        let mut tally = Tally::default();
        let counts = [
            (Label::W, Stage::Wake, 20),
            (Label::W, Stage::Light, 5),
            (Label::N2, Stage::Wake, 10),
            (Label::N3, Stage::Light, 15),
            (Label::R, Stage::Unknown, 7),
        ];
        for (label, stage, count) in counts {
            (0..count).for_each(|_| tally.add(label, stage));
        }
        let agreement = tally.agreement();
        assert_eq!((agreement.epochs, agreement.unknown_epochs), (50, 7));
        assert_eq!((agreement.kappa_2, agreement.accuracy), (Some(0.4), Some(0.4)));
        assert_eq!(agreement.kappa_4, Some(0.032));
    }
}
