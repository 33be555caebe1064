//! The power goes, again and again.

use std::process::Stdio;
use std::time::Duration;

use super::*;
use crate::support::{Broker, Node, empty_bed, steady_sleeper};

const SPEED: f64 = 1200.0;

/// `HYPNOD_KILLS` sets how many.
#[test]
fn kills_and_then_a_database_of_garbage_leave_every_published_epoch_stored_once() {
    let kills = std::env::var("HYPNOD_KILLS").map_or(8, |count| count.parse().unwrap());
    let broker = Broker::run();
    let listener = broker.listen();
    let stay = [steady_sleeper(70), empty_bed(130)].concat();
    let node = Node::play(std::iter::repeat_n(stay, 1 + kills / 10).flatten().collect(), SPEED);
    let mut daemon = Daemon::configure(&format!("{}{}", broker.table(), node.sleeper("left")));
    let flags = |speed: f64| {
        let last = listener.json_on("/epoch").pop();
        let start = last.as_ref().map_or("2026-03-01T21:50:00Z", |it| it["time"].as_str().unwrap());
        [format!("--speed={speed}"), format!("--start={start}")]
    };
    let start = |daemon: &mut Daemon, speed| {
        let mut command = daemon.command("run");
        daemon.spawn(command.args(flags(speed)));
    };

    let mut dice = fastrand::Rng::with_seed(8);
    for kill in 0..kills {
        let moment = Duration::from_micros(dice.u64(..400_000));
        // Every fourth comes while it starts, and is repairing what the one before left.
        if kill % 4 == 2 {
            let mut child =
                daemon.command("run").args(flags(SPEED)).stderr(Stdio::null()).spawn().unwrap();
            std::thread::sleep(moment / 4);
            child.kill().unwrap();
            child.wait().unwrap();
        } else {
            start(&mut daemon, SPEED);
            wait_for_epochs(&listener, 1);
            std::thread::sleep(moment);
            daemon.kill();
        }
    }

    let published = listener.json_on("/epoch");
    start(&mut daemon, 1.0);
    assert_stored_once(&published, &daemon);
    wait_for("the database", || daemon.path("data/sled/opens").exists().then_some(()));
    assert!(!daemon.path("data/set-aside/journal.1").exists(), "a kill is no damage");
    daemon.stop();

    for (path, bytes) in files_in(&daemon.path("data/sled")) {
        std::fs::write(path, bytes.iter().map(|_| dice.u8(..)).collect::<Vec<_>>()).unwrap();
    }
    let garbage = std::fs::read(daemon.path("data/sled/db")).unwrap();
    start(&mut daemon, 1.0);
    let is_set_aside =
        || files_in(&daemon.path("data/set-aside")).into_values().find(|bytes| *bytes == garbage);
    wait_for("the garbage to be set aside", is_set_aside);
    assert!(wait_for("the report", || store_fault(&daemon)).contains("set aside"));
    wait_for("a new database", || daemon.path("data/sled/opens").exists().then_some(()));
    assert_stored_once(&published, &daemon);
    eprintln!("{kills} kills, {} epochs published; {:?}", published.len(), store_fault(&daemon));
}
