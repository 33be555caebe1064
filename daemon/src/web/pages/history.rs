//! History: any span of days, on screen or on paper.

use std::sync::Arc;

use askama::Template;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use hypnod_core::record::{Kind, LocalTime, Night, WarningKind};
use hypnod_core::usual::{Measure, USUAL_SPAN, Usual, is_well_seen, minute_of_day};
use hypnod_dsp::stats::mean;
use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use serde::Deserialize;

use super::{Frame, Link, Page, Tab, night, show};
use crate::web::charts::Chart;
use crate::web::charts::history::Calendar;
use crate::web::viewer::Visit;
use crate::web::words::{self, Figure, Hours, Now};
use crate::web::{App, Refusal, habits};

const PERIODS: [(&str, i32); 4] = [("2 weeks", 14), ("Month", 31), ("3 months", 92), ("Year", 365)];
const MAX_DAYS: i32 = 366;
/// For a span that is given by its first day.
const MAX_YEARS: i32 = 30;
/// Over longer periods the table has a row per month, unless the days were chosen.
const MAX_DAYS_LISTED: i32 = 31;
/// What is read before the first day: the nights that say what is usual, and a night's own length.
const LEAD_DAYS: i32 = USUAL_SPAN.as_hours() as i32 / 24 + 3;

type Value = fn(&Night) -> Option<f32>;

/// A column of the table. It is left out if no night has a value for it.
struct Column {
    label: &'static str,
    value: Value,
    text: fn(f32) -> String,
}

const COLUMNS: [Column; 5] = [
    Column { label: "Efficiency", value: |it| it.summary.efficiency_pct, text: words::percent },
    Column { label: "Exits", value: |it| Measure::Exits.of(it), text: words::number },
    Column { label: "Heart rate", value: |it| it.summary.hr_bpm, text: words::heart_rate },
    Column {
        label: "Breathing",
        value: |it| it.summary.breaths_per_min,
        text: words::breathing_rate,
    },
    Column { label: "Variability", value: |it| it.summary.rmssd_ms, text: words::variability },
];

