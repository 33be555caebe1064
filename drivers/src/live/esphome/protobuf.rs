//! The few messages of ESPHome's `api.proto` that hypnod uses, and as much Protocol Buffers as they need.

pub const HELLO: u16 = 1;
pub const HELLO_REPLY: u16 = 2;
pub const LOG_IN: u16 = 3;
pub const LOG_IN_REPLY: u16 = 4;
pub const DISCONNECT: u16 = 5;
pub const DISCONNECT_REPLY: u16 = 6;
pub const PING: u16 = 7;
pub const PING_REPLY: u16 = 8;
pub const DEVICE_INFO: u16 = 9;
pub const DEVICE_INFO_REPLY: u16 = 10;
pub const LIST_ENTITIES: u16 = 11;
pub const BINARY_SENSOR: u16 = 12;
pub const SENSOR: u16 = 16;
pub const LIST_DONE: u16 = 19;
pub const SUBSCRIBE: u16 = 20;
pub const BINARY_STATE: u16 = 21;
pub const SENSOR_STATE: u16 = 25;

pub const API_VERSION: (u64, u64) = (1, 14);

/// A message's type and its encoded fields.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub id: u16,
    pub body: Vec<u8>,
}

impl Message {
    pub fn new(id: u16) -> Self {
        Self { id, body: Vec::new() }
    }

    pub fn with_number(mut self, field: u64, number: u64) -> Self {
        self.body.extend([varint(field << 3), varint(number)].concat());
        self
    }

    pub fn with_fixed(mut self, field: u64, bits: u32) -> Self {
        self.body.extend([&varint(field << 3 | 5)[..], &bits.to_le_bytes()].concat());
        self
    }

    pub fn with_text(mut self, field: u64, text: &str) -> Self {
        self.body.extend([varint(field << 3 | 2), varint(text.len() as u64), text.into()].concat());
        self
    }

    /// A field that is left out is 0.
    pub fn number(&self, field: u64) -> u64 {
        self.find(field).map_or(0, |(number, _)| number)
    }

    pub fn text(&self, field: u64) -> String {
        String::from_utf8_lossy(self.find(field).map_or(&[], |(_, bytes)| bytes)).into_owned()
    }

    fn find(&self, field: u64) -> Option<(u64, &[u8])> {
        let mut rest = &self.body[..];
        loop {
            let tag = take_varint(&mut rest)?;
            let value = match tag & 7 {
                0 => (take_varint(&mut rest)?, &[][..]),
                1 => (u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?), &[][..]),
                5 => (u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?).into(), &[][..]),
                2 => {
                    let length = usize::try_from(take_varint(&mut rest)?).ok()?;
                    (0, rest.split_off(..length)?)
                }
                _ => return None,
            };
            if tag >> 3 == field {
                return Some(value);
            }
        }
    }
}

pub const MAX_VARINT: usize = 10;

pub fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let last = bytes.iter().take(MAX_VARINT).position(|byte| byte & 0x80 == 0)?;
    let taken = bytes.split_off(..=last)?;
    Some(taken.iter().rev().fold(0, |number, byte| number << 7 | u64::from(byte & 0x7F)))
}
