//! The Heart Rate Measurement of the Bluetooth standard, which straps and watches notify.

use crate::live::Messages;
use crate::{Reading, Stamp, Value};

const WIDE_RATE: u8 = 1 << 0;
const CONTACT: u8 = 1 << 1;
const KNOWS_CONTACT: u8 = 1 << 2;
const HAS_ENERGY: u8 = 1 << 3;
const HAS_INTERVALS: u8 = 1 << 4;
const TICKS_PER_S: f32 = 1024.0;
/// A Whoop fills in 500 ms where it has no interval, in ticks or in milliseconds.
const FILLERS: [u16; 2] = [512, 500];
/// Below this heart rate such an interval is no true one.
const FILLER_BELOW_BPM: u16 = 90;

pub(super) struct Measurements;

impl Messages for Measurements {
    fn decode(&mut self, _topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        let values = values(payload).ok_or("a heart rate measurement is cut short")?;
        Ok(values.into_iter().map(|value| Reading { stamp: Stamp::Arrival, value }).collect())
    }
}

fn values(packet: &[u8]) -> Option<Vec<Value>> {
    let (&flags, rest) = packet.split_first()?;
    let has = |flag: u8| flags & flag != 0;
    let (rate, rest) = match rest {
        [low, high, rest @ ..] if has(WIDE_RATE) => (u16::from_le_bytes([*low, *high]), rest),
        [rate, rest @ ..] if !has(WIDE_RATE) => (u16::from(*rate), rest),
        _ => return None,
    };
    let rest = if has(HAS_ENERGY) { rest.get(2..)? } else { rest };
    if has(KNOWS_CONTACT) && !has(CONTACT) {
        return Some(Vec::new());
    }
    let ticks = if has(HAS_INTERVALS) { rest.as_chunks().0 } else { &[] };
    let intervals = ticks
        .iter()
        .map(|pair| u16::from_le_bytes(*pair))
        .filter(|ticks| *ticks > 0 && !(FILLERS.contains(ticks) && rate < FILLER_BELOW_BPM))
        .map(|ticks| Value::Interval { ms: f32::from(ticks) * 1000.0 / TICKS_PER_S });
    Some((rate > 0).then(|| Value::HeartRate(rate.into())).into_iter().chain(intervals).collect())
}

/// A packet of a Polar H7, and a made-up one with a wide rate and energy.
pub(super) fn sample() -> Vec<Vec<u8>> {
    vec![b"\x16\x4E\x1B\x03\x12\x03".into(), b"\x19\x3C\x00\xFF\x00\x00\x04".into()]
}
