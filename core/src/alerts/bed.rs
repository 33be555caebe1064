//! The rules about being in bed. Only what can be seen now counts as a fact.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::log::NewAlert;
use super::sight::PROOF;
use super::{AlertKind, AlertLog, Context, duration};
use crate::daily::Daily;
use crate::record::SleeperStatus;

/// Someone who left the bed less long ago has gone to bed, and is only up for a moment.
const SHORT_TRIP: SignedDuration = SignedDuration::from_mins(30);
/// A daily check that was missed by more than this, with the hub off, is not made up for.
const MAX_CHECK_DELAY: SignedDuration = SignedDuration::from_hours(2);
/// A rule waits this long for a sensor that has just been lost, as in a drop of the Wi-Fi.
const SHORT_GAP: SignedDuration = SignedDuration::from_mins(5);
/// An exit before the night hours interrupts the night if it is this near to them ...
const NEAR_NIGHT: SignedDuration = SignedDuration::from_hours(1);
/// ... or if it is this near, and ends a stay of at least `LONG_STAY`.
const EVENING: SignedDuration = SignedDuration::from_hours(3);
const LONG_STAY: SignedDuration = SignedDuration::from_hours(1);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct BedMemory {
    /// When the sleeper got into bed, until the bed is seen empty.
    pub entered: Option<Timestamp>,
    /// The last exit, until the sleeper is back.
    pub exit: Option<Exit>,
    /// The daily times that have been dealt with.
    pub in_bed_checked: Option<Timestamp>,
    pub up_checked: Option<Timestamp>,
    pub was_blind: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Exit {
    pub at: Timestamp,
    /// Otherwise the bed was found empty after a time in which no sensor could tell.
    pub was_seen: bool,
    pub after_long_stay: bool,
}

impl BedMemory {
    pub(super) fn forget(&mut self, span: &Range<Timestamp>) {
        self.entered.take_if(|entered| span.contains(entered));
        self.exit.take_if(|exit| span.contains(&exit.at));
    }

    pub(super) fn times_mut(&mut self) -> impl Iterator<Item = &mut Timestamp> {
        self.entered.iter_mut().chain(self.exit.iter_mut().map(|exit| &mut exit.at))
    }
}

/// The bed, as far as it is known now.
struct Bed<'a> {
    name: &'a str,
    in_bed: Option<bool>,
    /// When `in_bed` last changed.
    changed: Timestamp,
    /// Someone is in it, and that is more than the word of a sensor that may have hung.
    is_confirmed: bool,
    /// A better answer is likely within minutes.
    is_unsettled: bool,
    context: &'a Context<'a>,
}

pub(super) fn evaluate(
    log: &mut AlertLog,
    status: &SleeperStatus,
    is_trusted: bool,
    context: &Context,
) {
    let changed = status.since.map_or(context.now, |since| since.min(context.now));
    let has_life = status.sight.vitals_stopped_since.is_none() || context.age(changed) >= PROOF;
    let is_confirmed = status.in_bed == Some(true) && is_trusted && has_life;
    let is_unsettled = match status.in_bed {
        None => status.sight.bed_unseen_since.is_some_and(|since| context.age(since) < SHORT_GAP),
        Some(in_bed) => in_bed && !is_confirmed,
    };
    let (name, in_bed) = (status.name.as_str(), status.in_bed);
    let bed = Bed { name, in_bed, changed, is_confirmed, is_unsettled, context };
    bed.remember(&mut log.bed);
    if log.paused_until(context.now).is_some() {
        log.bed.exit = None;
    }
    bed.out_of_bed(log);
    bed.not_in_bed(log);
    bed.not_up(log);
}