#[derive(Template)]
#[template(path = "web/templates/history.html")]
struct HistoryPage {
    frame: Frame,
    id: String,
    name: String,
    heading: String,
    first: Date,
    last: Date,
    is_chosen: bool,
    periods: Vec<Link>,
    earlier: Option<String>,
    later: Option<String>,
    average: Option<(String, &'static str)>,
    figures: Vec<Figure>,
    cautions: Vec<String>,
    charts: Vec<Chart>,
    trends: Vec<Chart>,
    has_stages: bool,
    by_month: bool,
    columns: Vec<&'static str>,
    rows: Vec<Row>,
}

/// A night, or a month's averages.
struct Row {
    address: String,
    label: String,
    remark: String,
    length: String,
    hours: String,
    values: Vec<String>,
}

#[derive(Deserialize)]
pub(super) struct Choice {
    days: Option<i32>,
    from: Option<Date>,
    until: Option<Date>,
}

impl Choice {
    /// The number of days up to `last`.
    fn days(&self, last: Date) -> Result<i32, Refusal> {
        let Some(first) = self.from else {
            let days = Some(self.days.unwrap_or(PERIODS[0].1));
            let message = format!("`days` is out of range; give 1 to {MAX_DAYS}");
            return days.filter(|it| (1..=MAX_DAYS).contains(it)).ok_or(Refusal::bad(message));
        };
        match (last - first).get_days() {
            ..0 => Err(Refusal::bad("the first day is after the last day; swap them")),
            days if days < MAX_YEARS * MAX_DAYS => Ok(days + 1),
            _ => Err(Refusal::bad(format!("that is more than {MAX_YEARS} years; check the dates"))),
        }
    }
}

pub(super) async fn page(
    State(app): State<Arc<App>>,
    Visit { viewer, sleeper }: Visit,
    choice: Result<Query<Choice>, QueryRejection>,
) -> Page {
    let Query(choice) = choice?;
    let (id, Now { time: now, hours, .. }) = (sleeper.id.as_str(), Now::of(&app.hub));
    let today = LocalTime::new(now, app.hub.zone()).civil().date();
    let days = choice.days(choice.until.unwrap_or(today))?;
    let newest = app.read(id, |store, id| store.last_night(id)).await?;
    let newest = newest.as_ref().and_then(habits::day_of);
    // Up to today, so that missing nights show, unless that would leave nothing to show.
    let is_chosen = choice.from.is_some();
    let is_hidden = |day: &Date| !is_chosen && !(before(today, days - 1)..=today).contains(day);
    let latest = newest.filter(is_hidden).unwrap_or(today);
    let last = choice.until.unwrap_or(latest);
    let first = before(last, days - 1);

    let (from, to) = (midnight(before(first, LEAD_DAYS)), midnight(before(last, -2)));
    let mut read = app.read(id, move |store, id| store.nights(id, from, to)).await?;
    read.retain(|night| habits::day_of(night) <= Some(last));
    let nights = &read[read.partition_point(|night| habits::day_of(night) < Some(first))..];

    let calendar = Calendar { first, days, hours, link: &|night| night::address(id, night) };
    let mut frame = Frame::new(&app, &viewer, Tab::History, Some(&sleeper));
    frame.experimental |= nights.iter().any(|night| night.experimental);
    let period = |(label, length): (&str, i32)| Link {
        label: label.into(),
        address: address(id, length, choice.until),
        is_current: length == days && !is_chosen,
    };
    let table = Table::new(id, nights, hours);
    let by_month = days > MAX_DAYS_LISTED && !is_chosen;
    let what = if table.has_stages { "a night" } else { "in bed a night" };
    show(&HistoryPage {
        frame,
        id: id.into(),
        name: sleeper.name.clone(),
        heading: words::days(first, last),
        first,
        last,
        is_chosen,
        periods: PERIODS.map(period).into(),
        earlier: (newest.is_some() && !is_chosen)
            .then(|| address(id, days, Some(before(last, days)))),
        later: (last < latest && !is_chosen)
            .then(|| address(id, days, Some(before(last, -days)).filter(|day| *day < latest))),
        average: average(nights, table.length).map(|minutes| (words::duration(minutes), what)),
        figures: table.figures(nights, days),
        cautions: cautions(nights),
        charts: vec![
            calendar.duration(nights),
            calendar.timing(nights),
            calendar.regularity(&read),
        ],
        trends: calendar.trends(&read),
        has_stages: table.has_stages,
        by_month,
        columns: table.columns.iter().map(|column| column.label).collect(),
        rows: if by_month { table.month_rows(nights) } else { table.night_rows(nights) },
    })
}

fn address(sleeper: &str, days: i32, until: Option<Date>) -> String {
    let until = until.map(|day| format!("&until={day}")).unwrap_or_default();
    format!("{}?days={days}{until}", Tab::History.address(sleeper))
}

fn before(day: Date, days: i32) -> Date {
    day.saturating_sub(days.days())
}

fn midnight(day: Date) -> Timestamp {
    let beyond = if day.year() < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Offset::UTC.to_timestamp(day.into()).unwrap_or(beyond)
}

fn average(nights: &[Night], value: Value) -> Option<f32> {
    mean(habits::counted(nights).filter_map(value))
}

/// The warnings of all the nights, counted by kind.
fn cautions(nights: &[Night]) -> Vec<String> {
    let kinds = [
        (WarningKind::IrregularRhythm, "The pulse was uneven for some of the time"),
        (WarningKind::SteadyRhythm, "The pulse hardly changed for some of the time"),
        (WarningKind::TakenAsInBed, "The whole recording was taken as time in bed"),
        (WarningKind::RoughStages, "The stages and the time asleep are only a rough guide"),
    ];
    let caution = |(kind, text)| {
        let has_it = |night: &&Night| night.warnings.iter().any(|warning| warning.kind == kind);
        let count = nights.iter().filter(has_it).count();
        (count > 0)
            .then(|| format!("{text} in {count} of {}.", words::count(nights.len(), "night")))
    };
    kinds.into_iter().filter_map(caution).collect()
}

/// How the figures of these nights are written. With a mat alone they are about the bed.
struct Table<'a> {
    sleeper: &'a str,
    hours: Hours,
    has_stages: bool,
    length: Value,
    columns: Vec<Column>,
}

