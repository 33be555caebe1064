//! Features to stage probabilities.
