//! End-to-end tests: devices.
