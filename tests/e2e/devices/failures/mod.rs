//! Every registered kind of sensor, through every way of failing that applies to it.
//!
//! Each failure has a daemon of its own, with one sleeper for each sensor.

mod home;
mod rigs;

use hypnod_drivers::sim::Second;
use serde_json::Value;

use self::home::{Home, SILENT_MIN};
use self::rigs::{Condition, Rig};

/// What a loaded machine may add to an alert's time, on a clock that runs fast.
const TOLERANCE_MIN: i64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    Unplugged,
    /// It stays connected and says nothing.
    Mute,
    /// It repeats what it sent last.
    Frozen,
    Garbage,
    BrokerGone,
    /// It dies while hypnod is being restarted.
    Restarted,
}

const FAILURES: [Failure; 6] = [
    Failure::Unplugged,
    Failure::Mute,
    Failure::Frozen,
    Failure::Garbage,
    Failure::BrokerGone,
    Failure::Restarted,
];

impl Failure {
    fn applies_to(self, rig: &Rig) -> bool {
        match self {
            Self::BrokerGone => rig.uses_broker(),
            // A working mat is just as quiet. hypnod can only go by its availability topic.
            Self::Mute | Self::Frozen => !rig.is_mat(),
            Self::Unplugged | Self::Garbage | Self::Restarted => true,
        }
    }

    fn begin(self, home: &mut Home) {
        match self {
            Self::Unplugged => home.set_all(Condition::Unplugged),
            Self::Mute => home.set_all(Condition::Mute),
            Self::Frozen => home.set_all(Condition::Frozen),
            Self::Garbage => home.set_all(Condition::Garbage),
            Self::BrokerGone => home.stop_broker(),
            Self::Restarted => home.restart(1, |home| home.set_all(Condition::Unplugged)),
        }
    }
}

fn is_seen(rig: &Rig, sleeper: &Value) -> bool {
    (rig.is_worn() || sleeper["in_bed"] == true)
        && (rig.is_mat() || sleeper["sight"]["sees_vitals"] == true)
}

fn claims_nothing(failure: Failure, rig: &Rig, sleeper: &Value) -> bool {
    // A sensor in the bed that still feels a weight is believed, and the alert asks for a look.
    let may_feel_weight =
        failure == Failure::Frozen && rig.is_in_bed() && sleeper["in_bed"] == true;
    (sleeper["in_bed"].is_null() || may_feel_weight)
        && sleeper["asleep"] != true
        && sleeper["epoch"]["hr_bpm"].is_null()
        && sleeper["sight"]["sees_vitals"] == false
        && sleeper["sensors"][0]["state"] != "ok"
}

fn go_through(failure: Failure) {
    let mut home = Home::new(|rig| failure.applies_to(rig));
    home.play_until("the sleeper to be seen", |rig, sleeper, _| is_seen(rig, sleeper));
    home.play(3 * 60, |second| second);
    home.assert_no_alert("before the failure");

    let failed_s = home.now_s();
    failure.begin(&mut home);
    home.play_until("an alert, and no claim", |rig, sleeper, messages| {
        !messages.is_empty() && claims_nothing(failure, rig, sleeper)
    });
    for message in home.messages() {
        let after_min = (home::seconds(&message["time"]) - failed_s) / 60;
        let is_right = matches!(message["alert"].as_str(), Some("sensor_silent" | "no_vitals"));
        assert!(is_right && message["kind"] == "alert", "{message}");
        assert!(after_min <= SILENT_MIN + TOLERANCE_MIN, "after {after_min} min: {message}");
    }

    home.start_broker();
    home.set_all(Condition::Working);
    home.play_until("the all-clear", |rig, sleeper, messages| {
        let is_clear = messages.iter().any(|message| message["kind"] == "all_clear");
        is_clear && is_seen(rig, sleeper) && sleeper["sensors"][0]["lost_since"].is_null()
    });
}

#[test]
fn whichever_way_a_sensor_fails_hypnod_stops_claiming_alerts_on_time_and_recovers() {
    // Each daemon and its sensors take a quarter of a core.
    for failures in FAILURES.chunks(3) {
        std::thread::scope(|scope| {
            for &failure in failures {
                let thread = std::thread::Builder::new().name(format!("{failure:?}"));
                thread.spawn_scoped(scope, move || go_through(failure)).unwrap();
            }
        });
    }
}

#[test]
fn working_sensors_raise_no_alert_through_turns_a_bathroom_trip_a_wifi_drop_and_a_restart() {
    let mut home = Home::new(|_| true);
    let sleep = |home: &mut Home, minutes: i64| {
        home.play_until("the sleeper to be seen", |rig, sleeper, _| is_seen(rig, sleeper));
        home.play(minutes * 60, |second| second);
        home.play(10, |second| Second { movement: 1.0, ..second });
    };
    sleep(&mut home, 7);

    home.play(4 * 60, |second| Second { present: false, ..second });
    sleep(&mut home, 3);

    home.stop_broker();
    home.set_wifi(Condition::Unplugged);
    home.play(40, |second| second);
    home.start_broker();
    home.set_wifi(Condition::Working);
    sleep(&mut home, 3);

    home.restart(3, |_| ());
    sleep(&mut home, SILENT_MIN + 2);
    home.assert_no_alert("in a night with nothing wrong");
}
