//! `hypnod analyze`: recordings in, nights out.

use std::collections::VecDeque;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use hypnod_models::Form;
use serde_json::json;

use super::input::FileFlags;
use super::playing::stage;
use super::{Format, hypnogram};
use crate::playlist::Playing;
use crate::staging::{DEFAULT_MODEL, RecordingModels};
use hypnod_core::record::Night;

const CSV_HEADER: &str =
    "t_s,time,stage,live_stage,confidence,hr_bpm,rmssd_ms,breaths_per_min,movement,detail,night\n";
/// More sheets than this make a page that no browser prints.
const MAX_REPORTED: usize = 100;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The sensors of one sleeper; the first file's clock leads
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// A name from `hypnod models`, or a model's folder
    #[arg(long, value_name = "NAME", default_value = DEFAULT_MODEL)]
    model: String,
    #[command(flatten)]
    flags: FileFlags,
    /// Also write the nights as one printable page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let zone = args.flags.zone();
    let mut out = std::io::stdout();
    let (mut count, mut reported) = (0, VecDeque::new());
    let first = if matches!(args.format, Format::Text) { Form::Final } else { Form::Live };
    let models = RecordingModels::find(&args.model, first)?;
    let playlist = stage(&args.files, &args.flags, &models, |night| {
        count += 1;
        let (first, later, text) = match args.format {
            Format::Json => ("{\"nights\":[", ",", serde_json::to_string(&night)?),
            Format::Csv => (CSV_HEADER, "", csv(&night, count)?),
            Format::Text => ("", "\n", hypnogram::page(&night, &zone)),
        };
        write!(out, "{}{text}", if count == 1 { first } else { later })?;
        if args.report.is_some() {
            reported.push_back(night);
            reported.drain(..reported.len().saturating_sub(MAX_REPORTED));
        }
        Ok(())
    })?;
    match args.format {
        Format::Json => {
            let sources: Vec<_> = playlist.files.iter().map(source).collect();
            writeln!(out, "],\"sources\":{}}}", serde_json::to_string(&sources)?)?;
        }
        Format::Text => {
            write!(out, "{}", playlist.files.iter().filter_map(shift_line).collect::<String>())?
        }
        Format::Csv => {}
    }
    if let Some(path) = &args.report {
        if count > MAX_REPORTED {
            eprintln!("The report holds the last {MAX_REPORTED} of {count} nights.");
        }
        let page =
            crate::web::report(reported.make_contiguous(), &playlist.files[0].source.name, &zone)?;
        std::fs::write(path, page).map_err(|error| {
            anyhow!("{}: {error}; give --report a place to write", path.display())
        })?;
    }
    Ok(())
}

/// The lag at the first file's start in seconds, and the drift in parts per million.
fn lag_and_drift(file: &Playing) -> Option<(f64, f64)> {
    file.shift.map(|shift| ((shift.lag_s * 100.0).round() / 100.0, (shift.drift * 1e6).round()))
}

fn source(file: &Playing) -> serde_json::Value {
    let (lag_s, drift_ppm) = lag_and_drift(file).unzip();
    json!({"name": file.source.name, "format": file.recording.format, "lag_s": lag_s, "drift_ppm": drift_ppm})
}

fn shift_line(file: &Playing) -> Option<String> {
    let (lag_s, drift_ppm) = lag_and_drift(file)?;
    Some(format!(
        "\n{} was aligned: it was {lag_s:.1} s late and {drift_ppm} ppm fast.\n",
        file.source.name
    ))
}

fn csv(night: &Night, number: usize) -> Result<String> {
    let mut table = csv::Writer::from_writer(Vec::new());
    for epoch in &night.epochs {
        let stages = (epoch.stage, epoch.live_stage, epoch.confidence);
        let vitals = (epoch.hr_bpm, epoch.rmssd_ms, epoch.breaths_per_min, epoch.movement);
        table.serialize((epoch.t_s, epoch.time, stages, vitals, epoch.detail, number))?;
    }
    Ok(String::from_utf8(table.into_inner()?)?)
}
