//! The ward in Chromium, over a real broker, with made-up hubs in the rooms.

use jiff::civil::date;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::alerts::unplugged;
use super::browser::Browser;
use super::dashboard::{DESKTOP, HOSTILE_NAME, PHONE, inspect};
use super::nights;
use crate::support::{Broker, Daemon, Listener, wait_for};

const START: &str = "2026-11-10T05:40:00Z";
const NAMES: [&str; 8] =
    ["Ada", "Boris", "Carmen", "Dimitri", "Edith", "Farid", "Greta", "Hiroshi Nakamura-Lindqvist"];
/// Counts the notes that the page plays.
const COUNT_NOTES: &str = "window.notes = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (time) { window.notes += 1; start.call(this, time); }";

fn ago(minutes: i64) -> Timestamp {
    START.parse::<Timestamp>().unwrap() - SignedDuration::from_mins(minutes)
}

fn publish_rooms(broker: &Listener, numbers: std::ops::RangeInclusive<usize>) {
    for number in numbers {
        let (state, in_bed, minutes) = match number % 16 {
            2 | 13 => ("out_of_bed", json!(false), 34),
            4 | 10 => ("awake", json!(true), 12),
            7 => ("no_signal", Value::Null, 21),
            _ => ("asleep", json!(true), 40 + 23 * number as i64 % 200),
        };
        let state = json!({
            "time": ago(0), "sensing": !in_bed.is_null(), "in_bed": in_bed, "state": state,
            "name": if number == 40 { HOSTILE_NAME } else { NAMES[(number - 1) % NAMES.len()] },
            "state_since": ago(minutes), "exits_tonight": number % 3, "night_start": ago(500),
        });
        broker.publish(&format!("hypnod/room{number}/status"), "online", false);
        broker.publish(&format!("hypnod/room{number}/bed/state"), &state.to_string(), false);
    }
}

fn publish_alert(broker: &Listener, number: usize, kind: &str, title: &str, by: Option<&str>) {
    let alert = json!([{
        "id": format!("room{number}.bed.{kind}.1"), "alert": kind, "since": ago(34),
        "raised": ago(4), "title": title, "text": "Please look.", "seen": by.is_some(),
        "seen_by": by,
    }]);
    broker.publish(&format!("hypnod/room{number}/bed/alerts"), &alert.to_string(), true);
}

/// Waits until so many tiles are there, and says how many of them need no scrolling.
fn tiles_in_view(browser: &Browser, (width, height): (u32, u32), count: usize) -> Value {
    browser.set_screen(width, height);
    let are_there = || browser.run("return document.querySelectorAll('.tile').length") == count;
    wait_for("the tiles", || are_there().then_some(()));
    browser.run(
        "const tabs = document.querySelector('.tabs').getBoundingClientRect().top;
         const bottom = tabs > 100 ? tabs : innerHeight;
         const tiles = [...document.querySelectorAll('.tile')];
         return tiles.filter((tile) => tile.getBoundingClientRect().bottom <= bottom).length",
    )
}

fn wait_for_sound(browser: &Browser) {
    browser.run("window.notes = 0");
    wait_for("a sound", || (browser.run("return window.notes") != 0).then_some(()));
}

