//! Values in the configuration that are more than their text: ids, paths and secrets.

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, de::Error};

pub(super) const MAX_ID: usize = 40;
const MAX_SECRET: u64 = 64 << 10;

/// Ids go into topics, addresses and file names, so they hold nothing that is special there.
pub(crate) fn is_id(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    (1..=MAX_ID).contains(&text.len()) && text.bytes().all(is_plain)
}

/// A file's text however an editor saved it, unless it is longer than `max_bytes`.
pub(super) fn read_text(path: &Path, max_bytes: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(max_bytes + 1).read_to_end(&mut bytes)? as u64 > max_bytes {
        return Err(io::Error::other(format!("it is longer than {} KiB", max_bytes >> 10)));
    }
    Ok(hypnod_drivers::files::decode_text(&bytes))
}

thread_local! {
    /// The folder of the file being read. serde has no other way to hand it to a field.
    static FOLDER: RefCell<PathBuf> = RefCell::default();
}

/// Runs `parse` with relative paths counting from `folder`.
pub(super) fn within<T>(folder: &Path, parse: impl FnOnce() -> T) -> T {
    FOLDER.set(folder.to_owned());
    parse()
}

/// A path; a relative one counts from the configuration file's folder.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ConfigPath(pub PathBuf);

impl<'de> Deserialize<'de> for ConfigPath {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let path = PathBuf::deserialize(deserializer)?;
        Ok(Self(FOLDER.with_borrow(|folder| folder.join(path))))
    }
}

/// Text that is never printed: `"text"`, `{ file = "path" }` or `{ credential = "name" }`.
///
/// A file is read only when the secret is needed, so that commands which need none work for a
/// user who may not read it.
#[derive(Clone, PartialEq)]
pub(crate) struct Secret(Origin);

#[derive(Clone, PartialEq, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
enum Origin {
    Text(String),
    File { file: ConfigPath },
    Credential { credential: String },
}

impl Secret {
    /// The secret itself, or why it cannot be had and what to do.
    pub(crate) fn reveal(&self) -> Result<String, String> {
        let path = match &self.0 {
            Origin::Text(text) => return Ok(text.clone()),
            Origin::File { file } => file.0.clone(),
            Origin::Credential { credential } => {
                let folder = std::env::var_os("CREDENTIALS_DIRECTORY").ok_or_else(|| {
                    format!(
                        "no systemd credential `{credential}`; \
                         add LoadCredential={credential}:PATH to the unit, or outside it \
                         set CREDENTIALS_DIRECTORY to the folder of a file with that name"
                    )
                })?;
                Path::new(&folder).join(credential)
            }
        };
        let text = read_text(&path, MAX_SECRET).map_err(|error| {
            format!(
                "cannot read the secret {}: {error}; name a file that holds only the secret, \
                 and let hypnod's user read it",
                path.display()
            )
        })?;
        Ok(text.trim_end_matches(['\r', '\n']).to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("<secret>")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        // serde's own message would quote the value.
        Origin::deserialize(value).map(Self).map_err(|_| {
            D::Error::custom(
                r#"write a secret as "text", { file = "PATH" } or { credential = "NAME" }"#,
            )
        })
    }
}
