//! Picks the likeliest sequence of beats out of the candidates, by dynamic programming.

use super::{Beat, INTERVALS_S};
use crate::stats::middle;

/// What it costs to start a new run of beats, in the unit of the scores.
const RESTART: f32 = 5.0;
/// How far an interval may be from the expected one, as a ratio.
const STRETCH: std::ops::RangeInclusive<f32> = 0.55..=1.55;
/// How quickly the expected interval follows the last one.
const FOLLOW: f32 = 0.3;
/// A rhythm this tight leaves a beat no room to choose its place.
const TIGHT_S: f32 = 0.02;
const SPREADS: (f32, f32) = (0.035, 0.2);

/// The pace of a heart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    pub period_s: f32,
    /// How far intervals stray from the expected one, as a share of it.
    pub spread: f32,
}

impl Pace {
    pub fn about(period_s: f32) -> Self {
        Self { period_s, spread: 0.07 }
    }

    /// The pace of these beats, if there are enough to tell.
    pub fn of(beats: &[Beat]) -> Option<Self> {
        let gaps = beats.windows(2).map(|pair| (pair[1].t - pair[0].t) as f32);
        let gaps = gaps.filter(|gap| INTERVALS_S.contains(gap));
        let period_s = middle(gaps.clone()).filter(|_| gaps.clone().count() >= 3)?;
        let stray = middle(gaps.map(|gap| (gap / period_s - 1.0).abs()))?;
        let spread = (1.5 * stray).clamp(SPREADS.0, SPREADS.1);
        Some(Self { period_s, spread })
    }

    /// What a beat pays for the freedom of a loose rhythm, in which noise finds many matches.
    fn looseness(&self) -> f32 {
        (self.spread * self.period_s / TIGHT_S).ln().max(0.0)
    }

    /// The negative log-likelihood of an interval. The tails are heavy: hearts do skip and race.
    pub fn cost(&self, interval_s: f32) -> f32 {
        let stray = (interval_s / self.period_s - 1.0) / self.spread;
        2.0 * (1.0 + stray * stray / 3.0).ln()
    }
}

/// The best sequence that ends at one candidate.
#[derive(Clone, Copy)]
struct Node {
    total: f32,
    from: Option<usize>,
    linked: bool,
    pace: Pace,
}

/// The likeliest beats and their total score, less the cost of their timing.
/// With `anchored`, the first candidate is known to be a beat.
pub(super) fn best(candidates: &[Beat], pace: Pace, anchored: bool) -> (Vec<Beat>, f32) {
    const ANCHOR: f32 = 1000.0;
    let mut nodes: Vec<Node> = Vec::with_capacity(candidates.len());
    // The best sequence that ended long enough ago for a new run to start.
    let (mut ended, mut seen) = (None::<usize>, 0);
    let shortest_s = INTERVALS_S.start().max(0.4 * pace.period_s);
    for (index, beat) in candidates.iter().enumerate() {
        let gap = |earlier: usize| (beat.t - candidates[earlier].t) as f32;
        while seen < index && gap(seen) >= shortest_s {
            if nodes[seen].total > ended.map_or(RESTART, |best| nodes[best].total) {
                ended = Some(seen);
            }
            seen += 1;
        }
        let total = ended.map_or(0.0, |best| nodes[best].total - RESTART);
        let mut node = Node { total, from: ended, linked: false, pace };
        for earlier in (0..seen).rev().take_while(|&earlier| gap(earlier) <= *INTERVALS_S.end()) {
            let Node { total, pace, .. } = nodes[earlier];
            if total > node.total && STRETCH.contains(&(gap(earlier) / pace.period_s)) {
                let total = total - pace.cost(gap(earlier));
                if total > node.total {
                    let period_s = pace.period_s + FOLLOW * (gap(earlier) - pace.period_s);
                    let pace = Pace { period_s, ..pace };
                    node = Node { total, from: Some(earlier), linked: true, pace };
                }
            }
        }
        node.total += if anchored && index == 0 { ANCHOR } else { beat.score };
        nodes.push(node);
    }
    let last = (0..nodes.len()).max_by(|&a, &b| nodes[a].total.total_cmp(&nodes[b].total));
    let mut chosen: Vec<usize> = std::iter::successors(last, |&index| nodes[index].from).collect();
    chosen.reverse();
    let beat = |(place, &index): (usize, &usize)| {
        let before = nodes[index].from.filter(|_| nodes[index].linked);
        let after = chosen.get(place + 1).copied().filter(|&next| nodes[next].linked);
        let pace = before.map_or(pace, |before| nodes[before].pace);
        let [before, after] = [before, after].map(|other| other.map(|other| candidates[other].t));
        Beat {
            interval_s: before.map(|before| (candidates[index].t - before) as f32),
            oddness: pace.looseness()
                + before.map_or(0.0, |before| pace.cost((candidates[index].t - before) as f32)),
            margin: margin(candidates, index, [before, after], pace),
            ..candidates[index]
        }
    };
    (
        chosen.iter().enumerate().map(beat).collect(),
        last.map_or(0.0, |last| nodes[last].total) - pace.looseness() * chosen.len() as f32,
    )
}

/// How much better a beat fits between its neighbours than the candidates beside it. A ringing
/// bed offers one a whole wave earlier or later.
fn margin(candidates: &[Beat], index: usize, neighbours: [Option<f64>; 2], pace: Pace) -> f32 {
    let worth = |beat: &Beat| {
        let costs = neighbours.iter().flatten().map(|t| pace.cost((beat.t - t).abs() as f32));
        beat.score - costs.sum::<f32>().min(2.0 * RESTART)
    };
    let beat = &candidates[index];
    let is_near = |other: &&Beat| ((other.t - beat.t).abs() as f32) < 0.4 * pace.period_s;
    let earlier = candidates[..index].iter().rev().take_while(is_near);
    let rivals = earlier.chain(candidates[index + 1..].iter().take_while(is_near));
    worth(beat) - rivals.map(worth).fold(-RESTART, f32::max)
}
