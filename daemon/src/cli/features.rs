//! `hypnod features`: what a model sees, for training.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;

use super::input::{FileFlags, play};
use crate::playlist::Playlist;
use crate::staging::{DEFAULT_MODEL, Unstaged};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The sensors of one sleeper; the first file's clock leads
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The features of this model
    #[arg(long, value_name = "NAME", default_value = DEFAULT_MODEL)]
    set: String,
    #[command(flatten)]
    flags: FileFlags,
}

pub(super) fn run(args: Args) -> Result<()> {
    let mut playlist = Playlist::open(&args.files, &args.flags.options())?;
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut has_header = false;
    let waves = hypnod_models::needs_waves(&args.set);
    play(&mut playlist, &args.flags, waves, Box::new(Unstaged), |night, signals| {
        let table = hypnod_models::features(&args.set, &signals)?;
        if !std::mem::replace(&mut has_header, true) {
            writeln!(out, "t_s,{}", table.names.join(","))?;
        }
        for (epoch, row) in night.epochs.iter().zip(table.rows) {
            write!(out, "{}", epoch.t_s.unwrap_or_default())?;
            for value in row {
                if value.is_nan() { write!(out, ",") } else { write!(out, ",{value}") }?;
            }
            writeln!(out)?;
        }
        Ok(())
    })?;
    Ok(out.flush()?)
}
