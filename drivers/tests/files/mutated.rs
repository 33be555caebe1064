//! The fuzzer's seeds, damaged at random: each gives sound readings or a reason on one line.

use std::path::Path;

use crate::{Hints, berlin, read_hinted};

const PIECES: [&str; 14] =
    ["[", "]", "{", "}", "\"", ",", ":", "\n", "-", "1e99", "0", "null", "9999999999", "é"];

fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let start = random.usize(..=bytes.len());
    let range = start..bytes.len().min(start + random.usize(..12));
    let replacement = match random.u8(..4) {
        0 => Vec::new(),
        1 => bytes[range.clone()].repeat(random.usize(2..6)),
        2 => vec![random.u8(..); range.len().min(1)],
        _ => PIECES[random.usize(..PIECES.len())].into(),
    };
    bytes.splice(range, replacement);
}

#[test]
fn a_damaged_file_never_panics() {
    let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds/reader");
    let inside =
        |folder: &Path| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = inside(&seeds).flat_map(|folder| inside(&folder)).collect();
    paths.sort();
    let rounds = std::env::var("HYPNOD_MUTATIONS").map_or(40, |rounds| rounds.parse().unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    let (mut random, mut read_count) = (fastrand::Rng::with_seed(1), 0);
    for path in &paths {
        for round in 0..rounds {
            let mut bytes = std::fs::read(path).unwrap();
            (0..=round % 4).for_each(|_| mutate(&mut bytes, &mut random));
            std::fs::write(&file, &bytes).unwrap();
            let mut hints = Hints::default();
            match round % 10 {
                0 => hints.filters.push("1=*1*".parse().unwrap()),
                1 => hints.declarations.push("2=heart-rate".parse().unwrap()),
                2 => hints.declarations.push("ecg".parse().unwrap()),
                _ => {}
            }
            match read_hinted(file.path(), &berlin(), &hints) {
                Ok(read) if read.readings.is_empty() => {
                    panic!("no reading and no reason: {bytes:?}")
                }
                Ok(_) => read_count += 1,
                Err(message) => assert!(!message.contains(char::is_control), "{message:?}"),
            }
        }
    }
    assert!(4 * read_count > paths.len() * rounds, "only {read_count} got past the first checks");
}
