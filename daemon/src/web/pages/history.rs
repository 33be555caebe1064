//! History: weeks and months of duration, timing and regularity.

use std::sync::Arc;

use askama::Template;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use hypnod_dsp::stats::mean;
use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use serde::Deserialize;

use super::{Frame, Link, Page, Tab, night, show};
use crate::web::charts::Chart;
use crate::web::charts::history::Calendar;
use crate::web::habits::{self, Usual};
use crate::web::viewer::Visit;
use crate::web::words::{self, Figure};
use crate::web::{App, Refusal};
use hypnod_core::record::{Kind, LocalTime, Night};

const PERIODS: [(&str, i32); 4] = [("2 weeks", 14), ("Month", 31), ("3 months", 92), ("Year", 365)];
const MAX_DAYS: i32 = 366;
/// Over longer periods the table has a row per month.
const MAX_DAYS_LISTED: i32 = 31;
/// What is read before the first day: a week for regularity, and a night's own length.
const LEAD_DAYS: i32 = 9;

#[derive(Template)]
#[template(path = "web/templates/history.html")]
struct HistoryPage {
    frame: Frame,
    name: String,
    heading: String,
    periods: Vec<Link>,
    earlier: Option<String>,
    later: Option<String>,
    average: Option<String>,
    figures: Vec<Figure>,
    charts: Vec<Chart>,
    by_month: bool,
    rows: Vec<Row>,
}

/// A night, or a month's averages.
struct Row {
    address: String,
    label: String,
    remark: String,
    sleep: String,
    hours: String,
    efficiency: String,
    exits: String,
}

#[derive(Deserialize)]
pub(super) struct Choice {
    days: Option<i32>,
    until: Option<Date>,
}

pub(super) async fn page(
    State(app): State<Arc<App>>,
    Visit { viewer, sleeper }: Visit,
    choice: Result<Query<Choice>, QueryRejection>,
) -> Page {
    let Query(choice) = choice?;
    let (id, days) = (sleeper.id.as_str(), choice.days.unwrap_or(PERIODS[0].1));
    if !(1..=MAX_DAYS).contains(&days) {
        return Err(Refusal::bad(format!("`days` is out of range; give 1 to {MAX_DAYS}")));
    }
    let newest = app.read(id, |store, id| store.last_night(id)).await?;
    let newest = newest.as_ref().and_then(habits::day_of);
    let today = LocalTime::new(app.hub.clock.now(), app.hub.zone()).civil().date();
    // Up to today, so that missing nights show, unless that would leave nothing to show.
    let latest =
        newest.filter(|day| !(before(today, days - 1)..=today).contains(day)).unwrap_or(today);
    let last = choice.until.unwrap_or(latest);
    let first = before(last, days - 1);

    let (from, to) = (midnight(before(first, LEAD_DAYS)), midnight(before(last, -2)));
    let mut read = app.read(id, move |store, id| store.nights(id, from, to)).await?;
    read.retain(|night| habits::day_of(night) <= Some(last));
    let nights = &read[read.partition_point(|night| habits::day_of(night) < Some(first))..];

    let calendar = Calendar { first, days, link: &|night| night::address(id, night) };
    let mut frame = Frame::new(&app, &viewer, Tab::History, Some(&sleeper));
    frame.experimental |= nights.iter().any(|night| night.experimental);
    let period = |(label, length): (&str, i32)| Link {
        label: label.into(),
        address: address(id, length, choice.until),
        is_current: length == days,
    };
    let by_month = days > MAX_DAYS_LISTED;
    show(&HistoryPage {
        frame,
        heading: words::days(first, last),
        periods: PERIODS.map(period).into(),
        earlier: newest.map(|_| address(id, days, Some(before(last, days)))),
        later: (last < latest)
            .then(|| address(id, days, Some(before(last, -days)).filter(|day| *day < latest))),
        average: average(nights, |night| Some(night.summary.total_sleep_min)).map(words::duration),
        figures: figures(nights, days),
        charts: vec![
            calendar.duration(nights),
            calendar.timing(nights),
            calendar.regularity(&read),
        ],
        by_month,
        rows: if by_month { month_rows(id, nights) } else { night_rows(id, nights) },
        name: sleeper.name.clone(),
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

fn average(nights: &[Night], value: fn(&Night) -> Option<f32>) -> Option<f32> {
    mean(habits::counted(nights).filter_map(value))
}

fn usual(nights: &[Night], time: fn(&Night) -> Option<LocalTime>) -> Option<String> {
    let minutes = habits::counted(nights).filter_map(time).map(habits::minute_of_day);
    Usual::of(minutes).map(|usual| habits::time_of_day(usual.minute))
}

fn figures(nights: &[Night], days: i32) -> Vec<Figure> {
    let middle = Usual::of(habits::counted(nights).filter_map(habits::mid_sleep));
    let spread = middle.and_then(|middle| middle.spread).map(words::duration);
    let seen = habits::counted(nights).count();
    vec![
        Figure::new("Usually asleep", usual(nights, |night| night.fell_asleep)),
        Figure::new("Usually awake", usual(nights, |night| night.woke_up)),
        Figure::new("Timing varies by", spread.map(|spread| format!("± {spread}"))),
        Figure::new("Nights counted", Some(format!("{seen} of {days}"))),
    ]
}

fn night_rows(sleeper: &str, nights: &[Night]) -> Vec<Row> {
    let row = |night: &Night| Row {
        address: night::address(sleeper, night),
        label: words::or_missing(habits::day_of(night).map(words::day)),
        remark: match night.kind {
            _ if !habits::is_well_seen(night) => "partly seen".into(),
            Kind::Nap => "nap".into(),
            Kind::Main => String::new(),
        },
        sleep: words::or_missing(words::total_sleep(night)),
        hours: words::or_missing(words::hours(night)),
        efficiency: words::or_missing(night.summary.efficiency_pct.map(words::percent)),
        exits: words::or_missing(night.summary.bed_exits.map(|exits| exits.to_string())),
    };
    nights.iter().rev().map(row).collect()
}

fn month_rows(sleeper: &str, nights: &[Night]) -> Vec<Row> {
    let month_end = |night: &Night| habits::day_of(night).map(Date::last_of_month);
    let row = |nights: &[Night]| {
        let end = month_end(nights.first()?)?;
        let hours = usual(nights, |night| night.start).zip(usual(nights, |night| night.end));
        let sleep = average(nights, |night| Some(night.summary.total_sleep_min));
        let efficiency = average(nights, |night| night.summary.efficiency_pct);
        let exits = average(nights, |night| night.summary.bed_exits.map(|exits| exits as f32));
        Some(Row {
            address: address(sleeper, end.day().into(), Some(end)),
            label: end.strftime("%b %Y").to_string(),
            remark: format!("{} counted", habits::counted(nights).count()),
            sleep: words::or_missing(sleep.map(words::duration)),
            hours: words::or_missing(hours.map(|(start, end)| format!("{start} – {end}"))),
            efficiency: words::or_missing(efficiency.map(words::percent)),
            exits: words::or_missing(exits.map(|exits| format!("{exits:.1}"))),
        })
    };
    nights.chunk_by(|one, other| month_end(one) == month_end(other)).rev().filter_map(row).collect()
}
