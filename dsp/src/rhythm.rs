//! Cleaning of beat intervals.
