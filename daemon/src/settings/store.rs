//! The `[store]` table of the configuration.

const MEGABYTE: u64 = 1_000_000;
/// Three days of working signals and an empty database take about half of this.
const MIN_MAX_MB: u32 = 20;

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    /// Nights and epochs older than this are dropped.
    pub keep_days: Option<u32>,
    /// The oldest months are dropped while the store is larger than this.
    pub max_mb: Option<u32>,
    /// Raw readings are kept, in at most this much room.
    pub capture_mb: Option<u32>,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        if self.keep_days == Some(0) {
            Err("`keep_days` is 0; give 1 or more, or remove it to keep every night".into())
        } else if self.max_mb.is_some_and(|mb| mb < MIN_MAX_MB) {
            Err(format!("`max_mb` is too small to work in; give {MIN_MAX_MB} or more"))
        } else {
            Ok(())
        }
    }

    pub(crate) fn max_bytes(&self) -> Option<u64> {
        self.max_mb.map(|mb| u64::from(mb) * MEGABYTE)
    }

    /// `None` when capture is off.
    pub(crate) fn capture_bytes(&self) -> Option<u64> {
        self.capture_mb.filter(|&mb| mb > 0).map(|mb| u64::from(mb) * MEGABYTE)
    }
}
