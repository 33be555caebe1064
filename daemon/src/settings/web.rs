//! The `[web]` table.

use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Deserializer, de::Error};

use crate::settings::{Secret, Sleeper};

const DEFAULT_PORT: u16 = 8484;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    /// Names that lead here, besides addresses and the machine's own name.
    pub(crate) hosts: Vec<String>,
    #[serde(rename = "login")]
    pub(crate) logins: Vec<Login>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Login {
    pub name: String,
    pub password_hash: Secret,
    /// `None` for someone who may see everyone.
    pub sleepers: Option<Vec<String>>,
}

impl Default for Settings {
    fn default() -> Self {
        let listen = (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into();
        Self { listen, hosts: Vec::new(), logins: Vec::new() }
    }
}

impl Settings {
    pub(crate) fn validate(&self, sleepers: &[Sleeper]) -> Result<(), String> {
        self.validate_reach()?;
        let in_host_name = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
        let is_bad = |host: &&String| host.is_empty() || !host.chars().all(in_host_name);
        if let Some(host) = self.hosts.iter().find(is_bad) {
            return Err(format!(
                "`hosts` holds {host:?}; give bare names such as \"sleep.example.org\", \
                 with no scheme or port"
            ));
        }
        for (index, login) in self.logins.iter().enumerate() {
            login.validate(sleepers)?;
            if self.logins[..index].iter().any(|other| other.is_called(&login.name)) {
                let name = &login.name;
                return Err(format!("`name` {name:?} is used twice; give each login its own"));
            }
        }
        Ok(())
    }

    /// Nothing beyond this machine gets in without a password.
    pub(crate) fn validate_reach(&self) -> Result<(), String> {
        const MEND: &str = "add a [[web.login]] with a hash from `hypnod password`";
        if !self.logins.is_empty() {
            Ok(())
        } else if !self.listen.ip().to_canonical().is_loopback() {
            Err(format!(
                "`listen` {} would let the network in with no password; {MEND}, \
                 or listen on 127.0.0.1",
                self.listen
            ))
        } else if !self.hosts.is_empty() {
            Err(format!("`hosts` would let a proxy's visitors in with no password; {MEND}"))
        } else {
            Ok(())
        }
    }
}

impl Login {
    /// Phones capitalise what is typed and add a space to it.
    pub(crate) fn is_called(&self, name: &str) -> bool {
        self.name.trim().to_lowercase() == name.trim().to_lowercase()
    }

    fn validate(&self, sleepers: &[Sleeper]) -> Result<(), String> {
        let name = &self.name;
        if name.trim().is_empty()
            || name.contains(|letter: char| letter == ':' || letter.is_control())
        {
            return Err(format!(
                "`name` {name:?} cannot be sent as a login; use text with no colon or line break"
            ));
        }
        let Some(ids) = &self.sleepers else { return Ok(()) };
        let known: Vec<&str> = sleepers.iter().map(|sleeper| sleeper.id.as_str()).collect();
        if ids.is_empty() || ids.iter().any(|id| !known.contains(&id.as_str())) {
            return Err(format!(
                "`sleepers` of the login {name:?} is {ids:?}; name one or more of {known:?}"
            ));
        }
        Ok(())
    }
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        D::Error::custom(format!("{text:?} is no address and port; write it as \"127.0.0.1:8484\""))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(table: &str) -> Result<(), String> {
        toml::from_str::<Settings>(table).map_err(|error| error.to_string())?.validate(&[])
    }

    #[test]
    fn only_loopback_is_listened_on_without_a_password() {
        assert_eq!(Settings::default().listen.to_string(), "127.0.0.1:8484");
        for address in ["127.0.0.1:1", "localhost:1", "[::1]:1"] {
            assert_eq!(verdict(&format!("listen = '{address}'")), Ok(()));
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            let listen = format!("listen = '{address}'\n");
            assert!(verdict(&listen).unwrap_err().starts_with("`listen`"));
            assert_eq!(verdict(&(listen + "[[login]]\nname = 'a'\npassword_hash = 'h'")), Ok(()));
        }
    }
}
