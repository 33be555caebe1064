//! Feeds the device decoder that `FUZZ_TARGET` names.

#![no_main]

use hypnod_drivers::live::decoders;
use hypnod_fuzz::{TARGET, assert_sound, parts};

const MAX_BUFFERED: usize = 2 << 20;

fn every_decoder_has_seeds() {
    for (name, _) in decoders() {
        let seeds = format!("{}/seeds/decoder/{name}", env!("CARGO_MANIFEST_DIR"));
        assert!(std::path::Path::new(&seeds).is_dir(), "put an input for {name} into {seeds}");
    }
}

libfuzzer_sys::fuzz_target!(init: every_decoder_has_seeds(), |data: &[u8]| {
    let named = decoders().into_iter().find(|(name, _)| name == &*TARGET);
    let (_, mut decoder) = named.expect("FUZZ_TARGET names no decoder");
    let mut readings = Vec::new();
    for part in parts(data) {
        decoder.decode(part, &mut readings);
        decoder.request();
        assert!(decoder.buffered() < MAX_BUFFERED);
    }
    decoder.finish(&mut readings);
    readings.iter().for_each(assert_sound);
});
