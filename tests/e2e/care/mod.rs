//! End-to-end tests: care.
