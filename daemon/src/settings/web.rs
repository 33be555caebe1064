//! The `[web]` table.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use serde::{Deserialize, Deserializer, de::Error};
use url::Url;

use crate::settings::{Secret, Sleeper, is_id};

const DEFAULT_PORT: u16 = 8484;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    /// Names that lead here, besides addresses and the machine's own name.
    pub(crate) hosts: Vec<String>,
    /// Where people open the pages, for links in messages. A proxy takes its path off requests.
    #[serde(deserialize_with = "public_url")]
    pub url: Option<Url>,
    #[serde(rename = "login")]
    pub(crate) logins: Vec<Login>,
    /// Nothing is configured yet, so only the first-run pages answer.
    #[serde(skip)]
    pub first_run: bool,
    /// In the Home Assistant app, the Supervisor's address. Whoever it passes on is an administrator.
    #[serde(skip)]
    pub ingress: Option<IpAddr>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Login {
    pub name: String,
    pub password_hash: Secret,
    /// `None` for someone who may see everyone. Another hub's sleeper is `hub/id`.
    pub sleepers: Option<Vec<String>>,
    /// May change the settings.
    #[serde(default)]
    pub admin: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
            hosts: Vec::new(),
            url: None,
            logins: Vec::new(),
            first_run: false,
            ingress: None,
        }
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

    /// Whoever can reach the pages may read them, with no login.
    pub(crate) fn is_open(&self) -> bool {
        self.logins.is_empty() && !self.first_run && self.ingress.is_none()
    }

    /// Nothing beyond this machine gets in without a password.
    pub(crate) fn validate_reach(&self) -> Result<(), String> {
        const FIX: &str = "add a [[web.login]] with a hash from `hypnod password`";
        let is_local =
            |url: &Url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
        if !self.is_open() {
            Ok(())
        } else if !self.listen.ip().to_canonical().is_loopback() {
            Err(format!(
                "`listen` {} would let the network in with no password; {FIX}, \
                 or listen on 127.0.0.1",
                self.listen
            ))
        } else if !self.hosts.is_empty() {
            Err(format!("`hosts` would let a proxy's visitors in with no password; {FIX}"))
        } else if !self.url.as_ref().is_none_or(is_local) {
            Err(format!("`url` cannot be opened from another machine without a login; {FIX}"))
        } else {
            Ok(())
        }
    }

    /// The whole address of a page such as `/night/left`, if `url` is set.
    pub(crate) fn link(&self, page: &str) -> Option<String> {
        Some(format!("{}{page}", self.url.as_ref()?.as_str().trim_end_matches('/')))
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
        if self.admin {
            return Err(format!(
                "`admin` lets the login {name:?} change every setting, so `sleepers` cannot \
                 limit it; remove one of the two"
            ));
        }
        let known: Vec<&str> = sleepers.iter().map(|sleeper| sleeper.id.as_str()).collect();
        let is_remote = |id: &str| id.split_once('/').is_some_and(|it| is_id(it.0) && is_id(it.1));
        if ids.is_empty() || ids.iter().any(|id| !known.contains(&id.as_str()) && !is_remote(id)) {
            return Err(format!(
                "`sleepers` of the login {name:?} is {ids:?}; name one or more of {known:?}, \
                 or a sleeper of another hub in the ward as \"hub/id\""
            ));
        }
        Ok(())
    }
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        D::Error::custom(format!(
            "{text:?} is not an address and a port; write it as \"127.0.0.1:8484\""
        ))
    })
}

fn public_url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Url>, D::Error> {
    let is_plain = |url: &Url| {
        let has_login = !url.username().is_empty() || url.password().is_some();
        let has_more = has_login || url.query().is_some() || url.fragment().is_some();
        matches!(url.scheme(), "http" | "https") && !has_more && is_path_prefix(path_prefix(url))
    };
    let url = Url::parse(&String::deserialize(deserializer)?).ok().filter(is_plain);
    // The text is not quoted, because it may hold a password.
    url.map(Some).ok_or_else(|| {
        D::Error::custom(
            "write the address where people open the pages, such as \"https://sleep.example.org\" \
             or \"http://192.168.1.20:8484\", with no login and nothing after the path",
        )
    })
}

pub(crate) fn path_prefix(url: &Url) -> &str {
    url.path().trim_end_matches('/')
}

/// Whether a path can stand before our own in a page or a header, and lead to no other site.
pub(crate) fn is_path_prefix(path: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
    let mut parts = path.split('/');
    parts.next() == Some("") && parts.all(|part| !part.is_empty() && part.bytes().all(is_plain))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(table: &str) -> Result<(), String> {
        toml::from_str::<Settings>(table).map_err(|error| error.to_string())?.validate(&[])
    }

    #[test]
    fn a_link_begins_with_the_public_address_and_its_path() {
        let link = |table: &str| toml::from_str::<Settings>(table).map(|it| it.link("/night/a"));
        assert_eq!(link("").unwrap(), None);
        for url in ["https://a.example/sleep", "https://a.example/sleep/"] {
            let expected = "https://a.example/sleep/night/a";
            assert_eq!(link(&format!("url = '{url}'")).unwrap().unwrap(), expected);
        }
        for url in ["a.example", "pi:8484", "http://me:pw@a", "http://a/?b", "http://a//b"] {
            assert!(link(&format!("url = '{url}'")).is_err(), "{url}");
        }
        assert!(verdict("url = 'https://a.example'").unwrap_err().starts_with("`url`"));
        assert_eq!(verdict("url = 'http://localhost:8484'"), Ok(()));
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
