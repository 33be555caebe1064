//! `nights`, `export` and `import`.

use super::*;
use crate::support::{Node, analyze, refusal, steady_sleeper};

fn household() -> Value {
    let mut loose = epoch("2026-03-02T12:00:00Z".parse().unwrap(), None, "away");
    loose["sleeper"] = "left".into();
    json!({"nights": [night("left", 1), night("left", 2), night("right", 1)], "epochs": [loose]})
}

fn filled() -> Daemon {
    let daemon = Daemon::configure(&quiet(&["left", "right"]));
    import(&daemon, &household());
    daemon
}

#[test]
fn an_export_comes_back_whole_and_a_second_import_changes_nothing() {
    let daemon = filled();
    assert_eq!(export(&daemon, &[]), household());
    let before = files_in(&daemon.path("data/sleepers"));
    let report = import(&daemon, &household());
    assert!(report.contains("left: nights added: 0") && report.contains("already: 2"), "{report}");
    assert_eq!(files_in(&daemon.path("data/sleepers")), before);
}

#[test]
fn an_export_is_taken_as_windows_saves_it() {
    let text = format!("\u{feff}{:#}", household()).replace('\n', "\r\n");
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf16] {
        let daemon = Daemon::configure(&quiet(&["left", "right"]));
        std::fs::write(daemon.path("saved.json"), bytes).unwrap();
        stdout(daemon.command("import").arg(daemon.path("saved.json")));
        assert_eq!(export(&daemon, &[]), household());
    }
}

#[test]
fn the_commands_work_through_a_running_daemon_even_in_a_deep_folder() {
    let mut daemon = Daemon::configure(&quiet(&["left", "right"]));
    let config = std::fs::read_to_string(daemon.path("hypnod.toml")).unwrap();
    let deep = config.replacen("\"data\"", &format!("\"{}/data\"", "deep".repeat(40)), 1);
    std::fs::write(daemon.path("hypnod.toml"), deep).unwrap();
    daemon.start(&["--start=2026-06-01T12:00:00Z"]);
    import(&daemon, &household());
    assert_eq!(export(&daemon, &["--to=2026-03-31"]), household());
    assert_eq!(daemon.get("/api/v1/sleepers/left/nights")["nights"].as_array().unwrap().len(), 2);
    assert_eq!(stdout(&mut daemon.command("nights")).lines().count(), 4);
    daemon.kill();
    assert_eq!(export(&daemon, &["--to=2026-03-31"]), household());
}

