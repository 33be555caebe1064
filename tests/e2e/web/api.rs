//! What the routes under `/api/v1` answer.

use jiff::civil::date;
use serde_json::{Value, json};

use super::client::{get, post};
use super::{nights, sleeper, token};
use crate::support::{Daemon, wait_for};

const NIGHTS: &str = "/api/v1/sleepers/left/nights";
const EPOCHS: &str = "/api/v1/sleepers/left/epochs";

fn with_sixty_days() -> Daemon {
    let mut daemon = Daemon::configure(&sleeper("left", "Left"));
    nights::import(&daemon, "left", &nights::habits(date(2026, 2, 10), 60));
    daemon.start(&["--start", "2026-02-10T12:00:00Z"]);
    daemon
}

fn list(daemon: &Daemon, route: &str, query: &str) -> Vec<Value> {
    let key = route.rsplit('/').next().unwrap();
    daemon.get(&format!("{route}?{query}"))[key].as_array().unwrap().clone()
}

#[test]
fn nights_and_epochs_come_oldest_first_and_can_be_chosen() {
    let daemon = with_sixty_days();
    let latest = list(&daemon, NIGHTS, "");
    assert_eq!(latest.len(), 31);
    assert!(latest.is_sorted_by_key(|night| night["start"].as_str().unwrap().to_owned()));
    let last = &latest[30];
    assert_eq!(last["start"], "2026-02-09T22:40:00+01:00");
    assert_eq!(last["epochs"].as_array().unwrap().len(), 960);

    assert_eq!(list(&daemon, NIGHTS, "from=0").len(), nights::habits(date(2026, 2, 10), 60).len());
    let bare = list(&daemon, NIGHTS, "limit=1&epochs=false");
    assert_eq!(
        (bare.len(), &bare[0]["summary"], bare[0].get("epochs")),
        (1, &last["summary"], None)
    );
    assert_eq!(list(&daemon, NIGHTS, "from=2026-02-09T22:40:00+01:00").len(), 1);
    assert_eq!(list(&daemon, NIGHTS, "to=2026-02-09T21:40:00Z&limit=1")[0], latest[29]);

    let stages = |epochs: &[Value]| -> Vec<Value> {
        epochs.iter().take(960).map(|epoch| json!([epoch["time"], epoch["stage"]])).collect()
    };
    let scored = stages(last["epochs"].as_array().unwrap());
    assert_eq!(stages(&list(&daemon, EPOCHS, "")), scored);
    // The first day that is read ends in the middle of the night.
    assert_eq!(stages(&list(&daemon, EPOCHS, "from=2026-02-01T01:00:00Z&to=4000000000")), scored);
    assert_eq!(list(&daemon, EPOCHS, "from=2026-02-10T00:00:00Z&to=2026-02-10T00:01:00Z").len(), 2);
    assert!(list(&daemon, EPOCHS, "to=2020-01-01T00:00:00Z").is_empty());
}

#[test]
fn a_bad_request_gets_its_cause() {
    let daemon = Daemon::run(&sleeper("left", "Left"), &[]);
    let cases = [
        ("/api/v1/sleepers/nobody/nights".to_owned(), 404, "use one of: left"),
        ("/api/v1/sleepers/%ff/epochs".to_owned(), 404, "use one of: left"),
        ("/api/v2/status".to_owned(), 404, "nothing at this address"),
        ("/api/v1/push".to_owned(), 405, "method"),
        (format!("{NIGHTS}?from=yesterday"), 400, "`from` is not a time; give Unix seconds"),
        (format!("{NIGHTS}?limit=0"), 400, "`limit`"),
        (format!("{NIGHTS}?epochs=perhaps"), 400, "epochs"),
        (format!("{NIGHTS}?form=0"), 400, "unknown parameter `form`, expected one of `from`"),
        (format!("{EPOCHS}?from=60&to=30"), 400, "swap them"),
        (format!("{EPOCHS}?to=1770000000000"), 400, "`to` is not a time"),
    ];
    for (route, status, cause) in cases {
        let answer = get(&daemon, &route, &[]);
        let error = answer.json()["error"].as_str().unwrap().to_owned();
        assert!(answer.status == status && error.contains(cause), "{route}: {answer:?}");
    }
    for far in ["from=-377705023201&to=-377705023201", "from=253402207200&to=253402207200"] {
        assert!(list(&daemon, EPOCHS, far).is_empty() && list(&daemon, NIGHTS, far).is_empty());
    }
}

#[test]
fn a_token_picks_its_own_sensor() {
    let daemon = Daemon::run(&(sleeper("left", "Left") + &sleeper("right", "Right")), &[]);
    let body = json!({
        "messageId": 1, "sessionId": "s", "deviceId": "d",
        "payload": [{
            "name": "heart rate",
            "time": jiff::Timestamp::now().as_nanosecond() as i64,
            "values": {"bpm": 58},
        }],
    });
    let bearer = format!("Bearer {}", token("right"));
    let answer = post(&daemon, "/api/v1/push", &[("authorization", &bearer)], &body.to_string());
    assert_eq!((answer.status, answer.json()), (200, json!({"readings": 1})));
    let heard =
        |index: usize| !daemon.status()["sleepers"][index]["sensors"][0]["last_reading"].is_null();
    wait_for("the reading", || heard(1).then_some(()));
    assert!(!heard(0));

    let in_query = format!("/api/v1/push?token={}", token("left"));
    assert_eq!(post(&daemon, &in_query, &[], &body.to_string()).status, 200);
    wait_for("the other reading", || heard(0).then_some(()));
    assert_eq!(post(&daemon, &in_query, &[], "not JSON").status, 400);
}
