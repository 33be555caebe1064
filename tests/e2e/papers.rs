//! End-to-end tests: papers.
