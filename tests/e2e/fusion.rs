//! End-to-end tests: fusion.
