//! Visits every value of a document once, and gathers numbers and their times as points.

use std::fmt;
use std::rc::Rc;

use jiff::civil::Date;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::found::{Base, Found, Point};
use super::keys::Key;
use crate::files::date::{Written, midnight, unix_unit_s};
use crate::files::error::excerpt;
use crate::files::names::Subject;
use crate::files::number::{Decimal, is_blank, presence};
use crate::files::series::Measure;
use crate::files::{DateOrder, Fault};

/// Below the parser's own limit, which it would report as broken JSON.
const MAX_DEPTH: usize = 100;
/// A week of seconds, in a list of its own beside a list of values.
const MAX_TIMES: usize = 1 << 20;

/// A visit to the value under `name`.
pub(super) struct Walk<'a, 'f> {
    found: &'a mut Found<'f>,
    name: &'a str,
    key: Key,
    /// It is an item of the list under `name`.
    is_item: bool,
    depth: usize,
}

/// What a value was. The points in a container are in `Found` by then.
pub(super) enum Seen {
    Nothing,
    Number(f64),
    /// A word such as `on`.
    Presence(Measure, f64),
    Time(Time),
    Text(Rc<str>, Subject),
    /// Text where a time or a number should be.
    Unreadable,
    /// A list under a key of times.
    Times(Vec<Option<(f64, Base)>>),
    Container,
    /// `--where` rejects the object that it is in.
    Rejected,
}

#[derive(Clone, Copy)]
pub(super) enum Time {
    At(f64, Base),
    Day(Date),
}

/// What an object has said of itself so far.
#[derive(Default)]
struct Fields {
    time: Option<(u8, f64, Base)>,
    has_unreadable_time: bool,
    day: Option<Date>,
    times: Vec<Option<(f64, Base)>>,
    step_s: Option<f64>,
    label: Option<(Rc<str>, Rc<str>, Subject)>,
    person: Option<(Rc<str>, Rc<str>)>,
    has_value: bool,
    /// The first number under a key of no known meaning.
    unknown: Option<Rc<str>>,
    is_rejected: bool,
}

impl<'a, 'f> Walk<'a, 'f> {
    pub fn root(found: &'a mut Found<'f>) -> Self {
        Self { found, name: "", key: Key::Generic, is_item: false, depth: 0 }
    }

    fn check<E: de::Error>(&mut self) -> Result<(), E> {
        self.found.pieces.end_one();
        if self.depth > MAX_DEPTH {
            let cause = format!("it is JSON nested over {MAX_DEPTH} deep");
            self.found
                .fault
                .get_or_insert(Fault::NoNight(format!("{cause}; save the readings as CSV")));
        }
        self.found.fault.as_ref().map_or(Ok(()), |_| Err(E::custom("stopped")))
    }

    fn is_rejected(&self, text: impl FnOnce() -> String) -> bool {
        let flags = self.found.flags;
        flags.has_filters() && !self.is_item && !flags.keeps(self.name, &text())
    }

    fn number(self, number: f64) -> Seen {
        match self.key {
            _ if self.is_rejected(|| number.to_string()) => Seen::Rejected,
            Key::Person => Seen::Text(number.to_string().into(), Subject::Unknown),
            _ => Seen::Number(number),
        }
    }

    fn text(self, text: &str) -> Seen {
        let bytes = text.as_bytes();
        let number = || Decimal::Either.parse(bytes).map(Seen::Number);
        match self.key {
            _ if self.is_rejected(|| text.to_owned()) => Seen::Rejected,
            Key::Unwanted => Seen::Nothing,
            _ if self.is_item => number().unwrap_or_else(|| self.time(text)),
            Key::Label | Key::Person => {
                let (text, subject) = self.found.label(text);
                Seen::Text(text, subject)
            }
            Key::Time { .. } => {
                fast_float2::parse(text).map_or_else(|_| self.time(text), Seen::Number)
            }
            Key::Unknown | Key::Side => Seen::Nothing,
            _ => number().unwrap_or_else(|| match presence(bytes) {
                Some((measure, number)) => Seen::Presence(measure, number),
                None if is_blank(bytes) => Seen::Nothing,
                None => Seen::Unreadable,
            }),
        }
    }

