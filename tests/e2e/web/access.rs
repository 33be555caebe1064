//! Who gets in: every route with no login, a wrong one, and another sleeper's.

use std::io::Write;
use std::process::Stdio;
use std::sync::LazyLock;

use jiff::civil::date;

use super::client::{Answer, basic, get, post};
use super::{hash, nights, sleeper, token};
use crate::support::{Daemon, hypnod, refusal};

const PASSWORD: &str = "côrrect horse: battery";
static HASH: LazyLock<String> = LazyLock::new(|| hash(PASSWORD));

/// The routes that show every sleeper whom a login may see.
const SHARED: [&str; 6] =
    ["/", "/api/v1/status", "/api/v1/ward", "/ward", "/handover", "/alerts/open"];
const PER_SLEEPER: [&str; 8] = [
    "/api/v1/sleepers/{id}/nights",
    "/api/v1/sleepers/{id}/epochs",
    "/night/{id}",
    "/night/{id}?start=now",
    "/history/{id}",
    "/setup/{id}",
    "/now/{id}",
    "/care/{id}",
];
const ASSETS: [&str; 4] =
    ["/assets/ticker.js", "/assets/style.css", "/assets/dashboard.js", "/assets/icon.svg"];
/// These have tests of their own.
const ACTIONS: [&str; 6] = [
    "/api/v1/alerts/{id}/seen",
    "/alerts/{id}/seen",
    "/api/v1/sleepers/{id}/pause",
    "/login",
    "/logout",
    "/api/v1/push",
];

/// `owner` sees both sleepers, and `carer` only Ada.
fn house() -> Daemon {
    let web = format!(
        "[web]\nlisten = \"{{listen}}\"\nhosts = [\"sleep.example\"]\n\
         [[web.login]]\nname = \"owner\"\npassword_hash = {{ file = \"owner.hash\" }}\n\
         [[web.login]]\nname = \"carer\"\npassword_hash = \"{}\"\nsleepers = [\"ada\"]\n",
        *HASH
    );
    let mut daemon =
        Daemon::configure(&(sleeper("ada", "Ada") + &sleeper("boris", "Boris") + &web));
    std::fs::write(daemon.path("owner.hash"), format!("{}\n", *HASH)).unwrap();
    nights::import(&daemon, "boris", &nights::habits(date(2026, 2, 10), 1));
    daemon.start(&[]);
    daemon
}

fn routes_of(id: &str) -> Vec<String> {
    PER_SLEEPER.iter().map(|route| route.replace("{id}", id)).collect()
}

fn log_in(daemon: &Daemon, name: &str, password: &str, headers: &[(&str, &str)]) -> Answer {
    let mut form = url::form_urlencoded::Serializer::new(String::new());
    form.extend_pairs([("name", name), ("password", password), ("next", "/history/ada")]);
    let kind = [("content-type", "application/x-www-form-urlencoded")];
    post(daemon, "/login", &[&kind, headers].concat(), &form.finish())
}

fn cookie(answer: &Answer) -> String {
    answer.header("set-cookie").split(';').next().unwrap().to_owned()
}

#[test]
fn no_route_is_missing_from_these_tests() {
    let sources = [
        include_str!("../../../daemon/src/web/api.rs"),
        include_str!("../../../daemon/src/web/pages/mod.rs"),
    ];
    let routes = sources.iter().flat_map(|source| source.split(".route(").skip(1));
    let mut served: Vec<&str> = routes.map(|call| call.split('"').nth(1).unwrap()).collect();
    let mut tested = [&SHARED[..], &PER_SLEEPER, &ASSETS, &ACTIONS].concat();
    tested.retain(|route| !route.contains('?'));
    served.sort_unstable();
    tested.sort_unstable();
    assert_eq!(served, tested);
}

#[test]
fn every_route_refuses_no_login_a_wrong_one_and_a_sensors_token() {
    let daemon = house();
    let others = ["/login", "/nothing", "/night/nobody"];
    let routes =
        routes_of("boris").into_iter().chain(SHARED.into_iter().chain(others).map(String::from));
    let made_up = format!("hypnod-{}=made-up", daemon.port);
    let (wrong, bearer) = (basic("owner", "wrong"), format!("Bearer {}", token("boris")));
    for (index, route) in routes.enumerate() {
        // A visitor each, as a proxy would name them, so that none has guessed too often.
        let visitor = format!("192.0.2.{}", index + 1);
        let attempts = [
            ("accept", "*/*"),
            ("authorization", &wrong),
            ("authorization", &bearer),
            ("cookie", &made_up),
        ];
        for attempt in attempts {
            let answer = get(&daemon, &route, &[attempt, ("x-forwarded-for", &visitor)]);
            assert_eq!(answer.status, 401, "{route} {attempt:?}");
            assert!(!answer.body.contains("Boris") && !answer.body.contains("Ada"), "{answer:?}");
        }
    }
    assert!(get(&daemon, SHARED[1], &[]).header("www-authenticate").starts_with("Basic"));
    let as_password = basic("owner", &token("boris"));
    assert_eq!(get(&daemon, SHARED[1], &[("authorization", &as_password)]).status, 401);
    assert_eq!(get(&daemon, &format!("{}?token={}", SHARED[1], token("boris")), &[]).status, 401);
    for route in ASSETS {
        assert_eq!(get(&daemon, route, &[]).status, 200, "the login form needs {route}");
    }
}

