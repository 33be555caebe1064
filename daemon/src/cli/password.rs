//! `hypnod password`.

use std::io::{IsTerminal, Write, stderr, stdin, stdout};

use anyhow::{Context, Result, ensure};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};

const MIN_CHARS: usize = 8;
const MAX_CHARS: usize = 256;

/// Asks for a password, or reads it from standard input, and prints the value for `password_hash`
#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_: Args) -> Result<()> {
    let is_typed = stdin().is_terminal();
    let password = if is_typed { ask("Password: ")? } else { read_line()? };
    ensure!(
        (MIN_CHARS..=MAX_CHARS).contains(&password.chars().count()),
        "the password is too short or too long; use {MIN_CHARS} to {MAX_CHARS} characters"
    );
    if is_typed {
        ensure!(ask("Once more: ")? == password, "the two passwords differ; try again");
    }
    let hash = crate::web::hash_password(&password)?;
    if is_typed && stdout().is_terminal() {
        writeln!(stderr(), "Put this in `password_hash` of a [[web.login]], beside its `name`:")?;
    }
    Ok(writeln!(stdout(), "{hash}")?)
}

/// Reads a line from the terminal without showing it.
fn ask(prompt: &str) -> Result<String> {
    let usual = tcgetattr(stdin()).context("cannot read the terminal's settings")?;
    let mut hidden = usual.clone();
    hidden.local_modes.remove(LocalModes::ECHO);
    hidden.local_modes.insert(LocalModes::ECHONL);
    tcsetattr(stdin(), OptionalActions::Now, &hidden).context("cannot hide what is typed")?;
    let _ = write!(stderr(), "{prompt}");
    let line = read_line();
    tcsetattr(stdin(), OptionalActions::Now, &usual).context("cannot restore the terminal")?;
    line
}

fn read_line() -> Result<String> {
    let mut line = String::new();
    stdin().read_line(&mut line).context("cannot read the password; give it as UTF-8 text")?;
    Ok(line.trim_end_matches(['\r', '\n']).to_owned())
}
