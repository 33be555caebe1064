//! Plays a capture back, with every stamp turned into UTC by the times of arrival.

use std::io::Read;

use super::LAG_S;
use super::frame::{self, Frame, MAGIC, Parsed};
use crate::files::input::Stream;
use crate::files::reorder::Reorder;
use crate::files::series::WAVE_RATES_HZ;
use crate::files::{Contents, Fault, Input, Notes, Source, Wear};
use crate::{Reading, Stamp, Value};

/// Each false start of a frame costs a pass over its bytes.
const MAX_DAMAGED: usize = 1000;

struct Replay {
    stream: Stream,
    buffer: Vec<u8>,
    /// How much of the buffer has been used.
    used: usize,
    damaged: usize,
    ended: bool,
    /// UTC less the source's counter, and the arrival at which that was last set.
    offset: Option<(f64, f64)>,
    queue: Reorder,
}

pub(in crate::files) fn is_capture(head: &[u8]) -> bool {
    let is_frame = |at: usize| matches!(frame::parse(&head[at..]), Parsed::Whole { .. });
    head.starts_with(MAGIC) || memchr::memmem::find_iter(head, MAGIC).take(8).any(is_frame)
}

pub(in crate::files) fn read(input: Input) -> Result<Contents, Fault> {
    let mut replay = Replay {
        stream: input.into_stream(),
        buffer: Vec::new(),
        used: 0,
        damaged: 0,
        ended: false,
        offset: None,
        queue: Reorder::new(true, LAG_S),
    };
    let none =
        || Fault::NoNight("the capture ends in its first readings; record for longer".into());
    let first = replay.next_frame()?.ok_or_else(none)?;
    let wear = Wear::Known(first.placement);
    replay.place(first);
    Ok(Contents { format: "hypnod capture", dated: true, wear, source: Box::new(replay) })
}

impl Replay {
    fn next_frame(&mut self) -> Result<Option<Frame>, Fault> {
        loop {
            let rest = &self.buffer[self.used..];
            let found = memchr::memmem::find(rest, MAGIC);
            // The end of the buffer may hold the start of a magic.
            let passed = found.unwrap_or(rest.len().saturating_sub(MAGIC.len()));
            if passed > 0 {
                self.note_damage();
            }
            self.used += passed;
            match found.map(|_| frame::parse(&self.buffer[self.used..])) {
                Some(Parsed::Whole { frame, length }) => {
                    self.used += length;
                    return Ok(Some(frame));
                }
                None | Some(Parsed::Unfinished) if self.fill()? => {}
                None => return Ok(None),
                Some(_) if self.damaged == MAX_DAMAGED => {
                    return Err(Fault::Damaged(format!(
                        "it is damaged in over {MAX_DAMAGED} places"
                    )));
                }
                Some(_) => {
                    self.note_damage();
                    self.damaged += 1;
                    self.used += 1;
                }
            }
        }
    }

    fn note_damage(&mut self) {
        self.queue.notes.remark("skipped a damaged part of the capture");
    }

    /// Reads on, and says whether there was more.
    fn fill(&mut self) -> Result<bool, Fault> {
        const STEP_BYTES: u64 = 256 << 10;
        self.buffer.drain(..self.used);
        self.used = 0;
        Ok(self.stream.by_ref().take(STEP_BYTES).read_to_end(&mut self.buffer)? > 0)
    }

    fn place(&mut self, Frame { arrived_utc, mut readings, .. }: Frame) {
        /// A stated time that is further ahead of its arrival comes from a wrong clock.
        const AHEAD_S: f64 = 60.0;
        readings.retain(|reading| is_sound(&reading.value));
        let counter = |reading: &Reading| match reading.stamp {
            Stamp::Counter(seconds) => Some(seconds),
            Stamp::Utc(seconds) if seconds > arrived_utc + AHEAD_S => Some(seconds),
            _ => None,
        };
        let ends = readings.iter().filter_map(|r| Some(counter(r)? + seconds(&r.value)));
        let newest = ends.filter(|end| end.is_finite()).reduce(f64::max);
        let offset = newest.map_or(0.0, |newest| self.follow(arrived_utc, arrived_utc - newest));
        for reading in readings {
            let time = match (counter(&reading), reading.stamp) {
                (Some(seconds), _) => seconds + offset,
                (None, Stamp::Utc(seconds)) => seconds,
                (None, _) => arrived_utc - seconds(&reading.value),
            };
            self.queue.push(time, reading.value);
        }
    }

    /// Delays only ever add, so the least offset seen is the truest, but for drift and restarts.
    fn follow(&mut self, arrived_utc: f64, seen: f64) -> f64 {
        const MAX_DRIFT: f64 = 0.01;
        const RESTART_S: f64 = 30.0;
        let offset = match self.offset {
            Some((offset, set_at)) if seen - offset < RESTART_S => {
                seen.min(offset + MAX_DRIFT * (arrived_utc - set_at).abs())
            }
            _ => seen,
        };
        self.offset = Some((offset, arrived_utc));
        offset
    }
}

fn seconds(value: &Value) -> f64 {
    if let Value::Wave(wave) = value { wave.seconds() } else { 0.0 }
}

fn is_sound(value: &Value) -> bool {
    match value {
        Value::Wave(wave) => {
            WAVE_RATES_HZ.contains(&f64::from(wave.rate_hz))
                && !wave.samples.is_empty()
                && wave.samples.len().is_multiple_of(wave.channels)
                && wave.samples.iter().all(|sample| sample.is_finite())
        }
        Value::Interval { ms: number }
        | Value::HeartRate(number)
        | Value::BreathingRate(number) => number.is_finite() && *number > 0.0,
        Value::Movement(number) | Value::ActivityCount(number) => {
            number.is_finite() && *number >= 0.0
        }
        Value::Presence(_) | Value::Battery(_) => true,
    }
}

impl Source for Replay {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        while !self.ended && !self.queue.is_ready() {
            match self.next_frame()? {
                Some(frame) => self.place(frame),
                None => self.ended = true,
            }
        }
        self.queue.pop()
    }

    fn notes(&self) -> &Notes {
        &self.queue.notes
    }
}
