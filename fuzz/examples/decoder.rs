//! Feeds the device decoder that `FUZZ_TARGET` names.

#![no_main]

use hypnod_drivers::live::formats;
use hypnod_fuzz::{BREAK, TARGET, assert_sound, parts};

const MAX_BUFFERED: usize = 2 << 20;

/// With `FUZZ_CORPUS` set, gives each format a folder there with its sample in it, and ends.
fn write_samples() {
    let Some(corpus) = std::env::var_os("FUZZ_CORPUS") else { return };
    for format in formats() {
        let folder = std::path::Path::new(&corpus).join(format.name);
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("sample"), format.sample().join(BREAK)).unwrap();
    }
    std::process::exit(0);
}

libfuzzer_sys::fuzz_target!(init: write_samples(), |data: &[u8]| {
    let format = formats().find(|format| format.name == *TARGET);
    let mut decoder = format.expect("FUZZ_TARGET names no decoder").decoder();
    let mut readings = Vec::new();
    for (second, part) in parts(data).enumerate() {
        decoder.set_time(second as f64 * 4.0);
        decoder.decode(part, &mut readings);
        decoder.request();
        assert!(decoder.buffered() < MAX_BUFFERED);
    }
    decoder.finish(&mut readings);
    readings.iter().for_each(assert_sound);
});
