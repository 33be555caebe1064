//! A real disk that fills up or turns read-only: a small tmpfs that only these tests see.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use super::*;
use crate::support::{Broker, Node, steady_sleeper};

const SPEED: f64 = 600.0;

struct Disk {
    /// Keeps the namespace alive.
    holder: Child,
    folder: PathBuf,
}

impl Disk {
    fn mount(folder: PathBuf, size: &str) -> Option<Self> {
        std::fs::create_dir(&folder).unwrap();
        let script =
            format!("mount -t tmpfs -o size={size} tmpfs \"$0\" && echo mounted && exec cat");
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(&folder);
        let holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().ok();
        let disk = holder.map(|holder| Self { holder, folder }).and_then(|mut disk| {
            BufReader::new(disk.holder.stdout.take()?).lines().next().map(|_| disk)
        });
        if disk.is_none() {
            crate::support::skip("this machine allows no mount namespace");
        }
        disk
    }

    fn command(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--user", "--mount", "--preserve-credentials", "--target"]);
        command.arg(self.holder.id().to_string()).arg("--");
        command
    }

    fn start(&self, daemon: &mut Daemon) {
        let run = daemon.command("run");
        let mut command = self.command();
        command.arg(run.get_program()).args(run.get_args());
        daemon.spawn(command.args([&format!("--speed={SPEED}"), "--start=2026-03-01T22:00:00Z"]));
    }

    /// Waits for a moment when no file is open for writing.
    fn remount(&self, mode: &str) {
        wait_for("the remount", || {
            let mut command = self.command();
            command.args(["mount", "-o", &format!("remount,bind,{mode}")]).arg(&self.folder);
            command.output().unwrap().status.success().then_some(())
        });
    }

    fn shell(&self, script: &str) {
        self.command().args(["sh", "-c", script]).arg(&self.folder).output().unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}

struct Bedroom {
    daemon: Daemon,
    listener: Listener,
    disk: Disk,
    _broker: Broker,
}

impl Bedroom {
    fn on_a_disk_of(size: &str) -> Option<Self> {
        let broker = Broker::run();
        let node = Node::play(steady_sleeper(300), SPEED);
        let daemon = Daemon::configure(&format!("{}{}", broker.table(), node.sleeper("left")));
        let disk = Disk::mount(daemon.path("data"), size)?;
        Some(Self { daemon, listener: broker.listen(), disk, _broker: broker })
    }

    fn goes_on_with_a_fault(&self, fix: &str) {
        wait_for(fix, || store_fault(&self.daemon).filter(|fault| fault.contains(fix)));
        wait_for_epochs(&self.listener, 10);
        assert_stored_once(&self.listener.json_on("/epoch"), &self.daemon);
    }

    /// A kill shows that the backlog is on the disk, and not just in memory.
    fn resumes_with_nothing_lost(&mut self) {
        wait_for("the fault to end", || store_fault(&self.daemon).is_none().then_some(()));
        self.daemon.kill();
        let published = self.listener.json_on("/epoch");
        self.disk.start(&mut self.daemon);
        assert_stored_once(&published, &self.daemon);
    }
}

#[test]
fn a_full_disk_stops_nothing_and_storing_resumes_by_itself() {
    let Some(mut room) = Bedroom::on_a_disk_of("40m") else { return };
    room.disk.start(&mut room.daemon);
    wait_for_epochs(&room.listener, 5);
    room.disk.shell("cat /dev/zero > \"$0/ballast\"");
    room.goes_on_with_a_fault("free some space");
    room.disk.shell("rm \"$0/ballast\"");
    room.resumes_with_nothing_lost();
}

#[test]
fn a_disk_that_turns_read_only_stops_nothing_even_across_a_restart() {
    let Some(mut room) = Bedroom::on_a_disk_of("4m") else { return };
    room.disk.start(&mut room.daemon);
    wait_for_epochs(&room.listener, 5);
    room.disk.remount("ro");
    room.goes_on_with_a_fault("mount it for writing");
    room.disk.remount("rw");
    room.resumes_with_nothing_lost();

    room.daemon.stop();
    room.disk.remount("ro");
    room.disk.start(&mut room.daemon);
    room.goes_on_with_a_fault("mount it for writing");
    room.disk.remount("rw");
    room.resumes_with_nothing_lost();
}
