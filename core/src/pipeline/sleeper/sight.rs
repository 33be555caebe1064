//! The one answer to what can be seen of a sleeper now, which every output reads.

use super::Sleeper;
use crate::record::{Epoch, EventType, Sight, SleeperStatus};
use crate::time::timestamp;

/// The longest that a belief about the bed stands after a sensor was lost.
const MAX_EXPIRY_S: f64 = 1800.0;

/// How often a sensor has seen the bed being left in the open night.
#[derive(Default)]
pub(super) struct Exits {
    night_s: Option<i64>,
    count: Option<u32>,
    was_in_bed: bool,
}

impl Sleeper {
    /// Takes an epoch that its night has taken, and gives a change between sleep and wake.
    pub(super) fn follow_night(&mut self, start_s: i64, epoch: &Epoch) -> Option<(EventType, i64)> {
        let (exits, night_s) = (&mut self.exits, self.nights.start_s());
        if exits.night_s != night_s {
            *exits = Exits { night_s, ..Exits::default() };
        }
        if let Some(in_bed) =
            epoch.in_bed.filter(|_| night_s.is_some() && epoch.sources.presence.is_some())
        {
            *exits.count.get_or_insert(0) += u32::from(exits.was_in_bed && !in_bed);
            exits.was_in_bed = in_bed;
        }
        let change = self.wakefulness.next(start_s, epoch.live_stage);
        self.asleep_changed_s = change.map(|(_, at_s)| at_s as f64).or(self.asleep_changed_s);
        change
    }

    pub fn status(&self, now_s: f64) -> SleeperStatus {
        let asleep = self.wakefulness.asleep().filter(|_| self.in_bed.is_some());
        SleeperStatus {
            in_bed: self.in_bed,
            since: self.in_bed.and(self.last_edge).map(|edge| timestamp(edge.at_s.round())),
            asleep,
            asleep_since: asleep.and(self.asleep_changed_s).map(|t| timestamp(t.round())),
            bed_exits: self.exits.count,
            night_start: self.nights.start_s().map(|start_s| timestamp(start_s as f64)),
            sight: self.sight(now_s),
            epoch: self.last_epoch.clone(),
            sensors: self.sources.iter().map(|source| source.status(now_s)).collect(),
            ..SleeperStatus::default()
        }
    }

    fn sight(&self, now_s: f64) -> Sight {
        let sources = || self.sources.iter();
        let instant = |t: f64| timestamp(t.min(now_s).round());
        // A belief outlasts its last evidence for a while, and sight ended with the evidence.
        let last_lost_s =
            sources().filter_map(|source| source.lost_since_s(now_s)).reduce(f64::max);
        let bed_unseen_s = last_lost_s
            .filter(|lost_s| (self.bed_unseen_s - MAX_EXPIRY_S..self.bed_unseen_s).contains(lost_s))
            .unwrap_or(self.bed_unseen_s);

        let is_empty = self.in_bed == Some(false);
        let sees_vitals = sources().any(|source| {
            source.sees_vitals(now_s) && (!is_empty || source.setup.placement.is_worn())
        });
        let vitals_s = sources().filter_map(|source| source.vitals_s(now_s));
        let vitals_unseen_s = (!sees_vitals).then(|| vitals_s.fold(self.started_s, f64::max));
        let is_owed = sources().any(|source| source.owes_vitals(now_s));
        let occupied_s = self.last_edge.filter(|_| self.in_bed == Some(true) && is_owed);
        Sight {
            sees_bed: self.in_bed.is_some(),
            bed_unseen_since: self.in_bed.is_none().then(|| instant(bed_unseen_s)),
            sees_vitals,
            vitals_unseen_since: vitals_unseen_s.map(instant),
            vitals_stopped_since: vitals_unseen_s
                .zip(occupied_s)
                .map(|(unseen_s, edge)| instant(unseen_s.max(edge.at_s))),
        }
    }
}
