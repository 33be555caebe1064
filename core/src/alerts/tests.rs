//! A day from noon to noon is played minute by minute.

use jiff::tz::TimeZone;

use super::*;
use crate::Placement;
use crate::record::{ClockEstimate, SensorState, SensorStatus, Sight};

/// What happens to the bed's sensor, or to hypnod.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    In,
    Out,
    Silent,
    Frozen,
    /// Occupied by the word of a sensor that works, with no vitals.
    Lifeless,
    /// Occupied by another sensor's word, while this one is frozen.
    FrozenBesideMat,
    /// The sensor is heard, but says nothing about the bed.
    Vague,
    Restart,
    Seen,
    PauseFor(i64),
}
use Change::*;

fn mins(count: i64) -> Option<SignedDuration> {
    Some(SignedDuration::from_mins(count))
}

fn daily(time: &str) -> Daily {
    serde_json::from_value(time.into()).unwrap()
}

fn no_rules() -> AlertRules {
    AlertRules {
        out_of_bed: None,
        empty_bed: None,
        night: (Daily::hour(22), Daily::hour(6)),
        in_bed_by: None,
        up_by: None,
        silent: None,
        offline: SignedDuration::from_mins(1),
        repeat: None,
        escalate: None,
    }
}

fn all_rules() -> AlertRules {
    let (in_bed_by, up_by) = (Some(daily("23:30")), Some(daily("09:00")));
    AlertRules { out_of_bed: mins(20), in_bed_by, up_by, silent: mins(15), ..no_rules() }
}

fn silent_rule() -> AlertRules {
    AlertRules { silent: mins(15), ..no_rules() }
}

fn exit_rule(minutes: i64) -> AlertRules {
    AlertRules { out_of_bed: mins(minutes), ..no_rules() }
}

fn noon() -> Timestamp {
    "2026-01-05T12:00Z".parse().unwrap()
}

const TIMES: TimeFormat = TimeFormat { zone: TimeZone::UTC, twelve_hours: false };

fn sensor(placement: Placement, state: SensorState, lost: Option<Timestamp>) -> SensorStatus {
    SensorStatus {
        name: format!("{placement:?}").to_lowercase(),
        kind: "test",
        placement,
        state,
        fault: None,
        lost_since: lost,
        blind_spot: None,
        last_reading: Some(noon()),
        quality: None,
        battery_pct: None,
        rate_hz: None,
        clock: ClockEstimate::default(),
    }
}

/// The status that the pipeline gives, with a watch that has been away all day.
fn status(change: Change, since: Timestamp) -> SleeperStatus {
    let (in_bed, state) = match change {
        In | Lifeless => (Some(true), SensorState::Ok),
        Out => (Some(false), SensorState::Ok),
        Frozen => (None, SensorState::Faulty),
        FrozenBesideMat => (Some(true), SensorState::Faulty),
        Vague => (None, SensorState::Ok),
        _ => (None, SensorState::Silent),
    };
    let sight = Sight {
        sees_bed: in_bed.is_some(),
        bed_unseen_since: in_bed.is_none().then_some(since),
        sees_vitals: change == In,
        vitals_unseen_since: (change != In).then_some(since),
        vitals_stopped_since: matches!(change, Lifeless | FrozenBesideMat).then_some(since),
    };
    let sensors = vec![
        sensor(Placement::Bed, state, (state != SensorState::Ok).then_some(since)),
        sensor(Placement::Worn, SensorState::Silent, Some(noon())),
    ];
    let (name, since) = ("Mum".into(), in_bed.map(|_| since));
    SleeperStatus { name, in_bed, since, sight, sensors, ..SleeperStatus::default() }
}

fn play(rules: AlertRules, changes: &[(&str, Change)]) -> Vec<String> {
    play_with(&mut AlertLog::default(), rules, changes, |_, _| {})
}

