//! Luo, Liu, Chai and Teng (2025): 232 features of the beat (`jj`) and breath (`bb`) intervals.

use super::complexity::sample_entropy;
use super::intervals::{Interval, Sequence, lengths};
use super::row::{Row, only, tabulate};
use super::time_domain::{self, BEAT_BIN_MS, Histogram};
use super::{breathing, poincare, spectrum};
use crate::EpochSignals;
use crate::features::Table;

/// The long windows start with their epoch and look ahead.
const WINDOWS_MIN: [usize; 4] = [1, 2, 5, 10];
const BREATH_BIN_MS: f32 = 100.0;

pub fn table(night: &[EpochSignals]) -> Table {
    let beats = Sequence::of_beats(night);
    let breaths = breathing::best(night, &beats);
    tabulate(night.len(), |epoch, row| {
        row.has("trees", beats.covers(epoch));
        let own = beats.within(epoch);
        short_window(row, "jj", own, BEAT_BIN_MS);
        row.put_all("jj", &time_domain::large_steps(own));
        row.put_all("jj", &time_domain::heart_rate(own));
        row.put_all("jj", &only("gi", &poincare::asymmetry(own)));
        row.put_all("jj", &poincare::variance_split(own));
        short_window(row, "bb", breaths.within(epoch), BREATH_BIN_MS);
        for minutes in WINDOWS_MIN {
            let epochs = epoch..epoch + 2 * minutes;
            let (prefix, ahead) = (format!("jj{minutes}"), beats.during(epochs.clone()));
            long_window(row, &prefix, ahead, BEAT_BIN_MS);
            row.put_all(&prefix, &only("pnn50", &time_domain::large_steps(ahead)));
            row.put_all(&prefix, &time_domain::heart_rate(ahead));
            long_window(row, &format!("bb{minutes}"), breaths.during(epochs), BREATH_BIN_MS);
        }
    })
}

fn short_window(row: &mut Row, prefix: &str, intervals: &[Interval], bin_ms: f32) {
    let histogram = Histogram::of(intervals, bin_ms);
    row.put_all(prefix, &time_domain::statistics(intervals));
    row.put(prefix, "rmsa", time_domain::amplitude(intervals));
    row.put(prefix, "tinn", histogram.triangle_base());
    row.put(prefix, "hti", histogram.triangular_index());
    row.put_all(prefix, &spectrum::bands(intervals));
    row.put_all(prefix, &poincare::ellipse(intervals));
    row.put(prefix, "sampen", sample_entropy(&lengths(intervals)));
}

fn long_window(row: &mut Row, prefix: &str, intervals: &[Interval], bin_ms: f32) {
    row.put_all(prefix, &time_domain::statistics(intervals));
    row.put(prefix, "mode", Histogram::of(intervals, bin_ms).mode());
    row.put_all(prefix, &time_domain::by_epoch(intervals));
}
