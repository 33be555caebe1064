//! A real Mosquitto, and a subscriber that keeps all that it hears.

use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, mpsc};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{TIMEOUT, free_port, wait_for};

pub struct Broker {
    folder: TempDir,
    child: Option<Child>,
    pub port: u16,
}

impl Broker {
    pub fn run() -> Self {
        Self::run_with("")
    }

    /// An open listener, followed by more lines of Mosquitto's configuration.
    pub fn run_with(more: &str) -> Self {
        let mut broker = Self { folder: TempDir::new().unwrap(), child: None, port: free_port() };
        let config = format!(
            "user root\nper_listener_settings true\nmax_queued_messages 1000000\n\
             listener {} 127.0.0.1\nallow_anonymous true\n{more}\n",
            broker.port
        );
        std::fs::write(broker.folder.path().join("mosquitto.conf"), config).unwrap();
        broker.start();
        broker
    }

    /// Starts it again, with no retained message left unless it was set to store them.
    pub fn start(&mut self) {
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
        let mut command = Command::new("mosquitto");
        command.env("PATH", path).arg("-c").arg(self.folder.path().join("mosquitto.conf"));
        self.child = Some(command.stderr(Stdio::null()).spawn().expect("install Mosquitto"));
        wait_for("Mosquitto", || TcpStream::connect(("127.0.0.1", self.port)).ok());
    }

    pub fn stop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// HUP makes it read its access rules again, and USR1 makes it store its retained messages.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.child.as_ref().unwrap()), signal).unwrap();
    }

    /// The `[mqtt]` table that points hypnod here.
    pub fn table(&self) -> String {
        format!("[mqtt]\nurl = \"mqtt://127.0.0.1:{}\"\n", self.port)
    }

    /// Subscribes to everything, until the broker stops.
    pub fn listen(&self) -> Listener {
        let mut options =
            MqttOptions::new(format!("test-{}", fastrand::u64(..)), "127.0.0.1", self.port);
        options.set_max_packet_size(32 << 20, 32 << 20);
        let (client, mut connection) = Client::new(options, 1024);
        client.subscribe("#", QoS::AtMostOnce).unwrap();
        let heard = Arc::<Mutex<Vec<Message>>>::default();
        let (subscribed, ready) = mpsc::channel();
        let keep = Arc::clone(&heard);
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                match event {
                    Event::Incoming(Packet::SubAck(_)) => drop(subscribed.send(())),
                    Event::Incoming(Packet::Publish(publish)) => {
                        keep.lock().unwrap().push(Message {
                            payload: String::from_utf8_lossy(&publish.payload).into(),
                            topic: publish.topic,
                            retained: publish.retain,
                        })
                    }
                    _ => {}
                }
            }
        });
        ready.recv_timeout(TIMEOUT).unwrap();
        Listener { client, heard }
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.stop();
    }
}

#[derive(Clone, Debug)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    /// It was on the broker before the listener came.
    pub retained: bool,
}

pub struct Listener {
    client: Client,
    heard: Arc<Mutex<Vec<Message>>>,
}

impl Listener {
    /// Everything so far on the topics that end with `ending`.
    pub fn on(&self, ending: &str) -> Vec<Message> {
        let heard = self.heard.lock().unwrap();
        heard.iter().filter(|message| message.topic.ends_with(ending)).cloned().collect()
    }

    pub fn json_on(&self, ending: &str) -> Vec<Value> {
        let messages = self.on(ending);
        messages.iter().filter_map(|message| serde_json::from_str(&message.payload).ok()).collect()
    }

    /// Waits for a JSON message that passes `test`, among those heard so far or later.
    pub fn wait_for_json(&self, ending: &str, test: impl Fn(&Value) -> bool) -> Value {
        wait_for(ending, || self.json_on(ending).into_iter().find(&test))
    }

    /// Waits until the latest message on a topic is `payload`.
    pub fn wait_until(&self, ending: &str, payload: &str) {
        let is_latest = || self.on(ending).pop().filter(|message| message.payload == payload);
        wait_for(&format!("{payload:?} on {ending}"), is_latest);
    }

    pub fn publish(&self, topic: &str, payload: &str, retain: bool) {
        self.client.publish(topic, QoS::AtLeastOnce, retain, payload).unwrap();
    }
}
