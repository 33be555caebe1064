//! `hypnod models`: what each shipped model needs, and how well it does.

use std::io::{self, Write};

use hypnod_models::Manifest;

/// The test of a data set's own signals. The many degraded forms are in the manual.
const HEADLINE: &str = ", as recorded";

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_: Args) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    for (place, manifest) in hypnod_models::catalog()?.iter().enumerate() {
        describe(&mut out, manifest, place == 0)?;
    }
    writeln!(out, "Choose one with --model NAME, or a model of your own with --model FOLDER.")?;
    writeln!(out, "Kappa is agreement with sleep technicians, on people that it never saw.")?;
    Ok(())
}

fn describe(out: &mut impl Write, manifest: &Manifest, is_default: bool) -> io::Result<()> {
    let mark = match (is_default, manifest.experimental) {
        (true, _) => " (default)",
        (_, true) => " (experimental: trained on stand-in signals)",
        _ => "",
    };
    writeln!(out, "{}{mark}\n  {}", manifest.name, manifest.description)?;
    writeln!(out, "  needs       {}", manifest.inputs)?;
    let classes: Vec<_> = manifest.classes.iter().map(|class| format!("{class:?}")).collect();
    let when = if manifest.stages_live() { "live and in the morning" } else { "in the morning" };
    writeln!(out, "  gives       {}; {when}", classes.join(", ").to_lowercase())?;
    for (model_labelled, note) in [(false, ""), (true, " (model-labelled)")] {
        let sets = manifest.trained_on.iter().filter(|set| set.model_labelled == model_labelled);
        let names: Vec<_> = sets.map(|set| set.name.as_str()).collect();
        if !names.is_empty() {
            writeln!(out, "  trained on  {}{note}", names.join(", "))?;
        }
    }
    let has_headline = manifest.scores.iter().any(|score| score.test.ends_with(HEADLINE));
    for score in &manifest.scores {
        let Some(test) =
            score.test.strip_suffix(HEADLINE).or((!has_headline).then_some(&score.test))
        else {
            continue;
        };
        let live = score.live_kappa.map(|kappa| format!(", live {kappa:.2}")).unwrap_or_default();
        writeln!(out, "  kappa       {:.2}{live} ({test})", score.kappa)?;
    }
    writeln!(out)
}
