//! hypnod: bed sensors, radar and watches in, sleep stages out.
//!
//! This is the program, as a library only so that fuzz targets can link it.

mod care;
mod cli;
mod clock;
mod commands;
mod exchange;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod hub;
mod logging;
mod mqtt;
mod playlist;
mod run;
mod settings;
mod staging;
mod store;
mod sync;
mod web;

use std::io::Write;
use std::process::ExitCode;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    end_process_on_panic();
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // A message may quote a file, which must not break the line or drive the terminal.
            let line = format!("{error:#}").replace(char::is_control, " ");
            let _ = writeln!(std::io::stderr(), "hypnod: {line}");
            ExitCode::FAILURE
        }
    }
}

/// A thread or task that dies alone would leave a daemon that looks healthy and is not.
fn end_process_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if !store::is_in_sled() {
            std::process::abort();
        }
    }));
}

/// `hypnod ... | head` is no failure.
fn reader_left(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    kind == Some(std::io::ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    #[test]
    fn a_panic_on_any_thread_ends_the_process() {
        const IS_CHILD: &str = "HYPNOD_TEST_PANIC";
        if std::env::var_os(IS_CHILD).is_some() {
            super::end_process_on_panic();
            let _ = std::thread::spawn(|| panic!("a serial thread")).join();
            return;
        }
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.arg("a_panic_on_any_thread").env(IS_CHILD, "1").current_dir(std::env::temp_dir());
        let signal = child.output().unwrap().status.signal();
        assert_eq!(signal, Some(rustix::process::Signal::ABORT.as_raw()));
    }
}
