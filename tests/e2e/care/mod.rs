//! What caregivers get, by e-mail and webhook.

mod alerts;
mod delivery;
mod servers;

use serde_json::Value;

use crate::mqtt::authority::Authority;
use crate::mqtt::{SHORT_NIGHTS, from, mat, play, short_night};
use crate::support::{Daemon, empty_bed, free_port, refusal, stdout, wait_for};
use servers::{Delivery, PASSWORD, Protocol, Server};

const BERLIN: &str = "timezone = 'Europe/Berlin'\n";
const SECRET_PATH: &str = "/s3cret-topic";

fn mail_table(server: &Server, authority: &Authority, more: &str) -> String {
    format!(
        "[mail]\nhost = 'localhost'\nport = {}\nfrom = 'hypnod <hub@example.org>'\n\
         username = 'hub'\npassword = '{PASSWORD}'\n{}{more}\n",
        server.port,
        authority.ca_file()
    )
}

fn webhook(server: &Server) -> String {
    format!("[[sleeper.care.webhook]]\nurl = 'http://127.0.0.1:{}{SECRET_PATH}'\n", server.port)
}

fn json(deliveries: &[Delivery]) -> Vec<Value> {
    deliveries.iter().map(|delivery| serde_json::from_str(&delivery.body).unwrap()).collect()
}

fn unplugged(id: &str) -> String {
    let sensor = format!("kind = 'sca11h'\naddress = '127.0.0.1:{}'\n", free_port());
    format!("[[sleeper]]\nid = '{id}'\n[[sleeper.sensor]]\n{sensor}")
}

fn named(sleeper: String, name: &str) -> String {
    sleeper.replace("[[sleeper]]", &format!("[[sleeper]]\nname = {name:?}"))
}

#[test]
fn one_summary_arrives_though_the_servers_are_down_and_the_daemon_restarts() {
    let authority = Authority::new();
    let [mail, web] =
        [Protocol::SmtpStarttls, Protocol::Http].map(|it| Server::new(it, &authority));
    let node = play(short_night());
    let config = format!(
        "{BERLIN}{SHORT_NIGHTS}{}{}[sleeper.care]\nemail = ['anna@example.org']\n{}",
        mail_table(&mail, &authority, ""),
        named(node.sleeper("mum"), "<b>\"Mum\" {{ 1 }}"),
        webhook(&web)
    );
    // The clocks go forward in the middle of this night.
    let mut daemon = Daemon::run(&config, &from("2026-03-29T00:40:00Z"));
    let fault = wait_for("a failed try", || daemon.status()["faults"].get("care.mum").cloned());
    daemon.kill();

    web.start();
    daemon.start(&["--speed", "10", "--start", "2026-03-29T08:00:00Z"]);
    web.wait_for("could not be sent sooner");
    daemon.stop();
    mail.start();
    daemon.start(&["--speed", "10", "--start", "2026-03-29T09:00:00Z"]);
    mail.wait_for("Subject");
    daemon.stop();

    // The next day's summary comes after any repeat of the first would have.
    daemon.start(&["--start", "2026-03-30T10:00:00Z"]);
    let [mails, posts] = [mail, web].map(|server| server.wait_for("hypnod was not running"));
    assert_eq!((mails.len(), posts.len()), (2, 2));

    let post = &json(&posts)[0];
    assert!(post["kind"] == "summary" && post["sleeper"] == "mum", "{post}");
    let summary = &post["night"]["summary"];
    assert!((23.0..29.0).contains(&summary["time_in_bed_min"].as_f64().unwrap()), "{summary}");
    let Delivery { head, body, .. } = &mails[0];
    assert!(
        head.contains("Subject: <b>\"Mum\" {{ 1 }} ") && head.contains("(Sun 29 Mar)"),
        "{head}"
    );
    let (plain, html) = body.split_once("text/html").unwrap();
    for words in ["went to bed at 01:", "got up at 03:", "out of bed once", "clocks changed"] {
        assert!(plain.contains(words) && html.contains(words), "{words}: {plain}");
    }
    assert!(html.contains(">Out of bed</td>") && !html.contains("<b>"), "{html}");
    let shown = fault.to_string() + &daemon.log();
    assert!(!shown.contains(PASSWORD) && !shown.contains(SECRET_PATH), "{shown}");
}

