//! Features of epochs, computed here alone for both training and staging.
//!
//! Each epoch is first boiled down to a few measures that mean the same on every device.
//! A feature is a statistic of one measure over a window of epochs, scaled to the sleeper.

mod breathing;
mod columns;
mod measures;
mod rate;
mod scale;
#[cfg(test)]
mod tests;
mod variability;
mod window;

use columns::{COLUMNS, Column};
use measures::{Measurer, Series};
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
    series: Series,
    /// For each column, one per source.
    tracks: Vec<Vec<(Window, Pool)>>,
}

impl LiveFeatures {
    pub fn new(baseline: &Baseline) -> Self {
        let tracks = |column: &Column| {
            let track = |&source| {
                let pool = Pool::beside(baseline.quantiles(&column.key(source)));
                (Window::new(column.statistic, Form::Live), pool)
            };
            column.sources().iter().map(track).collect()
        };
        let tracks = columns(Form::Live).map(tracks).collect();
        Self { measurer: Measurer::default(), series: Series::default(), tracks }
    }

    /// The row of the night's next epoch.
    pub fn push(&mut self, epoch: &EpochSignals) -> Vec<f32> {
        self.series.forget_all_but(columns::MAX_WINDOW);
        self.series.push(&self.measurer.measure(epoch));
        let feature = |(column, tracks): (&Column, &mut Vec<(Window, Pool)>)| {
            agree(column.sources().iter().zip(tracks).map(|(&source, (window, pool))| {
                let series = self.series.of(source);
                let value = window.at(series, series.len() - 1);
                pool.add_and_scale(value, column.scale)
            }))
        };
        columns(Form::Live).zip(&mut self.tracks).map(feature).collect()
    }
}

/// The rows of the final features.
pub fn whole_night(night: &[EpochSignals]) -> Vec<Vec<f32>> {
    let series = Series::of_night(night);
    let mut rows: Vec<_> = night.iter().map(|_| Vec::with_capacity(COLUMNS.len())).collect();
    for column in columns(Form::Final) {
        let scaled = |&source| {
            scale::to_night(column.statistic.along(series.of(source), Form::Final), column.scale)
        };
        let sources: Vec<Vec<f32>> = column.sources().iter().map(scaled).collect();
        for (epoch, row) in rows.iter_mut().enumerate() {
            row.push(agree(sources.iter().map(|values| values[epoch])));
        }
    }
    rows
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
