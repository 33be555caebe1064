//! Features of epochs, computed here alone for both training and staging.
