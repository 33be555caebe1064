//! Epochs that were published under a wrong clock. They stay stored under that time while their
//! night has the true one, so `forget` has to know where else to look.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Store;
use super::read::Span;
use super::volume::{Seconds, instant, overlap};

const NOTE: &str = "misdated";
const ALL_IDS: Range<u64> = 0..u64::MAX;

/// The rows with these ids and times happened `by_s` later.
#[derive(Serialize, Deserialize)]
struct Misdated {
    ids: Range<u64>,
    published: Seconds,
    by_s: i64,
}

/// Those epochs and signals of a span that have these ids.
pub(super) struct Rows {
    pub span: Span,
    ids: Range<u64>,
}

impl Rows {
    pub(super) fn holds(&self, id: u64, time: jiff::Timestamp) -> bool {
        self.ids.contains(&id) && self.span.contains(&time)
    }

    pub(super) fn is_all_of(&self, period: &Seconds) -> bool {
        self.ids == ALL_IDS
            && self.span.start <= instant(period.start)
            && instant(period.end) <= self.span.end
    }
}

impl Store {
    /// Notes that the open night, which lay over `night`, was moved by a step of the clock.
    pub(crate) fn note_misdated(&self, sleeper: &str, night: Seconds, by_s: i64) {
        let mut ids = self.state().recent.ids_of_this_run();
        let mut all: Vec<Misdated> = self.note(sleeper, NOTE).unwrap_or_default();
        for earlier in all.iter_mut().filter(|earlier| earlier.ids.end > ids.start) {
            if overlap(&later(&earlier.published, earlier.by_s), &night) {
                earlier.by_s += by_s;
            }
        }
        ids.start = all.last().map_or(ids.start, |last| last.ids.end.max(ids.start));
        all.push(Misdated { ids, published: night, by_s });
        self.set_note(sleeper, NOTE, &all);
    }

    /// What is stored under a span, and what happened in it and is stored under other times.
    pub(super) fn rows_of(&self, sleeper: &str, span: &Span) -> Vec<Rows> {
        let all: Vec<Misdated> = self.note(sleeper, NOTE).unwrap_or_default();
        let elsewhere = all.into_iter().filter_map(|Misdated { ids, published, by_s }| {
            let then =
                later(&(span.start.as_second()..span.end.as_second()), by_s.saturating_neg());
            let both = then.start.max(published.start)..then.end.min(published.end);
            (!both.is_empty()).then(|| Rows { span: instant(both.start)..instant(both.end), ids })
        });
        elsewhere.chain([Rows { span: span.clone(), ids: ALL_IDS }]).collect()
    }
}

fn later(span: &Seconds, by_s: i64) -> Seconds {
    span.start.saturating_add(by_s)..span.end.saturating_add(by_s)
}
