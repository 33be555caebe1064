//! A broker behind TLS and a login.

use std::process::Command;

use super::authority::Authority;
use crate::support::{Broker, Daemon, free_port, refusal, stdout, wait_for};

const PASSWORD: &str = "correct-horse";
const SLEEPER: &str = "[[sleeper]]\n[[sleeper.sensor]]\nkind = 'mqtt'\npresence = 'mat'\n";

#[test]
fn tls_and_login_work_and_each_fault_is_named_without_the_password() {
    let (authority, stranger, port) = (Authority::new(), Authority::new(), free_port());
    let [ca, cert, key, logins, secret] =
        ["ca.pem", "cert.pem", "key.pem", "logins", "secret"].map(|name| authority.path(name));
    stdout(
        Command::new("mosquitto_passwd").args(["-b", "-c"]).arg(&logins).args(["hub", PASSWORD]),
    );
    std::fs::write(&secret, format!("{PASSWORD}\n")).unwrap();
    let [ca_at, cert_at, key_at, logins_at] =
        [&ca, &cert, &key, &logins].map(|path| path.display());
    let broker = Broker::run_with(&format!(
        "listener {port} 127.0.0.1\ncafile {ca_at}\ncertfile {cert_at}\nkeyfile {key_at}\n\
         require_certificate true\npassword_file {logins_at}\n"
    ));
    let config = |trusted: &Authority, password: &str| {
        format!(
            "[mqtt]\nurl = 'mqtts://localhost:{port}'\nusername = 'hub'\npassword = {password}\n\
             cert_file = {cert:?}\nkey_file = {key:?}\n{}{SLEEPER}",
            trusted.ca_file()
        )
    };
    let from_file = format!("{{ file = {secret:?} }}");

    for (config, mend) in [
        (config(&authority, &format!("'{PASSWORD}s'")), "check `username` and `password`"),
        (config(&stranger, &from_file), "`ca_file` holds the authority"),
    ] {
        let mut daemon = Daemon::configure(&config);
        daemon.spawn(daemon.command("run").env("HYPNOD_LOG", "trace"));
        let has_mend = |status: &String| status.contains(mend);
        let status = wait_for(mend, || Some(daemon.status().to_string()).filter(has_mend));
        daemon.stop();
        assert!(!(status + &daemon.log()).contains(PASSWORD));
    }

    let listener = broker.listen();
    let mut daemon = Daemon::run(&config(&authority, &from_file), &[]);
    listener.wait_until("hypnod/bedroom/status", "online");
    daemon.stop();

    std::fs::write(&ca, "no certificate").unwrap();
    assert!(refusal(&mut daemon.command("run")).contains("ca.pem holds no certificate"));
    std::fs::remove_file(&secret).unwrap();
    assert!(refusal(&mut daemon.command("run")).contains("`password`: cannot read the secret"));
}
