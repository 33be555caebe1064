//! EDF, EDF+ and BDF, as sleep laboratories and home recorders write them.

mod annotations;
mod header;

use std::io::BufReader;

use super::ecg::{self, Ecg};
use super::heading::{Heading, Role};
use super::input::Stream;
use super::reorder::Reorder;
use super::series::{LONGER_THAN_A_NIGHT_S, Measure, REAL_DATES, WAVE_RATES_HZ};
use super::{Contents, Fault, Input, Notes, Options, Source, date, listed};
use crate::{Placement, Reading, Value, Wave, WaveKind};
pub(super) use annotations::hypnogram;
pub(super) use header::is_edf;
use header::{Header, Signal};

/// What is made of one signal, or of several that share a rate.
enum Channel {
    Wave(WaveKind, Vec<Signal>),
    Single(Measure, Signal),
    Ecg(Ecg, Signal),
}

struct Records {
    stream: BufReader<Stream>,
    header: Header,
    channels: Vec<Channel>,
    start: f64,
    record: Vec<u8>,
    count: u64,
    /// When the next record starts if there is no gap, in seconds from the start.
    next_s: f64,
    /// The time of the latest rate or other single value.
    latest_single: f64,
    ended: bool,
    queue: Reorder,
}

pub(super) fn read(input: Input, options: &Options) -> Result<Contents, Fault> {
    let mut stream = BufReader::new(input.into_stream());
    let header = Header::read(&mut stream)?;
    let channels = channels(&header, options)?;
    let start = header.start_s.and_then(|wall_s| date::to_utc(wall_s, &options.zone(), None));
    let start = start.filter(|start| REAL_DATES.contains(start));
    let dated = start.is_some();
    let mut queue = Reorder::new(dated, header.record_s + ecg::LAG_S);
    if !dated {
        queue.notes.remark("its start is no possible date, so times count from 0");
    }
    let length_s = header.records.unwrap_or(0) as f64 * header.record_s;
    let placement = if channels.iter().any(|c| matches!(c, Channel::Wave(WaveKind::Bed, _))) {
        Placement::Bed
    } else if length_s > LONGER_THAN_A_NIGHT_S {
        Placement::Worn
    } else {
        Placement::WornInBed
    };
    let source = Records {
        stream,
        header,
        channels,
        start: start.unwrap_or(0.0),
        record: Vec::new(),
        count: 0,
        next_s: 0.0,
        latest_single: f64::MIN,
        ended: false,
        queue,
    };
    Ok(Contents { format: "EDF", dated, placement, source: Box::new(source) })
}

/// The first signal of each use, but every signal of a bed.
fn channels(header: &Header, options: &Options) -> Result<Vec<Channel>, Fault> {
    let signals: Vec<&Signal> = header.signals.iter().filter(|s| !s.is_annotations()).collect();
    if signals.is_empty() {
        return Err(Fault::OnlyStages);
    }
    let labels: Vec<String> = signals.iter().map(|signal| signal.label.clone()).collect();
    let chosen = options.pick(&labels)?;
    let mut channels = Vec::new();
    let mut taken = Vec::new();
    for (place, signal) in signals.into_iter().enumerate() {
        let rate_hz = signal.sample_count() as f64 / header.record_s;
        let role = match (Heading::parse(&signal.label).role, &chosen) {
            (_, Some(chosen)) if !chosen.contains(&place) => continue,
            (role @ (Role::Wave(_) | Role::Single(_) | Role::Ecg), _) => role,
            (_, Some(_)) => Role::Wave(WaveKind::Bed),
            (_, None) => continue,
        };
        let is_new = !taken.contains(&role);
        match role {
            _ if !(f64::MIN_POSITIVE..=*WAVE_RATES_HZ.end()).contains(&rate_hz) => continue,
            Role::Wave(_) if rate_hz < *WAVE_RATES_HZ.start() => continue,
            Role::Wave(kind) if is_new => channels.push(Channel::Wave(kind, vec![signal.clone()])),
            Role::Wave(WaveKind::Bed) => {
                for channel in &mut channels {
                    if let Channel::Wave(WaveKind::Bed, others) = channel
                        && others[0].sample_count() == signal.sample_count()
                    {
                        others.push(signal.clone());
                    }
                }
            }
            Role::Single(measure @ (Measure::HeartRate | Measure::BreathingRate))
                if is_new && signal.scale.is_some() =>
            {
                channels.push(Channel::Single(measure, signal.clone()));
            }
            Role::Ecg if is_new && rate_hz >= ecg::SLOWEST_HZ => {
                channels.push(Channel::Ecg(Ecg::new(rate_hz), signal.clone()));
            }
            _ => continue,
        }
        taken.push(role);
    }
    if channels.is_empty() { Err(Fault::NoChannel(listed(&labels))) } else { Ok(channels) }
}

impl Records {
    fn take_record(&mut self) {
        const ROUNDING_S: f64 = 1e-3;
        // A continuous file may still start a fraction of a second after its header says.
        let stated = (self.header.has_gaps || self.count == 0)
            .then(|| annotations::annotations(&self.header, &self.record).next())
            .flatten()
            .map(|first| first.onset_s)
            .filter(|onset_s| self.header.has_gaps || onset_s.abs() < 1.0);
        let onset_s = stated.unwrap_or(self.next_s);
        if (onset_s - self.next_s).abs() > ROUNDING_S {
            self.finish_beats();
        }
        self.count += 1;
        self.next_s = onset_s + self.header.record_s;

        let start = self.start + onset_s;
        let latest_single = self.latest_single;
        for channel in &mut self.channels {
            match channel {
                Channel::Wave(kind, signals) => {
                    let rate_hz = signals[0].sample_count() as f64 / self.header.record_s;
                    let columns: Vec<_> = signals.iter().map(|s| s.samples(&self.record)).collect();
                    push_waves(&mut self.queue, start, *kind, rate_hz, &columns);
                }
                Channel::Single(measure, signal) => {
                    let step_s = self.header.record_s / signal.sample_count() as f64;
                    let mut latest = latest_single;
                    for (index, number) in signal.samples(&self.record).into_iter().enumerate() {
                        // Recorders repeat a rate many times a second.
                        let time = start + index as f64 * step_s;
                        if time - latest > 1.0 - ROUNDING_S {
                            latest = time;
                            measure
                                .value(number)
                                .into_iter()
                                .for_each(|v| self.queue.push(time, v));
                        }
                    }
                    self.latest_single = latest;
                }
                Channel::Ecg(ecg, signal) => {
                    for (time, value) in ecg.push(start, &signal.samples(&self.record)) {
                        self.queue.push(time, value);
                    }
                }
            }
        }
    }

    fn finish_beats(&mut self) {
        for channel in &mut self.channels {
            if let Channel::Ecg(ecg, _) = channel {
                ecg.finish().into_iter().for_each(|(time, value)| self.queue.push(time, value));
            }
        }
    }
}

/// Cuts the signals of one record into chunks of about a second.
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
            if self.header.next_record(&mut self.stream, &mut self.record)? {
                self.take_record();
                continue;
            }
            self.ended = true;
            self.finish_beats();
            if !self.record.is_empty() || self.header.records.is_some_and(|all| self.count < all) {
                self.queue.notes.remark("the recording is cut short; read as far as it goes");
            }
        }
        self.queue.pop()
    }

    fn notes(&self) -> &Notes {
        &self.queue.notes
    }
}
