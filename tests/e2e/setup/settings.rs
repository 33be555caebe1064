//! Who may change the settings, and what no change can do.

use std::os::unix::fs::PermissionsExt;

use super::{PASSWORD, Server, file, logged_code, responder};
use crate::support::{Broker, Daemon, free_port, refusal, stdout, wait_for};
use crate::web::client::{Answer, basic, get, post};
use crate::web::hash;

const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
const PAGES: [&str; 11] = [
    "/settings",
    "/settings/add",
    "/settings/sensor?sleeper=anna&sensor=esphome",
    "/settings/check?sleeper=anna",
    "/settings/calibrate?sleeper=anna&sensor=sca11h",
    "/settings/sleeper?sleeper=anna",
    "/settings/login?name=me",
    "/settings/care?sleeper=anna",
    "/settings/broker",
    "/settings/mail",
    "/settings/heartbeat",
];

fn encoded(fields: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

/// What a browser would send of a page's inputs, untouched.
fn inputs(page: &str) -> Vec<(&str, &str)> {
    let tags = page.split("<input").skip(1).map(|rest| rest.split('>').next().unwrap());
    let sent = tags.filter(|tag| !tag.contains("checkbox") || tag.contains(" checked"));
    fn attribute<'a>(tag: &'a str, start: &str) -> Option<&'a str> {
        tag.split_once(start)?.1.split('"').next()
    }
    let options = page.split("<select").skip(1).filter_map(|select| {
        let chosen = select.split("<option").find(|option| option.contains(" selected"))?;
        Some((attribute(select, "name=\"")?, attribute(chosen, "value=\"")?))
    });
    let named =
        sent.filter_map(|tag| Some((attribute(tag, "name=\"")?, attribute(tag, "value=\"")?)));
    named.chain(options).collect()
}

struct Admin {
    daemon: Daemon,
}

impl Admin {
    /// A hub with the administrator `me`, and with `old`, whose login is of an earlier release.
    fn of(config: &str) -> Self {
        let hash = hash(PASSWORD);
        let login =
            |name: &str| format!("[[web.login]]\nname = '{name}'\npassword_hash = '{hash}'\n");
        let web =
            format!("[web]\nlisten = '{{listen}}'\n{}admin = true\n{}", login("me"), login("old"));
        let daemon = Daemon::run(&format!("{config}{web}"), &["--mdns", &responder(None)]);
        Self { daemon }
    }

    fn open(&self, page: &str) -> Answer {
        get(&self.daemon, page, &[("authorization", &basic("me", PASSWORD))])
    }

    fn send(&self, page: &str, fields: &[(&str, &str)]) -> Answer {
        post(
            &self.daemon,
            page,
            &[FORM, ("authorization", &basic("me", PASSWORD))],
            &encoded(fields),
        )
    }

    /// Opens a form, types into it and sends it.
    fn fill(&self, page: &str, typed: &[(&str, &str)]) -> Answer {
        let shown = self.open(page);
        assert_eq!(shown.status, 200, "{shown:?}");
        self.send(page, &[&inputs(&shown.body), typed].concat())
    }

    fn save(&self, page: &str, typed: &[(&str, &str)]) {
        let answer = self.fill(page, typed);
        assert_eq!(answer.status, 303, "{answer:?}");
    }

    fn is_refused(&self, page: &str, typed: &[(&str, &str)], because: &str) {
        let (before, answer) = (file(&self.daemon), self.fill(page, typed));
        assert!(answer.status == 422 && answer.body.contains(because), "{because}: {answer:?}");
        assert_eq!(file(&self.daemon), before);
    }

    fn test(&self, page: &str, typed: &[(&str, &str)]) -> bool {
        let (before, answer) =
            (file(&self.daemon), self.fill(page, &[typed, &[("action", "test")]].concat()));
        assert_eq!(file(&self.daemon), before);
        answer.body.contains("It works")
    }
}

fn anna(sensor: &str) -> String {
    format!("[[sleeper]]\nid = 'anna'\n[[sleeper.sensor]]\n{sensor}\n")
}

const WATCH: &str = "kind = 'push'\ntoken = 'hush-of-the-watch'";

