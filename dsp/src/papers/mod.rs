//! The features of the five published systems.
