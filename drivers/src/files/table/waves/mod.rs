//! Tables whose rows are samples: which waveforms they hold, and at what rate.

mod stream;

use super::clock::{Clock, Pace};
use super::people::People;
use super::rows::Rows;
use super::{POLAR_SENSOR_LOGGER, Table};
use crate::files::beats::{self, Leads, Trace};
use crate::files::heading::Role;
use crate::files::number::median;
use crate::files::reorder::Reorder;
use crate::files::series::{WAVE_RATES_HZ, check_throughput};
use crate::files::text::words;
use crate::files::{Contents, Fault, Wear, listed};
use crate::{Placement, WaveKind};
use stream::{Group, Output, Waves};

/// Below this a waveform can show breathing and nothing else.
const SLOWEST_BED_HZ: f64 = 8.0;

/// The rate from the user, a column or the file's name.
pub(super) fn stated_rate(table: &Table) -> Option<f64> {
    let column = || table.shape.numbers(table.with(Role::Rate).next()?).next();
    let named = || {
        let before = table.name[..table.name.rfind("hz")?].trim_end();
        let start = before.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        before[start..].parse().ok()
    };
    table.flags.rate_hz.map(f64::from).or_else(column).or_else(named)
}

/// The starts of words in a file's name.
const BREATHING: [&str; 3] = ["resp", "breath", "belt"];

fn name_says(table: &Table, starts: &[&str]) -> bool {
    words(&table.name).iter().any(|word| starts.iter().any(|start| word.starts_with(start)))
}

/// Whether the file's name says that it holds a waveform.
pub(super) fn is_named(table: &Table) -> bool {
    name_says(table, &BREATHING) || name_says(table, &["bcg", "piezo", "wave"])
}

/// The kind of a wave whose columns do not name one, or `None` if it is of no use.
pub(super) fn unnamed_kind(table: &Table, columns: &[usize]) -> Option<WaveKind> {
    let says = |starts: &[&str]| name_says(table, starts);
    let in_mg = |&column: &usize| table.shape.names[column].to_lowercase().ends_with("[mg]");
    if table.app() == Some(POLAR_SENSOR_LOGGER) {
        // Its other streams are a gyroscope, a compass and light.
        (columns.len() == 3 && columns.iter().all(in_mg)).then_some(WaveKind::Acceleration)
    } else if columns.len() == 3 && says(&["wrist", "watch"]) {
        Some(WaveKind::Acceleration)
    } else if says(&BREATHING) {
        Some(WaveKind::Breathing)
    } else {
        Some(WaveKind::Bed)
    }
}

pub(super) fn read(table: Table, rows: Rows) -> Result<Contents, Fault> {
    let mut notes = table.notes.clone();
    let mut clock = Clock::of(&table, Pace::Samples)?;
    let dated = clock.as_ref().is_some_and(|clock| clock.dated);
    let times = clock.clone().map(|clock| table.times(clock)).unwrap_or_default();
    let mut people = People::named(&table);
    let timed = table.shape.sample.iter().zip(times.iter().copied().chain(std::iter::repeat(0.0)));
    timed.for_each(|(row, time)| people.watch(row, time, 0.0));
    people.check()?;
    let measured = measure(&times).filter(|_| 2 * times.len() > table.shape.sample.len());
    let stated = stated_rate(&table);
    let rate_hz = match (table.flags.rate_hz, measured) {
        (None, Some((rate_hz, _))) if !stated.is_some_and(|stated| agree(stated, rate_hz)) => {
            rate_hz
        }
        _ => stated.ok_or(Fault::NoRate)?,
    };
    if rate_hz < *WAVE_RATES_HZ.start() && stated.is_none() {
        return Err(Fault::NoSignal(listed(&table.shape.names)));
    } else if !WAVE_RATES_HZ.contains(&rate_hz) {
        return Err(Fault::BadRate(rate_hz));
    }
    match measured {
        Some((own_hz, _)) if agree(own_hz, rate_hz) => {}
        Some((own_hz, _)) => {
            notes.remark(format!(
                "it was read at {rate_hz} Hz as you said, but its times say {own_hz:.1} Hz"
            ));
            clock = None;
        }
        None => clock = None,
    }
    if table.has(|role| matches!(role, Role::Single(_))) {
        notes.remark("only the waveform was read; choose other columns with --column");
    }
    let groups = groups(&table, rate_hz);
    if groups.is_empty() {
        let min_hz = trace(&table).ok_or(Fault::NoRows)?.min_hz();
        let cause = format!("beats can be found only at {min_hz} Hz or more; check --rate");
        return Err(Fault::NoNight(cause));
    }
    check_throughput(groups.iter().map(|group| group.columns.len()).sum(), rate_hz)?;
    let in_bed = groups.iter().any(|group| matches!(group.output, Output::Wave(WaveKind::Bed)));
    let mut queue = Reorder::new(dated, beats::LAG_S);
    queue.notes = notes;
    let format = table.app().unwrap_or("waveform");
    let is_plain = |group: &Group| {
        let with_points =
            !group.columns.iter().any(|&column| table.shape.has_decimal_comma(column));
        with_points && group.scale == 1.0 && group.columns.is_sorted()
    };
    let has_short_cut = clock.is_none() && matches!(&groups[..], [only] if is_plain(only));
    let source = Waves {
        table,
        rows: if has_short_cut { rows } else { rows.without_short_cut() },
        groups,
        rate_hz,
        clock,
        coarseness_s: measured.map_or(0.0, |(_, coarseness_s)| coarseness_s),
        start: times.first().copied().unwrap_or(0.0),
        frames: 0,
        after_break: true,
        ended: false,
        queue,
    };
    let wear = if in_bed { Wear::Known(Placement::Bed) } else { Wear::Unknown(Default::default()) };
    Ok(Contents { format, dated, wear, source: Box::new(source) })
}