pub fn a_night_desk_sees_and_hears_every_room(browser: &Browser) {
    let broker = Broker::run();
    let rooms = broker.listen();
    let config = format!("hub = 'desk'\ntimezone = 'Europe/Berlin'\n{}[ward]\n", broker.table());
    let mut desk = Daemon::run(&config, &["--start", START]);
    rooms.wait_until("desk/status", "online");
    browser.open(&desk.url("/"));
    browser.wait_for_text("No rooms yet");
    browser.run(COUNT_NOTES);
    assert!(browser.text().contains("Tap for sound"), "a browser plays nothing before a tap");
    browser.click("h1");
    browser.wait_for_text("Sound is on");

    publish_rooms(&rooms, 1..=8);
    assert_eq!(tiles_in_view(browser, PHONE, 8), 8);
    assert_eq!(browser.run("return window.notes"), 0);
    publish_alert(&rooms, 2, "out_of_bed", "Boris is out of bed", None);
    publish_alert(&rooms, 7, "sensor_silent", "The bed cannot be seen", None);
    publish_alert(&rooms, 4, "not_up", "Dimitri is not up yet", Some("Sam"));
    browser.wait_for_text("Seen by Sam");
    browser.wait_for_text("Greta: The bed cannot be seen (room7)");
    browser.wait_for_text("Boris Out of bed");
    browser.wait_for_text("Alert seen");
    wait_for_sound(browser);
    assert_eq!(tiles_in_view(browser, PHONE, 8), 8, "under three alerts");
    browser.screenshot("ward-8-phone");
    inspect(browser, "ward-alerts");

    // The room's hub has the last word, so the alert stays unseen until it answers.
    browser.click("#alerts form[action*=room2] button");
    rooms.wait_for_json("/seen", |request| request["id"] == "room2.bed.out_of_bed.1");
    assert_eq!(browser.run("return document.title"), "(2) Rooms · hypnod");
    publish_alert(&rooms, 2, "out_of_bed", "Boris is out of bed", Some("Kim"));
    browser.wait_for_text("Seen by Kim");

    publish_rooms(&rooms, 1..=40);
    assert_eq!(tiles_in_view(browser, (DESKTOP.0, 720), 40), 40);
    browser.screenshot("ward-40-desktop");
    assert!(browser.text().contains(HOSTILE_NAME));
    rooms.publish("hypnod/room7/status", "offline", true);
    browser.wait_for_text("Greta Hub offline");
    browser.click("#alerts form[action*=room7] button");
    browser.wait_for_text("not marked as seen. The hub of this alert cannot be reached");
    browser.complaints();
    inspect(browser, "ward");

    publish_rooms(&rooms, 1..=40);
    rooms.publish("hypnod/room7/bed/alerts", "[]", true);
    let night = nights::outline(&nights::berlin("2026-11-09T22:10"), nights::EIGHT_HOURS);
    rooms.publish("hypnod/room1/bed/night", &night.to_string(), true);
    wait_for("the alert to close", || (!browser.text().contains("cannot be seen")).then_some(()));
    browser.click("a[href='/handover']");
    wait_for("the night", || {
        browser.open(&desk.url("/handover"));
        browser.text().contains("22:10 – 06:10 7 h 01 min 1").then_some(())
    });
    assert!(browser.text().contains("Alert: Boris is out of bed (since 06:06, still open)"));
    inspect(browser, "handover");
    assert_eq!(browser.print("handover"), 1);

    // With every alert seen, the only cause of a sound is the lost hub.
    browser.open(&desk.url("/"));
    browser.run(COUNT_NOTES);
    browser.click("h1");
    assert_eq!(browser.run("return document.querySelectorAll('#alerts .unseen').length"), 0);
    desk.kill();
    browser.wait_for_text("No answer from hypnod");
    wait_for_sound(browser);
    browser.open("about:blank");
    browser.complaints();
}

pub fn an_alert_comes_first_and_can_be_seen_and_paused(browser: &Browser) {
    let config = format!("timezone = 'Europe/Berlin'\n{}", unplugged("ada", "Ada"));
    let mut daemon = Daemon::configure(&config);
    nights::import(&daemon, "ada", &nights::habits(date(2026, 11, 10), 1));
    daemon.start(&["--start", "2026-11-10T22:00:00Z", "--speed", "60"]);
    browser.open(&daemon.url("/"));
    let has_button = || browser.run("return !!document.querySelector('#alerts button')") == true;
    wait_for("the alert", || has_button().then_some(()));
    assert!(browser.text().contains("no sensor can tell whether anyone is in bed"));
    inspect(browser, "now-alert");

    browser.open(&daemon.url("/history/ada"));
    browser.click("#alerts button");
    browser.wait_for_text("Seen by");
    assert_eq!(daemon.status()["sleepers"][0]["alerts"][0]["seen"], true);
    browser.click(".tabs a[href='/care/ada']");
    browser.wait_for_text("Still open");
    inspect(browser, "care");
    browser.run("document.querySelector('[name=until]').value = '2026-11-20T09:00'");
    browser.click("main button");
    browser.wait_for_text("paused until Fri 20 Nov, 09:00");
    assert_eq!(daemon.status()["sleepers"][0]["alerts_paused_until"], "2026-11-20T08:00:00Z");
    browser.open("about:blank");
}
