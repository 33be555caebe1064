//! The JSON export: `{"nights": [...], "epochs": [...]}`, each item with its `sleeper`.
//! `epochs` are those outside finished nights. Both ways, one item is in memory at a time.

use std::cell::Cell;
use std::collections::HashSet;
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use jiff::Timestamp;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde::{Deserialize, Deserializer, Serialize};

use super::bounded::{Bounded, Owned, Size};
use crate::settings::is_id;
use crate::store::{MAX_NIGHT_S, is_within, span_of};
use hypnod_core::record::{Epoch, Night, Summary};

/// Combinations of sensors in one night. Storing it searches them for each epoch.
const MAX_SOURCE_SETS: usize = 4096;
/// The start of the year 3000.
const LATEST_S: i64 = 32_503_680_000;

pub(crate) enum Item {
    Night(Box<Night>),
    Epoch(Epoch),
}

/// Writes all nights, and then all other epochs, each on a line.
pub(crate) struct Writer<W> {
    sink: W,
    separator: &'static str,
}

impl<W: Write> Writer<W> {
    pub(crate) fn begin_nights(mut sink: W) -> io::Result<Self> {
        sink.write_all(br#"{"nights":["#)?;
        Ok(Self { sink, separator: "\n" })
    }

    pub(crate) fn begin_epochs(&mut self) -> io::Result<()> {
        self.separator = "\n";
        self.sink.write_all(b"\n],\"epochs\":[")
    }

    pub(crate) fn item(&mut self, sleeper: &str, item: &impl Serialize) -> io::Result<()> {
        self.sink.write_all(std::mem::replace(&mut self.separator, ",\n").as_bytes())?;
        Ok(serde_json::to_writer(&mut self.sink, &Owned { sleeper: Some(sleeper.into()), item })?)
    }

    pub(crate) fn end(mut self) -> io::Result<()> {
        self.sink.write_all(b"\n]}\n")
    }
}

/// Whether a file begins as an export does, gzipped or not.
pub(crate) fn is_export(path: &Path) -> bool {
    const BEGINNING_BYTES: u64 = 256;
    let mut beginning = Vec::new();
    // Looking into a pipe would take away what is looked at.
    if let Some(text) = path.is_file().then(|| open(path).ok()).flatten() {
        let _ = text.take(BEGINNING_BYTES).read_to_end(&mut beginning);
    }
    beginning.retain(|byte| !byte.is_ascii_whitespace());
    [br#"{"nights":["#, br#"{"epochs":["#].iter().any(|start| beginning.starts_with(*start))
}

/// UTF-8, or the UTF-16 that PowerShell makes of `ssh pi hypnod export > nights.json`.
fn open(path: &Path) -> io::Result<impl Read> {
    const GZIP: &[u8] = &[0x1f, 0x8b];
    let mut file = BufReader::new(File::open(path)?);
    let bytes: Box<dyn Read> = match file.fill_buf()?.starts_with(GZIP) {
        true => Box::new(MultiGzDecoder::new(file)),
        false => Box::new(file),
    };
    Ok(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes))
}

/// Hands over each item of an export once it is found sound, with the sleeper that it names.
pub(crate) fn read(
    path: &Path,
    take: &mut dyn FnMut(Option<String>, Item) -> Result<()>,
) -> Result<()> {
    let wrong = |cause: &dyn fmt::Display| {
        anyhow!("{}: {cause}; import a whole file as `hypnod export` wrote it", path.display())
    };
    let size = Cell::default();
    let text = Bounded::new(open(path).map_err(|error| wrong(&error))?, &size);
    let mut refusal = None;
    let mut hand_over = |sleeper: Option<String>, item: Item| {
        size.set(Size::default());
        check(sleeper.as_deref(), &item).map_err(|error| error.to_string())?;
        take(sleeper, item).map_err(|error| refusal.insert(error).to_string())
    };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));
    let read = json.deserialize_map(Document(&mut hand_over)).and_then(|()| json.end());
    refusal.map_or_else(|| read.map_err(|error| wrong(&error)), Err)
}

fn check(sleeper: Option<&str>, item: &Item) -> Result<()> {
    ensure!(sleeper.is_none_or(is_id), "a `sleeper` is not made of A-Z, a-z, 0-9, - and _");
    match item {
        Item::Night(night) => check_night(night),
        Item::Epoch(epoch) => check_time(epoch.time),
    }
}

fn check_time(time: Option<Timestamp>) -> Result<()> {
    let Some(time) = time else { bail!("a night or epoch has no date") };
    ensure!((0..LATEST_S).contains(&time.as_second()), "the time {time} is out of range");
    Ok(())
}

/// Whether a night can be stored and found again.
pub(crate) fn check_night(night: &Night) -> Result<()> {
    let Some(span) = span_of(night) else { bail!("a night has no date") };
    check_time(Some(span.start))?;
    let (start, length_s) = (span.start, span.end.as_second() - span.start.as_second());
    ensure!(
        (1..=MAX_NIGHT_S).contains(&length_s),
        "the night of {start} does not end within a month of its start"
    );
    ensure!(
        night.epochs.iter().all(|epoch| is_within(epoch, &span))
            && night.epochs.is_sorted_by(|one, next| one.time < next.time),
        "the epochs of the night of {start} are not in order between its start and end"
    );
    ensure!(
        night.epochs.iter().map(|epoch| &epoch.sources).collect::<HashSet<_>>().len()
            <= MAX_SOURCE_SETS,
        "the night of {start} has over {MAX_SOURCE_SETS} different sets of `sources`"
    );
    // A number too large for its type is read as infinite, and would be written as null.
    let written = serde_json::to_value(&night.summary)?;
    ensure!(
        Summary::deserialize(written).is_ok(),
        "the night of {start} has a figure out of range"
    );
    Ok(())
}

type HandOver<'a> = &'a mut dyn FnMut(Option<String>, Item) -> Result<(), String>;

struct Document<'a>(HandOver<'a>);

impl<'de> Visitor<'de> for Document<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object with `nights`")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "nights" => map.next_value_seed(List(&mut *self.0, Item::Night))?,
                "epochs" => map.next_value_seed(List(&mut *self.0, Item::Epoch))?,
                _ => map.next_value::<IgnoredAny>().map(drop)?,
            }
        }
        Ok(())
    }
}

struct List<'a, T>(HandOver<'a>, fn(T) -> Item);

impl<'de, T: DeserializeOwned> DeserializeSeed<'de> for List<'_, T> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(self)
    }
}

impl<'de, T: DeserializeOwned> Visitor<'de> for List<'_, T> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while let Some(Owned { sleeper, item }) = list.next_element()? {
            self.0(sleeper, self.1(item)).map_err(de::Error::custom)?;
        }
        Ok(())
    }
}
