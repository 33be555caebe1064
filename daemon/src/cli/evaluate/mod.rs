//! `hypnod evaluate`: a model against a folder of scored nights.

mod agreement;

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use hypnod_drivers::files;
use hypnod_models::Form;
use serde::Serialize;

use self::agreement::{Agreement, CLASSES, Tally};
use super::input::{FileFlags, progress_bar};
use super::playing::{NoNight, stage};
use crate::staging::{DEFAULT_MODEL, RecordingModels};
use hypnod_core::record::{Epoch, Stage};
use hypnod_core::time::epoch_start;

const SCORING: &str = ".stages.csv";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Holds ID.stages.csv beside each night's ID.*.csv, in subfolders too
    folder: PathBuf,
    /// A name from `hypnod models`, or a model's folder
    #[arg(long, value_name = "NAME", default_value = DEFAULT_MODEL)]
    model: String,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

struct ScoredNight {
    id: String,
    scoring: PathBuf,
    signals: Vec<PathBuf>,
}

#[derive(Serialize)]
struct Evaluation {
    model: String,
    experimental: bool,
    nights: usize,
    /// If this is not 0, the figures flatter the model.
    nights_seen_in_training: usize,
    /// Nights that could not be staged. Their epochs count as unknown.
    nights_not_staged: usize,
    classes: [&'static str; 4],
    #[serde(rename = "final")]
    whole_night: Agreement,
    live: Agreement,
}

pub(super) fn run(args: Args) -> Result<()> {
    let scored = scored_nights(&args.folder, 2)?;
    if scored.is_empty() {
        bail!(
            "{}: no *{SCORING} file is here; give a folder of scored nights",
            args.folder.display()
        );
    }
    let models = RecordingModels::find(&args.model, Form::Live)?;
    models.make_ready()?;
    let (mut whole_night, mut live) = (Tally::default(), Tally::default());
    let mut failures = Vec::new();
    let progress = progress_bar(scored.len() as u64, "staging");
    for night in progress.wrap_iter(scored.iter()) {
        let mut stages = HashMap::new();
        let staged = stage(&night.signals, &FileFlags::default(), &models, |night| {
            let timed = |epoch: Epoch| Some((epoch.t_s?, (epoch.stage, epoch.live_stage)));
            stages.extend(night.epochs.into_iter().filter_map(timed));
            Ok(())
        });
        match staged {
            Err(error) if error.is::<NoNight>() => failures.push(error),
            other => drop(other?),
        }
        for (t, label) in files::stages(&night.scoring)? {
            // A scored epoch is matched with the one of ours that holds its middle.
            let ours = stages.get(&epoch_start(t + hypnod_dsp::EPOCH_S / 2.0));
            let (stage, live_stage) = ours.copied().unwrap_or((Stage::Unknown, Stage::Unknown));
            if let Some(label) = label {
                whole_night.add(label, stage);
                live.add(label, live_stage);
            }
        }
    }
    let nights_not_staged = failures.len();
    if let Some(error) = failures.pop_if(|_| nights_not_staged == scored.len()) {
        return Err(error);
    }
    failures.iter().for_each(|error| eprintln!("{error}"));

    let manifest = models.chosen.manifest();
    let evaluation = Evaluation {
        model: manifest.name.clone(),
        experimental: manifest.experimental,
        nights: scored.len(),
        nights_seen_in_training: scored.iter().filter(|night| manifest.saw(&night.id)).count(),
        nights_not_staged,
        classes: CLASSES,
        whole_night: whole_night.agreement(),
        live: live.agreement(),
    };
    let text = match args.format {
        Format::Json => serde_json::to_string(&evaluation)?,
        Format::Text => text(&evaluation),
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn scored_nights(folder: &Path, depth: u8) -> Result<Vec<ScoredNight>> {
    let unreadable =
        |error| anyhow!("{}: {error}; give a folder of scored nights", folder.display());
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(unreadable)?;
    paths.sort();
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut nights = Vec::new();
    for path in &paths {
        if path.is_dir() && depth > 0 {
            nights.extend(scored_nights(path, depth - 1)?);
        }
        let Some(id) = name(path).trim_end_matches(".gz").strip_suffix(SCORING).map(str::to_owned)
        else {
            continue;
        };
        let is_signal = |other: &&PathBuf| {
            name(other).starts_with(&format!("{id}.")) && !name(other).contains(SCORING)
        };
        let signals: Vec<_> = paths.iter().filter(is_signal).cloned().collect();
        if signals.is_empty() {
            bail!("{}: no signal is beside it; add one, such as {id}.beats.csv", path.display());
        }
        nights.push(ScoredNight { id, scoring: path.clone(), signals });
    }
    Ok(nights)
}

fn text(evaluation: &Evaluation) -> String {
    let Evaluation { model, nights, nights_seen_in_training: seen, whole_night, live, .. } =
        evaluation;
    let mut lines = vec![format!("Model {model} on {nights} nights")];
    if evaluation.experimental {
        lines.push("The model is experimental: it was trained on stand-in signals.".into());
    }
    if *seen > 0 {
        lines.push(format!(
            "The model was trained on {seen} of these nights, so the figures flatter it.\n\
             `hypnod models` has its scores on people that it never saw."
        ));
    }
    lines.push(format!("\n{:<20}{:>8}{:>8}", "", "final", "live"));
    let shown = |figure: Option<f32>| figure.map_or("-".into(), |figure| format!("{figure:.3}"));
    let rows = [whole_night, live].map(|agreement| {
        let figures = [agreement.accuracy, agreement.kappa_2, agreement.kappa_3, agreement.kappa_4]
            .map(shown);
        figures
            .into_iter()
            .chain([agreement.epochs, agreement.unknown_epochs].map(|count| count.to_string()))
    });
    let names = [
        "accuracy",
        "kappa, 2 classes",
        "kappa, 3 classes",
        "kappa, 4 classes",
        "epochs compared",
        "epochs unknown",
    ];
    let [finals, lives] = rows;
    lines.extend(
        names.iter().zip(finals.zip(lives)).map(|(name, (a, b))| format!("{name:<20}{a:>8}{b:>8}")),
    );
    for (name, agreement) in [("final", whole_night), ("live", live)] {
        lines.push(format!("\nConfusion, {name} (rows: scored; columns: hypnod)"));
        lines.push(format!("{:<8}{}", "", CLASSES.map(|class| format!("{class:>8}")).concat()));
        for (class, row) in CLASSES.iter().zip(agreement.confusion) {
            lines.push(format!("{class:<8}{}", row.map(|count| format!("{count:>8}")).concat()));
        }
    }
    lines.join("\n")
}
