//! A sensor's last few seconds.

use super::{Chart, Line, Scale, extremes};
use hypnod_core::record::Scope;

const MAX_COLUMNS: usize = 800;

pub(in crate::web) fn waveform(scope: &Scope) -> Option<Chart> {
    let (least, most) = extremes(scope.samples.iter().copied())?;
    // A flat signal is drawn through the middle.
    let margin = if most > least { (most - least) * 0.05 } else { most.abs().max(1.0) };
    let scale = Scale { low: least - margin, high: most + margin, step: margin };
    let columns = scope.samples.chunks(scope.samples.len().div_ceil(MAX_COLUMNS));
    let width = 100.0 / columns.len() as f32;
    let mut line = Line::default();
    for (index, samples) in columns.enumerate() {
        // The sample furthest from the middle, so that thinning loses no peak.
        let ys = samples.iter().filter(|sample| sample.is_finite()).map(|sample| scale.y(*sample));
        let peak = ys.max_by(|one, other| (one - 50.0).abs().total_cmp(&(other - 50.0).abs()));
        line.add(index as f32 * width, peak);
    }
    let seconds = scope.samples.len() as f32 / scope.rate_hz;
    Some(Chart {
        title: "Signal",
        caption: format!("the last {seconds:.0} s, scaled to fit"),
        class: "scope",
        line,
        ..Chart::default()
    })
}
