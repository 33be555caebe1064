//! Beats, breaths, movement and presence from a raw waveform.
