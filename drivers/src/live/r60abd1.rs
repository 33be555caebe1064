//! MicRadar's R60ABD1, which is also Seeed's MR60BHA1 (in two dialects) and DFRobot's C1001.

use std::path::PathBuf;

use serde::Deserialize;

use super::framing::{Frames, Samples, Scan, may_start_with};
use super::kind::{Search, parse};
use super::transport::{BAUD, PORT, Serial, validate_port};
use super::{
    ConfigError, Connection, Decoder, Driver, Feed, Field, Format, Framing, Input, Kind, Link,
    Need, Profile,
};
use crate::sim::{Second, Simulation, StandIn, whole};
use crate::{Placement, Reading, Stamp, Value, WaveKind};

const BAUDS: &[u32] = &[115_200];
const START: &[u8] = b"SY";
const END: &[u8] = b"TC";
const HEADER: usize = 6;
const MAX_DATA: usize = 64;
const WAVE_RATE_HZ: f32 = 5.0;
/// Set in the command of a query, and of its reply.
const QUERY: u16 = 0x0080;

// Each report's control byte and command.
const PRESENCE: u16 = 0x8001;
const MOVEMENT: u16 = 0x8003;
const BREATHING_RATE: u16 = 0x8102;
const BREATHING_WAVE: u16 = 0x8105;
const WAVE_SWITCH: u16 = 0x810C;
const IN_BED: u16 = 0x8401;
const HEART_RATE: u16 = 0x8502;
const HEART_WAVE: u16 = 0x8505;
const C1001_MODE: u16 = 0x0228;
const C1001_SET_MODE: u16 = 0x0208;
const RESET: u16 = 0x0102;
const OLD_HEART_RATE: u16 = 0x8102;
const OLD_HEART_WAVE: u16 = 0x8103;
const OLD_BREATHING_RATE: u16 = 0x8105;
const OLD_BREATHING_WAVE: u16 = 0x8106;
const OLD_DISTANCE: u16 = 0x8108;

const FALL_MODE: u8 = 1;
const SLEEP_MODE: u8 = 2;
/// The seconds that a C1001 needs after a change of mode, and again after a reset.
const SETTLING_S: u32 = 10;
/// Only a C1001 says what its mode is, so after this many seconds the radar is another one.
const ASK_MODE_FOR_S: u32 = 30;
/// The seconds without a breathing waveform after which it is switched on. Some units have none.
const WAVE_SWITCHED_AFTER_S: [u32; 3] = [5, 60, 600];
const MAX_BREATHING_RATE: u8 = 35;
/// On the radar's scale of 0 to 100, breathing alone reaches the first and turning over the second.
const STILL_UP_TO: f32 = 5.0;
const TURNING_FROM: f32 = 60.0;
/// What is asked for when it has not come by itself, and after how many seconds. Some units never
/// volunteer presence, and the C1001 volunteers little.
const POLLED: [(u16, u32); 5] =
    [(PRESENCE, 4), (HEART_RATE, 5), (BREATHING_RATE, 5), (MOVEMENT, 3), (IN_BED, 30)];

