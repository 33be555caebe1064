//! The hypnogram, and the measurements under it.

use super::time_axis::TimeAxis;
use super::{Bar, Chart, Line, Scale, Tick};
use hypnod_core::record::{Epoch, Stage};

/// The share of its row that a stage's bar fills.
const BAR_SHARE: f32 = 0.6;
const NOT_MEASURED: &str = "Not measured";
const NOT_SEEN: &str = "striped: no data";

/// Epochs in a row that are in one state.
struct Run<T> {
    state: T,
    span: [f32; 2],
}

/// The hypnogram, or only when the bed was in use if nothing is known about sleep.
pub(in crate::web) fn overview(epochs: &[Epoch], axis: &TimeAxis) -> Chart {
    if is_bed_only(epochs) {
        return occupancy(epochs, axis);
    }
    hypnogram(&epochs.iter().map(|epoch| epoch.stage).collect::<Vec<_>>(), axis)
}

fn is_bed_only(epochs: &[Epoch]) -> bool {
    epochs.iter().all(|epoch| matches!(epoch.stage, Stage::Away | Stage::Unknown))
        && epochs.iter().any(|epoch| epoch.in_bed == Some(true))
}

fn occupancy(epochs: &[Epoch], axis: &TimeAxis) -> Chart {
    let states: Vec<_> = epochs.iter().map(|epoch| epoch.in_bed).collect();
    let bar = |run: Run<Option<bool>>| match run.state {
        Some(false) => Bar::new(run.span, [10.0, 40.0], "away"),
        Some(true) => Bar::new(run.span, [60.0, 90.0], "occupied"),
        None => Bar::new(run.span, [0.0, 100.0], "unknown"),
    };
    Chart {
        title: "In and out of bed",
        caption: if states.contains(&None) { NOT_SEEN.into() } else { String::new() },
        class: "occupancy",
        rows: vec![Tick::new(25.0, "Out"), Tick::new(75.0, "In bed")],
        columns: axis.ticks(),
        bars: runs(&states, axis).into_iter().map(bar).collect(),
        ..Chart::default()
    }
}

/// Each stage has a row and a label of its own, so that colour is never needed to read it.
fn hypnogram(stages: &[Stage], axis: &TimeAxis) -> Chart {
    let has = |stage| stages.contains(&stage);
    let tells_depth = !has(Stage::Nrem) || has(Stage::Light) || has(Stage::Deep);
    let rows = [
        (Stage::Away, "Out", has(Stage::Away)),
        (Stage::Wake, "Awake", true),
        (Stage::Rem, "REM", true),
        (Stage::Nrem, "NREM", has(Stage::Nrem)),
        (Stage::Light, "Light", tells_depth),
        (Stage::Deep, "Deep", tells_depth),
    ];
    let rows: Vec<_> = rows.into_iter().filter(|(.., shown)| *shown).collect();
    let row_height = 100.0 / rows.len() as f32;
    let middle = |row: usize| (row as f32 + 0.5) * row_height;
    let y = |stage| rows.iter().position(|(own, ..)| *own == stage).map(middle);

    let runs = runs(stages, axis);
    let mut steps = Line::default();
    for (before, after) in runs.iter().zip(runs.iter().skip(1)) {
        if let Some((from, to)) = y(before.state).zip(y(after.state)) {
            steps.upright(after.span[0], [from, to]);
        }
    }
    let half = row_height * BAR_SHARE / 2.0;
    let bar = |run: &Run<Stage>| {
        let reach = y(run.state).map_or([0.0, 100.0], |y| [y - half, y + half]);
        Bar::new(run.span, reach, run.state.name())
    };
    let label =
        |(row, (_, label, _)): (usize, &(Stage, &str, bool))| Tick::new(middle(row), *label);
    Chart {
        title: "Sleep stages",
        caption: if has(Stage::Unknown) { NOT_SEEN.into() } else { String::new() },
        class: "hypnogram",
        rows: rows.iter().enumerate().map(label).collect(),
        columns: axis.ticks(),
        bars: runs.iter().map(bar).collect(),
        line: steps,
        ..Chart::default()
    }
}

/// The hypnogram over heart rate, breathing and movement, on one axis.
pub(in crate::web) fn panels(epochs: &[Epoch], axis: &TimeAxis) -> Vec<Chart> {
    let stages: Vec<Stage> = epochs.iter().map(|epoch| epoch.stage).collect();
    let series = |value: fn(&Epoch) -> Option<f32>| -> Vec<Option<f32>> {
        epochs.iter().map(|epoch| value(epoch).filter(|value| value.is_finite())).collect()
    };
    let heart = trace(&series(|epoch| epoch.hr_bpm), &[5.0, 10.0, 20.0], axis);
    let breathing = trace(&series(|epoch| epoch.breaths_per_min), &[2.0, 4.0, 10.0], axis);
    let movement = spikes(&series(|epoch| epoch.movement), axis);

    let unseen = runs(&stages, axis).into_iter().filter(|run| run.state == Stage::Unknown);
    let gaps: Vec<Bar> = unseen.map(|run| Bar::new(run.span, [0.0, 100.0], "unknown")).collect();
    let columns = axis.ticks();
    let panel = |title, caption: &str, class, drawn: Option<Chart>| {
        let chart = match drawn {
            Some(chart) => Chart { columns: columns.clone(), bars: gaps.clone(), ..chart },
            None => Chart { absence: Some(NOT_MEASURED), ..Chart::default() },
        };
        Chart { title, caption: caption.into(), class, ..chart }
    };
    let mut charts = vec![
        overview(epochs, axis),
        panel("Heart rate", "beats a minute", "heart", heart),
        panel("Breathing", "breaths a minute", "breathing", breathing),
        panel("Movement", "", "movement", movement),
    ];
    charts.retain(|chart| chart.absence.is_none() || !is_bed_only(epochs));
    charts
}

fn runs<T: Copy + PartialEq>(states: &[T], axis: &TimeAxis) -> Vec<Run<T>> {
    let mut next = 0;
    let run = |same: &[T]| {
        let first = next;
        next += same.len();
        Run { state: same[0], span: [axis.x(first), axis.x(next)] }
    };
    states.chunk_by(PartialEq::eq).map(run).collect()
}

fn middle(axis: &TimeAxis, index: usize) -> f32 {
    axis.x(index).midpoint(axis.x(index + 1))
}

fn trace(values: &[Option<f32>], steps: &[f32], axis: &TimeAxis) -> Option<Chart> {
    let scale = Scale::around(values.iter().flatten().copied(), steps, 3.0)?;
    let mut line = Line::default();
    for (index, value) in values.iter().enumerate() {
        line.add(middle(axis, index), value.map(|value| scale.y(value)));
    }
    Some(Chart { rows: scale.ticks(|value| format!("{value:.0}")), line, ..Chart::default() })
}

/// Lying still leaves a dot on the base line; no reading leaves nothing.
fn spikes(values: &[Option<f32>], axis: &TimeAxis) -> Option<Chart> {
    const TURNING_OVER: f32 = 1.0;
    let high = values.iter().flatten().copied().reduce(f32::max)?.max(TURNING_OVER);
    let scale = Scale { low: 0.0, high, step: high };
    let mut line = Line::default();
    for (index, value) in values.iter().enumerate() {
        if let Some(value) = value {
            line.upright(middle(axis, index), [100.0, scale.y(value.max(0.0))]);
        }
    }
    let rows = vec![Tick::new(0.0, "Much"), Tick::new(100.0, "Still")];
    Some(Chart { rows, line, ..Chart::default() })
}
