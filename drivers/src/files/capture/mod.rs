//! Raw capture: the readings of one sensor as they arrived, to be replayed later.

mod frame;
pub(super) mod replay;

use std::io::{self, Write};
use std::ops::Range;

use self::frame::{Frame, MAGIC, Parsed};
use crate::{Placement, Reading, Stamp};

/// How far out of order readings may have arrived.
const LAG_S: f64 = 120.0;

/// Appends to a capture, which [`open`](super::open) replays as a dated recording.
///
/// It may carry on an earlier capture of the same sensor, even one that was torn by a power cut.
pub struct Writer<W> {
    sink: W,
    placement: Placement,
}

impl<W: Write> Writer<W> {
    pub fn new(sink: W, placement: Placement) -> Self {
        Self { sink, placement }
    }

    /// Writes readings that arrived together at `arrived_utc`, in Unix seconds, and returns the
    /// number of bytes written. A failed write costs only these readings.
    pub fn append(&mut self, arrived_utc: f64, readings: &[Reading]) -> io::Result<usize> {
        /// Keeps frames small, since damage costs a whole one.
        const FULL_BYTES: usize = 64 << 10;
        let mut written = 0;
        let mut body = Vec::new();
        for (index, reading) in readings.iter().enumerate() {
            frame::put_reading(reading, &mut body);
            if body.len() >= FULL_BYTES || index + 1 == readings.len() {
                let frame = frame::encode(self.placement, arrived_utc, &body);
                if frame.len() > frame::MAX_BODY_BYTES {
                    return Err(io::Error::other("a waveform is too long to capture"));
                }
                self.sink.write_all(&frame)?;
                written += frame.len();
                body.clear();
            }
        }
        Ok(written)
    }
}

/// A capture less what may be about a span of Unix seconds, and less its damaged parts.
pub fn without(capture: &[u8], span: &Range<f64>) -> Vec<u8> {
    let mut rest = Vec::new();
    for mut frame in frames(capture) {
        let arrived_then = (span.start..span.end + LAG_S).contains(&frame.arrived_utc);
        let is_dated_then =
            |reading: &Reading| matches!(reading.stamp, Stamp::Utc(at) if span.contains(&at));
        frame.readings.retain(|reading| !arrived_then && !is_dated_then(reading));
        put(&frame, &mut rest);
    }
    rest
}

/// A capture in two: what arrived outside a span, and what arrived in it, put `by_s` later.
#[doc(hidden)]
pub fn split_off(capture: &[u8], span: &Range<f64>, by_s: f64) -> (Vec<u8>, Vec<u8>) {
    let (mut rest, mut moved) = (Vec::new(), Vec::new());
    for frame in frames(capture) {
        if span.contains(&frame.arrived_utc) {
            put(&Frame { arrived_utc: frame.arrived_utc + by_s, ..frame }, &mut moved);
        } else {
            put(&frame, &mut rest);
        }
    }
    (rest, moved)
}

fn frames(mut capture: &[u8]) -> impl Iterator<Item = Frame> {
    std::iter::from_fn(move || {
        loop {
            capture = &capture[memchr::memmem::find(capture, MAGIC)?..];
            if let Parsed::Whole { frame, length } = frame::parse(capture) {
                capture = &capture[length..];
                return Some(frame);
            }
            capture = &capture[1..];
        }
    })
}

fn put(frame: &Frame, out: &mut Vec<u8>) {
    if !frame.readings.is_empty() {
        let mut body = Vec::new();
        frame.readings.iter().for_each(|reading| frame::put_reading(reading, &mut body));
        out.extend(frame::encode(frame.placement, frame.arrived_utc, &body));
    }
}
