//! A ward follows real hubs over a real broker.

use serde_json::{Value, json};

use super::{catch_up, mat};
use crate::support::{Broker, Daemon, wait_for};

const CARE: &str = "[care]\nsilent_min = 1\n";

fn wait_for_room(ward: &Daemon, hub: &str, test: impl Fn(&Value) -> bool) -> Value {
    wait_for(hub, || {
        let rooms = ward.get("/api/v1/ward")["rooms"].take();
        rooms.as_array()?.iter().find(|room| room["hub"] == hub && test(room)).cloned()
    })
}

#[test]
fn a_ward_shows_a_hubs_alert_passes_seen_back_and_misses_the_hub_when_it_dies() {
    let mut broker = Broker::run();
    let listener = broker.listen();
    let anna = mat("anna").replace("id =", "name = 'Anna'\nid =");
    let config = format!("hub = 'room1'\n{}{CARE}{anna}", broker.table());
    let mut hub = Daemon::run(&config, &["--speed", "30"]);
    listener.wait_until("room1/status/live", "online");
    listener.publish("mats/anna", "on", true);

    // What a hub of the first release leaves on a broker that lost power with it.
    let asleep = json!({"time": null, "sensing": true, "in_bed": true, "asleep": true}).to_string();
    let entity = json!({"device": {"name": "Ben"}}).to_string();
    listener.publish("hypnod/room2/status", "online", true);
    listener.publish("hypnod/room2/ben/state", &asleep, true);
    listener.publish("homeassistant/event/hypnod_room2/ben-event/config", &entity, true);
    catch_up(&listener);

    let config = broker.table() + "[ward]\n[care]\noffline_min = 0\n";
    let mut ward = Daemon::run(&config, &[]);
    assert_eq!(wait_for_room(&ward, "room1", |room| room["state"] == "in_bed")["name"], "Anna");
    assert_eq!(wait_for_room(&ward, "room2", |room| room["name"] == "Ben")["state"], "unknown");
    listener.publish("hypnod/room2/ben/state", &asleep, true);
    wait_for_room(&ward, "room2", |room| room["state"] == "asleep");

    listener.publish("mats/anna", "unavailable", true);
    let room = wait_for_room(&ward, "room1", |room| room["alerts"][0].is_object());
    let alert = &room["alerts"][0];
    assert!(room["state"] == "no_signal" && alert["alert"] == "sensor_silent", "{room}");

    // A command that the broker kept does nothing when the hub comes back.
    hub.stop();
    listener.publish("hypnod/room1/anna/alerts/seen", "PRESS", true);
    wait_for_room(&ward, "room1", |room| room["state"] == "hub_offline");
    hub.start(&["--speed", "30"]);
    let heartbeats = listener.on("room1/status/live").len();
    wait_for("heartbeats", || {
        (listener.on("room1/status/live").len() > heartbeats + 1).then_some(())
    });
    let room = wait_for_room(&ward, "room1", |room| room["state"] == "no_signal");
    assert!(room["alerts"][0]["id"] == alert["id"] && room["alerts"][0]["seen"] == false, "{room}");

    let seen = format!("/api/v1/alerts/{}/seen", alert["id"].as_str().unwrap());
    ureq::post(ward.url(&seen)).send_empty().unwrap();
    wait_for_room(&ward, "room1", |room| room["alerts"][0]["seen"] == true);
    assert_eq!(hub.status()["sleepers"][0]["alerts"][0]["seen"], true);

    hub.kill();
    listener.wait_for_json("hypnod/ward/alerts", |alerts| alerts[0]["alert"] == "hub_offline");

    // The broker forgets everything while the ward is off too.
    ward.stop();
    broker.stop();
    broker.start();
    ward.start(&[]);
    assert_ne!(wait_for_room(&ward, "room1", |room| room["name"] == "Anna")["state"], "in_bed");
}
