//! The life of an alert: raised, repeated, escalated, seen and closed.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::bed::BedMemory;
use super::hub::HubMemory;
use super::sight::SightMemory;
use super::{Alert, AlertKind, Context, duration};
use crate::daily::shifted;

/// A week for the digest, and a day to spare.
const KEPT_FOR: SignedDuration = SignedDuration::from_hours(8 * 24);
const MAX_CLOSED: usize = 200;
/// After a start, an alert whose cause has gone gets this long to close before it is sent again.
const QUIET_START: SignedDuration = SignedDuration::from_mins(2);

/// The alerts of one sleeper or of the hub itself, and what the rules remember. It is stored, so
/// that a restart neither repeats an alert nor loses its all-clear. Fields are only ever added.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AlertLog {
    pub(super) open: Vec<Open>,
    closed: Vec<(Alert, Timestamp)>,
    pub(super) bed: BedMemory,
    pub(super) sight: SightMemory,
    pub(super) hub: HubMemory,
    /// It is stored apart, because erasing a night must not end it.
    #[serde(skip)]
    pub pause: Option<Pause>,
    #[serde(skip)]
    to_send: Vec<Notification>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pause {
    pub until: Timestamp,
    pub by: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Open {
    pub alert: Alert,
    /// The sensors or the hub that it is about.
    pub subjects: Vec<String>,
    last_sent: Timestamp,
    repeats: u32,
    is_escalated: bool,
}

/// What the recipients have to hear about an alert.
#[derive(Clone, Debug, PartialEq)]
pub struct Notification {
    pub step: Step,
    pub alert: Alert,
    pub title: String,
    pub text: String,
    /// The second list of recipients has had the alert, and so gets what follows.
    pub is_escalated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Raised,
    Repeated(u32),
    /// For the second list of recipients only.
    Escalated,
    /// Its cause was seen to be over.
    Cleared,
    /// It was closed for another reason, which is no all-clear.
    Withdrawn,
}

pub(super) struct NewAlert {
    pub kind: AlertKind,
    pub since: Timestamp,
    pub subjects: Vec<String>,
    /// The title of the first message, which may speak of the present.
    pub headline: String,
    pub title: String,
    pub text: String,
}

impl AlertLog {
    /// Oldest first.
    pub fn open(&self) -> impl Iterator<Item = &Alert> {
        self.open.iter().map(|open| &open.alert)
    }

    /// The open ones and those of the last days, oldest first, each with when it was closed.
    pub fn history(&self) -> Vec<(Alert, Option<Timestamp>)> {
        let closed = self.closed.iter().map(|(alert, at)| (alert.clone(), Some(*at)));
        let mut all: Vec<_> = closed.chain(self.open().map(|it| (it.clone(), None))).collect();
        all.sort_by_key(|(alert, _)| alert.raised);
        all
    }

    pub fn contains(&self, id: &str) -> bool {
        self.open().chain(self.closed.iter().map(|(alert, _)| alert)).any(|alert| alert.id == id)
    }

    /// The first person to see an open alert is the one who is kept.
    pub fn mark_seen(&mut self, id: &str, by: &str, now: Timestamp) {
        let mut alerts = self.open.iter_mut().map(|open| &mut open.alert);
        if let Some(alert) = alerts.find(|alert| alert.id == id && !alert.seen) {
            (alert.seen, alert.seen_by, alert.seen_at) = (true, Some(by.to_owned()), Some(now));
        }
    }

    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.pause.as_ref().map(|pause| pause.until).filter(|until| *until > now)
    }

    /// Drops the alerts that touch a span, and what the rules remember of it.
    pub fn forget(&mut self, span: &Range<Timestamp>, now: Timestamp) {
        let touches = |alert: &Alert, end: Timestamp| alert.since < span.end && end >= span.start;
        self.open.retain(|open| !touches(&open.alert, now));
        self.closed.retain(|(alert, closed)| !touches(alert, *closed));
        self.bed.forget(span);
        self.sight.forget(span);
    }

    /// The clock was set. What was timed since `started` keeps its true age.
    pub fn step_clock(&mut self, started: Timestamp, by: SignedDuration) {
        let sent = self.open.iter_mut().flat_map(|it| [&mut it.last_sent, &mut it.alert.raised]);
        let times = sent.chain(self.bed.times_mut()).chain(self.sight.times_mut());
        times.filter(|time| **time >= started).for_each(|time| *time = shifted(*time, by));
    }

    pub(super) fn first_open(&self, kind: AlertKind) -> Option<&Alert> {
        self.open().find(|alert| alert.alert == kind)
    }

    pub(super) fn raise(&mut self, new: NewAlert, context: &Context) {
        if self.paused_until(context.now).is_none() {
            let headline = new.headline.clone();
            let open = self.opened(new, context);
            self.to_send.push(open.notification(Step::Raised, headline, open.alert.text.clone()));
            self.open.push(open);
        }
    }

    pub(super) fn opened(&self, new: NewAlert, context: &Context) -> Open {
        let NewAlert { kind, since, subjects, title, text, .. } = new;
        let first = format!("{}.{}.{}", context.id_prefix, kind.name(), since.as_second());
        let mut others = (2..u32::MAX).map(|number| format!("{first}.{number}"));
        let other = others.find(|id| !self.contains(id)).filter(|_| self.contains(&first));
        let alert = Alert {
            id: other.unwrap_or(first),
            alert: kind,
            since,
            raised: context.now,
            title,
            text,
            seen: false,
            seen_by: None,
            seen_at: None,
        };
        Open { alert, subjects, last_sent: context.now, repeats: 0, is_escalated: false }
    }

    /// Closes an alert whose cause was seen to be over.
    pub(super) fn clear(&mut self, id: &str, headline: &str, text: String, context: &Context) {
        self.close(id, Step::Cleared, format!("All clear: {headline}"), text, context);
    }

    pub(super) fn withdraw(&mut self, id: &str, reason: &str, context: &Context) {
        let Some(alert) = self.open().find(|alert| alert.id == id) else { return };
        let title = format!("Alert closed: {}", alert.title);
        let text = format!("{reason} This is not an all-clear.");
        self.close(id, Step::Withdrawn, title, text, context);
    }

    fn close(&mut self, id: &str, step: Step, title: String, text: String, context: &Context) {
        if let Some(index) = self.open.iter().position(|open| open.alert.id == id) {
            let open = self.open.remove(index);
            self.to_send.push(open.notification(step, title, text));
            self.closed.push((open.alert, context.now));
        }
    }

    pub(super) fn withdraw_all(&mut self, kinds: &[AlertKind], context: &Context) {
        let open = self.open().filter(|alert| kinds.contains(&alert.alert));
        for id in open.map(|alert| alert.id.clone()).collect::<Vec<_>>() {
            self.withdraw(&id, "This kind of alert was switched off in the settings.", context);
        }
    }

    pub(super) fn apply_pause(&mut self, name: &str, context: &Context) {
        let Some(Pause { until, by }) = self.pause.clone().filter(|it| it.until > context.now)
        else {
            return;
        };
        for id in self.open().map(|alert| alert.id.clone()).collect::<Vec<_>>() {
            let until = context.times.moment(until);
            let reason = format!("The alerts about {name} were paused by {by} until {until}.");
            self.withdraw(&id, &reason, context);
        }
    }

    /// Adds the reminders that are due, and gives all that has to be sent.
    pub(super) fn finish(&mut self, context: &Context) -> Vec<Notification> {
        let Context { rules, now, .. } = *context;
        let is_due = |since: Timestamp, limit: Option<SignedDuration>| {
            let is_starting = since < context.started && context.age(context.started) < QUIET_START;
            !is_starting && limit.is_some_and(|limit| context.age(since) >= limit)
        };
        // A disk that is full is reported once: nobody has to hurry to a bedside for it.
        let is_urgent = |alert: &Alert| !alert.seen && alert.alert != AlertKind::StoreFailed;
        for open in self.open.iter_mut().filter(|open| is_urgent(&open.alert)) {
            open.last_sent = open.last_sent.min(now);
            if is_due(open.last_sent, rules.repeat) {
                (open.last_sent, open.repeats) = (now, open.repeats + 1);
                self.to_send.push(open.reminder(Step::Repeated(open.repeats), context));
            }
            if !open.is_escalated && is_due(open.alert.raised, rules.escalate) {
                open.is_escalated = true;
                self.to_send.push(open.reminder(Step::Escalated, context));
            }
        }
        self.closed.retain(|(_, closed)| context.age(*closed) < KEPT_FOR);
        self.closed.drain(..self.closed.len().saturating_sub(MAX_CLOSED));
        std::mem::take(&mut self.to_send)
    }
}

impl Open {
    fn notification(&self, step: Step, title: String, text: String) -> Notification {
        let (alert, is_escalated) = (self.alert.clone(), self.is_escalated);
        Notification { step, alert, title, text, is_escalated }
    }

    fn reminder(&self, step: Step, context: &Context) -> Notification {
        let Alert { title, text, raised, .. } = &self.alert;
        let age = duration(context.age(*raised));
        let text =
            format!("{text} This alert has been open for {age}, and nobody has marked it as seen.");
        self.notification(step, format!("Still open: {title}"), text)
    }
}
