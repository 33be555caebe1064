//! The summary of a night.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{day, hour, list, minutes, moment, other_stays, times, usual};
use crate::care::letter::Words;
use crate::care::schedule::span;
use hypnod_core::record::{EPOCH_S, Night};

/// With less of a night seen, its totals say more about the sensor than about the sleeper.
pub(super) const WELL_SEEN_PCT: f32 = 80.0;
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
    pub zone: &'a TimeZone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::care) enum Ending {
    GotUp,
    StillInBed,
    /// The readings stopped, which is not the same as getting up.
    LostSight,
}

impl Story<'_> {
    pub(in crate::care) fn words(&self) -> Words {
        let paragraphs = [
            self.timing(),
            Some(self.sleep()),
            Some(self.exits()),
            other_stays("Also in bed", self.others, self.zone),
            usual::differences(self),
            Some(self.coverage()),
        ];
        Words { title: self.title(), paragraphs: paragraphs.into_iter().flatten().collect() }
    }

    pub(super) fn is_well_seen(&self) -> bool {
        self.night.summary.coverage_pct >= WELL_SEEN_PCT
    }

    fn is_staged(&self) -> bool {
        self.night.summary.efficiency_pct.is_some()
    }

    fn title(&self) -> String {
        let (name, sleep) = (self.name, minutes(self.night.summary.total_sleep_min));
        let headline = match self.ending {
            _ if !self.is_staged() => format!("{name} was in bed, but sleep was not measured"),
            Ending::StillInBed => format!("{name} is still in bed, after {sleep} of sleep"),
            Ending::GotUp if self.is_well_seen() => format!("{name} slept {sleep}"),
            _ => format!("{name} slept {sleep} in the part of the night that was seen"),
        };
        match span(self.night).map(|(start, end)| (day(start, self.zone), day(end, self.zone))) {
            Some((first, last)) if first != last => format!("{headline} ({first} to {last})"),
            Some((only, _)) => format!("{headline} ({only})"),
            None => headline,
        }
    }

    fn timing(&self) -> Option<String> {
        let Self { name, night, zone, .. } = *self;
        let (start, end) = span(night)?;
        let began = if self.saw_bedtime { "went to bed" } else { "was first seen in bed" };
        let mut text = format!("{name} {began} at {}", moment(start, zone));
        if let Some(asleep) = night.fell_asleep {
            let fell = if self.saw_bedtime { "fell asleep" } else { "was asleep" };
            text += &format!(" and {fell} at about {}", hour(asleep.at, zone));
        }
        let end_text = moment(end, zone);
        let woke = night.woke_up.map(|woke| format!("woke at about {} and ", hour(woke.at, zone)));
        text += &match self.ending {
            Ending::GotUp => format!(". {name} {}got up at {end_text}.", woke.unwrap_or_default()),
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
        if !self.is_staged() {
            return format!(
                "That is {in_bed} in bed. The readings did not tell sleep from waking."
            );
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
            Some(0) if summary.unknown_min > 0.0 => {
                return format!("{name} was not seen to leave the bed in between.");
            }
            Some(0) => return format!("{name} did not leave the bed in between."),
            Some(count) => count,
        };
        let trips = self.trips();
        let trip = |(left, length): &(Timestamp, f32)| {
            format!("at {} for {}", hour(*left, self.zone), minutes(*length))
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
        format!("{name} was out of bed {}{detail}.", times(count))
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
        let mut text = if summary.unknown_min == 0.0 {
            "The sensors saw all of this time.".to_owned()
        } else {
            format!(
                "The sensors saw {} % of this time. The other {} gave no usable readings and are \
                 not counted as sleep.",
                summary.coverage_pct.floor(),
                minutes(summary.unknown_min)
            )
        };
        if self.night.experimental {
            text += " The way that sleep is told from these sensors is still experimental.";
        }
        text
    }
}
