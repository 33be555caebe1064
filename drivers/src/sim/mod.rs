//! Simulated sleepers and the signals that they would make.

pub mod bed_wave;
mod hypnogram;
mod night;
mod pty;
mod recorded;
mod simulator;
mod sleeper;
mod stand_in;

pub use night::{Beat, Second, SimulatedNight};
pub use pty::Pty;
pub(crate) use simulator::{Endpoint, Simulation, accept};
pub use simulator::{Simulator, SimulatorOptions};
pub use stand_in::StandIn;
pub(crate) use stand_in::whole;
