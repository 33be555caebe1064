//! A simulated MR60BHA2 kit, with the entities of Seeed's firmware.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::net::{TcpListener, TcpStream};

use rustix::net::{RecvFlags, recv};

use super::channel::{Channel, plain_frame};
use super::noise::Key;
use super::protobuf::{self as api, Message};
use crate::sim::{Endpoint, Second, SimulatorOptions, StandIn, accept, whole};

const NAME: &str = "hypnod-simulated-radar";
const PRESENCE: u32 = 1;
const HEART_RATE: u32 = 2;
const BREATHING_RATE: u32 = 3;
const DISTANCE: u32 = 4;

fn entities() -> [Message; 5] {
    let entity = |id, key, name| Message::new(id).with_fixed(2, key).with_text(3, name);
    [
        entity(api::BINARY_SENSOR, PRESENCE, "Person Information").with_text(5, "occupancy"),
        entity(api::SENSOR, HEART_RATE, "Real-time heart rate").with_text(6, "bpm"),
        entity(api::SENSOR, BREATHING_RATE, "Real-time respiratory rate"),
        entity(api::SENSOR, DISTANCE, "Distance to detection object").with_text(6, "cm"),
        Message::new(api::LIST_DONE),
    ]
}

/// Plain frames: the list of entities at first, presence on a change, and the rates each second.
pub fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let mut messages = if device.count == 1 { entities().to_vec() } else { Vec::new() };
    let was_present = std::mem::replace(&mut device.memory[0], second.present.into()) == 1;
    if device.count == 1 || was_present != second.present {
        let state = Message::new(api::BINARY_STATE).with_fixed(1, PRESENCE);
        messages.push(state.with_number(2, second.present.into()));
    }
    let numbers = [
        (HEART_RATE, whole(second.heart_rate)),
        (BREATHING_RATE, whole(second.breaths_per_min)),
        (DISTANCE, if second.present { 92 } else { 0 }),
    ];
    messages.extend(numbers.map(|(key, number)| {
        Message::new(api::SENSOR_STATE)
            .with_fixed(1, key)
            .with_fixed(2, f32::from(number).to_bits())
    }));
    messages.iter().flat_map(plain_frame).collect()
}

pub fn open(options: &SimulatorOptions) -> io::Result<(Box<dyn Endpoint>, String)> {
    let key = options.key.as_deref().map(Key::parse).transpose().map_err(io::Error::other)?;
    let (listener, address) = options.bind(super::PORT)?;
    Ok((Box::new(Server { listener, key, clients: Vec::new(), states: BTreeMap::new() }), address))
}

struct Server {
    listener: TcpListener,
    key: Option<Key>,
    clients: Vec<Client>,
    /// The last state of each entity, which a new subscriber gets first.
    states: BTreeMap<u64, Message>,
}

struct Client {
    stream: TcpStream,
    channel: Channel,
    is_subscribed: bool,
}

impl Endpoint for Server {
    fn poll(&mut self) -> io::Result<bool> {
        self.clients.extend(accept(&self.listener).map(|stream| Client {
            stream,
            channel: Channel::server(self.key),
            is_subscribed: false,
        }));
        self.clients.retain_mut(|client| {
            let stays = client.answer(&self.states);
            client.flush() && stays
        });
        Ok(self.clients.iter().any(|client| client.is_subscribed))
    }

    /// Takes what [`encode`] gives. Any other bytes go out as they are.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut states = Vec::new();
        let is_valid = Channel::client(None).receive(bytes, &mut states).is_ok();
        states.retain(|message| matches!(message.id, api::BINARY_STATE | api::SENSOR_STATE));
        self.states.extend(states.iter().map(|state| (state.number(1), state.clone())));
        self.clients.retain_mut(|client| {
            if !is_valid {
                return client.stream.write_all(bytes).is_ok();
            } else if client.is_subscribed {
                states.iter().for_each(|state| client.channel.send(state.clone()));
            }
            client.flush()
        });
        Ok(())
    }
}

impl Client {
    /// Returns whether the connection stays open.
    fn answer(&mut self, states: &BTreeMap<u64, Message>) -> bool {
        let mut buffer = [0; 4096];
        let count = match recv(&self.stream, &mut buffer[..], RecvFlags::DONTWAIT) {
            Ok((count, _)) => count,
            Err(error) => return error.kind() == ErrorKind::WouldBlock,
        };
        let mut requests = Vec::new();
        let is_valid = self.channel.receive(&buffer[..count], &mut requests).is_ok();
        for request in &requests {
            self.is_subscribed |= request.id == api::SUBSCRIBE;
            replies(request.id, states).into_iter().for_each(|reply| self.channel.send(reply));
        }
        count > 0 && is_valid && requests.iter().all(|request| request.id != api::DISCONNECT)
    }

    fn flush(&mut self) -> bool {
        self.stream.write_all(&self.channel.take_output()).is_ok()
    }
}

fn replies(request: u16, states: &BTreeMap<u64, Message>) -> Vec<Message> {
    let (major, minor) = api::API_VERSION;
    vec![match request {
        api::HELLO => Message::new(api::HELLO_REPLY)
            .with_number(1, major)
            .with_number(2, minor)
            .with_text(4, NAME),
        api::DEVICE_INFO => Message::new(api::DEVICE_INFO_REPLY)
            .with_text(2, NAME)
            .with_text(3, "02:00:00:00:60:53")
            .with_text(13, "Simulated radar"),
        api::PING => Message::new(api::PING_REPLY),
        api::DISCONNECT => Message::new(api::DISCONNECT_REPLY),
        api::LIST_ENTITIES => return entities().into(),
        api::SUBSCRIBE => return states.values().cloned().collect(),
        _ => return Vec::new(),
    }]
}