    fn time(self, text: &str) -> Seen {
        let Some(Written { day, time_s, offset_s }) = Written::parse(text.as_bytes()) else {
            return Seen::Unreadable;
        };
        let Some(day) = day else {
            return time_s.map_or(Seen::Unreadable, |s| Seen::Time(Time::At(s, Base::Midnight)));
        };
        // Fitbit writes `03/14/25 23:00:00` in every country, and in UTC.
        let is_fitbit = self.name == "dateTime"
            && matches!(text.as_bytes(), [_, _, b'/', _, _, b'/', _, _, b' ', ..]);
        let order = is_fitbit.then_some(DateOrder::MonthFirst);
        let date = match (self.found.flags.date_order.or(order), day.day_first, day.month_first) {
            (Some(order), ..) => day.get(order),
            (None, Some(one), Some(other)) if one != other => {
                self.found.doubtful_date.get_or_insert_with(|| excerpt(text.as_bytes()));
                None
            }
            (None, one, other) => one.or(other),
        };
        let is_utc = is_fitbit || matches!(self.key, Key::Time { is_utc: true, .. });
        match (date, time_s, offset_s.or(is_utc.then_some(0.0))) {
            (None, ..) => Seen::Unreadable,
            (Some(date), None, _) => {
                self.found.days = Some((self.found.days.map_or(date, |(first, _)| first), date));
                Seen::Time(Time::Day(date))
            }
            (Some(date), Some(time_s), offset_s) => {
                let base = if offset_s.is_some() { Base::Utc } else { Base::Local };
                Seen::Time(Time::At(midnight(date) + time_s - offset_s.unwrap_or(0.0), base))
            }
        }
    }

    /// A point with no time yet, if `seen` is a value of the kind that `key` stands for.
    fn point(key: Key, seen: &Seen) -> Option<Point> {
        let (measure, number, base) = match (key, seen) {
            (Key::Measure(Measure::Presence) | Key::Generic, &Seen::Presence(measure, number)) => {
                // Under `state`, only the label of the object tells that it is about the bed.
                let is_lost = measure == Measure::PresenceLost;
                let measure = (key != Key::Generic).then_some(measure);
                (measure, if is_lost { f64::NAN } else { number }, Base::Untimed)
            }
            // `inBed` may also be a number of hours.
            (Key::Measure(Measure::Presence), &Seen::Number(hours))
                if hours != 0.0 && hours != 1.0 =>
            {
                return None;
            }
            (Key::Measure(measure), &Seen::Number(number)) => {
                (Some(measure), number, Base::Untimed)
            }
            (Key::Measure(measure), Seen::Unreadable) => (Some(measure), 0.0, Base::Unreadable),
            (Key::Rr, &Seen::Number(number)) => match number {
                4.0..60.0 => (Some(Measure::BreathingRate), number, Base::Untimed),
                250.0..3000.0 => (Some(Measure::IntervalMs), number, Base::Untimed),
                _ => return None,
            },
            (Key::Generic | Key::Unknown, &Seen::Number(number)) => (None, number, Base::Untimed),
            (Key::Generic, Seen::Unreadable) => (None, 0.0, Base::Unreadable),
            _ => return None,
        };
        Some(Point { time: 0.0, base, measure, number: number as f32 })
    }

