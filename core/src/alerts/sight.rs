//! The rules about sensors that cannot see, and about an occupied bed with no vitals.
//!
//! These alerts close only on evidence. After a restart nothing is known to be wrong yet, which
//! is not the same as all being well.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::log::{NewAlert, Open};
use super::{AlertKind, AlertLog, Context, list};
use crate::Placement;
use crate::record::{SensorState, SensorStatus, SleeperStatus};

/// The pipeline finds out a sensor that has hung within this time.
pub(super) const PROOF: SignedDuration = SignedDuration::from_mins(7);
/// A sensor counts as back once it has worked for this long.
const STEADY: SignedDuration = SignedDuration::from_mins(1);
/// After a start, sensors get this long to be heard, or `silent_min` if that is less.
const STARTING: SignedDuration = SignedDuration::from_mins(5);
/// Sensors that were lost this close together were lost for one cause.
const TOGETHER: SignedDuration = SignedDuration::from_mins(5);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct SightMemory {
    /// By sensor. The pipeline's own times begin again at each start.
    pub lost: BTreeMap<String, Loss>,
    vitals_stopped: Option<Timestamp>,
    #[serde(skip)]
    vitals_back: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Loss {
    pub since: Timestamp,
    /// Readings came, but could not be believed.
    pub was_faulty: bool,
    #[serde(skip)]
    pub back: Option<Timestamp>,
}

impl SightMemory {
    pub(super) fn forget(&mut self, span: &Range<Timestamp>) {
        self.lost.retain(|_, loss| !span.contains(&loss.since));
        self.vitals_stopped.take_if(|since| span.contains(since));
    }

    pub(super) fn times_mut(&mut self) -> impl Iterator<Item = &mut Timestamp> {
        self.lost.values_mut().map(|loss| &mut loss.since).chain(&mut self.vitals_stopped)
    }
}

/// Keeps track of the lost sensors. It gives `false` while one that had hung before the start
/// is sending, and the pipeline cannot know yet whether it still hangs.
pub(super) fn follow(log: &mut AlertLog, status: &SleeperStatus, context: &Context) -> bool {
    let reported: Vec<_> = log.open.iter().flat_map(|open| open.subjects.clone()).collect();
    let lost = &mut log.sight.lost;
    lost.retain(|name, _| status.sensors.iter().any(|sensor| sensor.name == *name));
    let mut is_trusted = true;
    for sensor in &status.sensors {
        if let Some(since) = sensor.lost_since {
            let new = Loss { since, was_faulty: false, back: None };
            let loss = lost.entry(sensor.name.clone()).or_insert(new);
            loss.since = loss.since.min(since).min(context.now);
            loss.was_faulty |= sensor.state == SensorState::Faulty;
            loss.back = None;
        } else if let Some(loss) = lost.get_mut(&sensor.name) {
            let back = *loss.back.get_or_insert(context.now);
            let is_on_trial = loss.was_faulty
                && loss.since < context.started
                && context.age(context.started) < PROOF;
            is_trusted &= !is_on_trial;
            // Short gaps do not add up to an alert, but an open one needs more than a flicker.
            let is_steady = context.age(back) >= STEADY || !reported.contains(&sensor.name);
            if is_steady && !is_on_trial {
                lost.remove(&sensor.name);
            }
        }
    }
    is_trusted
}

pub(super) fn evaluate(
    log: &mut AlertLog,
    status: &SleeperStatus,
    is_trusted: bool,
    context: &Context,
) {
    let Some(limit) = context.rules.silent else {
        return log.withdraw_all(&[AlertKind::SensorSilent, AlertKind::NoVitals], context);
    };
    let rule = Rule { status, limit, context };
    rule.no_vitals(log, is_trusted);
    rule.close_silent(log);
    rule.raise_silent(log);
}

struct Rule<'a> {
    status: &'a SleeperStatus,
    limit: SignedDuration,
    context: &'a Context<'a>,
}

