//! Finds the real recordings, which are not part of the repository.

use std::path::{Path, PathBuf};

/// The path of `name` among the recordings, or `None` if the test has to be skipped.
pub fn recording(name: &str) -> Option<PathBuf> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data");
    let path = std::env::var_os("HYPNOD_DATA").map_or_else(beside, PathBuf::from).join(name);
    if path.exists() {
        return Some(path);
    }
    let missing = format!("{} is missing; set HYPNOD_DATA to the recordings", path.display());
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{missing}");
    // Straight to the stream, since the test runner hides `eprintln!` of a passing test.
    let _ = std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("skipped: {missing}\n").as_bytes(),
    );
    None
}
