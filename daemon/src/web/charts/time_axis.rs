//! The time along a night: elapsed time places a thing, and the clock on the wall names it.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::{Tick, thinned};
use crate::web::words::{self, Hours};
use hypnod_core::record::{EPOCH_S, LocalTime, Night};

const HOUR_S: i64 = 3600;
const STEPS_S: [i64; 7] = [300, 600, 1800, HOUR_S, 2 * HOUR_S, 4 * HOUR_S, 12 * HOUR_S];
const MAX_TICKS: i64 = 10;

pub(in crate::web) struct TimeAxis {
    epochs: usize,
    hours: Hours,
    /// `None` where the times of day are not known.
    wall: Option<(Timestamp, TimeZone)>,
}

impl TimeAxis {
    pub(in crate::web) fn from(
        start: Timestamp,
        epochs: usize,
        zone: &TimeZone,
        hours: Hours,
    ) -> Self {
        Self { epochs, hours, wall: Some((start, zone.clone())) }
    }

    /// A night that was slept in another zone than `zone` keeps its own times.
    pub(in crate::web) fn of(night: &Night, zone: &TimeZone, hours: Hours) -> Self {
        let agrees = |time: LocalTime| zone.to_offset(time.at) == time.offset;
        let wall = night.start.zip(night.end).and_then(|(start, end)| {
            if agrees(start) && agrees(end) {
                Some((start.at, zone.clone()))
            } else {
                (start.offset == end.offset).then(|| (start.at, TimeZone::fixed(start.offset)))
            }
        });
        Self { epochs: night.epochs.len(), hours, wall }
    }

    /// Where the epoch with this index begins.
    pub(super) fn x(&self, index: usize) -> f32 {
        100.0 * index as f32 / self.epochs.max(1) as f32
    }

    pub(in crate::web) fn name(&self, index: usize) -> String {
        let elapsed_s = index as i64 * EPOCH_S;
        match self.local(elapsed_s) {
            Some(time) => self.hours.clock(time),
            None if elapsed_s % HOUR_S == 0 => format!("{} h", elapsed_s / HOUR_S),
            None => words::duration(elapsed_s as f32 / 60.0),
        }
    }

    pub(super) fn ticks(&self) -> Vec<Tick> {
        let length_s = self.epochs as i64 * EPOCH_S;
        let fitting = STEPS_S.into_iter().find(|step_s| length_s / step_s < MAX_TICKS);
        let step_s = fitting.unwrap_or(24 * HOUR_S);
        let is_round = |index: &usize| {
            let elapsed_s = *index as i64 * EPOCH_S;
            let shown = |time: LocalTime| time.at.as_second() + i64::from(time.offset.seconds());
            self.local(elapsed_s).map_or(elapsed_s, shown).rem_euclid(step_s) < EPOCH_S
        };
        let round = (0..self.epochs).filter(is_round);
        let label = |index| words::for_axis(&self.name(index));
        thinned(round.map(|index| Tick::new(self.x(index), label(index))).collect())
    }

    fn local(&self, elapsed_s: i64) -> Option<LocalTime> {
        let (start, zone) = self.wall.as_ref()?;
        Some(LocalTime::new(start.checked_add(SignedDuration::from_secs(elapsed_s)).ok()?, zone))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use hypnod_core::record::{Epoch, Kind, Stage};

    fn labels(start: &str, slept_in: &str, shown_in: &str) -> Vec<String> {
        let epoch = |index| Epoch::plain(start.parse().unwrap(), index, Stage::Light);
        let zone = |name| TimeZone::get(name).unwrap();
        let night = Night::new((0..600).map(epoch).collect(), Kind::Main, "m", &zone(slept_in));
        TimeAxis::of(&night, &zone(shown_in), Hours::default())
            .ticks()
            .into_iter()
            .map(|tick| tick.label)
            .collect()
    }

    #[test]
    fn the_axis_follows_both_changes_of_the_clocks() {
        let berlin = |start| labels(start, "Europe/Berlin", "Europe/Berlin");
        assert_eq!(berlin("2026-03-28T23:30+01:00"), ["00:00", "01:00", "03:00", "04:00", "05:00"]);
        assert_eq!(berlin("2026-10-24T23:30+02:00"), ["00:00", "01:00", "02:00", "02:00", "03:00"]);
    }

    #[test]
    fn a_night_from_another_zone_keeps_its_own_times_or_none() {
        assert_eq!(labels("2026-01-10T22:10+05:45", "Asia/Kathmandu", "UTC")[0], "23:00");
        assert_eq!(labels("2026-03-28T23:30+01:00", "Europe/Berlin", "UTC")[..2], ["0 h", "1 h"]);
    }
}
