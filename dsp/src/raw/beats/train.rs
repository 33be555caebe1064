//! The recent beats of one detector: how sure they are, and whether a heart made them.

use super::Beat;
use crate::raw::Finding;
use crate::stats::{mean, middle};

/// The mean score of a run of beats that noise seldom reaches.
pub(super) const SURE_SCORE: f32 = 2.8;
/// The mean score that noise does not reach in years.
pub(super) const PLAIN_SCORE: f32 = 5.0;
/// The least score and margin of each end of an interval.
const MIN_SCORE: f32 = 0.5;
const MIN_MARGIN: f32 = 1.5;
/// The largest standard error of a beat's time.
const MAX_BLUR_S: f32 = 0.03;
/// Seconds on either side of a beat that vouch for it.
const CONTEXT_S: f64 = 5.0;
const LONG_S: f64 = 24.0;
const KEPT: usize = 96;
/// Beats that prove a rhythm to be clockwork.
const CLOCKWORK_BEATS: usize = 48;
/// A heart strays at least this much from a steady beat, and this many standard errors.
const MIN_STRAY_S: f32 = 0.004;
const MIN_STRAY_BLURS: f32 = 5.0;

#[derive(Debug, Default)]
pub(in crate::raw) struct Train {
    beats: Vec<Beat>,
    /// Beats from this time on were found with the present shape.
    since_s: f64,
    is_lively: bool,
}

/// A rhythm that is being heard.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Heard {
    pub last_s: f64,
    /// For how long it has been heard without a break.
    pub span_s: f64,
    pub period_s: f32,
    /// It is too clear for noise: in the last seconds, and over a long run.
    pub is_plain: bool,
    pub is_lasting: bool,
    /// Its pace wanders, as no motor's does.
    pub is_lively: bool,
}

impl Train {
    pub(super) fn beats(&self) -> &[Beat] {
        &self.beats
    }

    pub(super) fn cut_after(&mut self, t: f64) {
        self.beats.truncate(self.beats.partition_point(|beat| beat.t <= t));
    }

    pub(super) fn extend(&mut self, beats: impl IntoIterator<Item = Beat>) {
        self.beats.extend(beats);
        if self.beats.len() > 2 * KEPT {
            self.beats.drain(..self.beats.len() - KEPT);
        }
    }

    /// Replaces the beats after `from_s` by those of a new shape, which may be a machine's.
    pub(super) fn start_again(&mut self, from_s: f64, beats: Vec<Beat>) {
        self.cut_after(from_s);
        self.extend(beats);
        (self.since_s, self.is_lively) = (from_s, false);
    }

    /// The mean score of the last seconds, in which a missed beat counts as nothing.
    pub(super) fn score_lately(&self, now_s: f64) -> f32 {
        self.score_between(now_s - CONTEXT_S - 1.5, now_s - 0.7)
    }

    fn score_between(&self, from_s: f64, to_s: f64) -> f32 {
        let beats = self.between(from_s, to_s);
        let (mut sum, mut covered_s, mut count) = (0.0, 0.0, 0.0);
        for beat in beats {
            let Some(interval_s) = beat.interval_s else { continue };
            // One freak score does not carry its neighbours.
            sum += (beat.score - beat.oddness).min(4.0 * SURE_SCORE);
            covered_s += interval_s;
            count += 1.0;
        }
        let share = (covered_s / (0.8 * (to_s - from_s) as f32)).min(1.0);
        if count >= 2.0 { share * haste(covered_s / count) * sum / count } else { 0.0 }
    }

    fn between(&self, from_s: f64, to_s: f64) -> &[Beat] {
        // The span is always near the end, where a scan is quicker than bisection.
        let after = |beats: &[Beat], t: f64| {
            beats.iter().rposition(|beat| beat.t <= t).map_or(0, |at| at + 1)
        };
        let beats = &self.beats[..after(&self.beats, to_s)];
        &beats[after(beats, from_s)..]
    }

