//! `hypnod export`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use jiff::Timestamp;

use super::choice::{Choice, chosen_sleepers};
use crate::commands::Client;
use crate::exchange::{edf::Hypnogram, json, table::Table};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    choice: Choice,
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
    /// Write to this file, which only you can read [default: standard output]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// Everything, as `hypnod import` takes it back
    Json,
    /// A row for each epoch of each night
    Csv,
    /// One sleeper's hypnogram as EDF+
    Edf,
}

struct Export<'a> {
    client: Client<'a>,
    sleepers: Vec<String>,
    span: Range<Timestamp>,
    format: Format,
}

pub(super) fn run(args: Args) -> Result<()> {
    let would_garble =
        args.format == Format::Edf && args.output.is_none() && io::stdout().is_terminal();
    ensure!(!would_garble, "EDF+ is not text; name a file with --output");
    let config = args.choice.config.load()?;
    let span = args.choice.span.resolve(&config.zone)?;
    let mut client = Client::connect_to_existing(&config)?;
    let sleepers = chosen_sleepers(&mut client, args.choice.sleeper.as_deref())?;
    let mut export = Export { client, sleepers, span, format: args.format };
    match &args.output {
        Some(path) => {
            export.write_file(path).map_err(|error| match error.downcast::<io::Error>() {
                Ok(cause) => anyhow!("{}: {cause}; choose another --output", path.display()),
                Err(other) => other,
            })
        }
        None => export.write(io::stdout().lock()),
    }
}

impl Export<'_> {
    /// An export that fails leaves an earlier one under that name as it was.
    fn write_file(&mut self, path: &Path) -> Result<()> {
        if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            return self.write(std::fs::File::create(path)?);
        }
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut draft = tempfile::NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))
            .map_err(|error| io::Error::from(error.kind()))?;
        self.write(draft.as_file_mut())?;
        draft.as_file().sync_all()?;
        draft.persist(path).map_err(io::Error::from)?;
        Ok(())
    }

    fn write(&mut self, sink: impl Write) -> Result<()> {
        let mut sink = BufWriter::new(sink);
        match self.format {
            Format::Json => self.write_json(&mut sink)?,
            Format::Csv => self.write_csv(&mut sink)?,
            Format::Edf => self.write_edf(&mut sink)?,
        }
        Ok(sink.flush()?)
    }

    fn write_json(&mut self, sink: impl Write) -> Result<()> {
        let mut list = json::Writer::begin_nights(sink)?;
        for sleeper in &self.sleepers {
            self.client.each_night(sleeper, &self.span, |night| Ok(list.item(sleeper, &night)?))?;
        }
        list.begin_epochs()?;
        for sleeper in &self.sleepers {
            self.client
                .each_loose_epoch(sleeper, &self.span, |epoch| Ok(list.item(sleeper, &epoch)?))?;
        }
        Ok(list.end()?)
    }

    fn write_csv(&mut self, sink: impl Write) -> Result<()> {
        let mut table = Table::of_epochs(sink)?;
        for sleeper in &self.sleepers {
            self.client
                .each_night(sleeper, &self.span, |night| Ok(table.epochs(sleeper, night)?))?;
        }
        Ok(table.end()?)
    }

    fn write_edf(&mut self, sink: impl Write) -> Result<()> {
        let [sleeper] = self.sleepers.as_slice() else {
            bail!("an EDF+ file is of one person; choose --sleeper {}", self.sleepers.join(" or "));
        };
        let mut hypnogram = Hypnogram::default();
        self.client.each_night(sleeper, &self.span, |night| {
            hypnogram.add(&night);
            Ok(())
        })?;
        ensure!(!hypnogram.is_empty(), "no night starts in that span; `hypnod nights` lists them");
        Ok(hypnogram.write(sleeper, sink)?)
    }
}
