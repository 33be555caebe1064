//! The hypnogram as rows of table cells, which every mail client draws with no image to load.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::words::hour;
use hypnod_core::record::{Epoch, Night, Stage};

/// One for each percent of the width: some clients know no finer measure.
const COLUMNS: usize = 100;

/// From top to bottom. A stage is told by its row, so the colours only help.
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
    pub(super) fn of(night: &Night, zone: &TimeZone) -> Option<Self> {
        let (start, end) = (night.start?.at, night.end?.at);
        let middle = start.checked_add(end.duration_since(start) / 2).ok()?;
        let count = night.epochs.len();
        let column = |index: usize| {
            let first = index * count / COLUMNS;
            prevailing(night.epochs.get(first..((index + 1) * count / COLUMNS).max(first + 1))?)
        };
        let columns = (0..COLUMNS).map(column).collect::<Option<_>>()?;
        Some(Self { columns, hours: [start, middle, end].map(|time| hour(time, zone)) })
    }

    pub(super) fn rows(&self) -> Vec<Row> {
        let present = ROWS.into_iter().filter(|(stage, ..)| self.columns.contains(stage));
        let row = |(stage, label, colour)| {
            let runs = self.columns.chunk_by(|left, right| (*left == stage) == (*right == stage));
            let cell = |run: &[Stage]| Cell { width_pct: run.len(), filled: run.contains(&stage) };
            Row { label, colour, cells: runs.map(cell).collect() }
        };
        present.map(row).collect()
    }
}

/// The commonest stage, except that even a short time out of bed is shown.
fn prevailing(epochs: &[Epoch]) -> Option<Stage> {
    let stages = || epochs.iter().map(|epoch| epoch.stage);
    let count = |stage: &Stage| stages().filter(|other| other == stage).count();
    stages().find(|stage| *stage == Stage::Away).or_else(|| stages().max_by_key(count))
}
