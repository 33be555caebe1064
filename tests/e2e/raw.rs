//! End-to-end tests: raw.
