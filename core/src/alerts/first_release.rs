//! The alerts as the first release stored them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Deserialize;

use super::bed::{BedMemory, Exit, exit_alert, not_in_bed_alert, not_up_alert};
use super::log::NewAlert;
use super::sight::Loss;
use super::{AlertKind, AlertLog, Context};

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct FirstReleaseAlerts {
    in_bed: Option<bool>,
    left: Option<Timestamp>,
    out_of_bed: Option<Timestamp>,
    not_in_bed: Check,
    not_up: Check,
    silences: BTreeMap<String, Silence>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct Check {
    done: Timestamp,
    raised: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct Silence {
    since: Timestamp,
    raised: bool,
}

impl FirstReleaseAlerts {
    /// What was sent then is open now, and is not sent again.
    pub fn into_log(self, name: &str, context: &Context) -> AlertLog {
        let mut log = AlertLog::default();
        log.bed = BedMemory {
            entered: (self.in_bed == Some(true)).then_some(context.now),
            exit: self.left.map(|at| Exit { at, was_seen: true, after_long_stay: false }),
            in_bed_checked: Some(self.not_in_bed.done),
            up_checked: Some(self.not_up.done),
            was_blind: true,
        };
        // What the sensors saw at the time was not kept, so the title is all that can be said.
        let mut sent = Vec::from_iter(self.out_of_bed.map(|left| exit_alert(name, left, context)));
        sent.extend(self.not_in_bed.raised.map(|due| not_in_bed_alert(name, due, false, context)));
        sent.extend(self.not_up.raised.map(|due| not_up_alert(name, due, false, context)));
        for new in &mut sent {
            new.text = format!("{} ({}).", new.title, context.times.day(new.since));
        }
        for (sensor, Silence { since, raised }) in self.silences {
            log.sight.lost.insert(sensor.clone(), Loss { since, was_faulty: false, back: None });
            let (title, from) = (format!("{name}'s sensor is silent"), context.times.moment(since));
            sent.extend(raised.then(|| NewAlert {
                kind: AlertKind::SensorSilent,
                since,
                text: format!("The sensor \"{sensor}\" has sent no reading since {from}."),
                subjects: vec![sensor],
                headline: title.clone(),
                title,
            }));
        }
        for new in sent {
            let open = log.opened(new, context);
            log.open.push(open);
        }
        log
    }
}
