//! A bed waveform made from given beats, breaths and movement.
