//! Murata's bed sensors: the SCA11H Wi-Fi node and the SCA10H module inside it.

mod beats;
pub(crate) mod record;
pub(super) mod sca11h;
