//! The bytes of a capture. This layout is promised; a change takes a new last byte of [`MAGIC`].
//!
//! A file is frames and nothing else, so it can be appended to, cut and joined anywhere. A frame is
//! the magic, the length of its body and the body's CRC-32. A body is the placement, the time of
//! arrival and the readings. A reading is a stamp and a value, each with a tag byte before it.
//! Numbers are little-endian.

use crate::{Placement, Reading, Stamp, Value, Wave, WaveKind};

pub(super) const MAGIC: &[u8] = b"\x89hy\x01";
pub(super) const HEADER_BYTES: usize = MAGIC.len() + 8;
pub(super) const MAX_BODY_BYTES: usize = 4 << 20;

const PLACEMENTS: [Placement; 4] =
    [Placement::Bed, Placement::Room, Placement::Worn, Placement::WornInBed];
const WAVE_KINDS: [WaveKind; 3] = [WaveKind::Bed, WaveKind::Breathing, WaveKind::Acceleration];

/// Readings that arrived together.
pub(super) struct Frame {
    pub placement: Placement,
    pub arrived_utc: f64,
    pub readings: Vec<Reading>,
}

/// What the bytes from a magic on turn out to be.
pub(super) enum Parsed {
    Whole { frame: Frame, length: usize },
    Unfinished,
    Damaged,
}

/// A frame around readings that were encoded with [`put_reading`].
pub(super) fn encode(placement: Placement, arrived_utc: f64, readings: &[u8]) -> Vec<u8> {
    let body = [&[code(&PLACEMENTS, placement)], &arrived_utc.to_le_bytes()[..], readings].concat();
    [MAGIC, &(body.len() as u32).to_le_bytes(), &checksum(&body).to_le_bytes(), &body].concat()
}

pub(super) fn put_reading(reading: &Reading, out: &mut Vec<u8>) {
    let mut put = |tag: u8, bytes: &[u8]| {
        out.push(tag);
        out.extend_from_slice(bytes);
    };
    match reading.stamp {
        Stamp::Arrival => put(b'a', &[]),
        Stamp::Counter(seconds) => put(b'c', &seconds.to_le_bytes()),
        Stamp::Utc(seconds) => put(b'u', &seconds.to_le_bytes()),
    }
    match &reading.value {
        Value::Interval { ms } => put(b'i', &ms.to_le_bytes()),
        Value::HeartRate(rate) => put(b'h', &rate.to_le_bytes()),
        Value::BreathingRate(rate) => put(b'r', &rate.to_le_bytes()),
        Value::Movement(level) => put(b'm', &level.to_le_bytes()),
        Value::ActivityCount(count) => put(b'n', &count.to_le_bytes()),
        Value::Presence(present) => put(b'p', &[u8::from(*present)]),
        Value::Battery(percent) => put(b'b', &[*percent]),
        Value::Wave(wave) => {
            // Most converters give small whole numbers, which take half the room.
            let narrow = wave.samples.iter().all(|&sample| f32::from(sample as i16) == sample);
            put(if narrow { b'w' } else { b'W' }, &[code(&WAVE_KINDS, wave.kind)]);
            out.extend(wave.rate_hz.to_le_bytes());
            out.extend((wave.channels as u16).to_le_bytes());
            out.extend((wave.samples.len() as u32).to_le_bytes());
            if narrow {
                out.extend(wave.samples.iter().flat_map(|&sample| (sample as i16).to_le_bytes()));
            } else {
                out.extend(wave.samples.iter().flat_map(|sample| sample.to_le_bytes()));
            }
        }
    }
}

/// Reads the frame at the start of `bytes`.
pub(super) fn parse(bytes: &[u8]) -> Parsed {
    let mut rest = Bytes(bytes.get(MAGIC.len()..).unwrap_or_default());
    let (Some(length), Some(sum)) = (rest.count(), rest.take().map(u32::from_le_bytes)) else {
        return Parsed::Unfinished;
    };
    match rest.0.get(..length) {
        _ if length > MAX_BODY_BYTES => Parsed::Damaged,
        None => Parsed::Unfinished,
        Some(body) => match Bytes(body).frame().filter(|_| checksum(body) == sum) {
            Some(frame) => Parsed::Whole { frame, length: HEADER_BYTES + length },
            None => Parsed::Damaged,
        },
    }
}

fn code<T: PartialEq>(all: &[T], one: T) -> u8 {
    all.iter().take_while(|other| **other != one).count() as u8
}

fn checksum(body: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(body);
    crc.sum()
}

/// What is left to read.
struct Bytes<'a>(&'a [u8]);

impl Bytes<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    fn byte(&mut self) -> Option<u8> {
        self.take().map(u8::from_le_bytes)
    }

    fn count(&mut self) -> Option<usize> {
        self.take().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn number(&mut self) -> Option<f32> {
        self.take().map(f32::from_le_bytes)
    }

    fn seconds(&mut self) -> Option<f64> {
        self.take().map(f64::from_le_bytes)
    }

    fn frame(mut self) -> Option<Frame> {
        let placement = *PLACEMENTS.get(usize::from(self.byte()?))?;
        let arrived_utc = self.seconds()?;
        let mut readings = Vec::new();
        while !self.0.is_empty() {
            readings.push(Reading { stamp: self.stamp()?, value: self.value()? });
        }
        Some(Frame { placement, arrived_utc, readings })
    }

    fn stamp(&mut self) -> Option<Stamp> {
        match self.byte()? {
            b'a' => Some(Stamp::Arrival),
            b'c' => self.seconds().map(Stamp::Counter),
            b'u' => self.seconds().map(Stamp::Utc),
            _ => None,
        }
    }

    fn value(&mut self) -> Option<Value> {
        match self.byte()? {
            b'i' => self.number().map(|ms| Value::Interval { ms }),
            b'h' => self.number().map(Value::HeartRate),
            b'r' => self.number().map(Value::BreathingRate),
            b'm' => self.number().map(Value::Movement),
            b'n' => self.number().map(Value::ActivityCount),
            b'p' => self.byte().map(|byte| Value::Presence(byte != 0)),
            b'b' => self.byte().map(Value::Battery),
            b'w' => self.wave(|bytes| bytes.take().map(|two| f32::from(i16::from_le_bytes(two)))),
            b'W' => self.wave(Self::number),
            _ => None,
        }
    }

    fn wave(&mut self, sample: fn(&mut Self) -> Option<f32>) -> Option<Value> {
        let kind = *WAVE_KINDS.get(usize::from(self.byte()?))?;
        let rate_hz = self.number()?;
        let channels = usize::from(self.take().map(u16::from_le_bytes)?);
        let samples = (0..self.count()?).map(|_| sample(self)).collect::<Option<_>>()?;
        Some(Value::Wave(Wave { kind, rate_hz, channels, samples }))
    }
}
