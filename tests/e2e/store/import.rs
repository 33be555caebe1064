//! Recordings that are imported become nights by the configured rules.

use super::*;

#[test]
fn import_follows_the_night_table() {
    let row = |second: i64| format!("{},{}\n", 1_767_650_400 + second, 55 + second / 10 % 5);
    let rows: String = (0..3600).chain(5400..9000).step_by(10).map(row).collect();
    for (table, nights) in [("", 1), ("[night]\nlongest_break_min = 10\n", 2)] {
        let daemon = Daemon::configure(&(quiet(&["left"]) + table));
        std::fs::write(daemon.path("pulse.csv"), format!("time,hr_bpm\n{rows}")).unwrap();
        stdout(daemon.command("import").arg(daemon.path("pulse.csv")));
        assert_eq!(export(&daemon, &[])["nights"].as_array().unwrap().len(), nights, "{table}");
    }
}
