//! What a sleeper's main nights have taught about them, kept so that no night is learnt twice.

use hypnod_dsp::features::Baseline;
use serde::{Deserialize, Serialize};

/// How many nights can be taken back when late data changes them.
const UNDO_NIGHTS: usize = 8;

/// The baseline after each of the last nights. A night is known by its end, in Unix seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Baselines {
    /// What the nights up to `settled_s` taught, which cannot be taken back.
    settled: Baseline,
    settled_s: Option<i64>,
    recent: Vec<(i64, Baseline)>,
}

impl Baselines {
    /// A baseline that already holds the nights up to `settled_s`.
    pub fn settled(settled: Baseline, settled_s: Option<i64>) -> Self {
        Self { settled, settled_s, ..Self::default() }
    }

    /// What was known when a night began.
    pub fn before(&self, start_s: i64) -> &Baseline {
        let earlier = self.recent.iter().rfind(|(end_s, _)| *end_s <= start_s);
        earlier.map_or(&self.settled, |(_, baseline)| baseline)
    }

    /// Takes in a main night, unless it or a later one has been learnt.
    pub(crate) fn learn(&mut self, end_s: i64, teach: impl FnOnce(&mut Baseline)) {
        if self.newest_s() >= Some(end_s) {
            return;
        }
        let mut baseline = self.before(end_s).clone();
        teach(&mut baseline);
        self.recent.push((end_s, baseline));
        if self.recent.len() > UNDO_NIGHTS {
            let (end_s, baseline) = self.recent.remove(0);
            (self.settled_s, self.settled) = (Some(end_s), baseline);
        }
    }

    /// Takes back the nights that ended after `t_s`.
    pub(crate) fn rewind(&mut self, t_s: i64) {
        self.recent.retain(|(end_s, _)| *end_s <= t_s);
    }

    /// Nights from a clock that ran ahead must not keep the coming ones from being learnt.
    pub(crate) fn undate_if_after(&mut self, now_s: i64) {
        if self.newest_s() > Some(now_s) {
            *self = Self::settled(self.before(i64::MAX).clone(), None);
        }
    }

    fn newest_s(&self) -> Option<i64> {
        self.recent.last().map(|(end_s, _)| *end_s).or(self.settled_s)
    }
}
