//! Devices: a pure decoder each, on a few shared transports.
