//! A real Home Assistant core follows a night, runs the blueprints and lives through restarts.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use jiff::{SignedDuration, Timestamp};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::SHORT_NIGHTS;
use crate::support::{Broker, Daemon, Node, empty_bed, free_port, skip, steady_sleeper, wait_for};

const NAME: &str = "<b>\"Mum\" #1 + {{ 7 * 7 }} / {% raw %}";
const STAGE: &str = "sensor.bedroom_left_stage";
const SLEEP: &str = "sensor.bedroom_left_night_sleep";

pub struct HomeAssistant {
    child: Child,
    facts: Arc<Mutex<Vec<Value>>>,
}

impl HomeAssistant {
    /// A Python that has Home Assistant. Without one a test is skipped, or fails with `CI=true`.
    pub fn python() -> Option<PathBuf> {
        let python = std::env::var_os("HYPNOD_HA_PYTHON").map(PathBuf::from);
        if python.is_none() {
            skip("HYPNOD_HA_PYTHON names no Python with Home Assistant; tests/run sets it");
        }
        python
    }

    pub fn start(python: &Path, folder: &Path, broker: &Broker) -> Self {
        let mut command = Command::new(python);
        command.arg(repository("tests/home_assistant/harness.py")).arg(broker.port.to_string());
        let piped = command.arg(folder).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut core = Self { child: piped.spawn().unwrap(), facts: Arc::default() };
        let (lines, facts) =
            (BufReader::new(core.child.stdout.take().unwrap()), core.facts.clone());
        std::thread::spawn(move || {
            for line in lines.lines().map_while(Result::ok) {
                facts.lock().unwrap().push(serde_json::from_str(&line).unwrap());
            }
        });
        wait_for("Home Assistant to start", || {
            assert!(core.child.try_wait().unwrap().is_none(), "Home Assistant ended");
            core.facts_with("started").pop()
        });
        core
    }

    fn command(&self, command: Value) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{command}").unwrap();
    }

    fn facts_with(&self, key: &str) -> Vec<Value> {
        self.facts.lock().unwrap().iter().filter(|fact| fact.get(key).is_some()).cloned().collect()
    }

    /// The latest of each entity that exists.
    pub fn entities(&self) -> BTreeMap<String, Value> {
        let named = |fact: Value| (fact["entity"].as_str().unwrap().to_owned(), fact);
        let mut all: BTreeMap<_, _> = self.facts_with("entity").into_iter().map(named).collect();
        all.retain(|_, fact| !fact["state"].is_null());
        all
    }

    fn has_been(&self, entity: &str, test: impl Fn(&str) -> bool) -> bool {
        let facts = self.facts_with("entity");
        facts
            .iter()
            .any(|fact| fact["entity"] == entity && fact["state"].as_str().is_some_and(&test))
    }

    pub fn wait_until(&self, entity: &str, test: impl Fn(&str) -> bool) {
        wait_for(entity, || test(self.entities().get(entity)?["state"].as_str()?).then_some(()));
    }

    fn wait_until_gone(&self, parts: &[&str]) {
        let is_ghost = |entity: &String| parts.iter().any(|part| entity.contains(part));
        wait_for("the ghosts to go", || (!self.entities().keys().any(is_ghost)).then_some(()));
    }

    fn times_called(&self, action: &str) -> usize {
        self.facts_with("action").iter().filter(|fact| fact["action"] == action).count()
    }

    /// Stops it, and fails if it had anything to complain of.
    pub fn stop(mut self) {
        drop(self.child.stdin.take());
        assert!(self.child.wait().unwrap().success());
        assert_eq!(self.facts_with("complaint"), Vec::<Value>::new());
    }
}

impl Drop for HomeAssistant {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            self.facts_with("complaint").iter().for_each(|fact| eprintln!("{fact}"));
            self.entities().iter().for_each(|(id, fact)| eprintln!("{id}: {}", fact["state"]));
        }
    }
}

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Home Assistant's clock is the real one, so the blueprints' hours lie around now.
fn install_blueprints(folder: &Path) {
    let hour = |minutes| (Timestamp::now() + SignedDuration::from_mins(minutes)).strftime("%T");
    let [earlier, later] = [-60, 60].map(|minutes| hour(minutes).to_string());
    let wake = json!({
        "stage": STAGE, "alarm": later, "window": 90, "wake": [{"action": "test.wake"}],
    });
    let too_early = json!({
        "stage": STAGE, "alarm": later, "window": 10, "wake": [{"action": "test.wake"}],
    });
    let light = json!({
        "in_bed": "binary_sensor.bedroom_left_in_bed", "lights": {"entity_id": "light.hall"},
        "after": earlier, "before": later,
    });
    let house = json!({
        "asleep": ["binary_sensor.bedroom_bed_everyone_asleep"],
        "after": earlier, "before": later, "sleep": [{"action": "test.sleep"}],
    });
    let automations = [
        ("wake-in-light-sleep.yaml", wake),
        ("wake-in-light-sleep.yaml", too_early),
        ("night-light.yaml", light),
        ("house-to-sleep.yaml", house),
    ];
    install(folder, automations);
}

