//! Header names in title case, as in every client that an SCA11H is known to work with.
//!
//! `ureq` writes them in lower case and has no setting for it.

use ureq::Error;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

/// A connector around nothing, and a transport around another.
#[derive(Debug)]
pub(super) struct TitleCase<T>(pub T);

impl<In: Transport> Connector<In> for TitleCase<()> {
    type Out = TitleCase<In>;

    fn connect(
        &self,
        _: &ConnectionDetails,
        inner: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        Ok(inner.map(TitleCase))
    }
}

impl<T: Transport> Transport for TitleCase<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    /// Only the head has lines after the first, since each body is one line of JSON.
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        for line in self.0.buffers().output()[..amount].split_mut(|byte| *byte == b'\n').skip(1) {
            let end = line.iter().position(|byte| matches!(byte, b':' | b'{')).unwrap_or(0);
            let words = line[..end].split_mut(|byte| *byte == b'-');
            words.filter_map(<[u8]>::first_mut).for_each(u8::make_ascii_uppercase);
        }
        self.0.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }
}
