//! What a caregiver reads.

use super::*;
use crate::care::fixtures::{at, epochs, night, times};
use crate::care::message::Words;
use hypnod_core::alerts::{Alert, AlertKind};
use hypnod_core::record::Stage::{self, *};

fn text(words: Words) -> String {
    format!("{}\n{}", words.title, words.paragraphs.join("\n"))
}

fn told(night: &Night, ending: Ending, earlier: &[Night]) -> String {
    let (background, times) = (&Background::default(), &times());
    text(Story { ending, earlier, ..story(night, background, times) }.words())
}

fn story<'a>(night: &'a Night, background: &'a Background, times: &'a TimeFormat) -> Story<'a> {
    let (name, ending) = ("Mum", Ending::GotUp);
    Story { name, night, saw_bedtime: true, ending, others: &[], earlier: &[], background, times }
}

fn exit_alert() -> Alert {
    Alert {
        id: "home.mum.out_of_bed.1".into(),
        alert: AlertKind::OutOfBed,
        since: at("2026-01-08 04:40"),
        raised: at("2026-01-08 05:10"),
        title: "Mum left the bed at 04:40".into(),
        text: "She had not been seen back by 05:10.".into(),
        seen: false,
        seen_by: None,
        seen_at: None,
    }
}

fn day_without_a_night(runs: &[(Stage, usize)]) -> String {
    let day = at("2026-01-05 12:00")..at("2026-01-06 12:00");
    text(no_night(
        "Mum",
        day.clone(),
        &epochs(day.start, runs),
        &[],
        &Background::default(),
        &times(),
    ))
}

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// A week of eight hours in bed from around midnight.
fn usual_week() -> Vec<Night> {
    let starts = ["01 23:50", "03 00:10", "03 23:40", "05 00:20", "05 23:55", "07 00:05"];
    starts.map(|start| night(&format!("2026-01-{start}"), &[(Light, 480)])).into()
}

#[test]
fn a_night_is_told_in_plain_words() {
    let first_half = [(Wake, 15), (Light, 120), (Away, 6), (Deep, 60), (Unknown, 20)];
    let second_half = [(Rem, 90), (Away, 12), (Light, 150), (Wake, 10)];
    let night = night("2026-01-05 22:30", &[&first_half[..], &second_half].concat());
    assert_eq!(
        told(&night, Ending::GotUp, &[]),
        "Mum slept 7 h (Mon 5 Jan to Tue 6 Jan)\n\
         Mum went to bed at 22:30 on Monday 5 January and fell asleep at about 22:45. \
         Mum woke at about 06:23 and got up at 06:33 on Tuesday 6 January.\n\
         That is about 7 h of sleep in 7 h 45 min in bed: \
         4 h 30 min light, 1 h deep and 1 h 30 min REM (dreaming) sleep.\n\
         Mum was out of bed twice, for 18 min in all: at 00:45 for 6 min and at 03:41 for 12 min.\n\
         There are too few nights yet to say what is usual for Mum.\n\
         The sensors saw 95 % of this time. \
         The other 20 min gave no usable readings and are not counted as sleep."
    );
}

#[test]
fn both_clock_changes_and_a_day_sleep_have_true_lengths_and_dates() {
    let eight_hours = |start| told(&night(start, &[(Light, 480)]), Ending::GotUp, &[]);
    let spring = ["slept 8 h (Sat 28 Mar to Sun 29 Mar)", "got up at 08:00", "clocks changed"];
    assert_says(&eight_hours("2026-03-28 23:00"), &spring);
    let autumn = ["slept 8 h (Sat 24 Oct to Sun 25 Oct)", "got up at 06:00", "clocks changed"];
    assert_says(&eight_hours("2026-10-24 23:00"), &autumn);
    assert_says(&eight_hours("2026-01-06 08:00"), &["slept 8 h (Tue 6 Jan)", "got up at 16:00"]);
}

#[test]
fn readings_that_stop_are_not_told_as_getting_up_or_as_a_short_night() {
    let text = told(&night("2026-01-08 00:00", &[(Light, 200)]), Ending::LostSight, &usual_week());
    assert_says(&text, &["in the part of the night that was seen", "readings stop at 03:20"]);
    assert!(!text.contains("got up") && !text.contains("less"), "{text}");
}

#[test]
fn only_what_stands_out_from_the_usual_is_named() {
    let ordinary = night("2026-01-07 23:35", &[(Light, 470)]);
    assert_says(
        &told(&ordinary, Ending::GotUp, &usual_week()),
        &["Mum had a usual night and slept 7 h 50 min (Wed 7 Jan to Thu 8 Jan)\nNothing that"],
    );
    let trips = [(Light, 100), (Away, 5), (Light, 100), (Away, 5), (Light, 145)];
    let text = told(&night("2026-01-08 02:00", &trips), Ending::GotUp, &usual_week());
    assert_says(
        &text,
        &["Mum slept 2 h 15 min less than usual (Thu 8 Jan)\nCompared with the last 6"],
    );
    assert_says(&text, &["went to bed 2 h", "left the bed 2 more times"]);
    assert!(!text.contains("earlier") && !text.contains("spent"), "{text}");
}

#[test]
fn a_poorly_seen_night_is_not_compared() {
    let night = night("2026-01-08 00:00", &[(Light, 100), (Unknown, 300), (Light, 80)]);
    let text = told(&night, Ending::GotUp, &usual_week());
    assert_says(&text, &["that was seen", "saw 37 %", "was not seen to leave the bed"]);
    assert!(!text.contains("nights"), "{text}");
}

