//! `hypnod nights`, and the choice of sleeper and span that the commands on the store share.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::config::ConfigFlag;
use crate::record::{Kind, LocalTime, Night};
use crate::store::commands::{Client, is_id};
use crate::store::exchange::{json, table::Table};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    choice: Choice,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
}

#[derive(clap::Args)]
pub(super) struct Choice {
    #[command(flatten)]
    pub config: ConfigFlag,
    /// Only this sleeper [default: all]
    #[arg(long, value_name = "ID", value_parser = sleeper_id)]
    pub sleeper: Option<String>,
    #[command(flatten)]
    pub span: SpanFlags,
}

#[derive(clap::Args)]
pub(super) struct SpanFlags {
    /// From this day or time on, such as 2026-03-01 or 2026-03-01T22:00, in the configured zone
    #[arg(long, value_name = "WHEN", value_parser = when)]
    from: Option<When>,
    /// Up to this time, or to the end of this day
    #[arg(long, value_name = "WHEN", value_parser = when)]
    to: Option<When>,
}

#[derive(Clone, Copy)]
enum When {
    Day(Date),
    Local(DateTime),
    Exact(Timestamp),
}

fn when(text: &str) -> Result<When, String> {
    let local = || match text.contains(['T', 't', ' ']) {
        true => text.parse().map(When::Local),
        false => text.parse().map(When::Day),
    };
    let read = text.parse().map(When::Exact).or_else(|_| local());
    read.map_err(|_| "write a day as 2026-03-01, or a time as 2026-03-01T22:00".into())
}

pub(super) fn sleeper_id(text: &str) -> Result<String, String> {
    let id = is_id(text).then(|| text.to_owned());
    id.ok_or_else(|| "give a sleeper's `id`, which is made of A-Z, a-z, 0-9, - and _".into())
}

impl SpanFlags {
    pub(super) fn resolve(&self, zone: &TimeZone) -> Result<Range<Timestamp>> {
        let instant = |when: When, is_end: bool| {
            let local = match when {
                When::Exact(time) => return time,
                When::Local(local) => local,
                When::Day(day) if is_end => day.tomorrow().unwrap_or(day).into(),
                When::Day(day) => day.into(),
            };
            let beyond = if local.year() < 0 { Timestamp::MIN } else { Timestamp::MAX };
            zone.to_timestamp(local).unwrap_or(beyond)
        };
        let from = self.from.map_or(Timestamp::MIN, |when| instant(when, false));
        let to = self.to.map_or(Timestamp::MAX, |when| instant(when, true));
        ensure!(from < to, "--from is not before --to; give the earlier time first");
        Ok(from..to)
    }
}

/// The one sleeper that was asked for, or else all.
pub(super) fn chosen_sleepers(client: &mut Client, asked: Option<&str>) -> Result<Vec<String>> {
    let known = client.sleepers()?;
    match asked {
        None => Ok(known),
        Some(id) if known.iter().any(|other| other == id) => Ok(vec![id.to_owned()]),
        Some(id) => bail!("there is no sleeper \"{id}\"; choose from {}", known.join(", ")),
    }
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
    [
        sleeper.to_owned(),
        clock(night.start, "%a %Y-%m-%d %H:%M"),
        clock(night.end, "%H:%M"),
        format!("{kind}{}", if night.experimental { "*" } else { "" }),
        hours(summary.time_in_bed_min),
        hours(summary.total_sleep_min),
        or_dash(summary.deep_min.map(hours)),
        hours(summary.rem_min),
        or_dash(summary.bed_exits.map(|exits| exits.to_string())),
        format!("{}%", summary.coverage_pct.floor()),
    ]
}
