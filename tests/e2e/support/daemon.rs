//! `hypnod run` in a folder of its own.

use std::fs::File;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{free_port, hypnod, wait_for};

pub struct Daemon {
    folder: TempDir,
    child: Option<Child>,
    pub port: u16,
}

impl Daemon {
    /// Writes the configuration, with `data_dir` added. `{listen}` in it stands for the web
    /// server's address; without that, a `[web]` table is added too.
    pub fn configure(config: &str) -> Self {
        let daemon = Self { folder: TempDir::new().unwrap(), child: None, port: free_port() };
        daemon.reconfigure(config);
        daemon
    }

    pub fn reconfigure(&self, config: &str) {
        let web = if config.contains("{listen}") { "" } else { "[web]\nlisten = \"{listen}\"\n" };
        let text = format!("data_dir = \"data\"\n{config}\n{web}");
        let text = text.replace("{listen}", &format!("127.0.0.1:{}", self.port));
        std::fs::write(self.path("hypnod.toml"), text).unwrap();
    }

    /// Configures and starts it, with flags such as `--speed`.
    pub fn run(config: &str, flags: &[&str]) -> Self {
        let mut daemon = Self::configure(config);
        daemon.start(flags);
        daemon
    }

    pub fn start(&mut self, flags: &[&str]) {
        let mut command = self.command("run");
        self.spawn(command.args(flags));
    }

    /// Starts a prepared `run` command and waits until its web server listens.
    pub fn spawn(&mut self, command: &mut Command) {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        self.child = Some(command.stderr(log).spawn().unwrap());
        wait_for("the daemon to listen", || {
            let ended = self.child.as_mut().unwrap().try_wait().unwrap();
            assert!(ended.is_none(), "the daemon ended: {}", self.log());
            TcpStream::connect(("127.0.0.1", self.port)).ok()
        });
    }

    /// A command of the program that reads this configuration.
    pub fn command(&self, name: &str) -> Command {
        let mut command = hypnod();
        command.args([name, "--config"]).arg(self.path("hypnod.toml"));
        command
    }

    /// Stops it with SIGTERM, which has to end it cleanly.
    pub fn stop(&mut self) {
        let mut child = self.child.take().unwrap();
        kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        let status = wait_for("the daemon to stop", || child.try_wait().unwrap());
        assert!(status.success() && !self.log().contains("panicked"), "{status}: {}", self.log());
    }

    /// Asks it to read its configuration again.
    pub fn hang_up(&self) {
        kill_process(Pid::from_child(self.child.as_ref().unwrap()), Signal::HUP).unwrap();
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub fn url(&self, route: &str) -> String {
        format!("http://127.0.0.1:{}{route}", self.port)
    }

    /// The JSON of a route that has to answer 200.
    pub fn get(&self, route: &str) -> Value {
        let mut response = ureq::get(self.url(route)).call().unwrap();
        serde_json::from_reader(response.body_mut().as_reader()).unwrap()
    }

    pub fn status(&self) -> Value {
        self.get("/api/v1/status")
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
