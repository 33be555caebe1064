//! Finds, installs and loads ONNX Runtime.

mod install;

use std::env;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use ort::environment::Environment;
use ort::logging::LogLevel;

pub use install::install;

use crate::ModelError;
use crate::error::one_line;

/// The last version without telemetry.
pub const VERSION: &str = "1.28.0";

fn library_name() -> String {
    format!("libonnxruntime.so.{VERSION}")
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Where `install` puts the library.
fn user_folder() -> Option<PathBuf> {
    let data = variable("XDG_DATA_HOME").or_else(|| Some(env::home_dir()?.join(".local/share")))?;
    Some(data.join("hypnod/runtime"))
}

/// The library that will be loaded: `ORT_DYLIB_PATH`, else a package's, else the user's own.
pub fn locate() -> Result<PathBuf, ModelError> {
    if let Some(path) = variable("ORT_DYLIB_PATH") {
        // The loader would look for a relative path beside the program.
        let found = std::path::absolute(&path).ok().filter(|path| path.is_file());
        return found.ok_or(ModelError::RuntimeMisnamed(path));
    }
    packaged().or_else(|| library_in(user_folder()?)).ok_or(ModelError::RuntimeMissing)
}

/// Whether `ORT_DYLIB_PATH` or a package gives the library, so that `install` would change nothing.
pub fn is_provided() -> bool {
    variable("ORT_DYLIB_PATH").is_some() || packaged().is_some()
}

fn packaged() -> Option<PathBuf> {
    let beside = env::current_exe().ok().and_then(|exe| Some(exe.parent()?.join("../lib/hypnod")));
    beside.and_then(library_in).or_else(|| library_in("/usr/lib/hypnod".into()))
}

fn library_in(folder: PathBuf) -> Option<PathBuf> {
    Some(folder.join(library_name())).filter(|path| path.is_file())
}

/// Loads the library once. No other call into `ort` may come first: it would panic without one.
pub(crate) fn environment() -> Result<Environment, ModelError> {
    static LOADED: Mutex<Option<Environment>> = Mutex::new(None);
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(environment) = &*loaded {
        return Ok(environment.clone());
    }
    let path = locate()?;
    let broken = |cause| ModelError::RuntimeBroken { path: path.clone(), cause };
    let builder = ort::init_from(&path).map_err(|error| broken(one_line(error)))?;
    let environment =
        builder.with_telemetry(false).build().map_err(|error| broken(one_line(error)))?;
    // Every failure comes back as an error too, and is reported once, from there.
    environment.set_log_level(LogLevel::Fatal);
    Ok(loaded.insert(environment).clone())
}
