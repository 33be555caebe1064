//! EDF, EDF+ and BDF, as sleep laboratories and home recorders write them.

mod annotations;
mod channels;
mod header;

use std::io::{BufReader, Cursor, Read};

use super::flags::Flags;
use super::input::Stream;
use super::reorder::Reorder;
use super::series::REAL_DATES;
use super::wear::Coverage;
use super::{Contents, Fault, Input, Notes, Source, Wear, beats, date};
use crate::{Placement, Reading, Value, Wave, WaveKind};
pub(super) use annotations::hypnogram;
use channels::Channel;
pub(super) use header::is_edf;
use header::{Header, Signal};

/// A record may last a day. It is given out in parts, so that it is in memory only once.
const PART_S: f64 = 10.0;
const ROUNDING_S: f64 = 1e-3;

struct Records {
    stream: BufReader<Stream>,
    header: Header,
    channels: Vec<Channel>,
    start: f64,
    record: Vec<u8>,
    count: u64,
    /// When the record starts, in seconds from the start of the file.
    onset_s: f64,
    /// How much of the record has been given out.
    given_s: f64,
    ended: bool,
    queue: Reorder,
}

pub(super) fn read(input: Input, flags: &Flags) -> Result<Contents, Fault> {
    /// Some minutes of a sleep laboratory's recording, by which to judge its signals.
    const PREVIEW_BYTES: u64 = 4 << 20;
    let mut stream = input.into_stream();
    let header = Header::read(&mut stream)?;
    let mut preview = Vec::new();
    stream.by_ref().take(PREVIEW_BYTES).read_to_end(&mut preview)?;
    let start = header.start_s.and_then(|wall_s| date::to_utc(wall_s, &flags.zone, None));
    let start = start.filter(|start| REAL_DATES.contains(start));
    let dated = start.is_some();
    let mut queue = Reorder::new(dated, header.record_s.min(PART_S) + beats::LAG_S);
    let channels = channels::choose(&header, &preview, flags, &mut queue.notes)?;
    if !dated {
        queue.notes.remark("its start is not a possible date, so its times count from 0");
    }
    let start = start.unwrap_or(0.0);
    let mut coverage = Coverage::default();
    coverage.add(start..start + header.records.unwrap_or(0) as f64 * header.record_s);
    let in_bed = channels.iter().any(|channel| matches!(channel, Channel::Wave(WaveKind::Bed, _)));
    let wear = if in_bed { Wear::Known(Placement::Bed) } else { Wear::Unknown(coverage) };
    let source = Records {
        stream: BufReader::new(Box::new(Cursor::new(preview).chain(stream))),
        channels,
        start,
        record: Vec::with_capacity(header.record_bytes),
        count: 0,
        onset_s: -header.record_s,
        given_s: header.record_s,
        header,
        ended: false,
        queue,
    };
    Ok(Contents { format: "EDF", dated, wear, source: Box::new(source) })
}

impl Records {
    fn begin_record(&mut self) {
        // A continuous file may still start a fraction of a second after its header says.
        let stated = (self.header.has_gaps || self.count == 0)
            .then(|| annotations::annotations(&self.header, &self.record).next())
            .flatten()
            .map(|first| first.onset_s)
            .filter(|onset_s| self.header.has_gaps || onset_s.abs() < 1.0);
        let expected_s = self.onset_s + self.header.record_s;
        self.onset_s = stated.unwrap_or(expected_s);
        if (self.onset_s - expected_s).abs() > ROUNDING_S {
            self.finish_beats();
        }
        self.count += 1;
        self.given_s = 0.0;
    }

    fn take_part(&mut self) {
        let (record_s, start) = (self.header.record_s, self.start + self.onset_s);
        let part = self.given_s..record_s.min(self.given_s + PART_S);
        self.given_s = part.end;
        // The time of the signal's first sample in this part, its step, and the samples.
        let cut = |signal: &Signal| {
            let count = signal.sample_count() as f64;
            let index = |seconds: f64| (seconds / record_s * count).round() as usize;
            let (indexes, step_s) = (index(part.start)..index(part.end), record_s / count);
            (start + indexes.start as f64 * step_s, step_s, signal.samples(&self.record, indexes))
        };
        for channel in &mut self.channels {
            match channel {
                Channel::Wave(kind, signals) => {
                    let (time, ..) = cut(&signals[0]);
                    let columns: Vec<_> = signals.iter().map(|signal| cut(signal).2).collect();
                    let rate_hz = signals[0].sample_count() as f64 / record_s;
                    push_waves(&mut self.queue, time, *kind, rate_hz, &columns);
                }
                Channel::Rate { measure, signals, latest } => {
                    // The first signal that has a reading in this part.
                    let has_reading = |number: &f32| measure.value(*number).is_some();
                    let mut parts = signals.iter().map(cut);
                    let Some((first, step_s, numbers)) =
                        parts.find(|p| p.2.iter().any(has_reading))
                    else {
                        continue;
                    };
                    for (index, number) in numbers.into_iter().enumerate() {
                        // Recorders repeat a rate many times a second.
                        let time = first + index as f64 * step_s;
                        if time - *latest > 1.0 - ROUNDING_S {
                            *latest = time;
                            measure
                                .value(number)
                                .into_iter()
                                .for_each(|v| self.queue.push(time, v));
                        }
                    }
                }
                Channel::Beats(leads, signals) => {
                    let (time, _, samples) = cut(&signals[leads.current()]);
                    for (time, value) in leads.push(time, &samples) {
                        self.queue.push(time, value);
                    }
                }
            }
        }
    }

    fn finish_beats(&mut self) {
        for channel in &mut self.channels {
            if let Channel::Beats(leads, _) = channel {
                leads.finish().into_iter().for_each(|(time, value)| self.queue.push(time, value));
            }
        }
    }
}

/// Cuts signals into chunks of about a second.
fn push_waves(queue: &mut Reorder, start: f64, kind: WaveKind, rate_hz: f64, columns: &[Vec<f32>]) {
    let chunk_frames = (rate_hz.round() as usize).max(2);
    for first in (0..columns[0].len()).step_by(chunk_frames) {
        let frames = first..columns[0].len().min(first + chunk_frames);
        let samples = frames.flat_map(|frame| columns.iter().map(move |c| c[frame])).collect();
        let wave = Wave { kind, rate_hz: rate_hz as f32, channels: columns.len(), samples };
        queue.push(start + first as f64 / rate_hz, Value::Wave(wave));
    }
}

impl Source for Records {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        while !self.ended && !self.queue.is_ready() {
            if self.given_s < self.header.record_s {
                self.take_part();
                continue;
            } else if self.header.next_record(&mut self.stream, &mut self.record)? {
                self.begin_record();
                continue;
            }
            self.ended = true;
            self.finish_beats();
            if !self.record.is_empty() || self.header.records.is_some_and(|all| self.count < all) {
                self.queue
                    .notes
                    .remark("the recording is cut short, and was read as far as it goes");
            }
        }
        self.queue.pop()
    }

    fn notes(&self) -> &Notes {
        &self.queue.notes
    }
}
