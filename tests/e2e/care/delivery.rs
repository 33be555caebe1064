//! Servers that are slow or busy, and settings that cannot work.

use super::servers::PAUSE;
use super::*;
use crate::support::{Broker, hypnod};

#[test]
fn a_slow_mail_server_gets_each_message_once_and_holds_up_no_newer_alert() {
    let (authority, broker) = (Authority::new(), Broker::run());
    let mail = Server::new(Protocol::SmtpStarttls, &authority).start();
    mail.set_slow(true);
    let config = format!(
        "{}{}[care]\nemail = ['anna@example.org']\nout_of_bed_min = 0\nsilent_min = 1\n{}",
        broker.table(),
        mail_table(&mail, &authority, ""),
        named(mat("mum"), "=?UTF-8?B?eA==?="),
    );
    let listener = broker.listen();
    let mut daemon = Daemon::run(&config, &["--speed", "30", "--start", "2026-01-05T23:00:00Z"]);
    listener.wait_until("status/live", "online");
    let set_mat = |state: &str, in_bed: Value| {
        listener.publish("mats/mum", state, false);
        wait_for(state, || (daemon.status()["sleepers"][0]["in_bed"] == in_bed).then_some(()));
    };
    set_mat("on", true.into());
    set_mat("off", false.into());
    let first = &mail.wait_for("left the bed")[0];
    assert!(first.head.starts_with("EHLO example.org\r\n"), "{}", first.head);
    assert!(!first.head.contains("eA==?="), "a mail program would show another name");

    set_mat("unavailable", Value::Null);
    mail.wait_for("sent no reading");
    let fault = wait_for("the fault", || daemon.status()["faults"].get("care.mum").cloned());
    assert!(fault.to_string().contains("very slow server"), "{fault}");

    mail.set_slow(false);
    set_mat("on", true.into());
    mail.wait_for("was back in bed");
    mail.wait_for("was working again");
    daemon.stop();
    assert_eq!(mail.got().len(), 4, "{:#?}", mail.got());
}

#[test]
fn a_server_that_asks_for_a_pause_gets_it() {
    let web = Server::new(Protocol::Http, &Authority::new()).start();
    let care = webhook(&web).replace(SECRET_PATH, "/busy");
    let config = format!("{}[sleeper.care]\nsilent_min = 1\n{care}", unplugged("mum"));
    let _daemon = Daemon::run(&config, &from("2026-01-05T13:00:00Z"));
    let tries = wait_for("a second try", || Some(web.got()).filter(|got| got.len() > 1));
    assert!(tries[1].at - tries[0].at >= PAUSE);
    assert_eq!(tries[0].body, tries[1].body);
}

#[test]
fn check_refuses_what_run_refuses() {
    for (webhook, words) in [
        ("url = { file = 'missing-address' }", "missing-address"),
        ("url = 'https://localhost:1/'\nca_file = 'missing.pem'", "missing.pem"),
        ("url = 'http://127.0.0.1:1/'\ntoken = 'tk_abc '", "`token`"),
    ] {
        let config = format!("{}[[sleeper.care.webhook]]\n{webhook}\n", unplugged("mum"));
        let daemon = Daemon::configure(&config);
        assert!(refusal(&mut daemon.command("run")).contains(words));
        let report = String::from_utf8(daemon.command("check").output().unwrap().stdout).unwrap();
        let line = report.lines().next().unwrap();
        assert!(line.starts_with("FAIL configuration") && line.contains(words), "{report}");
    }
    let daemon = Daemon::configure(&unplugged("mum"));
    let mut check = hypnod();
    check.env("TZ", "Europe/Berlim").args(["check", "--config"]).arg(daemon.path("hypnod.toml"));
    assert!(refusal(&mut check).contains("Europe/Berlim"));
}
