//! `forget`: from every file and from the broker.

use super::*;
use crate::support::{Broker, refusal};

const NOW: &str = "--start=2026-03-05T12:00:00Z";

fn mentions(daemon: &Daemon, word: &str) -> Vec<PathBuf> {
    let holds = |bytes: &[u8]| bytes.windows(word.len()).any(|part| part == word.as_bytes());
    let files = files_in(&daemon.path("data")).into_iter();
    let found = files.filter(|(path, bytes)| path.to_string_lossy().contains(word) || holds(bytes));
    found.map(|(path, _)| path).collect()
}

fn wait_for_sled_to_hold(daemon: &Daemon, word: &str) {
    let in_sled = || mentions(daemon, word).into_iter().find(|path| path.ends_with("sled/db"));
    wait_for("sled to be filled", in_sled);
}

#[test]
fn a_forgotten_sleeper_is_in_no_file_and_on_no_retained_topic() {
    let broker = Broker::run();
    let listener = broker.listen();
    let mut daemon =
        Daemon::configure(&format!("{}{}", quiet(&["left", "lodger"]), broker.table()));
    import(&daemon, &json!({"nights": [night("left", 1), night("lodger", 1), night("lodger", 2)]}));
    // Damage leaves a copy that is set aside.
    let scored = daemon.path("data/sleepers/lodger/scored/2026-03.log");
    std::fs::write(&scored, [b"x".as_slice(), &std::fs::read(&scored).unwrap()].concat()).unwrap();
    daemon.start(&[NOW]);
    listener.wait_for_json("lodger/night", |night| night["kind"] == "main");
    wait_for("the damage to be found", || store_fault(&daemon));
    wait_for_sled_to_hold(&daemon, "lodger");
    daemon.stop();

    daemon.reconfigure(&format!("{}{}", quiet(&["left"]), broker.table()));
    let report = stdout(daemon.command("forget").args(["--sleeper=lodger", "--all"]));
    assert!(report.contains("nights gone: 2"), "{report}");
    listener.wait_until("lodger/night", "");
    // The hub's list of announced topics keeps the id until the daemon has withdrawn them all.
    let left = mentions(&daemon, "lodger");
    assert!(left.iter().all(|path| *path == daemon.path("data/notes.log")), "{left:?}");
    assert_eq!(export(&daemon, &[])["nights"], json!([night("left", 1)]));
}

#[test]
fn a_span_is_forgotten_while_the_daemon_runs() {
    let broker = Broker::run();
    let listener = broker.listen();
    let mut daemon = Daemon::configure(&format!("{}{}", quiet(&["left"]), broker.table()));
    let mut private = night("left", 3);
    private["model"] = "a-telltale".into();
    import(&daemon, &json!({"nights": [night("left", 1), night("left", 2), private]}));
    daemon.start(&[NOW]);
    listener.wait_for_json("left/night", |night| night["model"] == "a-telltale");
    wait_for_sled_to_hold(&daemon, "a-telltale");

    let flags = ["--sleeper=left", "--from=2026-03-02T22:40", "--to=2026-03-03"];
    let report = stdout(daemon.command("forget").args(flags));
    assert!(report.contains("nights gone: 1, cut short: 1"), "{report}");
    assert_eq!(mentions(&daemon, "a-telltale"), Vec::<PathBuf>::new());
    let retained = listener.wait_for_json("left/night", |night| night["note"].is_string());
    assert_eq!(retained["summary"]["total_sleep_min"], 30.0);
    let epochs = daemon
        .get("/api/v1/sleepers/left/epochs?from=2026-03-02T00:00:00Z&to=2026-03-05T00:00:00Z");
    assert_eq!(
        epochs["epochs"].as_array().unwrap()[..],
        night("left", 2)["epochs"].as_array().unwrap()[..80]
    );
}

#[test]
fn nothing_is_forgotten_by_mistake() {
    let daemon = Daemon::configure(&quiet(&["left"]));
    import(&daemon, &json!({"nights": [night("left", 1)]}));
    let wrong_usages: [&[&str]; 4] = [
        &["--sleeper=left"],
        &["--all"],
        &["--sleeper=..", "--all"],
        &["--sleeper=left", "--all", "--to=2026-01-01"],
    ];
    for flags in wrong_usages {
        assert_eq!(daemon.command("forget").args(flags).output().unwrap().status.code(), Some(2));
    }
    let forget = |flags: &[&str]| refusal(daemon.command("forget").args(flags));
    assert!(forget(&["--sleeper=lfet", "--all"]).contains("no sleeper"));
    assert!(forget(&["--sleeper=left", "--from=2026-04-01", "--to=2026-02-01"]).contains("--from"));
    assert_eq!(export(&daemon, &[])["nights"], json!([night("left", 1)]));
}
