//! One figure a night, against the sleeper's own usual range.

use hypnod_core::record::Night;
use hypnod_core::usual::{Measure, USUAL_SPAN, is_comparable};

use super::history::Calendar;
use super::{Chart, Line, Scale};
use crate::web::lookup::start_of;

struct Trend {
    measure: Measure,
    title: &'static str,
    unit: &'static str,
    class: &'static str,
    steps: &'static [f32],
}

const TRENDS: [Trend; 4] = [
    Trend {
        measure: Measure::HeartRate,
        title: "Heart rate asleep",
        unit: "beats a minute",
        class: "trend heart",
        steps: &[5.0, 10.0],
    },
    Trend {
        measure: Measure::Breathing,
        title: "Breathing asleep",
        unit: "breaths a minute",
        class: "trend breathing",
        steps: &[2.0, 4.0],
    },
    Trend {
        measure: Measure::Variability,
        title: "Heart rate variability",
        unit: "RMSSD in ms",
        class: "trend variability",
        steps: &[5.0, 10.0, 20.0],
    },
    Trend {
        measure: Measure::Exits,
        title: "Bed exits",
        unit: "times out of bed",
        class: "trend exits",
        steps: &[1.0, 2.0, 5.0],
    },
];

#[derive(Debug, PartialEq)]
struct Point {
    day: i32,
    value: f32,
    /// From the nights before this one, as in its morning summary.
    range: Option<(f32, f32)>,
    is_unusual: bool,
}

impl Calendar<'_> {
    /// A chart for each figure that was measured. `nights` should reach [`USUAL_SPAN`] back
    /// before the first day.
    pub(in crate::web) fn trends(&self, nights: &[Night]) -> Vec<Chart> {
        TRENDS.iter().filter_map(|trend| self.trend(trend, nights)).collect()
    }

    fn points(&self, measure: Measure, nights: &[Night]) -> Vec<Point> {
        let point = |(index, night): (usize, &Night)| {
            let day = self.day(night).filter(|day| *day >= 0 && is_comparable(night))?;
            let value = measure.of(night).filter(|value| value.is_finite())?;
            let is_near =
                |other: &&Night| start_of(night).duration_since(start_of(other)) <= USUAL_SPAN;
            let usual = measure.usual(nights[..index].iter().rev().take_while(is_near));
            let is_unusual = usual.and_then(|it| it.oddness(value)).is_some_and(|it| it >= 1.0);
            Some(Point { day, value, range: usual.and_then(|usual| usual.range()), is_unusual })
        };
        nights.iter().enumerate().filter_map(point).collect()
    }

    fn trend(&self, trend: &Trend, nights: &[Night]) -> Option<Chart> {
        let points = self.points(trend.measure, nights);
        let ends = points.iter().filter_map(|point| point.range).flat_map(<[f32; 2]>::from);
        let scale = Scale::around(points.iter().map(|it| it.value).chain(ends), trend.steps, 3.0)?;
        let mut chart = self.chart(trend.title, trend.unit, trend.class);
        let mut next_day = 0;
        for point in &points {
            let (x, y) = (self.x(point.day, 0.5), scale.y(point.value));
            if point.day > next_day {
                chart.line.add(x, None);
            }
            next_day = point.day + 1;
            chart.line.add(x, Some(y));
            if let Some((low, high)) = point.range {
                let span = [self.x(point.day, 0.0), self.x(point.day, 1.0)];
                chart.band.rectangle(span, [scale.y(high), scale.y(low)]);
            }
            let marks: &mut Line =
                if point.is_unusual { &mut chart.rings } else { &mut chart.dots };
            if point.is_unusual || self.has_room_for_dots() {
                marks.upright(x, [y, y]);
            }
        }
        if let Some((low, high)) = points.last()?.range {
            chart.caption = format!("{}; lately {low:.0} to {high:.0} is usual", trend.unit);
        }
        Some(Chart { rows: scale.ticks(|value| format!("{value:.0}")), ..chart })
    }
}

#[cfg(test)]
mod tests {
    use hypnod_core::record::{Epoch, Kind, Stage};
    use jiff::civil::date;
    use jiff::tz::TimeZone;

    use super::*;

    #[test]
    fn a_night_is_compared_with_the_nights_before_it() {
        let night = |(day, hr_bpm): (u8, f32)| {
            let start = format!("2026-03-{day:02}T01:00Z").parse().unwrap();
            let epoch = Epoch { hr_bpm: Some(hr_bpm), ..Epoch::plain(start, 0, Stage::Light) };
            Night::new(vec![epoch], Kind::Main, "m", &TimeZone::UTC)
        };
        let nights: Vec<_> = (1..).zip([60.0; 6].into_iter().chain([75.0])).map(night).collect();
        let calendar = Calendar {
            first: date(2026, 3, 5),
            days: 3,
            hours: Default::default(),
            link: &|_| String::new(),
        };
        let point = |day, value, range, is_unusual| Point { day, value, range, is_unusual };
        let range = Some((54.0, 66.0));
        assert_eq!(
            calendar.points(Measure::HeartRate, &nights),
            [
                point(0, 60.0, None, false),
                point(1, 60.0, range, false),
                point(2, 75.0, range, true)
            ]
        );
        assert!(calendar.points(Measure::Breathing, &nights).is_empty());
    }
}
