//! The inputs of the network behind `auto`. A model asks for them by name, so a name must keep
//! its meaning.
//!
//! `past.*` use the night so far, and both forms read them. `whole.*` use the whole night. The
//! second part of a name is the kind of signal, which training can hide on its own.

use super::columns::*;
use super::measures::Measure::{self, BeatCover, BeatOdd, SinusDisorder, SinusRate};
use super::measures::{Measurer, Measures, Series};
use super::scale::Scale::{Centred, Rank, Raw, Usual};
use super::window::Statistic::*;
use super::{Baseline, Form, LiveColumns, Rows, Table, fill_whole_night, rate, variability};
use crate::EpochSignals;

const SETTLING: &Quantity = &Quantity("night.settling", &[Measure::Settling]);
const COVER: &Quantity = &Quantity("beats.cover", &[BeatCover]);
const ODD: &Quantity = &Quantity("beats.odd", &[BeatOdd]);
const SWAY_PACE: &Quantity = &Quantity("beats.swaypace", &[SinusRate]);
const SWAY_DISORDER: &Quantity = &Quantity("beats.swaydisorder", &[SinusDisorder]);

/// The first says whether the epoch has data.
const PAST: &[Column] = &[
    column(COVERED, Mean(1), Raw),
    column(HOURS, Mean(1), Raw),
    column(SETTLING, Mean(1), Raw),
    column(DOUBT, Mean(1), Raw),
    column(SPARSENESS, Mean(1), Raw),
    column(LEVEL, Mean(1), Raw),
    column(LEVEL, Mean(1), Usual),
    column(LEVEL, Mean(1), Centred),
    column(LEVEL, Mean(1), Rank),
    column(LEVEL, Mean(9), Rank),
    column(LEVEL, Excess(1, 41), Raw),
    column(LEVEL, Excess(3, 121), Raw),
    column(LEVEL, Excess(1, 41), Rank),
    column(LEVEL, Excess(5, 121), Rank),
    column(LEVEL, OverPast(1), Raw),
    column(LEVEL, OverPast(1), Rank),
    column(LEVEL, OverPast(4), Rank),
    column(LEVEL, OverPast(10), Raw),
    column(LEVEL, OverPast(30), Rank),
    column(LEVEL, Spread(5), Rank),
    column(LEVEL, Spread(11), Rank),
    column(LEVEL, Spread(11), Raw),
    column(LEVEL, Wander(11), Centred),
    column(PEAK, Excess(1, 41), Rank),
    column(TROUGH, Excess(3, 121), Rank),
    column(TROUGH, OverPast(20), Raw),
    column(CYCLE, Mean(1), Raw),
    column(RISE, Mean(1), Rank),
    column(RISE, Mean(1), Centred),
    column(RISE, Max(15), Rank),
    column(FAST, Mean(1), Raw),
    column(FAST, Mean(1), Usual),
    column(FAST, Mean(1), Centred),
    column(FAST, Mean(5), Rank),
    column(MID, Mean(1), Centred),
    column(MID, Mean(5), Rank),
    column(SLOW, Mean(1), Centred),
    column(SLOW, Mean(15), Rank),
    column(STEP, Mean(1), Raw),
    column(STEP, Mean(1), Usual),
    column(STEP, Mean(1), Centred),
    column(STEP, Mean(9), Rank),
    column(ROUGHNESS, Mean(1), Raw),
    column(ROUGHNESS, Mean(5), Rank),
    column(LOW, Mean(1), Centred),
    column(HIGH, Mean(1), Centred),
    column(BALANCE, Mean(3), Rank),
    column(SWAY_PACE, Mean(1), Centred),
    column(SWAY_DISORDER, Mean(1), Raw),
    column(COVER, Mean(1), Raw),
    column(ODD, Mean(1), Raw),
    column(PACE, Mean(1), Rank),
    column(PACE, Mean(9), Rank),
    column(PACE, Spread(5), Rank),
    column(PACE, Spread(15), Rank),
    column(DISORDER, Mean(1), Rank),
    column(DISORDER, Mean(9), Rank),
    column(CHANGE, Mean(1), Rank),
    column(CHANGE, Mean(9), Rank),
    column(MOVEMENT, Excess(1, 241), Raw),
    column(MOVEMENT, Excess(3, 241), Raw),
    column(MOVEMENT, Excess(9, 241), Raw),
    column(MOVEMENT, Excess(31, 241), Raw),
    column(MOVEMENT, Max(5), Raw),
    column(MOVEMENT, Since(20), Raw),
    column(MOVEMENT, Since(60), Raw),
];

