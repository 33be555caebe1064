//! `hypnod nights`.

use std::io::{self, BufWriter, Write};

use anyhow::Result;

use super::Format;
use super::choice::{Choice, chosen_sleepers};
use crate::commands::Client;
use crate::exchange::{json, table::Table};
use hypnod_core::record::{Kind, LocalTime, Night};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    choice: Choice,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.choice.config.load()?;
    let span = args.choice.span.resolve(&config.zone)?;
    let mut client = Client::connect_to_existing(&config)?;
    let mut nights = Vec::new();
    for sleeper in chosen_sleepers(&mut client, args.choice.sleeper.as_deref())? {
        let theirs = client.nights(&sleeper, &span)?;
        nights.extend(theirs.into_iter().map(|night| (sleeper.clone(), night)));
    }
    // A pager must not keep the daemon from its folder.
    drop(client);

    let mut out = BufWriter::new(io::stdout().lock());
    match args.format {
        Format::Text if nights.is_empty() => eprintln!("No night is stored for this choice."),
        Format::Text => write_text(&mut out, &nights)?,
        Format::Json => {
            let mut list = json::Writer::begin_nights(&mut out)?;
            nights.iter().try_for_each(|(sleeper, night)| list.item(sleeper, night))?;
            list.end()?;
        }
        Format::Csv => {
            let mut table = Table::of_nights(&mut out)?;
            nights.iter().try_for_each(|(sleeper, night)| table.night(sleeper, night))?;
            table.end()?;
        }
    }
    Ok(out.flush()?)
}

fn write_text(out: &mut impl Write, nights: &[(String, Night)]) -> io::Result<()> {
    let head = ["sleeper", "start", "end", "kind", "in bed", "asleep", "deep", "REM", "up", "seen"];
    let rows: Vec<_> = nights.iter().map(|(sleeper, night)| cells(sleeper, night)).collect();
    let rows = || std::iter::once(head.map(String::from)).chain(rows.iter().cloned());
    let widths: Vec<_> = (0..head.len())
        .map(|at| rows().map(|row| row[at].len()).max().unwrap_or_default())
        .collect();
    for row in rows() {
        let padded = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}"));
        writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    if nights.iter().any(|(_, night)| night.experimental) {
        writeln!(out, "* staged by an experimental model, which was trained on stand-in signals")?;
    }
    Ok(())
}

fn cells(sleeper: &str, night: &Night) -> [String; 10] {
    let or_dash = |cell: Option<String>| cell.unwrap_or_else(|| "-".into());
    let clock = |time: Option<LocalTime>, pattern: &str| {
        or_dash(time.map(|time| time.civil().strftime(pattern).to_string()))
    };
    let hours = |minutes: f32| {
        let minutes = minutes.round() as u32;
        format!("{}:{:02}", minutes / 60, minutes % 60)
    };
    let kind = if night.kind == Kind::Main { "main" } else { "nap" };
    let summary = &night.summary;
    let staged = |minutes: Option<f32>| or_dash(minutes.filter(|_| night.has_stages()).map(hours));
    let seen_pct = summary.bed_coverage_pct.filter(|_| !night.has_stages());
    [
        sleeper.to_owned(),
        clock(night.start, "%a %Y-%m-%d %H:%M"),
        clock(night.end, "%H:%M"),
        format!("{kind}{}", if night.experimental { "*" } else { "" }),
        hours(summary.time_in_bed_min),
        staged(Some(summary.total_sleep_min)),
        staged(summary.deep_min),
        staged(Some(summary.rem_min)),
        or_dash(summary.bed_exits.map(|exits| exits.to_string())),
        format!("{}%", seen_pct.unwrap_or(summary.coverage_pct).floor()),
    ]
}
