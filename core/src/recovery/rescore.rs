//! Building the nights of a span again from the stored epochs, and storing those that differ.

use std::collections::BTreeMap;

use super::{Action, DAY_S, History, REACH_S, Recorder, Seconds};
use crate::night::Stay;
use crate::pipeline::{Observed, Output, SourceSetup, late};
use crate::record::{Kind, Night};

/// A change older than this is rescored by itself, and no longer teaches the baseline.
const FAR_S: i64 = 14 * DAY_S;

/// A stored night that the replay passes over.
struct Stored {
    night: Night,
    span: Seconds,
    /// It was made of more than is kept: it was imported, or its signals have expired.
    is_fixed: bool,
    is_met: bool,
}

/// Adds a span to a sorted list, in which spans that are rescored together are one.
pub(super) fn add_stale(spans: &mut Vec<Seconds>, mut new: Seconds) {
    // Whole hours, so that a stream of stragglers does not change the list with each post.
    new = new.start - new.start.rem_euclid(3600)..new.end - new.end.rem_euclid(3600) + 3600;
    spans.retain(|span| {
        let is_apart = span.end + FAR_S < new.start || new.end + FAR_S < span.start;
        if !is_apart {
            new = new.start.min(span.start)..new.end.max(span.end);
        }
        is_apart
    });
    spans.insert(spans.partition_point(|span| span.start < new.start), new);
}

impl Recorder {
    /// Scores again every night that had not ended when `changed` began.
    pub(super) fn rescore<H: History>(
        &mut self,
        changed: Seconds,
        history: &mut H,
    ) -> Result<(), H::Error> {
        let now_s = self.sleeper.next_epoch_s();
        if changed.end >= now_s - FAR_S {
            return self.replay(changed.start.min(now_s)..now_s, history);
        }
        let baselines = self.sleeper.baselines().clone();
        let until_s = changed.end + self.sleeper.look_back_s() + REACH_S;
        let replayed = self.replay(changed.start..until_s, history);
        *self.sleeper.baselines() = baselines;
        replayed.and(self.replay(now_s..now_s, history))
    }

    fn replay<H: History>(&mut self, span: Seconds, history: &mut H) -> Result<(), H::Error> {
        let reaches_now = span.end == self.sleeper.next_epoch_s();
        let nights = history.nights(span.start - 2 * REACH_S..span.end)?.into_iter();
        let (done, others): (Vec<_>, Vec<_>) = nights
            .filter_map(|night| Some((span_of(&night)?, night)))
            .partition(|(night, _)| night.end <= span.start);
        let from_s = done.iter().map(|(night, _)| night.end).fold(span.start - REACH_S, i64::max);
        let last_main = done.iter().rfind(|(_, night)| night.kind == Kind::Main);
        let last_main = last_main.map(|(span, _)| Stay { start_s: span.start, end_s: span.end });
        let mut stored = Vec::new();
        for (span, night) in others {
            let is_fixed = is_fixed(&night, &span, history)?;
            stored.push(Stored { night, span, is_fixed, is_met: false });
        }

        let before = self.sleeper.baselines().clone();
        let fixed_ends = stored.iter().filter(|old| old.is_fixed).map(|old| old.span.end);
        self.sleeper.baselines().rewind(fixed_ends.fold(from_s, i64::max));
        let late_source = self.sleeper.source_named(self.memory.late_sensor.as_deref()).cloned();
        let first_s = from_s - self.sleeper.look_back_s();
        let mut replay = self.sleeper.replay(from_s, last_main);
        let (mut ended, mut outcome) = (Vec::new(), Ok(()));
        for day_s in (first_s..span.end).step_by(DAY_S as usize) {
            let day = day_s..span.end.min(day_s + DAY_S);
            // A day that cannot be read is a gap. The open night still has to be rebuilt.
            match observed(day.clone(), late_source.as_ref(), history) {
                Ok(epochs) => epochs.for_each(|observed| replay.push(observed, &mut ended)),
                Err(error) => outcome = Err(error),
            }
            replay.fill_until(day.end, &mut ended);
            for output in ended.drain(..) {
                if let (Output::Night(night, _), Ok(())) = (output, &outcome) {
                    outcome = store_if_new(night, &mut stored, history);
                }
            }
        }
        if outcome.is_err() {
            *self.sleeper.baselines() = before;
            return outcome;
        }

        // A night that is open again will be stored when it ends.
        let checked_s = if reaches_now { span.end } else { span.end - REACH_S };
        for old in stored {
            if !old.is_met && !old.is_fixed && old.span.end <= checked_s {
                history.apply(Action::RemoveNight(old.night.into()));
            }
        }
        if reaches_now && *self.sleeper.baselines() != before {
            history.apply(Action::SaveBaselines(self.sleeper.baselines().clone()));
        }
        Ok(())
    }
}