impl Rule<'_> {
    fn is_over(&self, since: Timestamp) -> bool {
        let context = self.context;
        context.age(since) >= self.limit && context.age(context.started) >= self.limit.min(STARTING)
    }

    fn no_vitals(&self, log: &mut AlertLog, is_trusted: bool) {
        let (SleeperStatus { name, sight, in_bed, .. }, context) = (self.status, self.context);
        let (memory, now) = (&mut log.sight, context.now);
        let (has_vitals, is_empty) = (sight.sees_vitals && is_trusted, *in_bed == Some(false));
        memory.vitals_back = has_vitals.then(|| memory.vitals_back.unwrap_or(now));
        let is_steady = memory.vitals_back.is_some_and(|back| context.age(back) >= STEADY);
        // Only across a start is the remembered time better than the pipeline's.
        let before_start = memory.vitals_stopped.filter(|since| *since < context.started);
        memory.vitals_stopped = match sight.vitals_stopped_since {
            _ if has_vitals || is_empty => None,
            Some(since) => Some(before_start.unwrap_or(since)),
            None => before_start.filter(|_| context.age(context.started) < PROOF),
        };
        let stopped = memory.vitals_stopped.filter(|_| sight.vitals_stopped_since.is_some());

        if let Some(open) = log.first_open(AlertKind::NoVitals).cloned() {
            let now = context.times.moment(now);
            if is_empty {
                let text = format!("The bed was empty at {now}, so there is nothing to measure.");
                log.clear(&open.id, &format!("{name} is out of bed"), text, context);
            } else if is_steady {
                let text = format!("Pulse, breathing or movement was measured again at {now}.");
                log.clear(&open.id, &format!("{name}'s sensor measures again"), text, context);
            }
            return;
        }
        let Some(since) = stopped.filter(|since| self.is_over(*since)) else { return };
        let asked_for_look = |open: &Open| {
            open.alert.raised >= since && self.faulty().any(|it| open.subjects.contains(&it.name))
        };
        if log.open.iter().any(asked_for_look) {
            return;
        }
        let title = format!(
            "Please check on {name}: no pulse or breathing measured since {}",
            context.times.hour(since)
        );
        let text = format!(
            "The bed seems to be occupied, but no pulse, breathing or movement has been measured \
             since {}. Please go and look, or call. A sensor that has slipped or failed, or \
             something heavy on the bed, gives the same picture.",
            context.times.moment(since)
        );
        let (kind, headline) = (AlertKind::NoVitals, title.clone());
        log.raise(NewAlert { kind, since, subjects: Vec::new(), headline, title, text }, context);
    }

    fn close_silent(&self, log: &mut AlertLog) {
        let (SleeperStatus { name, sight, in_bed, sensors, .. }, context) =
            (self.status, self.context);
        let is_blind = self.expects_to_see_bed() && !sight.sees_bed;
        let mut closing = Vec::new();
        for open in log.open.iter_mut().filter(|open| open.alert.alert == AlertKind::SensorSilent) {
            let is_lost = |name: &String| log.sight.lost.contains_key(name);
            if open.subjects.iter().any(is_lost) {
                // One that is back and fails again is a new cause.
                open.subjects.retain(is_lost);
                let is_needed = |it: &SensorStatus| {
                    open.subjects.contains(&it.name) && (is_fixed(it) || !self.has_fixed())
                };
                if *in_bed == Some(false) && !sensors.iter().any(is_needed) {
                    let reason = format!("{name} has left the bed, and that sensor is worn.");
                    closing.push((open.alert.id.clone(), Some(reason)));
                }
            } else if !is_blind {
                let is_known = |name: &String| sensors.iter().any(|sensor| sensor.name == *name);
                let is_removed = !open.subjects.is_empty() && !open.subjects.iter().any(is_known);
                let reason = "That sensor was removed from the settings.".to_owned();
                closing.push((open.alert.id.clone(), is_removed.then_some(reason)));
            }
        }
        for (id, reason) in closing {
            match reason {
                Some(reason) => log.withdraw(&id, &reason, context),
                None => {
                    let now = context.times.moment(context.now);
                    let text = format!("{name}'s sensor was working again at {now}.");
                    log.clear(&id, &format!("{name}'s sensor is back"), text, context);
                }
            }
        }
    }

    fn raise_silent(&self, log: &mut AlertLog) {
        let (status, context) = (self.status, self.context);
        let lacks_vitals = status.sight.vitals_stopped_since.is_some()
            || log.first_open(AlertKind::NoVitals).is_some();
        let unreported = |sensor: &'_ SensorStatus| {
            let since = log.sight.lost.get(&sensor.name)?.since;
            let is_reported = log.open.iter().any(|open| open.subjects.contains(&sensor.name));
            // A sensor that hangs under an occupied bed is the cause of `no_vitals`.
            let is_covered = lacks_vitals && sensor.state == SensorState::Faulty;
            let is_new = sensor.lost_since.is_some() && !is_reported && !is_covered;
            (is_new && self.is_watched(sensor, since, log)).then_some(since)
        };
        let mut lost: Vec<_> =
            status.sensors.iter().filter_map(|it| Some((it, unreported(it)?))).collect();
        let is_any_lost = status.sensors.iter().any(|it| is_fixed(it) && it.lost_since.is_some());
        let blind = status.sight.bed_unseen_since.filter(|_| self.expects_to_see_bed());
        let first = lost.iter().map(|(_, since)| *since).min();
        let is_told = log.first_open(AlertKind::SensorSilent).is_some();
        let since = first.or(blind.filter(|_| !is_any_lost && !is_told));
        let Some(since) = since.filter(|since| self.is_over(*since)) else { return };
        lost.retain(|(_, own)| own.duration_since(since) <= TOGETHER);
        let sensors: Vec<_> = lost.into_iter().map(|(sensor, _)| sensor).collect();

        // An alert that stays open because the bed is still unseen takes the new cause in.
        let is_waiting = |open: &&mut Open| {
            open.alert.alert == AlertKind::SensorSilent
                && !open.subjects.iter().any(|name| log.sight.lost.contains_key(name))
        };
        if let Some(open) = log.open.iter_mut().find(is_waiting) {
            open.subjects = sensors.iter().map(|sensor| sensor.name.clone()).collect();
            return;
        }
        let needs_look = log.bed.entered.is_some() && !status.sight.sees_vitals;
        log.raise(silent_alert(status, &sensors, since, needs_look, context), context);
    }

    /// A watch leaves the room every day. Beside a fixed sensor it counts only if it failed in
    /// bed, and nothing else measures the sleeper.
    fn is_watched(&self, sensor: &SensorStatus, lost: Timestamp, log: &AlertLog) -> bool {
        let failed_in_bed = self.status.in_bed == Some(true)
            && log.bed.entered.is_some_and(|entered| entered < lost)
            && sensor.last_reading.is_some()
            && !posts_in_batches(sensor);
        let sight = self.status.sight;
        let is_only_source = !sight.sees_vitals && sight.vitals_stopped_since.is_none();
        is_fixed(sensor) || !self.has_fixed() || failed_in_bed && is_only_source
    }

    fn faulty(&self) -> impl Iterator<Item = &SensorStatus> {
        self.status.sensors.iter().filter(|sensor| sensor.state == SensorState::Faulty)
    }

    fn has_fixed(&self) -> bool {
        self.status.sensors.iter().any(is_fixed)
    }

    /// A worn sensor cannot see an empty bed, and one that posts in the morning sees nothing now.
    fn expects_to_see_bed(&self) -> bool {
        self.status.sensors.iter().any(|sensor| is_fixed(sensor) && !posts_in_batches(sensor))
    }
}

