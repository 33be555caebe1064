//! Messages to bytes and back, plain or encrypted, for either end of a connection.

use snow::{HandshakeState, TransportState};

use super::noise::Key;
use super::protobuf::{MAX_VARINT, Message, take_varint, varint};

/// The first byte of each frame.
const PLAIN: u8 = 0;
const ENCRYPTED: u8 = 1;
/// The first byte of a frame of the handshake.
const ACCEPTED: u8 = 0;
const REJECTED: u8 = 1;
/// What encryption adds to a message.
const TAG: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChannelError {
    #[error(
        "encrypts its connection; set `key` to the value of `api: encryption: key:` in its YAML"
    )]
    KeyNeeded,
    #[error("does not encrypt its connection; remove `key`")]
    KeyNotUsed,
    #[error("refused the key; set `key` to the value of `api: encryption: key:` in its YAML")]
    WrongKey,
    #[error("does not speak ESPHome's API; check the port in `address`, which is usually 6053")]
    Garbage,
}

enum State {
    Plain,
    /// The other end's greeting is awaited, and then its half of the handshake.
    Greeting(Box<HandshakeState>),
    Handshake(Box<HandshakeState>),
    Encrypted(Box<TransportState>),
    Closed,
}

pub struct Channel {
    state: State,
    has_read_a_frame: bool,
    input: Vec<u8>,
    output: Vec<u8>,
    /// Messages that wait for the handshake.
    queued: Vec<Message>,
}

impl Channel {
    pub fn client(key: Option<Key>) -> Self {
        let mut channel = Self::new(key, true);
        if let State::Greeting(handshake) = &mut channel.state {
            let first = handshake_frame(handshake).unwrap_or_default();
            channel.output = [noise_frame(&[]), first].concat();
        }
        channel
    }

    pub fn server(key: Option<Key>) -> Self {
        Self::new(key, false)
    }

    fn new(key: Option<Key>, is_client: bool) -> Self {
        let state = match key.map(|key| key.handshake(is_client)) {
            None => State::Plain,
            Some(Ok(handshake)) => State::Greeting(Box::new(handshake)),
            Some(Err(_)) => State::Closed,
        };
        let (input, output, queued) = Default::default();
        Self { state, has_read_a_frame: false, input, output, queued }
    }

    pub fn send(&mut self, message: Message) {
        match &mut self.state {
            State::Plain => self.output.extend(plain_frame(&message)),
            State::Encrypted(cipher) => {
                let length = (message.body.len() as u16).to_be_bytes();
                let clear = [&message.id.to_be_bytes()[..], &length, &message.body].concat();
                let mut sealed = vec![0; clear.len() + TAG];
                if cipher.write_message(&clear, &mut sealed).is_ok() {
                    self.output.extend(noise_frame(&sealed));
                }
            }
            State::Greeting(_) | State::Handshake(_) => self.queued.push(message),
            State::Closed => {}
        }
    }

