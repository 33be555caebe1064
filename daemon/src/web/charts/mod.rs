//! Charts as SVG that needs no script. Every position is a percentage of the plot, from its top
//! left corner, so that one drawing fits a phone, a desktop and paper.

pub(super) mod history;
pub(super) mod night;
pub(super) mod scope;
pub(super) mod time_axis;
mod trends;

use std::fmt::{self, Write};

use askama::Template;

#[derive(Default, Template)]
#[template(path = "web/templates/chart.html")]
pub(super) struct Chart {
    title: &'static str,
    /// The unit, or how to read it.
    caption: String,
    /// The style sheet's name for it, which gives its height and colour.
    class: &'static str,
    rows: Vec<Tick>,
    columns: Vec<Tick>,
    bars: Vec<Bar>,
    line: Line,
    /// The usual range, the values on the line, and those of them that are unusual.
    band: Line,
    dots: Line,
    rings: Line,
    /// What to say in place of an empty plot.
    absence: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Percent(f32);

#[derive(Clone)]
pub(super) struct Tick {
    at: Percent,
    label: String,
    /// Its label is left out on a narrow screen.
    minor: bool,
}

#[derive(Clone)]
struct Bar {
    x: Percent,
    y: Percent,
    width: Percent,
    height: Percent,
    class: &'static str,
    /// Where it leads, and what it says when pointed at.
    link: Option<(String, String)>,
}

/// The data of an SVG path.
#[derive(Default)]
struct Line {
    path: String,
    drawing: bool,
}

/// Values between two round numbers, the higher one at the top.
struct Scale {
    low: f32,
    high: f32,
    step: f32,
}

impl fmt::Display for Percent {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.2}%", self.0)
    }
}

impl Chart {
    /// Then it is a group, since an image can hold nothing to click.
    fn has_links(&self) -> bool {
        self.bars.iter().any(|bar| bar.link.is_some())
    }
}

impl Tick {
    fn new(at: f32, label: impl Into<String>) -> Self {
        Self { at: Percent(at), label: label.into(), minor: false }
    }
}

impl Bar {
    fn new([left, right]: [f32; 2], [top, bottom]: [f32; 2], class: &'static str) -> Self {
        let (width, height) = (Percent(right - left), Percent(bottom - top));
        Self { x: Percent(left), y: Percent(top), width, height, class, link: None }
    }
}

impl Line {
    /// Goes on to a point, or lifts the pen where there is none: a gap is never bridged.
    fn add(&mut self, x: f32, y: Option<f32>) {
        // Writing to a string cannot fail. `h0` makes a lone point visible.
        let _ = match y {
            Some(y) if self.drawing => write!(self.path, "L{x:.2} {y:.1}"),
            Some(y) => write!(self.path, "M{x:.2} {y:.1}h0"),
            None => Ok(()),
        };
        self.drawing = y.is_some();
    }

    fn rectangle(&mut self, [left, right]: [f32; 2], [top, bottom]: [f32; 2]) {
        let _ = write!(self.path, "M{left:.2} {top:.1}H{right:.2}V{bottom:.1}H{left:.2}z");
    }

    fn upright(&mut self, x: f32, [from, to]: [f32; 2]) {
        let _ = write!(self.path, "M{x:.2} {from:.1}V{to:.1}");
    }
}

impl Scale {
    /// Holds the values in about `parts` steps, each one of `steps` or a multiple of the last.
    fn around(values: impl Iterator<Item = f32>, steps: &[f32], parts: f32) -> Option<Self> {
        let (least, most) = extremes(values)?;
        let (wanted, largest) = ((most - least) / parts, *steps.last()?);
        let fitting = steps.iter().copied().find(|step| *step >= wanted);
        let step = fitting.unwrap_or((wanted / largest).ceil() * largest);
        let low = (least / step).floor() * step;
        Some(Self { low, high: ((most / step).ceil() * step).max(low + step), step })
    }

    fn y(&self, value: f32) -> f32 {
        100.0 * (self.high - value) / (self.high - self.low)
    }

    fn ticks(&self, label: impl Fn(f32) -> String) -> Vec<Tick> {
        let steps = ((self.high - self.low) / self.step).round() as u8;
        let values = (0..=steps).map(|steps| self.low + f32::from(steps) * self.step);
        values.map(|value| Tick::new(self.y(value), label(value))).collect()
    }
}

fn extremes(values: impl Iterator<Item = f32>) -> Option<(f32, f32)> {
    let spans = values.filter(|value| value.is_finite()).map(|value| (value, value));
    spans.reduce(|(least, most), (value, _)| (least.min(value), most.max(value)))
}

/// Marks every other tick as minor where there are more than a phone has room for.
fn thinned(mut ticks: Vec<Tick>) -> Vec<Tick> {
    const MAX_ON_A_PHONE: usize = 5;
    let every = ticks.len().div_ceil(MAX_ON_A_PHONE);
    for (index, tick) in ticks.iter_mut().enumerate() {
        tick.minor = index % every != 0;
    }
    ticks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_does_not_bridge_a_gap() {
        let mut line = Line::default();
        for (x, y) in [(0.0, Some(1.0)), (1.0, Some(2.0)), (2.0, None), (3.0, Some(4.0))] {
            line.add(x, y);
        }
        assert_eq!(line.path, "M0.00 1.0h0L1.00 2.0M3.00 4.0h0");
    }

    #[test]
    fn a_scale_holds_any_values_in_a_few_steps() {
        for values in [[60.0, 60.0], [47.5, 83.1], [0.0, 1e6]] {
            let scale = Scale::around(values.into_iter(), &[5.0, 10.0, 20.0], 2.0).unwrap();
            assert!(values.iter().all(|value| (0.0..=100.0).contains(&scale.y(*value))));
            assert!((2..=4).contains(&scale.ticks(|value| value.to_string()).len()));
        }
    }
}
