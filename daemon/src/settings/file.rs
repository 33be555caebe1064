//! The configuration's file: where it is, and how it is read and replaced.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

use super::fault::Invalid;
use super::supervisor::Supervisor;
use super::{Config, user_folder, values};

const FILE_NAME: &str = "hypnod.toml";
const MAX_BYTES: u64 = 1 << 20;

/// The flag of every command that reads the configuration.
#[derive(clap::Args, Clone, Debug)]
pub(crate) struct ConfigFlag {
    /// The configuration [default: hypnod.toml here, in ~/.config/hypnod or in /etc/hypnod]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct ConfigFile {
    path: PathBuf,
    /// No file was named or found, so the first change makes one.
    is_new: bool,
    /// Only in the Home Assistant app.
    pub supervisor: Option<Supervisor>,
}

impl ConfigFlag {
    /// A configuration with something to do in it.
    pub(crate) fn load(&self) -> Result<Config> {
        let file = self.file()?;
        ensure!(
            !file.is_new,
            "there is no hypnod.toml here, in ~/.config/hypnod or in /etc/hypnod; \
             start `hypnod run` to set hypnod up in a browser, or name a file with --config"
        );
        let config = file.parse(&file.read()?)?;
        ensure!(
            !config.is_empty(),
            "{}: there is no sleeper yet; add one in the browser while `hypnod run` is running, \
             or write a [[sleeper]] with a [[sleeper.sensor]]",
            file.path.display()
        );
        Ok(config)
    }

    pub(crate) fn file(&self) -> Result<ConfigFile> {
        let own = user_folder("XDG_CONFIG_HOME", ".config").join(FILE_NAME);
        let usual = [FILE_NAME.into(), own.clone(), Path::new("/etc/hypnod").join(FILE_NAME)];
        let found = self.config.clone().or_else(|| usual.into_iter().find(|path| path.exists()));
        Ok(ConfigFile {
            is_new: found.is_none(),
            path: found.unwrap_or(own),
            supervisor: Supervisor::from_environment()?,
        })
    }
}

impl ConfigFile {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn read(&self) -> Result<String> {
        match values::read_text(&self.path, MAX_BYTES) {
            Err(error) if self.is_new && error.kind() == ErrorKind::NotFound => Ok(String::new()),
            read => read.map_err(|error| {
                let path = self.path.display();
                anyhow!("{path}: {error}; name a readable configuration with --config")
            }),
        }
    }

    /// Checks a text as if it were in this file. It need not have a sleeper yet.
    pub(crate) fn parse(&self, text: &str) -> Result<Config, Invalid> {
        Config::read(text, &self.path, self.supervisor.as_ref())
    }

    pub(crate) fn write(&self, text: &str) -> Result<()> {
        let path = self.path.display();
        ensure!(text.len() as u64 <= MAX_BYTES, "{path} would be longer than 1 MiB");
        replace(&self.path, text).map_err(|error| {
            anyhow!("cannot write {path}: {error}; let hypnod's user write in its folder")
        })
    }
}

/// After a power cut the file is whole, either old or new. It keeps its permissions, and a new
/// one is private. A symbolic link stays one.
pub(super) fn replace(path: &Path, text: &str) -> io::Result<()> {
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
    fs::create_dir_all(folder)?;
    let mut new = tempfile::Builder::new().prefix(".hypnod-").tempfile_in(folder)?;
    if let Ok(old) = fs::metadata(&path) {
        // Only root may give a file away. The old group's rights must not go to another group.
        let is_same_group = fchown(&new, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&new, None, Some(old.gid())))
            .is_ok();
        let mask = if is_same_group { 0o777 } else { 0o707 };
        new.as_file().set_permissions(Permissions::from_mode(old.mode() & mask))?;
    }
    new.write_all(text.as_bytes())?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    File::open(folder)?.sync_all()
}
