//! The `hypnod` program.

use std::io::Write;
use std::process::ExitCode;

#[allow(unsafe_code)]
fn main() {
    // SAFETY: no other thread exists yet. Later builds of ONNX Runtime report home without this.
    unsafe { std::env::set_var("ORT_DISABLE_TELEMETRY", "1") };
    let has_worked = hypnod::main() == ExitCode::SUCCESS;
    let _ = std::io::stdout().flush();
    // SAFETY: all is written. A usual exit would first let ONNX Runtime free its tables one by one.
    unsafe { libc::_exit(i32::from(!has_worked)) }
}
