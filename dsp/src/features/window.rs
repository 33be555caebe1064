//! Statistics of a measure over neighbouring epochs.

use super::Form;
use crate::stats;

/// Below this, a spread is rounding.
const SPREAD_FLOOR: f32 = 0.003;
/// The quantile that stands for the calm level of a long window.
const CALM: f32 = 0.2;
/// That level is costly and moves slowly, so it is found only this often in a window.
const CALM_UPDATES: usize = 12;
/// A lull longer than this many epochs says no more.
const MAX_LULL: usize = 120;

/// Widths are in epochs. A window ends at the epoch when live and is centred on it when final,
/// unless its name says otherwise.
#[derive(Clone, Copy, Debug)]
pub(super) enum Statistic {
    Mean(usize),
    Max(usize),
    /// The log of the standard deviation.
    Spread(usize),
    /// The log of the median step between neighbours, which one arousal does not sway.
    Wander(usize),
    /// The mean of a short window over the calm level of a long one. This takes out the drift
    /// of the night.
    Excess(usize, usize),
    /// The epoch over the mean of those before it, or of those after it.
    OverPast(usize),
    OverFuture(usize),
    MeanBefore(usize),
    MeanAfter(usize),
    MaxBefore(usize),
    MaxAfter(usize),
    /// The log of the epochs since the measure passed this many hundredths, or until it does.
    Since(u8),
    Until(u8),
}

fn present(values: &[f32]) -> impl Iterator<Item = f32> {
    values.iter().copied().filter(|value| !value.is_nan())
}

fn mean(values: &[f32]) -> Option<f32> {
    stats::mean(present(values))
}

fn max(values: &[f32]) -> Option<f32> {
    present(values).reduce(f32::max)
}

fn lull<'a>(values: impl Iterator<Item = &'a f32>, hundredths: u8) -> f32 {
    let level = f32::from(hundredths) / 100.0;
    (values.take_while(|&&value| value.is_nan() || value <= level).count() as f32).ln_1p()
}

impl Statistic {
    /// Whether the live form has it. The others look ahead, or repeat what live windows are.
    pub fn is_live(self) -> bool {
        use Statistic::*;
        matches!(
            self,
            Mean(_) | Max(_) | Spread(_) | Wander(_) | Excess(..) | OverPast(_) | Since(_)
        )
    }

    pub fn name(self) -> String {
        match self {
            Self::Mean(width) => format!("mean{width}"),
            Self::Max(width) => format!("max{width}"),
            Self::Spread(width) => format!("spread{width}"),
            Self::Wander(width) => format!("wander{width}"),
            Self::Excess(short, long) => format!("excess{short}in{long}"),
            Self::OverPast(width) => format!("overpast{width}"),
            Self::OverFuture(width) => format!("overfuture{width}"),
            Self::MeanBefore(width) => format!("meanbefore{width}"),
            Self::MeanAfter(width) => format!("meanafter{width}"),
            Self::MaxBefore(width) => format!("maxbefore{width}"),
            Self::MaxAfter(width) => format!("maxafter{width}"),
            Self::Since(hundredths) => format!("since{hundredths}"),
            Self::Until(hundredths) => format!("until{hundredths}"),
        }
    }

    pub fn along(self, series: &[f32], form: Form) -> Vec<f32> {
        Window::new(self, form).along(series, 0)
    }
}

/// A statistic on its way along a night.
pub(super) struct Window {
    statistic: Statistic,
    form: Form,
    /// The calm level, and the epochs for which it still holds.
    calm: (f32, usize),
}

impl Window {
    pub fn new(statistic: Statistic, form: Form) -> Self {
        Self { statistic, form, calm: (0.0, 0) }
    }

    /// The statistic of each epoch from `first` on.
    pub fn along(&mut self, series: &[f32], first: usize) -> Vec<f32> {
        match self.statistic {
            Statistic::Mean(1) => series[first..].to_vec(),
            _ => (first..series.len()).map(|epoch| self.at(series, epoch)).collect(),
        }
    }

    /// NaN wherever the epoch itself lacks the measure, so that a lost sensor is lost at once.
    fn at(&mut self, series: &[f32], epoch: usize) -> f32 {
        use Statistic::*;
        let (own, form) = (series[epoch], self.form);
        self.calm.1 = self.calm.1.saturating_sub(1);
        if own.is_nan() {
            return own;
        }
        let span = |back: usize, ahead: usize| {
            &series[epoch.saturating_sub(back)..series.len().min(epoch + ahead + 1)]
        };
        let around = |width: usize| match form {
            Form::Live => span(width - 1, 0),
            Form::Final => span(width / 2, width / 2),
        };
        let value = match self.statistic {
            Mean(width) => mean(around(width)),
            Max(width) => max(around(width)),
            Spread(width) => spread(around(width)),
            Wander(width) => wander(around(width)),
            Excess(short, long) => {
                if self.calm.1 == 0 {
                    let window = around(long);
                    let level = stats::quantile(present(window), CALM).unwrap_or(own);
                    self.calm = (level, window.len() / CALM_UPDATES);
                }
                mean(around(short)).map(|level| level - self.calm.0)
            }
            OverPast(width) => mean(span(width, 0)).map(|past| own - past),
            OverFuture(width) => mean(span(0, width)).map(|future| own - future),
            MeanBefore(width) => mean(span(width, 0)),
            MeanAfter(width) => mean(span(0, width)),
            MaxBefore(width) => max(span(width, 0)),
            MaxAfter(width) => max(span(0, width)),
            Since(level) => Some(lull(span(MAX_LULL, 0).iter().rev(), level)),
            Until(level) => Some(lull(span(0, MAX_LULL).iter(), level)),
        };
        value.unwrap_or(f32::NAN)
    }
}

fn spread(values: &[f32]) -> Option<f32> {
    let centre = mean(values).filter(|_| present(values).nth(1).is_some())?;
    let variance = stats::mean(present(values).map(|value| (value - centre).powi(2)))?;
    Some((variance.sqrt() + SPREAD_FLOOR).ln())
}

fn wander(values: &[f32]) -> Option<f32> {
    let steps = values.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    Some((stats::median(steps.filter(|step| !step.is_nan()))? + SPREAD_FLOOR).ln())
}
