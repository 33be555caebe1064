//! One source's word on whether someone is there: debounced, but stamped with the true edge.

use std::collections::VecDeque;

const ARRIVAL_HOLDS_S: f64 = 4.0;
const ABSENCE_HOLDS_S: f64 = 12.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Edge {
    pub at_s: f64,
    pub present: bool,
    /// The state was recalled, so nobody got in or out at that time.
    pub is_recalled: bool,
}

impl Edge {
    pub(super) fn new(at_s: f64, present: bool) -> Self {
        Self { at_s, present, is_recalled: false }
    }
}

#[derive(Debug, Default)]
pub(super) struct Debounced {
    /// The believed changes that epochs have not used up; the last is the state now.
    edges: VecDeque<Edge>,
    doubtful: Option<Edge>,
}

impl Debounced {
    pub(super) fn observe(&mut self, at_s: f64, present: bool) {
        self.take(Edge::new(at_s, present));
    }

    /// Takes a state that was reported at some earlier time.
    pub(super) fn recall(&mut self, at_s: f64, present: bool) {
        self.take(Edge { at_s, present, is_recalled: true });
    }

    /// The newest report, believed yet or not.
    pub(super) fn last_word(&self) -> Option<bool> {
        self.doubtful.or(self.state()).map(|edge| edge.present)
    }

    fn take(&mut self, new: Edge) {
        let Edge { at_s, present, .. } = new;
        self.advance(at_s);
        if self.state().is_some_and(|state| state.present == present) {
            self.doubtful = None;
        } else if self.doubtful.is_none_or(|edge| edge.present != present) {
            self.doubtful = Some(new);
        }
    }

    pub(super) fn advance(&mut self, now_s: f64) {
        let is_first = self.edges.is_empty();
        let holds_s =
            |edge: &Edge| if edge.present || is_first { ARRIVAL_HOLDS_S } else { ABSENCE_HOLDS_S };
        if let Some(edge) = self.doubtful.take_if(|edge| now_s - edge.at_s >= holds_s(edge)) {
            self.edges.push_back(edge);
        }
    }

    pub(super) fn state(&self) -> Option<Edge> {
        self.edges.back().copied()
    }

    /// The state for most of the known part of a span, after which the span is forgotten.
    pub(super) fn close(&mut self, start_s: f64, end_s: f64) -> Option<bool> {
        let ends = self.edges.iter().skip(1).map(|next| next.at_s).chain([end_s]);
        let (mut present_s, mut absent_s) = (0.0, 0.0);
        for (edge, until_s) in self.edges.iter().zip(ends) {
            let lasted_s = (until_s.min(end_s) - edge.at_s.max(start_s)).max(0.0);
            *(if edge.present { &mut present_s } else { &mut absent_s }) += lasted_s;
        }
        while self.edges.get(1).is_some_and(|next| next.at_s <= end_s) {
            self.edges.pop_front();
        }
        (present_s + absent_s > 0.0).then_some(present_s >= absent_s)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flicker_is_no_exit_and_a_real_exit_keeps_its_time() {
        let mut presence = Debounced::default();
        for second in 0..100 {
            presence.observe(f64::from(second), second % 10 != 9 && second < 70);
            if second == 75 {
                assert_eq!(presence.state(), Some(Edge::new(0.0, true)));
            }
        }
        assert_eq!(presence.state(), Some(Edge::new(69.0, false)));
        assert_eq!(presence.close(30.0, 60.0), Some(true));
        assert_eq!(presence.close(60.0, 90.0), Some(false));
    }
}
