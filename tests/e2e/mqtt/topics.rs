//! What is published, what is retained, and what an outage does to both.

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::gate::Gate;
use super::{SHORT_NIGHTS, catch_up, from, mat, play, short_night};
use crate::support::{Broker, Daemon, Message, hypnod, stdout, wait_for};

const EVENING: &str = "2026-01-05T22:00:00Z";
const NEXT_NOON: [&str; 2] = ["--start", "2026-01-06T12:00:00Z"];

fn time(of: &Value) -> Timestamp {
    of["time"].as_str().unwrap().parse().unwrap()
}

fn retained(broker: &Broker) -> Vec<Message> {
    let listener = broker.listen();
    catch_up(&listener);
    listener.on("").into_iter().filter(|message| message.retained).collect()
}

#[test]
fn a_night_is_published_in_order_and_once_and_can_be_forgotten() {
    let (broker, node) = (Broker::run(), play(short_night()));
    let listener = broker.listen();
    let config = format!("{SHORT_NIGHTS}{}{}", broker.table(), node.sleeper("left"));
    let mut daemon = Daemon::run(&config, &from(EVENING));
    let night = listener.wait_for_json("hypnod/bedroom/left/night", |_| true);
    assert!(night["kind"] == "main" && night.get("epochs").is_none(), "{night}");
    let stored = daemon
        .get("/api/v1/sleepers/left/epochs?from=2026-01-05T00:00:00Z&to=2026-01-07T00:00:00Z");
    daemon.stop();
    listener.wait_until("hypnod/bedroom/status", "offline");

    let times: Vec<_> = listener.json_on("/left/epoch").iter().map(time).collect();
    let stored: Vec<_> = stored["epochs"].as_array().unwrap().iter().map(time).collect();
    assert!(stored.len() > 2 * 50, "the night and the break after it");
    assert_eq!(times[..stored.len()], stored);
    let events = listener.json_on("/left/event");
    let events: Vec<_> = events.iter().map(|event| event["event_type"].as_str().unwrap()).collect();
    for expected in ["went_to_bed", "left_bed", "returned_to_bed", "night_ended"] {
        assert!(events.contains(&expected), "{events:?}");
    }
    let kept = retained(&broker);
    let kept = kept.iter().filter_map(|message| message.topic.strip_prefix("hypnod/bedroom/"));
    let mut kept: Vec<_> = kept.collect();
    kept.sort_unstable();
    assert_eq!(
        kept,
        ["left/alerts", "left/health", "left/night", "left/presence", "left/state", "status"]
    );

    daemon.start(&NEXT_NOON);
    listener.wait_until("hypnod/bedroom/status", "online");
    daemon.stop();
    catch_up(&listener);
    assert_eq!(listener.json_on("/left/night"), [night], "a restart is not another night");

    stdout(daemon.command("forget").args(["--sleeper", "left", "--all"]));
    let left = retained(&broker);
    assert!(!left.iter().any(|message| message.topic.starts_with("hypnod/bedroom/left")));
}

#[test]
fn after_an_outage_the_night_arrives_and_nothing_old_is_played_as_live() {
    let (broker, node) = (Broker::run(), play(short_night()));
    let (listener, gate) = (broker.listen(), Gate::open_to(broker.port));
    let table = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{}'\n", gate.port);
    let daemon =
        Daemon::run(&format!("{SHORT_NIGHTS}{table}{}", node.sleeper("left")), &from(EVENING));
    listener.wait_for_json("/left/epoch", |_| true);
    gate.shut();
    listener.wait_until("hypnod/bedroom/status", "offline");
    let heard_before = listener.on("").len();

    let nights = || daemon.get("/api/v1/sleepers/left/nights")["nights"].get(0).cloned();
    let stored = wait_for("the night to end", nights);
    let ended = time(&daemon.status());
    let is_later = |status: &Value| time(status) > ended + SignedDuration::from_mins(10);
    let status = wait_for("ten minutes more", || Some(daemon.status()).filter(is_later));
    assert!(status["faults"]["mqtt"].as_str().unwrap().contains("the broker at 127.0.0.1"));

    gate.reopen();
    assert_eq!(listener.wait_for_json("/left/night", |_| true)["summary"], stored["summary"]);
    listener.wait_for_json("/left/epoch", |epoch| time(epoch) > time(&status));
    for message in &listener.on("")[heard_before..] {
        if message.topic.ends_with("/epoch") || message.topic.ends_with("/event") {
            assert!(time(&serde_json::from_str(&message.payload).unwrap()) > ended, "{message:?}");
        }
    }
    assert!(daemon.status()["faults"].get("mqtt").is_none());
}

#[test]
fn a_broker_that_lost_everything_is_sent_it_again_and_its_sensors_are_heard_again() {
    let mut broker = Broker::run();
    let mut daemon = Daemon::run(&(broker.table() + &mat("left")), &["--speed", "20"]);
    for (said, shown) in [("on", "ON"), ("off", "OFF")] {
        broker.stop();
        broker.start();
        let listener = broker.listen();
        listener.wait_until("hypnod/bedroom/status", "online");
        listener.wait_for_json("/left-stage/config", |_| true);
        listener.publish("mats/left", said, false);
        listener.wait_until("hypnod/bedroom/left/presence", shown);
    }
    let listener = broker.listen();
    daemon.kill();
    listener.wait_until("hypnod/bedroom/status", "offline");
}

#[test]
fn a_removed_sleeper_leaves_no_ghost_and_other_hubs_are_left_alone() {
    let broker = Broker::run();
    let listener = broker.listen();
    listener.publish("hypnod/attic/right/presence", "ON", true);
    let mut daemon = Daemon::run(&(broker.table() + &mat("left") + &mat("right")), &[]);
    listener.wait_for_json("/bed-everyone_asleep/config", |_| true);
    daemon.stop();

    daemon.reconfigure(&(broker.table() + &mat("left")));
    daemon.start(&[]);
    let is_ghost = |topic: &String| {
        topic.contains("bedroom/") && (topic.contains("/right") || topic.contains("/bed-"))
            || topic.ends_with("/bed")
    };
    let topics = wait_for("the ghosts to go", || {
        let topics: Vec<_> = retained(&broker).into_iter().map(|message| message.topic).collect();
        (!topics.iter().any(is_ghost)).then_some(topics)
    });
    assert!(topics.contains(&"hypnod/attic/right/presence".into()));
    assert!(topics.contains(&"homeassistant/sensor/hypnod_bedroom/left-stage/config".into()));
}

#[test]
fn the_demo_leaves_nothing_on_a_users_broker() {
    let (broker, home) = (Broker::run(), tempfile::tempdir().unwrap());
    let listener = broker.listen();
    let url = format!("mqtt://127.0.0.1:{}", broker.port);
    let flags = ["demo", "--once", "--listen", "127.0.0.1:0", "--broker", &url];
    stdout(hypnod().args(flags).env("XDG_DATA_HOME", home.path()));
    listener.wait_for_json("/night", |_| true);
    listener.wait_until("-stage/config", "");
    // At the demo's speed too, every epoch arrives, in order.
    let first = listener.on("/epoch").remove(0).topic;
    let times: Vec<_> = listener.json_on(&first).iter().map(time).collect();
    assert!(times.windows(2).all(|pair| pair[1].duration_since(pair[0]).as_secs() == 30));
    assert!(retained(&broker).is_empty());
}