    /// The bytes that have to go to the other end.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    pub fn buffered(&self) -> usize {
        self.input.len()
    }

    /// Adds the messages that `bytes` complete. After an error the channel is closed.
    pub fn receive(
        &mut self,
        bytes: &[u8],
        messages: &mut Vec<Message>,
    ) -> Result<(), ChannelError> {
        let mut input = std::mem::take(&mut self.input);
        input.extend_from_slice(bytes);
        let mut rest = &input[..];
        while let Some(frame) =
            self.take_frame(&mut rest).inspect_err(|error| self.close(*error))?
        {
            self.has_read_a_frame = true;
            messages.extend(self.open(frame).inspect_err(|error| self.close(*error))?);
        }
        self.input = rest.to_vec();
        Ok(())
    }

    /// Prepares the answer with which a device turns a client away.
    fn close(&mut self, error: ChannelError) {
        self.state = State::Closed;
        self.output.extend(match error {
            ChannelError::KeyNeeded => b"\0Bad indicator byte".to_vec(),
            ChannelError::KeyNotUsed => noise_frame(b"\x01Bad indicator byte"),
            ChannelError::WrongKey => noise_frame(b"\x01Handshake MAC failure"),
            ChannelError::Garbage => Vec::new(),
        });
    }

    /// The next whole frame. One that is not plain has no type yet.
    fn take_frame(&self, input: &mut &[u8]) -> Result<Option<Message>, ChannelError> {
        let Some((&mark, mut rest)) = input.split_first() else { return Ok(None) };
        let header = match (&self.state, mark) {
            (State::Closed, _) => return Err(ChannelError::Garbage),
            (State::Plain, PLAIN) => take_varint(&mut rest).zip(take_varint(&mut rest)),
            (State::Plain, ENCRYPTED) if !self.has_read_a_frame => {
                return Err(ChannelError::KeyNeeded);
            }
            (State::Greeting(_), PLAIN) => return Err(ChannelError::KeyNotUsed),
            (State::Plain, _) => return Err(ChannelError::Garbage),
            (_, ENCRYPTED) => {
                rest.split_off(..2).map(|pair| (u64::from(pair[0]) << 8 | u64::from(pair[1]), 0))
            }
            _ => return Err(ChannelError::Garbage),
        };
        let Some((length, id)) = header else {
            return if input.len() > 2 * MAX_VARINT {
                Err(ChannelError::Garbage)
            } else {
                Ok(None)
            };
        };
        let (Ok(length), Ok(id)) = (u16::try_from(length), u16::try_from(id)) else {
            return Err(ChannelError::Garbage);
        };
        let Some(body) = rest.split_off(..usize::from(length)) else { return Ok(None) };
        *input = rest;
        Ok(Some(Message { id, body: body.to_vec() }))
    }

    /// The message in a frame, unless the frame belongs to the handshake.
    fn open(&mut self, frame: Message) -> Result<Option<Message>, ChannelError> {
        let mut clear = vec![0; frame.body.len()];
        match &mut self.state {
            State::Plain => return Ok(Some(frame)),
            State::Encrypted(cipher) => {
                let length = cipher.read_message(&frame.body, &mut clear).unwrap_or(0);
                let [high, low, _, _, ref body @ ..] = clear[..length] else {
                    return Err(ChannelError::Garbage);
                };
                return Ok(Some(Message {
                    id: u16::from_be_bytes([high, low]),
                    body: body.to_vec(),
                }));
            }
            _ => {}
        }
        match (std::mem::replace(&mut self.state, State::Closed), frame.body.split_first()) {
            (State::Greeting(handshake), _) => {
                if !handshake.is_initiator() {
                    // The protocol's number, and the device's name.
                    self.output.extend(noise_frame(b"\x01hypnod-simulated-radar\0"));
                }
                self.state = State::Handshake(handshake);
            }
            (State::Handshake(mut handshake), Some((&ACCEPTED, half))) => {
                handshake.read_message(half, &mut clear).map_err(|_| ChannelError::WrongKey)?;
                if !handshake.is_initiator() {
                    self.output
                        .extend(handshake_frame(&mut handshake).ok_or(ChannelError::Garbage)?);
                }
                let cipher = handshake.into_transport_mode().map_err(|_| ChannelError::Garbage)?;
                self.state = State::Encrypted(Box::new(cipher));
                std::mem::take(&mut self.queued).into_iter().for_each(|message| self.send(message));
            }
            (_, Some((&REJECTED, _))) => return Err(ChannelError::WrongKey),
            _ => return Err(ChannelError::Garbage),
        }
        Ok(None)
    }
}

pub fn plain_frame(message: &Message) -> Vec<u8> {
    let length = varint(message.body.len() as u64);
    [&[PLAIN], &length[..], &varint(message.id.into()), &message.body].concat()
}

fn noise_frame(payload: &[u8]) -> Vec<u8> {
    [&[ENCRYPTED], &(payload.len() as u16).to_be_bytes()[..], payload].concat()
}

fn handshake_frame(handshake: &mut HandshakeState) -> Option<Vec<u8>> {
    let mut payload = [ACCEPTED; 128];
    let length = handshake.write_message(&[], &mut payload[1..]).ok()?;
    Some(noise_frame(&payload[..=length]))
}
