//! A broker that is reached and still does not work.

use rustix::process::Signal;
use serde_json::Value;

use super::{catch_up, mat, wait_for_fault};
use crate::support::{Broker, Daemon, free_port, wait_for};

fn wait_until_healthy(daemon: &Daemon) {
    wait_for("the fault to go", || daemon.status()["faults"].get("mqtt").is_none().then_some(()));
}

#[test]
fn access_rules_that_deny_hypnod_are_named_and_all_is_sent_once_they_allow_it() {
    let (rules, port) = (tempfile::NamedTempFile::new().unwrap(), free_port());
    let path = rules.path().display();
    let broker = Broker::run_with(&format!(
        "listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {path}\n"
    ));
    let allow = |filter: &str| {
        std::fs::write(&rules, format!("topic read mats/#\ntopic readwrite {filter}\n")).unwrap();
        broker.signal(Signal::HUP);
    };
    let listener = broker.listen();
    allow("zigbee2mqtt/#");
    let table = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{port}'\n");
    let daemon = Daemon::run(&(table + &mat("left")), &[]);
    wait_for_fault(&daemon, "let this login read and write hypnod/bedroom/#");
    assert!(listener.on("/status").is_empty());

    allow("hypnod/#");
    listener.publish("hypnod/bedroom/refresh", "now", false);
    wait_for_fault(&daemon, "read and write homeassistant/+/hypnod_bedroom/#");
    listener.wait_until("hypnod/bedroom/status", "online");

    allow("#");
    listener.wait_for_json("/left-stage/config", |_| true);
    wait_until_healthy(&daemon);
}

#[test]
fn a_huge_retained_message_silences_only_its_own_sensor() {
    let broker = Broker::run();
    let listener = broker.listen();
    listener.publish("mats/large", &"x".repeat(2 << 20), true);
    listener.publish("étage/lit", "on", true);
    catch_up(&listener);
    let upstairs = mat("upstairs").replace("mats/upstairs", "étage/lit");
    let mut daemon = Daemon::run(&(broker.table() + &mat("large") + &upstairs + &mat("huge")), &[]);
    wait_for_fault(&daemon, "mats/large is over 1 MiB");
    listener.wait_until("/upstairs/presence", "ON");
    listener.publish("mats/large", "off", true);
    listener.wait_until("/large/presence", "OFF");
    wait_until_healthy(&daemon);

    listener.publish("mats/huge", "on", false);
    listener.wait_until("/huge/presence", "ON");
    listener.publish("mats/huge", &"x".repeat(17 << 20), true);
    wait_for_fault(&daemon, "cannot listen to mats/huge");
    listener.publish("étage/lit", "off", true);
    listener.wait_until("/upstairs/presence", "OFF");
    assert_eq!(daemon.status()["sleepers"][2]["in_bed"], Value::Null);
    daemon.stop();
}