    /// Takes one field of an object. Points from `start` on were inside it.
    fn field(&mut self, fields: &mut Fields, name: Rc<str>, key: Key, seen: Seen, start: usize) {
        match (key, seen) {
            (_, Seen::Rejected) => fields.is_rejected = true,
            (Key::Confidence, Seen::Number(number)) => fields.is_rejected |= number == 0.0,
            (Key::Step, Seen::Number(step_s)) => fields.step_s = Some(step_s),
            (Key::SecondOfDay, Seen::Number(time)) => fields.time = Some((0, time, Base::Midnight)),
            (Key::Time { .. }, Seen::Times(times)) => fields.times = times,
            (Key::Time { .. }, Seen::Time(Time::Day(day))) => fields.day = fields.day.or(Some(day)),
            (Key::Time { rank, .. }, seen @ (Seen::Number(_) | Seen::Time(_))) => {
                match instant(&seen) {
                    Some(_) if fields.time.is_some_and(|(best, ..)| best <= rank) => {}
                    Some((time, base)) => fields.time = Some((rank, time, base)),
                    None => fields.has_unreadable_time = true,
                }
            }
            (Key::Time { .. }, Seen::Unreadable | Seen::Nothing) => {
                fields.has_unreadable_time = true
            }
            (Key::Label, Seen::Text(text, subject)) => {
                if fields.label.as_ref().is_none_or(|label| label.2 == Subject::Unknown) {
                    fields.label = Some((name, text, subject));
                }
            }
            (Key::Person, Seen::Text(text, _)) => fields.person = Some((name, text)),
            (Key::Unknown, Seen::Number(_)) => {
                fields.unknown = fields.unknown.take().or(Some(name))
            }
            (Key::Generic, Seen::Container) => {}
            (Key::Side, Seen::Container) if !self.found.flags.keeps("side", &name) => {
                self.found.points.truncate(start);
            }
            (Key::Side, Seen::Container) if self.found.len() > start => {
                self.found.claim("side".into(), None, name);
            }
            (Key::Measure(measure), Seen::Container) => {
                self.found.name(start, &name, Some(measure))
            }
            (Key::Rr, Seen::Container) => self.found.retain(start, |point| {
                let named = Self::point(key, &Seen::Number(point.number.into()));
                point.measure = point.measure.or(named.and_then(|named| named.measure));
                point.measure.is_some()
            }),
            (_, Seen::Container) => self.found.name(start, &name, None),
            (_, seen) => {
                // Of `Avg` and `qty`, the first.
                let is_second =
                    key == Key::Generic && std::mem::replace(&mut fields.has_value, true);
                Self::point(key, &seen)
                    .filter(|_| !is_second)
                    .into_iter()
                    .for_each(|p| self.found.push(p));
            }
        }
    }

    /// Settles the points from `start` on by what their object has said.
    fn end_object(&mut self, fields: Fields, start: usize) {
        let Fields { time, day, times, step_s, .. } = fields;
        let day_s = day.map(midnight);
        let own = time.map(|(_, time, base)| (time, base)).or(day_s.map(|_| (0.0, Base::Midnight)));
        self.found.retain(start, |point| {
            let placed = match point.base {
                _ if fields.is_rejected => return false,
                Base::Untimed if fields.has_unreadable_time => {
                    own.or(Some((0.0, Base::Unreadable)))
                }
                Base::Untimed => own,
                Base::Index => match own.zip(step_s) {
                    Some(((first, base), step_s)) => Some((first + point.time * step_s, base)),
                    None => times.get(point.time as usize).copied().flatten(),
                },
                _ => None,
            };
            (point.time, point.base) = placed.unwrap_or((point.time, point.base));
            if let (Base::Midnight, Some(day_s)) = (point.base, day_s) {
                (point.time, point.base) = (day_s + point.time, Base::Local);
            }
            point.base != Base::Index
        });
        if let Some((field, label, subject)) = fields.label {
            let measure =
                if let Subject::Measure(measure) = subject { Some(measure) } else { None };
            self.found.name(start, &label, measure);
            if subject == Subject::Other {
                self.found.points.truncate(start);
            } else if measure.is_some() && self.found.len() > start && &*field == "entity_id" {
                self.found.claim(field, measure, label);
            }
        }
        if let Some((field, person)) = fields.person.filter(|_| self.found.len() > start) {
            self.found.claim(field, None, person);
        }
        if let Some(name) = fields.unknown.filter(|_| own.is_some()) {
            self.found.pass_over(&name);
        }
    }
}

