//! The time in bed in a stay that a watch has guessed, now that all of it can be seen.

use std::ops::Range;

use hypnod_dsp::stats::{mean, median};

use super::levels::{Levels, NIGHT_HOURS, STRICT, WIDE};
use super::{BIN_S, Bin, DAY, HOUR, Watch};
use crate::night::{NightRules, Stay, is_within};

/// What it costs, in score, to go to bed or to get up.
const SWITCH_COST: f32 = 4.0;
/// The score of a bin with no pulse, and the size of that of one that a sensor is sure of.
const UNHEARD: f32 = -0.05;
const SENSED: f32 = 3.0;
/// The ends of a rest are trimmed up to where the strict scores have risen by this.
const SURE_RISE: f32 = 5.0;
const MIN_REST_SCORE: f32 = 8.0;
/// A pulse cannot tell a shorter time out of bed from lying awake or dreaming.
const MIN_BREAK: usize = 10;
/// A rest with less than this share of the best one's score is a quiet hour in a chair.
const MIN_SHARE_OF_BEST: f32 = 0.25;

/// How much lower than in the rest of the day the pulse has to be: in a night at the usual
/// hours, in a day that was seen whole or has no clock, and in a nap or a part of a day.
const DIP_AT_NIGHT: f32 = 0.06;
const DIP_AT_ANY_HOUR: f32 = 0.12;
const DIP_OTHERWISE: f32 = 0.18;
/// Or the wrist is still in this much more of the time.
const STILLER_BY: f32 = 0.3;
/// A nap has to keep up this strict score, which takes a pulse as low as at night.
const NAP_SCORE: f32 = 0.8;
const MIN_NAP: usize = 9;

impl Watch {
    /// The nights and naps in `span`, each as its times in bed. Nothing after `span` is looked at.
    pub(in crate::night) fn nights(&self, span: Stay, rules: &NightRules) -> Vec<Vec<Stay>> {
        let first_number =
            self.open.as_ref().map_or(0, |open| open.number) - self.bins.len() as i64;
        let place = |t_s: i64| (t_s.div_euclid(BIN_S) - first_number).max(0) as usize;
        let time_s = |place: usize| (first_number + place as i64) * BIN_S;
        // The bin of the last epoch is left out, since live it is not finished yet.
        let places = place(span.start_s)..place(span.end_s - 1).min(self.bins.len());
        let Some(search) = Search::new(self, places.clone()) else { return Vec::new() };

        let (rests, mut nights) = (search.rests(), Vec::<Vec<Range<usize>>>::new());
        for rest in &rests {
            let continues = |last: &Range<usize>| {
                let left_s = time_s(last.end);
                time_s(rest.start) - left_s <= rules.break_s(left_s, self.zone.as_ref())
            };
            match nights.last_mut().filter(|night| night.last().is_some_and(continues)) {
                Some(night) => night.push(rest.clone()),
                None => nights.push(vec![rest.clone()]),
            }
        }
        nights.retain(|night| search.is_sleep(night, &rests));
        let stay = |rest: Range<usize>| Stay {
            start_s: time_s(rest.start),
            end_s: if rest.end == places.end { span.end_s } else { time_s(rest.end) },
        };
        nights.into_iter().map(|night| night.into_iter().map(stay).collect()).collect()
    }
}

/// Its places are those of the watch's bins.
struct Search<'a> {
    watch: &'a Watch,
    places: Range<usize>,
    levels: Levels,
    /// The watch is worn only to bed, so there is no waking pulse to compare with.
    has_no_day: bool,
}

impl<'a> Search<'a> {
    fn new(watch: &'a Watch, places: Range<usize>) -> Option<Self> {
        if places.is_empty() {
            return None;
        }
        let levels = Levels::of(watch.day_before(places.end))?;
        let last = watch.bins[places.end - 1];
        let is_worn_on = last.pulse.is_some() && is_within(last.hour, (10, 22));
        let has_no_day = levels.is_worn_only_at_night() && last.hour.is_some() && !is_worn_on;
        Some(Self { watch, places, levels, has_no_day })
    }

    fn scores(&self, places: Range<usize>, is_strict: bool) -> Vec<f32> {
        let limit = match self.has_no_day {
            true => self.levels.night_limit(),
            false => self.levels.limit(if is_strict { STRICT } else { WIDE }),
        };
        let score = |bin: &Bin| match bin.sensed {
            Some(in_bed) => [-SENSED, SENSED][usize::from(in_bed)],
            None => self.levels.score(bin, limit).unwrap_or(UNHEARD),
        };
        self.watch.bins.range(places).map(score).collect()
    }

