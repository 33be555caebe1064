//! The `hypnod` program.

use std::process::ExitCode;

fn main() -> ExitCode {
    // SAFETY: no other thread exists yet. Later builds of ONNX Runtime report home without this.
    #[allow(unsafe_code)]
    unsafe {
        std::env::set_var("ORT_DISABLE_TELEMETRY", "1");
    }
    hypnod::main()
}