fn agree(one_hz: f64, other_hz: f64) -> bool {
    const TOLERANCE: f64 = 0.1;
    (one_hz / other_hz - 1.0).abs() < TOLERANCE
}

/// The rate that `times` show, gaps aside, and the step of the stamps if rows share them.
fn measure(times: &[f64]) -> Option<(f64, f64)> {
    const GAP_OVER_STEP: f64 = 3.0;
    const GAP_S: f64 = 0.25;
    let runs: Vec<&[f64]> = times.chunk_by(|a, b| a == b).collect();
    // The recording may have begun part of the way through its first stamp.
    let runs = &runs[usize::from(runs.len() > 2)..];
    let steps = || runs.windows(2).map(|pair| (pair[0].len() as f64, pair[1][0] - pair[0][0]));
    let step_s = median(steps().map(|(_, step_s)| step_s)).filter(|step_s| *step_s > 0.0)?;
    let unbroken = steps().filter(|step| step.1.abs() < (GAP_OVER_STEP * step_s).max(GAP_S));
    let (rows, seconds) = unbroken.fold((0.0, 0.0), |sum, step| (sum.0 + step.0, sum.1 + step.1));
    let rate_hz = rows / seconds;
    let is_round = (rate_hz / rate_hz.round() - 1.0).abs() < 1e-3;
    let shared = 2 * runs.len() < times.len();
    Some((if is_round { rate_hz.round() } else { rate_hz }, if shared { step_s } else { 0.0 }))
}

fn trace(table: &Table) -> Option<Trace> {
    [Trace::Pulse, Trace::Ecg]
        .into_iter()
        .find(|trace| table.has(|role| role == Role::Beats(*trace)))
}

fn groups(table: &Table, rate_hz: f64) -> Vec<Group> {
    let mut groups = Vec::new();
    for kind in [WaveKind::Bed, WaveKind::Breathing, WaveKind::Acceleration] {
        let filled = |&column: &usize| table.shape.numbers(column).next().is_some();
        let mut columns: Vec<usize> = table.with(Role::Wave(kind)).filter(filled).collect();
        if kind == WaveKind::Acceleration {
            columns.sort_by_key(|&column| table.shape.names[column].to_lowercase());
        }
        if columns.is_empty() {
            continue;
        }
        let scale = if kind == WaveKind::Acceleration { to_g(table, &columns) } else { 1.0 };
        let too_slow = kind == WaveKind::Bed && rate_hz < SLOWEST_BED_HZ;
        let kind = if too_slow { WaveKind::Breathing } else { kind };
        groups.push(Group { output: Output::Wave(kind), columns, scale, samples: Vec::new() });
    }
    // An ECG beside a bed waveform is its reference, and would count each beat twice.
    let in_bed = table.has(|role| role == Role::Wave(WaveKind::Bed));
    let varies = |&column: &usize| {
        let first = table.shape.numbers(column).next();
        table.shape.numbers(column).any(|number| Some(number) != first)
    };
    // A flat lead may come alive later, but is only taken if there is no better one.
    let Some(trace) = trace(table) else { return groups };
    let (mut leads, flat): (Vec<_>, Vec<_>) = table.with(Role::Beats(trace)).partition(varies);
    leads.extend(flat.first().filter(|_| leads.is_empty()));
    leads.truncate(beats::MAX_LEADS);
    if !leads.is_empty() && !in_bed && rate_hz >= trace.min_hz() {
        let output = Output::Beats(Leads::new(trace, vec![rate_hz; leads.len()]).into());
        groups.push(Group { output, columns: leads, scale: 1.0, samples: Vec::new() });
    }
    groups
}

/// Gravity shows the unit of an accelerometer: g, m/s² or mg.
fn to_g(table: &Table, columns: &[usize]) -> f64 {
    const GRAVITY: f64 = 9.806_65;
    let size = |row| {
        let axes = columns.iter().filter_map(|&column| table.shape.number(row, column));
        axes.map(|axis| axis * axis).sum::<f64>().sqrt()
    };
    match median(table.shape.sample.iter().map(size)).unwrap_or(1.0) {
        ..3.0 => 1.0,
        ..100.0 => 1.0 / GRAVITY,
        _ => 1e-3,
    }
}
