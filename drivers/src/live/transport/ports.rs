//! Why a serial port cannot be had, and what to do about it.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

const BRLTTY: &str = "brltty is running and takes USB serial adapters; unless you use a braille display, run `sudo apt remove brltty`";
const MODEM_MANAGER: &str = "run `sudo systemctl disable --now ModemManager`";

/// The cause and the fix for a port that would not open.
pub fn explain(port: &Path, error: &serialport::Error) -> String {
    explain_among(&Processes::at(Path::new("/proc")), port, error)
}

/// The cause and the fix for a port that went away.
pub fn explain_loss(port: &Path) -> String {
    let brltty = Processes::at(Path::new("/proc")).runs("brltty");
    let fix = if brltty { BRLTTY } else { "check the cable and the power supply" };
    format!("{} was unplugged; {fix}", port.display())
}

/// The program that has a port open, as far as this user may see.
pub fn holder(port: &Path) -> Option<String> {
    Processes::at(Path::new("/proc")).holder(port).map(str::to_owned)
}

fn explain_among(processes: &Processes, port: &Path, error: &serialport::Error) -> String {
    let name = port.display();
    match error.kind() {
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => format!(
            "no permission to open {name}; join the group `dialout` (`sudo usermod -aG dialout USER`) and log in again"
        ),
        _ if !port.exists() && processes.runs("brltty") => {
            format!("{name} does not exist; {BRLTTY}")
        }
        _ if !port.exists() => {
            format!(
                "{name} does not exist; plug the device in, or correct `port` (`hypnod scan` lists the ports)"
            )
        }
        serialport::ErrorKind::NoDevice => match processes.holder(port) {
            Some("ModemManager") => format!("{name} is held by ModemManager; {MODEM_MANAGER}"),
            Some(holder) => format!("{name} is in use by {holder}; stop that program first"),
            // Only root sees the open files of another user's process.
            None if processes.runs("ModemManager") => {
                format!("{name} is in use, perhaps by ModemManager; {MODEM_MANAGER}")
            }
            None => format!(
                "{name} is in use ({error}); stop the program that reads it, which may be the hypnod service"
            ),
        },
        _ => format!(
            "cannot open {name} as a serial port: {error}; correct `port` (`hypnod scan` lists the ports)"
        ),
    }
}

/// The name and the folder of each running process.
struct Processes(Vec<(String, PathBuf)>);

impl Processes {
    fn at(root: &Path) -> Self {
        let named = entries(root).filter_map(|folder| {
            let name = fs::read_to_string(folder.join("comm")).ok()?;
            Some((name.trim().to_owned(), folder))
        });
        Self(named.collect())
    }

    fn runs(&self, program: &str) -> bool {
        self.0.iter().any(|(name, _)| name == program)
    }

    fn holder(&self, port: &Path) -> Option<&str> {
        let port = port.canonicalize().ok()?;
        let holds = |folder: &Path| {
            entries(&folder.join("fd"))
                .any(|file| fs::read_link(file).is_ok_and(|open| open == port))
        };
        self.0.iter().find(|(_, folder)| holds(folder)).map(|(name, _)| name.as_str())
    }
}

pub fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

#[cfg(test)]
mod tests {
    use serialport::ErrorKind::{Io, NoDevice};

    use super::*;

    /// What is said of `port` in a folder that holds a `tty` and one process, which may have it open.
    fn said(port: &str, kind: serialport::ErrorKind, program: &str, holds: bool) -> String {
        let root = tempfile::tempdir().unwrap();
        let root = root.path().canonicalize().unwrap();
        fs::write(root.join("tty"), "").unwrap();
        fs::create_dir_all(root.join("7/fd")).unwrap();
        fs::write(root.join("7/comm"), format!("{program}\n")).unwrap();
        if holds {
            std::os::unix::fs::symlink(root.join("tty"), root.join("7/fd/3")).unwrap();
        }
        explain_among(
            &Processes::at(&root),
            &root.join(port),
            &serialport::Error::new(kind, "busy"),
        )
    }

    #[test]
    fn each_usual_fault_gets_its_own_fix() {
        assert!(said("tty", Io(ErrorKind::PermissionDenied), "sh", false).contains("dialout"));
        assert!(said("gone", Io(ErrorKind::NotFound), "brltty", false).contains("remove brltty"));
        assert!(said("gone", Io(ErrorKind::NotFound), "sh", false).contains("plug the device in"));
        assert!(said("tty", NoDevice, "ModemManager", true).contains("held by ModemManager"));
        assert!(said("tty", NoDevice, "ModemManager", false).contains("perhaps by ModemManager"));
        assert!(said("tty", NoDevice, "minicom", true).contains("in use by minicom"));
    }
}
