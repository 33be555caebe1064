//! A pseudo-terminal, which a driver opens as it would a serial port.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

/// The device's end of a serial line. Dropping it unplugs the device.
///
/// A write blocks once some kilobytes are waiting for the driver to read them.
pub struct Pty {
    device_end: File,
    /// Keeps the line and its settings alive while no driver has it open.
    port_end: OwnedFd,
    path: PathBuf,
}

impl Pty {
    pub fn open() -> io::Result<Self> {
        let device_end =
            pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::grantpt(&device_end)?;
        pty::unlockpt(&device_end)?;
        let path =
            PathBuf::from(OsString::from_vec(pty::ptsname(&device_end, Vec::new())?.into_bytes()));
        let port_end = rustix::fs::open(
            &path,
            OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )?;
        let mut settings = termios::tcgetattr(&port_end)?;
        settings.make_raw();
        termios::tcsetattr(&port_end, OptionalActions::Now, &settings)?;
        Ok(Self { device_end: device_end.into(), port_end, path })
    }

    /// What to give a driver as its `port`.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the driver keeps up, so that a write will not block.
    pub(super) fn is_being_read(&self) -> io::Result<bool> {
        /// Half of a terminal's input buffer.
        const MAX_UNREAD: u64 = 2048;
        Ok(rustix::io::ioctl_fionread(&self.port_end)? < MAX_UNREAD)
    }

    /// What the driver has sent since the last call. It does not wait.
    pub fn received(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; rustix::io::ioctl_fionread(&self.device_end)? as usize];
        self.device_end.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

impl Write for Pty {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.device_end.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