/// Each message's time and title. `edit` may change the status at each minute.
fn play_with(
    log: &mut AlertLog,
    rules: AlertRules,
    changes: &[(&str, Change)],
    edit: impl Fn(&mut SleeperStatus, Timestamp),
) -> Vec<String> {
    let (mut state, mut since, mut started, mut sent) = (Out, noon(), noon(), Vec::new());
    for now in (0..24 * 60).map(|minute| noon() + SignedDuration::from_mins(minute)) {
        for (_, change) in changes.iter().filter(|(time, _)| *time == TIMES.hour(now)) {
            match *change {
                Restart => {
                    *log = serde_json::from_value(serde_json::to_value(&log).unwrap()).unwrap();
                    (since, started) = (now, now);
                }
                Seen => {
                    let id = log.open().next().unwrap().id.clone();
                    log.mark_seen(&id, "Anna", now);
                }
                PauseFor(minutes) => {
                    let until = now + SignedDuration::from_mins(minutes);
                    log.pause = Some(Pause { until, by: "Anna".into() });
                }
                change => (state, since) = (change, now),
            }
        }
        let context = Context { rules: &rules, id_prefix: "home.mum", times: &TIMES, started, now };
        let mut status = status(state, since);
        edit(&mut status, now);
        for Notification { step, title, .. } in log.evaluate(&status, &context) {
            let to = if step == Step::Escalated { " (second list)" } else { "" };
            sent.push(format!("{} {title}{to}", TIMES.hour(now)));
        }
    }
    sent
}

const NOTHING: [&str; 0] = [];

#[test]
fn a_healthy_night_with_a_trip_and_short_drops_raises_nothing() {
    let evening = [("22:30", In), ("23:25", Out), ("23:35", In), ("01:00", Restart)];
    let drops = [("03:00", Silent), ("03:10", In), ("03:12", Silent), ("03:22", In)];
    let morning = [("07:00", Out), ("08:58", Silent), ("09:02", Out)];
    assert_eq!(play(all_rules(), &[&evening[..], &drops, &morning].concat()), NOTHING);
}

#[test]
fn a_long_time_out_of_bed_is_sent_once_even_if_the_sensor_then_fails() {
    let changes =
        [("22:30", In), ("02:00", Out), ("02:10", Silent), ("03:00", Restart), ("03:30", In)];
    assert_eq!(
        play(exit_rule(20), &changes),
        ["02:20 Mum left the bed 20 min ago", "03:30 All clear: Mum is back in bed"]
    );
}

#[test]
fn an_exit_can_alert_at_once() {
    let sent = play(exit_rule(0), &[("22:30", In), ("02:00", Out), ("02:03", In), ("07:00", Out)]);
    assert_eq!(sent, ["02:00 Mum left the bed at 02:00", "02:03 All clear: Mum is back in bed"]);
}

#[test]
fn an_exit_just_before_the_night_counts_but_an_afternoon_nap_does_not() {
    let left = play(exit_rule(30), &[("21:30", In), ("21:55", Out)]);
    assert_eq!(left, ["22:30 Mum left the bed 35 min ago"]);
    assert_eq!(play(exit_rule(30), &[("18:30", In), ("20:00", Out)]).len(), 1);
    let naps = [("14:00", In), ("16:00", Out), ("20:00", In), ("20:10", Out), ("23:30", In)];
    assert_eq!(play(exit_rule(30), &naps), NOTHING);
}

#[test]
fn an_empty_bed_alerts_in_the_night_whenever_it_was_left() {
    let rules = AlertRules { empty_bed: mins(60), ..no_rules() };
    assert_eq!(
        play(rules, &[("13:00", In), ("14:00", Out)]),
        ["23:00 Mum's bed was empty at 22:00"]
    );
    assert_eq!(play(rules, &[("22:50", In), ("05:30", Out)]), NOTHING);
}

#[test]
fn an_exit_that_nobody_saw_is_not_given_a_time() {
    let sent = play(exit_rule(20), &[("22:30", In), ("23:30", Silent), ("03:00", Out)]);
    assert_eq!(sent, ["03:20 Mum's bed was empty at 03:00"]);
}

#[test]
fn a_day_sleeper_has_their_own_night_hours() {
    let rules = AlertRules { night: (daily("12:30"), daily("17:00")), ..exit_rule(20) };
    assert_eq!(
        play(rules, &[("12:10", In), ("14:00", Out), ("14:30", In), ("02:00", Out)]),
        ["14:20 Mum left the bed 20 min ago", "14:30 All clear: Mum is back in bed"]
    );
}

#[test]
fn late_to_bed_and_late_up_are_each_sent_once_with_an_all_clear() {
    assert_eq!(
        play(all_rules(), &[("01:00", In), ("10:15", Out)]),
        [
            "23:30 Mum is not in bed",
            "01:00 All clear: Mum is in bed",
            "09:00 Mum is still in bed",
            "10:15 All clear: Mum is out of bed"
        ]
    );
}