    /// The rhythm of the last seconds, if there is one.
    pub fn listen(&mut self, now_s: f64) -> Option<Heard> {
        if self.score_lately(now_s) < SURE_SCORE {
            return None;
        }
        let beats = self.between(self.since_s, now_s);
        let beats = &beats[beats.len().saturating_sub(KEPT)..];
        let last =
            beats.iter().rfind(|beat| beat.score >= SURE_SCORE && beat.interval_s.is_some())?;
        let first = beats.iter().rfind(|beat| beat.interval_s.is_none() && beat.t < last.t);
        let span_s = last.t - first.unwrap_or(&beats[0]).t;
        let lately = beats.iter().rev().take(16).filter_map(|beat| beat.interval_s);
        let period_s = mean(lately)?;
        let last_s = last.t;
        // A heart that has shown itself is looked at again only now and then.
        if !self.is_lively || (now_s as u64).is_multiple_of(16) {
            self.is_lively = strays(beats) || (self.is_lively && beats.len() < CLOCKWORK_BEATS);
        }
        let is_plain = self.score_lately(now_s) >= PLAIN_SCORE;
        let is_lasting = self.score_between(now_s - LONG_S, now_s) >= 0.75 * PLAIN_SCORE;
        Some(Heard { last_s, span_s, period_s, is_plain, is_lasting, is_lively: self.is_lively })
    }

    /// The sure intervals that end after `from_s` and by `to_s`.
    pub fn intervals(&self, from_s: f64, to_s: f64) -> impl Iterator<Item = Finding> {
        let first = self.beats.partition_point(|beat| beat.t <= from_s).max(1);
        let pairs = self.beats.get(first - 1..).unwrap_or_default().windows(2);
        pairs
            .take_while(move |pair| pair[1].t <= to_s)
            .filter_map(|pair| self.vouch(&pair[0], &pair[1]))
    }

    fn vouch(&self, start: &Beat, end: &Beat) -> Option<Finding> {
        let interval_s = end.interval_s?;
        let score = start.score.min(end.score);
        let is_clear = score >= MIN_SCORE
            && start.margin.min(end.margin) >= MIN_MARGIN
            && start.blur_s.max(end.blur_s) <= MAX_BLUR_S;
        let before = self.score_between(end.t - CONTEXT_S, end.t);
        let after = self.score_between(start.t, start.t + CONTEXT_S);
        let (worse, better) = (before.min(after), before.max(after));
        // Next to a movement or a gap only one side can vouch, and the beats must be as plain as it is.
        let is_plain = better >= PLAIN_SCORE && (worse >= SURE_SCORE || score >= 0.4 * better);
        // Faint beats are believed only in a long run.
        let is_steady = || {
            let to_s = end.t + CONTEXT_S;
            worse >= 0.7 * SURE_SCORE && self.score_between(to_s - LONG_S, to_s) >= SURE_SCORE
        };
        let is_vouched = is_plain || is_steady();
        let quality = (score + better) / (score + better + 2.0 * SURE_SCORE);
        (is_clear && is_vouched).then_some(Finding::Interval {
            t: end.t,
            ms: 1000.0 * interval_s,
            quality,
        })
    }
}

/// How much more a fast heart's scores count. Its beats are shorter and so score less, but more
/// of them stand behind each mean.
pub(super) fn haste(period_s: f32) -> f32 {
    const RESTING_S: f32 = 0.8;
    (RESTING_S / period_s).sqrt().max(1.0)
}

/// Whether spans of a few beats differ by more than the error of measuring them.
/// A heart's differences add up over a longer span; a motor's do not.
fn strays(beats: &[Beat]) -> bool {
    let Some(blur_s) = middle(beats.iter().map(|beat| beat.blur_s)) else { return false };
    let least_s = MIN_STRAY_S.max(MIN_STRAY_BLURS * blur_s);
    let is_wide = |count: usize| {
        stray(beats, count).is_some_and(|(stray_s, spans)| {
            // So few spans may differ by chance.
            spans >= count + 3 && stray_s > least_s * (1.0 + 3.0 / spans as f32)
        })
    };
    // A motor's cycle that is cut into uneven parts still adds up to the same every time.
    let single_s = stray(beats, 1).map_or(0.0, |(stray_s, _)| stray_s);
    let adds_up = |count: usize| {
        stray(beats, count)
            .is_some_and(|(stray_s, spans)| spans >= 4 && stray_s < least_s.min(0.2 * single_s))
    };
    [1, 2, 4, 8, 16].into_iter().any(is_wide) && !(2..=4).any(adds_up)
}

/// A robust deviation of the spans of `count` intervals, and how many such spans there are.
fn stray(beats: &[Beat], count: usize) -> Option<(f32, usize)> {
    let is_whole = |run: &&[Beat]| {
        run[1..].iter().all(|beat| beat.interval_s.is_some())
            && run[0].score.min(run[count].score) > MIN_SCORE
    };
    let runs = beats.windows(count + 1).filter(is_whole);
    let spans: Vec<f32> = runs.map(|run| (run[count].t - run[0].t) as f32).collect();
    let usual = middle(spans.iter().copied())?;
    Some((1.5 * middle(spans.iter().map(|span| (span - usual).abs()))?, spans.len()))
}
