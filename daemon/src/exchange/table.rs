//! CSV for spreadsheets: a row per night, or a row per epoch.

use std::io::{self, Write};

use serde_json::{Value, json};

use hypnod_core::record::{Epoch, Night};

const NIGHT_COLUMNS: [&str; 7] =
    ["start", "end", "fell_asleep", "woke_up", "kind", "model", "experimental"];
const SUMMARY_COLUMNS: [&str; 21] = [
    "time_in_bed_min",
    "total_sleep_min",
    "wake_min",
    "light_min",
    "deep_min",
    "rem_min",
    "nrem_min",
    "unknown_min",
    "away_min",
    "coverage_pct",
    "efficiency_pct",
    "onset_latency_min",
    "rem_latency_min",
    "waso_min",
    "awakenings",
    "bed_exits",
    "hr_bpm",
    "rmssd_ms",
    "breaths_per_min",
    "persistent_sleep_latency_min",
    "bed_coverage_pct",
];
const EPOCH_NIGHT_COLUMNS: [&str; 3] = ["start", "kind", "model"];
const EPOCH_COLUMNS: [&str; 11] = [
    "t_s",
    "time",
    "stage",
    "live_stage",
    "detail",
    "confidence",
    "hr_bpm",
    "rmssd_ms",
    "breaths_per_min",
    "movement",
    "in_bed",
];

/// The columns are named as the keys of the JSON are, and a missing value is an empty cell.
pub(crate) struct Table<W: Write>(csv::Writer<W>);

impl<W: Write> Table<W> {
    pub(crate) fn of_nights(sink: W) -> io::Result<Self> {
        Self::new(sink, &NIGHT_COLUMNS, &[&SUMMARY_COLUMNS[..], &["warnings"]].concat())
    }

    pub(crate) fn of_epochs(sink: W) -> io::Result<Self> {
        Self::new(sink, &EPOCH_NIGHT_COLUMNS, &EPOCH_COLUMNS)
    }

    fn new(sink: W, first: &[&str], then: &[&str]) -> io::Result<Self> {
        let mut table = Self(csv::Writer::from_writer(sink));
        table.row([&["sleeper"], first, then].concat().into_iter().map(str::to_owned))?;
        Ok(table)
    }

    pub(crate) fn night(&mut self, sleeper: &str, night: &Night) -> io::Result<()> {
        let night = as_shown(&night.without_epochs())?;
        let mut summary = cells(&night["summary"], &SUMMARY_COLUMNS);
        let warnings = night["warnings"].as_array().into_iter().flatten();
        summary.push(warnings.map(|warning| cell(&warning["kind"])).collect::<Vec<_>>().join(" "));
        self.row(
            [cell(&json!(sleeper))].into_iter().chain(cells(&night, &NIGHT_COLUMNS)).chain(summary),
        )
    }

    pub(crate) fn epochs(&mut self, sleeper: &str, mut night: Night) -> io::Result<()> {
        let epochs: Vec<Epoch> = std::mem::take(&mut night.epochs);
        let mut first = vec![cell(&json!(sleeper))];
        first.extend(cells(&as_shown(&night)?, &EPOCH_NIGHT_COLUMNS));
        for epoch in epochs {
            self.row(first.iter().cloned().chain(cells(&as_shown(&epoch)?, &EPOCH_COLUMNS)))?;
        }
        Ok(())
    }

    pub(crate) fn end(mut self) -> io::Result<()> {
        self.0.flush()
    }

    fn row(&mut self, cells: impl Iterator<Item = String>) -> io::Result<()> {
        // csv's own conversion would hide a broken pipe, which is no failure.
        self.0.write_record(cells).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(cause) => cause,
            other => io::Error::other(format!("{other:?}")),
        })
    }
}

/// By way of text, so that 57.1 does not become 57.099998474121094.
fn as_shown(record: &impl serde::Serialize) -> io::Result<Value> {
    Ok(serde_json::from_slice(&serde_json::to_vec(record)?)?)
}

fn cells(record: &Value, columns: &[&str]) -> Vec<String> {
    columns.iter().map(|column| cell(&record[column])).collect()
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => inert(text),
        other => other.to_string(),
    }
}

/// Text that no spreadsheet takes for a formula, also if it splits cells at semicolons or tabs.
fn inert(text: &str) -> String {
    const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    let one_line = text.replace(char::is_control, " ");
    let guard = |part: &str| {
        let bare = part.trim_start_matches(|letter: char| letter.is_whitespace() || letter == '"');
        if bare.starts_with(FORMULA_STARTS) { format!("'{part}") } else { part.to_owned() }
    };
    one_line.split(';').map(guard).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_never_starts_a_formula() {
        let texts = ["=1+1", "+1", "-left", "@SUM(A1)", "\t=1", " \r\n=1", "a;=1", "a;\"=1"];
        let guarded = ["'=1+1", "'+1", "'-left", "'@SUM(A1)", "' =1", "'   =1", "a;'=1", "a;'\"=1"];
        assert_eq!(texts.map(inert), guarded);
    }

    #[test]
    fn plain_text_and_negative_numbers_stay_as_they_are() {
        assert_eq!(cell(&json!("2026-03-01T22:00:00+01:00")), "2026-03-01T22:00:00+01:00");
        assert_eq!(cell(&json!(-30)), "-30");
    }
}