/// Makes an automation from each shipped blueprint and its input.
fn install<const N: usize>(folder: &Path, automations: [(&str, Value); N]) {
    let blueprints = folder.join("blueprints/automation");
    std::fs::create_dir_all(&blueprints).unwrap();
    let automations = automations.map(|(file, input)| {
        let shipped = repository("config/home-assistant/blueprints").join(file);
        std::fs::copy(shipped, blueprints.join(file)).unwrap();
        json!({"use_blueprint": {"path": file, "input": input}})
    });
    std::fs::write(folder.join("automations.json"), json!(automations[..]).to_string()).unwrap();
}

fn is_number(state: &str) -> bool {
    state.parse::<f64>().is_ok()
}

fn assert_followed_the_night(core: &HomeAssistant) {
    let entities = core.entities();
    assert_eq!(entities[STAGE]["device"], NAME);
    assert!(core.has_been(STAGE, |state| state == "light"));
    assert!(core.has_been("sensor.bedroom_left_heart_rate", is_number));
    assert!(core.has_been("binary_sensor.bedroom_bed_anyone_in_bed", |state| state == "on"));
    core.wait_until("sensor.bedroom_left_night_bed_exits", |state| state == "1");
    core.wait_until("sensor.bedroom_left_night_end", |state| state.starts_with("2026-01-0"));
    core.wait_until("sensor.bedroom_left_sensor_sca11h_state", |state| state == "ok");
    let is_left_bed = |fact: &Value| fact["attributes"]["event_type"] == "left_bed";
    assert!(core.facts_with("entity").iter().any(is_left_bed));

    let dashboard = std::fs::read_to_string(repository("config/home-assistant/dashboard.yaml"));
    for rest in dashboard.unwrap().split("entity: ").skip(1) {
        let entity = rest.split([',', '\n']).next().unwrap();
        assert!(entities.contains_key(entity), "the dashboard shows {entity}");
    }
    let calls = ["test.wake", "test.sleep", "light.turn_on", "light.turn_off"];
    assert_eq!(calls.map(|action| core.times_called(action)), [1, 1, 2, 1]);
}

#[test]
fn home_assistant_follows_a_night_and_lives_through_restarts() {
    let Some(python) = HomeAssistant::python() else { return };
    let (mut broker, folder) = (Broker::run(), tempfile::tempdir().unwrap());
    install_blueprints(folder.path());
    let core = HomeAssistant::start(&python, folder.path(), &broker);

    // The night starts only once Home Assistant shows the entities.
    let dead_node = format!("kind = 'sca11h'\naddress = '127.0.0.1:{}'\n", free_port());
    let unplugged = |id: &str| format!("[[sleeper]]\nid = '{id}'\n[[sleeper.sensor]]\n{dead_node}");
    let config = |sleepers: String| {
        let sleepers =
            sleepers.replacen("[[sleeper]]", &format!("[[sleeper]]\nname = {NAME:?}"), 1);
        format!("{SHORT_NIGHTS}[mqtt]\nurl = 'mqtt://127.0.0.1:{}'\n{sleepers}", broker.port)
    };
    let night = [empty_bed(10), steady_sleeper(90), empty_bed(8), steady_sleeper(20)].concat();
    let [left, right] = [night.clone(), night].map(|night| Node::play(night, 500.0));
    let both = config(left.sleeper("left") + &right.sleeper("right"));
    let guest = unplugged("guest").replace("id =", "bed = 'sofa'\nid =");
    let (with_guest, silent) = (config(left.sleeper("left") + &guest), config(unplugged("left")));
    let start = |time| ["--speed", "500", "--start", time];
    let nobody = config(unplugged("left") + &unplugged("right"));
    let mut daemon = Daemon::run(&nobody, &["--start", "2026-01-05T21:00:00Z"]);
    core.wait_until("sensor.bedroom_right_night_sleep", |state| state == "unknown");
    daemon.stop();

    daemon.reconfigure(&both);
    daemon.start(&start("2026-01-05T22:00:00Z"));
    core.wait_until(SLEEP, is_number);
    assert_followed_the_night(&core);

    // A sleeper is removed while the broker forgets all that it had.
    daemon.kill();
    core.wait_until(STAGE, |state| state == "unavailable");
    broker.stop();
    broker.start();
    daemon.reconfigure(&with_guest);
    daemon.start(&start("2026-01-08T12:00:00Z"));
    core.wait_until(STAGE, |state| state == "away");
    core.wait_until_gone(&["_right_", "bedroom_bed_"]);
    core.wait_until("sensor.bedroom_guest_night_sleep", |state| state == "unknown");
    daemon.stop();
    core.stop();

    // Another is removed while Home Assistant is off.
    daemon.reconfigure(&silent);
    daemon.start(&["--speed", "20", "--start", "2026-01-12T12:00:00Z"]);
    let core = HomeAssistant::start(&python, folder.path(), &broker);
    core.wait_until(SLEEP, is_number);
    core.wait_until("sensor.bedroom_left_sensor_sca11h_state", |state| state == "silent");
    for entity in [STAGE, "binary_sensor.bedroom_left_in_bed"] {
        core.wait_until(entity, |state| state == "unavailable");
    }
    core.wait_until_gone(&["_guest_"]);
    core.stop();
    let registry = std::fs::read(folder.path().join(".storage/core.device_registry")).unwrap();
    let devices = &serde_json::from_slice::<Value>(&registry).unwrap()["data"]["devices"];
    assert!(devices[0]["name"] == NAME && devices[1].is_null(), "{devices}");
}