fn span_of(night: &Night) -> Option<Seconds> {
    Some(night.start?.at.as_second()..night.end?.at.as_second())
}

fn store_if_new<H: History>(
    night: Box<Night>,
    stored: &mut [Stored],
    history: &mut H,
) -> Result<(), H::Error> {
    let Some(span) = span_of(&night) else { return Ok(()) };
    let overlaps = |old: &&mut Stored| old.span.start < span.end && span.start < old.span.end;
    let mut met: Vec<_> = stored.iter_mut().filter(overlaps).collect();
    met.iter_mut().for_each(|old| old.is_met = true);
    // Without a model, a night would lose the stages that it has.
    let is_unscored = night.note.is_some() && met.iter().any(|old| old.night.note.is_none());
    let is_known = match &met[..] {
        [old] if old.night == night.without_epochs() => {
            history.epochs_of(&old.night)? == night.epochs
        }
        _ => false,
    };
    if !is_known && !is_unscored && !met.iter().any(|old| old.is_fixed) {
        history.apply(Action::ReplaceNight(night));
    }
    Ok(())
}

fn is_fixed<H: History>(night: &Night, span: &Seconds, history: &H) -> Result<bool, H::Error> {
    let kept: BTreeMap<_, _> =
        observed(span.clone(), None, history)?.map(|kept| (kept.start_s, kept)).collect();
    let epochs = history.epochs_of(night)?;
    let is_lost = |epoch: &crate::record::Epoch| {
        let kept = epoch.time.and_then(|time| kept.get(&time.as_second()));
        let view = kept.map(|kept| kept.signals.view()).unwrap_or_default();
        let has_presence = kept.is_some_and(|kept| kept.epoch.sources.presence.is_some());
        epoch.hr_bpm.is_some() && view.hr_bpm.is_none()
            || epoch.breaths_per_min.is_some() && view.breaths_per_min.is_none()
            || epoch.sources.presence.is_some() && !has_presence
    };
    let was_measured = |epoch: &crate::record::Epoch| epoch.sources != Default::default();
    Ok(!epochs.iter().any(was_measured) || epochs.iter().any(is_lost))
}

/// The published epochs of a span and the signals that came late, as one list.
fn observed<H: History>(
    span: Seconds,
    late_source: Option<&SourceSetup>,
    history: &H,
) -> Result<impl Iterator<Item = Observed> + use<H>, H::Error> {
    let mut by_start = BTreeMap::new();
    for epoch in history.epochs(span.clone())? {
        let Some(start_s) = epoch.time.map(|time| time.as_second()) else { continue };
        by_start.insert(start_s, Observed { epoch, ..Observed::blank(start_s, true) });
    }
    for (start_s, signals) in history.signals(span)? {
        let observed = by_start.entry(start_s).or_insert_with(|| Observed::blank(start_s, true));
        observed.signals = signals;
        if let Some(source) = late_source {
            late::amend(observed, source);
        }
    }
    Ok(by_start.into_values())
}
