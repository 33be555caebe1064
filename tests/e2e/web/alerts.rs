//! Seeing and pausing alerts: who may, and what a link cannot do.

use serde_json::{Value, json};

use super::client::{basic, get, post};
use super::hash;
use crate::support::{Daemon, wait_for};

const PASSWORD: &str = "a password";
const FLAGS: [&str; 4] = ["--start", "2026-03-01T23:00:00Z", "--speed", "120"];

/// A sleeper whose only sensor is unplugged, which soon raises an alert.
pub fn unplugged(id: &str, name: &str) -> String {
    format!(
        "[[sleeper]]\nid = '{id}'\nname = '''{name}'''\n[sleeper.care]\nsilent_min = 1\n\
         [[sleeper.sensor]]\nkind = 'mr60bha2'\nport = 'unplugged-{id}'\n"
    )
}

/// `nurse` sees both sleepers, and `son` only Ada.
fn house() -> Daemon {
    let hash = hash(PASSWORD);
    let web = format!(
        "[web]\nlisten = '{{listen}}'\n\
         [[web.login]]\nname = 'nurse'\npassword_hash = '{hash}'\n\
         [[web.login]]\nname = 'son'\npassword_hash = '{hash}'\nsleepers = ['ada']\n"
    );
    Daemon::run(&(unplugged("ada", "Ada") + &unplugged("boris", "Boris") + &web), &FLAGS)
}

fn sleepers(daemon: &Daemon) -> Value {
    let nurse = basic("nurse", PASSWORD);
    get(daemon, "/api/v1/status", &[("authorization", &nurse)]).json()["sleepers"].take()
}

fn alert_ids(daemon: &Daemon) -> [String; 2] {
    let id = |index: usize| Some(sleepers(daemon)[index]["alerts"][0]["id"].as_str()?.to_owned());
    [0, 1].map(|index| wait_for("an alert", || id(index)))
}

#[test]
fn only_a_post_by_someone_who_may_see_the_sleeper_marks_an_alert_as_seen() {
    let daemon = house();
    let [ada, boris] = alert_ids(&daemon);
    let (nurse, son) = (basic("nurse", PASSWORD), basic("son", PASSWORD));
    let (nurse, son) = (("authorization", nurse.as_str()), ("authorization", son.as_str()));
    let elsewhere = ("origin", "https://other.example");
    for base in ["/api/v1/alerts", "/alerts"] {
        let route = |id: &str| format!("{base}/{id}/seen");
        assert_eq!(get(&daemon, &route(&ada), &[nurse]).status, 405);
        assert_eq!(post(&daemon, &route(&ada), &[], "").status, 401);
        assert_eq!(post(&daemon, &route(&ada), &[nurse, elsewhere], "").status, 403);
        // With a token, the login counts for nothing.
        let with_token = route(&ada) + "?token=wrong";
        assert_eq!(post(&daemon, &with_token, &[nurse, elsewhere], "").status, 403);
        assert_eq!(post(&daemon, &route("nothing"), &[nurse], "").status, 404);
        let [real, unreal] = [&boris, "nothing"].map(|id| post(&daemon, &route(id), &[son], ""));
        assert_eq!((real.status, real.body), (403, unreal.body));
    }
    let seen_by = || [0, 1].map(|index| sleepers(&daemon)[index]["alerts"][0]["seen_by"].clone());
    assert_eq!(seen_by(), [Value::Null, Value::Null]);
    for route in ["/", "/ward", "/night/ada", "/history/ada", "/care/ada", "/setup/ada"] {
        let page = get(&daemon, route, &[son]).body;
        let before_main = page.split("<main>").next().unwrap();
        assert!(before_main.contains(&ada) && !page.contains(&boris), "{route}: {page}");
    }

    for login in [son, nurse] {
        let answer = post(&daemon, &format!("/api/v1/alerts/{ada}/seen"), &[login], "");
        assert_eq!((answer.status, answer.json()), (200, json!({"id": ada, "seen": true})));
    }
    assert_eq!(post(&daemon, &format!("/alerts/{boris}/seen"), &[nurse], "").status, 303);
    assert_eq!(seen_by(), [json!("son"), json!("nurse")]);
}

#[test]
fn a_pause_needs_an_end_and_a_login_of_that_sleeper() {
    let daemon = house();
    alert_ids(&daemon);
    let son = basic("son", PASSWORD);
    let son = ("authorization", son.as_str());
    let pause = |id: &str, body: &str| {
        post(&daemon, &format!("/api/v1/sleepers/{id}/pause"), &[son], body).status
    };
    let until = || [0, 1].map(|index| sleepers(&daemon)[index]["alerts_paused_until"].clone());
    let good = r#"{"until": "2026-03-20T12:00:00+01:00"}"#;
    assert_eq!(pause("boris", good), 403);
    let bad = ["", "{}", r#"{"until": ""}"#, r#"{"until": "soon"}"#, r#"{"until": 60}"#];
    assert_eq!(bad.map(|body| pause("ada", body)), [400; 5]);
    assert_eq!(until(), [Value::Null, Value::Null]);

    assert_eq!(pause("ada", good), 200);
    assert_eq!(until(), [json!("2026-03-20T11:00:00Z"), Value::Null]);
    wait_for("the alert to close", || (sleepers(&daemon)[0]["alerts"] == json!([])).then_some(()));
    assert_eq!(pause("ada", r#"{"until": null}"#), 200);
    assert_eq!(until(), [Value::Null, Value::Null]);

    let form = [son, ("content-type", "application/x-www-form-urlencoded")];
    assert_eq!(post(&daemon, "/care/boris", &form, "until=2026-03-21T08%3A30").status, 403);
    assert_eq!(post(&daemon, "/care/ada", &form, "until=2026-03-21T08%3A30").status, 303);
    assert_eq!(until(), [json!("2026-03-21T08:30:00Z"), Value::Null]);
    for route in ["/", "/ward", "/handover", "/care/ada"] {
        assert!(get(&daemon, route, &[son]).body.contains("until Sat 21 Mar, 08:30"), "{route}");
    }
    assert_eq!(post(&daemon, "/care/ada", &form, "").status, 303);
    assert_eq!(until(), [Value::Null, Value::Null]);
}
