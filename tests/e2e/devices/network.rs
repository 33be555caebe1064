//! Devices that speak TCP, HTTP and MQTT, on loopback.

use std::io::Write;
use std::net::TcpListener;

use hypnod_drivers::sim::StandIn;

use super::{AFTER_BPM, BEFORE_BPM, Bedroom, play};
use crate::support::{free_port, wait_for};

const TOKEN: &str = "a-token-for-the-test";

#[test]
fn an_sca11h_in_local_mode_gives_epochs_across_a_power_cut() {
    let address = format!("127.0.0.1:{}", free_port());
    Bedroom::with(&format!("kind = 'sca11h'\naddress = '{address}'")).survives_a_disconnection(
        |bpm| {
            let listener = TcpListener::bind(&address).unwrap();
            listener.set_nonblocking(true).unwrap();
            let (mut stream, _) = wait_for("the driver to connect", || listener.accept().ok());
            let mut node = StandIn::new("sca11h").unwrap();
            play(bpm, move |second| drop(stream.write_all(&node.bytes(second))))
        },
    );
}

#[test]
fn an_sca11h_in_cloud_mode_gives_epochs_across_a_restart() {
    let address = format!("127.0.0.1:{}", free_port());
    Bedroom::with(&format!("kind = 'sca11h'\nlisten = '{address}'")).survives_a_disconnection(|bpm| {
        let url = format!("http://{address}/data/push/");
        let (mut node, mut rows) = (StandIn::new("sca11h").unwrap(), Vec::new());
        play(bpm, move |second| {
            rows.push(String::from_utf8(node.bytes(second)).unwrap());
            if rows.len() == 5 {
                let post = format!(
                    "<Data><Network id='home'><Node id='bed'><Sensor>\
                     <Measurement time='2024-01-05T23:10:00+00:00'><Values>{}</Values></Measurement>\
                     </Sensor></Node></Network></Data>",
                    std::mem::take(&mut rows).concat()
                );
                let _ = ureq::post(&url).send(post);
            }
        })
    });
}

#[test]
fn a_watch_that_repeats_its_posts_gives_epochs_across_an_outage() {
    const BATCH_S: usize = 10;
    let mut bedroom =
        Bedroom::with(&format!("kind = 'push'\ntoken = '{TOKEN}'\nplacement = 'worn-in-bed'"));
    let api = bedroom.daemon.url("/api/v1");
    bedroom.survives_a_disconnection(|bpm| {
        let (api, mut batch) = (api.clone(), Vec::new());
        play(bpm, move |second| {
            batch.push(second.clone());
            if batch.len() == BATCH_S {
                // Stamped by the daemon's clock, so that a slow machine does not make the data late.
                let mut watch =
                    StandIn::new("push").unwrap().starting_at(now_s(&api) - BATCH_S as i64);
                let posts: Vec<_> = batch.drain(..).map(|second| watch.bytes(&second)).collect();
                // The seconds with a heart rate and one more, repeated and out of order.
                for post in [9, 4, 9, 3, 4].map(|second| &posts[second]) {
                    let request = ureq::post(format!("{api}/push?token={TOKEN}"));
                    request.send(&post[..]).unwrap();
                }
            }
        })
    });
}

fn now_s(api: &str) -> i64 {
    let mut response = ureq::get(format!("{api}/status")).call().unwrap();
    let status: serde_json::Value =
        serde_json::from_reader(response.body_mut().as_reader()).unwrap();
    status["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second()
}

#[test]
fn values_from_topics_give_epochs_across_a_restart_of_the_broker() {
    let mut bedroom = Bedroom::with(
        "kind = 'mqtt'\npresence = 'radar/target'\nheart_rate = { topic = 'radar/vitals', field = 'heart_rate' }",
    );
    for bpm in [BEFORE_BPM, AFTER_BPM] {
        bedroom.broker.stop();
        bedroom.broker.start();
        bedroom.listener = bedroom.broker.listen();
        let (publisher, mut radar) = (bedroom.broker.listen(), StandIn::new("mqtt").unwrap());
        publisher.publish("radar/target", "ON", true);
        let _radar = play(bpm, move |second| {
            publisher.publish(
                "radar/vitals",
                &String::from_utf8(radar.bytes(second)).unwrap(),
                false,
            );
        });
        bedroom.epoch_at(bpm);
        bedroom.listener.wait_until("/a/presence", "ON");
    }
    bedroom.daemon.stop();
}
