//! Weeks and months, a column a day: how long, when, and how steadily.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};

use super::{Bar, Chart, Line, Scale, Tick, thinned};
use crate::web::habits;
use crate::web::words::{self, Hours};
use hypnod_core::record::{Kind, LocalTime, Night};
use hypnod_core::usual::{Usual, is_well_seen, nearest};

const HOUR_STEPS_MIN: [f32; 4] = [60.0, 120.0, 180.0, 360.0];
/// Beyond this many days, bars touch, as the space between them could not be seen.
const MAX_DAYS_APART: i32 = 100;
const MAX_DAYS_DOTTED: i32 = 62;
const YEAR_DAYS: i32 = 366;
const WEEK_DAYS: i32 = 7;

/// The days on show, and how to reach each night's page.
pub(in crate::web) struct Calendar<'a> {
    pub first: Date,
    pub days: i32,
    pub hours: Hours,
    pub link: &'a dyn Fn(&Night) -> String,
}

impl Calendar<'_> {
    pub(in crate::web) fn duration(&self, nights: &[Night]) -> Chart {
        // Sleeps of one day are stacked, the main one lowest.
        let mut stacked = vec![0.0; self.days as usize];
        let mut ordered: Vec<&Night> = nights.iter().collect();
        ordered.sort_by_key(|night| night.kind == Kind::Nap);
        let length = |night: &Night| match habits::is_bed_only(night) {
            true => night.summary.time_in_bed_min,
            false => night.summary.total_sleep_min,
        };
        let caption = match (
            nights.iter().any(Night::has_stages),
            nights.iter().any(habits::is_bed_only),
        ) {
            (true, true) => {
                "time asleep; pale: only the time in bed is known; outline: a nap; striped: partly seen"
            }
            (false, true) => "time in bed; outline: a nap; striped: partly seen",
            (_, false) => "time asleep; outline: a nap; striped: partly seen",
        };
        let stack = |night| {
            let day = self.day(night)?;
            let height = stacked.get_mut(usize::try_from(day).ok()?)?;
            let below = std::mem::replace(height, *height + length(night));
            Some((night, day, [*height, below]))
        };
        let pieces: Vec<_> = ordered.into_iter().filter_map(stack).collect();
        let heights = stacked.into_iter().chain([0.0, HOUR_STEPS_MIN[0]]);
        let Some(scale) = Scale::around(heights, &HOUR_STEPS_MIN, 5.0) else {
            return Chart::default();
        };
        let bar = |(night, day, minutes): (&Night, i32, [f32; 2])| {
            self.bar(night, day, minutes.map(|minute| scale.y(minute)), class(night))
        };
        Chart {
            rows: scale.ticks(|minutes| format!("{:.0} h", minutes / 60.0)),
            bars: pieces.into_iter().map(bar).collect(),
            ..self.chart("Duration", caption, "duration")
        }
    }

    pub(in crate::web) fn timing(&self, nights: &[Night]) -> Chart {
        let has_stages = nights.iter().any(Night::has_stages);
        let caption =
            if has_stages { "solid: asleep; pale: in bed" } else { "when the bed was in use" };
        let chart = self.chart("Timing", caption, "timing");
        let mains = || nights.iter().filter(|night| night.kind == Kind::Main);
        let spans = mains().filter_map(|night| night.start.zip(night.end));
        let usual = Usual::of_clock(spans.map(habits::middle));
        // Negated, so that time runs down the chart.
        let place = |night: &Night, time: Option<LocalTime>| {
            let (start, end) = night.start.zip(night.end)?;
            let middle = nearest(habits::middle((start, end)), usual?.median);
            let began = middle - habits::wall_minutes(start, end) / 2.0;
            Some(-(began + habits::wall_minutes(start, time?)))
        };
        let edges = mains().flat_map(|night| [place(night, night.start), place(night, night.end)]);
        let Some(scale) = Scale::around(edges.flatten(), &HOUR_STEPS_MIN, 6.0) else {
            return Chart { absence: Some("There were only naps in these days"), ..chart };
        };
        let bar = |night: &Night, from, to, class| {
            let reach = [place(night, from)?, place(night, to)?].map(|minute| scale.y(minute));
            Some(self.bar(night, self.day(night)?, reach, class))
        };
        let bars = mains().flat_map(|night| {
            let asleep = bar(night, night.fell_asleep, night.woke_up, class(night));
            [bar(night, night.start, night.end, "in-bed"), asleep]
        });
        let rows = scale.ticks(|minute| words::for_axis(&self.hours.of_day(-minute)));
        Chart { rows, bars: bars.flatten().collect(), ..chart }
    }

    /// `nights` should reach a week back before the first day.
    pub(in crate::web) fn regularity(&self, nights: &[Night]) -> Chart {
        let caption = "how much the middle of the night varied over 7 days; lower is steadier";
        let chart = self.chart("Regularity", caption, "regularity");
        let middles: Vec<(i32, f32)> = habits::counted(nights)
            .filter_map(|night| self.day(night).zip(habits::mid_sleep(night)))
            .collect();
        let spread = |day: i32| {
            let week = middles.iter().filter(|(own, _)| (0..WEEK_DAYS).contains(&(day - own)));
            let slept_that_day = week.clone().any(|(own, _)| *own == day);
            Usual::of_clock(week.map(|(_, minute)| *minute))?.spread.filter(|_| slept_that_day)
        };
        let spreads: Vec<Option<f32>> = (0..self.days).map(spread).collect();
        let known = spreads.iter().flatten().flat_map(|spread| [0.0, *spread]);
        let Some(scale) = Scale::around(known, &[15.0, 30.0, 60.0], 3.0) else {
            return Chart { absence: Some("This needs five nights within a week"), ..chart };
        };
        let mut line = Line::default();
        for (day, spread) in (0..).zip(spreads) {
            line.add(self.x(day, 0.5), spread.map(|spread| scale.y(spread)));
        }
        Chart { rows: scale.ticks(|minutes| format!("{minutes:.0} min")), line, ..chart }
    }

    pub(super) fn has_room_for_dots(&self) -> bool {
        self.days <= MAX_DAYS_DOTTED
    }

    pub(super) fn chart(&self, title: &'static str, caption: &str, class: &'static str) -> Chart {
        Chart { title, caption: caption.into(), class, columns: self.ticks(), ..Chart::default() }
    }

    pub(super) fn day(&self, night: &Night) -> Option<i32> {
        Some(habits::day_of(night)?.since(self.first).ok()?.get_days())
    }

    pub(super) fn x(&self, day: i32, into_it: f32) -> f32 {
        100.0 * (day as f32 + into_it) / self.days as f32
    }

    fn bar(&self, night: &Night, day: i32, reach: [f32; 2], class: &'static str) -> Bar {
        let margin = if self.days <= MAX_DAYS_APART { 0.16 } else { 0.0 };
        let facts =
            [words::dates(night), self.hours.span(night), words::result(night).map(|it| it.0)];
        let tip = facts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        let span = [self.x(day, margin), self.x(day, 1.0 - margin)];
        Bar { link: Some(((self.link)(night), tip)), ..Bar::new(span, reach, class) }
    }

    fn ticks(&self) -> Vec<Tick> {
        let tick = |(day, date): (i32, Date)| {
            let (is_marked, format) = match self.days {
                ..=16 => (day % 2 == 0, "%a %-d"),
                17..=MAX_DAYS_APART => (date.weekday() == Weekday::Monday, "%-d %b"),
                days if days <= YEAR_DAYS => (date.day() == 1, "%b"),
                days if days <= 3 * YEAR_DAYS => {
                    (date.day() == 1 && date.month() % 4 == 1, "%b %y")
                }
                days => {
                    let is_due = i32::from(date.year()) % (days / (10 * YEAR_DAYS) + 1) == 0;
                    (date.day_of_year() == 1 && is_due, "%Y")
                }
            };
            is_marked.then(|| Tick::new(self.x(day, 0.5), date.strftime(format).to_string()))
        };
        thinned((0..self.days).zip(self.first.series(1.day())).filter_map(tick).collect())
    }
}

fn class(night: &Night) -> &'static str {
    match night.kind {
        _ if !is_well_seen(night) => "partial",
        Kind::Main if habits::is_bed_only(night) => "in-bed",
        Kind::Main => "asleep",
        Kind::Nap => "nap",
    }
}
