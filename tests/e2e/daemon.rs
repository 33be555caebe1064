//! `run`, `check` and `demo`.

use std::collections::HashSet;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use serde_json::Value;
use tempfile::TempDir;

use crate::recordings::recording;
use crate::support::*;

const EVERYTHING: &str =
    "/api/v1/sleepers/left/epochs?from=2000-01-01T00:00:00Z&to=2100-01-01T00:00:00Z";

fn minutes(night: &Value, name: &str) -> f64 {
    night["summary"][name].as_f64().unwrap()
}

#[test]
fn a_real_night_over_tcp_outlasts_a_restart_and_reaches_mqtt_and_http() {
    let Some(file) = recording("labelled/slpdb/slp61.beats.csv.gz") else { return };
    let records = sca11h_records(&first_column(&file));
    let length_min = records.len() as f64 / 60.0;
    let (broker, node) = (Broker::run(), Node::play(records, 1200.0));
    let heard = broker.listen();
    let flags = ["--speed", "1200", "--start", "2026-01-05T22:30:00Z"];
    let mut daemon = Daemon::run(&(broker.table() + &node.sleeper("left")), &flags);

    wait_for("the middle of the night", || heard.on("left/epoch").get(360).map(drop));
    daemon.stop();
    heard.wait_until("hypnod/bedroom/status", "offline");
    daemon.start(&flags);
    let summary = heard.wait_for_json("hypnod/bedroom/left/night", |_| true);
    let so_far = heard.on("left/epoch").len();
    wait_for("later epochs", || heard.on("left/epoch").get(so_far + 20).map(drop));

    assert_eq!(heard.json_on("left/night").len(), 1);
    assert!(summary["kind"] == "main" && summary.get("epochs").is_none());
    let seen_min = minutes(&summary, "total_sleep_min") + minutes(&summary, "wake_min");
    assert!((seen_min - length_min).abs() < 0.1 * length_min, "{summary}");
    let published = heard.json_on("left/epoch");
    let stages: HashSet<_> =
        published.iter().map(|epoch| epoch["stage"].as_str().unwrap()).collect();
    assert!(
        ["light", "deep", "rem", "away"].iter().all(|stage| stages.contains(stage)),
        "{stages:?}"
    );
    let events = heard.json_on("left/event");
    assert_eq!(events.iter().filter(|event| event["event_type"] == "went_to_bed").count(), 1);

    let stored = daemon.get(EVERYTHING);
    for epoch in &published {
        let same: Vec<_> =
            epochs(&stored).iter().filter(|other| other["time"] == epoch["time"]).collect();
        assert_eq!(same.len(), 1, "{epoch}");
        assert!(
            ["live_stage", "hr_bpm", "t_s"].iter().all(|key| same[0][key] == epoch[key]),
            "{epoch} {}",
            same[0]
        );
    }
    let nights = daemon.get("/api/v1/sleepers/left/nights");
    assert_eq!(nights["nights"].as_array().unwrap().len(), 1);
    assert_eq!(nights["nights"][0]["summary"], summary["summary"]);
    daemon.stop();
}

#[test]
fn a_replayed_night_gets_the_stages_that_analyze_gives() {
    let Some(file) = recording("labelled/slpdb/slp02a.beats.csv.gz") else { return };
    let config = format!(
        "[[sleeper]]\nid = \"left\"\n[[sleeper.sensor]]\nkind = \"replay\"\nfiles = [{file:?}]\n"
    );
    let daemon = Daemon::run(&config, &["--speed", "5000"]);
    let night = wait_for("the night", || {
        daemon.get("/api/v1/sleepers/left/nights")["nights"].get(0).cloned()
    });
    let stages = |night: &Value| -> Vec<_> {
        epochs(night)
            .iter()
            .map(|epoch| ["stage", "live_stage"].map(|key| epoch[key].clone()))
            .collect()
    };
    assert_eq!(stages(&night), stages(&analyze([file])[0]));
}

