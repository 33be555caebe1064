//! The ways in for the targets under `fuzz/`. They exist only with the feature of that name.

use std::io::sink;
use std::path::Path;

use anyhow::Result;
use jiff::Timestamp;

use crate::commands::Client;
use crate::exchange::edf::Hypnogram;
use crate::exchange::json::{self, Item};
use crate::exchange::table::Table;
use crate::settings::Config;
use crate::store::Store;

const SLEEPER: &str = "left";
const CONFIG: &str = "data_dir = 'data'\ntimezone = 'UTC'\n\
    [[sleeper]]\nid = 'left'\n[[sleeper.sensor]]\nkind = 'replay'\nfiles = ['none']";

/// Reads a configuration that lies in `folder`.
pub fn configuration(bytes: &[u8], folder: &Path) -> Result<()> {
    Config::parse(&hypnod_drivers::files::decode_text(bytes), &folder.join("hypnod.toml")).map(drop)
}

/// Imports an export into `folder/data`. What was taken has to come out again.
pub fn import(export: &Path, folder: &Path) -> Result<()> {
    json::read(export, &mut |_, _| Ok(()))?;
    let config = Config::parse(CONFIG, &folder.join("hypnod.toml"))?;
    let mut client = Client::connect(&config)?;
    let stored = json::read(export, &mut |_, item| match item {
        Item::Night(night) => client.import_night(SLEEPER, *night, false).map(drop),
        Item::Epoch(epoch) => client.import_epochs(SLEEPER, vec![epoch]).map(drop),
    });
    let exported = stored.and_then(|()| export_all(&mut client));
    assert!(exported.is_ok(), "{exported:?}");
    Ok(())
}

/// Reads all of the store in `folder/data`, then writes its files anew.
pub fn store(folder: &Path) -> Result<()> {
    let config = Config::parse(CONFIG, &folder.join("hypnod.toml"))?;
    let store = Store::open(&config.data_dir, &config.store)?;
    let _ = store.signals(SLEEPER, Timestamp::MIN, Timestamp::MAX);
    let _ = store.last_epoch(SLEEPER);
    store.note::<hypnod_models::Baseline>(SLEEPER, "baseline");
    drop(store);
    let mut client = Client::connect(&config)?;
    export_all(&mut client)?;
    client.forget(SLEEPER, Some(Timestamp::MIN.."2026-02-28T22:30Z".parse()?)).map(drop)
}

fn export_all(client: &mut Client) -> Result<()> {
    let always = Timestamp::MIN..Timestamp::MAX;
    let mut list = json::Writer::begin_nights(sink())?;
    let (mut table, mut hypnogram) = (Table::of_epochs(sink())?, Hypnogram::default());
    client.each_night(SLEEPER, &always, |night| {
        list.item(SLEEPER, &night)?;
        hypnogram.add(&night);
        Ok(table.epochs(SLEEPER, night)?)
    })?;
    if !hypnogram.is_empty() {
        hypnogram.write(SLEEPER, sink())?;
    }
    client.each_loose_epoch(SLEEPER, &always, |epoch| Ok(list.item(SLEEPER, &epoch)?))
}
