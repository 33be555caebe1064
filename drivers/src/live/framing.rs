//! Cuts a byte stream into lines or frames, and gathers samples into waves.
//!
//! Each of these gives the same result however the stream is split into reads.

use crate::{Reading, Stamp, Value, Wave, WaveKind};

/// No device prints a longer line; a longer one is noise, or the wrong baud rate.
const MAX_LINE: usize = 512;

/// Lines that end in CR, LF or both.
#[derive(Default)]
pub(super) struct Lines {
    line: Vec<u8>,
    spoiled: bool,
}

impl Lines {
    /// For a stream that is joined in the middle, whose first line is likely to be cut.
    pub fn without_first() -> Self {
        Self { line: Vec::new(), spoiled: true }
    }

    pub fn feed(&mut self, bytes: &[u8], mut each: impl FnMut(&str)) {
        for piece in bytes.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            self.spoiled |= self.line.len() + piece.len() > MAX_LINE;
            if !self.spoiled {
                self.line.extend_from_slice(piece);
            }
            if matches!(piece.last(), Some(b'\r' | b'\n')) {
                let text = str::from_utf8(&self.line).unwrap_or_default().trim();
                if !self.spoiled && !text.is_empty() {
                    each(text);
                }
                self.line.clear();
                self.spoiled = false;
            }
        }
    }

    pub fn buffered(&self) -> usize {
        self.line.len()
    }
}

/// What stands at the start of some bytes.
pub(super) enum Scan {
    /// A valid frame of this length, which has been dealt with.
    Frame(usize),
    /// It takes more bytes to tell.
    Incomplete,
    /// No frame starts here.
    Garbage,
}

/// Binary frames. Start marks also occur inside data, so garbage is passed one byte at a time.
#[derive(Default)]
pub(super) struct Frames {
    held: Vec<u8>,
}

impl Frames {
    /// Shows `scan` each place at which a frame may start. Returns the number of frames.
    pub fn feed(&mut self, bytes: &[u8], mut scan: impl FnMut(&[u8]) -> Scan) -> usize {
        self.held.extend_from_slice(bytes);
        let (mut start, mut frames) = (0, 0);
        while start < self.held.len() {
            match scan(&self.held[start..]) {
                Scan::Frame(length) => (start, frames) = (start + length, frames + 1),
                Scan::Garbage => start += 1,
                Scan::Incomplete => break,
            }
        }
        self.held.drain(..start);
        frames
    }

    pub fn buffered(&self) -> usize {
        self.held.len()
    }
}

/// Whether `bytes` start with `mark`, as far as they go.
pub(super) fn may_start_with(bytes: &[u8], mark: &[u8]) -> bool {
    bytes.iter().zip(mark).all(|(byte, expected)| byte == expected)
}

pub(crate) fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Gathers samples into waves of about half a second, stamped by counting them.
pub(super) struct Samples {
    kind: WaveKind,
    rate_hz: f32,
    channels: usize,
    held: Vec<f32>,
    /// The number of the first frame held.
    first: u64,
}

impl Samples {
    pub fn new(kind: WaveKind, rate_hz: f32) -> Self {
        Self { kind, rate_hz, channels: 1, held: Vec::new(), first: 0 }
    }

    /// Adds one sample for each channel.
    pub fn push(&mut self, frame: &[f32], readings: &mut Vec<Reading>) {
        if frame.len() != self.channels {
            self.flush(readings);
            self.channels = frame.len().max(1);
        }
        self.held.extend_from_slice(frame);
        if (self.held.len() / self.channels) as f32 >= self.rate_hz / 2.0 {
            self.flush(readings);
        }
    }

    /// Leaves a gap for frames that were lost.
    pub fn skip(&mut self, frames: u64, readings: &mut Vec<Reading>) {
        self.flush(readings);
        self.first = self.first.saturating_add(frames);
    }

    pub fn flush(&mut self, readings: &mut Vec<Reading>) {
        if self.held.is_empty() {
            return;
        }
        let stamp = Stamp::Counter(self.first as f64 / f64::from(self.rate_hz));
        let samples = std::mem::take(&mut self.held);
        self.first = self.first.saturating_add((samples.len() / self.channels) as u64);
        let Self { kind, rate_hz, channels, .. } = *self;
        readings
            .push(Reading { stamp, value: Value::Wave(Wave { kind, rate_hz, channels, samples }) });
    }

    pub fn buffered(&self) -> usize {
        size_of_val(self.held.as_slice())
    }
}
