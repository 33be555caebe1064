//! Decides which summary is owed: one for each night, and one for each day without a night.

use std::ops::Range;

use jiff::civil::Weekday;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::settings::care::Timing;
use hypnod_core::daily::{Daily, shifted};
use hypnod_core::record::{Kind, Night};

/// Daily times are further apart than this, even if the chosen time or the clocks are changed.
const HALF_A_DAY: SignedDuration = SignedDuration::from_hours(12);
const DAY: SignedDuration = SignedDuration::from_hours(24);
/// A night that ended longer ago is no news.
pub(super) const OLDEST_NEWS: SignedDuration = SignedDuration::from_hours(48);
/// A new hub does not report a missing night before it could have seen one.
const MIN_WATCH: SignedDuration = SignedDuration::from_hours(6);
/// A long afternoon sleep does not stand in for the night that should follow it.
const MAX_LEAD: SignedDuration = SignedDuration::from_hours(18);

/// Which summaries have been written. It is stored, so fields are only ever added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Schedule {
    /// When the watch began.
    began: Timestamp,
    /// The latest daily time for which a summary has been written.
    answered: Timestamp,
    /// The end of the latest night reported. A night that overlaps it is the same, scored again.
    told_until: Option<Timestamp>,
    /// When the last summary was written. The next one names the alerts and outages since.
    pub last_written: Option<Timestamp>,
    /// The end of the last week that had a digest.
    pub digest_until: Option<Timestamp>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Owed<'a> {
    Night { night: &'a Night, others: Vec<&'a Night> },
    NoNight { due: Timestamp, from: Timestamp, naps: Vec<&'a Night> },
}

impl Timing {
    fn daily(self) -> Daily {
        let (Self::At(daily) | Self::AfterNight { by: daily }) = self;
        daily
    }
}

impl Schedule {
    pub(super) fn new(timing: Timing, now: Timestamp) -> Self {
        let lead = match timing {
            Timing::At(_) => -HALF_A_DAY,
            Timing::AfterNight { .. } => MIN_WATCH - HALF_A_DAY,
        };
        Self {
            began: now,
            answered: shifted(now, lead),
            told_until: None,
            last_written: None,
            digest_until: None,
        }
    }

    /// Starts afresh if what is remembered lies ahead, as after a clock that ran far too fast.
    pub(super) fn repair(&mut self, timing: Timing, now: Timestamp) {
        if self.answered.duration_since(now) > DAY {
            *self = Self::new(timing, now);
        }
    }

    /// Drops the end of a night that is being erased. No earlier night is reported after this.
    pub(super) fn forget(&mut self, span: &Range<Timestamp>, now: Timestamp) {
        if self.told_until.take_if(|end| span.start < *end && *end <= span.end).is_some() {
            self.began = now;
        }
    }

    /// The week whose digest is due. It ends at the daily time of the chosen day.
    pub(super) fn due_week(
        &self,
        timing: Timing,
        day: Option<Weekday>,
        now: Timestamp,
        zone: &TimeZone,
    ) -> Option<Range<Timestamp>> {
        let (day, daily) = (day?, timing.daily());
        let before = |time: &Timestamp| Some(daily.latest(shifted(*time, -HALF_A_DAY), zone));
        let mut days = std::iter::successors(Some(daily.latest(now, zone)), before);
        // One that was missed by more than a day or two is no news.
        let end = days.by_ref().take(2).find(|time| zone.to_datetime(*time).weekday() == day)?;
        let done = self.digest_until.unwrap_or(self.began);
        (end.duration_since(done) > DAY).then_some(days.nth(6)?..end)
    }

    /// The daily time has come. A night that goes on may put it off for half a day.
    pub(super) fn is_due(
        &self,
        timing: Timing,
        in_night: bool,
        now: Timestamp,
        zone: &TimeZone,
    ) -> bool {
        let due = timing.daily().after(shifted(self.answered, HALF_A_DAY), zone);
        let waits = in_night && matches!(timing, Timing::AfterNight { .. });
        now >= if waits { shifted(due, HALF_A_DAY) } else { due }
    }

    /// The next summary, which from then on counts as written. `ended` are the recent nights and
    /// naps, oldest first; `so_far` is the one that goes on.
    pub(super) fn take<'a>(
        &mut self,
        timing: Timing,
        ended: &'a [Night],
        so_far: Option<&'a Night>,
        now: Timestamp,
        zone: &TimeZone,
    ) -> Option<Owed<'a>> {
        let daily = timing.daily();
        if matches!(timing, Timing::AfterNight { .. }) {
            let news = self.untold(ended.iter(), shifted(now, -OLDEST_NEWS));
            if let Some(night) = news.iter().copied().find(|night| night.kind == Kind::Main) {
                let (start, end) = span(night)?;
                let morning = daily.after(start, zone);
                if morning.duration_since(end) < MAX_LEAD {
                    self.answered = self.answered.max(morning);
                }
                self.told_until = Some(end);
                let is_that_day = |nap: &&Night| {
                    span(nap).is_some_and(|(at, _)| (shifted(end, -DAY)..start).contains(&at))
                };
                let others = news.into_iter().filter(is_that_day).collect();
                return Some(Owed::Night { night, others });
            }
        }
        if !self.is_due(timing, so_far.is_some(), now, zone) {
            return None;
        }
        // After days without power there is one summary, not one for each day.
        let due = daily.latest(now, zone);
        let day_began = daily.latest(shifted(due, -HALF_A_DAY), zone);
        self.answered = due;
        let mut others = self.untold(ended.iter().chain(so_far), day_began);
        let Some(night) = longest_main(&others) else {
            let from = day_began.max(self.told_until.unwrap_or(self.began));
            return Some(Owed::NoNight { due, from, naps: others });
        };
        let mains = others.iter().filter(|night| night.kind == Kind::Main);
        self.told_until = mains.filter_map(|night| Some(night.end?.at)).max();
        others.retain(|other| other.start != night.start);
        Some(Owed::Night { night, others })
    }

    fn untold<'a>(
        &self,
        nights: impl Iterator<Item = &'a Night>,
        ended_after: Timestamp,
    ) -> Vec<&'a Night> {
        let is_untold = |(start, end): (Timestamp, Timestamp)| {
            end > ended_after.max(self.began) && self.told_until.is_none_or(|told| start >= told)
        };
        nights.filter(|night| span(night).is_some_and(is_untold)).collect()
    }
}

fn longest_main<'a>(nights: &[&'a Night]) -> Option<&'a Night> {
    let mains = nights.iter().copied().filter(|night| night.kind == Kind::Main);
    mains.max_by_key(|night| night.summary.time_in_bed_min as u32)
}

pub(super) fn span(night: &Night) -> Option<(Timestamp, Timestamp)> {
    Some((night.start?.at, night.end?.at))
}

#[cfg(test)]
mod tests;