const WHOLE: &[Column] = &[
    column(LEVEL, Mean(1), Centred),
    column(LEVEL, Mean(1), Rank),
    column(LEVEL, Mean(21), Rank),
    column(LEVEL, Excess(1, 41), Rank),
    column(LEVEL, Excess(5, 121), Rank),
    column(LEVEL, Excess(15, 241), Rank),
    column(LEVEL, Excess(3, 121), Raw),
    column(LEVEL, OverFuture(30), Raw),
    column(LEVEL, Spread(5), Rank),
    column(LEVEL, Spread(21), Rank),
    column(LEVEL, Wander(11), Rank),
    column(TROUGH, Excess(3, 121), Rank),
    column(CYCLE, Mean(121), Raw),
    column(RISE, Mean(1), Rank),
    column(FAST, Mean(1), Centred),
    column(FAST, Mean(15), Rank),
    column(MID, Mean(5), Rank),
    column(SLOW, Mean(15), Rank),
    column(STEP, Mean(1), Centred),
    column(STEP, Mean(9), Rank),
    column(ROUGHNESS, Mean(5), Rank),
    column(HIGH, Mean(3), Rank),
    column(BALANCE, Mean(7), Rank),
    column(PACE, Mean(3), Rank),
    column(PACE, Spread(5), Rank),
    column(PACE, Spread(15), Rank),
    column(DISORDER, Mean(1), Rank),
    column(DISORDER, Mean(9), Rank),
    column(DISORDER, Mean(25), Rank),
    column(CHANGE, Mean(9), Rank),
    column(MOVEMENT, Excess(3, 241), Raw),
    column(MOVEMENT, Excess(9, 241), Raw),
    column(MOVEMENT, Excess(31, 241), Raw),
    column(MOVEMENT, MeanAfter(4), Raw),
    column(MOVEMENT, Until(20), Raw),
    column(MOVEMENT, Until(60), Raw),
];

/// The series that follow the `PAST` columns in a row, with their lengths.
const SERIES: [(&str, usize); 3] = [
    ("rate.step", rate::GRID_POINTS),
    ("beats.band", variability::BANDS),
    ("beats.wave", variability::INTERVAL_STEPS),
];
const LIVE_WIDTH: usize = PAST.len() + SERIES[0].1 + SERIES[1].1 + SERIES[2].1;

/// The usual size of a step follows about the last two hours.
const SIZE_EPOCHS: f32 = 240.0;
/// Smaller steps than these are rounding.
const RATE_STEP_FLOOR: f32 = 0.002;
const INTERVAL_STEP_FLOOR: f32 = 0.001;

/// The names of one form's inputs, in the order of its rows. The final form's start with the live's.
pub fn names(form: Form) -> Vec<String> {
    let past = PAST.iter().map(|column| format!("past.{}", column.name()));
    let places = |(name, length)| (0..length).map(move |place| format!("past.{name}.at{place}"));
    let whole = if form == Form::Final { WHOLE } else { &[] };
    let whole = whole.iter().map(|column| format!("whole.{}", column.name()));
    past.chain(SERIES.into_iter().flat_map(places)).chain(whole).collect()
}

/// Computes the live inputs, epoch by epoch, in bounded time and memory.
pub struct LiveInputs {
    measurer: Measurer,
    columns: LiveColumns,
    rate_size: StepSize,
    interval_size: StepSize,
}

