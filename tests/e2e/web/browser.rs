//! Headless Chromium, through chromedriver on loopback.

use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustix::process::geteuid;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::client::send;
use crate::support::{free_port, skip, wait_for};

pub struct Browser {
    driver: Child,
    /// The address of the session.
    url: String,
    profile: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let (port, profile) = (free_port(), TempDir::new().unwrap());
        let mut command = Command::new("chromedriver");
        command.arg(format!("--port={port}")).env("TMPDIR", profile.path());
        let driver = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let driver = driver.expect("no chromedriver; install chromium and chromium-driver");
        let mut browser = Self { driver, url: format!("http://127.0.0.1:{port}/session"), profile };
        wait_for("chromedriver", || TcpStream::connect(("127.0.0.1", port)).ok());

        let profile = format!("--user-data-dir={}", browser.profile.path().join("user").display());
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--mute-audio",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--hide-scrollbars",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            &profile,
        ];
        if geteuid().is_root() {
            flags.push("--no-sandbox");
        }
        let wishes = json!({"goog:chromeOptions": {"args": flags}, "timeouts": {"script": 200_000}, "goog:loggingPrefs": {"browser": "WARNING"}});
        let session = browser.call("", json!({"capabilities": {"alwaysMatch": wishes}}));
        browser.url = format!("{}/{}", browser.url, session["sessionId"].as_str().unwrap());
        browser
    }

    pub fn open(&self, url: &str) {
        self.call("/url", json!({ "url": url }));
    }

    pub fn set_screen(&self, width: u32, height: u32) {
        let screen =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
    }

    /// Runs the body of a function in the page.
    pub fn run(&self, script: &str) -> Value {
        self.call("/execute/sync", json!({"script": script, "args": []}))
    }

    /// The page's visible words, with single spaces.
    pub fn text(&self) -> String {
        let text = self.run("return document.body?.innerText ?? ''");
        text.as_str().unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub fn wait_for_text(&self, phrase: &str) {
        wait_for(phrase, || self.text().contains(phrase).then_some(()));
    }

    pub fn click(&self, selector: &str) {
        // The driver takes what is behind a phone's tab bar to be in view.
        self.run(&format!(
            "document.querySelector({selector:?})?.scrollIntoView({{block: 'center'}})"
        ));
        self.call(&format!("/element/{}/click", self.element(selector)), json!({}));
    }

    pub fn type_into(&self, selector: &str, text: &str) {
        self.call(&format!("/element/{}/value", self.element(selector)), json!({ "text": text }));
    }

    /// Errors and warnings since the last call, breaches of the content policy among them.
    pub fn complaints(&self) -> Vec<Value> {
        let log = self.call("/se/log", json!({"type": "browser"}));
        // A page can learn only by trying whether it may play a sound.
        let is_expected =
            |entry: &Value| entry.to_string().contains("AudioContext was not allowed");
        log.as_array().unwrap().iter().filter(|entry| !is_expected(entry)).cloned().collect()
    }

    /// What axe-core finds wrong with the page in a theme, for people with a disability.
    pub fn barriers(&self, theme: &str) -> Value {
        let Some(path) = std::env::var_os("HYPNOD_AXE") else {
            skip("HYPNOD_AXE does not name axe.min.js; tests/run installs it");
            return json!([]);
        };
        if self.run("return !window.axe") == true {
            let axe = std::fs::read_to_string(path).unwrap();
            self.devtools("Runtime.evaluate", json!({ "expression": axe }));
        }
        self.run(&format!(
            "const root = document.documentElement.dataset, before = root.theme;
             root.theme = '{theme}';
             return axe.run({{resultTypes: ['violations'], preload: false}}).then(({{violations}}) => {{
                 root.theme = before;
                 return violations.map(({{id, nodes}}) => [id, nodes[0].html, nodes[0].failureSummary]);
             }})"
        ))
    }

    /// Saves what is on the screen under `target/tmp/screenshots`.
    pub fn screenshot(&self, name: &str) {
        let picture = self.devtools("Page.captureScreenshot", json!({"optimizeForSpeed": true}));
        save(&format!("{name}.png"), &picture["data"]);
    }

    /// Prints to A4, beside the screenshots, and counts the sheets.
    pub fn print(&self, name: &str) -> usize {
        let pdf = self.call("/print", json!({"page": {"width": 21.0, "height": 29.7}}));
        String::from_utf8_lossy(&save(&format!("{name}.pdf"), &pdf))
            .matches("/Type /Page\n")
            .count()
    }

    fn element(&self, selector: &str) -> String {
        let found = self.call("/element", json!({"using": "css selector", "value": selector}));
        found.as_object().unwrap().values().next().unwrap().as_str().unwrap().to_owned()
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.call("/goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    fn call(&self, route: &str, body: Value) -> Value {
        let answer = send("POST", &format!("{}{route}", self.url), &[], &body.to_string());
        assert_eq!(answer.status, 200, "{route} {body}: {}", answer.body);
        answer.json()["value"].take()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Ending the session closes the browser.
        let _ = ureq::delete(&self.url).config().proxy(None).build().call();
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}

fn save(name: &str, base64: &Value) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
    let bytes = STANDARD.decode(base64.as_str().unwrap()).unwrap();
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join(name), &bytes).unwrap();
    bytes
}
