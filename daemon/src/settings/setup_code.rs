//! The one-time code that opens the first-run page. It is kept beside the configuration, so that
//! the installer, the log and a restart all give the same one.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use subtle::ConstantTimeEq;

use super::file::{ConfigFile, replace};
use super::{Config, values};

const DIGITS: usize = 9;

pub(crate) struct SetupCode(String);

impl SetupCode {
    /// The code that is kept, or else a new one.
    pub(crate) fn of(file: &ConfigFile) -> Result<Self> {
        let path = path(file);
        let failed = |error| {
            anyhow!(
                "there is no sleeper yet, and the set-up code cannot be kept in {}: {error}; \
                 let hypnod's user write in that folder, or write a [[sleeper]] by hand",
                path.display()
            )
        };
        match values::read_text(&path, 1024).map(|text| digits(&text)) {
            Ok(kept) if kept.len() == DIGITS => return Ok(Self(kept)),
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(failed(error)),
            _ => {}
        }
        let random = getrandom::u64().ok().context("the system gives no random numbers")?;
        let code = Self(format!("{:0DIGITS$}", random % 10_u64.pow(DIGITS as u32)));
        replace(&path, &format!("{code}\n")).map_err(failed)?;
        // If root asked first, the daemon has to be able to read it all the same.
        if let Ok(owner) = std::fs::metadata(file.path()) {
            let _ = std::os::unix::fs::chown(&path, Some(owner.uid()), Some(owner.gid()));
        }
        Ok(code)
    }

    pub(crate) fn discard(file: &ConfigFile) {
        // A code that stays behind opens nothing, since there is a login or a sleeper now.
        let _ = std::fs::remove_file(path(file));
    }

    pub(crate) fn matches(&self, typed: &str) -> bool {
        digits(typed).as_bytes().ct_eq(self.0.as_bytes()).into()
    }

    /// Where to go and what to type there.
    pub(crate) fn invitation(&self, config: &Config) -> String {
        let listen = config.web.listen;
        let place = if listen.ip().is_unspecified() {
            let name = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
            let (name, port) = (name.trim(), listen.port());
            format!("http://{name}.local:{port} (or this machine's IP address with :{port})")
        } else {
            format!("http://{listen}")
        };
        format!("To set hypnod up, open {place} and enter the code {self}")
    }
}

impl std::fmt::Display for SetupCode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}-{}-{}", &self.0[..3], &self.0[3..6], &self.0[6..])
    }
}

fn path(file: &ConfigFile) -> PathBuf {
    file.path().with_extension("setup-code")
}

fn digits(text: &str) -> String {
    text.chars().filter(char::is_ascii_digit).collect()
}
