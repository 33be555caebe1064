//! Tables whose rows are the samples of a waveform, streamed about a second at a time.

use super::clock::{Clock, Pace};
use super::rows::Rows;
use super::{POLAR_SENSOR_LOGGER, Table};
use crate::files::ecg::{self, Ecg};
use crate::files::heading::Role;
use crate::files::number::{is_blank, median};
use crate::files::reorder::Reorder;
use crate::files::series::WAVE_RATES_HZ;
use crate::files::text::words;
use crate::files::{Contents, Fault, Notes, Source, listed};
use crate::{Placement, Reading, Value, Wave, WaveKind};

/// Below this a waveform can show breathing and nothing else.
const SLOWEST_BED_HZ: f64 = 8.0;

/// The columns that make up one wave, and its samples so far.
struct Group {
    output: Output,
    columns: Vec<usize>,
    scale: f64,
    samples: Vec<f32>,
}

enum Output {
    Wave(WaveKind),
    Beats(Ecg),
}

struct Waves {
    table: Table,
    rows: Rows,
    groups: Vec<Group>,
    rate_hz: f64,
    /// Set if every row has a time that is to be followed.
    clock: Option<Clock>,
    /// How far a row may be after its stamp, where many rows share one.
    coarseness_s: f64,
    /// The time of the chunk being filled, and its frames so far.
    start: f64,
    frames: usize,
    /// Whether that chunk starts after a break in time.
    after_break: bool,
    ended: bool,
    queue: Reorder,
}

/// The rate from the user, a column or the file's name.
pub(super) fn stated_rate(table: &Table) -> Option<f64> {
    let column = || table.shape.numbers(table.with(Role::Rate).next()?).next();
    let named = || {
        let before = table.name[..table.name.rfind("hz")?].trim_end();
        let start = before.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        before[start..].parse().ok()
    };
    table.options.rate_hz.map(f64::from).or_else(column).or_else(named)
}

/// The kind of a wave whose columns do not name one, or `None` if it is of no use.
pub(super) fn unnamed_kind(table: &Table, columns: &[usize]) -> Option<WaveKind> {
    let name = words(&table.name);
    let says = |starts: &[&str]| name.iter().any(|word| starts.iter().any(|s| word.starts_with(s)));
    let in_mg = |&column: &usize| table.shape.names[column].to_lowercase().ends_with("[mg]");
    if table.app() == Some(POLAR_SENSOR_LOGGER) {
        // Its other streams are a gyroscope, a compass and light.
        (columns.len() == 3 && columns.iter().all(in_mg)).then_some(WaveKind::Acceleration)
    } else if columns.len() == 3 && says(&["wrist", "watch"]) {
        Some(WaveKind::Acceleration)
    } else if says(&["resp", "breath", "belt"]) {
        Some(WaveKind::Breathing)
    } else {
        Some(WaveKind::Bed)
    }
}

