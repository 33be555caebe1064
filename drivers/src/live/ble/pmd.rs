//! Polar Measurement Data: beat intervals and acceleration from an H10, a Verity Sense or an OH1.

use std::collections::VecDeque;

use crate::live::Messages;
use crate::{Reading, Stamp, Value, Wave, WaveKind};

const ACCELERATION: u8 = 2;
const INTERVALS: u8 = 3;

const GET_SETTINGS: u8 = 1;
const START: u8 = 2;
const STOP: u8 = 3;

const FEATURES: u8 = 0x0F;
const REPLY: u8 = 0xF0;
const STOPPED_BY_DEVICE: u8 = 0x01;
const SUCCESS: u8 = 0;
const ALREADY_SO: u8 = 6;

const RATE: u8 = 0;
const RANGE: u8 = 2;
const FACTOR: u8 = 5;
/// The bytes of each value of the settings 0 to 5.
const SETTING_WIDTHS: [usize; 6] = [2, 2, 2, 4, 1, 4];
/// Movement is told from 3 to 11 Hz, and a faster rate only costs battery.
const MIN_RATE_HZ: u16 = 25;
const MILLI_G: f32 = 0.001;
/// The g in one count of a Verity Sense that names no factor: 8 g in 16 bits.
const VERITY_FACTOR: f32 = 8.0 / 32_768.0;

/// An H10 that is taken off stays on for as long as it streams, until its battery is empty. So
/// acceleration is stopped after this many seconds of it without a pulse.
const MAX_PULSELESS_S: f64 = 30.0;
/// An optical sensor has no pulse for a minute after its intervals are started.
const MAX_PULSELESS_OPTICAL_S: f64 = 120.0;

const INVALID_BEAT: u8 = 1 << 0;

/// One connection's dialogue with the control point, and the frames that it starts.
pub(super) struct Streams {
    /// What is still to be written, in order. The next goes out when the last was answered.
    requests: VecDeque<Vec<u8>>,
    awaiting_reply: bool,
    /// The streams that were asked for and not refused, which must be stopped.
    started: Vec<u8>,
    restarted: bool,
    settings: Vec<u8>,
    rate_hz: f32,
    factor: Option<f32>,
    /// The device's nanoseconds at the first frame, which a float could not hold exactly.
    origin: Option<u64>,
    /// The seconds of acceleration since the last pulse.
    pulseless_s: f64,
    /// Acceleration was stopped for lack of a pulse.
    is_paused: bool,
}

impl Default for Streams {
    fn default() -> Self {
        Self {
            requests: VecDeque::new(),
            awaiting_reply: false,
            started: Vec::new(),
            restarted: false,
            settings: Vec::new(),
            rate_hz: MIN_RATE_HZ.into(),
            factor: None,
            origin: None,
            pulseless_s: 0.0,
            is_paused: false,
        }
    }
}

impl Streams {
    /// The next request to write to the control point, once the last has been answered.
    pub(super) fn request(&mut self) -> Option<Vec<u8>> {
        if self.awaiting_reply {
            return None;
        }
        let request = self.requests.pop_front()?;
        self.awaiting_reply = true;
        if let [START, stream, ..] = request[..] {
            self.started.retain(|started| *started != stream);
            self.started.push(stream);
        }
        Some(request)
    }

    /// Takes note that a request could not be written, so that no reply will come.
    pub(super) fn unsent(&mut self, request: &[u8]) {
        self.awaiting_reply = false;
        self.started.retain(|stream| !request.starts_with(&[START, *stream]));
    }

    /// What to write before leaving. An H10 runs its battery flat on a stream that is left on.
    pub(super) fn stop_requests(&self) -> impl Iterator<Item = [u8; 2]> {
        self.started.iter().map(|stream| [STOP, *stream])
    }

    /// Whether beat intervals come from here, so that those of the standard service would double them.
    pub(super) fn gives_intervals(&self) -> bool {
        self.started.contains(&INTERVALS)
    }

    /// Stops acceleration when the readings show that the pulse is gone, and starts it again.
    pub(super) fn follow_pulse(&mut self, readings: &[Reading]) {
        for reading in readings {
            match &reading.value {
                Value::Wave(wave) => self.pulseless_s += wave.seconds(),
                Value::HeartRate(_) | Value::Interval { .. } => self.pulseless_s = 0.0,
                _ => {}
            }
        }
        let limit_s =
            if self.gives_intervals() { MAX_PULSELESS_OPTICAL_S } else { MAX_PULSELESS_S };
        let is_off = self.pulseless_s > limit_s;
        match (std::mem::replace(&mut self.is_paused, is_off), is_off) {
            (false, true) => self.requests.push_back(vec![STOP, ACCELERATION]),
            (true, false) => self.start_acceleration(),
            _ => {}
        }
    }