#[test]
fn until_the_code_is_given_nothing_can_be_read_or_changed() {
    let mut daemon = Daemon::run("", &[]);
    let (code, before) = (logged_code(&daemon), file(&daemon));
    for page in PAGES.into_iter().chain(["/"]) {
        assert_eq!(get(&daemon, page, &[]).header("location"), "/welcome", "{page}");
    }
    assert_eq!(post(&daemon, "/settings/scan", &[], "").header("location"), "/welcome");
    assert_eq!(get(&daemon, "/api/v1/status", &[]).status, 401);

    daemon.stop();
    daemon.start(&[]);
    assert!(stdout(&mut daemon.command("setup-code")).contains(&code));
    let send = |fields: &[(&str, &str)]| post(&daemon, "/welcome", &[FORM], &encoded(fields));
    let form = send(&[("code", &code.replace('-', " "))]).body;
    let login = [&inputs(&form)[..], &[("name", "me"), ("password", PASSWORD)]].concat();
    assert_eq!(send(&[&login[..], &[("code", "")]].concat()).status, 403);
    assert_eq!(send(&[&login[..], &[("password", "short")]].concat()).status, 422);
    assert_eq!(file(&daemon), before);

    assert_eq!(send(&login).status, 307);
    assert!(file(&daemon).contains("admin = true") && !file(&daemon).contains(PASSWORD));
    assert_eq!(send(&[&login[..], &[("name", "another")]].concat()).header("location"), "/");
    assert!(!file(&daemon).contains("another") && !daemon.path("hypnod.setup-code").exists());
    assert!(refusal(&mut daemon.command("setup-code")).contains("set up already"));
}

#[test]
fn an_existing_installation_opens_nothing_new() {
    let open = Daemon::run(&anna(WATCH), &[]);
    let admin = Admin::of(&anna(WATCH));
    let old = basic("old", PASSWORD);
    for (daemon, login) in [(&open, &[][..]), (&admin.daemon, &[("authorization", &*old)])] {
        assert_eq!(get(daemon, "/", login).status, 200);
        assert_eq!(get(daemon, "/welcome", login).header("location"), "/");
        for page in PAGES {
            assert_eq!(get(daemon, page, login).status, 403, "{page}");
            let sent = post(daemon, page, &[login, &[FORM]].concat(), "url=a");
            assert!([403, 405].contains(&sent.status), "{page}");
        }
        assert_eq!(post(daemon, "/settings/scan", login, "").status, 403);
    }
    assert!(!open.log().contains("code"));
}

#[test]
fn a_stored_secret_is_neither_shown_nor_sent_to_another_address() {
    let (dead, hooks) = (free_port(), Server::accepting());
    let key = "hushAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";
    let admin = Admin::of(&format!(
        "[mqtt]\nurl = 'mqtt://me:hush@127.0.0.1:{dead}'\npassword = 'hush'\n\
         [mail]\nhost = '127.0.0.1'\nport = {dead}\nfrom = 'a@b.org'\nusername = 'me'\npassword = 'hush'\n\
         [heartbeat]\nurl = '{url}'\n{sleeper}[[sleeper.sensor]]\n{WATCH}\n\
         [[sleeper.care.webhook]]\nformat = 'ntfy'\nurl = '{url}'\ntoken = 'hush'\n",
        url = hooks.url("/hush"),
        sleeper = anna(&format!("kind = 'esphome'\naddress = '127.0.0.1:{dead}'\nkey = '{key}'")),
    ));
    for page in PAGES.into_iter().chain(["/settings/sensor?sleeper=anna&sensor=push"]) {
        let body = admin.open(page).body;
        assert!(!body.contains("hush") && !body.contains("argon2"), "{page}: {body}");
    }

    let elsewhere = Server::accepting();
    let (port, address) = (elsewhere.port.to_string(), format!("127.0.0.1:{}", elsewhere.port));
    for (page, moved) in [
        ("/settings/broker", ("url", &*address)),
        ("/settings/mail", ("mail.port", &port)),
        ("/settings/mail", ("mail.host", "localhost")),
        ("/settings/mail", ("mail.security", "none")),
        ("/settings/care?sleeper=anna", ("url", &elsewhere.url("/topic"))),
        ("/settings/sensor?sleeper=anna&sensor=esphome", ("address", &address)),
    ] {
        for action in ["save", "test"] {
            admin.is_refused(page, &[moved, ("action", action)], "the address has changed");
        }
    }
    assert!(elsewhere.requests().is_empty());

    let secrets = || file(&admin.daemon).matches("hush").count();
    let before = secrets();
    admin.save("/settings/broker", &[("hub", "attic")]);
    admin.save("/settings/mail", &[("mail.from", "c@d.org")]);
    admin.save("/settings/care?sleeper=anna", &[("out_of_bed_min", "20")]);
    assert_eq!(secrets(), before);
    let moved = [("url", &*elsewhere.url("/topic")), ("token.remove", "true")];
    assert!(admin.test("/settings/care?sleeper=anna", &moved));
    assert!(matches!(&elsewhere.requests()[..], [one] if one.header("authorization").is_empty()));
}