impl Bed<'_> {
    fn remember(&self, memory: &mut BedMemory) {
        match self.in_bed {
            Some(true) => {
                memory.entered.get_or_insert(self.changed);
                memory.exit = None;
            }
            Some(false) => {
                if let Some(entered) = memory.entered.take() {
                    let after_long_stay = self.changed.duration_since(entered) >= LONG_STAY;
                    let was_seen = !memory.was_blind;
                    memory.exit = Some(Exit { at: self.changed, was_seen, after_long_stay });
                }
            }
            None => {}
        }
        memory.was_blind = self.in_bed.is_none();
    }

    fn out_of_bed(&self, log: &mut AlertLog) {
        let Self { name, context, .. } = *self;
        let Context { rules, times, now, .. } = *context;
        if rules.out_of_bed.or(rules.empty_bed).is_none() {
            return log.withdraw_all(&[AlertKind::OutOfBed], context);
        }
        if let Some(open) = log.first_open(AlertKind::OutOfBed).cloned() {
            if self.is_confirmed {
                let (back, away) = (self.changed, self.changed.duration_since(open.since));
                let (back, away) = (times.moment(back), duration(away));
                let text = format!("{name} was back in bed at {back}, after {away}.");
                log.clear(&open.id, &format!("{name} is back in bed"), text, context);
            }
            return;
        }
        let (from, until) = rules.night;
        let is_night = |time| from.latest(time, &times.zone) > until.latest(time, &times.zone);
        let counts_from = |exit: &Exit| {
            let next_night = from.after(exit.at, &times.zone);
            let reach = if exit.after_long_stay { EVENING } else { NEAR_NIGHT };
            let is_near = next_night.duration_since(exit.at) <= reach;
            if is_night(exit.at) { Some(exit.at) } else { is_near.then_some(next_night) }
        };
        let is_over = |since: Option<Timestamp>, limit: Option<SignedDuration>| {
            since.zip(limit).is_some_and(|(since, limit)| context.age(since) >= limit)
        };
        let exit = log.bed.exit;
        let empty_since = (self.in_bed == Some(false) && is_night(now))
            .then(|| from.latest(now, &times.zone).max(self.changed));
        let is_gone = is_over(exit.as_ref().and_then(counts_from), rules.out_of_bed);
        // That the bed is empty has been said already.
        let is_said = log.first_open(AlertKind::NotInBed).is_some();
        let is_empty = is_over(empty_since, rules.empty_bed) && !is_said;
        if self.is_unsettled || !(is_gone || is_empty) {
            return;
        }
        let since = exit.filter(|_| is_gone).map(|exit| exit.at).or(empty_since).unwrap_or(now);
        let saw_exit = exit.is_some_and(|exit| exit.at == since && exit.was_seen);
        let mut new = exit_alert(name, since, context);
        if !saw_exit {
            new.title = format!("{name}'s bed was empty at {}", times.hour(since));
            new.headline = new.title.clone();
            new.text = format!(
                "{name}'s bed was empty at {}, and {name} had not been seen in it by {}.",
                times.moment(since),
                times.hour(now)
            );
        }
        log.raise(new, context);
    }

    fn not_in_bed(&self, log: &mut AlertLog) {
        let Self { name, context, .. } = *self;
        let Some(daily) = context.rules.in_bed_by else {
            log.bed.in_bed_checked = None;
            return log.withdraw_all(&[AlertKind::NotInBed], context);
        };
        let open = log.first_open(AlertKind::NotInBed).cloned();
        if let Some(open) = open.as_ref().filter(|_| self.is_confirmed) {
            let text = format!("{name} was in bed at {}.", context.times.moment(self.changed));
            log.clear(&open.id, &format!("{name} is in bed"), text, context);
        }
        let is_on_trip = log.bed.exit.is_some_and(|exit| context.age(exit.at) < SHORT_TRIP);
        let due = self.daily_check(daily, &mut log.bed.in_bed_checked, is_on_trip);
        if let Some(due) = due.filter(|_| self.in_bed != Some(true) && open.is_none()) {
            log.raise(not_in_bed_alert(name, due, self.in_bed.is_some(), context), context);
        }
    }

    fn not_up(&self, log: &mut AlertLog) {
        let Self { name, context, .. } = *self;
        let Some(daily) = context.rules.up_by else {
            log.bed.up_checked = None;
            return log.withdraw_all(&[AlertKind::NotUp], context);
        };
        let open = log.first_open(AlertKind::NotUp).cloned();
        if let Some(open) = open.as_ref().filter(|_| self.in_bed == Some(false)) {
            let text = format!("The bed was empty at {}.", context.times.moment(self.changed));
            log.clear(&open.id, &format!("{name} is out of bed"), text, context);
        }
        let due = self.daily_check(daily, &mut log.bed.up_checked, false);
        if let Some(due) = due.filter(|_| self.in_bed != Some(false) && open.is_none()) {
            log.raise(not_up_alert(name, due, self.in_bed.is_some(), context), context);
        }
    }

    /// Gives a daily time once, when it has come and the bed's state is settled.
    fn daily_check(
        &self,
        daily: Daily,
        checked: &mut Option<Timestamp>,
        must_wait: bool,
    ) -> Option<Timestamp> {
        let Context { now, times, .. } = *self.context;
        let checked = checked.get_or_insert(now);
        // What was done by a clock that ran days ahead must not hold up the days between.
        if checked.duration_since(now) > MAX_CHECK_DELAY {
            *checked = now;
        }
        let due = daily.latest(now, &times.zone);
        let delay = self.context.age(due);
        // A sensor that comes and goes must not put the check off for ever.
        let waits = must_wait && delay < MAX_CHECK_DELAY / 2
            || self.is_unsettled && (delay < SHORT_TRIP || self.is_starting());
        if due <= *checked || waits {
            return None;
        }
        *checked = due;
        (delay <= MAX_CHECK_DELAY).then_some(due)
    }

    fn is_starting(&self) -> bool {
        self.context.age(self.context.started) < PROOF
    }
}

