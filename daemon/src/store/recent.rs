//! What is not in the archive yet: the last hour, or the backlog while the disk takes nothing.

use std::collections::BTreeMap;

use super::error::Result;
use super::format::{Entry, Key, Record, Table, epochs, signals};
use super::volume::{Entries, Volume};

/// What the maps and the allocator take for an entry, beyond its value.
const OVERHEAD_BYTES: usize = 80;

#[derive(Default)]
pub(super) struct Recent {
    volumes: BTreeMap<Volume, Entries>,
    bytes: usize,
    /// Each sleeper's last published epoch.
    pub latest: BTreeMap<String, (Key, Vec<u8>)>,
    next_id: u64,
    first_id: u64,
}

impl Recent {
    pub(super) fn volumes(&self) -> &BTreeMap<Volume, Entries> {
        &self.volumes
    }

    /// About how much memory it takes.
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id - 1
    }

    /// Moves on to ids that no earlier run can have used: well past those that its journal knew
    /// of, and past the clock's microseconds in case that journal is lost.
    pub(super) fn skip_used_ids(&mut self) {
        const MARGIN: u64 = 1 << 24;
        let clock = u64::try_from(jiff::Timestamp::now().as_microsecond()).unwrap_or_default();
        self.next_id = clock.max(self.next_id + MARGIN);
        self.first_id = self.next_id;
    }

    /// Sets aside as many new ids as `old` has, and gives how far above them they lie.
    pub(super) fn reserve_ids(&mut self, old: &std::ops::Range<u64>) -> u64 {
        let first = self.next_id.max(old.end);
        self.next_id = first + old.end.saturating_sub(old.start);
        first.saturating_sub(old.start)
    }

    pub(super) fn ids_of_this_run(&self) -> std::ops::Range<u64> {
        self.first_id..self.next_id
    }

    pub(super) fn apply(&mut self, record: Record) {
        match record {
            Record::Entry(entry) => self.insert(entry),
            Record::Published(entry) => {
                self.note_latest(&entry);
                self.insert(entry);
            }
            Record::Latest(entry) => self.note_latest(&entry),
            Record::NextId(id) => self.next_id = self.next_id.max(id),
        }
    }

    fn insert(&mut self, Entry { sleeper, table, key, mut value }: Entry) {
        value.shrink_to_fit();
        self.next_id = self.next_id.max(key.id + 1);
        self.bytes += weight(&value);
        let entries = self.volumes.entry(Volume::holding(&sleeper, table, key.second)).or_default();
        self.bytes -= entries.insert(key, value).map_or(0, |old| weight(&old));
    }

    fn note_latest(&mut self, entry: &Entry) {
        if self.latest.get(&entry.sleeper).is_none_or(|(key, _)| key.id <= entry.key.id) {
            self.latest.insert(entry.sleeper.clone(), (entry.key, entry.value.clone()));
        }
    }

    /// A journal's worth of records that bring all this back.
    pub(super) fn records(&self) -> impl Iterator<Item = Record> {
        let entry = |sleeper: &str, table, key: &Key, value: &[u8]| Entry {
            sleeper: sleeper.to_owned(),
            table,
            key: *key,
            value: value.to_vec(),
        };
        let latest = self.latest.iter().map(move |(sleeper, (key, value))| {
            Record::Latest(entry(sleeper, Table::Epochs, key, value))
        });
        let waiting = self.volumes.iter().flat_map(move |(volume, entries)| {
            let Volume { sleeper, table, .. } = volume;
            entries
                .iter()
                .map(move |(key, value)| Record::Entry(entry(sleeper, *table, key, value)))
        });
        std::iter::once(Record::NextId(self.next_id)).chain(latest).chain(waiting)
    }

    /// A volume's chosen entries as the archive wants them: epochs and signals in a block an hour.
    pub(super) fn blocks(
        &mut self,
        volume: &Volume,
        is_chosen: impl Fn(&Key) -> bool,
    ) -> Result<Entries> {
        let entries = self.volumes.get(volume).into_iter().flatten();
        let chosen: Vec<_> = entries.filter(|(key, _)| is_chosen(key)).collect();
        if matches!(volume.table, Table::Nights | Table::Scored) {
            return Ok(chosen.into_iter().map(|(key, value)| (*key, value.clone())).collect());
        }
        let mut blocks = Entries::new();
        for hour in chosen.chunk_by(|one, next| one.0.second == next.0.second) {
            let values = hour.iter().map(|(_, value)| value.as_slice());
            // A key of its own: the journal may bring its parts back after a crash.
            let key = Key { second: hour[0].0.second, id: self.next_id };
            self.next_id += 1;
            blocks.insert(key, join(volume.table, values)?);
        }
        Ok(blocks)
    }

    /// Changes the entries of a volume, if it has any.
    pub(super) fn edit<T>(&mut self, volume: &Volume, edit: impl FnOnce(&mut Entries) -> T) -> T {
        let total = |entries: &Entries| entries.values().map(|value| weight(value)).sum::<usize>();
        let mut entries = self.volumes.remove(volume).unwrap_or_default();
        self.bytes -= total(&entries);
        let result = edit(&mut entries);
        self.bytes += total(&entries);
        if !entries.is_empty() {
            self.volumes.insert(volume.clone(), entries);
        }
        result
    }

    /// Gives up the oldest signals, then epochs, then nights. Says whether more than signals went.
    pub(super) fn shrink_to(&mut self, bytes: usize) -> bool {
        let mut lost = false;
        while self.bytes > bytes {
            let oldest = self.volumes.iter_mut().min_by_key(|(volume, entries)| {
                (volume.table, entries.first_key_value().map(|(key, _)| *key))
            });
            let Some((volume, entries)) = oldest else { break };
            lost |= volume.table != Table::Signals;
            self.bytes -= entries.pop_first().map_or(0, |(_, value)| weight(&value));
            if entries.is_empty() {
                self.volumes.retain(|_, entries| !entries.is_empty());
            }
        }
        lost
    }
}

fn weight(value: &[u8]) -> usize {
    OVERHEAD_BYTES + value.len()
}

fn join<'a>(table: Table, blocks: impl Iterator<Item = &'a [u8]>) -> Result<Vec<u8>> {
    if table == Table::Signals {
        let rows = blocks.map(signals::decode).collect::<Result<Vec<_>>>()?;
        Ok(signals::encode(rows.into_iter().flatten().collect()))
    } else {
        let rows = blocks.map(epochs::decode).collect::<Result<Vec<_>>>()?;
        Ok(epochs::encode(rows.iter().flatten().map(|(id, epoch)| (*id, epoch))))
    }
}
