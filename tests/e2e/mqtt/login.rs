//! A broker behind TLS and a login.

use std::process::Command;

use super::authority::Authority;
use super::wait_for_fault;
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

    for (config, fix) in [
        (config(&authority, &format!("'{PASSWORD}s'")), "check `username` and `password`"),
        (config(&stranger, &from_file), "`ca_file` holds the authority"),
    ] {
        let mut daemon = Daemon::configure(&config);
        daemon.spawn(daemon.command("run").env("HYPNOD_LOG", "trace"));
        let has_fix = |status: &String| status.contains(fix);
        let status = wait_for(fix, || Some(daemon.status().to_string()).filter(has_fix));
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

#[test]
fn the_certificates_that_guides_make_are_trusted_once_they_are_in_ca_file() {
    let folder = tempfile::tempdir().unwrap();
    let new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let own = |name, host| {
        format!(
            "{new} -x509 -subj /CN=a -addext subjectAltName={host} -keyout {name}.key -out {name}.pem"
        )
    };
    for arguments in [
        own("own", "IP:127.0.0.1"),
        own("elsewhere", "DNS:elsewhere.invalid"),
        own("ipv6", "IP:::1"),
        // With no extension asked for, OpenSSL before 3.2 makes a certificate of version 1.
        format!("{new} -subj /CN=127.0.0.1 -keyout old.key -out old.csr"),
        "x509 -req -in old.csr -CA own.pem -CAkey own.key -out old.pem".into(),
    ] {
        stdout(Command::new("openssl").args(arguments.split(' ')).current_dir(&folder));
    }
    let at = folder.path().display();
    let mut cases = vec![
        ("127.0.0.1", "own", "own", None),
        ("127.0.0.1", "old", "old", None),
        ("127.0.0.1", "own", "elsewhere", Some("is self-signed; set `ca_file` to a copy")),
        ("127.0.0.1", "old", "own", Some("set `ca_file` to a copy of the broker's own")),
        ("127.0.0.1", "elsewhere", "elsewhere", Some("use one of the certificate's names")),
    ];
    if std::net::TcpListener::bind("[::1]:0").is_ok() {
        cases.push(("[::1]", "ipv6", "ipv6", None));
    }
    for (host, served, trusted, advice) in cases {
        let (port, address) = (free_port(), host.trim_matches(['[', ']']));
        let broker = Broker::run_with(&format!(
            "listener {port} {address}\nallow_anonymous true\nrequire_certificate true\n\
             cafile {at}/own.pem\ncertfile {at}/{served}.pem\nkeyfile {at}/{served}.key\n"
        ));
        let table = format!(
            "[mqtt]\nurl = 'mqtts://{host}:{port}'\nca_file = '{at}/{trusted}.pem'\n\
             cert_file = '{at}/old.pem'\nkey_file = '{at}/old.key'\n"
        );
        let (listener, daemon) = (broker.listen(), Daemon::run(&(table + SLEEPER), &[]));
        match advice {
            None => listener.wait_until("hypnod/bedroom/status", "online"),
            Some(advice) => drop(wait_for_fault(&daemon, advice)),
        }
    }
}
