//! `hypnod features`: what a model sees, for training.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;

use super::input::FileFlags;
use super::playing::play;
use crate::staging::{DEFAULT_MODEL, Unstaged};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The sensors of one sleeper; the first file's clock leads
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The features of this model
    #[arg(long, value_name = "NAME", default_value = DEFAULT_MODEL)]
    set: String,
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    /// The same header line, then little-endian numbers: t_s in 64 bits, each feature in 32
    Binary,
}

pub(super) fn run(args: Args) -> Result<()> {
    let mut playlist = args.flags.open(&args.files)?;
    let mut out = BufWriter::new(io::stdout().lock());
    let mut has_header = false;
    let waves = hypnod_models::needs_waves(&args.set);
    play(&mut playlist, &args.flags, waves, Box::new(Unstaged), |night, signals| {
        let table = hypnod_models::features(&args.set, &signals)?;
        if !std::mem::replace(&mut has_header, true) {
            writeln!(out, "t_s,{}", table.names.join(","))?;
        }
        for (epoch, row) in night.epochs.iter().zip(table.rows) {
            let t_s = epoch.t_s.unwrap_or_default();
            match args.format {
                Format::Csv => write_csv(&mut out, t_s, &row)?,
                Format::Binary => write_binary(&mut out, t_s as f64, &row)?,
            }
        }
        Ok(())
    })?;
    Ok(out.flush()?)
}

fn write_csv(out: &mut impl Write, t_s: impl Display, row: &[f32]) -> io::Result<()> {
    write!(out, "{t_s}")?;
    for value in row {
        if value.is_nan() { write!(out, ",") } else { write!(out, ",{value}") }?;
    }
    writeln!(out)
}

fn write_binary(out: &mut impl Write, t_s: f64, row: &[f32]) -> io::Result<()> {
    let values: Vec<[u8; 4]> = row.iter().map(|value| value.to_le_bytes()).collect();
    out.write_all(&t_s.to_le_bytes())?;
    out.write_all(values.as_flattened())
}