#[test]
fn a_silent_sensor_is_never_taken_for_an_empty_or_a_full_bed() {
    assert_eq!(
        play(all_rules(), &[("23:00", Silent), ("01:00", In), ("08:50", Silent)]),
        [
            "23:15 Mum's sensor is silent",
            "23:30 Mum has not been seen in bed",
            "01:00 All clear: Mum is in bed",
            "01:01 All clear: Mum's sensor is back",
            "09:00 Mum has not been seen getting up",
            "09:05 Mum's sensor is silent: please check on Mum"
        ]
    );
}

#[test]
fn a_bed_that_was_empty_last_evening_does_not_count_as_having_got_up() {
    let rules = AlertRules { up_by: Some(daily("09:00")), ..no_rules() };
    assert_eq!(play(rules, &[("18:00", Silent)]), ["09:00 Mum has not been seen getting up"]);
}

#[test]
fn each_way_of_losing_sight_sends_one_message_on_time() {
    let no_vitals = "01:15 Please check on Mum: no pulse or breathing measured since 01:00";
    for (change, message) in [
        (Frozen, "01:15 Mum's sensor gives no usable readings: please check on Mum"),
        (Vague, "01:15 Mum's bed cannot be seen: please check on Mum"),
        (Lifeless, no_vitals),
        (FrozenBesideMat, no_vitals),
    ] {
        let sent = play(silent_rule(), &[("22:00", In), ("01:00", change), ("04:00", In)]);
        assert!(sent.len() == 2 && sent[0] == message, "{sent:?}");
        assert!(sent[1].starts_with("04:0") && sent[1].contains("All clear"), "{sent:?}");
    }
}

#[test]
fn sensors_that_are_lost_together_share_one_alert() {
    let add_radar = |status: &mut SleeperStatus, _| {
        status.sensors.push(SensorStatus { name: "radar".into(), ..status.sensors[0].clone() });
    };
    let mut log = AlertLog::default();
    assert_eq!(play_with(&mut log, silent_rule(), &[("13:00", Silent)], add_radar).len(), 1);
    assert!(log.open().next().unwrap().text.contains("\"bed\" and \"radar\" have sent no"));
}

#[test]
fn restarts_do_not_put_an_alert_off() {
    for change in [Silent, Lifeless] {
        let changes = [("22:00", In), ("01:00", change), ("01:04", Restart), ("01:08", Restart)];
        let sent = play(silent_rule(), &changes);
        assert!(sent.len() == 1 && sent[0].starts_with("01:15"), "{sent:?}");
    }
}

#[test]
fn a_frozen_sensor_that_looks_well_after_a_restart_gives_no_all_clear() {
    for frozen in [Frozen, FrozenBesideMat] {
        let restart = [("02:00", Restart), ("02:00", In), ("02:05", frozen)];
        let sent =
            play(silent_rule(), &[&[("22:00", In), ("01:00", frozen)], &restart[..]].concat());
        assert_eq!(sent.len(), 1, "{sent:?}");
    }
}

#[test]
fn a_radar_that_hangs_on_present_does_not_bring_anyone_back_to_bed() {
    let changes = [("22:30", In), ("02:00", Out), ("03:00", Lifeless), ("03:05", Frozen)];
    assert_eq!(play(exit_rule(20), &changes), ["02:20 Mum left the bed 20 min ago"]);
}

#[test]
fn a_watch_alone_may_be_blind_to_the_bed() {
    let only_watch = |status: &mut SleeperStatus, _| {
        status.sensors = vec![sensor(Placement::Worn, SensorState::Ok, None)];
    };
    let sent = play_with(&mut AlertLog::default(), silent_rule(), &[("12:00", Vague)], only_watch);
    assert_eq!(sent, NOTHING);
}

#[test]
fn a_strap_beside_a_mat_counts_while_it_is_the_only_source_of_vitals() {
    let fails = noon() + SignedDuration::from_hours(13);
    let strap = |status: &mut SleeperStatus, now| {
        status.sensors[1].lost_since = (now >= fails).then_some(fails);
        status.sight.sees_vitals = now < fails;
    };
    assert_eq!(
        play_with(&mut AlertLog::default(), silent_rule(), &[("22:00", In), ("07:00", Out)], strap),
        [
            "01:15 Mum's sensor is silent: please check on Mum",
            "07:00 Alert closed: Mum's sensor is silent: please check on Mum"
        ]
    );
}

