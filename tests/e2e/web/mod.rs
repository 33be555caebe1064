//! The HTTP routes, who gets in, and the dashboard in a real browser.

mod access;
mod alerts;
mod api;
pub mod browser;
pub mod client;
mod dashboard;
mod guards;
mod nights;
mod pages;
mod ward;

use std::io::Write;
use std::process::Stdio;

use crate::support::hypnod;

/// A sleeper whose only sensor waits for posts with [`token`].
fn sleeper(id: &str, name: &str) -> String {
    format!(
        "[[sleeper]]\nid = \"{id}\"\nname = '''{name}'''\n\
         [[sleeper.sensor]]\nkind = \"push\"\ntoken = \"{}\"\n",
        token(id)
    )
}

fn token(sleeper: &str) -> String {
    format!("token+of/{sleeper}-0123456789")
}

/// What `hypnod password` prints.
pub fn hash(password: &str) -> String {
    let mut command = hypnod();
    command.arg("password").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    writeln!(child.stdin.take().unwrap(), "{password}").unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}
