//! Feeds the device decoder that `FUZZ_TARGET` names.

#![no_main]

mod checks;

use hypnod_drivers::live::decoders;

/// Parts an input into reads or messages.
const BREAK: &[u8] = b"\n--\n";
const MOST_BUFFERED: usize = 2 << 20;

fn every_decoder_has_seeds() {
    for (name, _) in decoders() {
        let seeds = format!("{}/seeds/decoder/{name}", env!("CARGO_MANIFEST_DIR"));
        assert!(std::path::Path::new(&seeds).is_dir(), "put an input for {name} into {seeds}");
    }
}

libfuzzer_sys::fuzz_target!(init: every_decoder_has_seeds(), |data: &[u8]| {
    let named = decoders().into_iter().find(|(name, _)| name == &*checks::TARGET);
    let (_, mut decoder) = named.expect("FUZZ_TARGET names no decoder");
    let mut readings = Vec::new();
    let mut rest = data;
    while !rest.is_empty() {
        let end = rest.windows(BREAK.len()).position(|bytes| bytes == BREAK).unwrap_or(rest.len());
        decoder.decode(&rest[..end], &mut readings);
        decoder.request();
        assert!(decoder.buffered() < MOST_BUFFERED);
        rest = rest.get(end + BREAK.len()..).unwrap_or_default();
    }
    decoder.finish(&mut readings);
    readings.iter().for_each(checks::assert_sound);
});
