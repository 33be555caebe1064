//! What a caregiver reads.

use super::*;
use crate::care::fixtures::{at, berlin, epochs, night};
use crate::care::letter::Words;
use hypnod_core::record::Stage::{self, *};

fn text(words: Words) -> String {
    format!("{}\n{}", words.title, words.paragraphs.join("\n"))
}

fn told(night: &Night, ending: Ending, earlier: &[Night]) -> String {
    let (name, zone) = ("Mum", &berlin());
    text(Story { name, night, saw_bedtime: true, ending, others: &[], earlier, zone }.words())
}

fn day_without_a_night(runs: &[(Stage, usize)]) -> String {
    let day = at("2026-01-05 12:00")..at("2026-01-06 12:00");
    text(no_night("Mum", day.clone(), &epochs(day.start, runs), &[], &berlin()))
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
    assert_says(&told(&ordinary, Ending::GotUp, &usual_week()), &["Nothing that was seen differs"]);
    let trips = [(Light, 100), (Away, 5), (Light, 100), (Away, 5), (Light, 145)];
    let text = told(&night("2026-01-08 02:00", &trips), Ending::GotUp, &usual_week());
    assert_says(&text, &["last 6 nights, Mum went to bed 2 h", "later, slept 2 h 15 min less"]);
    assert_says(&text, &["left the bed 2 more times"]);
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
