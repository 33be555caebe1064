//! Whether a night's signals are of a kind on which the model scored badly.

use hypnod_dsp::EpochSignals;

use super::{Manifest, Score};

/// Below this kappa, stages are rough.
const MIN_KAPPA: f32 = 0.3;
/// A score on fewer people says too little to warn by.
const MIN_PEOPLE: f32 = 10.0;
/// With fewer beats than this, an epoch has only their rate to go by.
const MIN_BEATS: usize = 9;
/// With fewer rates than this, an epoch does not show how the rate swings.
const MIN_DENSE_RATES: usize = 2;
/// A sparse rate still counts this many epochs later.
const MAX_RATE_AGE: usize = 22;

/// The best signal of an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Input {
    Beats,
    DenseRate,
    RateEachEpoch,
    SparseRate,
    Breathing,
    Movement,
}

impl Input {
    /// The trainers' names for the tests of this input.
    fn tests(self) -> &'static [&'static str] {
        match self {
            Self::Beats => &["lost and jittered beats"],
            Self::DenseRate => &["heart rate alone", "a watch's rate", "a smoothed rate"],
            Self::RateEachEpoch => &["a rate each 30 s", "a mean rate each 30 s"],
            Self::SparseRate => &["a rate each 120 s", "a rate each 300 s"],
            Self::Breathing => &["breathing alone"],
            Self::Movement => &["movement alone"],
        }
    }

    /// `rate_age` counts the epochs since the last one with a heart rate.
    fn of(epoch: &EpochSignals, rate_age: Option<usize>) -> Option<Self> {
        let rates = rates(epoch);
        if epoch.beats.len() >= MIN_BEATS {
            Some(Self::Beats)
        } else if rates >= MIN_DENSE_RATES {
            Some(Self::DenseRate)
        } else if rates > 0 && rate_age == Some(1) {
            Some(Self::RateEachEpoch)
        } else if rates > 0 || rate_age.is_some_and(|age| age <= MAX_RATE_AGE) {
            Some(Self::SparseRate)
        } else if epoch.breaths_per_min().is_some() {
            Some(Self::Breathing)
        } else {
            epoch.movement_level().map(|_| Self::Movement)
        }
    }
}

fn rates(epoch: &EpochSignals) -> usize {
    epoch.heart_rate.len().max(epoch.beats.len())
}

impl Manifest {
    /// Whether most of the night's epochs with data have an input on which the model scored a
    /// kappa under 0.3, in any data set. A model without scores is never called rough.
    pub fn is_rough(&self, night: &[EpochSignals]) -> bool {
        let mut rate_age = None;
        let mut counts: Vec<(Input, usize)> = Vec::new();
        for epoch in night {
            if let Some(input) = Input::of(epoch, rate_age) {
                match counts.iter_mut().find(|(counted, _)| *counted == input) {
                    Some((_, count)) => *count += 1,
                    None => counts.push((input, 1)),
                }
            }
            rate_age = if rates(epoch) > 0 { Some(1) } else { rate_age.map(|age| age + 1) };
        }
        let is_rough = |input| self.kappa_on(input).is_some_and(|kappa| kappa < MIN_KAPPA);
        let rough: usize = counts.iter().filter(|(input, _)| is_rough(*input)).map(|c| c.1).sum();
        2 * rough > counts.iter().map(|(_, count)| count).sum()
    }

    /// The lowest score on the input. A model that was not tested on it is at most as good as its
    /// best score.
    fn kappa_on(&self, input: Input) -> Option<f32> {
        let is_of_input = |score: &&Score| {
            let test = score.test.split_once(", ").map(|(_, test)| test);
            test.is_some_and(|test| input.tests().contains(&test))
                && score.people.is_none_or(|people| people >= MIN_PEOPLE)
        };
        let lowest = self.scores.iter().filter(is_of_input).map(|s| s.kappa).reduce(f32::min);
        lowest.or_else(|| self.scores.iter().map(|score| score.kappa).reduce(f32::max))
    }
}

#[cfg(test)]
mod tests {
    use hypnod_dsp::{Beat, Sample};
    use serde_json::json;

    use super::*;

    fn scoring(scores: &[(&str, f32, u32)]) -> Manifest {
        let score =
            |&(test, kappa, people)| json!({"test": test, "kappa": kappa, "people": people});
        let manifest = json!({
            "format": 1, "name": "", "description": "", "system": "network", "inputs": "",
            "classes": [], "scores": scores.iter().map(score).collect::<Vec<_>>(),
        });
        serde_json::from_value(manifest).unwrap()
    }

    fn rate_each(seconds: usize) -> Vec<EpochSignals> {
        let mut night = vec![EpochSignals::default(); 100];
        for t in (0..3000).step_by(seconds) {
            night[t / 30].heart_rate.push(Sample { t: (t % 30) as f32, value: 60.0 });
        }
        night
    }

    fn beats(epochs: usize) -> Vec<EpochSignals> {
        let beats = vec![Beat { t: 0.0, interval_ms: 1000.0, follows: true }; 30];
        vec![EpochSignals { beats, ..EpochSignals::default() }; epochs]
    }

    fn movement(epochs: usize) -> Vec<EpochSignals> {
        vec![EpochSignals { movement: [Some(0.0); 2], ..EpochSignals::default() }; epochs]
    }

    #[test]
    fn an_input_is_judged_by_its_lowest_score_on_enough_people() {
        let model = scoring(&[
            ("a, heart rate alone", 0.5, 30),
            ("b, heart rate alone", 0.1, 3),
            ("a, a rate each 30 s", 0.31, 30),
            ("a, a rate each 300 s", 0.4, 30),
            ("c, a rate each 300 s", 0.29, 16),
        ]);
        let rough = [5, 30, 120, 300].map(|seconds| model.is_rough(&rate_each(seconds)));
        assert_eq!(rough, [false, false, true, true]);
    }

    #[test]
    fn a_night_is_rough_only_if_most_of_it_is() {
        let model =
            scoring(&[("a, lost and jittered beats", 0.5, 16), ("b, movement alone", 0.2, 30)]);
        assert!(!model.is_rough(&[movement(40), beats(60)].concat()));
        assert!(model.is_rough(&[movement(60), beats(40)].concat()));
        assert!(!model.is_rough(&vec![EpochSignals::default(); 100]));
    }

    #[test]
    fn a_model_that_never_scored_well_is_always_rough_and_an_untested_one_never() {
        assert!(scoring(&[("svm, unseen people", 0.18, 15)]).is_rough(&beats(10)));
        assert!(!scoring(&[]).is_rough(&movement(10)));
    }
}