impl LiveInputs {
    /// Earlier nights reach only the `usual` columns, so the network can tell them from tonight.
    pub fn new(baseline: &Baseline) -> Self {
        Self {
            measurer: Measurer::default(),
            columns: LiveColumns::new(PAST, baseline, |column| column.scale == Usual),
            rate_size: StepSize::default(),
            interval_size: StepSize::default(),
        }
    }

    /// Takes the night's next epochs, and gives their measures and their rows.
    pub fn extend(&mut self, epochs: &[EpochSignals]) -> (Measured, Rows) {
        let measures = self.measurer.measure_all(epochs);
        let rows = self.rows(&measures, LIVE_WIDTH);
        (Measured(measures), rows)
    }

    fn rows(&mut self, measures: &[Measures], width: usize) -> Rows {
        let mut rows = Rows::new(measures.len(), width);
        self.columns.fill(measures, &mut rows);
        for (row, epoch) in rows.iter_mut().zip(measures) {
            let (rate, rest) = row[PAST.len()..LIVE_WIDTH].split_at_mut(SERIES[0].1);
            let (bands, wave) = rest.split_at_mut(SERIES[1].1);
            rate.copy_from_slice(&self.rate_size.scale(epoch.rate_steps, RATE_STEP_FLOOR));
            bands.copy_from_slice(&epoch.bands);
            wave.copy_from_slice(
                &self.interval_size.scale(epoch.interval_steps, INTERVAL_STEP_FLOOR),
            );
        }
        rows
    }
}

/// The measures of some epochs. They are the costly part of the live inputs, the final inputs
/// and the baseline, so a night that needs all three is measured once.
pub struct Measured(Vec<Measures>);

impl Measured {
    pub fn of(night: &[EpochSignals]) -> Self {
        Self(Measurer::default().measure_all(night))
    }

    /// Keeps the first epochs, whose measures do not depend on the later ones.
    pub fn truncate(&mut self, epochs: usize) {
        self.0.truncate(epochs);
    }

    /// As [`Baseline::learn`], but only what the network reads.
    pub fn teach(&self, baseline: &mut Baseline) {
        let usual = PAST.iter().filter(|column| column.scale == Usual);
        baseline.learn_columns(usual, &Series::of_measures(&self.0));
    }

    /// The rows of the final form. They start with the `live` ones, which may be known already.
    pub fn whole_night(&self, live: Option<&Rows>) -> Rows {
        let width = LIVE_WIDTH + WHOLE.len();
        let mut rows = match live {
            None => LiveInputs::new(&Baseline::default()).rows(&self.0, width),
            Some(live) => {
                let mut rows = Rows::new(self.0.len(), width);
                let usual = (0..PAST.len()).filter(|&place| PAST[place].scale == Usual);
                let usual: Vec<usize> = usual.collect();
                for (row, live) in rows.iter_mut().zip(live.iter()) {
                    row[..LIVE_WIDTH].copy_from_slice(live);
                    // The final form knows no earlier nights.
                    usual.iter().for_each(|&place| row[place] = f32::NAN);
                }
                rows
            }
        };
        fill_whole_night(WHOLE, &Series::of_measures(&self.0), &mut rows, LIVE_WIDTH);
        rows
    }
}

/// Every input, for a sleeper with no earlier nights.
pub fn table(night: &[EpochSignals]) -> Table {
    Table { names: names(Form::Final), rows: Measured::of(night).whole_night(None).to_vecs() }
}

/// The sleeper's usual size of a step, so that a steady heart and a lively one look alike.
#[derive(Default)]
struct StepSize {
    size: f32,
    epochs: f32,
}

impl StepSize {
    /// The steps in usual sizes, with large ones compressed.
    fn scale<const N: usize>(&mut self, steps: [f32; N], floor: f32) -> [f32; N] {
        let sizes = steps.iter().filter(|step| step.is_finite()).map(|step| step.abs());
        let Some(size) = crate::stats::mean(sizes) else { return [f32::NAN; N] };
        self.epochs = (self.epochs + 1.0).min(SIZE_EPOCHS);
        self.size += (size - self.size) / self.epochs;
        let usual = self.size + floor;
        steps.map(|step| step / usual).map(|step| step / (1.0 + step.abs()).sqrt())
    }
}
