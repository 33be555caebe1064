//! `hypnod test-message`: shows that caregivers can be reached, with or without a running daemon.

use std::io::Write;

use anyhow::{Result, bail, ensure};

use crate::care;
use crate::settings::ConfigFlag;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// Only this sleeper's caregivers [default: everyone's]
    #[arg(long, value_name = "ID")]
    sleeper: Option<String>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    if let Some(id) = args.sleeper.as_ref().filter(|id| config.sleeper(id).is_none()) {
        let ids: Vec<_> = config.sleepers.iter().map(|sleeper| sleeper.id.as_str()).collect();
        bail!("there is no sleeper {id:?}; give --sleeper one of: {}", ids.join(", "));
    }
    let is_chosen = |id: &String| args.sleeper.as_ref().is_none_or(|chosen| chosen == id);
    let (mut sent, mut failures) = (0, Vec::new());
    let sleepers = config.sleepers.iter().filter(|sleeper| is_chosen(&sleeper.id)).map(Some);
    // A ward with no sleeper of its own has only the recipients of [care].
    for sleeper in sleepers.chain(config.sleepers.is_empty().then_some(None)) {
        let id = sleeper.map_or(&config.hub, |sleeper| &sleeper.id);
        for (recipient, outcome) in care::send_test(&config, sleeper).map_err(anyhow::Error::msg)? {
            match outcome {
                Ok(()) => {
                    writeln!(std::io::stdout(), "{id}: sent to {recipient}")?;
                    sent += 1;
                }
                Err(reason) => failures.push(format!("{id}, {recipient}: {reason}")),
            }
        }
    }
    ensure!(failures.is_empty(), "{}", failures.join(". "));
    ensure!(sent > 0, "there is nobody to send to; add a [sleeper.care] table below the sleeper");
    Ok(())
}