#[test]
fn an_empty_bed_a_silent_sensor_and_a_stopped_hub_are_told_apart() {
    let empty = day_without_a_night(&[(Away, 700), (Unknown, 10), (Away, 730)]);
    assert_says(&empty, &["Nobody was in Mum's bed (Tue 6 Jan)", "saw 23 h 50 min of 24 h"]);
    let silent = day_without_a_night(&[(Away, 540), (Unknown, 600), (Away, 300)]);
    assert_says(&silent, &["No news of Mum: the sensor was silent"]);
    assert_says(&silent, &["from 21:00 on Monday 5 January to 07:00 on Tuesday 6 January"]);
    assert!(!silent.to_lowercase().contains("nobody"), "{silent}");
    assert_says(&day_without_a_night(&[(Away, 60)]), &["hypnod was not running"]);
    assert_says(&day_without_a_night(&[(Away, 1380), (Wake, 60)]), &["No full night's sleep"]);
}

#[test]
fn an_open_alert_comes_first_and_its_exit_is_not_called_getting_up() {
    let night = night("2026-01-08 00:00", &[(Light, 280)]);
    let background = Background { alerts: vec![(exit_alert(), None)], ..Background::default() };
    let words = Story { ending: Ending::NotBack, ..story(&night, &background, &times()) }.words();
    assert!(words.title.starts_with("Open alert: Mum left the bed at 04:40. "), "{}", words.title);
    assert_says(&words.paragraphs[0], &["still open: She had not", "Nobody has marked it"]);
    let text = text(words);
    assert!(!text.contains("got up") && !text.contains("did not leave"), "{text}");
}

#[test]
fn a_night_with_a_closed_alert_is_not_called_usual() {
    let (night, earlier) = (night("2026-01-07 23:55", &[(Light, 480)]), &usual_week());
    let alerts = vec![(exit_alert(), Some(at("2026-01-08 05:20")))];
    let background = Background { alerts, ..Background::default() };
    let text = text(Story { earlier, ..story(&night, &background, &times()) }.words());
    assert_says(&text, &["Mum slept 8 h, with 1 alert (", "closed at 05:20"]);
    assert!(!text.contains("usual") && !text.contains("Nothing"), "{text}");
}

#[test]
fn an_outage_is_named_with_its_own_dates() {
    let off = |from, to| Background {
        outages: Vec::from_iter([at(from)..at(to)]),
        ..Background::default()
    };
    let (night, times) = (night("2026-01-06 03:00", &[(Light, 240)]), &times());
    let background = off("2026-01-05 23:30", "2026-01-06 03:00");
    let short = text(Story { saw_bedtime: false, ..story(&night, &background, times) }.words());
    assert_says(&short, &["that was seen", "off from 23:30 on Monday 5 January to 03:00 on"]);
    assert!(!short.contains("saw all"), "{short}");

    let day = at("2026-01-08 12:00")..at("2026-01-09 12:00");
    let long =
        text(no_night("Mum", day, &[], &[], &off("2026-01-05 20:00", "2026-01-09 11:00"), times));
    assert_says(&long, &["hypnod was not running", "off from 20:00 on Monday 5 January"]);
    assert!(!long.contains("longest"), "{long}");
}

#[test]
fn a_mat_alone_gives_a_real_summary_but_a_failed_sensor_no_usual_night() {
    let on_mat = |night: &Night| {
        let mut epochs = night.epochs.clone();
        epochs.iter_mut().filter(|it| it.stage != Away).for_each(|it| it.stage = Unknown);
        Night::new(epochs, night.kind, "test", &times().zone)
    };
    let night = on_mat(&night("2026-01-07 23:50", &[(Light, 200), (Away, 5), (Light, 280)]));
    let text = told(&night, Ending::GotUp, &Vec::from_iter(usual_week().iter().map(on_mat)));
    assert_says(&text, &["usual night and was in bed for 8 h (", "out of bed once", "saw all"]);
    let failed = told(&night, Ending::GotUp, &usual_week());
    assert_says(&failed, &["Mum was in bed for 8 h, but sleep was not measured"]);
}

#[test]
fn warnings_are_shown_and_times_can_have_twelve_hours() {
    let mut night = night("2026-01-05 22:30", &[(Light, 100), (Away, 5), (Light, 380)]);
    night.warnings.push(hypnod_core::record::Warning::rough_stages());
    let times = TimeFormat { twelve_hours: true, ..times() };
    let text = text(story(&night, &Background::default(), &times).words());
    assert_says(&text, &["at 10:30 pm on Monday", "at 12:10 am for 5 min", "only a rough guide"]);
}

#[test]
fn a_digest_compares_the_week_with_the_weeks_before() {
    let week = at("2026-01-12 09:00")..at("2026-01-19 09:00");
    let of = |nights: usize, sleep_min| {
        let night = |day| night(&format!("2026-01-{day} 00:00"), &[(Light, sleep_min)]);
        let nights: Vec<_> = (13..).take(nights).map(night).collect();
        text(digest("Mum", &week, &nights, &usual_week(), &Background::default(), &times()))
    };
    assert_says(
        &of(7, 480),
        &["Mum had a usual week (Mon 12 Jan to Mon 19 Jan)", "got up at 08:00"],
    );
    assert_says(&of(7, 360), &["than usual this week", "slept 2 h less"]);
    assert_says(&of(1, 480), &["Mum's week: 1 night seen well", "Too little"]);
}
