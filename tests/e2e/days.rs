//! `analyze` on whole days. `--nocapture` prints the figures of `docs/nights.md`.

use std::path::Path;

use jiff::Timestamp;
use serde_json::Value;

use crate::recordings::recording;
use crate::support::{analyze, epochs, hypnod, refusal, stdout, text_of};

pub fn figure(night: &Value, name: &str) -> f64 {
    night["summary"][name].as_f64().unwrap_or_else(|| panic!("no {name} in {}", night["summary"]))
}

pub fn warnings(night: &Value) -> Vec<&str> {
    night["warnings"].as_array().unwrap().iter().map(|it| it["kind"].as_str().unwrap()).collect()
}

fn case(name: &str) -> String {
    format!("{}/../tests/fixtures/days/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn clock<'a>(night: &'a Value, key: &str) -> &'a str {
    &night[key].as_str().unwrap()[11..16]
}

#[test]
fn an_evening_on_the_sofa_is_not_part_of_the_night() {
    let nights = analyze([case("watch-evening.xml.gz")]);
    assert_eq!(nights.len(), 3);
    for night in &nights {
        assert!(("00:20"..="01:00").contains(&clock(night, "start")), "{}", night["start"]);
        assert!(("07:00"..="07:25").contains(&clock(night, "end")), "{}", night["end"]);
        assert!((figure(night, "total_sleep_min") - 395.0).abs() < 45.0, "{}", night["summary"]);
        assert_eq!(night["kind"], "main");
    }
}

#[test]
fn a_day_of_wear_is_no_night_unless_the_user_says_so() {
    let file = case("worn-by-day.csv.gz");
    let line = refusal(hypnod().args(["analyze", "--placement", "worn", &file]));
    assert!(line.contains("--placement worn-in-bed"), "{line}");
    let told = analyze(["--placement", "worn-in-bed", &file]);
    assert!(!warnings(&told[0]).contains(&"taken_as_in_bed"));

    let folder = tempfile::TempDir::new().unwrap();
    let morning: Vec<_> = text_of(Path::new(&file)).lines().take(1800).map(String::from).collect();
    std::fs::write(folder.path().join("morning.csv"), morning.join("\n")).unwrap();
    assert!(
        warnings(&analyze([folder.path().join("morning.csv")])[0]).contains(&"taken_as_in_bed")
    );
}

#[test]
fn someone_who_never_leaves_the_bed_has_a_main_night_each_day() {
    let nights = analyze([case("bedbound.csv.gz")]);
    assert_eq!(nights.iter().map(|night| &night["kind"]).collect::<Vec<_>>(), ["main"; 4]);
    assert!(nights[1..].iter().all(|night| clock(night, "start") == "12:00"));
}

#[test]
fn being_up_in_the_small_hours_does_not_halve_the_night() {
    let [night] = &analyze([case("split-night.csv.gz")])[..] else { panic!("not one night") };
    assert_eq!((clock(night, "start"), clock(night, "end")), ("23:00", "08:12"));
    assert_eq!((figure(night, "away_min"), figure(night, "bed_exits")), (150.0, 1.0));
}

#[test]
fn a_clock_that_ignores_summer_time_still_gives_the_whole_night() {
    let nights = analyze(["--timezone", "Europe/Berlin", &case("clock-runs-on.csv.gz")]);
    assert!((figure(&nights[0], "time_in_bed_min") - 480.0).abs() <= 1.0);
}

#[test]
fn a_mat_alone_gives_the_times_in_bed_and_claims_no_sleep() {
    let [night] = &analyze([case("mat-only.csv")])[..] else { panic!("not one night") };
    assert_eq!((clock(night, "start"), clock(night, "end")), ("23:00", "07:03"));
    assert_eq!((figure(night, "bed_exits"), figure(night, "bed_coverage_pct")), (1.0, 100.0));
    assert!(epochs(night).iter().all(|it| it["stage"] == "unknown" || it["stage"] == "away"));
    let text = stdout(hypnod().arg("analyze").arg(case("mat-only.csv")));
    assert!(text.contains("not known") && !text.contains("0 min"), "{text}");
}

/// The minutes of sleep outside the bed, and the share of the time in bed that is sleep.
fn score(nights: &[Value], bed: &Path, key: &str) -> [f32; 2] {
    let time = |text: &str| text.parse::<Timestamp>().unwrap().as_second();
    let span = |row: &str| {
        let cells: Vec<_> = row.trim().split(',').map(|cell| time(&format!("{cell}Z"))).collect();
        cells[0]..cells[2]
    };
    let spans: Vec<_> = text_of(bed).lines().skip(1).map(span).collect();
    let is_sleep = |epoch: &&Value| ["light", "deep", "rem"].iter().any(|it| epoch[key] == *it);
    let asleep = nights.iter().flat_map(epochs).filter(is_sleep);
    let (inside, outside): (Vec<_>, Vec<_>) = asleep
        .map(|epoch| time(epoch["time"].as_str().unwrap()))
        .partition(|t| spans.iter().any(|span| span.contains(t)));
    let in_bed_s: i64 = spans.iter().map(|span| span.end - span.start).sum();
    [outside.len() as f32 / 2.0, 3000.0 * inside.len() as f32 / in_bed_s as f32]
}

fn check_real_days(kinds: &[&str]) {
    let Some(folder) = recording("days/mmash") else { return };
    let mut scores = Vec::new();
    // The eleventh has no times in bed.
    for person in (1..=14).filter(|person| *person != 11) {
        let file = |kind: &str| folder.join(format!("user_{person:02}.{kind}"));
        let nights = analyze(kinds.iter().map(|kind| file(kind)));
        scores.push(score(&nights, &file("bed.csv"), "stage"));
        println!("{person}: {:.0?}", scores[scores.len() - 1]);
    }
    let median = |at: usize| hypnod_dsp::stats::median(scores.iter().map(|it| it[at])).unwrap();
    println!("{kinds:?}: {} min outside the bed, {:.0} % of the time in bed", median(0), median(1));
    assert!(median(0) <= 25.0 && median(1) >= 75.0);
}

#[test]
fn real_days_of_a_chest_strap_give_sleep_in_bed_and_little_outside_it() {
    check_real_days(&["rr.csv.gz"]);
}

#[test]
#[ignore = "it only gives a figure for the manual"]
fn real_days_with_wrist_movement() {
    check_real_days(&["rr.csv.gz", "counts.csv.gz"]);
}
