//! A waveform's rows, given out about a second at a time and broken where their time is.

use super::super::Table;
use super::super::clock::Clock;
use super::super::rows::Rows;
use crate::files::beats::Leads;
use crate::files::number::is_blank;
use crate::files::reorder::Reorder;
use crate::files::{Fault, Notes, Source};
use crate::{Reading, Value, Wave, WaveKind};

/// The columns that make up one wave, and its samples so far.
pub(super) struct Group {
    pub output: Output,
    pub columns: Vec<usize>,
    pub scale: f64,
    pub samples: Vec<f32>,
}

pub(super) enum Output {
    Wave(WaveKind),
    Beats(Box<Leads>),
}

pub(super) struct Waves {
    pub table: Table,
    pub rows: Rows,
    pub groups: Vec<Group>,
    pub rate_hz: f64,
    /// Set if every row has a time that is to be followed.
    pub clock: Option<Clock>,
    /// How far a row may be after its stamp, where many rows share one.
    pub coarseness_s: f64,
    /// The time of the chunk being filled, and its frames so far.
    pub start: f64,
    pub frames: usize,
    /// Whether that chunk starts after a break in time.
    pub after_break: bool,
    pub ended: bool,
    pub queue: Reorder,
}

impl Waves {
    fn next_time(&self) -> f64 {
        self.start + self.frames as f64 / self.rate_hz
    }

    /// Follows the stamp of the current row.
    fn follow(&mut self, time: f64) {
        const JITTER_S: f64 = 0.25;
        let expected = self.next_time();
        let time = expected.max(time).min(time + self.coarseness_s);
        if (time - expected).abs() > JITTER_S.max(0.75 / self.rate_hz) {
            self.break_off();
        }
        if self.frames == 0 {
            self.start = time;
        }
    }

    /// Ends a stretch of unbroken time. A stretch of one row is a wild stamp.
    fn break_off(&mut self) {
        if self.after_break && self.frames == 1 {
            self.queue.notes.wild_stamps += 1;
            self.frames = 0;
        }
        self.flush();
        self.after_break = true;
        for group in &mut self.groups {
            group.samples.clear();
            if let Output::Beats(leads) = &mut group.output {
                leads.finish().into_iter().for_each(|(time, value)| self.queue.push(time, value));
            }
        }
    }

    /// Adds the samples of the current row, and says whether it had them all.
    #[inline]
    fn take_frame(&mut self) -> bool {
        let mut whole = true;
        for group in &mut self.groups {
            for &column in &group.columns {
                let number = self.table.shape.number(&self.rows.row, column);
                let sample = number.map_or(f32::NAN, |number| (number * group.scale) as f32);
                whole &= sample.is_finite();
                group.samples.push(sample);
            }
        }
        if whole {
            self.frames += 1;
        } else {
            for group in &mut self.groups {
                group.samples.truncate(self.frames * group.columns.len());
            }
        }
        whole
    }

    /// A row with a sample missing still takes its time, which a stray line of text does not.
    fn pass_over(&mut self) {
        let row = &self.rows.row;
        let is_number = |column| self.table.shape.number(row, column).is_some();
        let marked = row.iter().any(|cell| !cell.trim_ascii().is_empty() && is_blank(cell));
        let takes_time = marked || (0..row.len()).any(is_number);
        self.rows.skip(&self.table.shape, &mut self.queue.notes);
        if takes_time {
            self.flush();
            self.break_off();
            self.start += 1.0 / self.rate_hz;
        }
    }

    fn flush(&mut self) {
        if self.frames == 0 {
            return;
        }
        for group in &mut self.groups {
            match &mut group.output {
                Output::Wave(kind) => {
                    let (rate_hz, channels) = (self.rate_hz as f32, group.columns.len());
                    let wave =
                        Wave { kind: *kind, rate_hz, channels, samples: group.samples.clone() };
                    self.queue.push(self.start, Value::Wave(wave));
                }
                Output::Beats(leads) => {
                    let frames = group.samples.chunks_exact(group.columns.len());
                    let samples: Vec<f32> = frames.map(|frame| frame[leads.current()]).collect();
                    for (time, value) in leads.push(self.start, &samples) {
                        self.queue.push(time, value);
                    }
                }
            }
            group.samples.clear();
        }
        self.start = self.next_time();
        self.frames = 0;
        self.after_break = false;
    }

    /// Reads rows until a chunk is full or the file ends.
    fn fill(&mut self) -> Result<(), Fault> {
        let chunk_frames = (self.rate_hz.round() as usize).max(2);
        while self.frames < chunk_frames {
            let Group { columns, samples, .. } = &mut self.groups[0];
            let plain = self.rows.take_plain(columns, chunk_frames - self.frames, samples);
            if plain > 0 {
                self.frames += plain;
                continue;
            }
            if !self.rows.advance()? {
                self.break_off();
                self.clock.iter().for_each(|clock| clock.report(&mut self.queue.notes));
                self.ended = true;
                break;
            }
            let (shape, row) = (&self.table.shape, &self.rows.row);
            match self.clock.as_mut().map(|clock| clock.read(shape, row)) {
                Some(Some(time)) => self.follow(time),
                Some(None) => {
                    self.rows.skip(shape, &mut self.queue.notes);
                    continue;
                }
                None => {}
            }
            if !self.take_frame() {
                self.pass_over();
            }
            // Broken time fills no chunk, and must not pile up in the queue.
            if self.after_break && self.queue.is_ready() {
                return Ok(());
            }
        }
        self.flush();
        Ok(())
    }
}

impl Source for Waves {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        while !self.ended && !self.queue.is_ready() {
            self.fill()?;
        }
        self.queue.pop()
    }

    fn notes(&self) -> &Notes {
        &self.queue.notes
    }
}
