//! The forms in which nights leave the store and come back.

mod bounded;
pub(crate) mod edf;
pub(crate) mod json;
pub(crate) mod table;
