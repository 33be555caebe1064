//! Recordings in files, recognised by their content.
