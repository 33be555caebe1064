//! From the unpacked package to a live stage in Home Assistant, by clicking, at a phone's size.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hypnod_drivers::live::Kind;
use hypnod_drivers::sim::{SimulatedNight, Simulator, SimulatorOptions};

use super::{PASSWORD, Server, file, logged_code, responder};
use crate::mqtt::home_assistant::HomeAssistant;
use crate::support::{Broker, Daemon, stdout, wait_for};
use crate::web::browser::Browser;

const SPEED: f64 = 20.0;

/// Packs the program under test as a release is packed, and unpacks that.
fn unpacked_package(folder: &Path) -> PathBuf {
    let [root, package, unpacked] = ["root", "hypnod.deb", "unpacked"].map(|it| folder.join(it));
    let runtime = hypnod_models::runtime::locate().unwrap();
    let name = format!("libonnxruntime.so.{}", hypnod_models::runtime::VERSION);
    std::fs::create_dir_all(root.join("usr/lib/hypnod")).unwrap();
    std::fs::copy(runtime, root.join("usr/lib/hypnod").join(name)).unwrap();
    let architecture = stdout(Command::new("dpkg").arg("--print-architecture"));
    let mut pack = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging/pack"));
    pack.args([architecture.trim(), env!("CARGO_BIN_EXE_hypnod")]);
    stdout(pack.args([&root, &package]).arg("-Znone"));
    stdout(Command::new("dpkg-deb").arg("--extract").args([&package, &unpacked]));
    unpacked
}

/// Starts the package's program on its own first configuration, but for the folder and the port.
fn install(package: &Path, radar_port: u16) -> Daemon {
    let mut daemon = Daemon::configure("");
    let first = std::fs::read_to_string(package.join("usr/share/hypnod/first-run.toml")).unwrap();
    let first = first.replace("0.0.0.0:8484", &format!("127.0.0.1:{}", daemon.port));
    std::fs::write(daemon.path("hypnod.toml"), first.replace("/var/lib/hypnod", "data")).unwrap();
    let mut command = Command::new(package.join("usr/bin/hypnod"));
    command.env_clear().env("HOME", daemon.path("")).arg("run");
    command.arg("--config").arg(daemon.path("hypnod.toml"));
    daemon.spawn(command.args([
        "--speed",
        &SPEED.to_string(),
        "--mdns",
        &responder(Some(radar_port)),
    ]));
    daemon
}

/// A radar on the port that is returned. It sees a sleeper whenever the flag is set.
fn radar() -> (u16, Arc<AtomicBool>) {
    let mut options = SimulatorOptions::default();
    options.listen = "127.0.0.1:0".parse().ok();
    let mut simulator = Simulator::open(Kind::named("esphome").unwrap(), &options).unwrap();
    let address = simulator.settings()["address"].as_str().unwrap();
    let port = address.rsplit(':').next().unwrap().parse().unwrap();
    let is_lying = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_lying);
    std::thread::spawn(move || {
        let mut empty = (0..).flat_map(|_| SimulatedNight::new(1, 1.0).take(120));
        let mut lying = SimulatedNight::new(1, 8.0).skip(1800);
        let second = || if flag.load(Ordering::Relaxed) { lying.next() } else { empty.next() };
        simulator.run(std::iter::from_fn(second), SPEED, || Arc::strong_count(&flag) > 1)
    });
    (port, is_lying)
}

#[test]
fn a_new_user_clicks_from_the_package_to_a_live_stage_in_home_assistant() {
    let Some(python) = HomeAssistant::python() else { return };
    let (broker, phone, folder) =
        (Broker::run(), Server::accepting(), tempfile::tempdir().unwrap());
    let [core_folder, package_folder] = [(); 2].map(|()| tempfile::tempdir_in(&folder).unwrap());
    let core = HomeAssistant::start(&python, core_folder.path(), &broker);
    let (radar_port, is_lying) = radar();
    let mut daemon = install(&unpacked_package(package_folder.path()), radar_port);
    let comments: Vec<_> =
        file(&daemon).lines().filter(|it| it.starts_with('#')).map(String::from).collect();

    let browser = Browser::start();
    browser.set_screen(390, 844);
    let screen = |name: &str, words: &str| {
        browser.wait_for_text(words);
        assert_eq!(browser.run("return document.documentElement.scrollWidth"), 390, "{name}");
        browser.screenshot(&format!("first-run-{name}"));
    };
    let enter = |name: &str, text: &str| browser.type_into(&format!("[name='{name}']"), text);
    // The page that refreshes itself may replace a link between finding it and clicking on it.
    let go_on = || drop(browser.run("document.getElementById('next').click()"));

    browser.open(&daemon.url("/"));
    enter("code", &logged_code(&daemon));
    screen("1-code", "Welcome to hypnod");
    browser.click(".main");

    browser.wait_for_text("Make your login");
    enter("name", "Maria");
    enter("password", PASSWORD);
    let zone = browser.run("return Intl.DateTimeFormat().resolvedOptions().timeZone");
    screen("2-login", "Time zone");
    browser.click(".main");

    browser.wait_for_text("Bedroom radar");
    enter("sleeper_name", "Anna");
    browser.click("#found input");
    screen("3-sensor", "Who is sleeping?");
    browser.click(".main");

    browser.wait_for_text("The bed still looks empty");
    is_lying.store(true, Ordering::Relaxed);
    browser.wait_for_text("hypnod sees someone in bed");
    screen("4-lie-down", "a minute Breathing");
    go_on();

    browser.wait_for_text("The bed still looks occupied");
    is_lying.store(false, Ordering::Relaxed);
    screen("5-get-up", "hypnod sees that the bed is empty");
    is_lying.store(true, Ordering::Relaxed);
    go_on();

    browser.wait_for_text("Broker address");
    enter("url", &format!("127.0.0.1:{}", broker.port));
    browser.click("[value=test]");
    screen("6-broker", "It works");
    browser.click(".main");

    browser.wait_for_text("Who looks after Anna?");
    enter("url", &phone.url("/anna"));
    screen("7-caregiver", "ntfy");
    browser.click("[value=test]");
    browser.wait_for_text("It works");
    assert!(format!("{:?}", phone.requests()).contains("Anna"));
    browser.run("document.querySelector('.main').click()");
    wait_for("the dashboard", || (browser.run("return location.pathname") == "/").then_some(()));

    let is_stage = |state: &str| ["wake", "light", "deep", "rem"].contains(&state);
    core.wait_until("sensor.bedroom_anna_stage", is_stage);
    screen("dashboard", "Anna");
    browser.open(&daemon.url("/settings"));
    screen("settings", "Working");
    assert_eq!(browser.complaints(), Vec::<serde_json::Value>::new());

    let saved: toml::Table = file(&daemon).parse().unwrap();
    assert_eq!(saved["timezone"].as_str(), zone.as_str());
    assert!(saved["sleeper"][0]["care"]["silent_min"].is_integer(), "the alert for a dead sensor");
    assert!(!comments.is_empty() && comments.iter().all(|line| file(&daemon).contains(line)));
    daemon.stop();
    core.stop();
}
