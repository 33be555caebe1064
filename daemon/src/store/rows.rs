//! Taking single epochs and their signals out of the blocks that hold them.

use std::ops::Range;

use jiff::Timestamp;

use super::error::Result;
use super::format::{Table, epochs, signals};
use super::read::Span;
use super::state::State;
use super::volume::{Entries, hours_of, keys};

/// Those epochs and signals of a span that have these ids.
pub(super) struct Rows {
    pub span: Span,
    pub ids: Range<u64>,
}

impl Rows {
    pub(super) fn holds(&self, id: u64, time: Timestamp) -> bool {
        self.ids.contains(&id) && self.span.contains(&time)
    }

    /// A block that loses all its rows stays as a tombstone, or sled would put it back.
    fn erase_from(&self, entries: &mut Entries, table: Table) -> Result<()> {
        let blocks = entries.range_mut(keys(&hours_of(&self.span))).map(|(_, block)| block);
        for block in blocks.filter(|block| !block.is_empty()) {
            *block = if table == Table::Signals {
                let mut rows = signals::decode(block)?;
                rows.retain(|row| row.time().is_ok_and(|time| !self.holds(row.id, time)));
                if rows.is_empty() { Vec::new() } else { signals::encode(rows) }
            } else {
                let mut rows = epochs::decode(block)?;
                rows.retain(|(id, epoch)| !epoch.time.is_some_and(|time| self.holds(*id, time)));
                let rest = rows.iter().map(|(id, epoch)| (*id, epoch));
                if rows.is_empty() { Vec::new() } else { epochs::encode(rest) }
            };
        }
        Ok(())
    }
}

impl State {
    /// Takes rows out of memory and the archive. The journal holds them until the next flush.
    pub(super) fn erase_rows(&mut self, sleeper: &str, rows: &Rows) -> Result<()> {
        if self.latest_is_among(sleeper, rows)? {
            self.recent.latest.remove(sleeper);
        }
        self.outdate_journal();
        for table in [Table::Signals, Table::Epochs] {
            for volume in self.volumes(sleeper, table, &hours_of(&rows.span)) {
                self.recent.edit(&volume, |entries| {
                    let erased = rows.erase_from(entries, table);
                    entries.retain(|_, block| !block.is_empty());
                    erased
                })?;
                self.archive.rewrite(&volume, |entries| rows.erase_from(entries, table))?;
            }
        }
        Ok(())
    }

    pub(super) fn latest_is_among(&self, sleeper: &str, rows: &Rows) -> Result<bool> {
        let Some((_, block)) = self.recent.latest.get(sleeper) else { return Ok(false) };
        let latest = epochs::decode(block)?;
        Ok(latest.iter().any(|(id, epoch)| epoch.time.is_some_and(|time| rows.holds(*id, time))))
    }
}
