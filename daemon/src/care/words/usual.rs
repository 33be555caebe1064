//! How a night differs from the same person's recent ones. No population norm is used.

use jiff::SignedDuration;

use super::night::{Ending, Story, WELL_SEEN_PCT};
use super::{list, minutes};
use hypnod_core::record::{Kind, LocalTime, Night};

pub(in crate::care) const USUAL_SPAN: SignedDuration = SignedDuration::from_hours(28 * 24);
const MIN_NIGHTS: usize = 5;
/// Median absolute deviations: about two standard deviations, unmoved by a few odd nights.
const DEVIATIONS: f32 = 3.0;
const MINUTES_A_DAY: f32 = 1440.0;

struct Measure {
    of: fn(&Night) -> Option<f32>,
    /// A smaller difference is not worth a caregiver's thought, however regular the person.
    least: f32,
    /// It is a time of day, so 23:50 and 00:10 are close.
    is_clock: bool,
    /// The size of the difference, and its direction.
    say: fn(f32, &str) -> String,
    directions: [&'static str; 2],
}

const BEDTIME: Measure = Measure {
    of: |night| night.start.map(minute_of_day),
    least: 60.0,
    is_clock: true,
    say: |by, way| format!("went to bed {} {way}", minutes(by)),
    directions: ["earlier", "later"],
};

const RISING: Measure = Measure {
    of: |night| night.end.map(minute_of_day),
    say: |by, way| format!("got up {} {way}", minutes(by)),
    ..BEDTIME
};

const SLEEP: Measure = Measure {
    of: |night| Some(night.summary.total_sleep_min),
    least: 60.0,
    is_clock: false,
    say: |by, way| format!("slept {} {way}", minutes(by)),
    directions: ["less", "more"],
};

const EXITS: Measure = Measure {
    of: |night| night.summary.bed_exits.map(|count| count as f32),
    least: 2.0,
    say: |by, way| format!("left the bed {by:.0} {way} times"),
    directions: ["fewer", "more"],
    ..SLEEP
};

const TIME_OUT: Measure = Measure {
    of: |night| night.summary.bed_exits.map(|_| night.summary.away_min),
    least: 20.0,
    say: |by, way| format!("spent {} {way} out of bed", minutes(by)),
    ..SLEEP
};

const HEART: Measure = Measure {
    of: |night| night.summary.hr_bpm,
    least: 6.0,
    say: |by, way| format!("had a sleeping heart rate {by:.0} beats a minute {way}"),
    directions: ["lower", "higher"],
    ..SLEEP
};

const BREATHING: Measure = Measure {
    of: |night| night.summary.breaths_per_min,
    least: 3.0,
    say: |by, way| format!("took {by:.0} {way} breaths a minute while asleep"),
    ..EXITS
};

/// Nothing is said of a night that was seen too poorly to be compared.
pub(super) fn differences(story: &Story) -> Option<String> {
    let is_fit =
        |night: &&Night| night.kind == Kind::Main && night.summary.coverage_pct >= WELL_SEEN_PCT;
    let earlier: Vec<_> = story.earlier.iter().filter(is_fit).collect();
    let (name, count) = (story.name, earlier.len());
    if !story.is_well_seen() {
        return None;
    } else if count < MIN_NIGHTS {
        return Some(format!("There are too few nights yet to say what is usual for {name}."));
    }
    let got_up = story.ending == Ending::GotUp;
    let is_whole = story.saw_bedtime && got_up;
    let measures = [
        (BEDTIME, story.saw_bedtime),
        (RISING, got_up),
        (SLEEP, is_whole),
        (EXITS, true),
        (TIME_OUT, true),
        (HEART, true),
        (BREATHING, true),
    ];
    let seen = measures.iter().filter(|(_, is_seen)| *is_seen);
    let found: Vec<_> =
        seen.filter_map(|(measure, _)| measure.difference(story.night, &earlier)).collect();
    Some(match found.as_slice() {
        [] => format!("Nothing that was seen differs much from {name}'s last {count} nights."),
        found => format!("Compared with the last {count} nights, {name} {}.", list(found)),
    })
}

impl Measure {
    fn difference(&self, night: &Night, earlier: &[&Night]) -> Option<String> {
        let tonight = (self.of)(night)?;
        let values: Vec<_> = earlier.iter().filter_map(|night| (self.of)(night)).collect();
        if values.len() < MIN_NIGHTS {
            return None;
        }
        // The median as the value nearest to all others, which holds on a clock face too.
        let distances =
            |from: f32| values.iter().map(move |value| self.between(from, *value).abs());
        let total = |from: &f32| distances(*from).sum::<f32>();
        let usual = values.iter().copied().min_by(|a, b| total(a).total_cmp(&total(b)))?;
        let mut deviations: Vec<_> = distances(usual).collect();
        deviations.sort_by(f32::total_cmp);
        let spread = deviations.get(deviations.len() / 2)?;

        let change = self.between(usual, tonight);
        let stands_out = change.abs() >= self.least.max(DEVIATIONS * spread);
        stands_out.then(|| (self.say)(change.abs(), self.directions[usize::from(change > 0.0)]))
    }

    fn between(&self, from: f32, to: f32) -> f32 {
        let half = MINUTES_A_DAY / 2.0;
        if self.is_clock { (to - from + half).rem_euclid(MINUTES_A_DAY) - half } else { to - from }
    }
}

fn minute_of_day(time: LocalTime) -> f32 {
    f32::from(time.civil().hour()) * 60.0 + f32::from(time.civil().minute())
}