#[test]
fn a_bad_configuration_is_refused_with_its_key_and_line() {
    let sensor = "[[sleeper]]\nid = \"left\"\n[[sleeper.sensor]]\nkind = \"sca11h\"\naddress = \"127.0.0.1:1\"\n";
    let serial = "[[sleeper]]\n[[sleeper.sensor]]\nkind = \"serial-bcg\"\nport = \"none\"\n";
    // The first line of each file is `data_dir`.
    let cases = [
        (format!("colour = 1\n{sensor}"), "line 2: unknown key `colour`"),
        (format!("{sensor}adress = \"x\"\n"), "line 7: unknown key `adress`"),
        (
            format!("{sensor}[mqtt]\nurl = \"mqtt://127.0.0.1\"\npasword = \"hush\"\n"),
            "line 9: unknown key `pasword`",
        ),
        (format!("timezone = \"Mars/Base\"\n{sensor}"), "line 2: `timezone`"),
        (format!("hub = 5\n{sensor}"), "line 2: `hub`"),
        (format!("{serial}rate_hz = \"fast\"\n"), "line 6: `rate_hz`"),
        (sensor.replace("sca11h", "sca12h"), "line 5: `kind`"),
        (sensor.replace("left", "a/#"), "line 3: `id`"),
        (sensor.replace("id = \"left\"", "name = \"two\\nlines\""), "line 3: `name`"),
        (sensor.repeat(2), "line 8: `id` \"left\" is used twice"),
        (format!("{sensor}[mqtt]\nurl: \"mqtt://me:hush=@host\" x\n"), "line 8: "),
        (format!("{sensor}[mqtt]\nurl \"me:hush\" = = 1\n"), "line 8: "),
        (format!("\"\\u001b[2J\" = 1\n{sensor}"), "line 2: unknown key ` [2J`"),
        ("[[web.login]]\nname = 'a'\npassword_hash = 'hush'".into(), "no sleeper"),
    ];
    for (config, expected) in cases {
        let line = refusal(&mut Daemon::configure(&config).command("run"));
        assert!(
            line.contains("hypnod.toml") && line.contains(expected) && !line.contains("hush"),
            "{line}"
        );
    }
}

#[test]
fn a_configuration_loads_as_windows_saves_it() {
    let node = Node::play(steady_sleeper(60), 50.0);
    let daemon = Daemon::configure(&node.sleeper("left"));
    let text = format!("\u{feff}{}", text_of(&daemon.path("hypnod.toml")).replace('\n', "\r\n"));
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf16] {
        std::fs::write(daemon.path("hypnod.toml"), bytes).unwrap();
        let report = stdout(&mut daemon.command("check"));
        assert!(report.contains("ok   left, sca11h") && report.contains("ok   disk"), "{report}");
    }
}

#[test]
fn check_names_the_parts_that_fail() {
    let config = format!(
        "[mqtt]\nurl = \"mqtt://127.0.0.1:{}\"\n[[sleeper]]\n[[sleeper.sensor]]\nkind = \"replay\"\nfiles = [\"none.csv\"]\n",
        free_port()
    );
    let output = Daemon::configure(&config).command("check").output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(report.contains("FAIL broker") && report.contains("FAIL sleeper, replay"), "{report}");
}

#[test]
fn a_port_in_use_and_a_second_daemon_are_refused() {
    let node = Node::play(Vec::new(), 1.0);
    let mut daemon = Daemon::configure(&node.sleeper("left"));
    let taken = TcpListener::bind(("127.0.0.1", daemon.port)).unwrap();
    assert!(refusal(&mut daemon.command("run")).contains(&daemon.port.to_string()));
    drop(taken);
    daemon.start(&[]);
    let line = refusal(&mut daemon.command("run"));
    assert!(line.contains("data") && line.contains("hypnod"), "{line}");
}

#[test]
fn with_no_runtime_the_night_is_recorded_and_the_model_is_taken_up_later() {
    let node = Node::play(steady_sleeper(600), 300.0);
    let mut daemon = Daemon::configure(&node.sleeper("left"));
    let runtime = daemon.path("libonnxruntime.so");
    daemon.spawn(daemon.command("run").args(["--speed", "300"]).env("ORT_DYLIB_PATH", &runtime));
    let latest = || daemon.status()["sleepers"][0]["epoch"].take();
    assert_eq!(
        wait_for("an epoch", || Some(latest()).filter(|epoch| epoch["hr_bpm"].is_number()))["stage"],
        "unknown"
    );
    assert!(daemon.status()["faults"]["model"].as_str().unwrap().contains("hypnod setup"));

    std::os::unix::fs::symlink(hypnod_models::runtime::locate().unwrap(), runtime).unwrap();
    wait_for("a stage", || latest()["confidence"].as_f64());
    assert!(daemon.status()["faults"].get("model").is_none());
}