    /// Takes what was read from the control point, or what it indicated.
    pub(super) fn control(&mut self, packet: &[u8]) {
        match *packet {
            [FEATURES, mask, ..]
                if self.requests.is_empty() && self.started.is_empty() && !self.awaiting_reply =>
            {
                let offered = [(INTERVALS, START), (ACCELERATION, GET_SETTINGS)];
                let offered = offered.into_iter().filter(|(stream, _)| mask & (1 << stream) != 0);
                self.requests.extend(offered.map(|(stream, first)| vec![first, stream]));
            }
            [REPLY, operation, stream, status, ref rest @ ..] if self.awaiting_reply => {
                self.awaiting_reply = false;
                self.reply(operation, stream, status, rest.get(1..).unwrap_or_default());
            }
            [STOPPED_BY_DEVICE, ref streams @ ..] => {
                self.started.retain(|stream| !streams.contains(stream))
            }
            _ => {}
        }
    }

    fn reply(&mut self, operation: u8, stream: u8, status: u8, offered: &[u8]) {
        match (operation, stream, status) {
            (GET_SETTINGS, ACCELERATION, SUCCESS) => {
                self.choose(offered);
                self.start_acceleration();
            }
            (START, ACCELERATION, SUCCESS) => {
                let factor = settings(offered).find(|(id, _)| *id == FACTOR);
                let factor = factor.and_then(|(_, values)| values.first_chunk().copied());
                self.factor =
                    factor.map(f32::from_le_bytes).filter(|factor| (1e-9..=1e3).contains(factor));
            }
            // Left running by an earlier connection, at a rate that is not known.
            (START, ACCELERATION, ALREADY_SO) if !self.restarted => {
                self.restarted = true;
                self.requests.push_back(vec![STOP, ACCELERATION]);
                self.start_acceleration();
            }
            (STOP, ..) | (_, _, SUCCESS | ALREADY_SO) => {}
            _ => {
                log::warn!(
                    "a Polar sensor refused stream {stream} with status {status}; its heart rate is still read"
                );
                self.started.retain(|started| *started != stream);
            }
        }
    }

    fn start_acceleration(&mut self) {
        self.requests.push_back([&[START, ACCELERATION], &self.settings[..]].concat());
    }

    /// Picks one value of each setting: the slowest useful rate, the widest range, else the first.
    fn choose(&mut self, offered: &[u8]) {
        self.settings.clear();
        for (id, values) in
            settings(offered).filter(|(id, values)| *id != FACTOR && !values.is_empty())
        {
            let numbers = values.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair));
            let chosen = match id {
                RATE => {
                    numbers.filter(|rate| *rate > 0).min_by_key(|rate| (*rate < MIN_RATE_HZ, *rate))
                }
                RANGE => numbers.max(),
                _ => None,
            };
            self.settings.extend([id, 1]);
            match chosen {
                Some(number) => self.settings.extend(number.to_le_bytes()),
                None => self.settings.extend(&values[..SETTING_WIDTHS[usize::from(id)]]),
            }
            if let (RATE, Some(rate)) = (id, chosen) {
                self.rate_hz = rate.into();
            }
        }
    }

    /// The readings of a frame of the data characteristic, or `None` if it makes no sense.
    pub(super) fn frame(&mut self, frame: &[u8]) -> Option<Vec<Reading>> {
        let (&stream, rest) = frame.split_first()?;
        let (time, rest) = rest.split_first_chunk()?;
        let (&format, data) = rest.split_first()?;
        let end = Some(u64::from_le_bytes(*time))
            .filter(|time| *time != 0)
            .map(|time| time.wrapping_sub(*self.origin.get_or_insert(time)) as i64 as f64 / 1e9);
        match (stream & 0x3F, format) {
            // Intervals come seconds behind acceleration, which would look like a restart of the counter.
            (INTERVALS, 0) if self.started.contains(&ACCELERATION) => Some(intervals(data, None)),
            (INTERVALS, 0) => Some(intervals(data, end)),
            (ACCELERATION, _) => {
                let samples =
                    self.acceleration(format, data).filter(|samples| !samples.is_empty())?;
                let span = (samples.len() / 3 - 1) as f64 / f64::from(self.rate_hz);
                let wave = Wave {
                    kind: WaveKind::Acceleration,
                    rate_hz: self.rate_hz,
                    channels: 3,
                    samples,
                };
                Some(vec![Reading { stamp: stamp(end, span), value: Value::Wave(wave) }])
            }
            _ => None,
        }
    }

    fn acceleration(&self, format: u8, data: &[u8]) -> Option<Vec<f32>> {
        let (counts, g_per_count) = match format {
            0..=2 => {
                let bits = 8 * (usize::from(format) + 1);
                let whole = data.len() * 8 / bits / 3 * 3;
                ((0..whole).map(|index| signed(data, index * bits, bits)).collect(), MILLI_G)
            }
            0x80 => (decompress(data)?, self.factor.unwrap_or(VERITY_FACTOR)),
            0x81 => (decompress(data)?, self.factor.unwrap_or(1.0) * MILLI_G),
            _ => return None,
        };
        Some(counts.into_iter().map(|count: i32| count as f32 * g_per_count).collect())
    }
}

