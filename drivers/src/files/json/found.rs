//! The numbers found in a document so far. The objects around a number settle, as each of them
//! ends, what it measures and when.

use std::collections::HashMap;
use std::rc::Rc;

use jiff::civil::Date;

use super::keys::Key;
use crate::Placement;
use crate::files::date::midnight;
use crate::files::error::excerpt;
use crate::files::flags::Flags;
use crate::files::heading::Role;
use crate::files::hints::flag;
use crate::files::input::Pieces;
use crate::files::names::{self, Subject};
use crate::files::series::{Measure, Scale, Series, Sizes};
use crate::files::wall_clock::WallClock;
use crate::files::{Fault, listed};

/// Names beyond these are judged anew each time.
const MAX_REMEMBERED: usize = 1024;
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub time: f64,
    pub base: Base,
    pub measure: Option<Measure>,
    pub number: f32,
}

/// What a point's time counts from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Base {
    Utc,
    /// 1970 on the local clock.
    Local,
    /// The midnight of a date that is still to be found.
    Midnight,
    /// It is the point's place in a list.
    Index,
    /// The object around may still have a time.
    Untimed,
    /// It has a time or a value that cannot be read.
    Unreadable,
}

pub(super) struct Found<'a> {
    pub flags: &'a Flags,
    pub pieces: Pieces,
    pub points: Vec<Point>,
    max_points: usize,
    /// Why the walk was stopped.
    pub fault: Option<Fault>,
    /// The first date that may have the day or the month first.
    pub doubtful_date: Option<String>,
    /// The first and the last date without a time.
    pub days: Option<(Date, Date)>,
    pub objects: usize,
    pub has_metrics: bool,
    pub has_workouts: bool,
    pub has_stages: bool,
    keys: HashMap<Rc<str>, Key>,
    labels: HashMap<Rc<str>, Subject>,
    /// A field, the measure it goes with if any, and the first value that it had beside readings.
    owners: Vec<(Rc<str>, Option<Measure>, Rc<str>)>,
    /// The names under which numbers were passed over.
    passed_over: Vec<String>,
}

