//! Gasmi and others (2020): heart and breathing against the night's means, and rules on them.

use super::breathing;
use super::intervals::{Sequence, rates};
use super::row::{around, difference, ratio, tabulate};
use crate::features::Table;
use crate::stats::{deviation, mean};
use crate::{EpochSignals, Sample};

/// The REM index spans ten minutes on either side.
const REM_REACH: usize = 20;
/// The coefficients a1 to a5 of the three parameter sets.
const SETS: [[f32; 5]; 3] =
    [[1.1, 0.3, 1.3, 1.2, 1.4], [0.8, 0.3, 1.3, 1.4, 1.4], [1.1, 0.3, 1.3, 1.4, 1.4]];

/// Numbered as the table's `rules` columns give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Wake = 0,
    Nrem = 1,
    Rem = 2,
}

/// The six variables, each as a multiple of its mean over the night.
#[derive(Clone, Copy, Debug)]
struct Relative {
    interval: f32,
    heart: f32,
    heart_variation: f32,
    rem_index: f32,
    breathing: f32,
    breathing_variation: f32,
}

impl Relative {
    fn of(values: [Option<f32>; 6]) -> Option<Self> {
        Some(Self {
            interval: values[0]?,
            heart: values[1]?,
            heart_variation: values[2]?,
            rem_index: values[3]?,
            breathing: values[4]?,
            breathing_variation: values[5]?,
        })
    }

    /// NREM takes `needed` of its four conditions, REM all of its own, and the rest is wake.
    fn stage(&self, [a1, a2, a3, a4, a5]: [f32; 5], needed: usize) -> Stage {
        let c1 = self.heart < a1;
        let c2 = self.rem_index > 1.0;
        let c3 = self.breathing < 1.0;
        let c4 = self.heart_variation <= a2;
        let c5 = self.breathing_variation <= a3;
        let c6 = self.heart < a4;
        let c7 = self.breathing_variation <= a5;
        let c8 = self.interval >= 1.0;
        if [c1, c3, c4, c5].into_iter().filter(|holds| *holds).count() >= needed {
            Stage::Nrem
        } else if c2 && c6 && c7 && c8 {
            Stage::Rem
        } else {
            Stage::Wake
        }
    }

    /// The majority, unless the second set, which finds REM best, says REM.
    fn vote(&self, needed: usize) -> Stage {
        match SETS.map(|set| self.stage(set, needed)) {
            [_, Stage::Rem, _] => Stage::Rem,
            [first, _, third] if first == third => first,
            [_, second, _] => second,
        }
    }
}

/// A value for each epoch, and their mean.
struct Variable {
    values: Vec<Option<f32>>,
    night: Option<f32>,
}

impl Variable {
    fn new(values: impl Iterator<Item = Option<f32>>) -> Self {
        let values: Vec<_> = values.map(|value| value.filter(|value| value.is_finite())).collect();
        Self { night: mean(values.iter().flatten().copied()), values }
    }

    fn relative(&self, epoch: usize) -> Option<f32> {
        let value = self.values[epoch]?;
        // A rate that is rounded may never vary at all, and is then at its mean.
        if self.night == Some(value) { Some(1.0) } else { ratio(Some(value), self.night) }
    }
}

/// The level and the variance of a rate, from its values in each epoch.
fn level_and_variation(epochs: impl Iterator<Item = Vec<f32>>) -> [Variable; 2] {
    let epochs: Vec<_> = epochs.collect();
    let variance = |rates: &Vec<f32>| Some(deviation(rates).filter(|_| rates.len() > 1)?.powi(2));
    let levels = epochs.iter().map(|rates| mean(rates.iter().copied()));
    [Variable::new(levels), Variable::new(epochs.iter().map(variance))]
}

/// The mean change of the heart rate from one epoch to the next.
fn rem_index(heart: &[Option<f32>]) -> Variable {
    Variable::new((0..heart.len()).map(|epoch| {
        heart[epoch]?;
        let window = &heart[around(epoch, REM_REACH, REM_REACH, heart.len())];
        mean(window.windows(2).filter_map(|pair| difference(pair[1], pair[0])).map(f32::abs))
    }))
}