/// For fuzzing and tests, both characteristics as one: their first bytes differ.
impl Messages for Streams {
    fn decode(&mut self, _topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        if matches!(payload.first(), Some(&(FEATURES | REPLY | STOPPED_BY_DEVICE))) {
            self.control(payload);
            self.request();
            return Ok(Vec::new());
        }
        self.frame(payload).ok_or_else(|| "a PMD frame makes no sense".into())
    }
}

fn stamp(end: Option<f64>, seconds_before: f64) -> Stamp {
    end.map_or(Stamp::Arrival, |end| Stamp::Counter(end - seconds_before))
}

/// Each setting's id and the bytes of its values, up to the first that is unknown or cut short.
fn settings(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[id, count], rest) = bytes.split_first_chunk()?;
        let width = SETTING_WIDTHS.get(usize::from(id))?;
        let values;
        (values, bytes) = rest.split_at_checked(width * usize::from(count))?;
        Some((id, values))
    })
}

/// The frame's time is that of its last beat. A beat spoilt by movement still takes its time.
fn intervals(data: &[u8], end: Option<f64>) -> Vec<Reading> {
    let mut readings = Vec::new();
    let mut seconds_before = 0.0;
    for &[_, low, high, _, _, flags] in data.as_chunks().0.iter().rev() {
        let ms = u16::from_le_bytes([low, high]);
        if flags & INVALID_BEAT == 0 && ms > 0 {
            readings.push(Reading {
                stamp: stamp(end, seconds_before),
                value: Value::Interval { ms: ms.into() },
            });
        }
        seconds_before += f64::from(ms) / 1000.0;
    }
    readings.reverse();
    readings
}

/// A first sample, then blocks of differences, each block with a width of its own.
fn decompress(data: &[u8]) -> Option<Vec<i32>> {
    const MAX_COUNTS: usize = 3 * 4096;
    let (first, mut rest) = data.split_first_chunk::<6>()?;
    let mut counts: Vec<i32> = (0..3).map(|axis| signed(first, axis * 16, 16)).collect();
    while let [bits, samples, block @ ..] = rest {
        let (bits, wanted) = (usize::from(*bits), 3 * usize::from(*samples));
        if bits > 32 || counts.len() + wanted > MAX_COUNTS {
            return None;
        }
        let whole =
            (block.len() * 8).checked_div(bits).map_or(wanted, |held| wanted.min(held / 3 * 3));
        for index in 0..whole {
            counts.push(counts[counts.len() - 3].wrapping_add(signed(block, index * bits, bits)));
        }
        rest = block.get((wanted * bits).div_ceil(8)..).unwrap_or_default();
    }
    Some(counts)
}

/// The two's complement number of `bits` bits from bit `start`, lowest bit first.
fn signed(bytes: &[u8], start: usize, bits: usize) -> i32 {
    let covering = bytes.iter().skip(start / 8).take(5).rev();
    let word = covering.fold(0_i64, |word, byte| word << 8 | i64::from(*byte)) >> (start % 8);
    word.checked_shl(64 - bits as u32).map_or(0, |top| top >> (64 - bits)) as i32
}

