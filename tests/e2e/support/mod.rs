//! What the tests share: the program, a broker, and a night to play.

mod broker;
mod daemon;
mod node;

use std::ffi::OsStr;
use std::io::Write;
use std::net::TcpListener;
use std::process::{Command, Output};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use broker::{Broker, Listener, Message};
pub use daemon::Daemon;
pub use node::{Node, empty_bed, sca11h_records, steady_sleeper};
use serde_json::Value;

/// Long enough for a slow, loaded machine; a passing test never waits it out.
pub const TIMEOUT: Duration = Duration::from_secs(240);

pub fn hypnod() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hypnod"));
    command.env("TZ", "UTC");
    command
}

/// The standard output of a command that has to succeed.
pub fn stdout(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// The last line of a command that has to fail cleanly, with exit code 1.
pub fn refusal(command: &mut Command) -> String {
    let Output { status, stderr, .. } = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&stderr);
    assert_eq!(status.code(), Some(1), "{command:?}: {stderr}");
    let line = stderr.lines().last().unwrap_or_default();
    assert!(line.starts_with("hypnod: ") && !stderr.contains("panicked"), "{stderr}");
    line.to_owned()
}

/// The nights that `analyze` finds, given files and flags.
pub fn analyze(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Vec<Value> {
    let json = stdout(hypnod().args(["analyze", "--format", "json"]).args(arguments));
    serde_json::from_str::<Value>(&json).unwrap()["nights"].as_array().unwrap().clone()
}

/// The text of a file, gzipped or not.
pub fn text_of(path: &std::path::Path) -> String {
    let file = std::fs::File::open(path).unwrap();
    match path.extension() {
        Some(ending) if ending == "gz" => {
            std::io::read_to_string(flate2::read::GzDecoder::new(file))
        }
        _ => std::io::read_to_string(file),
    }
    .unwrap()
}

/// The first column of a table of numbers with a header.
pub fn first_column(path: &std::path::Path) -> Vec<f64> {
    let text = text_of(path);
    text.lines().skip(1).map(|row| row.split(',').next().unwrap().parse().unwrap()).collect()
}

pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A port that no other test gets, below the range that the system hands out.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = std::process::id() % 50 * 400 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let port = (10_000 + offset % 20_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// The epochs of a night, or of the answer of the epochs route.
pub fn epochs(holder: &Value) -> &[Value] {
    holder["epochs"].as_array().unwrap()
}

/// Writes beat times as `<name>.csv`.
pub fn write_beats(
    folder: &tempfile::TempDir,
    name: &str,
    beats: impl IntoIterator<Item = f64>,
) -> std::path::PathBuf {
    let path = folder.path().join(format!("{name}.csv"));
    let rows: String = beats.into_iter().map(|t| format!("{t:.3}\n")).collect();
    std::fs::write(&path, format!("t_s\n{rows}")).unwrap();
    path
}

/// Says why a test cannot run on this machine. With `CI=true` it has to, and fails.
pub fn skip(cause: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{cause}");
    // Straight to the stream, since the test runner hides `eprintln!` of a passing test.
    let _ = writeln!(std::io::stderr(), "skipped: {cause}");
}
