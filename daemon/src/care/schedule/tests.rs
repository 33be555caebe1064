//! Days are played minute by minute, with nights ending two hours after getting up.

use super::*;
use crate::care::fixtures::{at, berlin, night};
use hypnod_core::record::Stage::Light;

const AFTER_NIGHT: Timing = Timing::AfterNight { by: Daily::hour(12) };
const AT_EIGHT: Timing = Timing::At(Daily::hour(8));

/// Each summary's local time and subject, for stays given by their start and hours.
fn play(timing: Timing, from: &str, until: &str, stays: &[(&str, usize)]) -> Vec<String> {
    let zone = berlin();
    let show = |time| zone.to_datetime(time).strftime("%d %H:%M").to_string();
    let stays: Vec<_> = stays
        .iter()
        .map(|(start, hours)| night(start, &[(Light, hours * 60)]).without_epochs())
        .collect();
    let (mut now, mut told) = (at(from), Vec::new());
    let mut schedule = Schedule::new(timing, now);
    while now < at(until) {
        let has_ended = |stay: &&Night| now >= stay.end.unwrap().at + SignedDuration::from_hours(2);
        let ended: Vec<_> = stays.iter().filter(has_ended).cloned().collect();
        let so_far = stays.iter().find(|stay| stay.start.unwrap().at < now && !has_ended(stay));
        // As if the daemon were restarted every time.
        schedule = serde_json::from_value(serde_json::to_value(&schedule).unwrap()).unwrap();
        while let Some(owed) = schedule.take(timing, &ended, so_far, now, &zone) {
            let (subject, others) = match owed {
                Owed::Night { night, others } => (show(night.start.unwrap().at), others.len()),
                Owed::NoNight { naps, .. } => ("none".into(), naps.len()),
            };
            told.push(format!("{}: {subject}{}", show(now), "+".repeat(others)));
        }
        now += SignedDuration::from_mins(10);
    }
    told
}

#[test]
fn each_night_is_told_once_and_so_is_each_day_without_one() {
    let stays = [("2026-01-05 23:00", 8), ("2026-01-07 14:00", 1), ("2026-01-07 23:00", 8)];
    let days = |timing| play(timing, "2026-01-05 18:00", "2026-01-08 23:00", &stays);
    assert_eq!(days(AFTER_NIGHT), ["06 09:00: 05 23:00", "07 12:00: none", "08 09:00: 07 23:00+"]);
    assert_eq!(days(AT_EIGHT), ["06 08:00: 05 23:00", "07 08:00: none", "08 08:00: 07 23:00+"]);
}

#[test]
fn a_night_told_while_it_went_on_is_not_told_again() {
    let told = play(AT_EIGHT, "2026-01-05 18:00", "2026-01-07 10:00", &[("2026-01-06 01:00", 10)]);
    assert_eq!(told, ["06 08:00: 06 01:00", "07 08:00: none"]);
}

#[test]
fn a_night_shift_worker_is_told_of_after_their_sleep_and_never_missed_at_noon() {
    let stays = [("2026-01-06 08:00", 7), ("2026-01-07 08:30", 7)];
    let told = play(AFTER_NIGHT, "2026-01-05 18:00", "2026-01-08 13:00", &stays);
    assert_eq!(told, ["06 17:00: 06 08:00", "07 17:30: 07 08:30", "08 12:00: none"]);
}

#[test]
fn the_chosen_time_follows_both_clock_changes() {
    for (day, next, last) in [("03-28", "29", "03-30"), ("10-24", "25", "10-26")] {
        let (start, until) = (format!("2026-{day} 23:00"), format!("2026-{last} 09:00"));
        let told = play(AT_EIGHT, &format!("2026-{day} 18:00"), &until, &[(&start, 7)]);
        let night = format!("{next} 08:00: {} 23:00", &day[3..]);
        assert_eq!(told, [night, format!("{} 08:00: none", &last[3..])]);
    }
}

#[test]
fn a_long_afternoon_sleep_does_not_hide_a_missing_night() {
    let told =
        play(AFTER_NIGHT, "2026-01-05 12:30", "2026-01-06 13:00", &[("2026-01-05 13:00", 3)]);
    assert_eq!(told, ["05 18:00: 05 13:00", "06 12:00: none"]);
}

#[test]
fn someone_who_stays_in_bed_is_still_told_of() {
    let told =
        play(AFTER_NIGHT, "2026-01-05 18:00", "2026-01-07 11:00", &[("2026-01-05 22:00", 30)]);
    assert_eq!(told, ["07 00:00: 05 22:00"]);
}

#[test]
fn a_night_scored_again_with_other_ends_is_not_news() {
    let (zone, now) = (berlin(), at("2026-01-06 09:00"));
    let mut schedule = Schedule::new(AFTER_NIGHT, at("2026-01-05 18:00"));
    let mut is_told = |start, minutes| {
        let ended = [night(start, &[(Light, minutes)])];
        schedule.take(AFTER_NIGHT, &ended, None, now, &zone).is_some()
    };
    assert!(is_told("2026-01-05 23:00", 420));
    assert!(!is_told("2026-01-05 22:40", 480) && !is_told("2026-01-05 23:10", 420));
}

#[test]
fn days_without_power_give_one_summary_and_a_clock_set_back_stops_none() {
    let zone = berlin();
    let mut schedule = Schedule::new(AT_EIGHT, at("2026-01-05 18:00"));
    let mut is_told = |now| {
        schedule.repair(AT_EIGHT, at(now));
        schedule.take(AT_EIGHT, &[], None, at(now), &zone).is_some()
    };
    assert!(is_told("2031-01-10 09:00") && !is_told("2031-01-10 09:01"));
    assert!(!is_told("2026-01-10 20:00") && is_told("2026-01-11 08:00"));
}

#[test]
fn a_digest_is_due_once_on_its_day() {
    let (timing, zone) = (Timing::At(Daily::hour(9)), &berlin());
    let mut schedule = Schedule::new(timing, at("2026-03-20 12:00"));
    let week =
        |schedule: &Schedule, now| schedule.due_week(timing, Some(Weekday::Monday), at(now), zone);
    assert_eq!(week(&schedule, "2026-03-30 08:59"), None);
    let due = week(&schedule, "2026-03-30 09:00").unwrap();
    assert_eq!(due, at("2026-03-23 09:00")..at("2026-03-30 09:00"));
    schedule.digest_until = Some(due.end);
    assert_eq!(week(&schedule, "2026-03-31 10:00"), None);
}