#[test]
fn no_setting_from_the_browser_names_a_file() {
    let admin = Admin::of(&anna(WATCH));
    let private = admin.daemon.path("private");
    std::fs::write(&private, "not for the browser").unwrap();
    let private = private.to_str().unwrap();

    assert_eq!(admin.open("/settings/sensor?sleeper=anna&kind=replay").status, 404);
    for port in [private, &format!("/dev/serial/../..{private}")] {
        admin.is_refused(
            "/settings/sensor?sleeper=anna&kind=mr60bha2",
            &[("port", port)],
            "serial port",
        );
    }
    let (as_table, url) =
        (format!("{{ file = '{private}' }}"), format!("127.0.0.1:{}", free_port()));
    let typed = [("url", &*url), ("username", "me"), ("password", &as_table), ("ca_file", private)];
    admin.save("/settings/broker", &typed);
    admin
        .save("/settings/sleeper?sleeper=anna", &[("name", "\", model = \"x"), ("model", private)]);
    let saved: toml::Table = file(&admin.daemon).parse().unwrap();
    assert_eq!(saved["mqtt"]["password"].as_str(), Some(&*as_table));
    assert_eq!(file(&admin.daemon).matches(private).count(), 1);
}

#[test]
fn a_change_keeps_comments_rights_and_changes_made_by_hand() {
    let (broker, monitor) = (Broker::run(), Server::accepting());
    let admin = Admin::of(&format!("# Mum's room\n{}# the watch\n", anna(WATCH)));
    let path = admin.daemon.path("hypnod.toml");
    std::fs::set_permissions(&path, PermissionsExt::from_mode(0o640)).unwrap();
    let stale = admin.open("/settings/time").body;
    let by_hand = file(&admin.daemon) + "[store]\nkeep_days = 99 # by hand\n";
    std::fs::write(&path, &by_hand).unwrap();
    assert!(admin.send("/settings/time", &inputs(&stale)).body.contains("changed meanwhile"));

    let (url, dead) = (format!("127.0.0.1:{}", broker.port), free_port().to_string());
    assert!(admin.test("/settings/broker", &[("url", &url)]));
    assert!(!admin.test("/settings/broker", &[("url", &format!("127.0.0.1:{dead}"))]));
    let mail = [("mail.host", "127.0.0.1"), ("mail.port", &dead), ("mail.from", "a@b.org")];
    assert!(!admin.test("/settings/mail", &mail));
    assert!(admin.test("/settings/heartbeat", &[("url", &monitor.url("/ping"))]));
    assert_eq!(monitor.requests().len(), 1);
    admin.is_refused("/settings/time", &[("timezone", "Europe/Berln")], "Europe/Berlin");
    admin.is_refused("/settings/login?name=me", &[("action", "remove")], "one administrator");

    admin.save("/settings/time", &[("timezone", "Asia/Tokyo")]);
    admin.save(
        "/settings/add",
        &[("sleeper_name", "Anna"), ("choice", "kind=esphome&simulated=1&ready=1")],
    );
    admin.save(
        "/settings/login",
        &[("name", "carer"), ("password", PASSWORD), ("sees.anna-2", "true")],
    );
    let carer = basic("carer", PASSWORD);
    let status = || get(&admin.daemon, "/api/v1/status", &[("authorization", &carer)]);
    let seen = status().json();
    assert_eq!(
        (&seen["timezone"], &seen["sleepers"][0]["id"]),
        (&"Asia/Tokyo".into(), &"anna-2".into())
    );
    admin.save("/settings/login?name=carer", &[("action", "remove")]);
    assert_eq!(status().status, 401);

    let saved = file(&admin.daemon);
    assert!(by_hand.lines().all(|line| saved.contains(line)), "{saved}");
    assert!(saved.contains("bed = \"anna\"") && saved.contains("bed = \"anna-2\""), "{saved}");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn an_sca11h_is_calibrated_from_the_page() {
    let node = Server::run(|request| {
        let reply =
            if request.body.is_empty() { r#"{"mode":0,"status":0}"# } else { r#"{"errno":0}"# };
        ("200 OK".into(), reply.into())
    });
    let admin = Admin::of(&anna(&format!("kind = 'sca11h'\naddress = '127.0.0.1:{}'", node.port)));
    let page = "/settings/calibrate?sleeper=anna&sensor=sca11h";
    wait_for("the link", || admin.open("/settings/check?sleeper=anna").body.find("Calibrate it"));
    assert!(admin.open(page).body.contains("Step 1 of 2"));
    for (phase, then) in [(1, "Step 2 of 2"), (2, "is calibrated")] {
        let started = admin.send(&format!("{page}&phase={phase}"), &[]);
        assert!(admin.open(started.header("location")).body.contains(then));
    }
    let posts: Vec<_> = node.requests().into_iter().filter(|it| it.method == "POST").collect();
    assert_eq!(
        posts.iter().map(|it| &*it.body).collect::<Vec<_>>(),
        [r#"{"phase":1}"#, r#"{"phase":2}"#]
    );
}
