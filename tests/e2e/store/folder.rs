//! The data folder: who may use it, and which formats open.

use std::fs::Permissions;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use super::*;
use crate::support::{refusal, text_of};

/// The folder and all that is under it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let below = std::fs::read_dir(path)
        .into_iter()
        .flatten()
        .flat_map(|entry| tree(&entry.unwrap().path()));
    below.chain([path.to_owned()]).collect()
}

/// Later releases may add keys, and change nothing else.
fn assert_holds(actual: &Value, expected: &Value) {
    match expected {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, value)| assert_holds(&actual[key], value))
        }
        Value::Array(items) => {
            assert_eq!(actual.as_array().unwrap().len(), items.len());
            items.iter().enumerate().for_each(|(at, item)| assert_holds(&actual[at], item));
        }
        _ => assert_eq!(actual, expected),
    }
}

#[test]
fn a_store_of_any_format_opens_whole() {
    ["store-1", "store-2"].into_iter().for_each(assert_opens_whole);
}

fn assert_opens_whole(name: &str) {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name);
    let daemon = Daemon::configure(&quiet(&["left", "right"]));
    stdout(
        std::process::Command::new("cp").arg("-r").arg(fixture.join("data")).arg(daemon.path("")),
    );
    let expected = serde_json::from_str(&text_of(&fixture.join("export.json.gz"))).unwrap();
    assert_holds(&export(&daemon, &[]), &expected);
    // An older release must keep away once something newer may have been written.
    import(&daemon, &json!({"nights": [night("left", 20)]}));
    assert_eq!(text_of(&daemon.path("data/format")), "2\n");
    assert!(!daemon.path("data/set-aside").exists());

    let copy = Daemon::configure(&quiet(&["left", "right"]));
    stdout(copy.command("import").arg(fixture.join("export.json.gz")));
    assert_holds(&export(&copy, &[]), &expected);
}

#[test]
fn an_open_alert_of_format_2_is_still_open() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/store-2/data");
    let sensor = "[[sleeper.sensor]]\nkind = 'mr60bha2'\nport = 'unplugged'\nname = 'replay'\n";
    let mut daemon =
        Daemon::configure(&format!("[care]\nsilent_min = 15\n[[sleeper]]\nid = 'left'\n{sensor}"));
    stdout(std::process::Command::new("cp").arg("-r").arg(data).arg(daemon.path("")));
    daemon.start(&["--start", "2026-03-01T13:00:00Z"]);
    let alert = wait_for("the alert", || daemon.status()["sleepers"][0]["alerts"].get(0).cloned());
    assert_eq!(alert["id"], "bedroom.left.sensor_silent.1772344825");
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched() {
    let daemon = Daemon::configure(&quiet(&["left"]));
    import(&daemon, &json!({"nights": [night("left", 1)]}));
    let data = daemon.path("data");
    std::fs::write(data.join("format"), "99\n").unwrap();
    let state = || {
        let changed =
            |path: &PathBuf| path.metadata().map(|it| (it.ctime(), it.ctime_nsec())).unwrap();
        (files_in(&data), tree(&data).iter().map(changed).collect::<Vec<_>>())
    };
    let before = state();
    for command in [&["run"][..], &["nights"], &["forget", "--sleeper=left", "--all"]] {
        assert!(refusal(daemon.command(command[0]).args(&command[1..])).contains("newer hypnod"));
    }
    assert_eq!(state(), before);
}

#[test]
fn the_data_folder_is_private_and_one_daemons_alone() {
    let mut daemon = Daemon::configure(&quiet(&["left"]));
    std::fs::create_dir(daemon.path("data")).unwrap();
    std::fs::set_permissions(daemon.path("data"), Permissions::from_mode(0o755)).unwrap();
    daemon.start(&[]);
    import(&daemon, &json!({"nights": [night("left", 1)]}));
    wait_for("the database", || daemon.path("data/sled/opens").exists().then_some(()));
    for path in tree(&daemon.path("data")) {
        assert_eq!(path.metadata().map_or(0, |found| found.mode() & 0o077), 0, "{path:?}");
    }
    assert!(refusal(&mut daemon.command("run")).contains("in use by another hypnod"));
}

#[test]
fn what_root_stores_belongs_to_the_folders_owner() {
    const OWNER: u32 = 4242;
    let daemon = Daemon::configure(&quiet(&["left"]));
    std::fs::create_dir(daemon.path("data")).unwrap();
    if chown(daemon.path("data"), Some(OWNER), Some(OWNER)).is_err() {
        return crate::support::skip("only root can give a folder away");
    }
    import(&daemon, &json!({"nights": [night("left", 1), night("left", 2)]}));
    stdout(daemon.command("forget").args(["--sleeper=left", "--to=2026-03-01"]));
    let paths = tree(&daemon.path("data"));
    assert!(paths.len() > 5 && paths.iter().all(|path| path.metadata().unwrap().uid() == OWNER));
}
