//! Murata's bed sensors: the SCA11H Wi-Fi node and the SCA10H module inside it.

mod api;
mod beats;
mod cloud;
mod discovery;
mod post;
pub(crate) mod record;
pub(super) mod sca10h;
pub(super) mod sca11h;
mod title_case;

pub use api::{Api, Phase, Progress};
pub use discovery::{Node, discover};
