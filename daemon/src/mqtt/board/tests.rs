//! What the broker is told.
