//! An alert from its start to its end, and what watches hypnod itself.

use super::*;
use crate::support::steady_sleeper;

fn titles(server: &Server) -> Vec<String> {
    json(&server.got()).iter().map(|post| post["title"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn an_alert_repeats_and_escalates_across_a_restart_until_its_button_is_pressed() {
    let [anna, ben] = [(); 2].map(|()| Server::new(Protocol::Http, &Authority::new()).start());
    let config = format!(
        "[web]\nlisten = '{{listen}}'\nurl = 'http://{{listen}}'\n\
         {}[sleeper.care]\nsilent_min = 5\nrepeat_min = 10\nescalate_min = 25\n{}{}name = 'Ben'\n",
        unplugged("mum"),
        webhook(&anna),
        webhook(&ben).replace("care.webhook", "care.escalate_webhook"),
    );
    let mut daemon = Daemon::run(&config, &from("2026-01-05T13:00:00Z"));
    anna.wait_for("Still open");
    let alert = |daemon: &Daemon| daemon.status()["sleepers"][0]["alerts"][0].take();
    let raised = alert(&daemon);
    daemon.kill();

    daemon.start(&from("2026-01-05T14:00:00Z"));
    let escalation = &json(&ben.wait_for("nobody has marked it as seen"))[0];
    assert_eq!(escalation["alert_id"], raised["id"]);
    let button = escalation["seen_url"].as_str().unwrap();
    assert!(ureq::get(button).call().is_err());
    assert_eq!(alert(&daemon)["seen"], false, "opening a link changes nothing");
    ureq::post(button).send_empty().unwrap();
    daemon.stop();

    // Tomorrow's summary comes after any further reminder would have.
    let before = anna.got().len();
    daemon.start(&from("2026-01-06T11:30:00Z"));
    anna.wait_for("Open alert: ");
    assert_eq!(alert(&daemon)["seen_by"], "Ben");
    let later = &titles(&anna)[before..];
    assert!(later.iter().all(|title| !title.starts_with("Still open")), "{later:?}");
    assert!(later.last().unwrap().starts_with("Open alert: mum's sensor is silent"), "{later:?}");
}

#[test]
fn someone_who_never_came_back_is_first_in_the_summary() {
    let web = Server::new(Protocol::Http, &Authority::new()).start();
    let node = play([empty_bed(5), steady_sleeper(25)].concat());
    let care = "[sleeper.care]\nsummary_at = '05:10'\nout_of_bed_min = 10\n";
    let config = format!("{SHORT_NIGHTS}{}{care}{}", node.sleeper("mum"), webhook(&web));
    let _daemon = Daemon::run(&config, &from("2026-01-06T04:14:00Z"));
    let posts = json(&web.wait_for("\"summary\","));
    let (title, text) = (posts[1]["title"].as_str().unwrap(), posts[1]["text"].as_str().unwrap());
    assert!(title.starts_with("Open alert: mum left the bed at 04:4"), "{title}");
    assert!(text.starts_with("This alert is still open") && !text.contains("got up"), "{text}");
}

#[test]
fn an_outage_is_named_in_the_first_message_and_in_the_summary() {
    let web = Server::new(Protocol::Http, &Authority::new()).start();
    let node = play([empty_bed(5), steady_sleeper(200)].concat());
    let care = "[sleeper.care]\nsummary_at = '03:30'\nsilent_min = 20\n";
    let config = format!("{SHORT_NIGHTS}{}{care}{}", node.sleeper("mum"), webhook(&web));
    let mut daemon = Daemon::run(&config, &from("2026-01-05T23:00:00Z"));
    wait_for("20 minutes", || (node.played_s() > 1200).then_some(()));
    daemon.kill();
    daemon.start(&from("2026-01-06T03:00:00Z"));

    let posts = json(&web.wait_for("\"summary\","));
    assert_eq!(posts.len(), 2, "{posts:#?}");
    for post in posts {
        let text = post["text"].as_str().unwrap();
        let is_named = text.contains("hypnod was off from 23:") && text.contains("to 03:0");
        assert!(is_named && !text.contains("saw all of this time"), "{text}");
    }
}

#[test]
fn the_heartbeat_is_called_again_and_again_and_its_failure_is_shown() {
    let service = Server::new(Protocol::Http, &Authority::new());
    let table = format!("[heartbeat]\nurl = 'http://127.0.0.1:{}{SECRET_PATH}'\n", service.port);
    let daemon = Daemon::run(&(table + &unplugged("mum")), &from("2026-01-05T13:00:00Z"));
    let fault = || daemon.status()["faults"].get("heartbeat").cloned();
    assert!(!wait_for("a failed call", fault).to_string().contains(SECRET_PATH));

    service.start();
    let calls = wait_for("three calls", || Some(service.got()).filter(|got| got.len() >= 3));
    assert!(calls.iter().all(|call| call.body.is_empty() && !call.head.contains("mum")));
    assert_eq!(fault(), None);
}
