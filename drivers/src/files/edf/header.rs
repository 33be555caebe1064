//! The header of an EDF or BDF file. Real files break its rules, so only what is needed can fail.

use std::io::Read;
use std::ops::Range;

use crate::files::date::{DAY_S, Written, midnight};
use crate::files::number::Decimal;
use crate::files::{Fault, decode_text};

const BLOCK_BYTES: usize = 256;
const MAX_SIGNALS: usize = 1024;
const MAX_RECORD_BYTES: usize = 32 << 20;
const EDF_VERSION: &[u8] = b"0       ";
const BDF_VERSION: &[u8] = b"\xffBIOSEMI";

const DATE: Range<usize> = 168..176;
const TIME: Range<usize> = 176..184;
const HEADER_BYTES: Range<usize> = 184..192;
const VARIANT: Range<usize> = 192..236;
const RECORDS: Range<usize> = 236..244;
const RECORD_SECONDS: Range<usize> = 244..252;
const SIGNALS: Range<usize> = 252..256;

/// Fields of a signal. Each is stored for all signals before the next.
const LABEL: Range<usize> = 0..16;
const UNIT: Range<usize> = 96..104;
const PHYSICAL_MIN: Range<usize> = 104..112;
const PHYSICAL_MAX: Range<usize> = 112..120;
const DIGITAL_MIN: Range<usize> = 120..128;
const DIGITAL_MAX: Range<usize> = 128..136;
const SAMPLES: Range<usize> = 216..224;

pub(super) struct Header {
    /// Seconds since 1970 on the recorder's wall clock, if it states a possible time.
    pub start_s: Option<f64>,
    /// Whether there may be gaps between the records.
    pub has_gaps: bool,
    pub records: Option<u64>,
    pub record_s: f64,
    pub record_bytes: usize,
    pub signals: Vec<Signal>,
}

#[derive(Clone)]
pub(super) struct Signal {
    pub label: String,
    pub unit: String,
    /// Its place in each record.
    pub bytes: Range<usize>,
    sample_bytes: usize,
    /// Gain and offset to physical units, unless the header's ranges are empty.
    pub scale: Option<(f64, f64)>,
}

pub(in crate::files) fn is_edf(head: &[u8]) -> bool {
    let versioned = head.starts_with(EDF_VERSION) || head.starts_with(BDF_VERSION);
    // A table lined up with spaces can start the same way, but not with so long a line.
    let unbroken = !head.iter().take(DATE.start).any(|byte| matches!(byte, b'\n' | b'\r'));
    let sized = head.get(HEADER_BYTES).and_then(count).is_some_and(|n| n % BLOCK_BYTES == 0);
    versioned && (unbroken || sized)
}

impl Header {
    pub fn read(stream: &mut impl Read) -> Result<Self, Fault> {
        let damaged = |what: &str| Fault::Damaged(format!("it is an EDF file whose header {what}"));
        let mut take = |length: usize| {
            let mut bytes = Vec::new();
            stream.take(length as u64).read_to_end(&mut bytes)?;
            if bytes.len() == length { Ok(bytes) } else { Err(damaged("is cut short")) }
        };
        let fixed = take(BLOCK_BYTES)?;
        let signal_count = count(&fixed[SIGNALS]).filter(|count| (1..=MAX_SIGNALS).contains(count));
        let signal_count = signal_count
            .ok_or_else(|| damaged(&format!("does not give 1 to {MAX_SIGNALS} signals")))?;
        let fields = take(signal_count * BLOCK_BYTES)?;
        let sample_bytes = if fixed.starts_with(BDF_VERSION) { 3 } else { 2 };

        let mut signals = Vec::new();
        let mut record_bytes = 0;
        for index in 0..signal_count {
            let field = |at: Range<usize>| {
                &fields[at.start * signal_count + index * at.len()..][..at.len()]
            };
            let samples = count(field(SAMPLES)).ok_or_else(|| damaged("has no sample count"))?;
            let start = record_bytes;
            record_bytes += samples * sample_bytes;
            if record_bytes > MAX_RECORD_BYTES {
                return Err(damaged(&format!(
                    "asks for records over {} MB",
                    MAX_RECORD_BYTES >> 20
                )));
            }
            let ranges = [PHYSICAL_MIN, PHYSICAL_MAX, DIGITAL_MIN, DIGITAL_MAX];
            signals.push(Signal {
                label: decode_text(field(LABEL)).trim_matches([' ', '\0']).to_owned(),
                unit: decode_text(field(UNIT)).trim_matches([' ', '\0']).to_lowercase(),
                bytes: start..record_bytes,
                sample_bytes,
                scale: scale(ranges.map(|at| Decimal::Either.parse(field(at)))),
            });
        }
        let record_s =
            Decimal::Either.parse(&fixed[RECORD_SECONDS]).filter(|s| (0.0..=DAY_S).contains(s));
        Ok(Self {
            start_s: start(&fixed),
            has_gaps: fixed[VARIANT][3..].starts_with(b"+D"),
            records: count(&fixed[RECORDS]).map(|count| count as u64),
            record_s: record_s.ok_or_else(|| damaged("has no record length of up to a day"))?,
            record_bytes,
            signals,
        })
    }

    /// Reads the next record into `record`, and says whether it was whole.
    pub fn next_record(&self, stream: &mut impl Read, record: &mut Vec<u8>) -> Result<bool, Fault> {
        record.clear();
        stream.take(self.record_bytes as u64).read_to_end(record)?;
        Ok(!record.is_empty() && record.len() == self.record_bytes)
    }
}

impl Signal {
    pub fn is_annotations(&self) -> bool {
        self.label.to_lowercase().ends_with("df annotations")
    }

    pub fn sample_count(&self) -> usize {
        self.bytes.len() / self.sample_bytes
    }

    /// Some of its samples in a whole record, in physical units where the header gives them.
    pub fn samples(&self, record: &[u8], indexes: Range<usize>) -> Vec<f32> {
        let (gain, offset) = self.scale.unwrap_or((1.0, 0.0));
        let physical = |bytes: &[u8]| {
            let mut word = [0; 4];
            word[4 - bytes.len()..].copy_from_slice(bytes);
            let digital = i32::from_le_bytes(word) >> (8 * (4 - bytes.len()));
            (f64::from(digital) * gain + offset) as f32
        };
        let all = record[self.bytes.clone()].chunks_exact(self.sample_bytes);
        all.skip(indexes.start).take(indexes.len()).map(physical).collect()
    }
}

fn count(field: &[u8]) -> Option<usize> {
    std::str::from_utf8(field).ok()?.trim_matches([' ', '\0']).parse().ok()
}

fn scale([low, high, digital_low, digital_high]: [Option<f64>; 4]) -> Option<(f64, f64)> {
    /// Keeps every sample a finite `f32`.
    const LARGEST: f64 = 1e20;
    let gain = (high? - low?) / (digital_high? - digital_low?);
    let offset = low? - gain * digital_low?;
    (gain != 0.0 && gain.abs() < LARGEST && offset.abs() < LARGEST).then_some((gain, offset))
}

/// From `dd.mm.yy` and `hh.mm.ss`, with any mark between the parts.
fn start(fixed: &[u8]) -> Option<f64> {
    let marked = |field: Range<usize>, mark: u8| {
        let mut text = fixed[field].to_vec();
        (text[2], text[5]) = (mark, mark);
        text.retain(|byte| *byte != b' ');
        Written::parse(&text)
    };
    let date = marked(DATE, b'.')?.day?.day_first?;
    Some(midnight(date) + marked(TIME, b':')?.time_s.filter(|time_s| *time_s < DAY_S)?)
}