#[test]
fn entities_serve_as_a_sensor_alerts_are_seen_and_a_power_cut_leaves_nobody_in_bed() {
    const IN_BED: &str = "binary_sensor.bedroom_left_in_bed";
    const PROBLEM: &str = "binary_sensor.bedroom_left_problem";
    const ALERT: &str = "binary_sensor.bedroom_left_alert";
    const UNSEEN: &str = "sensor.bedroom_left_unseen_alerts";
    let Some(python) = HomeAssistant::python() else { return };
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().display();
    let mut broker = Broker::run_with(&format!("persistence true\npersistence_location {at}/"));
    let (mat, pulse) = ("binary_sensor.bed_mat", "sensor.bed_pulse");
    let forward =
        |entity, topic| ("entity-as-sensor.yaml", json!({"entity": entity, "topic": topic}));
    install(folder.path(), [forward(mat, "bed/presence"), forward(pulse, "bed/heart_rate")]);
    let core = HomeAssistant::start(&python, folder.path(), &broker);
    let set = |entity: &str, state: &str| core.command(json!({"set": entity, "state": state}));

    // The sensor is the manual's own, with the time limit stretched for the faster clock.
    let manual = std::fs::read_to_string(repository("docs/home-assistant.md")).unwrap();
    let sensor = manual.split("```").find(|block| block.contains("bed/presence\"")).unwrap();
    let sensor = sensor.trim_start_matches("toml").replace("silence_s = 180", "silence_s = 3600");
    let config =
        format!("{}[care]\nsilent_min = 1\n[[sleeper]]\nid = 'left'{sensor}", broker.table());
    let mut daemon = Daemon::run(&config, &["--speed", "20"]);
    core.wait_until(ALERT, |_| true);
    wait_for("hypnod to listen", || {
        core.has_been(PROBLEM, |state| state != "unavailable").then_some(())
    });
    set(mat, "on");
    core.wait_until(IN_BED, |state| state == "on");
    set(mat, "unavailable");
    core.wait_until(IN_BED, |state| state == "unavailable");
    core.wait_until(PROBLEM, |state| state == "on");

    core.wait_until(UNSEEN, |state| state == "1");
    core.command(json!({"press": "button.bedroom_left_alerts_seen"}));
    core.wait_until(UNSEEN, |state| state == "0");
    let alert = daemon.status()["sleepers"][0]["alerts"][0].take();
    assert_eq!(alert["seen_by"], "Home Assistant");
    let shown = core.entities().remove(ALERT).unwrap();
    assert!(shown["state"] == "on" && shown["attributes"]["text"] == alert["text"], "{shown}");

    set(mat, "on");
    wait_for("the pulse to come back as an epoch", || {
        set(pulse, &fastrand::u8(55..65).to_string());
        core.has_been("sensor.bedroom_left_heart_rate", is_number).then_some(())
    });
    core.wait_until(IN_BED, |state| state == "on");
    core.wait_until(PROBLEM, |state| state == "off");

    // The broker dies first, so that it has stored `online` and never sends the will.
    broker.signal(Signal::USR1);
    wait_for("the broker's store", || folder.path().join("mosquitto.db").exists().then_some(()));
    broker.stop();
    daemon.kill();
    core.wait_until(SLEEP, |state| state == "unavailable");
    core.command(json!({"skip_s": 101}));
    broker.start();
    let assert_nothing_is_claimed = |core: &HomeAssistant| {
        core.wait_until(SLEEP, |state| state == "unknown");
        let listener = broker.listen();
        listener.wait_until("/left/presence", "ON");
        // This shows that it has subscribed again, and has believed the retained `online`.
        wait_for("a night to be shown", || {
            listener.publish("hypnod/bedroom/left/night", &night_of_one_minute(), false);
            is_number(core.entities()[SLEEP]["state"].as_str()?).then_some(())
        });
        let entities = core.entities();
        for entity in [IN_BED, PROBLEM, ALERT, STAGE, "sensor.bedroom_left_sensor_mqtt_state"] {
            assert_eq!(entities[entity]["state"], "unavailable", "{entity}");
        }
    };
    assert_nothing_is_claimed(&core);
    core.stop();
    let core = HomeAssistant::start(&python, folder.path(), &broker);
    assert_nothing_is_claimed(&core);
    core.stop();
}

fn night_of_one_minute() -> String {
    use hypnod_core::record::{Epoch, Kind, Night, Stage};
    let epochs = (0..2).map(|index| Epoch::plain(Timestamp::UNIX_EPOCH, index, Stage::Light));
    json!(Night::new(epochs.collect(), Kind::Main, "test", &jiff::tz::TimeZone::UTC)).to_string()
}
