//! Keeps an imported item within what memory can hold, whatever the file has in it.

use std::cell::Cell;
use std::fmt;
use std::io::{self, Read};
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{DeserializeSeed, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// Room for the longest night, even when it is indented.
const MAX_ITEM_MB: usize = 64;
/// A night of a month has 90,000 epochs, of two objects each.
const MAX_OBJECTS: usize = 250_000;
const MAX_TEXT_KB: usize = 64;

/// How much of the current item has been read.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    bytes: usize,
    objects: usize,
}

/// JSON that ends in an error once an item is too large. Its reader resets `size` after each item.
pub(super) struct Bounded<'a, R> {
    json: R,
    size: &'a Cell<Size>,
    /// The length so far of the string that is open.
    text_bytes: Option<usize>,
    is_escaped: bool,
}

impl<'a, R> Bounded<'a, R> {
    pub fn new(json: R, size: &'a Cell<Size>) -> Self {
        Self { json, size, text_bytes: None, is_escaped: false }
    }
}

impl<R: Read> Read for Bounded<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut size = self.size.get();
        let too_large = |cause| Err(io::Error::other(cause));
        if size.bytes > MAX_ITEM_MB << 20 {
            return too_large(format!("one item is larger than {MAX_ITEM_MB} MB"));
        } else if size.objects > MAX_OBJECTS {
            return too_large("one night has more epochs than a month has".to_owned());
        } else if self.text_bytes > Some(MAX_TEXT_KB << 10) {
            return too_large(format!("one text is longer than {MAX_TEXT_KB} kB"));
        }
        let count = self.json.read(buffer)?;
        for &byte in &buffer[..count] {
            self.text_bytes = match (self.text_bytes, byte) {
                (None, b'"') => Some(0),
                (Some(_), b'"') if !self.is_escaped => None,
                (Some(length), _) => Some(length + 1),
                // serde takes a list for an object too, with the fields in their order.
                (None, _) => {
                    size.objects += usize::from(byte == b'{' || byte == b'[');
                    None
                }
            };
            self.is_escaped = byte == b'\\' && !self.is_escaped;
        }
        size.bytes += count;
        self.size.set(size);
        Ok(count)
    }
}

/// A night or an epoch, with `sleeper` among its keys.
#[derive(Serialize)]
pub(super) struct Owned<T> {
    /// `hypnod analyze` and the HTTP routes name none.
    pub sleeper: Option<String>,
    #[serde(flatten)]
    pub item: T,
}

// A derived `flatten` would first copy the whole item, at up to 30 times its size in the file.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Owned<T> {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_map(OwnedVisitor(PhantomData))
    }
}

struct OwnedVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for OwnedVisitor<T> {
    type Value = Owned<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a night or an epoch")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Owned<T>, A::Error> {
        let mut sleeper = None;
        let rest = WithoutSleeper { map, sleeper: &mut sleeper };
        let item = T::deserialize(MapAccessDeserializer::new(rest))?;
        Ok(Owned { sleeper, item })
    }
}

/// The entries of an object but for `sleeper`, which is put aside.
struct WithoutSleeper<'a, A> {
    map: A,
    sleeper: &'a mut Option<String>,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for WithoutSleeper<'_, A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        while let Some(key) = self.map.next_key::<String>()? {
            if key != "sleeper" {
                return seed.deserialize(StringDeserializer::new(key)).map(Some);
            }
            *self.sleeper = self.map.next_value()?;
        }
        Ok(None)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.map.next_value_seed(seed)
    }
}
