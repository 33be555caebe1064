//! End-to-end tests: staging.
