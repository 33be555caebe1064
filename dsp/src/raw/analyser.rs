//! Takes samples as they come, repairs or marks the gaps, and hands on whole seconds at one rate.

use super::body::Body;
use super::faults::Health;
use super::wrist::Wrist;
use super::{Fault, Finding, Method, RawError, Resampler, SECOND, Signal};

const HIGHEST_HZ: f64 = 10_000.0;
const MAX_CHANNELS: usize = 16;
/// Boards that aim at 25 Hz may run a tenth slow.
const SLOWEST_FOR_BEATS_HZ: f64 = 20.0;
/// A longer gap restarts the filters; a shorter one is bridged by a straight line.
const MAX_BRIDGE_S: f64 = 1.0;
/// No interval is measured across a bridge longer than this.
const HARMLESS_BRIDGE_S: f64 = 0.045;
/// No converter gives more; squares of such values would overflow.
const LARGEST_SAMPLE: f32 = 1e12;

/// One channel on its way to the working rate.
#[derive(Debug)]
struct Channel {
    /// The samples of the second that is being filled.
    raw: Vec<f32>,
    last: Option<f32>,
    /// The first sample of this stretch. Taking it off spares the filters a step.
    offset: Option<f32>,
    health: Health,
    resampler: Resampler,
    resampled: Vec<f32>,
}

enum Stage {
    Body(Box<Body>),
    Wrist(Box<Wrist>),
}

/// Turns one sensor's waveform into [`Finding`]s, live and in bounded memory.
pub struct Analyser {
    signal: Signal,
    rate_hz: f64,
    channels: Vec<Channel>,
    stage: Stage,
    /// Room for one second of every channel at the working rate.
    second: Vec<[f32; SECOND]>,
    /// The start of a frame whose other channels have not come yet.
    torn: Vec<f32>,
    /// When the present unbroken stretch began, and how much of it each step has had.
    origin_s: f64,
    raw_frames: u64,
    raw_seconds: u64,
    worked_seconds: u64,
    /// Time lost since the last good frame, in frames.
    missing: f64,
}

impl std::fmt::Debug for Analyser {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Analyser({:?} at {} Hz)", self.signal, self.rate_hz)
    }
}

