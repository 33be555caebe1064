//! A home-made bed sensor: a board that prints one line of numbers for each sample.

mod clock;
mod line;

use std::path::PathBuf;

use serde::Deserialize;

use self::clock::BoardClock;
use self::line::Field;
use super::framing::{Lines, Samples};
use super::kind::{Search, parse};
use super::transport::{BAUD, PORT, Serial, validate_port};
use super::{
    ConfigError, Connection, Decoder, Driver, Feed, Format, Framing, Input, Kind, Link, Need,
    Profile,
};
use crate::sim::{Second, Simulation, StandIn};
use crate::{Placement, Reading, WaveKind};

const MAX_CHANNELS: usize = 8;
/// Lines of one shape in a row that make it the shape of the samples. Boot text has no such run.
const RUN: usize = 5;
/// A first column that rises for this long is a clock: no breath lasts as long.
const CLOCK_SECONDS: f32 = 4.0;

pub(super) static KIND: Kind = Kind {
    name: "serial-bcg",
    product: "Home-made bed sensor on an Arduino or a similar board",
    summary: "A piezo, a load cell or an accelerometer whose board prints a line of numbers for each sample. It gives heartbeats, breathing, movement and presence.",
    connection: Connection::Serial,
    fields: &[
        PORT,
        super::Field::new(
            Need::Required,
            Input::Number,
            ["rate_hz", "Samples a second", "100"],
            "How many lines the board prints each second.",
        ),
        BAUD,
        super::Field::new(
            Need::Advanced,
            Input::List,
            ["columns", "Columns", "AccelX, AccelZ"],
            "Labels, or numbers counted from 1. Leave it empty for the first 8.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("serial-bcg", Framing::Stream, || {
        Box::new(TextSamples::new(100.0, Vec::new()))
    })],
    search: Search::Serial(&[115_200, 57_600, 9600]),
    simulation: Some(Simulation { more_settings: "rate_hz = 100", ..Simulation::serial(encode) }),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    port: PathBuf,
    baud: Option<u32>,
    rate_hz: f32,
    #[serde(default)]
    columns: Vec<Column>,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(untagged, expecting = "`columns` takes numbers counted from 1, or labels in quotes")]
pub(super) enum Column {
    Number(usize),
    Label(String),
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        validate_port(&self.port, self.baud)?;
        if !(5.0..=1000.0).contains(&self.rate_hz) {
            let problem = format!(
                "is {}; give the lines that the board prints a second, from 5 to 1000",
                self.rate_hz
            );
            return Err(ConfigError::new("rate_hz", problem));
        }
        if self.columns.contains(&Column::Number(0)) {
            return Err(ConfigError::new("columns", "holds 0; the first column is 1"));
        }
        if self.columns.len() > MAX_CHANNELS {
            let problem = format!("lists more than {MAX_CHANNELS}; keep those nearest the chest");
            return Err(ConfigError::new("columns", problem));
        }
        Ok(())
    }

    fn profile(&self) -> Profile {
        Profile { measures_rate: false, ..Profile::streaming(Placement::Bed, 15.0) }
    }

    fn feed(&self) -> Feed {
        let Self { port, baud, rate_hz, columns } = self.clone();
        let decoder = move || TextSamples::new(rate_hz, columns.clone());
        let serial = Serial::new(&port, baud, &[115_200], decoder);
        Feed::Link(Link::new(
            serial.if_garbled("check that each line is numbers and has all of `columns`"),
        ))
    }
}

struct TextSamples {
    lines: Lines,
    table: Table,
}

impl TextSamples {
    fn new(rate_hz: f32, columns: Vec<Column>) -> Self {
        let table = Table {
            columns,
            clock_lines: ((rate_hz * CLOCK_SECONDS) as usize).max(RUN),
            layout: None,
            trial: Trial::default(),
            samples: Samples::new(WaveKind::Bed, rate_hz),
        };
        Self { lines: Lines::without_first(), table }
    }
}

