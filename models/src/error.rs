//! What can go wrong, each as one line with its fix.

use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    #[error("ONNX Runtime is not installed; run `hypnod setup` to get it")]
    RuntimeMissing,
    #[error("ORT_DYLIB_PATH names {}, which is no file; correct it, or unset it and run `hypnod setup`", .0.display())]
    RuntimeMisnamed(PathBuf),
    #[error("cannot load ONNX Runtime from {}: {cause}; unset ORT_DYLIB_PATH if it is set, and run `hypnod setup`", .path.display())]
    RuntimeBroken { path: PathBuf, cause: String },
    #[error("cannot install ONNX Runtime: {0}")]
    Install(String),
    #[error("there is no model `{name}`; give a model's folder, or one of: {known}")]
    UnknownModel { name: String, known: String },
    #[error("there is no feature set `{name}`; give one of: {known}")]
    UnknownSet { name: String, known: String },
    #[error("model `{model}` is refused: {cause}; train it again with this version of hypnod")]
    Refused { model: String, cause: String },
    #[error("model `{model}` failed to run: {cause}")]
    Inference { model: String, cause: String },
    #[error(
        "model `{model}` needs {lacks}, which this night lacks; add that sensor or choose another model"
    )]
    TooFewInputs { model: String, lacks: String },
}

/// A foreign error's text, which may span lines, on one.
pub(crate) fn one_line(cause: impl std::fmt::Display) -> String {
    cause.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}
