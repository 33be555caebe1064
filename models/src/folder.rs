//! A model's files, embedded in the program or in a user's folder.

use std::borrow::Cow;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::ModelError;
use crate::manifest::{FORMAT, Manifest};

/// Model, file name and content. Only the pages of the models in use are ever read into memory.
static SHIPPED: &[(&str, &str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/shipped.rs"));

const MANIFEST: &str = "manifest.json";

#[derive(Clone)]
pub(crate) enum Folder {
    Shipped(&'static str),
    OnDisk(PathBuf),
}

/// The names of the shipped models, the default first.
pub(crate) fn shipped_names() -> Vec<&'static str> {
    let manifests = SHIPPED.iter().filter(|(_, file, _)| *file == MANIFEST);
    let mut names: Vec<_> = manifests.map(|&(model, ..)| model).collect();
    names.sort_by_key(|&name| name != crate::auto::DEFAULT_MODEL);
    names
}

impl Folder {
    /// A shipped model's name wins; `./auto` means the folder.
    pub fn find(name_or_folder: &str) -> Result<Self, ModelError> {
        let shipped = shipped_names();
        if let Some(name) = shipped.iter().find(|&&name| name == name_or_folder) {
            Ok(Self::Shipped(name))
        } else if Path::new(name_or_folder).is_dir() {
            Ok(Self::OnDisk(name_or_folder.into()))
        } else {
            Err(ModelError::UnknownModel { name: name_or_folder.into(), known: shipped.join(", ") })
        }
    }

    /// The model as the user named it.
    pub fn name(&self) -> String {
        match self {
            Self::Shipped(name) => (*name).to_owned(),
            Self::OnDisk(path) => path.display().to_string(),
        }
    }

    pub fn refuse(&self, cause: impl std::fmt::Display) -> ModelError {
        ModelError::Refused { model: self.name(), cause: crate::error::one_line(cause) }
    }

    pub fn manifest(&self) -> Result<Manifest, ModelError> {
        let manifest: Manifest = serde_json::from_slice(&self.read(MANIFEST)?)
            .map_err(|error| self.refuse(format!("{MANIFEST}: {error}")))?;
        if manifest.format != FORMAT {
            let found = manifest.format;
            return Err(self.refuse(format!("its manifest has format {found}, not {FORMAT}")));
        }
        Ok(manifest)
    }

    /// A file's content, unpacked if its name ends in `.gz`.
    pub fn read(&self, file: &str) -> Result<Cow<'static, [u8]>, ModelError> {
        let unreadable = |error| self.refuse(format!("cannot read {file}: {error}"));
        let stored = match self {
            Self::Shipped(model) => SHIPPED
                .iter()
                .find(|entry| (entry.0, entry.1) == (*model, file))
                .map(|entry| Cow::Borrowed(entry.2))
                .ok_or_else(|| unreadable(std::io::ErrorKind::NotFound.into()))?,
            Self::OnDisk(path) => Cow::Owned(std::fs::read(path.join(file)).map_err(unreadable)?),
        };
        if !file.ends_with(".gz") {
            return Ok(stored);
        }
        let mut unpacked = Vec::new();
        flate2::read::GzDecoder::new(&*stored).read_to_end(&mut unpacked).map_err(unreadable)?;
        Ok(Cow::Owned(unpacked))
    }
}
