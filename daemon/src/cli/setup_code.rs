//! `hypnod setup-code`: the way to the first-run page, for the installer and for whoever lost it.

use std::io::Write;

use anyhow::{Result, ensure};

use crate::settings::{ConfigFlag, SetupCode};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
}

pub(super) fn run(args: Args) -> Result<()> {
    let file = args.config.file()?;
    let config = file.parse(&file.read()?)?;
    ensure!(
        config.web.first_run,
        "hypnod is set up already, so there is no code; log in as an administrator, \
         or write admin = true under a [[web.login]] in {}",
        file.path().display()
    );
    Ok(writeln!(std::io::stdout(), "{}", SetupCode::of(&file)?.invitation(&config))?)
}
