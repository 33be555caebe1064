//! Tests of the real program against real parts on loopback. One binary, to link only once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod analyze;
mod care;
mod daemon;
mod days;
mod devices;
mod files;
mod fusion;
mod hearts;
mod layout;
mod mqtt;
mod papers;
mod raw;
#[path = "../support/recordings.rs"]
mod recordings;
mod setup;
mod staging;
mod store;
mod support;
mod web;