impl<'a> Found<'a> {
    pub fn new(flags: &'a Flags, pieces: Pieces, max_points: usize) -> Self {
        Self {
            flags,
            pieces,
            points: Vec::new(),
            max_points,
            fault: None,
            doubtful_date: None,
            days: None,
            objects: 0,
            has_metrics: false,
            has_workouts: false,
            has_stages: false,
            keys: HashMap::new(),
            labels: HashMap::new(),
            owners: Vec::new(),
            passed_over: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn key(&mut self, name: &str) -> (Rc<str>, Key) {
        remembered(&mut self.keys, name, |name| Key::of(name, self.flags))
    }

    pub fn label(&mut self, name: &str) -> (Rc<str>, Subject) {
        remembered(&mut self.labels, name, |name| match self.flags.declared(Some(name)) {
            Some(Role::Single(measure)) => Subject::Measure(measure),
            Some(_) => Subject::Other,
            None => names::subject(name),
        })
    }

    pub fn push(&mut self, point: Point) {
        if self.points.len() < self.max_points {
            self.points.push(point);
        } else {
            let cause = format!("it is JSON with over {} readings", self.max_points);
            self.fault.get_or_insert(Fault::TooLarge(cause));
        }
    }

    /// Changes the points from `start` on, and keeps those for which `keep` is true.
    pub fn retain(&mut self, start: usize, mut keep: impl FnMut(&mut Point) -> bool) {
        let mut end = start;
        for index in start..self.points.len() {
            let mut point = self.points[index];
            if keep(&mut point) {
                self.points[end] = point;
                end += 1;
            }
        }
        self.points.truncate(end);
    }

    pub fn drop_untimed(&mut self, start: usize) {
        self.retain(start, |point| !matches!(point.base, Base::Untimed | Base::Index));
    }

    /// Settles the points from `start` on that nothing has named, by the name that they are under.
    pub fn name(&mut self, start: usize, name: &str, measure: Option<Measure>) {
        let before = self.len();
        self.retain(start, |point| {
            point.measure = point.measure.or(measure);
            point.measure.is_some()
        });
        if self.len() < before {
            self.pass_over(name);
        }
    }

    pub fn pass_over(&mut self, name: &str) {
        const MAX_LISTED: usize = 16;
        if self.passed_over.len() < MAX_LISTED && !self.passed_over.iter().any(|n| n == name) {
            self.passed_over.push(name.to_owned());
        }
    }

    /// Notes that `field` had `value` beside readings. A second value means a second person.
    pub fn claim(&mut self, field: Rc<str>, measure: Option<Measure>, value: Rc<str>) {
        match self.owners.iter().find(|owner| owner.0 == field && owner.1 == measure) {
            None if self.owners.len() < MAX_REMEMBERED => self.owners.push((field, measure, value)),
            Some((_, _, first)) if *first != value => {
                let (column, values) =
                    (field.to_string(), [first, &value].map(|v| excerpt(v.as_bytes())));
                self.fault.get_or_insert(Fault::SeveralPeople { column, values });
            }
            _ => {}
        }
    }

    /// The readings, or within `Ok` why the document has none to begin with.
    pub fn into_series(
        mut self,
        file_name: &str,
        placement: Option<Placement>,
    ) -> Result<Result<Series, Fault>, Fault> {
        let unnamed = self.points.iter().any(|point| point.measure.is_none());
        let measure =
            match (unnamed.then(|| self.flags.declared(None)).flatten(), names::subject(file_name))
            {
                (Some(Role::Single(measure)), _) | (None, Subject::Measure(measure)) => {
                    Some(measure)
                }
                _ => None,
            };
        self.name(0, "value", measure);
        if self.points.is_empty() {
            return Ok(Err(self.why_empty(unnamed)));
        } else if let Some(text) =
            self.doubtful_date.filter(|_| self.points.iter().any(|p| p.base == Base::Unreadable))
        {
            return Err(Fault::DateOrder { line: None, text });
        }
        // Fitbit's web API has the date of its times of day in another part of the document.
        let only_day =
            self.days.filter(|(first, last)| first == last).map(|(day, _)| midnight(day));
        let mut wall = WallClock::new(self.flags.zone.clone());
        let mut series = Series::new(true, placement);
        let (mut sizes, mut unreadable) = (Sizes::default(), 0_usize);
        for Point { time, base, measure, number } in self.points {
            let time = match base {
                Base::Utc => Some(time),
                Base::Local => wall.utc(time),
                Base::Midnight => only_day.and_then(|day_s| wall.utc(day_s + time)),
                Base::Index | Base::Untimed | Base::Unreadable => None,
            };
            match time.zip(measure) {
                Some((time, Measure::Presence)) if number.is_nan() => {
                    series.push(time, Measure::PresenceLost, 0.0)?
                }
                Some((time, measure)) => series.push(time, measure, f64::from(number))?,
                None => unreadable += 1,
            }
            if measure == Some(Measure::Activity) {
                sizes.add(number);
            }
        }
        if series.is_empty() && unreadable > 0 {
            let cause = "none of its rates has a date and a value that hypnod can read; set the \
                         phone to 24-hour time and the Gregorian calendar, and export again";
            return Err(Fault::NoNight(cause.to_owned()));
        } else if unreadable > 0 {
            series.notes.remark(format!("skipped {unreadable} readings with no date or value"));
        }
        series.scale = sizes.own_scale().unwrap_or(Scale::LeftOut);
        wall.report(&mut series.notes);
        Ok(Ok(series))
    }

    fn why_empty(&self, had_unnamed_values: bool) -> Fault {
        match &self.passed_over[..] {
            _ if self.flags.has_filters() => {
                Fault::NoMatch { filters: self.flags.typed_filters(), found: Vec::new() }
            }
            _ if self.has_stages => Fault::OnlyStages,
            _ if self.has_metrics => Fault::NoNight(
                "it has no heart rate; select Heart Rate in the app and export again".into(),
            ),
            _ if had_unnamed_values => Fault::Unclear {
                cause: "nothing says what the key \"value\" holds".into(),
                column: "value".into(),
                likely: "heart-rate",
            },
            [] => Fault::NoNight(
                "it is JSON without readings that have a date and a name; give the export of \
                 heart rates, or save them as CSV"
                    .into(),
            ),
            names @ [first, ..] => Fault::NoKnownName {
                found: listed(names),
                example: flag("holds", first, "heart-rate"),
            },
        }
    }
}

/// A name, shared, and what it means. A document repeats its few names millions of times.
fn remembered<T: Copy>(
    known: &mut HashMap<Rc<str>, T>,
    name: &str,
    judge: impl FnOnce(&str) -> T,
) -> (Rc<str>, T) {
    let name = &name[..name.floor_char_boundary(MAX_NAME_BYTES)];
    if let Some((name, meaning)) = known.get_key_value(name) {
        return (Rc::clone(name), *meaning);
    }
    let (meaning, name) = (judge(name), Rc::<str>::from(name));
    if known.len() < MAX_REMEMBERED {
        known.insert(Rc::clone(&name), meaning);
    }
    (name, meaning)
}
