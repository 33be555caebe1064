//! The summary of a night.

use hypnod_core::record::{EPOCH_S, Night};
use hypnod_core::usual::{MIN_NIGHTS, Measure, is_well_seen, seen_pct};
use jiff::{SignedDuration, Timestamp};

use super::usual::{comparable_count, differences, is_missing, is_newly_uneven};
use super::{Background, TimeFormat, count_of_times, counted, list, minutes, other_stays};
use crate::care::message::Words;
use crate::care::schedule::span;

/// An outage this near to a night may have hidden a part of it.
const NEAR: SignedDuration = SignedDuration::from_mins(15);
const MAX_EXITS_LISTED: usize = 6;

pub(in crate::care) struct Story<'a> {
    pub name: &'a str,
    /// With its epochs.
    pub night: &'a Night,
    /// The bed was seen empty just before, so the start of the night is the going to bed.
    pub saw_bedtime: bool,
    pub ending: Ending,
    /// The day's naps, and the other parts of a broken night.
    pub others: &'a [&'a Night],
    /// The nights of the weeks before.
    pub earlier: &'a [Night],
    pub background: &'a Background,
    pub times: &'a TimeFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::care) enum Ending {
    GotUp,
    /// The bed was left in the night, and that raised an alert.
    NotBack,
    StillInBed,
    /// The readings stopped, which is not the same as getting up.
    LostSight,
}