pub(super) static KIND: Kind = Kind {
    name: "r60abd1",
    product: "MicRadar R60ABD1, Seeed MR60BHA1 or DFRobot C1001 radar",
    summary: "A radar that faces the chest. It gives heart rate, breathing, movement and presence.",
    connection: Connection::Serial,
    fields: &[
        PORT,
        BAUD,
        Field::new(
            Need::Optional,
            Input::Flag { default: false },
            ["sleep_mode", "Switch a C1001 to sleep mode", "true"],
            "A C1001 measures no pulse in its fall mode. In sleep mode it detects no falls.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("r60abd1", Framing::Stream, || Box::new(Radar::new(false)))],
    search: Search::Serial(BAUDS),
    simulation: Some(Simulation::serial(encode)),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    port: PathBuf,
    baud: Option<u32>,
    /// Takes a C1001 out of its fall mode. It is asked for, since someone may rely on that mode.
    #[serde(default)]
    sleep_mode: bool,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        validate_port(&self.port, self.baud)
    }

    fn profile(&self) -> Profile {
        Profile::streaming(Placement::Room, 30.0)
    }

    fn feed(&self) -> Feed {
        let sleep_mode = self.sleep_mode;
        Feed::Link(Link::new(Serial::new(&self.port, self.baud, BAUDS, move || {
            Radar::new(sleep_mode)
        })))
    }
}

struct Radar {
    frames: Frames,
    reports: Reports,
}

impl Radar {
    fn new(sleep_mode: bool) -> Self {
        let reports = Reports {
            dialect: None,
            present: None,
            bed: Bed::Unknown,
            breathing: Samples::new(WaveKind::Breathing, WAVE_RATE_HZ),
            sleep_mode,
            mode: Mode::Unknown,
            was_switched: false,
            no_wave_s: None,
            ages: POLLED.map(|(_, due)| due),
            seconds: 0,
        };
        Self { frames: Frames::default(), reports }
    }
}

impl Decoder for Radar {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        self.frames.feed(bytes, |bytes| {
            if !may_start_with(bytes, START) {
                return Scan::Garbage;
            }
            let Some(&[_, _, control, command, high, low]) = bytes.first_chunk() else {
                return Scan::Incomplete;
            };
            let length = usize::from(u16::from_be_bytes([high, low]));
            if length > MAX_DATA {
                return Scan::Garbage;
            }
            let Some(whole) = bytes.get(..HEADER + length + 1 + END.len()) else {
                return Scan::Incomplete;
            };
            let (summed, tail) = whole.split_at(HEADER + length);
            if tail[0] != sum(summed) || !tail.ends_with(END) {
                return Scan::Garbage;
            }
            self.reports.take(
                u16::from_be_bytes([control, command]) & !QUERY,
                &summed[HEADER..],
                readings,
            );
            Scan::Frame(whole.len())
        })
    }

    fn buffered(&self) -> usize {
        self.frames.buffered() + self.reports.breathing.buffered()
    }

    fn request(&mut self) -> Option<Vec<u8>> {
        self.reports.request()
    }

    fn fault(&self) -> Option<String> {
        let fix = match (self.reports.mode, self.reports.sleep_mode) {
            (Mode::Fall, false) => "set `sleep_mode = true`, unless you rely on it to detect falls",
            (Mode::Fall, true) if self.reports.was_switched => {
                "it did not follow `sleep_mode`, so switch it off and on"
            }
            _ => return None,
        };
        Some(format!("the C1001 is in fall mode, where it measures no pulse or breathing; {fix}"))
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

fn frame(command: u16, data: &[u8]) -> Vec<u8> {
    let summed = [START, &command.to_be_bytes(), &[0, data.len() as u8], data].concat();
    [&summed[..], &[sum(&summed)], END].concat()
}

fn query(report: u16) -> Vec<u8> {
    frame(report | QUERY, &[0x0F])
}

/// The MR60BHA1's firmware of 2022 uses the same numbers for other things.
#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Current,
    Old,
}

/// The radar takes minutes to call a bed occupied, so only its word of an exit counts.
#[derive(Clone, Copy, PartialEq)]
enum Bed {
    Unknown,
    Occupied,
    Left,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Unknown,
    Fall,
    /// The seconds since it was told to change.
    Changing(u32),
    Sleep,
}

struct Reports {
    dialect: Option<Dialect>,
    present: Option<bool>,
    bed: Bed,
    breathing: Samples,
    sleep_mode: bool,
    mode: Mode,
    was_switched: bool,
    /// The seconds without a breathing waveform, once the radar has been heard.
    no_wave_s: Option<u32>,
    /// The seconds since each of `POLLED` came or was asked for.
    ages: [u32; POLLED.len()],
    seconds: u32,
}

impl Reports {
    fn take(&mut self, report: u16, data: &[u8], readings: &mut Vec<Reading>) {
        if let Some(index) = POLLED.iter().position(|(polled, _)| *polled == report) {
            self.ages[index] = 0;
        }
        self.no_wave_s.get_or_insert(0);
        match (report, data.len()) {
            (HEART_RATE | HEART_WAVE, _) | (BREATHING_WAVE, 5) => {
                self.dialect = Some(Dialect::Current)
            }
            (OLD_BREATHING_RATE, 1)
            | (OLD_HEART_WAVE | OLD_BREATHING_WAVE, 5)
            | (OLD_DISTANCE, 2) => {
                self.dialect = Some(Dialect::Old);
            }
            _ => {}
        }
        let value = match (report, data) {
            (PRESENCE | IN_BED, &[state]) => self.presence(report, state),
            (C1001_MODE, &[mode]) if !matches!(self.mode, Mode::Changing(_)) => {
                self.mode = if mode == FALL_MODE { Mode::Fall } else { Mode::Sleep };
                None
            }
            (BREATHING_WAVE | OLD_BREATHING_WAVE, &[_, _, _, _, _]) => {
                self.wave(data, readings);
                None
            }
            // The radar goes on reporting vitals for minutes in an empty room.
            (_, &[number]) if self.present != Some(false) => self.measurement(report, number),
            _ => None,
        };
        readings.extend(value.map(|value| Reading { stamp: Stamp::Arrival, value }));
    }

    fn presence(&mut self, report: u16, state: u8) -> Option<Value> {
        match (report, state) {
            (PRESENCE, 0) => (self.present, self.bed) = (Some(false), Bed::Unknown),
            (PRESENCE, 1) => self.present = Some(true),
            (IN_BED, 0) if self.bed == Bed::Occupied => self.bed = Bed::Left,
            (IN_BED, 1) => self.bed = Bed::Occupied,
            (IN_BED, 2) => self.bed = Bed::Unknown,
            _ => return None,
        }
        Some(Value::Presence(self.present? && self.bed != Bed::Left))
    }

    fn wave(&mut self, data: &[u8], readings: &mut Vec<Reading>) {
        self.no_wave_s = Some(0);
        if self.present == Some(false) {
            return self.breathing.skip(data.len() as u64, readings);
        }
        for sample in data {
            self.breathing.push(&[f32::from(*sample) - 128.0], readings);
        }
        self.breathing.flush(readings);
    }

    fn measurement(&self, report: u16, number: u8) -> Option<Value> {
        let value = f32::from(number);
        let breathing =
            (1..=MAX_BREATHING_RATE).contains(&number).then_some(Value::BreathingRate(value));
        let heart =
            (MAX_BREATHING_RATE + 1..u8::MAX).contains(&number).then_some(Value::HeartRate(value));
        match (report, self.dialect) {
            (MOVEMENT, _) if number <= 100 => Some(Value::Movement(
                ((value - STILL_UP_TO) / (TURNING_FROM - STILL_UP_TO)).clamp(0.0, 1.0),
            )),
            (HEART_RATE, _) | (OLD_HEART_RATE, Some(Dialect::Old)) => heart,
            (OLD_BREATHING_RATE, _) | (BREATHING_RATE, Some(Dialect::Current)) => breathing,
            // Until the dialect shows, the size of the number tells which rate it is.
            (BREATHING_RATE, None) => breathing.or(heart),
            _ => None,
        }
    }

    /// One query a second at most, for what is most overdue.
    fn request(&mut self) -> Option<Vec<u8>> {
        self.seconds = self.seconds.wrapping_add(1);
        self.ages = self.ages.map(|age| age.saturating_add(1));
        self.no_wave_s = self.no_wave_s.map(|seconds| seconds.saturating_add(1));
        // Only the presence query is known to mean the same in the old dialect.
        let is_old = self.dialect == Some(Dialect::Old);
        let lacks_wave =
            self.no_wave_s.is_some_and(|seconds| WAVE_SWITCHED_AFTER_S.contains(&seconds));
        let asks_mode = self.seconds % 5 == 2 && !is_old;
        match self.mode {
            Mode::Changing(seconds) => {
                self.mode = if seconds < 2 * SETTLING_S {
                    Mode::Changing(seconds + 1)
                } else {
                    Mode::Unknown
                };
                (self.seconds, self.no_wave_s) = (0, None);
                return (seconds == SETTLING_S).then(|| frame(RESET, &[0x0F]));
            }
            Mode::Fall if self.sleep_mode && !self.was_switched => {
                (self.mode, self.was_switched) = (Mode::Changing(1), true);
                return Some(frame(C1001_SET_MODE, &[SLEEP_MODE]));
            }
            _ if lacks_wave && !is_old => return Some(frame(WAVE_SWITCH, &[1])),
            Mode::Fall if asks_mode => return Some(query(C1001_MODE)),
            Mode::Unknown if asks_mode && (self.sleep_mode || self.seconds < ASK_MODE_FOR_S) => {
                return Some(query(C1001_MODE));
            }
            _ => {}
        }
        let polled = if is_old { &POLLED[..1] } else { &POLLED[..] };
        let overdue = |index: usize| Some((self.ages[index].checked_sub(POLLED[index].1)?, index));
        let (_, index) =
            (0..polled.len()).rev().filter_map(overdue).max_by_key(|(seconds, _)| *seconds)?;
        self.ages[index] = 0;
        Some(query(POLLED[index].0))
    }
}

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let wave = [(); 5].map(|()| (128.0 + 60.0 * device.chest(WAVE_RATE_HZ, second)) as u8);
    let mut frames = vec![
        frame(PRESENCE | QUERY, &[second.present.into()]),
        frame(MOVEMENT, &[u8::from(second.present) + (second.movement * 70.0) as u8]),
        frame(BREATHING_WAVE, &wave),
    ];
    if device.count.is_multiple_of(3) {
        frames.push(frame(HEART_RATE, &[whole(second.heart_rate)]));
        frames.push(frame(BREATHING_RATE, &[whole(second.breaths_per_min)]));
    }
    frames.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_c1001_is_reset_after_its_mode_is_set_and_the_mode_is_read_back() {
        let mut radar = Radar::new(true);
        let fall = frame(C1001_MODE | QUERY, &[FALL_MODE]);
        radar.decode(&fall, &mut Vec::new());
        assert_eq!(radar.fault(), None);
        let sent: Vec<_> = (0..25).filter_map(|second| Some((second, radar.request()?))).collect();
        assert_eq!(sent[0], (0, b"SY\x02\x08\0\x01\x02\xB9TC".to_vec()));
        assert_eq!(sent[1], (10, b"SY\x01\x02\0\x01\x0F\xBFTC".to_vec()));
        assert!(sent[2].0 > 20 && sent.iter().any(|(_, request)| *request == query(C1001_MODE)));
        radar.decode(&fall, &mut Vec::new());
        assert!(radar.fault().unwrap().contains("did not follow"));
    }
}
