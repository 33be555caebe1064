//! Readings in JSON: Health Auto Export's, as a file or a post, and the exports of Fitbit, Garmin,
//! Oura, Polar, Samsung and others.
//!
//! Each nests its readings in its own way, but all give them a time and a name. So one reader
//! walks any JSON, keeps the numbers that have both, and never holds the document in memory.

mod found;
mod keys;
mod sensor_logger;
mod walk;

use std::io::{BufReader, Read};

use serde::de::{DeserializeSeed, IgnoredAny};
use serde_json::error::Category;

use super::flags::Flags;
use super::input::{PieceLimit, Pieces};
use super::series::Series;
use super::{Contents, Fault, Input, decode_text};
use crate::{Placement, Reading};
use found::Found;
pub(crate) use sensor_logger::Payload;
use walk::Walk;

const MAX_BYTES: u64 = 256 << 20;
/// The numbers that wait, at 16 bytes each, for the objects around them to say what they are.
const MAX_POINTS: usize = 1 << 22;
/// A post's readings are all in memory at once, and take four times as much.
const MAX_POSTED_POINTS: usize = 500_000;

pub(super) fn is_json(head: &[u8]) -> bool {
    match head {
        [b'{', ..] => true,
        // A log may start its lines with a time in brackets.
        [b'[', rest @ ..] => {
            let parsed = || serde_json::from_slice::<IgnoredAny>(head);
            rest.trim_ascii_start().starts_with(b"{") || parsed().err().is_none_or(|e| e.is_eof())
        }
        _ => false,
    }
}

/// Whether JSON follows a comment or the fence that a chat program puts around it.
pub(super) fn follows_text(head: &[u8]) -> bool {
    let is_remark = |line: &&[u8]| line.is_empty() || matches!(line[0], b'`' | b'/' | b'#');
    let mut lines = head.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).skip_while(is_remark);
    matches!(lines.next(), Some(b"[" | b"{" | [b'[', b'{', ..] | [b'{', b'"', ..]))
}

pub(super) fn read(input: Input, flags: &Flags) -> Result<Contents, Fault> {
    let too_large = || Fault::TooLarge(format!("it is JSON of over {} MB", MAX_BYTES >> 20));
    if input.gauge.size() > MAX_BYTES {
        return Err(too_large());
    }
    let name = input.name.clone();
    let is_utf8 = std::str::from_utf8(&input.head).err().is_none_or(|e| e.error_len().is_none());
    let encoding = if is_utf8 { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    let mut bytes = input.into_stream().take(MAX_BYTES + 1);
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    let text = PieceLimit::new(decoder.encoding(Some(encoding)).build(&mut bytes));
    let found = Found::new(flags, text.pieces.clone(), MAX_POINTS);
    let found = walk_all(serde_json::Deserializer::from_reader(BufReader::new(text)), found);
    if bytes.limit() == 0 {
        return Err(too_large());
    }
    let found = found?;
    let is_app = found.has_metrics;
    let series = found.into_series(&name, is_app.then_some(Placement::Worn))??;
    series.finish(if is_app { "Health Auto Export" } else { "JSON" })
}

/// The heart and breathing rates in a post of Health Auto Export, in rising time. A post of other
/// metrics has none, and that is no error; one whose rates cannot be used is.
pub(crate) fn readings(json: &[u8]) -> Result<Vec<Reading>, Fault> {
    let flags = Flags::default();
    let text =
        std::str::from_utf8(json).map_or_else(|_| decode_text(json).into(), std::borrow::Cow::from);
    let found = Found::new(&flags, Pieces::default(), MAX_POSTED_POINTS);
    let found = walk_all(serde_json::Deserializer::from_str(&text), found)?;
    let is_app = found.has_metrics || found.has_workouts;
    let series: Series = match found.into_series("", Some(Placement::Worn))? {
        Ok(series) => series,
        Err(_) if is_app => return Ok(Vec::new()),
        Err(_) => {
            return Err(Fault::NoNight("it has no list of metrics; send the app's JSON".into()));
        }
    };
    let mut source = series.finish("")?.source;
    std::iter::from_fn(|| source.read().transpose()).collect()
}

/// Walks one document, or one on each line.
fn walk_all<'a, 'de, R: serde_json::de::Read<'de>>(
    mut json: serde_json::Deserializer<R>,
    mut found: Found<'a>,
) -> Result<Found<'a>, Fault> {
    loop {
        let start = found.len();
        let walked = Walk::root(&mut found).deserialize(&mut json).map(drop);
        found.drop_untimed(start);
        if let Some(fault) = found.fault.take() {
            return Err(fault);
        }
        walked.map_err(malformed)?;
        match json.end() {
            Ok(()) => return Ok(found),
            Err(error) if error.is_io() => return Err(malformed(error)),
            Err(_) => {}
        }
    }
}

fn malformed(error: serde_json::Error) -> Fault {
    match error.classify() {
        Category::Io => Fault::Io(error.into()),
        _ => Fault::Damaged(format!("it is broken JSON ({error})")),
    }
}