    /// The stretches that look like time in bed.
    fn rests(&self) -> Vec<Range<usize>> {
        let mut rests: Vec<Range<usize>> = Vec::new();
        for run in best_runs(&self.scores(self.places.clone(), false)) {
            let run = self.places.start + run.start..self.places.start + run.end;
            let strict = self.scores(run.clone(), true);
            let rest = run.start + doubtful(strict.iter())..run.end - doubtful(strict.iter().rev());
            if rest.is_empty()
                || self.scores(rest.clone(), false).iter().sum::<f32>() < MIN_REST_SCORE
            {
                continue;
            }
            match rests.last_mut().filter(|last| rest.start - last.end < MIN_BREAK) {
                Some(last) => last.end = rest.end,
                None => rests.push(rest),
            }
        }
        let gain = |rest: &Range<usize>| -> f32 {
            self.scores(rest.clone(), false).iter().map(|score| score.max(0.0)).sum()
        };
        let best = rests.iter().map(gain).fold(0.0, f32::max);
        rests.retain(|rest| gain(rest) >= MIN_SHARE_OF_BEST * best);
        rests
    }

    /// Every day has a quietest stretch. This says whether one differs enough from the day.
    fn is_sleep(&self, night: &[Range<usize>], all: &[Range<usize>]) -> bool {
        let places = || night.iter().flat_map(Range::clone);
        let inside: Vec<&Bin> = places().map(|place| &self.watch.bins[place]).collect();
        let is_at_night =
            2 * inside.iter().filter(|bin| is_within(bin.hour, NIGHT_HOURS)).count() > inside.len();
        if self.has_no_day {
            return is_at_night && inside.len() >= HOUR;
        }
        let day = self.places.end.saturating_sub(DAY)..self.places.end;
        let awake = day.filter(|place| !all.iter().any(|rest| rest.contains(place)));
        let outside = awake.map(|place| &self.watch.bins[place]).filter(|bin| bin.pulse.is_some());
        let outside: Vec<&Bin> = outside.collect();
        if outside.len() < HOUR {
            return is_at_night && inside.len() >= 3 * HOUR && !self.levels.is_whole_day();
        }

        let is_short = inside.len() < 3 * HOUR;
        let min_dip = if is_short {
            DIP_OTHERWISE
        } else if is_at_night && self.levels.has_waking_day() {
            DIP_AT_NIGHT
        } else if self.levels.is_whole_day() || inside.iter().all(|bin| bin.hour.is_none()) {
            DIP_AT_ANY_HOUR
        } else {
            DIP_OTHERWISE
        };
        let pulse = |bins: &[&Bin]| median(bins.iter().filter_map(|bin| bin.pulse));
        let moving = |bins: &[&Bin]| mean(bins.iter().filter_map(|bin| bin.moving));
        let fall =
            |level: &dyn Fn(&[&Bin]) -> Option<f32>| Some(level(&outside)? - level(&inside)?);
        let differs = fall(&pulse) >= Some(min_dip) || fall(&moving) >= Some(STILLER_BY);
        let strict = mean(night.iter().flat_map(|rest| self.scores(rest.clone(), true)));
        let may_be_short = self.levels.is_whole_day() || is_at_night && inside.len() >= 2 * HOUR;
        differs
            && (!is_short || may_be_short && inside.len() >= MIN_NAP && strict >= Some(NAP_SCORE))
    }
}

/// The runs that give the highest sum of scores, less the cost of their edges (Viterbi).
fn best_runs(scores: &[f32]) -> Vec<Range<usize>> {
    // By how much the best path that is in bed at each bin beats the best that is not.
    let lead = |before: &mut f32, score: &f32| {
        *before = before.clamp(-SWITCH_COST, SWITCH_COST) + score;
        Some(*before)
    };
    let leads: Vec<f32> = scores.iter().scan(-SWITCH_COST, lead).collect();
    let (mut runs, mut end) =
        (Vec::new(), leads.last().filter(|lead| **lead > 0.0).map(|_| leads.len()));
    for (at, &lead) in leads.iter().enumerate().rev() {
        if lead > SWITCH_COST {
            end.get_or_insert(at + 1);
        } else if lead < -SWITCH_COST {
            runs.extend(end.take().map(|end| at + 1..end));
        }
    }
    runs.extend(end.map(|end| 0..end));
    runs.reverse();
    runs
}

/// How many scores at the start add up to a loss, before sleep has surely begun.
fn doubtful<'a>(scores: impl Iterator<Item = &'a f32>) -> usize {
    let (mut sum, mut lowest, mut count) = (0.0, 0.0, 0);
    for (at, score) in scores.enumerate() {
        sum += score;
        if sum < lowest {
            (lowest, count) = (sum, at + 1);
        } else if sum - lowest > SURE_RISE {
            break;
        }
    }
    count
}