pub(super) fn read(table: Table, rows: Rows) -> Result<Contents, Fault> {
    let mut notes = Notes::default();
    let mut clock = Clock::of(&table, Pace::Samples)?;
    let dated = clock.as_ref().is_some_and(|clock| clock.dated);
    let times = clock.clone().map(|clock| table.times(clock)).unwrap_or_default();
    let measured = measure(&times).filter(|_| 2 * times.len() > table.shape.sample.len());
    let stated = stated_rate(&table);
    let rate_hz = match (table.options.rate_hz, measured) {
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
            notes.remark(format!("read at {rate_hz} Hz as told, but its times say {own_hz:.1} Hz"));
            clock = None;
        }
        None => clock = None,
    }
    if table.has(|role| matches!(role, Role::Single(_))) {
        notes.remark("read the waveform only; choose other columns with --column");
    }
    let groups = groups(&table, rate_hz);
    if groups.is_empty() && !table.has(|role| role == Role::Ecg) {
        return Err(Fault::NoRows);
    } else if groups.is_empty() {
        return Err(Fault::NoNight(format!(
            "its ECG has under {} Hz; check --rate",
            ecg::SLOWEST_HZ
        )));
    }
    let in_bed = groups.iter().any(|group| matches!(group.output, Output::Wave(WaveKind::Bed)));
    let mut queue = Reorder::new(dated, ecg::LAG_S);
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
    let placement = if in_bed { Placement::Bed } else { Placement::WornInBed };
    Ok(Contents { format, dated, placement, source: Box::new(source) })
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
    if let Some(column) =
        table.with(Role::Ecg).next().filter(|_| !in_bed && rate_hz >= ecg::SLOWEST_HZ)
    {
        let output = Output::Beats(Ecg::new(rate_hz));
        groups.push(Group { output, columns: vec![column], scale: 1.0, samples: Vec::new() });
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

impl Waves {
    fn next_time(&self) -> f64 {
        self.start + self.frames as f64 / self.rate_hz
    }

    /// Follows the stamp of the current row.
    fn follow(&mut self, time: f64) {
        const JITTER_S: f64 = 0.25;
        let expected = self.next_time();
        let time = expected.max(time).min(time + self.coarseness_s);
        if (time - expected).abs() > JITTER_S.max(0.75 / self.rate_hz) {
            self.break_off();
        }
        if self.frames == 0 {
            self.start = time;
        }
    }

    /// Ends a stretch of unbroken time. A stretch of one row is a wild stamp.
    fn break_off(&mut self) {
        if self.after_break && self.frames == 1 {
            self.queue.notes.wild_stamps += 1;
            self.frames = 0;
        }
        self.flush();
        self.after_break = true;
        for group in &mut self.groups {
            group.samples.clear();
            if let Output::Beats(ecg) = &mut group.output {
                ecg.finish().into_iter().for_each(|(time, value)| self.queue.push(time, value));
            }
        }
    }

    /// Adds the samples of the current row, and says whether it had them all.
    #[inline]
    fn take_frame(&mut self) -> bool {
        let mut whole = true;
        for group in &mut self.groups {
            for &column in &group.columns {
                let number = self.table.shape.number(&self.rows.row, column);
                let sample = number.map_or(f32::NAN, |number| (number * group.scale) as f32);
                whole &= sample.is_finite();
                group.samples.push(sample);
            }
        }
        if whole {
            self.frames += 1;
        } else {
            for group in &mut self.groups {
                group.samples.truncate(self.frames * group.columns.len());
            }
        }
        whole
    }

    /// A row with a sample missing still takes its time, which a stray line of text does not.
    fn pass_over(&mut self) {
        let row = &self.rows.row;
        let is_number = |column| self.table.shape.number(row, column).is_some();
        let marked = row.iter().any(|cell| !cell.trim_ascii().is_empty() && is_blank(cell));
        let takes_time = marked || (0..row.len()).any(is_number);
        self.rows.skip(&self.table.shape, &mut self.queue.notes);
        if takes_time {
            self.flush();
            self.break_off();
            self.start += 1.0 / self.rate_hz;
        }
    }

    fn flush(&mut self) {
        if self.frames == 0 {
            return;
        }
        for group in &mut self.groups {
            match &mut group.output {
                Output::Wave(kind) => {
                    let (rate_hz, channels) = (self.rate_hz as f32, group.columns.len());
                    let wave =
                        Wave { kind: *kind, rate_hz, channels, samples: group.samples.clone() };
                    self.queue.push(self.start, Value::Wave(wave));
                }
                Output::Beats(ecg) => {
                    for (time, value) in ecg.push(self.start, &group.samples) {
                        self.queue.push(time, value);
                    }
                }
            }
            group.samples.clear();
        }
        self.start = self.next_time();
        self.frames = 0;
        self.after_break = false;
    }

    /// Reads rows until a chunk is full or the file ends.
    fn fill(&mut self) -> Result<(), Fault> {
        let chunk_frames = (self.rate_hz.round() as usize).max(2);
        while self.frames < chunk_frames {
            let Group { columns, samples, .. } = &mut self.groups[0];
            let plain = self.rows.take_plain(columns, chunk_frames - self.frames, samples);
            if plain > 0 {
                self.frames += plain;
                continue;
            }
            if !self.rows.advance()? {
                self.break_off();
                self.ended = true;
                break;
            }
            let (shape, row) = (&self.table.shape, &self.rows.row);
            match self.clock.as_mut().map(|clock| clock.read(shape, row)) {
                Some(Some(time)) => self.follow(time),
                Some(None) => {
                    self.rows.skip(shape, &mut self.queue.notes);
                    continue;
                }
                None => {}
            }
            if !self.take_frame() {
                self.pass_over();
            }
            // Broken time fills no chunk, and must not pile up in the queue.
            if self.after_break && self.queue.is_ready() {
                return Ok(());
            }
        }
        self.flush();
        Ok(())
    }
}

impl Source for Waves {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        while !self.ended && !self.queue.is_ready() {
            self.fill()?;
        }
        self.queue.pop()
    }

    fn notes(&self) -> &Notes {
        &self.queue.notes
    }
}
