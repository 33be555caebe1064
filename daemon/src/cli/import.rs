//! `hypnod import`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use hypnod_models::Form;
use jiff::{SignedDuration, Timestamp};

use super::choice::sleeper_id;
use super::input::FileFlags;
use super::playing;
use crate::commands::{Client, Imported};
use crate::exchange::json::{self, Item};
use crate::settings::{Config, ConfigFlag};
use crate::staging::RecordingModels;
use hypnod_core::record::{Epoch, Night};

/// Epochs outside nights are stored about a day at a time.
const BATCH_SPAN: SignedDuration = SignedDuration::from_hours(24);
const BATCH_EPOCHS: usize = 10_000;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// JSON from `hypnod export`, or the recordings of one sleeper
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Whose nights they become; of an export with several sleepers, the one to take
    #[arg(long, value_name = "ID", value_parser = sleeper_id)]
    sleeper: Option<String>,
    /// The model that stages recordings [default: the sleeper's]
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    #[command(flatten)]
    flags: FileFlags,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let (exports, recordings): (Vec<_>, Vec<_>) =
        args.files.iter().cloned().partition(|path| json::is_export(path));
    // Everything is read once before anything is stored, so a bad file changes nothing.
    let plans = exports.iter().map(|path| owners(path, &config, args.sleeper.as_deref()));
    let plans = plans.collect::<Result<Vec<_>>>()?;
    let staged =
        (!recordings.is_empty()).then(|| stage(&recordings, &args, &config)).transpose()?;

    let mut importer = Importer { client: Client::connect(&config)?, tallies: BTreeMap::new() };
    for (path, owners) in exports.iter().zip(plans) {
        json::read(path, &mut |named, item| match owners.get(&named) {
            Some(sleeper) => importer.take(sleeper, item),
            None => Ok(()),
        })?;
        importer.end_file()?;
    }
    if let Some((sleeper, nights)) = staged {
        for night in serde_json::Deserializer::from_reader(BufReader::new(nights)).into_iter() {
            importer.take(&sleeper, Item::Night(night?))?;
        }
    }
    importer.finish(&config)
}

/// Who gets the items of an export, by the sleeper that they name.
fn owners(
    path: &Path,
    config: &Config,
    asked: Option<&str>,
) -> Result<BTreeMap<Option<String>, String>> {
    let mut named = BTreeSet::new();
    json::read(path, &mut |sleeper, _| {
        named.insert(sleeper);
        Ok(())
    })?;
    if let Some(asked) = asked {
        let own = Some(asked.to_owned());
        if named.contains(&own) {
            return Ok([(own, asked.to_owned())].into());
        }
        let all: Vec<_> = named.iter().flatten().map(String::as_str).collect();
        ensure!(
            named.len() <= 1,
            "{}: it holds several sleepers and \"{asked}\" is not one; choose from {}",
            path.display(),
            all.join(", ")
        );
    }
    let owner = |name: Option<String>| match &name {
        Some(id) if asked.is_none() => Ok((name.clone(), id.clone())),
        _ => Ok((name, configured(config, asked)?.id.clone())),
    };
    named.into_iter().map(owner).collect()
}

fn configured<'a>(config: &'a Config, asked: Option<&str>) -> Result<&'a crate::settings::Sleeper> {
    let ids: Vec<_> = config.sleepers.iter().map(|sleeper| sleeper.id.as_str()).collect();
    match (asked, config.sleepers.as_slice()) {
        (None, [only]) => Ok(only),
        (None, _) => bail!("the nights name no sleeper; choose --sleeper {}", ids.join(" or ")),
        (Some(id), _) => config
            .sleeper(id)
            .ok_or_else(|| anyhow!("there is no sleeper \"{id}\"; choose from {}", ids.join(", "))),
    }
}