fn instant(seen: &Seen) -> Option<(f64, Base)> {
    match *seen {
        Seen::Number(number) => Some((number * unix_unit_s(number, None)?, Base::Utc)),
        Seen::Time(Time::At(time, base)) => Some((time, base)),
        _ => None,
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_, '_> {
    type Value = Seen;

    fn deserialize<D: Deserializer<'de>>(mut self, json: D) -> Result<Seen, D::Error> {
        self.check()?;
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_, '_> {
    type Value = Seen;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Seen, E> {
        Ok(Seen::Nothing)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Seen, E> {
        Ok(self.text(if value { "true" } else { "false" }))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Seen, E> {
        Ok(self.number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Seen, E> {
        Ok(self.number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Seen, E> {
        Ok(self.number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Seen, E> {
        Ok(self.text(text))
    }

    /// A list of objects, a pair of a time and a value, or a list of times or of values.
    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Seen, A::Error> {
        let Self { found, name, key, is_item, depth } = self;
        let (mut pair_time, mut times) = (None, Vec::new());
        for index in 0_usize.. {
            let start = found.len();
            let item = Walk { found, name, key, is_item: true, depth: depth + 1 };
            let Some(seen) = list.next_element_seed(item)? else { break };
            let point = Self::point(key, &seen);
            match (index, point) {
                _ if matches!(seen, Seen::Container) => found.drop_untimed(start),
                (0, _) if is_item => pair_time = instant(&seen),
                (1, Some(point)) if is_item => {
                    let timed = pair_time.map(|(time, base)| Point { time, base, ..point });
                    timed.into_iter().for_each(|point| found.push(point));
                }
                _ if is_item => {}
                _ if matches!(key, Key::Time { .. }) => {
                    // Several such lists may wait at once, so only the outer levels have them.
                    times.extend((index < MAX_TIMES && depth <= 2).then(|| instant(&seen)));
                }
                (_, Some(point)) if key != Key::Unknown => {
                    found.push(Point { time: index as f64, base: Base::Index, ..point });
                }
                _ => {}
            }
        }
        Ok(if times.is_empty() { Seen::Container } else { Seen::Times(times) })
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Seen, A::Error> {
        let (start, objects) = (self.found.len(), self.found.objects);
        self.found.objects += 1;
        let mut fields = Fields::default();
        while let Some((name, key, time)) = map.next_key_seed(Name(self.found, self.key))? {
            let in_data = self.depth == 1 && self.name == "data";
            self.found.has_metrics |= in_data && &*name == "metrics";
            self.found.has_workouts |= self.depth <= 1 && &*name == "workouts";
            let (before, found, depth) = (self.found.len(), &mut *self.found, self.depth + 1);
            let seen =
                map.next_value_seed(Walk { found, name: &name, key, is_item: false, depth })?;
            match time {
                // Withings' web API has each time as the key of its value.
                Some((time, base)) => {
                    let timed = |point: &mut Point| {
                        if point.base == Base::Untimed {
                            (point.time, point.base) = (time, base);
                        }
                        true
                    };
                    Self::point(key, &seen).into_iter().for_each(|point| self.found.push(point));
                    self.found.retain(before, timed);
                }
                None => self.field(&mut fields, name, key, seen, before),
            }
        }
        let is_sleep = fields.label.as_ref().is_some_and(|label| &*label.1 == "sleep_analysis");
        self.found.has_stages |= is_sleep && self.found.objects > objects + 1;
        self.end_object(fields, start);
        Ok(Seen::Container)
    }
}

/// A key of an object that is under the given key, with its meaning, and its time if it is one.
struct Name<'a, 'f>(&'a mut Found<'f>, Key);

impl<'de> DeserializeSeed<'de> for Name<'_, '_> {
    type Value = (Rc<str>, Key, Option<(f64, Base)>);

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_str(self)
    }
}

impl Visitor<'_> for Name<'_, '_> {
    type Value = (Rc<str>, Key, Option<(f64, Base)>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        let Self(found, outer) = self;
        if outer == Key::Unwanted {
            return Ok((found.key("").0, Key::Unwanted, None));
        } else if !name.starts_with(|c: char| c.is_ascii_digit()) {
            let (name, key) = found.key(name);
            return Ok((name, key, None));
        }
        let seen = Walk { is_item: true, ..Walk::root(found) }.text(name);
        Ok((found.key("").0, Key::Generic, instant(&seen)))
    }
}
