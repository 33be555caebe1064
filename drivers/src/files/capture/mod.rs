//! Raw capture: the readings of one sensor as they arrived, to be replayed later.

mod frame;
pub(super) mod replay;

use std::io::{self, Write};

use crate::{Placement, Reading};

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
                if frame.len() > frame::MOST_BODY_BYTES {
                    return Err(io::Error::other("a waveform is too long to capture"));
                }
                self.sink.write_all(&frame)?;
                written += frame.len();
                body.clear();
            }
        }
        Ok(written)
    }

    /// The sink, to flush it or to ask for its size.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.sink
    }
}