pub(super) fn exit_alert(name: &str, left: Timestamp, context: &Context) -> NewAlert {
    let (times, away) = (context.times, context.age(left));
    let title = format!("{name} left the bed at {}", times.hour(left));
    let mut text = format!("{name} left the bed at {}", times.moment(left));
    let headline = if away < SignedDuration::from_mins(1) {
        text += ".";
        title.clone()
    } else {
        text += &format!(" and had not been seen back in it by {}.", times.hour(context.now));
        format!("{name} left the bed {} ago", duration(away))
    };
    NewAlert { kind: AlertKind::OutOfBed, since: left, subjects: Vec::new(), headline, title, text }
}

pub(super) fn not_in_bed_alert(
    name: &str,
    due: Timestamp,
    sees_bed: bool,
    context: &Context,
) -> NewAlert {
    let (by, now) = (context.times.hour(due), context.times.moment(context.now));
    let (state, finding) = match sees_bed {
        true => ("is not in bed", format!("The bed was empty at {now}.")),
        false => ("has not been seen in bed", cannot_tell(&now)),
    };
    NewAlert {
        kind: AlertKind::NotInBed,
        since: due,
        subjects: Vec::new(),
        headline: format!("{name} {state}"),
        title: format!("{name} was not seen in bed by {by}"),
        text: format!("{name} was expected in bed by {by}. {finding}"),
    }
}

pub(super) fn not_up_alert(
    name: &str,
    due: Timestamp,
    sees_bed: bool,
    context: &Context,
) -> NewAlert {
    let (by, now) = (context.times.hour(due), context.times.moment(context.now));
    let (state, finding) = match sees_bed {
        true => ("is still in bed", format!("{name} was in bed at {now}.")),
        false => ("has not been seen getting up", cannot_tell(&now)),
    };
    NewAlert {
        kind: AlertKind::NotUp,
        since: due,
        subjects: Vec::new(),
        headline: format!("{name} {state}"),
        title: format!("{name} was not seen to be up by {by}"),
        text: format!("{name} was expected up by {by}. {finding}"),
    }
}

fn cannot_tell(now: &str) -> String {
    format!("At {now} no sensor could tell whether anyone was in the bed.")
}