impl Analyser {
    pub fn new(
        signal: Signal,
        rate_hz: f64,
        channels: usize,
        method: Method,
    ) -> Result<Self, RawError> {
        // A tenth under the round figures, for clocks that run slow.
        let lowest = match signal {
            Signal::Bed => 4.5,
            Signal::Breathing => 1.8,
            Signal::Acceleration => 9.0,
        };
        if !(lowest..=HIGHEST_HZ).contains(&rate_hz) {
            return Err(RawError::Rate { rate_hz, lowest, highest: HIGHEST_HZ });
        }
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(RawError::Channels { channels, most: MAX_CHANNELS });
        }
        let beats = (rate_hz >= SLOWEST_FOR_BEATS_HZ).then_some(method);
        let stage = match signal {
            Signal::Bed => Stage::Body(Box::new(Body::on_bed(channels, beats))),
            Signal::Breathing => Stage::Body(Box::new(Body::breathing(channels))),
            Signal::Acceleration => Stage::Wrist(Box::new(Wrist::new(rate_hz))),
        };
        let channel = |_| Channel {
            raw: Vec::new(),
            last: None,
            offset: None,
            health: Health::new(),
            resampler: Resampler::new(rate_hz, super::WORK_HZ),
            resampled: Vec::new(),
        };
        Ok(Self {
            signal,
            rate_hz,
            channels: (0..channels).map(channel).collect(),
            stage,
            second: Vec::new(),
            torn: Vec::new(),
            origin_s: 0.0,
            raw_frames: 0,
            raw_seconds: 0,
            worked_seconds: 0,
            missing: 0.0,
        })
    }

    /// Takes the next samples, a frame of all channels after another, cut anywhere.
    /// A sample that is not finite counts as lost.
    pub fn push(&mut self, mut interleaved: &[f32], out: &mut Vec<Finding>) {
        let width = self.channels.len();
        if !self.torn.is_empty() {
            let (end, rest) = interleaved.split_at(interleaved.len().min(width - self.torn.len()));
            self.torn.extend_from_slice(end);
            if self.torn.len() < width {
                return;
            }
            let frame = std::mem::take(&mut self.torn);
            self.take_frame(&frame, out);
            interleaved = rest;
        }
        while interleaved.len() >= width {
            let frames = self.room().min(interleaved.len() / width);
            let (block, rest) = interleaved.split_at(frames * width);
            if self.missing == 0.0 && block.iter().fold(true, |all, &x| all & is_usable(x)) {
                self.take_block(block, out);
            } else {
                block.chunks(width).for_each(|frame| self.take_frame(frame, out));
            }
            interleaved = rest;
        }
        self.torn.extend_from_slice(interleaved);
    }

    /// Passes over lost samples. The beat's shape and the empty bed stay learned.
    pub fn skip(&mut self, seconds: f64, out: &mut Vec<Finding>) {
        if seconds > 0.0 && seconds.is_finite() {
            self.torn.clear();
            self.lose(seconds * self.rate_hz, out);
        }
    }

    /// Gives the findings that were waiting for later samples.
    pub fn finish(&mut self, out: &mut Vec<Finding>) {
        if !self.channels[0].raw.is_empty() && self.death().is_none() {
            self.resample();
        }
        self.end_stretch(out);
    }

    /// No interval, breath or movement still to come is stamped before this.
    pub fn settled_s(&self) -> f64 {
        match &self.stage {
            _ if self.raw_frames == 0 => self.origin_s + self.missing / self.rate_hz,
            Stage::Body(body) => body.settled_s().max(self.origin_s),
            Stage::Wrist(_) => self.origin_s + self.worked_seconds as f64,
        }
    }

    /// What is wrong with the signal now, the gravest first.
    pub fn fault(&self) -> Option<Fault> {
        let healths = || self.channels.iter().map(|channel| &channel.health);
        let Stage::Body(body) = &self.stage else { return self.death() };
        let on_bed = self.signal == Signal::Bed;
        let living = || healths().filter(|health| health.death(self.patience_s()).is_none());
        if let Some(death) = self.death() {
            Some(death)
        } else if living().any(Health::is_clipped) {
            Some(Fault::Clipped)
        } else if on_bed && self.rate_hz < SLOWEST_FOR_BEATS_HZ {
            Some(Fault::TooSlowForBeats)
        } else {
            (on_bed && body.is_too_weak(living().all(Health::is_coarse))).then_some(Fault::TooWeak)
        }
    }

    /// How well the sleeper was heard in the last half minute, from 0 to 1.
    /// `None` for an empty bed, a dead sensor or a worn accelerometer.
    pub fn quality(&self) -> Option<f32> {
        match &self.stage {
            Stage::Body(body) if self.death().is_none() => body.quality(),
            _ => None,
        }
    }

    /// How long a value may stand. A held breath or a resting wrist can be very still.
    fn patience_s(&self) -> u32 {
        match self.signal {
            Signal::Bed => 4,
            Signal::Breathing => 20,
            Signal::Acceleration => 600,
        }
    }

    /// The first channel's fault, if no channel lives.
    fn death(&self) -> Option<Fault> {
        let deaths = self.channels.iter().map(|channel| channel.health.death(self.patience_s()));
        deaths.reduce(|first, next| next.and(first)).flatten()
    }

    /// Frames until the present second is full.
    fn room(&self) -> usize {
        let end = ((self.raw_seconds + 1) as f64 * self.rate_hz).round() as u64;
        end.saturating_sub(self.raw_frames).max(1) as usize
    }

    fn lose(&mut self, frames: f64, out: &mut Vec<Finding>) {
        self.missing += frames;
        if self.missing > MAX_BRIDGE_S * self.rate_hz && self.raw_frames > 0 {
            self.finish(out);
        }
    }

    /// Takes a frame that may be damaged, or the first after a gap.
    fn take_frame(&mut self, frame: &[f32], out: &mut Vec<Finding>) {
        if !frame.iter().any(|&sample| is_usable(sample)) {
            return self.lose(1.0, out);
        }
        let mut from = [0.0; MAX_CHANNELS];
        let mut to = [0.0; MAX_CHANNELS];
        for (index, (channel, &sample)) in self.channels.iter().zip(frame).enumerate() {
            from[index] = channel.last.unwrap_or(0.0);
            to[index] = if is_usable(sample) { sample } else { from[index] };
        }
        if self.raw_frames == 0 {
            self.origin_s += std::mem::take(&mut self.missing) / self.rate_hz;
        }
        // A fraction of a frame stays owed, so that many small gaps do not shift the clock.
        let lost = (self.missing + 1e-6).floor();
        self.missing = Some(self.missing - lost).filter(|&owed| owed > 1e-6).unwrap_or(0.0);
        if let (Stage::Body(body), true) =
            (&mut self.stage, lost > HARMLESS_BRIDGE_S * self.rate_hz)
        {
            let start_s = self.origin_s + self.raw_frames as f64 / self.rate_hz;
            body.distrust(start_s..start_s + lost / self.rate_hz);
        }
        for step in 1..=lost as u32 {
            let share = step as f32 / (lost as f32 + 1.0);
            let between: [f32; MAX_CHANNELS] =
                std::array::from_fn(|index| from[index] + share * (to[index] - from[index]));
            self.take_block(&between[..frame.len()], out);
        }
        self.take_block(&to[..frame.len()], out);
    }

    /// Takes good frames that fit in the present second.
    fn take_block(&mut self, block: &[f32], out: &mut Vec<Finding>) {
        let width = self.channels.len();
        let frames = block.len() / width;
        let fills_the_second = frames == self.room();
        for (index, channel) in self.channels.iter_mut().enumerate() {
            match width {
                1 => channel.raw.extend_from_slice(block),
                _ => channel.raw.extend(block.chunks_exact(width).map(|frame| frame[index])),
            }
            channel.last = channel.raw.last().copied();
        }
        self.raw_frames += frames as u64;
        if !fills_the_second {
            return;
        }
        self.raw_seconds += 1;
        self.channels.iter_mut().for_each(|channel| channel.health.observe(&channel.raw));
        if self.death().is_some() {
            self.end_stretch(out);
        } else {
            self.resample();
            self.work(out);
        }
    }

    fn resample(&mut self) {
        for channel in &mut self.channels {
            let offset = *channel.offset.get_or_insert(channel.raw[0]);
            channel.raw.iter_mut().for_each(|sample| *sample -= offset);
            channel.resampler.extend(&channel.raw, &mut channel.resampled);
            channel.raw.clear();
        }
    }

    /// Hands on every whole second that has been resampled.
    fn work(&mut self, out: &mut Vec<Finding>) {
        while self.channels[0].resampled.len() >= SECOND {
            let take = |channel: &mut Channel| {
                let second: [f32; SECOND] = std::array::from_fn(|index| channel.resampled[index]);
                channel.resampled.drain(..SECOND);
                second
            };
            self.second.clear();
            self.second.extend(self.channels.iter_mut().map(take));
            let second = &self.second;
            let t = self.origin_s + self.worked_seconds as f64;
            match &mut self.stage {
                Stage::Body(body) => body.second(t, second, out),
                Stage::Wrist(wrist) => out.push(wrist.second(t, &second[second.len().min(3) - 1])),
            }
            self.worked_seconds += 1;
        }
    }

    fn end_stretch(&mut self, out: &mut Vec<Finding>) {
        for channel in &mut self.channels {
            channel.resampler.flush(&mut channel.resampled);
        }
        self.work(out);
        match &mut self.stage {
            Stage::Body(body) if self.worked_seconds > 0 => body.end_stretch(out),
            Stage::Wrist(wrist) => **wrist = Wrist::new(self.rate_hz),
            Stage::Body(_) => {}
        }
        for channel in &mut self.channels {
            channel.raw.clear();
            channel.resampled.clear();
            channel.offset = None;
        }
        self.origin_s += self.raw_frames as f64 / self.rate_hz;
        (self.raw_frames, self.raw_seconds, self.worked_seconds) = (0, 0, 0);
    }
}

fn is_usable(sample: f32) -> bool {
    sample.abs() < LARGEST_SAMPLE
}
