//! Moving epochs that were published under a wrong clock to their true time.
//!
//! A note says what has to move. It stays until the copies are on disk and the originals are
//! gone, so a move that a crash cuts short is done again.

use std::ops::Range;

use hypnod_core::record::Epoch;
use serde::{Deserialize, Serialize};

use super::Store;
use super::error::Result;
use super::format::{Entry, Record, Table, epochs, signals};
use super::rows::Rows;
use super::state::State;
use super::volume::{Seconds, hour_of, hours_of, instant};
use crate::sync::lock;

const NOTE: &str = "misdated";

/// The rows with these ids and times happened `by_s` later.
#[derive(Clone, Serialize, Deserialize)]
struct Misdated {
    ids: Range<u64>,
    published: Seconds,
    by_s: i64,
    /// What a copy's id is above its original's. With fixed ids, a copy that is made twice counts once.
    /// The first release's notes lack it.
    id_step: Option<u64>,
    #[serde(default)]
    has_begun: bool,
}

impl Misdated {
    fn rows(&self) -> Rows {
        Rows {
            span: instant(self.published.start)..instant(self.published.end),
            ids: self.ids.clone(),
        }
    }
}

impl Store {
    /// The open night lay over `night` until the clock was set by `by_s`.
    pub(crate) fn move_epochs(&self, sleeper: &str, night: Seconds, by_s: i64) {
        let mut state = self.state();
        let mut ids = state.recent.ids_of_this_run();
        // Ids rise, so the night's begin with its first epoch's. That may be of an earlier run.
        let first = state.rows(sleeper, &(instant(night.start)..instant(night.start + 1)));
        ids.start = first.unwrap_or_default().last().map_or(ids.start, |row| row.0);
        // Reserved now, so that a later move includes the copies even if this one has to wait.
        let id_step = Some(state.recent.reserve_ids(&ids));
        drop(state);
        let mut moves: Vec<Misdated> = self.note(sleeper, NOTE).unwrap_or_default();
        moves.push(Misdated { ids, published: night, by_s, id_step, has_begun: false });
        self.set_note(sleeper, NOTE, &moves);
        self.finish_all_moves();
    }

    /// A move that fails is tried again each hour, and at the next start.
    pub(super) fn finish_all_moves(&self) {
        if let Err(error) = self.sleepers().iter().try_for_each(|id| self.finish_moves(id)) {
            log::warn!("cannot move epochs to their true time: {error}");
        }
    }

    pub(super) fn finish_moves(&self, sleeper: &str) -> Result<()> {
        let mut moves: Vec<Misdated> = self.note(sleeper, NOTE).unwrap_or_default();
        while let Some(first) = moves.first_mut() {
            let is_new = !std::mem::replace(&mut first.has_begun, true);
            let id_step =
                *first.id_step.get_or_insert_with(|| self.state().recent.reserve_ids(&first.ids));
            let (rows, Misdated { published, by_s, .. }) = (first.rows(), first.clone());
            if is_new {
                self.set_note(sleeper, NOTE, &moves);
                self.flush()?;
                let there = self.state().rows(sleeper, &rows.span)?;
                let is_alone = there.iter().all(|(id, _)| rows.ids.contains(id));
                lock(&self.0.captures).move_span(sleeper, &published, by_s, is_alone)?;
            }
            self.state().copy_rows(sleeper, &rows, id_step, by_s)?;
            self.flush()?;
            self.state().erase_rows(sleeper, &rows)?;
            self.flush()?;
            moves.remove(0);
            self.set_note(sleeper, NOTE, &moves);
        }
        Ok(())
    }
}

impl State {
    fn copy_rows(&mut self, sleeper: &str, rows: &Rows, id_step: u64, by_s: i64) -> Result<()> {
        let later = |time: jiff::Timestamp| instant(time.as_second().saturating_add(by_s));
        let mut moved = self.rows(sleeper, &rows.span)?;
        moved.retain(|(id, _)| rows.ids.contains(id));
        for (id, epoch) in &mut moved {
            (*id, epoch.time) = (*id + id_step, epoch.time.map(later));
        }
        let hour = |(_, epoch): &(u64, Epoch)| epoch.time.map_or(0, hour_of);
        let holds_latest = self.latest_is_among(sleeper, rows)?;
        let mut records = Vec::new();
        for block in moved.chunk_by(|one, next| hour(one) == hour(next)) {
            let value = epochs::encode(block.iter().map(|(id, epoch)| (*id, epoch)));
            let entry = Entry { value, ..self.entry(sleeper, Table::Epochs, hour(&block[0])) };
            records.push(if holds_latest {
                Record::Published(entry)
            } else {
                Record::Entry(entry)
            });
        }
        for block in self.entries(sleeper, Table::Signals, &hours_of(&rows.span))?.values() {
            for row in signals::decode(block)? {
                if rows.holds(row.id, row.time()?) {
                    let time = later(row.time()?);
                    let value = signals::encode(vec![signals::Row::new(
                        row.id + id_step,
                        time,
                        &row.signals(),
                    )]);
                    let entry = self.entry(sleeper, Table::Signals, hour_of(time));
                    records.push(Record::Entry(Entry { value, ..entry }));
                }
            }
        }
        self.commit(records);
        Ok(())
    }
}
