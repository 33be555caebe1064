//! The dashboard in Chromium. It is one test, since a browser is costly to start.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use jiff::civil::date;
use serde_json::json;

use super::browser::Browser;
use super::{hash, nights, sleeper, ward};
use crate::support::{Daemon, Node, hypnod, stdout, steady_sleeper, wait_for};

pub const PHONE: (u32, u32) = (360, 740);
pub const DESKTOP: (u32, u32) = (1280, 900);
pub const HOSTILE_NAME: &str = r#"<img src=x onerror=alert(1)>"Zoë" & 'Al' #+/ {{7*7}} </title>"#;

#[test]
fn the_dashboard_works_in_a_browser() {
    let browser = Browser::start();
    // It comes first, before a click on any page has allowed sounds.
    ward::a_night_desk_sees_and_hears_every_room(&browser);
    every_page_with_no_data_one_night_and_a_year(&browser);
    now_follows_the_bed_and_says_when_it_no_longer_can(&browser);
    the_sensors_page_shows_a_moving_waveform_and_a_fault(&browser);
    a_login_leads_to_the_page_that_was_asked_for(&browser);
    the_report_stands_alone_and_fits_a_sheet(&browser);
    ward::an_alert_comes_first_and_can_be_seen_and_paused(&browser);
}

/// Looks at the open page on both screens, and keeps a picture of each. axe-core checks the dark
/// theme on one and the light theme on the other.
pub fn inspect(browser: &Browser, name: &str) {
    for (screen, (width, height), theme) in
        [("phone", PHONE, "light"), ("desktop", DESKTOP, "dark")]
    {
        browser.set_screen(width, height);
        assert_eq!(browser.run(include_str!("flaws.js")), json!([]), "{name} on a {screen}");
        assert_eq!(browser.barriers(theme), json!([]), "{name} on a {screen}");
        let whole = browser.run("return document.documentElement.scrollHeight");
        browser.set_screen(width, whole.as_u64().unwrap() as u32);
        browser.screenshot(&format!("{name}-{screen}"));
    }
    assert_eq!(browser.complaints(), [] as [serde_json::Value; 0], "{name}");
}

fn every_page_with_no_data_one_night_and_a_year(browser: &Browser) {
    let sleepers =
        [sleeper("none", "Guest room"), sleeper("one", HOSTILE_NAME), sleeper("year", "Ada")];
    let mut daemon =
        Daemon::configure(&format!("timezone = \"Europe/Berlin\"\n{}", sleepers.concat()));
    nights::import(&daemon, "one", &nights::habits(date(2026, 11, 10), 1));
    nights::import(&daemon, "year", &nights::habits(date(2026, 11, 10), 365));
    daemon.start(&["--start", "2026-11-10T09:00:00Z"]);

    let pages = [
        ("now", "/", "No night is stored yet"),
        ("night-none", "/night/none", "No night yet"),
        ("history-none", "/history/none", "No nights in these days"),
        ("setup-none", "/setup/none", "Last reading none yet"),
        ("night-one", "/night/one", "7 h 01 min asleep"),
        ("history-one", "/history/one", "This needs five nights"),
        ("setup-one", "/setup/one", "Blind spot"),
        ("rooms", "/ward", "Guest room No signal"),
        ("history-weeks", "/history/year", "Wed 28 Oct – Tue 10 Nov 2026"),
        ("history-month", "/history/year?days=31", "partly seen"),
        ("history-months", "/history/year?days=92", "Oct 2026 30 counted"),
        ("history-year", "/history/year?days=365", "Nov 2025"),
        ("history-span", "/history/year?from=2026-09-01&until=2026-11-10", "is usual"),
        ("night-year", "/night/year", "Mon 9 – Tue 10 Nov 2026"),
    ];
    for (name, route, phrase) in pages {
        browser.open(&daemon.url(route));
        let text = browser.text();
        assert!(text.contains(phrase) && text.contains(HOSTILE_NAME), "{name}: {text}");
        inspect(browser, name);
        if name == "history-span" {
            assert!(browser.print(name) <= 4);
        }
    }

    // Time out of bed and time not seen each break the heart's line.
    let pieces =
        "return document.querySelector('.heart path').getAttribute('d').split('M').length - 1";
    assert_eq!(browser.run(pieces), 3);
    browser.click(".hypnogram rect.away");
    browser.wait_for_text("· Out of bed");

    let background = || browser.run("return getComputedStyle(document.body).backgroundColor");
    assert_eq!(background(), "rgb(14, 13, 12)");
    browser.click("#theme");
    browser.screenshot("night-light");
    browser.click("a[rel=prev]");
    browser.wait_for_text("Sun 8 – Mon 9 Nov 2026");
    assert_eq!(background(), "rgb(246, 243, 238)");
    browser.click(".tabs a[href='/history/year']");
    browser.click(".duration a:last-of-type rect");
    browser.wait_for_text("Ada · Nap");
}

