//! The hypnogram as rows of table cells, which every mail client draws with no image to load.

use serde::{Deserialize, Serialize};

use hypnod_core::alerts::TimeFormat;
use hypnod_core::record::{Epoch, Night, Stage};

/// One for each percent of the width: some clients know no finer measure.
const COLUMNS: usize = 100;

/// From top to bottom. The row shows the stage, so the colours only help.
const ROWS: [(Stage, &str, &str); 7] = [
    (Stage::Away, "Out of bed", "#b3541e"),
    (Stage::Wake, "Awake", "#e0a030"),
    (Stage::Rem, "REM", "#a070c8"),
    (Stage::Light, "Light", "#5aa0dc"),
    (Stage::Nrem, "Non-REM", "#3f7cc0"),
    (Stage::Deep, "Deep", "#28509b"),
    (Stage::Unknown, "Not seen", "#909090"),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Chart {
    columns: Vec<Stage>,
    /// Sleep was not measured, and `Wake` stands for being in bed.
    #[serde(default)]
    is_bed_only: bool,
    /// The clock at the start, the middle and the end.
    pub hours: [String; 3],
}

pub(super) struct Row {
    pub label: &'static str,
    pub colour: &'static str,
    pub cells: Vec<Cell>,
}

pub(super) struct Cell {
    pub width_pct: usize,
    pub filled: bool,
}

impl Chart {
    pub(super) fn of(night: &Night, times: &TimeFormat) -> Option<Self> {
        let (start, end) = (night.start?.at, night.end?.at);
        let middle = start.checked_add(end.duration_since(start) / 2).ok()?;
        let (count, is_bed_only) = (night.epochs.len(), !night.has_stages());
        let shown = |epoch: &Epoch| match epoch.in_bed {
            Some(true) if is_bed_only => Stage::Wake,
            _ => epoch.stage,
        };
        let stages: Vec<_> = night.epochs.iter().map(shown).collect();
        let column = |index: usize| {
            let first = index * count / COLUMNS;
            prevailing(stages.get(first..((index + 1) * count / COLUMNS).max(first + 1))?)
        };
        let columns = (0..COLUMNS).map(column).collect::<Option<_>>()?;
        Some(Self {
            columns,
            is_bed_only,
            hours: [start, middle, end].map(|time| times.hour(time)),
        })
    }

    pub(super) fn rows(&self) -> Vec<Row> {
        let present = ROWS.into_iter().filter(|(stage, ..)| self.columns.contains(stage));
        let row = |(stage, label, colour)| {
            let runs = self.columns.chunk_by(|left, right| (*left == stage) == (*right == stage));
            let cell = |run: &[Stage]| Cell { width_pct: run.len(), filled: run.contains(&stage) };
            let label = if self.is_bed_only && stage == Stage::Wake { "In bed" } else { label };
            Row { label, colour, cells: runs.map(cell).collect() }
        };
        present.map(row).collect()
    }
}

/// The commonest stage, except that even a short time out of bed is shown.
fn prevailing(epochs: &[Stage]) -> Option<Stage> {
    let stages = || epochs.iter().copied();
    let count = |stage: &Stage| stages().filter(|other| other == stage).count();
    stages().find(|stage| *stage == Stage::Away).or_else(|| stages().max_by_key(count))
}
