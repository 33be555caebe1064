//! The timed notes of EDF+: when each record starts, and sleep stages.

use super::header::Header;
use crate::files::number::Decimal;
use crate::files::stages::{Hypnogram, MAX_EPOCHS, label};
use crate::files::{Fault, Input, decode_text};

const AFTER_TEXT: u8 = 0x14;
const BEFORE_DURATION: u8 = 0x15;
const EPOCH_S: f64 = 30.0;

pub(super) struct Annotation<'a> {
    pub onset_s: f64,
    duration_s: Option<f64>,
    texts: &'a [u8],
}

/// The annotations of a whole record. The first gives the record's own start.
pub(super) fn annotations<'a>(
    header: &'a Header,
    record: &'a [u8],
) -> impl Iterator<Item = Annotation<'a>> {
    let signals = header.signals.iter().filter(|signal| signal.is_annotations());
    let lists = signals.flat_map(|signal| record[signal.bytes.clone()].split(|byte| *byte == 0));
    lists.filter_map(|list| {
        let (times, texts) = list.split_at(memchr::memchr(AFTER_TEXT, list)?);
        let mut times = times.split(|byte| *byte == BEFORE_DURATION);
        let mut seconds = || Decimal::Point.parse(times.next()?);
        Some(Annotation { onset_s: seconds()?, duration_s: seconds(), texts })
    })
}

/// The stages of a file, in seconds from its start.
pub(in crate::files) fn hypnogram(input: Input) -> Result<Hypnogram, Fault> {
    let mut stream = input.into_stream();
    let header = Header::read(&mut stream)?;
    let mut record = Vec::new();
    let mut epochs = Vec::new();
    while header.next_record(&mut stream, &mut record)? {
        for annotation in annotations(&header, &record) {
            let mut texts = annotation.texts.split(|byte| *byte == AFTER_TEXT);
            // A bare digit or letter is as likely the mark of some event.
            let named = |text: &[u8]| (text.len() > 1).then(|| label(&decode_text(text)))?;
            let Some(stage) = texts.find_map(named) else { continue };
            let count = (annotation.duration_s.unwrap_or(EPOCH_S) / EPOCH_S).round() as usize;
            if count > MAX_EPOCHS - epochs.len() {
                return Err(Fault::TooLarge(format!("it has over {MAX_EPOCHS} epochs")));
            }
            epochs.extend((0..count).map(|n| (annotation.onset_s + n as f64 * EPOCH_S, stage)));
        }
    }
    epochs.sort_by(|a, b| a.0.total_cmp(&b.0));
    if epochs.is_empty() { Err(Fault::NoStages) } else { Ok(epochs) }
}
