//! A first column that counts time or samples, as `millis()` does, and the losses that it shows.

/// `millis()` and `micros()` wrap here.
const WRAP: f64 = 4_294_967_296.0;
/// A longer gap is not believed until the next line bears it out, in samples.
const MAX_PLAIN_GAP: f64 = 8.0;
/// The longest gap whose length is kept, in samples. Beyond it the board has restarted.
const MAX_GAP: f64 = 100_000.0;
/// A signal goes down about as often as up. A clock does so only on a reset or a torn line.
const MAX_FALLS: f64 = 0.05;

/// Whether `ticks` may yet turn out to be a clock, by the time there are `planned` of them.
pub(super) fn may_be_clock(ticks: &[f64], planned: usize) -> bool {
    let falls = ticks.windows(2).filter(|pair| pair[1] < pair[0]).count();
    falls as f64 <= MAX_FALLS * planned as f64
}

pub(super) struct BoardClock {
    /// Ticks from one sample to the next, whatever their unit.
    step: f64,
    last: Option<f64>,
    /// A line whose time made no sense: torn, or the first after a reset or a gap.
    suspect: Option<Vec<f64>>,
}

impl BoardClock {
    /// `None` unless `ticks` keep rising.
    pub fn learn(ticks: &[f64]) -> Option<Self> {
        let mut steps: Vec<f64> = ticks.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let median = *steps.get(steps.len() / 2)?;
        if median <= 0.0 || !may_be_clock(ticks, ticks.len()) {
            return None;
        }
        // The mean, since 300 samples a second in milliseconds are steps of 3 and 4.
        steps.retain(|step| (0.0..=2.0 * median).contains(step));
        let step = steps.iter().sum::<f64>() / steps.len() as f64;
        Some(Self { step, last: None, suspect: None })
    }

    /// Calls `accept` for each line that is sound, with the number of samples lost before it.
    pub fn push(&mut self, line: Vec<f64>, mut accept: impl FnMut(u64, &[f64])) {
        let tick = line[0];
        let near = |from: f64| Some(self.lost(from, tick)).filter(|lost| *lost <= MAX_PLAIN_GAP);
        if let Some(lost) = self.last.map_or(Some(0.0), near) {
            accept(lost as u64, &line);
        } else if let Some(suspect) = &self.suspect
            && let Some(lost) = near(suspect[0])
        {
            let gap = self.last.map_or(0.0, |last| self.lost(last, suspect[0]));
            accept(if gap <= MAX_GAP { gap as u64 } else { 0 }, suspect);
            accept(lost as u64, &line);
        } else {
            self.suspect = Some(line);
            return;
        }
        (self.last, self.suspect) = (Some(tick), None);
    }

    fn lost(&self, from: f64, to: f64) -> f64 {
        let ticks = if to >= from { to - from } else { to - from + WRAP };
        if ticks < 0.0 || (to < from && from < WRAP / 2.0) {
            return f64::INFINITY;
        }
        // A board's loop is late now and then, so a step of one and a half is no loss yet.
        ((ticks / self.step + 0.25).floor() - 1.0).max(0.0)
    }
}
