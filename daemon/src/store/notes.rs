//! Small pieces of JSON that other parts want to find again after a restart: one or two files per owner.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::damage;
use super::error::Result;
use super::forget::BASELINES_NOTE;
use super::format::frame::{self, Health};
use super::format::{self, pack, unpack};
use super::volume::sleeper_folder;

/// An owner and the name of one of their files.
type Place = (String, &'static str);

/// A file is written whole, and the baselines are ten times the size of all other notes.
fn place(owner: &str, key: &str) -> Place {
    (owner.to_owned(), if key == BASELINES_NOTE { "baselines.log" } else { "notes.log" })
}

type Texts = BTreeMap<String, String>;

/// The changes that are not on disk yet, by owner and key. `None` removes a note.
#[derive(Default)]
pub(super) struct Notes(BTreeMap<Place, BTreeMap<String, Option<String>>>);

impl Notes {
    /// Without a folder, only what was set in this run is known.
    pub(super) fn get(&self, folder: Option<&Path>, owner: &str, key: &str) -> Option<String> {
        let place = place(owner, key);
        if let Some(unsaved) = self.0.get(&place).and_then(|changes| changes.get(key)) {
            return unsaved.clone();
        }
        let (mut texts, health) = read(folder?, &place).ok()?;
        if health != Health::Whole {
            // If this fails, the next change of a note tries again.
            let _ = write(folder?, &place, texts.clone(), health);
        }
        texts.remove(key)
    }

    pub(super) fn set(&mut self, owner: &str, key: &str, json: Option<String>) {
        self.0.entry(place(owner, key)).or_default().insert(key.to_owned(), json);
    }

    pub(super) fn drop_unsaved(&mut self, owner: &str) {
        self.0.retain(|(other, _), _| other != owner);
    }

    pub(super) fn save(&mut self, folder: &Path) -> Result<()> {
        while let Some(changes) = self.0.first_entry() {
            let (before, health) = read(folder, changes.key())?;
            let mut texts = before.clone();
            for (key, json) in changes.get() {
                match json {
                    Some(json) => texts.insert(key.clone(), json.clone()),
                    None => texts.remove(key),
                };
            }
            if texts != before || health != Health::Whole {
                write(folder, changes.key(), texts, health)?;
            }
            changes.remove();
        }
        Ok(())
    }
}

fn path(folder: &Path, (owner, name): &Place) -> PathBuf {
    if owner.is_empty() { folder.join(name) } else { sleeper_folder(folder, owner).join(name) }
}

fn read(folder: &Path, place: &Place) -> Result<(Texts, Health)> {
    let mut texts = Texts::new();
    let health = damage::read_frames(&path(folder, place), |body| {
        let format::Notes::V1(more) = unpack(body)?;
        texts.extend(more);
        Ok(())
    })?;
    // The file is only ever replaced whole, so no crash can tear it.
    Ok((texts, if health == Health::Whole { health } else { Health::Damaged }))
}

fn write(folder: &Path, place: &Place, texts: Texts, health: Health) -> Result<()> {
    let mut file = Vec::new();
    for note in texts {
        frame::push(&mut file, &pack(&format::Notes::V1(Texts::from([note]))));
    }
    let owner = &place.0;
    let label = if owner.is_empty() { "notes".to_owned() } else { format!("{owner}.notes") };
    damage::replace(folder, &path(folder, place), &label, health, &file)
}
