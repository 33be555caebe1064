//! SIGHUP, which is what `systemctl reload` sends.

use std::net::TcpListener;

use jiff::Timestamp;
use serde_json::Value;

use super::file;
use crate::support::{Broker, Daemon, Node, free_port, refusal, stdout, steady_sleeper, wait_for};
use crate::web::client::send;

const FLAGS: [&str; 4] = ["--speed", "60", "--start", "2026-01-05T23:00:00Z"];

/// Waits until the daemon has taken the file up.
fn reload(daemon: &Daemon) {
    let count = || daemon.log().matches("the new configuration is in use").count();
    let before = count();
    daemon.hang_up();
    wait_for("the reload", || (count() > before).then_some(()));
}

#[test]
fn a_reload_loses_no_epoch_and_shows_no_break_on_the_broker() {
    let (broker, node) = (Broker::run(), Node::play(steady_sleeper(600), 60.0));
    let heard = broker.listen();
    let config = format!("{}{}", broker.table(), node.sleeper("left"));
    let daemon = Daemon::run(&config, &FLAGS);
    let has_pulse = |epoch: &Value| epoch["hr_bpm"].is_number();
    let measured = || {
        let epochs = heard.json_on("/left/epoch").into_iter();
        epochs.skip_while(|epoch| !has_pulse(epoch)).collect::<Vec<_>>()
    };
    let wait_for_more = || {
        let before = measured().len();
        wait_for("more epochs", || (measured().len() > before + 2).then_some(()));
    };
    wait_for_more();

    let second = "[[sleeper.sensor]]\nkind = 'push'\ntoken = 'twelve-or-more'\n";
    let guest = format!("[[sleeper]]\nid = 'guest'\nbed = 'sofa'\n{second}");
    let renamed = config.replace("[[sleeper]]", "[[sleeper]]\nname = 'Mum'");
    for changed in [format!("{renamed}{second}"), format!("{guest}{renamed}"), renamed] {
        daemon.reconfigure(&changed);
        reload(&daemon);
        wait_for_more();
    }

    assert_eq!(daemon.status()["sleepers"][0]["name"], "Mum");
    let mut epochs = measured();
    // The retained epoch is sent again on each new connection.
    epochs.dedup_by_key(|epoch| epoch["time"].clone());
    let second_of = |epoch: &Value| epoch["time"].as_str()?.parse().ok().map(Timestamp::as_second);
    let times: Vec<_> = epochs.iter().filter_map(second_of).collect();
    assert!(times.len() > 10 && times.windows(2).all(|two| two[1] - two[0] == 30), "{times:?}");
    assert!(epochs.iter().all(has_pulse), "{epochs:?}");
    assert_eq!(
        heard.json_on("/left/event").iter().filter(|it| it["event_type"] == "went_to_bed").count(),
        1
    );
    assert!(heard.on("bedroom/status").iter().all(|status| status.payload == "online"));
}

#[test]
fn a_bad_change_leaves_the_last_good_one_running() {
    let node = Node::play(steady_sleeper(600), 60.0);
    let daemon = Daemon::run(&node.sleeper("left"), &FLAGS);
    let (good, own_port) = (file(&daemon), daemon.port.to_string());
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken_port = taken.local_addr().unwrap().port().to_string();
    let write = |text: &str| std::fs::write(daemon.path("hypnod.toml"), text).unwrap();
    let secret = "[mqtt]\nurl = { file = 'missing' }\n";
    for (bad, cause) in [
        (good.replace("id =", "id:"), "not YAML"),
        (good.replace("id =", "model = 'none'\nid ="), "none"),
        (format!("{good}{secret}"), "cannot read the secret"),
        (good.replace("\"data\"", "\"other\""), "restart hypnod"),
        ("data_dir = 'data'".into(), "no sleeper"),
        (good.replace(&format!(":{own_port}"), &format!(":{taken_port}")), "port is in use"),
    ] {
        write(&bad);
        daemon.hang_up();
        wait_for(cause, || daemon.log().contains(cause).then_some(()));
        let status = daemon.status();
        assert!(status["faults"]["configuration"].as_str().unwrap().contains(cause), "{status}");
        assert_eq!(status["sleepers"][0]["id"], "left");
    }
    let last_epoch = || daemon.status()["sleepers"][0]["epoch"].take();
    let before = last_epoch();
    wait_for("another epoch", || {
        Some(last_epoch()).filter(|it| *it != before && it["in_bed"] == true)
    });

    write(&format!("{good}{secret}"));
    assert!(refusal(daemon.command("run").arg("--dry-run")).contains("cannot read the secret"));
    let port = free_port();
    write(&good.replace(&format!(":{own_port}"), &format!(":{port}")));
    stdout(daemon.command("run").arg("--dry-run"));
    reload(&daemon);
    let status = send("GET", &format!("http://127.0.0.1:{port}/api/v1/status"), &[], "").json();
    assert_eq!(status["faults"].get("configuration"), None);
}

#[test]
fn a_misspelt_tz_is_not_taken_for_utc() {
    let sleeper = "[[sleeper]]\n[[sleeper.sensor]]\nkind = 'push'\ntoken = 'twelve-or-more'\n";
    let daemon = Daemon::configure(sleeper);
    for name in ["run", "check"] {
        let line = refusal(daemon.command(name).env("TZ", "Europe/Berln"));
        assert!(line.contains("TZ=Europe/Berln") && line.contains("\"Europe/Berlin\""), "{line}");
    }
    stdout(daemon.command("run").arg("--dry-run").env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3"));
    daemon.reconfigure(&format!("timezone = 'Europe/Berlin'\n{sleeper}"));
    stdout(daemon.command("run").arg("--dry-run").env("TZ", "Europe/Berln"));
}
