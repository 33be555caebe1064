//! What the pages say about unusual nights and names.

use std::net::TcpStream;
use std::process::{Child, Stdio};

use jiff::civil::date;

use super::client::{get, send};
use super::nights::{self, EIGHT_HOURS, berlin};
use super::sleeper;
use crate::support::{Daemon, free_port, hypnod, wait_for};

fn with_nights(nights: &[serde_json::Value]) -> Daemon {
    let config = format!("timezone = \"Europe/Berlin\"\n{}", sleeper("left", "Left"));
    let mut daemon = Daemon::configure(&config);
    nights::import(&daemon, "left", nights);
    daemon.start(&["--start", "2026-11-01T12:00:00Z"]);
    daemon
}

/// The words of a page, with one space wherever there was markup.
fn words(daemon: &Daemon, route: &str) -> String {
    let answer = get(daemon, route, &[]);
    assert_eq!(answer.status, 200, "{route}");
    let texts = answer.body.split('<').filter_map(|tag| Some(tag.split_once('>')?.1));
    texts.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}

fn assert_says(page: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(page.contains(phrase), "no {phrase:?} in: {page}");
    }
}

#[test]
fn both_clock_change_nights_last_as_long_as_the_time_that_passed() {
    let (spring, autumn) = (berlin("2026-03-28T22:40"), berlin("2026-10-24T22:40"));
    let daemon = with_nights(&[&spring, &autumn].map(|start| nights::night(start, EIGHT_HOURS)));
    let page = |start: &jiff::ZonedDateTime| {
        words(&daemon, &format!("/night/left?start={}", start.timestamp().as_second()))
    };
    let both = ["7 h 01 min asleep", "In bed 7 h 54 min", "To bed 22:40"];
    assert_says(&page(&spring), &both);
    assert_says(&page(&autumn), &both);
    assert_says(
        &page(&spring),
        &["Sat 28 – Sun 29 Mar 2026", "Got up 07:40", "00:00 01:00 03:00 04:00", "went forward 60"],
    );
    assert_says(
        &page(&autumn),
        &["Sat 24 – Sun 25 Oct 2026", "Got up 05:40", "01:00 02:00 02:00 03:00", "went back 60"],
    );
    assert_says(&words(&daemon, "/history/left"), &["Sun 25 Oct 7 h 01 min 22:40 – 05:40"]);
}

#[test]
fn a_shift_workers_days_are_their_nights_and_a_nap_replaces_none() {
    let starts = ["08:00", "07:40", "08:20", "07:50", "08:10"];
    let day = |(day, time)| berlin(&format!("2026-10-{day}T{time}"));
    let mut days: Vec<_> =
        (26..).zip(starts).map(|it| nights::outline(&day(it), EIGHT_HOURS)).collect();
    days.push(nights::night(&day((30, "20:00")), &[("wake", 5), ("light", 30), ("wake", 5)]));
    let daemon = with_nights(&days);
    assert_says(
        &words(&daemon, "/night/left"),
        &["Fri 30 Oct 2026", "To bed 08:10", "Got up 16:10"],
    );
    assert_says(
        &words(&daemon, "/"),
        &["No night since: Fri 30 Oct 2026 7 h 01 min asleep · 08:10 – 16:10"],
    );
    assert_says(
        &words(&daemon, "/history/left"),
        &[
            "7 h 01 min a night",
            "Usually asleep 08:14 Usually awake 15:54 Timing varies by ± 15 min",
            "Nights counted 5",
            "Fri 30 Oct nap 30 min 20:00 – 20:40",
        ],
    );
}

#[test]
fn a_mat_alone_gives_a_night_and_trends() {
    let start = |day| berlin(&format!("2026-10-{day}T22:30"));
    let runs = [("unknown", 200), ("away", 10), ("unknown", 280)];
    let daemon =
        with_nights(&Vec::from_iter((25..=31).map(|day| nights::of_mat(&start(day), &runs))));
    let pages = [
        ("/", vec!["8 h 00 min in bed · 22:30 – 06:40 ›"]),
        ("/night/left", vec!["8 h 00 min in bed To bed 22:30 Got up 06:40", "out of bed 1"]),
        (
            "/history/left",
            vec!["8 h 00 min in bed a night", "to bed 22:30 Usually up 06:40", "0 to 3 is"],
        ),
    ];
    for (route, phrases) in pages {
        let page = words(&daemon, route);
        assert_says(&page, &phrases);
        let is_wrong = |phrase| page.contains(phrase);
        assert!(!["No data", "asleep", "Asleep", "Only "].into_iter().any(is_wrong), "{page}");
    }
}