/// Whose nights they are, and a file that holds them: years of nights do not fit in memory.
fn stage(files: &[PathBuf], args: &Args, config: &Config) -> Result<(String, File)> {
    let sleeper = configured(config, args.sleeper.as_deref())?;
    let mut flags = args.flags.clone();
    flags.timezone.get_or_insert_with(|| config.zone.clone());
    flags.rules = config.night;
    let models = RecordingModels::find(args.model.as_ref().unwrap_or(&sleeper.model), Form::Live)?;
    let no_room =
        |error| anyhow!("cannot keep the staged nights: {error}; set TMPDIR to a folder with room");
    let mut nights = BufWriter::new(tempfile::tempfile().map_err(no_room)?);
    playing::stage(files, &flags, &models, |night| {
        json::check_night(&night).map_err(|cause| {
            anyhow!(
                "{}: {cause}; only recordings with true dates can be stored, and \
                 `hypnod analyze` stages the others",
                files[0].display()
            )
        })?;
        nights.write_all(&serde_json::to_vec(&night)?).map_err(no_room)
    })?;
    nights.rewind().map_err(no_room)?;
    Ok((sleeper.id.clone(), nights.into_inner()?))
}

struct Importer<'a> {
    client: Client<'a>,
    tallies: BTreeMap<String, Tally>,
}

#[derive(Default)]
struct Tally {
    added: usize,
    replacing: usize,
    known: usize,
    epochs: usize,
    /// The start and end of the file's night before this one.
    previous: Option<(Timestamp, Timestamp)>,
    batch: Vec<Epoch>,
}

impl Importer<'_> {
    fn take(&mut self, sleeper: &str, item: Item) -> Result<()> {
        let tally = self.tallies.entry(sleeper.to_owned()).or_default();
        match item {
            Item::Night(night) => tally.take_night(&mut self.client, sleeper, *night),
            Item::Epoch(epoch) => tally.take_epoch(&mut self.client, sleeper, epoch),
        }
    }

    fn end_file(&mut self) -> Result<()> {
        self.tallies.iter_mut().try_for_each(|(sleeper, tally)| {
            tally.previous = None;
            tally.store_batch(&mut self.client, sleeper)
        })
    }

    fn finish(mut self, config: &Config) -> Result<()> {
        self.tallies.keys().try_for_each(|sleeper| self.client.end_import(sleeper))?;
        if self.tallies.is_empty() {
            eprintln!("There was nothing to import.");
        }
        for (sleeper, Tally { added, replacing, known, epochs, .. }) in &self.tallies {
            if config.sleeper(sleeper).is_none() {
                eprintln!(
                    "\"{sleeper}\" is not in the configuration, so no page shows these nights."
                );
            }
            writeln!(
                std::io::stdout(),
                "{sleeper}: nights added: {added}, put in place of stored ones: {replacing}, \
                 stored already: {known}; epochs added outside nights: {epochs}"
            )?;
        }
        Ok(())
    }
}

impl Tally {
    fn take_night(&mut self, client: &mut Client, sleeper: &str, night: Night) -> Result<()> {
        let span = night.start.zip(night.end).map(|(start, end)| (start.at, end.at));
        // After a step back of the clock, one store can hold two nights for the same hours.
        let overlap = |((start, end), (next_start, next_end))| next_start < end && start < next_end;
        let beside = std::mem::replace(&mut self.previous, span).zip(span).is_some_and(overlap);
        match client.import_night(sleeper, night, beside)? {
            Imported::Added => self.added += 1,
            Imported::Replacing => self.replacing += 1,
            Imported::Known => self.known += 1,
        }
        Ok(())
    }

    fn take_epoch(&mut self, client: &mut Client, sleeper: &str, epoch: Epoch) -> Result<()> {
        let since = |other: Option<&Epoch>| Some(epoch.time?.duration_since(other?.time?));
        if self.batch.len() >= BATCH_EPOCHS
            || since(self.batch.last()).is_some_and(|gap| gap.is_negative())
            || since(self.batch.first()).is_some_and(|span| span >= BATCH_SPAN)
        {
            self.store_batch(client, sleeper)?;
        }
        self.batch.push(epoch);
        Ok(())
    }

    fn store_batch(&mut self, client: &mut Client, sleeper: &str) -> Result<()> {
        self.epochs += client.import_epochs(sleeper, std::mem::take(&mut self.batch))?;
        Ok(())
    }
}
