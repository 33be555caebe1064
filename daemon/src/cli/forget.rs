//! `hypnod forget`.

use std::io::Write;

use anyhow::Result;

use super::choice::{SpanFlags, chosen_sleepers, sleeper_id};
use crate::commands::{Client, Forgotten};
use crate::settings::ConfigFlag;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").args(["all", "from", "to"]).required(true).multiple(true))]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// Whose data to erase; they need not be in the configuration any more
    #[arg(long, value_name = "ID", value_parser = sleeper_id)]
    sleeper: String,
    /// Erase everything about them
    #[arg(long, conflicts_with_all = ["from", "to"])]
    all: bool,
    #[command(flatten)]
    span: SpanFlags,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let span = (!args.all).then(|| args.span.resolve(&config.zone)).transpose()?;
    let mut client = Client::connect_to_existing(&config)?;
    let known = chosen_sleepers(&mut client, Some(&args.sleeper));
    // Even with no night left, an earlier try may have left a note or a retained topic.
    let Forgotten { nights, cut_nights } = client.forget(&args.sleeper, span)?;
    known?;
    let what = if args.all { "everything" } else { "the span" };
    let sleeper = &args.sleeper;
    let line = format!("{sleeper}: erased {what}; nights gone: {nights}, cut short: {cut_nights}");
    Ok(writeln!(std::io::stdout(), "{line}")?)
}
