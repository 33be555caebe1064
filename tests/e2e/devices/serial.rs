//! Serial devices on pseudo-terminals.

use std::io::Write;

use hypnod_drivers::sim::{Pty, StandIn};
use serde_json::Value;
use tempfile::TempDir;

use super::{Bedroom, play};

/// The device is missing at first, and each time it is plugged in it has a new name behind its
/// stable one and starts with boot text.
fn plugged_in_twice(kind: &str, more: &str) -> Value {
    let folder = TempDir::new().unwrap();
    let by_id = folder.path().join("usb-sensor");
    let mut bedroom = Bedroom::with(&format!("kind = '{kind}'\nport = {by_id:?}\n{more}"));
    bedroom.survives_a_disconnection(|bpm| {
        let mut plug = Plug { line: Pty::open().unwrap(), by_id: by_id.clone() };
        std::os::unix::fs::symlink(plug.line.path(), &by_id).unwrap();
        plug.line.write_all(b"\xF8\x00ets Jun  8 2016 00:22:57\r\n").unwrap();
        let mut device = StandIn::new(kind).unwrap();
        play(bpm, move |second| plug.send(&device.bytes(second)))
    })
}

struct Plug {
    line: Pty,
    by_id: std::path::PathBuf,
}

impl Plug {
    fn send(&mut self, bytes: &[u8]) {
        self.line.write_all(bytes).unwrap();
    }
}

impl Drop for Plug {
    /// The freed pseudo-terminal's name may go to another test.
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.by_id);
    }
}

#[test]
fn an_sca10h_gives_epochs_across_an_unplugging() {
    plugged_in_twice("sca10h", "");
}

#[test]
fn a_serial_bcg_gives_epochs_across_an_unplugging() {
    plugged_in_twice("serial-bcg", "rate_hz = 100");
}

#[test]
fn an_lsm800t_gives_epochs_across_an_unplugging() {
    plugged_in_twice("lsm800t", "");
}

#[test]
fn an_mr60bha2_gives_epochs_without_variability_across_an_unplugging() {
    assert!(plugged_in_twice("mr60bha2", "")["rmssd_ms"].is_null());
}

#[test]
fn an_r60abd1_gives_epochs_without_variability_across_an_unplugging() {
    assert!(plugged_in_twice("r60abd1", "")["rmssd_ms"].is_null());
}
