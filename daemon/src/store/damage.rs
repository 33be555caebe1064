//! Damaged files are kept in a folder of their own, for whoever wants to look into them.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::error::{At, Result};
use super::format::frame::{self, Health};
use super::{disk, vfs};

pub(super) const SET_ASIDE: &str = "set-aside";

/// Hands each sound frame of a file to `take`. A file that is not there has none.
pub(super) fn read_frames(path: &Path, take: impl FnMut(&[u8]) -> Result<()>) -> Result<Health> {
    let bytes = match vfs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Health::Whole),
        // A worn card's bad block must not stop all storing in this file for good.
        Err(error) if vfs::is_bad_block(&error) => {
            return Ok(Health::Damaged);
        }
        bytes => bytes.at(path)?,
    };
    let (bodies, health) = frame::scan(&bytes);
    bodies.into_iter().try_for_each(take)?;
    Ok(health)
}

/// Replaces a file, and keeps the old one under `label` if it is damaged.
pub(super) fn replace(
    folder: &Path,
    path: &Path,
    label: &str,
    health: Health,
    bytes: &[u8],
) -> Result<()> {
    if health != Health::Damaged {
        return disk::replace(path, bytes);
    }
    disk::replace_after(path, bytes, || {
        let place = free_place(folder, label)?;
        vfs::create(|| fs::hard_link(path, &place).or_else(|_| fs::copy(path, &place).map(drop)))
            .at(path)?;
        log::warn!("{} is damaged; it is kept as {}", path.display(), place.display());
        disk::sync_parent(&place)
    })
}

/// Moves a damaged folder out of the way.
pub(super) fn set_aside(folder: &Path, path: &Path, label: &str) -> Result<()> {
    let place = free_place(folder, label)?;
    vfs::rename(path, &place).at(path)?;
    log::warn!("{} is damaged; it is kept as {}", path.display(), place.display());
    Ok(())
}

/// What to tell the user for as long as anything is set aside.
pub(super) fn report(folder: &Path) -> Option<String> {
    const MAX_NAMED: usize = 3;
    let place = folder.join(SET_ASIDE);
    let mut names = disk::names_in(&place).ok().filter(|names| !names.is_empty())?;
    if names.len() > MAX_NAMED {
        let more = names.split_off(MAX_NAMED).len();
        names.push(format!("{more} more"));
    }
    Some(format!(
        "damaged files were set aside in {} ({}) and all that could be read was kept; \
         check the disk, then empty that folder",
        place.display(),
        names.join(", ")
    ))
}

fn free_place(folder: &Path, label: &str) -> Result<PathBuf> {
    let shelter = folder.join(SET_ASIDE);
    disk::make_folder(&shelter)?;
    let mut places = (1_u32..).map(|number| shelter.join(format!("{label}.{number}")));
    Ok(places.find(|place| !place.exists()).unwrap_or(shelter.join(label)))
}