#[test]
fn a_carer_reads_only_their_own_sleeper() {
    let daemon = house();
    let (owner, carer) = (basic("owner", PASSWORD), basic("carer", PASSWORD));
    let session = cookie(&log_in(&daemon, "Carer ", PASSWORD, &[]));
    for login in [("authorization", carer.as_str()), ("cookie", &session)] {
        for route in routes_of("ada").into_iter().chain(SHARED.map(String::from)) {
            let answer = get(&daemon, &route, &[login]);
            assert_eq!(answer.status, 200, "{route}");
            assert!(!answer.body.to_lowercase().contains("boris"), "{route}: {}", answer.body);
        }
        for (real, unreal) in routes_of("boris").iter().zip(routes_of("nobody")) {
            let (real, unreal) = (get(&daemon, real, &[login]), get(&daemon, &unreal, &[login]));
            assert_eq!((real.status, real.body), (403, unreal.body));
        }
    }
    for route in routes_of("boris").into_iter().chain(SHARED.map(String::from)) {
        assert_eq!(get(&daemon, &route, &[("authorization", &owner)]).status, 200, "{route}");
    }
    assert!(get(&daemon, "/", &[("authorization", &owner)]).body.contains("Boris"));
}

#[test]
fn only_a_token_can_post_readings_and_no_secret_is_ever_shown() {
    let mut daemon = house();
    let owner = basic("owner", PASSWORD);
    let session = cookie(&log_in(&daemon, "owner", PASSWORD, &[]));
    let attempts = [
        ("accept", "*/*"),
        ("authorization", "Bearer nearly-the-token"),
        ("authorization", &owner),
        ("cookie", &session),
    ];
    for attempt in attempts {
        assert_eq!(post(&daemon, "/api/v1/push", &[attempt], "{}").status, 401, "{attempt:?}");
    }
    assert_eq!(log_in(&daemon, PASSWORD, "nearly-the-password", &[]).status, 401);
    let routes = routes_of("ada").into_iter().chain(SHARED.map(String::from));
    let shown: String =
        routes.map(|route| get(&daemon, &route, &[("cookie", &session)]).body).collect();
    daemon.stop();
    let all = shown + &daemon.log();
    assert!(all.contains("a wrong login from 127.0.0.1"));
    for secret in [PASSWORD, "argon2", &token("ada"), "nearly-the", &session] {
        assert!(!all.contains(secret), "{secret}");
    }
}

#[test]
fn a_session_lasts_from_logging_in_to_logging_out() {
    let daemon = house();
    let wrong = log_in(&daemon, "owner", "wrong", &[]);
    assert_eq!((wrong.status, wrong.header("set-cookie")), (401, ""));
    assert_eq!(wrong.body, log_in(&daemon, "nobody", PASSWORD, &[]).body);

    let through_proxy = [("origin", "https://sleep.example"), ("host", "sleep.example")];
    let entered = log_in(&daemon, "owner", PASSWORD, &through_proxy);
    assert_eq!((entered.status, entered.header("location")), (303, "/history/ada"));
    assert!(entered.header("set-cookie").ends_with("HttpOnly; SameSite=Lax; Secure"));
    let session = cookie(&entered);
    let session = ("cookie", session.as_str());

    assert_eq!(post(&daemon, "/logout", &[], "").status, 303);
    let from_elsewhere = [session, ("origin", "https://other.example")];
    assert_eq!(post(&daemon, "/logout", &from_elsewhere, "").status, 403);
    assert_eq!(get(&daemon, "/", &[session]).status, 200);
    assert_eq!(post(&daemon, "/logout", &[session], "").status, 303);
    assert_eq!(get(&daemon, "/", &[session]).status, 401);
}

#[test]
fn a_session_outlives_a_crash_but_not_a_logout_or_a_new_password() {
    let mut daemon = house();
    let [owner, carer, gone] =
        ["owner", "carer", "carer"].map(|name| cookie(&log_in(&daemon, name, PASSWORD, &[])));
    post(&daemon, "/logout", &[("cookie", &gone)], "");
    let another = hash("another password");
    // The old password's return brings no session back.
    for (hash, owner_gets) in [(&*HASH, 200), (&another, 401), (&*HASH, 401)] {
        daemon.kill();
        std::fs::write(daemon.path("owner.hash"), hash).unwrap();
        daemon.start(&[]);
        let answers = [&owner, &carer, &gone].map(|it| get(&daemon, "/", &[("cookie", it)]).status);
        assert_eq!(answers, [owner_gets, 200, 401]);
    }
    let stored = std::fs::read(daemon.path("data/notes.log")).unwrap();
    // A long note is compressed, from some place in the file.
    let inflated = (0..stored.len()).flat_map(|start| {
        let mut plain = Vec::new();
        let _ = std::io::copy(&mut flate2::read::DeflateDecoder::new(&stored[start..]), &mut plain);
        plain
    });
    let stored = [stored.clone(), inflated.collect()].concat();
    let (stored, key) = (String::from_utf8_lossy(&stored), carer.split_once('=').unwrap().1);
    assert!(stored.contains("web_sessions") && !stored.contains(key) && !stored.contains("argon"));
}