impl Story<'_> {
    pub(in crate::care) fn words(&self) -> Words {
        let found = self.differences();
        let verdict = self.verdict(&found);
        let is_compared = comparable_count(self.earlier) >= MIN_NIGHTS;
        let (first, last) = if is_compared { (verdict, None) } else { (None, verdict) };
        let paragraphs = [
            first,
            self.timing(),
            Some(self.sleep()),
            Some(self.exits()),
            other_stays("Also in bed", self.others, self.times),
            last,
        ];
        let warnings = self.night.warnings.iter().map(|warning| warning.text.clone());
        let paragraphs = paragraphs.into_iter().flatten().chain(warnings).chain([self.coverage()]);
        let words = Words { title: self.title(&found), paragraphs: paragraphs.collect() };
        self.background.around(words, self.times)
    }

    fn is_well_seen(&self) -> bool {
        is_well_seen(self.night) && !self.is_cut_by_outage()
    }

    /// The night began or ended with an outage, so its own figures do not show the gap.
    fn is_cut_by_outage(&self) -> bool {
        let Some((start, end)) = span(self.night) else { return false };
        self.background.outages.iter().any(|outage| {
            let is_near = |one: Timestamp, other| one.duration_since(other).abs() <= NEAR;
            is_near(outage.end, start) && !self.saw_bedtime
                || is_near(outage.start, end) && self.ending == Ending::LostSight
        })
    }

    /// Only what was seen is compared: readings that stop are not an early rising.
    fn differences(&self) -> Vec<String> {
        let got_up = self.ending == Ending::GotUp;
        let is_whole = self.saw_bedtime && (got_up || self.ending == Ending::NotBack);
        let length = if self.night.has_stages() { Measure::Sleep } else { Measure::TimeInBed };
        let measures = [
            (Measure::Bedtime, self.saw_bedtime),
            (Measure::Rising, got_up),
            (length, is_whole),
            (Measure::Exits, true),
            (Measure::TimeOutOfBed, true),
            (Measure::HeartRate, true),
            (Measure::Breathing, true),
        ];
        let seen = measures.into_iter().filter(|(_, is_seen)| *is_seen && self.is_well_seen());
        differences(seen.filter_map(|(it, _)| Some((it, it.of(self.night)?))), self.earlier)
    }

    /// Nothing is said of a night that was seen too poorly to be compared.
    fn verdict(&self, found: &[String]) -> Option<String> {
        let (name, count) = (self.name, comparable_count(self.earlier));
        let is_uneven = is_newly_uneven(self.night, self.earlier);
        Some(match found {
            _ if !self.is_well_seen() => return None,
            _ if count < MIN_NIGHTS => {
                format!("There are too few nights yet to say what is usual for {name}.")
            }
            [] if is_uneven || !self.background.alerts.is_empty() => return None,
            [] => format!("Nothing that was seen differs much from {name}'s last {count} nights."),
            found => format!("Compared with the last {count} nights, {name} {}.", list(found)),
        })
    }

    /// A night is called usual only if all of it, and all that is usually measured, was seen.
    fn can_be_usual(&self) -> bool {
        let lacks = |measure| is_missing(measure, self.night, self.earlier);
        comparable_count(self.earlier) >= MIN_NIGHTS
            && self.saw_bedtime
            && self.background.alerts.is_empty()
            && ![Measure::Sleep, Measure::Exits, Measure::HeartRate, Measure::Breathing]
                .into_iter()
                .any(lacks)
    }

    fn title(&self, found: &[String]) -> String {
        let Self { name, night, times, .. } = *self;
        let (sleep, in_bed) = (night.summary.total_sleep_min, night.summary.time_in_bed_min);
        let (did, after) = match night.has_stages() {
            true => (format!("slept {}", minutes(sleep)), format!("{} of sleep", minutes(sleep))),
            false => (format!("was in bed for {}", minutes(in_bed)), minutes(in_bed)),
        };
        let is_over = matches!(self.ending, Ending::GotUp | Ending::NotBack);
        let mut headline = match (self.ending, found) {
            _ if is_newly_uneven(night, self.earlier) => {
                format!("{name} had an uneven pulse for part of the night")
            }
            (Ending::StillInBed, [first, ..]) => {
                format!("{name} {first} than usual, and is still in bed")
            }
            (Ending::StillInBed, []) => format!("{name} is still in bed, after {after}"),
            (_, [first, ..]) => format!("{name} {first} than usual"),
            _ if !is_over || !self.is_well_seen() => {
                format!("{name} {did} in the part of the night that was seen")
            }
            _ if self.can_be_usual() => format!("{name} had a usual night and {did}"),
            _ => format!("{name} {did}"),
        };
        if is_missing(Measure::Sleep, night, self.earlier) {
            headline += ", but sleep was not measured";
        }
        let closed = self.background.alerts.iter().filter(|(_, closed)| closed.is_some()).count();
        if closed > 0 {
            headline += &format!(", with {}", counted(closed, "alert"));
        }
        match span(night).map(|(start, end)| (times.day(start), times.day(end))) {
            Some((first, last)) if first != last => format!("{headline} ({first} to {last})"),
            Some((only, _)) => format!("{headline} ({only})"),
            None => headline,
        }
    }

    fn timing(&self) -> Option<String> {
        let Self { name, night, times, .. } = *self;
        let (start, end) = span(night)?;
        let began = if self.saw_bedtime { "went to bed" } else { "was first seen in bed" };
        let mut text = format!("{name} {began} at {}", times.moment(start));
        if let Some(asleep) = night.fell_asleep {
            let fell = if self.saw_bedtime { "fell asleep" } else { "was asleep" };
            text += &format!(" and {fell} at about {}", times.hour(asleep.at));
        }
        let end_text = times.moment(end);
        let woke = night.woke_up.map(|woke| format!("woke at about {} and ", times.hour(woke.at)));
        text += &match self.ending {
            Ending::GotUp => format!(". {name} {}got up at {end_text}.", woke.unwrap_or_default()),
            Ending::NotBack => format!(". {name} left the bed at {end_text}, and stayed away."),
            Ending::StillInBed => format!(". At {end_text}, {name} was still in bed."),
            Ending::LostSight => {
                format!(". The readings stop at {end_text}, so getting up was not seen.")
            }
        };
        if night.start?.offset != night.end?.offset {
            text += " The clocks changed meanwhile; all lengths are the time that really passed.";
        }
        Some(text)
    }

    fn sleep(&self) -> String {
        let summary = &self.night.summary;
        let in_bed = minutes(summary.time_in_bed_min);
        if !self.night.has_stages() {
            return format!("That is {in_bed} in bed. Sleep itself was not measured.");
        } else if summary.total_sleep_min == 0.0 {
            return format!("No sleep was seen in {in_bed} in bed.");
        }
        let mut stages = match summary.light_min.zip(summary.deep_min) {
            Some((light, deep)) => vec![(light, "light"), (deep, "deep")],
            None => vec![(summary.nrem_min, "non-REM")],
        };
        stages.push((summary.rem_min, "REM (dreaming) sleep"));
        let stages: Vec<_> =
            stages.iter().map(|(length, name)| format!("{} {name}", minutes(*length))).collect();
        let sleep = minutes(summary.total_sleep_min);
        format!("That is about {sleep} of sleep in {in_bed} in bed: {}.", list(&stages))
    }

    fn exits(&self) -> String {
        let (name, summary) = (self.name, &self.night.summary);
        let count = match summary.bed_exits {
            None => return "These sensors cannot tell when the bed was left.".into(),
            Some(0) if self.ending == Ending::NotBack => {
                return format!("Before that, {name} was not seen to leave the bed.");
            }
            Some(0) if seen_pct(self.night) < 100.0 => {
                return format!("{name} was not seen to leave the bed in between.");
            }
            Some(0) => return format!("{name} did not leave the bed in between."),
            Some(count) => count,
        };
        let trips = self.trips();
        let trip = |(left, length): &(Timestamp, f32)| {
            format!("at {} for {}", self.times.hour(*left), minutes(*length))
        };
        let total = minutes(trips.iter().map(|(_, length)| length).sum());
        let detail = match trips.iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
            None => String::new(),
            Some(only) if trips.len() == 1 => format!(", {}", trip(only)),
            Some(longest) if trips.len() > MAX_EXITS_LISTED => {
                format!(", for {total} in all; the longest was {}", trip(longest))
            }
            Some(_) => {
                format!(", for {total} in all: {}", list(&Vec::from_iter(trips.iter().map(trip))))
            }
        };
        format!("{name} was out of bed {}{detail}.", count_of_times(count))
    }

    /// When the bed was left and for how many minutes, counted as the summary counts exits.
    fn trips(&self) -> Vec<(Timestamp, f32)> {
        let known: Vec<_> = self.night.epochs.iter().filter(|it| it.in_bed.is_some()).collect();
        let runs = known.chunk_by(|left, right| left.in_bed == right.in_bed);
        let trips = runs.filter_map(|run| {
            let first = run.first().filter(|epoch| epoch.in_bed == Some(false))?;
            Some((first.time?, run.len() as f32 * EPOCH_S as f32 / 60.0))
        });
        trips.collect()
    }

    fn coverage(&self) -> String {
        let summary = &self.night.summary;
        let mut text = if self.is_cut_by_outage() {
            "A part of the night is missing, because hypnod was off.".to_owned()
        } else if seen_pct(self.night) >= 100.0 {
            "The sensors saw all of this time.".to_owned()
        } else if !self.night.has_stages() {
            format!("The sensors saw the bed for {} % of this time.", seen_pct(self.night).floor())
        } else {
            format!(
                "The sensors saw {} % of this time. The other {} gave no usable readings and are \
                 not counted as sleep.",
                summary.coverage_pct.floor(),
                minutes(summary.unknown_min)
            )
        };
        if self.night.experimental && self.night.has_stages() {
            text += " Measuring sleep with these sensors is still experimental.";
        }
        text
    }
}