pub fn table(night: &[EpochSignals]) -> Table {
    let (beats, breaths) = (Sequence::of_beats(night), Sequence::of_breaths(night));
    let rates_of = |sequence: &Sequence, epoch: usize, reported: &[Sample]| {
        let reported = || reported.iter().map(|sample| sample.value).collect();
        if sequence.covers(epoch) { rates(sequence.within(epoch)) } else { reported() }
    };
    let epochs = || night.iter().enumerate();
    let [heart, heart_variation] =
        level_and_variation(epochs().map(|(at, each)| rates_of(&beats, at, &each.heart_rate)));
    let interval = Variable::new(night.iter().map(|each| Some(60_000.0 / each.hr_bpm()?)));
    let rem_index = rem_index(&heart.values);
    // Each kind of breathing is held against its own means.
    let in_beats = breathing::from_beats(&beats);
    let derived = level_and_variation(epochs().map(|(at, _)| rates_of(&in_beats, at, &[])));
    let measured = level_and_variation(
        epochs().map(|(at, each)| rates_of(&breaths, at, &each.breathing_rate)),
    );

    tabulate(night.len(), |epoch, row| {
        let [breathing, breathing_variation] =
            if measured[1].values[epoch].is_some() { &measured } else { &derived };
        let variables = [
            ("interval", &interval),
            ("heart", &heart),
            ("heart_variation", &heart_variation),
            ("rem_index", &rem_index),
            ("breathing", breathing),
            ("breathing_variation", breathing_variation),
        ];
        let relative = Relative::of(variables.map(|(_, variable)| variable.relative(epoch)));
        row.has("svm", relative.is_some());
        for (name, variable) in variables {
            row.put("epoch", name, variable.values[epoch]);
            row.put("night", name, variable.night);
            row.put("relative", name, variable.relative(epoch));
        }
        for (name, needed) in [("all_four", 4), ("any_three", 3), ("any_two", 2)] {
            row.put("rules", name, relative.map(|each| f32::from(each.vote(needed) as u8)));
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const CALM: Relative = Relative {
        interval: 1.05,
        heart: 0.95,
        heart_variation: 0.2,
        rem_index: 0.8,
        breathing: 0.9,
        breathing_variation: 0.5,
    };

    #[test]
    fn two_sets_outvote_the_second_on_calm_sleep() {
        assert_eq!(SETS.map(|set| CALM.stage(set, 4)), [Stage::Nrem, Stage::Wake, Stage::Nrem]);
        assert_eq!(CALM.vote(4), Stage::Nrem);
    }

    #[test]
    fn the_second_set_prevails_when_it_says_rem() {
        let dreaming = Relative { rem_index: 1.3, ..CALM };
        assert_eq!(dreaming.stage(SETS[0], 4), Stage::Nrem);
        assert_eq!(dreaming.vote(4), Stage::Rem);
    }

    #[test]
    fn each_condition_alone_can_deny_its_stage() {
        for restless in [
            Relative { heart: 1.1, ..CALM },
            Relative { breathing: 1.0, ..CALM },
            Relative { heart_variation: 0.31, ..CALM },
            Relative { breathing_variation: 1.31, ..CALM },
        ] {
            assert_eq!(restless.vote(4), Stage::Wake, "{restless:?}");
            assert_eq!(restless.vote(3), Stage::Nrem, "{restless:?}");
        }
        let rem = Relative { rem_index: 1.3, breathing: 1.1, ..CALM };
        assert_eq!(rem.vote(4), Stage::Rem);
        for awake in [
            Relative { rem_index: 1.0, ..rem },
            Relative { heart: 1.4, ..rem },
            Relative { breathing_variation: 1.41, ..rem },
            Relative { interval: 0.99, ..rem },
        ] {
            assert_eq!(awake.vote(4), Stage::Wake, "{awake:?}");
        }
    }
}
