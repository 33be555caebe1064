//! The SCA11H's HTTP interface, as far as calibration needs it. Every call blocks.

use std::time::Duration;

use base64::Engine;
use serde_json::{Value, json};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{Connector, TcpConnector};

use super::title_case::TitleCase;
use crate::live::transport::tcp::with_port;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY: u64 = 16 * 1024;

/// The halves of the node's own calibration, a minute each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    EmptyBed = 1,
    OccupiedBed = 2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Seconds done, if the node says.
    Running(Option<u8>),
    Done,
    /// The cause and the fix.
    Failed(String),
}

/// One node. Each error is a cause and a fix.
pub struct Api {
    agent: ureq::Agent,
    address: String,
    authorization: String,
}

impl Api {
    /// `address` is the host, with a port if its web page is not on 80.
    pub fn new(address: &str, user: &str, password: &str) -> Result<Self, String> {
        let address =
            with_port(address, 80).map_err(|error| format!("the address {}", error.problem))?;
        // The login goes to the node alone: through no proxy, and after no redirection.
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT));
        let login = base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"));
        let connector = Connector::<()>::chain(TcpConnector::default(), TitleCase(()));
        let agent = ureq::Agent::with_parts(config.build(), connector, DefaultResolver::default());
        Ok(Self { agent, address, authorization: format!("Basic {login}") })
    }

    /// Takes the node out of raw mode, and returns whether it was in it.
    pub fn leave_raw_mode(&self) -> Result<bool, String> {
        let raw = self.get_number("/bcg/mode", "mode")? != 0;
        if raw {
            self.set("/bcg/mode", json!({"mode": 0}))?;
        }
        Ok(raw)
    }

    /// Reverses the direction of measurement. Sources differ on which number is which way.
    pub fn flip_direction(&self) -> Result<(), String> {
        let direction = self.get_number("/bcg/dir", "dir")?;
        self.set("/bcg/dir", json!({"dir": i32::from(direction == 0)}))
    }

    /// The six parameters that calibration sets.
    pub fn parameters(&self) -> Result<String, String> {
        let reply = self.call("/bcg/pars", None)?;
        reply["pars"].as_str().map(str::to_owned).ok_or_else(|| self.strange("/bcg/pars"))
    }

    pub fn start(&self, phase: Phase) -> Result<(), String> {
        let reply = self.call("/bcg/cali", Some(json!({"phase": phase as u8})))?;
        Err(match number(&reply["errno"]) {
            Some(0) => return Ok(()),
            Some(-2) => "the node is calibrating already; wait a minute and start again".into(),
            Some(-3) => {
                "the node is in cloud mode with no URL; set one, or local mode, on its web page"
                    .into()
            }
            Some(code) => format!("the node would not start (error {code}); switch it off and on"),
            None => self.strange("/bcg/cali"),
        })
    }

    /// How the phase is going.
    pub fn progress(&self) -> Result<Progress, String> {
        self.progress_and_warning().map(|(progress, _)| progress)
    }

    /// The same, and why a phase that is done may be inaccurate, with the fix.
    pub fn progress_and_warning(&self) -> Result<(Progress, Option<&'static str>), String> {
        let reply = self.call("/bcg/cali", None)?;
        let step = number(&reply["step"]).and_then(|step| u8::try_from(step).ok());
        let done = |warning| (Progress::Done, Some(warning));
        let failed = |fault: &str| (Progress::Failed(fault.into()), None);
        Ok(match number(&reply["status"]).ok_or_else(|| self.strange("/bcg/cali"))? {
            0 => (Progress::Done, None),
            -1 => (Progress::Running(step.filter(|step| *step <= 60)), None),
            2 => done("something shook the bed; switch off fans and machines, and keep still"),
            3 => done("the signal was weak; move the node nearer the chest, along the bed"),
            7 => done(
                "something shook the bed and the signal was weak; switch off machines, and move the node nearer the chest",
            ),
            -2 => failed("the node has restarted; check its power supply and start again"),
            1 => failed("the node has not measured the empty bed; start again"),
            8 => failed("the sensor inside the node does not answer; switch the node off and on"),
            code => {
                failed(&format!("calibration ended with the unknown status {code}; start again"))
            }
        })
    }

    fn get_number(&self, path: &str, key: &str) -> Result<i64, String> {
        number(&self.call(path, None)?[key]).ok_or_else(|| self.strange(path))
    }

    fn set(&self, path: &str, body: Value) -> Result<(), String> {
        match number(&self.call(path, Some(body))?["errno"]) {
            Some(0) => Ok(()),
            _ => Err(format!("the node refused to change {path}; switch it off and on")),
        }
    }

    fn call(&self, path: &str, body: Option<Value>) -> Result<Value, String> {
        let address = &self.address;
        let url = format!("http://{address}{path}");
        let sent = match body {
            Some(body) => self
                .agent
                .post(url)
                .header("Authorization", &self.authorization)
                .send(body.to_string()),
            None => self.agent.get(url).header("Authorization", &self.authorization).call(),
        };
        let mut response = sent.map_err(|error| {
            format!("no answer from {address}: {error}; give the address of the node's web page (`hypnod scan` finds it)")
        })?;
        if matches!(response.status().as_u16(), 401 | 403) {
            return Err(format!("{address} refused the login; give --user and --password"));
        }
        let text = response.body_mut().with_config().limit(MAX_REPLY).read_to_vec();
        text.ok()
            .and_then(|text| serde_json::from_slice(&text).ok())
            .ok_or_else(|| self.strange(path))
    }

    fn strange(&self, path: &str) -> String {
        format!("{} does not answer {path} as an SCA11H does; check the address", self.address)
    }
}

/// Some firmware sends its numbers as strings.
fn number(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.trim().parse().ok())
}