/// The start of a Verity Sense's streams, and a frame of each.
pub(super) fn sample() -> Vec<Vec<u8>> {
    let packets: [&[u8]; 6] = [
        b"\x0F\x6E",
        b"\xF0\x02\x03\0\0",
        b"\xF0\x01\x02\0\0\0\x01\x34\0\x01\x01\x10\0\x02\x01\x08\0\x04\x01\x03",
        b"\xF0\x02\x02\0\0\x05\x01\x40\xDA\x7F\x39",
        b"\x02\x64\x6C\x76\xC4\x3C\xC6\x7F\x07\x80\xD0\xFF\x65\x01\xE4\x0F\x08\x02\xFC\x07\xFF\x0C\x13\xF2",
        b"\x03\0\0\0\0\0\0\0\0\0\x3C\xE8\x03\x0A\0\x06",
    ];
    packets.map(Vec::from).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const H10_SETTINGS: &[u8] = &[
        0xF0, 1, 2, 0, 0, 0, 4, 25, 0, 50, 0, 100, 0, 200, 0, 1, 1, 16, 0, 2, 3, 2, 0, 4, 0, 8, 0,
    ];
    const H10_START: &[u8] = &[2, 2, 0, 1, 25, 0, 1, 1, 16, 0, 2, 1, 8, 0];

    fn answer(streams: &mut Streams, packet: &[u8]) -> Option<Vec<u8>> {
        assert_eq!(streams.request(), None, "one request at a time");
        streams.control(packet);
        streams.request()
    }

    #[test]
    fn an_h10_is_asked_for_acceleration_alone_and_stopped_on_leaving() {
        let mut streams = Streams::default();
        assert_eq!(answer(&mut streams, &[0x0F, 0x05]).unwrap(), [1, 2]);
        assert_eq!(answer(&mut streams, H10_SETTINGS).unwrap(), H10_START);
        assert_eq!(answer(&mut streams, &[0xF0, 2, 2, 0, 0, 1]), None);
        assert!(!streams.gives_intervals());
        assert_eq!(streams.stop_requests().collect::<Vec<_>>(), [[3, 2]]);
    }

    #[test]
    fn a_verity_sense_is_started_as_polar_documents() {
        let mut streams = Streams::default();
        assert_eq!(answer(&mut streams, &[0x0F, 0x6E]).unwrap(), [2, 3]);
        assert_eq!(answer(&mut streams, &[0xF0, 2, 3, 0, 0]).unwrap(), [1, 2]);
        let settings = [0, 1, 52, 0, 1, 1, 16, 0, 2, 1, 8, 0, 4, 1, 3];
        let start = answer(&mut streams, &[&[0xF0, 1, 2, 0, 0], &settings[..]].concat());
        assert_eq!(start.unwrap(), [&[2, 2], &settings[..]].concat());
        answer(&mut streams, &[0xF0, 2, 2, 0, 0, 5, 1, 0x40, 0xDA, 0x7F, 0x39]);
        assert!((streams.factor.unwrap() - 0.000244).abs() < 1e-7);
        assert_eq!(streams.rate_hz, 52.0);
        assert!(streams.gives_intervals());
    }

    /// Follows so many seconds of acceleration without a pulse, and gives the next request.
    fn lie_still(streams: &mut Streams, seconds: usize) -> Option<Vec<u8>> {
        let frame = [&[2, 0, 0, 0, 0, 0, 0, 0, 0, 1][..], &[0; 25 * 6]].concat();
        for _ in 0..seconds {
            let readings = streams.frame(&frame).unwrap();
            streams.follow_pulse(&readings);
        }
        streams.request()
    }

    #[test]
    fn acceleration_stops_when_an_h10_is_taken_off_and_starts_when_it_is_put_on() {
        let mut streams = Streams::default();
        answer(&mut streams, &[0x0F, 0x05]);
        answer(&mut streams, H10_SETTINGS);
        answer(&mut streams, &[0xF0, 2, 2, 0, 0, 1]);
        assert_eq!(lie_still(&mut streams, 25), None);
        assert_eq!(lie_still(&mut streams, 10).unwrap(), [3, 2]);
        assert_eq!(answer(&mut streams, &[0xF0, 3, 2, 0, 0]), None);
        streams.follow_pulse(&[Reading { stamp: Stamp::Arrival, value: Value::HeartRate(60.0) }]);
        assert_eq!(streams.request().unwrap(), H10_START);
    }

    #[test]
    fn a_verity_sense_may_take_over_a_minute_to_find_the_pulse() {
        let mut streams = Streams::default();
        answer(&mut streams, &[0x0F, 0x6E]);
        answer(&mut streams, &[0xF0, 2, 3, 0, 0]);
        answer(&mut streams, H10_SETTINGS);
        answer(&mut streams, &[0xF0, 2, 2, 0, 0]);
        assert_eq!(lie_still(&mut streams, 90), None);
        assert_eq!(lie_still(&mut streams, 40).unwrap(), [3, 2]);
    }

    #[test]
    fn a_stream_left_running_is_stopped_and_started_again() {
        let mut streams = Streams::default();
        answer(&mut streams, &[0x0F, 0x05]);
        answer(&mut streams, H10_SETTINGS);
        assert_eq!(answer(&mut streams, &[0xF0, 2, 2, 6, 0]).unwrap(), [3, 2]);
        assert_eq!(answer(&mut streams, &[0xF0, 3, 2, 0, 0]).unwrap(), H10_START);
    }

    #[test]
    fn refused_intervals_leave_those_of_the_standard_service_in_use() {
        let mut streams = Streams::default();
        answer(&mut streams, &[0x0F, 0x0E]);
        assert_eq!(answer(&mut streams, &[0xF0, 2, 3, 12, 0]).unwrap(), [1, 2]);
        assert!(!streams.gives_intervals());
    }
}