#[test]
fn the_watchdog_is_fed_only_while_the_pipeline_advances() {
    let sensor =
        "[[sleeper]]\n[[sleeper.sensor]]\nkind = \"replay\"\nfiles = [\"pipe\"]\nrate_hz = 250\n";
    let mut daemon = Daemon::configure(sensor);
    let socket = UnixDatagram::bind(daemon.path("notify")).unwrap();
    // A recording that comes through a pipe, and stops coming, holds the pipeline up.
    let pipe = daemon.path("pipe");
    stdout(std::process::Command::new("mkfifo").arg(&pipe));
    let writer = std::thread::spawn(move || {
        let mut pipe = std::fs::File::create(pipe).unwrap();
        let rows: String = (0..300_000).map(|at| format!("{}\n", 1000 + at * 7 % 500)).collect();
        std::io::Write::write_all(&mut pipe, format!("bcg\n{rows}").as_bytes()).unwrap();
        pipe
    });
    let systemd = [("NOTIFY_SOCKET", daemon.path("notify")), ("WATCHDOG_USEC", "1000000".into())];
    daemon.spawn(daemon.command("run").args(["--speed", "500"]).envs(systemd));
    let hear = |timeout| {
        socket.set_read_timeout(Some(timeout)).unwrap();
        let mut message = [0; 64];
        socket
            .recv(&mut message)
            .ok()
            .map(|length| String::from_utf8_lossy(&message[..length]).trim().to_owned())
    };
    let mut first = [hear(TIMEOUT).unwrap(), hear(TIMEOUT).unwrap()];
    first.sort();
    assert_eq!(first, ["READY=1", "WATCHDOG=1"]);

    let pipe = writer.join().unwrap();
    wait_for("the watchdog to starve", || {
        hear(std::time::Duration::from_secs(2)).is_none().then_some(())
    });
    drop(pipe);
    assert_eq!(hear(TIMEOUT).unwrap(), "WATCHDOG=1");
}

#[test]
fn a_step_of_the_system_clock_overwrites_nothing_and_keeps_the_nights_length() {
    let library =
        format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
    assert!(std::path::Path::new(&library).exists(), "install libfaketime");
    for step in ["+40d", "-2h"] {
        let (broker, node) = (Broker::run(), Node::play(steady_sleeper(200), 1200.0));
        let heard = broker.listen();
        let mut daemon = Daemon::configure(&(broker.table() + &node.sleeper("left")));
        let set_clock = |daemon: &Daemon, offset: &str| {
            std::fs::write(daemon.path("next"), offset).unwrap();
            std::fs::rename(daemon.path("next"), daemon.path("offset")).unwrap();
        };
        set_clock(&daemon, "+0");
        let faked = [
            ("LD_PRELOAD", library.as_str()),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ];
        daemon.spawn(
            daemon
                .command("run")
                .args(["--speed", "1200"])
                .envs(faked)
                .env("FAKETIME_TIMESTAMP_FILE", daemon.path("offset")),
        );
        wait_for("an hour", || heard.on("left/epoch").get(120).map(drop));
        set_clock(&daemon, step);

        let night = heard.wait_for_json("left/night", |_| true);
        assert!(daemon.log().contains("the clock was set"));
        assert!((minutes(&night, "time_in_bed_min") - 200.0).abs() < 12.0, "{night}");
        let published = heard.json_on("left/epoch");
        let stored = daemon.get(EVERYTHING);
        let pulses = |epochs: &[Value]| -> Vec<_> {
            epochs.iter().filter_map(|epoch| epoch["hr_bpm"].as_f64()).collect()
        };
        assert_eq!(pulses(epochs(&stored)), pulses(&published), "each is stored once, in order");

        let span = ["start", "end"].map(|key| night[key].as_str().unwrap());
        stdout(daemon.command("forget").args([
            "--sleeper=left",
            "--from",
            span[0],
            "--to",
            span[1],
        ]));
        let left = daemon.get(EVERYTHING);
        // The epoch in which the sleeper got up may lie past the night's end.
        assert!(epochs(&left).iter().filter(|epoch| epoch["hr_bpm"].is_number()).count() <= 1);
    }
}

#[test]
fn the_demo_plays_a_simulated_night_and_leaves_the_users_data_alone() {
    let home = TempDir::new().unwrap();
    let mut demo = hypnod();
    demo.args(["demo", "--once", "--listen", "127.0.0.1:0"]).current_dir(home.path());
    demo.env("ORT_DYLIB_PATH", hypnod_models::runtime::locate().unwrap());
    let shown = stdout(
        demo.env("HOME", home.path()).env("XDG_DATA_HOME", home.path()).env("TMPDIR", home.path()),
    );
    for sleeper in ["left", "right"] {
        let said = |stage: &str| {
            shown
                .lines()
                .any(|line| line.contains(&format!("demo/{sleeper}/epoch")) && line.contains(stage))
        };
        assert!(["light", "deep", "rem", "away"].into_iter().all(said), "{shown}");
    }
    assert_eq!(shown.matches("Morning summary of a simulated night").count(), 2);
    assert_eq!(home.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_example_configuration_is_valid_with_every_line_switched_on() {
    let example = include_str!("../../config/hypnod.toml");
    let switched_on: String = example
        .lines()
        .map(|line| {
            line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line).to_owned()
                + "\n"
        })
        .collect();
    let folder = TempDir::new().unwrap();
    for text in [example, &switched_on] {
        std::fs::write(folder.path().join("hypnod.toml"), text.replace("/var/lib/hypnod", "data"))
            .unwrap();
        // `nights` reads the configuration first, and reaches out to nothing.
        let mut command = hypnod();
        command.arg("nights").current_dir(folder.path()).env("XDG_DATA_HOME", folder.path());
        assert!(refusal(&mut command).contains("nothing is stored"));
    }
}
