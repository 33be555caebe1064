//! Dropping what is too old or too much. By default only working signals ever go.

use super::capture::CAPTURES;
use super::damage::SET_ASIDE;
use super::error::Result;
use super::format::{Key, Table};
use super::state::State;
use super::volume::{DAY_S, HOUR_S, Volume, floor};
use super::{Store, disk};
use crate::sync::lock;

const SIGNALS_KEPT_S: i64 = 3 * DAY_S;
const MAX_HELD_S: i64 = 18 * DAY_S;
const ALL_HELD_FOR_S: i64 = 6 * HOUR_S;
const HOLDS_NOTE: &str = "signals-held";
/// A clock that is this far ahead of when it was last seen may be wrong.
const SUSPECT_LEAP_S: i64 = 7 * DAY_S;
const DOUBTED_FOR_S: i64 = DAY_S;

/// Keeps a clock that leaps years ahead from expiring every night.
#[derive(Default)]
pub(super) struct ClockWatch {
    pub seen_s: Option<i64>,
    doubted_until_s: Option<i64>,
}

impl ClockWatch {
    pub(super) fn believes(&mut self, now_s: i64) -> bool {
        match self.seen_s.replace(now_s).map(|seen_s| now_s - seen_s) {
            Some(leap_s) if leap_s > SUSPECT_LEAP_S => {
                self.doubted_until_s = Some(now_s + DOUBTED_FOR_S)
            }
            Some(leap_s) if leap_s < -SUSPECT_LEAP_S => self.doubted_until_s = None,
            _ => {}
        }
        self.doubted_until_s.is_none_or(|until_s| now_s >= until_s)
    }
}

/// Signals from `from_s` on do not expire before `until_s`.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Hold {
    from_s: i64,
    until_s: i64,
}

impl Store {
    /// Keeps signals past their three days, because the rest of some late data may still come.
    pub(crate) fn keep_signals(&self, sleeper: &str, from_s: i64, now_s: i64) {
        let mut holds = self.holds(sleeper, now_s);
        let before = holds.len();
        // An app that sends its whole history each day must not keep years of signals.
        let wanted = [(from_s.max(now_s - MAX_HELD_S), SIGNALS_KEPT_S), (from_s, ALL_HELD_FOR_S)];
        for (from_s, for_s) in wanted {
            let (from_s, until_s) = (floor(from_s, DAY_S), floor(now_s + for_s, HOUR_S));
            if !holds.iter().any(|hold| hold.from_s <= from_s && hold.until_s >= until_s) {
                holds.push(Hold { from_s, until_s });
            }
        }
        if holds.len() > before {
            self.set_note(sleeper, HOLDS_NOTE, &holds);
        }
    }

    fn holds(&self, sleeper: &str, now_s: i64) -> Vec<Hold> {
        let mut holds: Vec<Hold> = self.note(sleeper, HOLDS_NOTE).unwrap_or_default();
        holds.retain(|hold| (now_s..=now_s + SIGNALS_KEPT_S).contains(&hold.until_s));
        holds
    }

    pub(super) fn expire(&self, now_s: i64) -> Result<()> {
        for sleeper in self.sleepers() {
            let held = self.holds(&sleeper, now_s).into_iter().map(|hold| hold.from_s);
            let cutoff_s = held.fold(now_s - SIGNALS_KEPT_S, i64::min);
            self.drop_before(cutoff_s, |old| {
                old.table == Table::Signals && old.sleeper == sleeper
            })?;
        }
        if let Some(days) = self.settings().keep_days {
            // Whole days, so that a month's file is rewritten once a day at most.
            let cutoff_s = floor(now_s, DAY_S) - i64::from(days) * DAY_S;
            self.drop_before(cutoff_s, |_| true)?;
            lock(&self.0.captures).drop_before(cutoff_s)?;
        }
        Ok(())
    }

    fn drop_before(&self, cutoff_s: i64, applies: impl Fn(&Volume) -> bool) -> Result<()> {
        let is_old = |volume: &&Volume| applies(volume) && volume.start < cutoff_s;
        let mut old: Vec<_> = self.state().archive.volumes.keys().filter(is_old).cloned().collect();
        // Summaries go first, so that a power cut cannot leave a night without its epochs.
        old.sort_by_key(|volume| volume.table != Table::Nights);
        old.iter().try_for_each(|volume| self.state().drop_before(volume, cutoff_s))
    }

    /// Drops the oldest months until the store fits. The newest month always stays.
    pub(super) fn fit_size(&self) -> Result<()> {
        let Some(limit) = self.settings().max_bytes() else { return Ok(()) };
        let folder = &self.0.folder;
        let apart: u64 =
            [CAPTURES, SET_ASIDE].map(|name| disk::size(&folder.join(name))).iter().sum();
        let total = disk::size(folder).saturating_sub(apart);
        // The copier may be at work for long, and the next hour will do.
        let (true, Ok(_upkeep)) = (total > limit, self.0.upkeep.try_lock()) else { return Ok(()) };
        let Some(cutoff_s) = self.state().cutoff_to_fit(total, limit) else { return Ok(()) };
        log::warn!("the store is larger than `max_mb`; its oldest months are dropped");
        // sled does not give room back.
        self.remove_database()?;
        self.drop_before(cutoff_s, |volume| volume.table != Table::Signals)
    }
}

impl State {
    fn drop_before(&mut self, volume: &Volume, cutoff_s: i64) -> Result<()> {
        if volume.period().end <= cutoff_s {
            if volume.table != Table::Signals {
                self.copy.expired.insert(volume.clone());
            }
            return self.archive.remove(volume);
        }
        let old = ..Key::first_at(cutoff_s);
        if volume.table == Table::Signals
            || self.archive.load(volume)?.range(old).all(|(_, value)| value.is_empty())
        {
            return Ok(());
        }
        // Marked as deleted rather than left out, or they would be put back from sled.
        self.archive.rewrite(volume, |entries| {
            entries.range_mut(old).for_each(|(_, value)| value.clear());
            Ok(())
        })
    }

    /// The start of the oldest month that may stay, if any has to go. sled is taken to shrink in
    /// step with the files.
    fn cutoff_to_fit(&self, total: u64, limit: u64) -> Option<i64> {
        /// Leaves room to grow, since each cut costs building sled again.
        const AIM: f64 = 0.85;
        let (mut months, mut signals) = (std::collections::BTreeMap::new(), 0.0);
        for (volume, stamp) in &self.archive.volumes {
            match volume.table {
                Table::Signals => signals += stamp.bytes as f64,
                _ => *months.entry(volume.start).or_insert(0.0) += stamp.bytes as f64,
            }
        }
        let share = (AIM * limit as f64 - signals) / (total as f64 - signals);
        let mut room = share * months.values().sum::<f64>();
        let (oldest, newest) = (*months.keys().next()?, *months.keys().next_back()?);
        let fitting = months.iter().rev().take_while(|(_, bytes)| {
            room -= **bytes;
            room >= 0.0
        });
        Some(fitting.last().map_or(newest, |(start, _)| *start)).filter(|&start| start > oldest)
    }
}
