//! The `[sleeper.care]` table: who is told what, and when.

use lettre::message::Mailbox;
use serde::Deserialize;

use super::webhook::WebhookSettings;
use hypnod_core::daily::Daily;

const MINUTES_A_DAY: u32 = 24 * 60;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(default)]
    pub(crate) email: Vec<String>,
    #[serde(default)]
    pub(crate) webhook: Vec<WebhookSettings>,
    summary_at: Option<Daily>,
    summary_by: Option<Daily>,
    pub(crate) out_of_bed_min: Option<u32>,
    night_from: Option<Daily>,
    night_until: Option<Daily>,
    pub(crate) in_bed_by: Option<Daily>,
    pub(crate) up_by: Option<Daily>,
    pub(crate) silent_min: Option<u32>,
}

/// When the summary goes out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Timing {
    At(Daily),
    /// When a night ends; a day without one is told of at `by`.
    AfterNight {
        by: Daily,
    },
}

impl Settings {
    pub(crate) fn validate(&self, has_mail: bool) -> Result<(), String> {
        if self.email.is_empty() && self.webhook.is_empty() {
            return Err("nobody is told; add `email` or a [[sleeper.care.webhook]]".into());
        } else if !self.email.is_empty() && !has_mail {
            return Err("`email` needs a mail server; add a [mail] table".into());
        } else if self.summary_at.is_some() && self.summary_by.is_some() {
            return Err("`summary_by` has no use beside `summary_at`; remove one".into());
        }
        self.email.iter().try_for_each(|address| mailbox("email", address).map(drop))?;
        self.webhook.iter().try_for_each(WebhookSettings::validate)?;
        for (key, minutes) in
            [("out_of_bed_min", self.out_of_bed_min), ("silent_min", self.silent_min)]
        {
            if minutes.is_some_and(|minutes| !(1..=MINUTES_A_DAY).contains(&minutes)) {
                return Err(format!("`{key}` must be from 1 to {MINUTES_A_DAY} minutes"));
            }
        }
        let (from, until) = self.night_hours();
        if from == until {
            return Err("`night_until` is the same as `night_from`; give another time".into());
        }
        Ok(())
    }

    pub(crate) fn timing(&self) -> Timing {
        let by = self.summary_by.unwrap_or(Daily::hour(12));
        self.summary_at.map_or(Timing::AfterNight { by }, Timing::At)
    }

    /// The hours in which leaving the bed is not getting up.
    pub(crate) fn night_hours(&self) -> (Daily, Daily) {
        (self.night_from.unwrap_or(Daily::hour(22)), self.night_until.unwrap_or(Daily::hour(6)))
    }
}

pub(crate) fn mailbox(key: &str, text: &str) -> Result<Mailbox, String> {
    let parsed = text.parse().ok().filter(|_| !text.contains(char::is_control));
    parsed.ok_or_else(|| {
        format!("`{key}` {text:?} is not an e-mail address; write it as \"anna@example.org\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_that_makes_no_sense_is_refused_by_its_key() {
        for (table, key) in [
            ("", "email"),
            ("email = ['anna']", "email"),
            ("email = [\"a@b.org\\r\\nBcc: c@d.org\"]", "email"),
            ("email = ['a@b.org']\nsilent_min = 0", "silent_min"),
            ("email = ['a@b.org']\nnight_until = '22:00'", "night_until"),
            ("email = ['a@b.org']\nsummary_at = '8:00'\nsummary_by = '9:00'", "summary_by"),
            ("webhook = [{ url = 'ftp://pi/hunter2' }]", "url"),
        ] {
            let fault = toml::from_str::<Settings>(table).unwrap().validate(true).unwrap_err();
            assert_eq!(fault.split('`').nth(1), Some(key), "{fault}");
            assert!(!fault.contains("hunter2"), "{fault}");
        }
    }
}
