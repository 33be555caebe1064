//! What a key of JSON says about the value under it.

use crate::files::flags::Flags;
use crate::files::heading::{Role, has};
use crate::files::names::{self, Person, Subject};
use crate::files::series::Measure;
use crate::files::text::words;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Key {
    /// Of several in one object, the one of the lowest rank counts.
    Time {
        rank: u8,
        is_utc: bool,
    },
    /// Polar's seconds since the midnight of a date further out.
    SecondOfDay,
    /// Oura's seconds between the items of a list.
    Step,
    /// Says what the numbers in its object measure.
    Label,
    /// Says whose readings they are.
    Person,
    /// Fitbit's 0 marks a value that it made up.
    Confidence,
    Measure(Measure),
    /// A beat interval or a breathing rate, as its size shows.
    Rr,
    /// A value or a container that something else has to name.
    Generic,
    /// A container of one side of the bed.
    Side,
    /// Not wanted, with all that is in it.
    Unwanted,
    Unknown,
}

impl Key {
    pub fn of(name: &str, flags: &Flags) -> Self {
        let run_together = words(name).concat();
        let is = |list: &str| has(list, &run_together);
        match (flags.declared(Some(name)), names::subject(name)) {
            (Some(Role::Single(measure)), _) => Self::Measure(measure),
            (Some(Role::Time), _) => Self::Time { rank: 0, is_utc: names::is_utc(name) },
            (Some(_), _) => Self::Unwanted,
            _ if is("secondsfromdaystart") => Self::SecondOfDay,
            _ if is("interval") => Self::Step,
            _ if is("confidence") => Self::Confidence,
            _ if is("rr rri ibi rrms rrinterval") => Self::Rr,
            _ if is("left right") => Self::Side,
            _ if names::is_generic(name) => Self::Generic,
            _ if names::is_label(name) => Self::Label,
            _ if names::person(name) == Person::Surely || is("side") => Self::Person,
            _ if names::is_time(name) || is("t") => {
                Self::Time { rank: names::time_rank(name), is_utc: names::is_utc(name) }
            }
            (_, Subject::Measure(measure)) => Self::Measure(measure),
            (_, Subject::Other) => Self::Unwanted,
            (_, Subject::Unknown) => Self::Unknown,
        }
    }
}