impl<'a> Table<'a> {
    fn new(sleeper: &'a str, nights: &[Night], hours: Hours) -> Self {
        let has_stages = nights.iter().any(Night::has_stages);
        let length: Value = if has_stages {
            |night| Measure::Sleep.of(night)
        } else {
            |night| habits::is_bed_only(night).then_some(night.summary.time_in_bed_min)
        };
        let is_known = |column: &Column| nights.iter().any(|night| (column.value)(night).is_some());
        let columns = COLUMNS.into_iter().filter(is_known).collect();
        Self { sleeper, hours, has_stages, length, columns }
    }

    fn usual(&self, nights: &[Night], time: fn(&Night) -> Option<LocalTime>) -> Option<String> {
        let minutes = habits::counted(nights).filter_map(time).map(minute_of_day);
        Usual::of_clock(minutes).map(|usual| self.hours.of_day(usual.median))
    }

    fn figures(&self, nights: &[Night], days: i32) -> Vec<Figure> {
        let middle = Usual::of_clock(habits::counted(nights).filter_map(habits::mid_sleep));
        let spread = middle.and_then(|middle| middle.spread).map(words::duration);
        let seen = habits::counted(nights).count();
        let usual = |label, time| Figure::new(label, self.usual(nights, time));
        let [begin, end] = if self.has_stages {
            [usual("Usually asleep", |it| it.fell_asleep), usual("Usually awake", |it| it.woke_up)]
        } else {
            [usual("Usually to bed", |it| it.start), usual("Usually up", |it| it.end)]
        };
        vec![
            begin,
            end,
            Figure::new("Timing varies by", spread.map(|spread| format!("± {spread}"))),
            Figure::new("Nights counted", Some(format!("{seen} of {days}"))),
        ]
    }

    fn values(&self, of: impl Fn(Value) -> Option<f32>) -> Vec<String> {
        self.columns
            .iter()
            .map(|column| words::or_missing(of(column.value).map(column.text)))
            .collect()
    }

    fn night_rows(&self, nights: &[Night]) -> Vec<Row> {
        let years = nights.iter().filter_map(habits::day_of).map(Date::year);
        let label =
            if years.clone().min() == years.max() { words::day } else { words::day_and_year };
        let row = |night: &Night| Row {
            address: night::address(self.sleeper, night),
            label: words::or_missing(habits::day_of(night).map(label)),
            remark: match night.kind {
                _ if !is_well_seen(night) => "partly seen".into(),
                Kind::Nap => "nap".into(),
                Kind::Main => String::new(),
            },
            length: words::or_missing((self.length)(night).map(words::duration)),
            hours: words::or_missing(self.hours.span(night)),
            values: self.values(|value| value(night)),
        };
        nights.iter().rev().map(row).collect()
    }

    fn month_rows(&self, nights: &[Night]) -> Vec<Row> {
        let month_end = |night: &Night| habits::day_of(night).map(Date::last_of_month);
        let row = |nights: &[Night]| {
            let end = month_end(nights.first()?)?;
            let hours = self.usual(nights, |it| it.start).zip(self.usual(nights, |it| it.end));
            Some(Row {
                address: address(self.sleeper, end.day().into(), Some(end)),
                label: end.strftime("%b %Y").to_string(),
                remark: format!("{} counted", habits::counted(nights).count()),
                length: words::or_missing(average(nights, self.length).map(words::duration)),
                hours: words::or_missing(hours.map(|(start, end)| format!("{start} – {end}"))),
                values: self.values(|value| average(nights, value)),
            })
        };
        let months = nights.chunk_by(|one, other| month_end(one) == month_end(other));
        months.rev().filter_map(row).collect()
    }
}