#[test]
fn any_span_lists_each_night_with_its_warnings_in_twelve_hour_times() {
    let mut nights = nights::habits(date(2026, 11, 1), 400);
    let text = "The pulse was uneven for 5 hours.";
    let last = nights.last_mut().unwrap();
    last["warnings"] = serde_json::json!([{"kind": "irregular_rhythm", "text": text}]);
    let config = format!("clock = '12h'\ntimezone = 'Europe/Berlin'\n{}", sleeper("left", "Left"));
    let mut daemon = Daemon::configure(&config);
    nights::import(&daemon, "left", &nights);
    daemon.start(&["--start", "2026-11-01T12:00:00Z"]);
    assert_says(&words(&daemon, "/night/left"), &[text, "To bed 10:40 pm", "11 pm 12 am 1 am"]);
    let route = "/history/left?from=2025-01-01&until=2026-11-01";
    assert_eq!(get(&daemon, route, &[]).body.matches("<th scope=\"row\">").count(), nights.len());
    let uneven = format!("uneven for some of the time in 1 of {} nights", nights.len());
    assert_says(&words(&daemon, route), &[&uneven, "Sun 1 Nov 2026 7 h 01 min 10:40 pm – 6:40 am"]);
}

#[test]
fn an_experimental_model_is_said_wherever_its_nights_are_shown() {
    let mut nights = nights::habits(date(2026, 11, 1), 1);
    nights[0]["experimental"] = true.into();
    let daemon = with_nights(&nights);
    for route in ["/", "/night/left", "/history/left"] {
        let page = words(&daemon, route);
        assert_says(&page, &["Experimental model", "not a medical device"]);
        assert!(!page.contains("Simulated"));
    }
}

#[test]
fn a_wild_address_gets_a_page_that_says_what_is_wrong() {
    let daemon = with_nights(&nights::habits(date(2026, 11, 1), 1));
    let cases = [
        ("/night/left?start=12", 404, "No night is stored there"),
        ("/night/left?start=%3Cb%3E", 404, "No night is stored there"),
        ("/night/%3Cb%3E", 404, "There is no such sleeper"),
        ("/history/left?days=0", 400, "give 1 to 366"),
        ("/history/left?from=2026-03-02&until=2026-03-01", 400, "swap them"),
        ("/history/left?from=-009999-01-01&until=9999-12-31", 400, "check the dates"),
        ("/history/left?until=%3Cb%3E", 400, "until"),
        ("/history/left?days=366&until=9999-12-31", 200, "No nights in these days"),
        ("/history/left?days=366&until=-009999-01-01", 200, "No nights in these days"),
    ];
    for (route, status, phrase) in cases {
        let answer = get(&daemon, route, &[]);
        assert!(answer.status == status && answer.body.contains(phrase), "{route}: {answer:?}");
        assert!(answer.header("content-type").starts_with("text/html"));
        assert!(status == 200 || !answer.body.contains("<b>"));
    }
}

struct Demo(Child);

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn the_demo_opens_with_nights_and_every_page_says_that_they_are_simulated() {
    let (listen, folder) = (format!("127.0.0.1:{}", free_port()), tempfile::tempdir().unwrap());
    let mut command = hypnod();
    command
        .args(["demo", "--once", "--speed", "1", "--listen", &listen])
        .env("TMPDIR", folder.path());
    let _demo = Demo(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    wait_for("the demo to listen", || TcpStream::connect(&listen).ok());
    let open = |route: &str| send("GET", &format!("http://{listen}{route}"), &[], "");
    let status = open("/api/v1/status").json();
    let id = status["sleepers"][0]["id"].as_str().unwrap();
    wait_for("a night", || {
        open(&format!("/night/{id}")).body.contains("Sleep stages").then_some(())
    });
    for route in ["/", "/night/{id}", "/history/{id}", "/setup/{id}", "/nothing"] {
        assert!(open(&route.replace("{id}", id)).body.contains("Simulated."), "{route}");
    }
}