fn is_fixed(sensor: &SensorStatus) -> bool {
    matches!(sensor.placement, Placement::Bed | Placement::Room)
}

/// A `push` sensor loses its blind spot once it has been seen to post all the time.
fn posts_in_batches(sensor: &SensorStatus) -> bool {
    sensor.kind == "push" && sensor.blind_spot.is_some()
}

pub(super) fn silent_alert(
    status: &SleeperStatus,
    sensors: &[&SensorStatus],
    since: Timestamp,
    needs_look: bool,
    context: &Context,
) -> NewAlert {
    let (name, from) = (&status.name, context.times.moment(since));
    let is_silent = sensors.iter().all(|sensor| sensor.state != SensorState::Faulty);
    let quoted: Vec<_> = sensors.iter().map(|sensor| format!("\"{}\"", sensor.name)).collect();
    let which = match quoted.as_slice() {
        [one] => format!("The sensor {one} has"),
        several => format!("The sensors {} have", list(several)),
    };
    let (mut title, mut text) = if sensors.is_empty() {
        let text =
            format!("No sensor has been able to tell since {from} whether the bed is in use.");
        (format!("{name}'s bed cannot be seen"), text)
    } else if is_silent {
        (format!("{name}'s sensor is silent"), format!("{which} sent no reading since {from}."))
    } else {
        let text = format!("{which} given no usable reading since {from}.");
        (format!("{name}'s sensor gives no usable readings"), text)
    };
    if needs_look {
        title += &format!(": please check on {name}");
        text += &format!(
            " {name} was last seen in bed, and hypnod cannot tell how {name} is now. \
             Please go and look, or call."
        );
    } else {
        text += &format!(" This says nothing about how {name} is.");
    }
    // A fault's own text may name a host or a path, which a public message must not.
    text += if is_silent {
        " Please have the power and the connection checked."
    } else {
        " Check that the sensor is in its place, then switch it off and on."
    };
    let subjects = sensors.iter().map(|sensor| sensor.name.clone()).collect();
    NewAlert {
        kind: AlertKind::SensorSilent,
        since,
        subjects,
        headline: title.clone(),
        title,
        text,
    }
}