#[test]
fn the_chosen_time_tells_of_a_night_an_empty_bed_and_a_silent_sensor() {
    let web = Server::new(Protocol::Http, &Authority::new()).start();
    let care = format!("[sleeper.care]\nsummary_at = '07:00'\n{}", webhook(&web));
    let [slept, away] = [short_night(), empty_bed(1)].map(play);
    let sleepers = [slept.sleeper("ada"), away.sleeper("bo"), unplugged("cy")];
    let config = format!("{BERLIN}[night]\nshortest_main_min = 20\n{}{care}", sleepers.join(&care));
    let _daemon = Daemon::run(&config, &from("2026-01-06T05:10:00Z"));

    web.wait_for("Nobody was in bo's bed");
    web.wait_for("No news of cy: the sensor was silent");
    // Her night has not ended yet: she has been up for less than two hours.
    let posts = json(&web.wait_for("got up at 06:"));
    assert_eq!(posts.len(), 3);
    for post in posts {
        assert!(post["time"].as_str().unwrap().starts_with("2026-01-06T06:"), "{post}");
    }
}

#[test]
fn an_alert_is_sent_once_across_a_restart_and_then_cleared() {
    let web = Server::new(Protocol::Http, &Authority::new()).start();
    let care = format!("[sleeper.care]\nsilent_min = 5\n{}", webhook(&web));
    let mut daemon = Daemon::run(&(unplugged("mum") + &care), &from("2026-01-05T13:00:00Z"));
    web.wait_for("sensor is silent");
    daemon.stop();

    let node = play(short_night());
    let care = care.replace("silent_min", "out_of_bed_min = 4\nsilent_min");
    daemon.reconfigure(&(node.sleeper("mum") + &care));
    daemon.start(&from("2026-01-05T23:00:00Z"));
    let posts = json(&web.wait_for("is back in bed"));
    let told =
        posts.iter().map(|post| format!("{} {}", post["kind"], post["alert"]).replace('"', ""));
    let told: Vec<_> = told.take(4).collect();
    let sensor = ["alert sensor_silent", "all_clear sensor_silent"];
    assert_eq!(told, [sensor, ["alert out_of_bed", "all_clear out_of_bed"]].concat());
}

#[test]
fn a_test_message_reaches_everyone_or_says_what_to_fix() {
    let authority = Authority::new();
    let [mail, ntfy] =
        [Protocol::SmtpTls, Protocol::Https].map(|it| Server::new(it, &authority).start());
    let config = format!(
        "{}{}[sleeper.care]\nemail = ['Anna <anna@example.org>', 'ben@example.org']\n\
         [[sleeper.care.webhook]]\nurl = 'https://localhost:{}{SECRET_PATH}'\nformat = 'ntfy'\n\
         token = 'tk_s3cret'\n{}",
        mail_table(&mail, &authority, "security = 'tls'"),
        named(unplugged("oma"), "Märta"),
        ntfy.port,
        authority.ca_file()
    );
    let daemon = Daemon::configure(&config);
    let sent = stdout(&mut daemon.command("test-message"));
    assert_eq!(sent, "oma: sent to e-mail 1\noma: sent to e-mail 2\noma: sent to webhook 1\n");
    let names_anna = mail.got().iter().filter(|it| it.head.contains("anna")).count();
    assert_eq!((mail.got().len(), names_anna), (2, 1));
    let Delivery { head, body, .. } = &ntfy.got()[0];
    assert!(head.contains("Bearer tk_s3cret") && head.contains("title: =?UTF-8?B?"), "{head}");
    assert!(body.contains("Märta's nights"), "{body}");

    let stranger = Authority::new();
    for (right, wrong, advice) in [
        (PASSWORD, "s3cret-but-wrong", "refused the login (535)"),
        (SECRET_PATH, "/moved-s3cret", "answered 302"),
        (&authority.ca_file(), &stranger.ca_file(), "no trusted TLS connection"),
        ("Märta", "Märta\\r\\nBcc: eve@example.org", "no line break"),
    ] {
        daemon.reconfigure(&config.replace(right, wrong));
        let line = refusal(&mut daemon.command("test-message"));
        assert!(line.contains(advice) && !line.contains("s3cret"), "{line}");
    }
    assert!(ntfy.got().iter().all(|request| request.head.starts_with("POST")));
}
