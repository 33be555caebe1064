//! What every request passes, login or none: host, origin and limits.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use super::client::{basic, get, post};
use super::{hash, sleeper, token};
use crate::support::{Daemon, TIMEOUT, refusal, wait_for};

const STATUS: &str = "/api/v1/status";

fn daemon() -> Daemon {
    Daemon::run(&sleeper("left", "Left"), &[])
}

/// Sends bytes as they are, and returns the first line of the answer, if there is one.
fn first_line(daemon: &Daemon, request: &[u8]) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", daemon.port)).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    // A refusal may come, and the connection close, before all is sent.
    let _ = stream.write_all(request);
    let mut line = String::new();
    let _ = BufReader::new(stream).read_line(&mut line);
    line
}

#[test]
fn only_our_own_names_are_answered() {
    let daemon = daemon();
    for host in ["localhost", "LOCALHOST.:9", "127.0.0.1:8484", "[::1]:8484"] {
        assert_eq!(get(&daemon, STATUS, &[("host", host)]).status, 200, "{host}");
    }
    for host in ["other.example", "localhost.other.example", "127.0.0.1.other.example", "192.0.2.1"]
    {
        for route in [STATUS, "/", "/assets/style.css"] {
            let answer = get(&daemon, route, &[("host", host)]);
            assert!(answer.status == 403 && answer.body.contains("`hosts`"), "{host} {route}");
        }
    }
    assert!(first_line(&daemon, b"GET /api/v1/status HTTP/1.0\r\n\r\n").contains("403"));
    let proxied = get(&daemon, STATUS, &[("x-forwarded-for", "192.0.2.1")]);
    assert!(proxied.status == 403 && proxied.body.contains("no password is set"));
}

#[test]
fn another_sites_page_can_link_here_and_do_nothing_else() {
    let daemon = daemon();
    assert_eq!(get(&daemon, STATUS, &[("origin", &daemon.url(""))]).status, 200);
    let push = format!("/api/v1/push?token={}", token("left"));
    for origin in ["https://other.example", "null", "http://127.0.0.1:1", "http://127.0.0.1"] {
        assert_eq!(get(&daemon, STATUS, &[("origin", origin)]).status, 403, "{origin}");
        for route in [&push, "/login", "/logout"] {
            assert_eq!(post(&daemon, route, &[("origin", origin)], "").status, 403, "{origin}");
        }
    }
    for (used_as, status) in [("document", 200), ("iframe", 403), ("script", 403), ("empty", 403)] {
        let headers = [("sec-fetch-site", "cross-site"), ("sec-fetch-dest", used_as)];
        assert_eq!(get(&daemon, "/", &headers).status, status, "{used_as}");
    }
    for route in ["/", STATUS, "/nothing"] {
        let answer = get(&daemon, route, &[]);
        let policy = answer.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{route}");
        assert_eq!(answer.header("cache-control"), "no-store");
        assert_eq!(answer.header("access-control-allow-origin"), "");
    }
}

#[test]
fn what_is_too_large_is_refused() {
    let daemon = daemon();
    let head = format!("POST /api/v1/push?token={} HTTP/1.1\r\nHost: localhost\r\n", token("left"));
    let over = (16 << 20) + 1;
    let declared = format!("{head}Content-Length: {over}\r\n\r\n");
    assert!(first_line(&daemon, declared.as_bytes()).contains("413"));
    let chunked =
        format!("{head}Transfer-Encoding: chunked\r\n\r\n{over:x}\r\n{}", " ".repeat(over));
    assert!(first_line(&daemon, chunked.as_bytes()).contains("413"));
    let long_head = format!("{head}X-Long: {}\r\n\r\n", "a".repeat(33 << 10));
    assert!(first_line(&daemon, long_head.as_bytes()).contains("431"));
    let form = [("content-type", "application/x-www-form-urlencoded")];
    let long_form = format!("name=a&password={}", "a".repeat(5000));
    assert_eq!(post(&daemon, "/login", &form, &long_form).status, 400);
}