impl Decoder for TextSamples {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        let mut sound = 0;
        self.lines.feed(bytes, |text| {
            if let Some(fields) = line::fields(text) {
                sound += usize::from(self.table.push(&fields, readings));
            }
        });
        sound
    }

    fn buffered(&self) -> usize {
        let on_trial: usize = self.table.trial.rows.iter().map(|row| size_of_val(&row[..])).sum();
        self.lines.buffered() + self.table.samples.buffered() + on_trial
    }

    fn finish(&mut self, readings: &mut Vec<Reading>) {
        self.table.samples.flush(readings);
    }
}

/// Learns which lines and which of their columns are samples.
struct Table {
    columns: Vec<Column>,
    clock_lines: usize,
    layout: Option<Layout>,
    trial: Trial,
    samples: Samples,
}

struct Layout {
    shape: u64,
    channels: Vec<usize>,
    clock: Option<BoardClock>,
}

/// Lines of a new shape, held until it is clear what they are.
#[derive(Default)]
struct Trial {
    shape: u64,
    rows: Vec<Vec<f64>>,
}

impl Table {
    /// Returns whether the line looks like a sample.
    fn push(&mut self, fields: &[Field], readings: &mut Vec<Reading>) -> bool {
        let shape = line::shape(fields);
        let row = fields.iter().map(|field| field.value).collect();
        if let Some(layout) = self.layout.as_mut().filter(|layout| layout.shape == shape) {
            self.trial.rows.clear();
            layout.push(row, &mut self.samples, readings);
            return true;
        }
        let Some(chosen) = self.chosen(fields) else { return false };
        if self.trial.shape != shape {
            // A stray line does not undo a run that is well under way, but a run of them does.
            if self.trial.rows.len() > RUN {
                self.trial.rows.remove(0);
                return false;
            }
            self.trial = Trial { shape, rows: Vec::new() };
        }
        self.trial.rows.push(row);
        let sound = self.trial.rows.len() >= RUN;
        if sound && let Some(mut layout) = self.judge(fields.len(), chosen) {
            for row in self.trial.rows.drain(..) {
                layout.push(row, &mut self.samples, readings);
            }
            self.layout = Some(layout);
        }
        sound
    }

    /// Where the configured columns are, or `None` if the line lacks one.
    fn chosen(&self, fields: &[Field]) -> Option<Vec<usize>> {
        let find = |column: &Column| match column {
            Column::Number(number) => number.checked_sub(1).filter(|index| *index < fields.len()),
            Column::Label(label) => {
                fields.iter().position(|field| field.label.eq_ignore_ascii_case(label))
            }
        };
        self.columns.iter().map(find).collect()
    }

    /// The layout of the lines on trial, or `None` while their first column may be a clock.
    fn judge(&self, width: usize, mut channels: Vec<usize>) -> Option<Layout> {
        let mut clock = None;
        if width > 1 && !channels.contains(&0) {
            let ticks: Vec<f64> = self.trial.rows.iter().map(|row| row[0]).collect();
            if ticks.len() < self.clock_lines && clock::may_be_clock(&ticks, self.clock_lines) {
                return None;
            }
            clock = BoardClock::learn(&ticks);
        }
        if channels.is_empty() {
            channels = (usize::from(clock.is_some())..width).take(MAX_CHANNELS).collect();
        }
        Some(Layout { shape: self.trial.shape, channels, clock })
    }
}

impl Layout {
    fn push(&mut self, row: Vec<f64>, samples: &mut Samples, readings: &mut Vec<Reading>) {
        let mut accept = |lost: u64, row: &[f64]| {
            if lost > 0 {
                samples.skip(lost, readings);
            }
            let picked = self.channels.iter().filter_map(|&index| row.get(index));
            let frame: Vec<f32> = picked.map(|value| *value as f32).collect();
            samples.push(&frame, readings);
        };
        match &mut self.clock {
            Some(clock) => clock.push(row, accept),
            None => accept(0, &row),
        }
    }
}

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let lines = device.bed_samples(100.0, second).into_iter().map(|sample| format!("{sample}\r\n"));
    lines.collect::<String>().into_bytes()
}
