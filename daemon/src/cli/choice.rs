//! The choice of sleeper and span that the commands on the store share.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::commands::Client;
use crate::settings::{ConfigFlag, is_id};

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
