//! The Home Assistant app, behind a stand-in for the Supervisor.

use serde_json::json;

use super::{Request, Server, file, responder};
use crate::support::{Broker, Daemon, free_port, wait_for};
use crate::web::browser::Browser;
use crate::web::client::{get, send};

const INGRESS: &str = "/api/hassio_ingress/Zm9v-YmFy_0";
const TOKEN: &str = "token-of-the-app";
const HOST: &str = "homeassistant.local:8123";
const BROKER_PASSWORD: &str = "hush-from-the-supervisor";

fn start_app(daemon: &mut Daemon, supervisor: &str) {
    let mut command = daemon.command("run");
    command.env("HYPNOD_SUPERVISOR", supervisor).env("SUPERVISOR_TOKEN", TOKEN);
    daemon.spawn(command.args(["--mdns", &responder(None)]));
}

/// Names the broker, frames the app in a sidebar, and passes its requests on without the prefix.
fn supervisor(app_port: u16, broker_port: u16) -> Server {
    Server::run(move |request| match request.path.strip_prefix(INGRESS) {
        Some(path) => pass_on(request, &format!("http://127.0.0.1:{app_port}{path}")),
        None if request.path == "/" => {
            let page =
                format!("<link rel=icon href=data:,><iframe src={INGRESS}/ width=390 height=800>");
            ("200 OK\r\nContent-Type: text/html".into(), page)
        }
        None if request.header("authorization") == format!("Bearer {TOKEN}") => {
            let data = json!({
                "host": "127.0.0.1", "port": broker_port.to_string(), "ssl": false,
                "protocol": "3.1.1", "username": "addons", "password": BROKER_PASSWORD,
            });
            ("200 OK".into(), json!({"result": "ok", "data": data}).to_string())
        }
        None => ("404 Not Found".into(), String::new()),
    })
}

fn pass_on(request: &Request, url: &str) -> (String, String) {
    let origin = format!("http://{HOST}");
    let kept = request.headers.iter().filter_map(|(name, value)| match name.as_str() {
        "origin" => Some(("origin", origin.as_str())),
        "content-type" | "cookie" => Some((name.as_str(), value.as_str())),
        _ => None,
    });
    let added = [("host", HOST), ("x-ingress-path", INGRESS), ("x-remote-user-name", "maria")];
    let answer = send(&request.method, url, &kept.chain(added).collect::<Vec<_>>(), &request.body);
    let own = ["content-length", "connection", "transfer-encoding"];
    let headers = answer.headers.iter().filter(|(name, _)| !own.contains(&name.as_str()));
    let lines = headers.map(|(name, value)| format!("\r\n{name}: {}", value.to_str().unwrap()));
    (format!("{} Answer{}", answer.status, lines.collect::<String>()), answer.body)
}

#[test]
fn the_app_is_set_up_in_the_sidebar_and_takes_the_brokers_login_from_the_supervisor() {
    let folder = tempfile::tempdir().unwrap();
    let (passwords, locked_port) = (folder.path().join("passwords"), free_port());
    let mut add_user = std::process::Command::new("mosquitto_passwd");
    add_user.args(["-c", "-b"]).arg(&passwords).args(["addons", BROKER_PASSWORD]);
    assert!(add_user.output().unwrap().status.success());
    let locked = format!("listener {locked_port} 127.0.0.1\npassword_file {}", passwords.display());
    let broker = Broker::run_with(&locked);
    let heard = broker.listen();
    let mut daemon = Daemon::configure("");
    let supervisor = supervisor(daemon.port, locked_port);
    start_app(&mut daemon, &supervisor.url(""));

    let browser = Browser::start();
    browser.open(&supervisor.url("/"));
    let in_frame =
        |script: &str| browser.run(&format!("const page = frames[0].document; {script}"));
    let wait_for_text = |words: &str| {
        let script = "return page.readyState == 'complete' ? page.body.innerText : ''";
        wait_for(words, || in_frame(script).as_str()?.find(words));
    };
    let click = |selector: &str| in_frame(&format!("page.querySelector(\"{selector}\").click()"));
    wait_for_text("No sensor was found");
    in_frame("page.querySelector('[name=sleeper_name]').value = 'Anna'");
    click("[value*=simulated]");
    click(".main");
    wait_for_text("hypnod sees someone in bed");
    click("#next");
    wait_for_text("Now get up");
    click("#next");
    wait_for_text("Who looks after Anna?");
    click(".leave");
    wait_for("the dashboard", || {
        (in_frame("return page.location.pathname") == format!("{INGRESS}/")).then_some(())
    });
    wait_for_text("Anna");
    click("[href$='/settings']");
    wait_for_text("The broker of Home Assistant");

    heard.wait_until("bedroom/status", "online");
    wait_for("the discovery", || {
        heard.on("/config").iter().any(|it| it.topic.contains("anna")).then_some(())
    });
    assert!(file(&daemon).contains("silent_min"), "the alert for a dead sensor");
    assert!(!file(&daemon).contains(BROKER_PASSWORD) && !daemon.log().contains(BROKER_PASSWORD));
    let is_astray = |it: &Request| {
        !it.path.starts_with(INGRESS) && !["/", "/services/mqtt"].contains(&&*it.path)
    };
    assert!(!supervisor.requests().iter().any(is_astray), "{:?}", supervisor.requests());
    assert_eq!(browser.complaints(), Vec::<serde_json::Value>::new());
}

#[test]
fn ingress_headers_count_only_from_the_supervisor_and_only_in_the_app() {
    let claims = [("x-ingress-path", INGRESS), ("x-remote-user-name", "maria")];
    let mut daemon = Daemon::configure(
        "[[sleeper]]\n[[sleeper.sensor]]\nkind = 'push'\ntoken = 'twelve-or-more'",
    );
    start_app(&mut daemon, &format!("http://127.0.0.2:{}", free_port()));
    for page in ["/", "/settings", "/api/v1/status"] {
        assert!([401, 403].contains(&get(&daemon, page, &claims).status), "{page}");
    }
    daemon.stop();

    let mut command = daemon.command("run");
    daemon.spawn(command.env("SUPERVISOR_TOKEN", TOKEN));
    assert_eq!(get(&daemon, "/settings", &claims).status, 403);
    let page = get(&daemon, "/", &claims);
    assert!(page.header("x-frame-options") == "DENY" && !page.body.contains(INGRESS));
}