#[test]
fn connections_beyond_the_limit_are_closed_until_others_end() {
    let daemon = daemon();
    let request = b"GET /api/v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n";
    let mut held = Vec::new();
    while !first_line(&daemon, request).is_empty() {
        held.extend((0..16).map(|_| TcpStream::connect(("127.0.0.1", daemon.port)).unwrap()));
        assert!(held.len() <= 512, "there is no limit");
    }
    assert!(held.len() >= 100, "{}", held.len());
    drop(held);
    wait_for("room", || first_line(&daemon, request).contains("200").then_some(()));
}

#[test]
fn a_request_that_stalls_is_given_up() {
    let daemon = daemon();
    let post = |route: &str| {
        format!(
            "POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\
             Content-Type: application/x-www-form-urlencoded\r\n\r\nname="
        )
    };
    let push = post(&format!("/api/v1/push?token={}", token("left")));
    let stalled = ["GET / HTTP/1.1\r\nHost: loc".to_owned(), push, post("/login")].map(|start| {
        let mut stream = TcpStream::connect(("127.0.0.1", daemon.port)).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    });
    let [head, push, login] = stalled.map(|stream| std::io::read_to_string(stream).unwrap());
    assert!(!head.contains("200") && push.starts_with("HTTP/1.1 408"), "{head}{push}");
    assert!(login.starts_with("HTTP/1.1 4"), "{login}");
}

#[test]
fn a_secret_comes_from_a_systemd_credential_and_shows_nowhere() {
    const SECRET: &str = "kept-by-systemd-0123";
    let sensor =
        "[[sleeper]]\n[[sleeper.sensor]]\nkind = \"push\"\ntoken = { credential = \"watch\" }";
    let mut daemon = Daemon::configure(sensor);
    let line = refusal(daemon.command("run").env_remove("CREDENTIALS_DIRECTORY"));
    assert!(line.contains("LoadCredential=watch:"), "{line}");
    let mut run = daemon.command("run");
    run.env("CREDENTIALS_DIRECTORY", daemon.path(""));
    std::fs::write(daemon.path("watch"), SECRET.repeat(10_000)).unwrap();
    let line = refusal(&mut run);
    assert!(line.contains("watch: it is longer than") && !line.contains(SECRET), "{line}");

    std::fs::write(daemon.path("watch"), format!("{SECRET}\n")).unwrap();
    daemon.spawn(&mut run);
    let push = |token| post(&daemon, &format!("/api/v1/push?token={token}"), &[], "{}").status;
    assert!(push("another") == 401 && push(SECRET) != 401);
    assert!(!(daemon.log() + &daemon.status().to_string()).contains(SECRET));
}

#[test]
fn a_flood_from_one_visitor_is_turned_away() {
    let login = format!("[[web.login]]\nname = \"a\"\npassword_hash = \"{}\"", hash("a password"));
    let config = format!("{}[web]\nlisten = \"{{listen}}\"\n{login}", sleeper("left", "Left"));
    let daemon = Daemon::run(&config, &[]);
    // All on one connection at once, so that a slow machine still sends them faster than the pace.
    let request =
        "HEAD /assets/icon.svg HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n";
    let mut stream = TcpStream::connect(("127.0.0.1", daemon.port)).unwrap();
    stream.write_all(request.repeat(600).as_bytes()).unwrap();
    let answers = BufReader::new(stream).lines().map(Result::unwrap);
    let statuses = answers.filter(|line| line.starts_with("HTTP/")).take(600);
    let served = statuses.take_while(|line| line.contains("200")).count();
    assert!((200..600).contains(&served), "{served}");
    let other = [("authorization", &*basic("a", "a password")), ("x-forwarded-for", "192.0.2.2")];
    assert_eq!(get(&daemon, STATUS, &other).status, 200);
}

#[test]
fn a_port_in_use_is_named_with_its_fix() {
    let daemon = Daemon::configure(&sleeper("left", "Left"));
    let _taken = TcpListener::bind(("127.0.0.1", daemon.port)).unwrap();
    let line = refusal(&mut daemon.command("run"));
    assert!(line.contains("the port is in use") && line.contains("`listen`"), "{line}");
}