#[test]
fn an_alert_repeats_and_escalates_until_it_is_seen() {
    let rules = AlertRules { repeat: mins(10), escalate: mins(15), ..exit_rule(0) };
    let changes =
        [("22:00", In), ("02:00", Out), ("02:05", Restart), ("02:25", Seen), ("02:26", Restart)];
    let mut log = AlertLog::default();
    assert_eq!(
        play_with(&mut log, rules, &changes, |_, _| {}),
        [
            "02:00 Mum left the bed at 02:00",
            "02:10 Still open: Mum left the bed at 02:00",
            "02:15 Still open: Mum left the bed at 02:00 (second list)",
            "02:20 Still open: Mum left the bed at 02:00"
        ]
    );
    let alert = log.open().next().unwrap();
    assert_eq!(
        (&*alert.id, alert.seen_by.as_deref()),
        ("home.mum.out_of_bed.1767664800", Some("Anna"))
    );
}

#[test]
fn a_pause_closes_what_is_open_and_ends_by_itself() {
    assert_eq!(
        play(all_rules(), &[("13:00", Silent), ("14:00", PauseFor(20 * 60))]),
        [
            "13:15 Mum's sensor is silent",
            "14:00 Alert closed: Mum's sensor is silent",
            "10:00 Mum's sensor is silent"
        ]
    );
}

#[test]
fn forgetting_a_span_leaves_no_time_of_it_and_keeps_the_other_alerts() {
    let mut log = AlertLog::default();
    let changes = [("22:00", In), ("23:00", Out), ("23:10", In), ("04:00", Out)];
    play_with(&mut log, exit_rule(0), &changes, |_, _| {});
    let hours = |count| noon() + SignedDuration::from_hours(count);
    log.forget(&(noon()..hours(12)), hours(24));
    assert_eq!((log.history().len(), log.open().count()), (1, 1));
    log.forget(&(hours(12)..hours(24)), hours(24));
    assert!(!serde_json::to_string(&log).unwrap().contains("2026"), "{log:?}");
}

#[test]
fn what_the_first_release_sent_is_not_sent_again_and_gets_its_all_clear() {
    let stored = r#"{"in_bed": false, "left": "2026-01-05T02:00:00Z", "out_of_bed": "2026-01-05T02:00:00Z",
        "not_in_bed": {"done": "2026-01-04T23:30:00Z", "raised": null},
        "not_up": {"done": "2026-01-05T09:00:00Z", "raised": null},
        "silences": {"bed": {"since": "2026-01-05T10:00:00Z", "raised": true}}}"#;
    let (rules, now) = (&all_rules(), noon());
    let context = Context { rules, id_prefix: "home.mum", times: &TIMES, started: now, now };
    let mut log =
        serde_json::from_str::<FirstReleaseAlerts>(stored).unwrap().into_log("Mum", &context);
    assert_eq!(
        play_with(&mut log, *rules, &[("12:00", Silent), ("22:00", In), ("07:00", Out)], |_, _| {}),
        ["22:00 All clear: Mum is back in bed", "22:01 All clear: Mum's sensor is back"]
    );
}

#[test]
fn a_ward_reports_an_offline_hub_its_own_broker_and_its_disk_once_each() {
    let (rules, mut log, mut sent) = (&no_rules(), AlertLog::default(), Vec::new());
    let at = |minute| noon() + SignedDuration::from_mins(minute);
    for minute in 0..120 {
        let reach = match minute {
            10..20 | 30..35 => Reach::OfflineSince(at(10)),
            20..30 => Reach::Unknown,
            _ => Reach::Online,
        };
        let health = HubHealth {
            name: "desk".into(),
            is_store_failing: minute == 5
                || (40..50).contains(&minute)
                || (55..60).contains(&minute),
            broker_lost_since: (20..30).contains(&minute).then(|| at(20)),
            peers: vec![Peer { name: "room1".into(), sleepers: vec!["Mum".into()], reach }],
        };
        let now = at(minute);
        let context = Context { rules, id_prefix: "desk", times: &TIMES, started: noon(), now };
        let new = log.evaluate_hub(&health, &context);
        sent.extend(new.into_iter().map(|it| format!("{minute} {}", it.title)));
    }
    assert_eq!(
        sent,
        [
            "11 The hub room1 is offline",
            "21 The ward cannot reach any room",
            "30 All clear: the ward is connected again",
            "35 All clear: the hub room1 is back",
            "42 The hub desk cannot store its nights",
            "90 All clear: the hub desk stores its nights again"
        ]
    );
}
