//! The `[care]` and `[sleeper.care]` tables: who gets which messages, and when.

use hypnod_core::alerts::AlertRules;
use hypnod_core::daily::Daily;
use jiff::SignedDuration;
use jiff::civil::Weekday;
use lettre::message::Mailbox;
use serde::{Deserialize, Deserializer, de::Error};

use super::webhook::WebhookSettings;

const MINUTES_A_DAY: u32 = 24 * 60;
const DEFAULT_ESCALATE_MIN: u32 = 15;
/// Time enough for a hub to restart.
const DEFAULT_OFFLINE_MIN: u32 = 1;

/// A key that a sleeper's table lacks is taken from `[care]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    email: Option<Vec<String>>,
    webhook: Option<Vec<WebhookSettings>>,
    escalate_email: Option<Vec<String>>,
    escalate_webhook: Option<Vec<WebhookSettings>>,
    summary_at: Option<Daily>,
    summary_by: Option<Daily>,
    #[serde(default, deserialize_with = "weekday")]
    pub(crate) weekly_digest: Option<Weekday>,
    pub(crate) out_of_bed_min: Option<u32>,
    empty_bed_min: Option<u32>,
    night_from: Option<Daily>,
    night_until: Option<Daily>,
    pub(crate) in_bed_by: Option<Daily>,
    pub(crate) up_by: Option<Daily>,
    pub(crate) silent_min: Option<u32>,
    repeat_min: Option<u32>,
    escalate_min: Option<u32>,
    /// For a ward: how long another hub may be offline.
    offline_min: Option<u32>,
}

/// The top-level `clock` key: how pages and messages write a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum ClockFormat {
    #[serde(rename = "12h")]
    Hours12,
    #[serde(rename = "24h")]
    Hours24,
}

/// When the summary goes out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Timing {
    At(Daily),
    /// When a night ends; a day without one is reported at `by`.
    AfterNight {
        by: Daily,
    },
}

/// One list of recipients.
#[derive(Clone, Copy)]
pub(crate) struct Addresses<'a> {
    pub email: &'a [String],
    pub webhook: &'a [WebhookSettings],
}

impl Addresses<'_> {
    pub(crate) fn is_empty(&self) -> bool {
        self.email.is_empty() && self.webhook.is_empty()
    }
}

impl Settings {
    /// A sleeper's own keys, and the shared ones for the rest. A list is replaced whole.
    pub(crate) fn merged(own: Option<Self>, shared: Option<&Self>) -> Option<Self> {
        let Some(shared) = shared.cloned() else { return own };
        let own = own.unwrap_or_default();
        let has_own_timing = own.summary_at.is_some() || own.summary_by.is_some();
        let timing = if has_own_timing { &own } else { &shared };
        Some(Self {
            summary_at: timing.summary_at,
            summary_by: timing.summary_by,
            email: own.email.or(shared.email),
            webhook: own.webhook.or(shared.webhook),
            escalate_email: own.escalate_email.or(shared.escalate_email),
            escalate_webhook: own.escalate_webhook.or(shared.escalate_webhook),
            weekly_digest: own.weekly_digest.or(shared.weekly_digest),
            out_of_bed_min: own.out_of_bed_min.or(shared.out_of_bed_min),
            empty_bed_min: own.empty_bed_min.or(shared.empty_bed_min),
            night_from: own.night_from.or(shared.night_from),
            night_until: own.night_until.or(shared.night_until),
            in_bed_by: own.in_bed_by.or(shared.in_bed_by),
            up_by: own.up_by.or(shared.up_by),
            silent_min: own.silent_min.or(shared.silent_min),
            repeat_min: own.repeat_min.or(shared.repeat_min),
            escalate_min: own.escalate_min.or(shared.escalate_min),
            offline_min: own.offline_min,
        })
    }

    /// Checks a sleeper's merged settings.
    pub(crate) fn validate(&self, has_mail: bool) -> Result<(), String> {
        self.validate_shared(has_mail)?;
        // An alert with no recipient still shows on the dashboard and on MQTT.
        let has_alerts = self.out_of_bed_min.or(self.empty_bed_min).or(self.silent_min).is_some()
            || self.in_bed_by.or(self.up_by).is_some();
        if self.recipients().is_empty() && !has_alerts {
            Err("nobody gets a message; add `email` or a [[sleeper.care.webhook]]".into())
        } else if self.escalate_min.is_some() && self.escalation().is_empty() {
            Err("`escalate_min` needs a second list of recipients; \
                 add `escalate_email` or an `escalate_webhook`"
                .into())
        } else if self.offline_min.is_some() {
            Err("`offline_min` is about the hubs of a ward; move it to the [care] table".into())
        } else if self.night_hours().0 == self.night_hours().1 {
            Err("`night_until` is the same as `night_from`; give another time".into())
        } else {
            Ok(())
        }
    }

