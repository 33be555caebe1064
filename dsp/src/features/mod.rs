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
mod rows;
mod scale;
#[cfg(test)]
mod tests;
mod variability;
mod window;

use columns::{COLUMNS, Column};
use measures::{Measurer, Measures, Series};
pub use rows::Rows;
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
        self.extend(std::slice::from_ref(epoch)).to_vecs().concat()
    }

    /// The rows of the night's next epochs.
    pub fn extend(&mut self, epochs: &[EpochSignals]) -> Rows {
        let mut rows = Rows::new(epochs.len(), self.columns.tracks.len());
        self.columns.fill(&self.measurer.measure_all(epochs), &mut rows);
        rows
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

    /// Fills the first columns of the next epochs' rows. One column at a time stays in the cache.
    fn fill(&mut self, measures: &[Measures], rows: &mut Rows) {
        self.series.forget_all_but(columns::MAX_WINDOW);
        let first = self.series.extend(measures);
        for (place, (column, tracks)) in self.tracks.iter_mut().enumerate() {
            let scaled = |(&source, (window, pool)): (_, &mut (Window, Pool))| {
                let mut values = window.along(self.series.of(source), first);
                pool.add_and_scale(&mut values, column.scale);
                values
            };
            let sources: Vec<_> = column.sources().iter().zip(tracks).map(scaled).collect();
            rows.set_column(place, &sources);
        }
    }
}

/// The rows of the final features.
pub fn whole_night(night: &[EpochSignals]) -> Vec<Vec<f32>> {
    final_rows(night).to_vecs()
}

/// The same in one block.
pub fn final_rows(night: &[EpochSignals]) -> Rows {
    let mut rows = Rows::new(night.len(), COLUMNS.len());
    fill_whole_night(COLUMNS, &Series::of_night(night), &mut rows, 0);
    rows
}

fn fill_whole_night(columns: &[Column], series: &Series, rows: &mut Rows, first_place: usize) {
    for (place, column) in (first_place..).zip(columns) {
        let scaled = |&source| {
            scale::to_night(column.statistic.along(series.of(source), Form::Final), column.scale)
        };
        rows.set_column(place, &column.sources().iter().map(scaled).collect::<Vec<_>>());
    }
}

/// Both forms side by side, for a sleeper with no earlier nights.
pub fn table(night: &[EpochSignals]) -> Table {
    let (live, whole) = (LiveFeatures::new(&Baseline::default()).extend(night), final_rows(night));
    let rows = live.iter().zip(whole.iter()).map(|(live, whole)| [live, whole].concat()).collect();
    Table { names: [names(Form::Live), names(Form::Final)].concat(), rows }
}
