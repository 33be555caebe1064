//! Features of epochs, computed here alone for both training and staging.
//!
//! Each epoch is first boiled down to a few measures that mean the same on every device.
//! A feature is a statistic of one measure over a window of epochs, scaled to the sleeper.
//! The functions here give the features of `classic`; [`network`] gives those of `auto`.

mod breathing;
mod columns;
mod measures;
pub mod network;
mod rate;
mod scale;
#[cfg(test)]
mod tests;
mod variability;
mod window;

use columns::{COLUMNS, Column};
use measures::{Measurer, Measures, Series};
pub use scale::Baseline;
use scale::Pool;
use window::Window;

use crate::EpochSignals;

/// Named features, a row per epoch. NaN is a missing value.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub names: Vec<String>,
    pub rows: Vec<Vec<f32>>,
}

/// Whether features see the past alone or the whole night.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Live,
    Final,
}

fn columns(form: Form) -> impl Iterator<Item = &'static Column> {
    COLUMNS.iter().filter(move |column| form == Form::Final || column.is_live())
}

/// The names of one form's features, in the order of its rows.
pub fn names(form: Form) -> Vec<String> {
    let prefix = if form == Form::Live { "live" } else { "final" };
    columns(form).map(|column| format!("{prefix}.{}", column.name())).collect()
}

/// Whether a row of either form has anything to stage its epoch by.
pub fn has_data(row: &[f32]) -> bool {
    row.first().is_some_and(|&covered| covered > 0.0)
}

/// Computes the live features, epoch by epoch, in bounded time and memory.
pub struct LiveFeatures {
    measurer: Measurer,
    columns: LiveColumns,
}

impl LiveFeatures {
    pub fn new(baseline: &Baseline) -> Self {
        let columns = LiveColumns::new(columns(Form::Live), baseline, |_| true);
        Self { measurer: Measurer::default(), columns }
    }

    /// The row of the night's next epoch.
    pub fn push(&mut self, epoch: &EpochSignals) -> Vec<f32> {
        self.columns.push(&self.measurer.measure(epoch)).collect()
    }
}

/// Some columns on their way along a night.
struct LiveColumns {
    series: Series,
    /// Each column, with a window and a pool per source.
    tracks: Vec<(&'static Column, Vec<(Window, Pool)>)>,
}

impl LiveColumns {
    fn new(
        columns: impl IntoIterator<Item = &'static Column>,
        baseline: &Baseline,
        uses_baseline: impl Fn(&Column) -> bool,
    ) -> Self {
        let tracks = |column: &'static Column| {
            let track = |&source| {
                let earlier =
                    uses_baseline(column).then(|| baseline.quantiles(&column.key(source)));
                (
                    Window::new(column.statistic, Form::Live),
                    Pool::beside(earlier.unwrap_or_default()),
                )
            };
            (column, column.sources().iter().map(track).collect())
        };
        Self { series: Series::default(), tracks: columns.into_iter().map(tracks).collect() }
    }

    fn push(&mut self, measures: &Measures) -> impl Iterator<Item = f32> {
        self.series.forget_all_but(columns::MAX_WINDOW);
        self.series.push(measures);
        let all = &self.series;
        self.tracks.iter_mut().map(move |(column, tracks)| {
            agree(column.sources().iter().zip(tracks).map(|(&source, (window, pool))| {
                let series = all.of(source);
                let value = window.at(series, series.len() - 1);
                pool.add_and_scale(value, column.scale)
            }))
        })
    }
}

/// The rows of the final features.
pub fn whole_night(night: &[EpochSignals]) -> Vec<Vec<f32>> {
    let mut rows: Vec<_> = night.iter().map(|_| Vec::with_capacity(COLUMNS.len())).collect();
    append_whole_night(COLUMNS, &Series::of_night(night), &mut rows);
    rows
}

fn append_whole_night(columns: &[Column], series: &Series, rows: &mut [Vec<f32>]) {
    for column in columns {
        let scaled = |&source| {
            scale::to_night(column.statistic.along(series.of(source), Form::Final), column.scale)
        };
        let sources: Vec<Vec<f32>> = column.sources().iter().map(scaled).collect();
        for (epoch, row) in rows.iter_mut().enumerate() {
            row.push(agree(sources.iter().map(|values| values[epoch])));
        }
    }
}

/// Both forms side by side, for a sleeper with no earlier nights.
pub fn table(night: &[EpochSignals]) -> Table {
    let mut live = LiveFeatures::new(&Baseline::default());
    let both = |(epoch, whole): (&EpochSignals, Vec<f32>)| [live.push(epoch), whole].concat();
    let rows = night.iter().zip(whole_night(night)).map(both).collect();
    Table { names: [names(Form::Live), names(Form::Final)].concat(), rows }
}

/// The mean of the values that are not missing.
fn agree(values: impl Iterator<Item = f32>) -> f32 {
    crate::stats::mean(values.filter(|value| !value.is_nan())).unwrap_or(f32::NAN)
}