    /// Checks what must hold in `[care]` too, which the sleepers' own tables may complete.
    pub(crate) fn validate_shared(&self, has_mail: bool) -> Result<(), String> {
        if self.summary_at.is_some() && self.summary_by.is_some() {
            return Err("`summary_by` has no effect together with `summary_at`; remove one".into());
        }
        for (key, list) in [("email", self.recipients()), ("escalate_email", self.escalation())] {
            if !list.email.is_empty() && !has_mail {
                return Err(format!("`{key}` needs a mail server; add a [mail] table"));
            }
            list.email.iter().try_for_each(|address| mailbox(key, address).map(drop))?;
            list.webhook.iter().try_for_each(WebhookSettings::validate)?;
        }
        check_minutes("out_of_bed_min", self.out_of_bed_min, 0)?;
        check_minutes("empty_bed_min", self.empty_bed_min, 0)?;
        check_minutes("offline_min", self.offline_min, 0)?;
        check_minutes("silent_min", self.silent_min, 1)?;
        check_minutes("repeat_min", self.repeat_min, 1)?;
        check_minutes("escalate_min", self.escalate_min, 1)
    }

    pub(crate) fn recipients(&self) -> Addresses<'_> {
        let email = self.email.as_deref().unwrap_or_default();
        Addresses { email, webhook: self.webhook.as_deref().unwrap_or_default() }
    }

    /// Those who get an alert only if it stays unseen.
    pub(crate) fn escalation(&self) -> Addresses<'_> {
        let email = self.escalate_email.as_deref().unwrap_or_default();
        Addresses { email, webhook: self.escalate_webhook.as_deref().unwrap_or_default() }
    }

    pub(crate) fn timing(&self) -> Timing {
        let by = self.summary_by.unwrap_or(Daily::hour(12));
        self.summary_at.map_or(Timing::AfterNight { by }, Timing::At)
    }

    pub(crate) fn alert_rules(&self) -> AlertRules {
        let minutes = |count: u32| SignedDuration::from_mins(count.into());
        let escalate_min = self.escalate_min.unwrap_or(DEFAULT_ESCALATE_MIN);
        AlertRules {
            out_of_bed: self.out_of_bed_min.map(minutes),
            empty_bed: self.empty_bed_min.map(minutes),
            night: self.night_hours(),
            in_bed_by: self.in_bed_by,
            up_by: self.up_by,
            silent: self.silent_min.map(minutes),
            offline: minutes(self.offline_min.unwrap_or(DEFAULT_OFFLINE_MIN)),
            repeat: self.repeat_min.map(minutes),
            escalate: (!self.escalation().is_empty()).then(|| minutes(escalate_min)),
        }
    }

    /// The hours in which leaving the bed is not getting up.
    pub(crate) fn night_hours(&self) -> (Daily, Daily) {
        (self.night_from.unwrap_or(Daily::hour(22)), self.night_until.unwrap_or(Daily::hour(6)))
    }
}

pub(super) fn check_minutes(key: &str, minutes: Option<u32>, min: u32) -> Result<(), String> {
    if minutes.is_some_and(|minutes| !(min..=MINUTES_A_DAY).contains(&minutes)) {
        return Err(format!("`{key}` must be from {min} to {MINUTES_A_DAY} minutes"));
    }
    Ok(())
}

pub(crate) fn mailbox(key: &str, text: &str) -> Result<Mailbox, String> {
    let parsed = text.parse().ok().filter(|_| !text.contains(char::is_control));
    parsed.ok_or_else(|| {
        format!("`{key}` {text:?} is not an e-mail address; write it as \"anna@example.org\"")
    })
}

fn weekday<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Weekday>, D::Error> {
    let name = String::deserialize(deserializer).unwrap_or_default();
    let day = jiff::fmt::strtime::parse("%A", name).ok().and_then(|parsed| parsed.weekday());
    day.map(Some).ok_or_else(|| D::Error::custom("write a day of the week, such as \"monday\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(text: &str) -> Settings {
        toml::from_str(text).unwrap()
    }

    #[test]
    fn a_table_that_makes_no_sense_is_refused_by_its_key() {
        for (text, key) in [
            ("", "email"),
            ("email = ['anna']", "email"),
            ("email = [\"a@b.org\\r\\nBcc: c@d.org\"]", "email"),
            ("email = ['a@b.org']\nsilent_min = 0", "silent_min"),
            ("email = ['a@b.org']\nrepeat_min = 0", "repeat_min"),
            ("email = ['a@b.org']\nescalate_min = 10", "escalate_min"),
            ("email = ['a@b.org']\nescalate_email = ['ben']", "escalate_email"),
            ("email = ['a@b.org']\nnight_until = '22:00'", "night_until"),
            ("email = ['a@b.org']\nsummary_at = '8:00'\nsummary_by = '9:00'", "summary_by"),
            ("webhook = [{ url = 'ftp://pi/hunter2' }]", "url"),
        ] {
            let fault = table(text).validate(true).unwrap_err();
            assert_eq!(fault.split('`').nth(1), Some(key), "{fault}");
            assert!(!fault.contains("hunter2"), "{fault}");
        }
    }

    #[test]
    fn a_sleeper_takes_from_the_shared_table_what_their_own_lacks() {
        let shared = table(
            "email = ['a@b.org']\nsummary_at = '8:00'\nsilent_min = 20\nout_of_bed_min = 30\n\
             weekly_digest = 'monday'",
        );
        let own = table("email = []\nsummary_by = '9:00'\nout_of_bed_min = 0");
        let merged = Settings::merged(Some(own), Some(&shared)).unwrap();
        assert_eq!(merged.validate(true), Ok(()));
        assert!(merged.recipients().is_empty());
        assert_eq!((merged.out_of_bed_min, merged.silent_min), (Some(0), Some(20)));
        assert_eq!(merged.weekly_digest, Some(Weekday::Monday));
    }
}