#[test]
fn pages_keep_the_path_of_their_public_address_and_trust_no_ingress_header() {
    let web = format!(
        "[web]\nlisten = \"{{listen}}\"\nurl = \"https://home.example/sleep/\"\n\
         [[web.login]]\nname = \"owner\"\npassword_hash = \"{}\"\n",
        *HASH
    );
    let daemon = Daemon::run(&(sleeper("ada", "Ada") + &web), &[]);
    let public = ("host", "home.example");
    let entered = log_in(&daemon, "owner", PASSWORD, &[public]);
    assert_eq!(entered.header("location"), "/sleep/history/ada");
    assert!(entered.header("set-cookie").contains("Path=/sleep/;"));
    let session = cookie(&entered);
    for route in routes_of("ada").iter().filter(|route| !route.starts_with("/api")) {
        let page = get(&daemon, route, &[public, ("cookie", &session)]).body;
        assert_eq!(page.matches("=\"/").count(), page.matches("=\"/sleep/").count(), "{page}");
    }

    let ingress = [("x-ingress-path", "/elsewhere"), ("x-remote-user-name", "owner")];
    let direct = get(&daemon, "/", &ingress);
    assert_eq!((direct.status, direct.header("x-frame-options")), (401, "DENY"));
    assert!(direct.body.contains("action=\"/login\""));
}

#[test]
fn guessing_is_slowed_for_the_guesser_alone() {
    let daemon = house();
    let from = |visitor: &str, password: &str| {
        let login = basic("owner", password);
        get(&daemon, SHARED[1], &[("authorization", &login), ("x-forwarded-for", visitor)])
    };
    assert_eq!(from("192.0.2.1", PASSWORD).status, 200);
    // What a visitor writes into the header comes before what the proxy adds.
    let guess = |nth: usize| from(&format!("198.51.100.{nth}, 192.0.2.1"), "wrong").status;
    let tries = (0..40).take_while(|nth| guess(*nth) == 401).count();
    assert!((10..40).contains(&tries), "{tries}");
    // The right password is held up too, unless a new try has come due just now.
    let right = |nth| (guess(nth), from("192.0.2.1", PASSWORD)).1;
    let held_up = (0..3).map(right).find(|answer| answer.status == 429).unwrap();
    assert!(held_up.header("retry-after").parse::<u32>().unwrap() <= 31);
    assert_eq!(from("192.0.2.2", PASSWORD).status, 200);

    let guess = || post(&daemon, "/api/v1/push?token=wrong", &[], "{}").status;
    assert_eq!((0..40).map(|_| guess()).find(|status| *status != 401), Some(429));
}

#[test]
fn a_configuration_that_would_let_people_in_is_refused() {
    let login = |keys: &str| format!("[[web.login]]\nname = \"owner\"\n{keys}\n");
    let hashed = format!("password_hash = \"{}\"", *HASH);
    let cases = [
        ("hosts = [\"sleep.example\"]".to_owned(), "`hosts` would let"),
        (login("password_hash = \"hunter2hunter2\""), "not an Argon2 hash"),
        (login("password = \"hunter2hunter2\""), "unknown key `password`"),
        (login("password_hash = { file = \"missing\" }"), "cannot read the secret"),
        (login(&format!("{hashed}\nsleepers = [\"eve\"]")), "`sleepers` of the login"),
        (login(&format!("{hashed}\nsleepers = []")), "`sleepers` of the login"),
        (login(&format!("{hashed}\nsleepers = [\"ada\"]\nadmin = true")), "`admin` lets"),
        (login(&hashed) + &login(&hashed), "used twice"),
        (sleeper("eve", "Eve").replace("/eve", "/ada"), "`token` is the same"),
    ];
    for (web, cause) in cases {
        let config = format!("{}[web]\nlisten = \"{{listen}}\"\n{web}", sleeper("ada", "Ada"));
        let daemon = Daemon::configure(&config);
        let line = refusal(&mut daemon.command("run"));
        assert!(line.contains(cause) && !line.contains("hunter2"), "{line}");
    }
}

#[test]
fn a_password_is_salted_and_a_short_one_refused() {
    assert!(HASH.starts_with("$argon2id$"));
    assert_ne!(hash(PASSWORD), *HASH);
    let mut short = tempfile::NamedTempFile::new().unwrap();
    writeln!(short, "short").unwrap();
    let line = refusal(hypnod().arg("password").stdin(Stdio::from(short.reopen().unwrap())));
    assert!(line.contains("use 8 to 256 characters"), "{line}");
}
