//! What a model says of an epoch.

use serde::{Deserialize, Serialize};

/// A stage as a model names it. `Nrem` is for models with no deep class, `N1` to `N3` for those
/// with five.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Class {
    Wake,
    Light,
    Deep,
    Rem,
    Nrem,
    N1,
    N2,
    N3,
}

/// An epoch's stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scored {
    pub class: Class,
    /// The model's probability that the class is right.
    pub confidence: f32,
}
