//! What the radars' drivers measure and ask for.

use hypnod_drivers::live::Decoder;

use crate::{decoder, hex, waves};

const PHASES: &str = "01 42 89 00 0C 0A 13 20 65 62 5A 40 42 FB 63 3F 04 89 1F 3F AA";
const HEART_RATE: &str = "53 59 85 02 00 01 47 7B 54 43";
const WAVE_ON: &str = "53 59 81 0C 00 01 01 3B 54 43";
const ASK_MODE: &str = "53 59 02 A8 00 01 0F 66 54 43";
const FALL_MODE: &str = "53 59 02 A8 00 01 01 58 54 43";
const SLEEP_MODE: &str = "53 59 02 A8 00 01 02 59 54 43";

#[test]
fn the_mr60bha2s_rate_is_measured_despite_a_backlog_and_a_pause() {
    for rate_hz in [8.0, 15.6, 20.0] {
        let (mut radar, mut readings) = (decoder("mr60bha2"), Vec::new());
        radar.set_time(0.0);
        radar.decode(&hex(PHASES).repeat(150), &mut readings);
        let sent = |read: u32| (f64::from(read) * 0.25 * rate_hz) as usize;
        for read in 1..80 {
            radar.set_time(f64::from(read) * 0.25 + if read > 20 { 30.0 } else { 0.0 });
            radar.decode(&hex(PHASES).repeat(sent(read) - sent(read - 1)), &mut readings);
        }
        let measured = f64::from(waves(&readings)[0].rate_hz);
        assert!((measured / rate_hz - 1.0).abs() < 0.02, "{measured} for {rate_hz}");
    }
}

/// What the driver sends in so many seconds, in each of which the radar sends `frame`.
fn requests(radar: &mut Box<dyn Decoder>, frame: &str, seconds: usize) -> Vec<Vec<u8>> {
    let second = |_| {
        radar.decode(&hex(frame), &mut Vec::new());
        radar.request()
    };
    (0..seconds).filter_map(second).collect()
}

#[test]
fn the_r60abd1s_breathing_waveform_is_switched_on_only_if_it_does_not_come() {
    let is_switched = |frame| requests(&mut decoder("r60abd1"), frame, 30).contains(&hex(WAVE_ON));
    assert!(is_switched(HEART_RATE));
    assert!(!is_switched("53 59 81 05 00 05 63 4B 42 8F E2 98 54 43"));
    assert!(!is_switched("53 59 81 05 00 01 0D 40 54 43"), "the old dialect has no such command");
}

#[test]
fn a_c1001_is_faulty_while_in_fall_mode_and_is_not_switched_unasked() {
    let radar = &mut decoder("r60abd1");
    assert!(requests(radar, HEART_RATE, 5).contains(&hex(ASK_MODE)));
    assert!(requests(radar, FALL_MODE, 60).iter().all(|request| request[2..4] != [0x02, 0x08]));
    assert!(radar.fault().unwrap().contains("sleep_mode"));
    requests(radar, SLEEP_MODE, 1);
    assert_eq!(radar.fault(), None);
}
