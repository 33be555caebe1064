//! Feeds the daemon's own reader that `FUZZ_TARGET` names: `configuration`, `import` or `store`.

#![no_main]

use std::fs;
use std::io::Write;
use std::path::Path;

use hypnod_fuzz::{TARGET, checksum, parts};

/// A part's first byte picks the file that it is a frame of.
const FILES: [&str; 6] = [
    "journal.log",
    "sleepers/left/epochs/2026-02.log",
    "sleepers/left/nights/2026-02.log",
    "sleepers/left/scored/2026-02.log",
    "sleepers/left/signals/2026-02-28T22.log",
    "sleepers/left/notes.log",
];

/// No fuzzer guesses a checksum, so a part gets one unless the top bit of its first byte is set.
fn lay_out_store(data: &[u8], folder: &Path) {
    for (&pick, body) in parts(data).filter_map(<[u8]>::split_first) {
        let path = folder.join(FILES[usize::from(pick & 0x7f) % FILES.len()]);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let length = (body.len() as u32).to_le_bytes();
        let head = [*b"\xF5hyp", length, checksum(&length), checksum(body)].concat();
        let mut file = fs::File::options().create(true).append(true).open(path).unwrap();
        file.write_all(&[if pick < 0x80 { &head[..] } else { &[] }, body].concat()).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    let (result, named) = match TARGET.as_str() {
        "configuration" => (hypnod::fuzz::configuration(data, folder), "hypnod.toml"),
        "import" => {
            fs::write(folder.join("export"), data).unwrap();
            (hypnod::fuzz::import(&folder.join("export"), folder), "export")
        }
        _ => {
            lay_out_store(data, &folder.join("data"));
            (hypnod::fuzz::store(folder), "stored record")
        }
    };
    if let Err(error) = result {
        assert!(error.to_string().contains(named), "{error:?}");
    }
});