#[test]
fn nights_are_listed_by_sleeper_and_day() {
    let daemon = filled();
    let list = |flags: &[&str]| stdout(daemon.command("nights").args(flags));
    let text = list(&["--sleeper=left", "--from=2026-03-02", "--to=2026-03-02"]);
    let rows: Vec<_> = text
        .lines()
        .skip(1)
        .map(|row| row.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(rows, ["left Mon 2026-03-02 22:00 23:00 main 1:00 0:50 0:20 0:00 0 100%"]);
    let listed: Value =
        serde_json::from_str(&list(&["--format=json", "--to=2026-03-01T23:00"])).unwrap();
    assert_eq!(listed["nights"][1]["sleeper"], "right");
    assert!(list(&["--format=csv"]).lines().nth(1).unwrap().contains(",100.0,83.3,10.0,,"));
    assert!(refusal(daemon.command("nights").arg("--sleeper=lfet")).contains("left, right"));
}

#[test]
fn text_in_csv_never_becomes_a_formula() {
    let daemon = Daemon::configure(&quiet(&["-left"]));
    let mut night = night("-left", 1);
    night["model"] = "=HYPERLINK(\"a\",\"b\")".into();
    import(&daemon, &json!({"nights": [night]}));
    for (command, rows) in [("export", 120), ("nights", 1)] {
        let text = stdout(daemon.command(command).arg("--format=csv"));
        let records: Vec<_> =
            csv::Reader::from_reader(text.as_bytes()).into_records().flatten().collect();
        assert_eq!((records.len(), &records[0][0]), (rows, "'-left"));
        assert!(records[0].iter().any(|cell| cell == "'=HYPERLINK(\"a\",\"b\")"));
    }
}

#[test]
fn the_edf_hypnogram_has_the_nights_start_and_its_runs_of_stages() {
    let daemon = filled();
    let path = daemon.path("night.edf");
    let edf = |flags: &[&str]| {
        let mut command = daemon.command("export");
        command.args(["--format=edf", "--output"]).arg(&path).args(flags);
        command
    };
    stdout(&mut edf(&["--sleeper=left", "--from=2026-03-02"]));
    let file = std::fs::read_to_string(&path).unwrap();
    let (header, record) = file.split_at(512);
    assert_eq!(&header[168..197], "02.03.2622.00.00512     EDF+C");
    assert_eq!(header[472..480].trim().parse(), Ok(record.len() / 2));
    let annotations = record.trim_end_matches('\0').replace(['\x14', '\x15'], "|");
    assert_eq!(
        annotations.split('\0').collect::<Vec<_>>(),
        [
            "+0||",
            "+0|600|Sleep stage W|",
            "+600|1800|Sleep stage N2|",
            "+2400|1200|Sleep stage N3|"
        ]
    );

    assert!(refusal(&mut edf(&[])).contains("--sleeper left or right"));
    assert!(refusal(&mut edf(&["--sleeper=left", "--from=2027-01-01"])).contains("no night"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), file);
}

#[test]
fn a_bad_export_is_refused_with_its_cause_and_nothing_is_stored() {
    let daemon = Daemon::configure(&quiet(&["left", "right"]));
    let spoiled = |pointer: &str, value: Value| {
        let mut export = household();
        *export.pointer_mut(pointer).unwrap() = value;
        export.to_string()
    };
    let whole = household().to_string();
    let cases = [
        (whole[..whole.len() - 100].to_owned(), "EOF"),
        (spoiled("/nights/2/sleeper", "../up".into()), "`sleeper`"),
        (spoiled("/nights/2/sleeper", Value::Null), "--sleeper left or right"),
        (spoiled("/nights/2/start", Value::Null), "no date"),
        (spoiled("/nights/2/end", "2036-03-01T23:00:00Z".into()), "within a month"),
        (spoiled("/nights/2/epochs/5/time", "2026-03-01T22:00:00Z".into()), "not in order"),
        (spoiled("/nights/2/summary/rem_min", 1e300.into()), "out of range"),
        (spoiled("/epochs/0/stage", "dozing".into()), "dozing"),
    ];
    for (text, cause) in cases {
        std::fs::write(daemon.path("bad.json"), text).unwrap();
        let line = refusal(daemon.command("import").arg(daemon.path("bad.json")));
        assert!(line.contains(cause), "{line}");
        assert!(!daemon.path("data").exists());
    }
}

#[test]
fn one_sleeper_is_taken_from_an_export_or_given_another_id() {
    let daemon = Daemon::configure(&quiet(&["right", "guest"]));
    let take = |export: Value, sleeper: &str| {
        std::fs::write(daemon.path("in.json"), export.to_string()).unwrap();
        stdout(daemon.command("import").arg(daemon.path("in.json")).args(["--sleeper", sleeper]));
    };
    take(household(), "right");
    take(json!({"nights": [night("left", 9)]}), "guest");
    assert_eq!(export(&daemon, &[])["nights"], json!([night("right", 1), night("guest", 9)]));
}

#[test]
fn a_raw_capture_replays_and_imports_as_the_night_that_it_saw() {
    let node = Node::play(steady_sleeper(40), 600.0);
    let config = format!("[store]\ncapture_mb = 5\n{}", node.sleeper("left"));
    let mut daemon = Daemon::run(&config, &["--speed=600", "--start=2026-03-01T22:00:00Z"]);
    wait_for("the night to be played", || (node.played_s() > 45 * 60).then_some(()));
    let has_left = || daemon.status()["sleepers"][0]["in_bed"].as_bool().filter(|in_bed| !in_bed);
    wait_for("the bed to be empty", has_left);
    daemon.stop();

    let captures: Vec<_> = files_in(&daemon.path("data/captures/left")).into_keys().collect();
    let nights = analyze(&captures);
    let minutes = nights[0]["summary"]["time_in_bed_min"].as_f64().unwrap();
    assert!((30.0..50.0).contains(&minutes), "{minutes}");

    let other = Daemon::configure(&quiet(&["left"]));
    assert!(stdout(other.command("import").args(&captures)).contains("nights added: 1"));
    assert!(stdout(other.command("import").args(&captures)).contains("stored already: 1"));
    assert_eq!(export(&other, &[])["nights"][0]["epochs"], nights[0]["epochs"]);
}
