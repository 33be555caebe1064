//! Simulated sleepers and the signals that they would make.

pub mod bed_wave;