fn now_follows_the_bed_and_says_when_it_no_longer_can(browser: &Browser) {
    let node = Node::play(steady_sleeper(600), 120.0);
    let mut daemon = Daemon::run(&node.sleeper("left"), &["--speed", "120"]);
    browser.open(&daemon.url("/"));
    browser.run("window.notReloaded = true");
    browser.wait_for_text("bpm");
    browser.wait_for_text("Sleep stages");
    assert_eq!(browser.run("return window.notReloaded"), true);
    inspect(browser, "now-live");
    browser.open(&daemon.url("/night/left?start=now"));
    browser.wait_for_text("still going on");
    inspect(browser, "night-live");

    browser.open(&daemon.url("/"));
    daemon.stop();
    browser.wait_for_text("No answer from hypnod");
    browser.screenshot("now-stale");
    daemon.start(&[]);
    wait_for("the warning to go", || (!browser.text().contains("No answer")).then_some(()));
    browser.open("about:blank");
    browser.complaints();
}

fn the_sensors_page_shows_a_moving_waveform_and_a_fault(browser: &Browser) {
    let mut daemon = Daemon::configure(
        "[[sleeper]]\nid = \"left\"\n\
         [[sleeper.sensor]]\nkind = \"replay\"\nfiles = [\"bed.csv\"]\nrate_hz = 100\n\
         [[sleeper.sensor]]\nkind = \"mr60bha2\"\nport = \"unplugged\"\n",
    );
    let sample = |index: u32| {
        let t_s = f64::from(index) / 100.0;
        let since_beat_s = (t_s + 0.04 * (t_s * 1.5).sin()) % 1.02;
        let beat = (since_beat_s * 45.0).sin() * (-since_beat_s * 9.0).exp();
        format!("{:.0}\n", 2000.0 + 300.0 * (t_s * 1.5).sin() + 120.0 * beat)
    };
    let samples: String = (0..120_000).map(sample).collect();
    std::fs::write(daemon.path("bed.csv"), format!("bcg\n{samples}")).unwrap();
    daemon.start(&["--speed", "10"]);
    browser.open(&daemon.url("/setup/left"));
    browser.wait_for_text("Signal quality");
    browser.wait_for_text("does not exist; plug the device in");
    let waveform = || browser.run("return document.querySelector('.scope path').getAttribute('d')");
    let first = waveform();
    wait_for("the waveform to move", || (waveform() != first).then_some(()));
    inspect(browser, "setup-live");
    browser.open("about:blank");
}

fn a_login_leads_to_the_page_that_was_asked_for(browser: &Browser) {
    let login =
        format!("[[web.login]]\nname = \"ada\"\npassword_hash = \"{}\"", hash("a password"));
    let config = format!("{}[web]\nlisten = \"{{listen}}\"\n{login}", sleeper("left", "Left"));
    let daemon = Daemon::run(&config, &[]);
    browser.open(&daemon.url("/history/left?days=31"));
    for (password, outcome) in [("wrong", "Wrong name or password"), ("a password", "No nights")] {
        browser.complaints();
        inspect(browser, "login");
        browser.type_into("[name=name]", "Ada");
        browser.type_into("[name=password]", password);
        browser.click(".login button");
        browser.wait_for_text(outcome);
    }

    // Another port is another origin, though the browser sends it our cookie.
    browser.open(&another_site());
    let meddle = format!(
        "const as = {{credentials: 'include'}};
         return Promise.allSettled([
             fetch('{status}', as).then((answer) => answer.text()),
             fetch('{logout}', {{...as, method: 'POST', mode: 'no-cors'}}),
         ]).then(([read]) => read.status)",
        status = daemon.url("/api/v1/status"),
        logout = daemon.url("/logout"),
    );
    assert_eq!(browser.run(&meddle), "rejected");
    browser.open(&daemon.url("/history/left"));
    browser.click("footer button");
    browser.wait_for_text("Password");
    browser.complaints();
}

/// The address of an empty page on another port.
fn another_site() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map_while(Result::ok) {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            let _ = stream.write_all(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<p>");
        }
    });
    url
}

fn the_report_stands_alone_and_fits_a_sheet(browser: &Browser) {
    let folder = tempfile::tempdir().unwrap();
    let (recording, report) = (folder.path().join("night.csv"), folder.path().join("night.html"));
    let rate = |t_s: u32| 58.0 + 5.0 * (f64::from(t_s) / 900.0).sin() + f64::from(t_s % 7) / 3.0;
    let rows = (0..4 * 3600).step_by(5).map(|t_s| format!("{t_s},{:.1}\n", rate(t_s)));
    std::fs::write(&recording, format!("t_s,hr_bpm\n{}", rows.collect::<String>())).unwrap();
    stdout(hypnod().arg("analyze").arg(&recording).arg("--report").arg(&report));
    let html = std::fs::read_to_string(&report).unwrap();
    assert!(!html.contains("<script") && !html.contains("src=") && !html.contains("href="));

    browser.open(&format!("file://{}", report.display()));
    browser.wait_for_text("A recording with no date");
    inspect(browser, "report");
    assert_eq!(browser.print("report"), 1);
}
