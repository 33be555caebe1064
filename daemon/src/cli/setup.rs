//! `hypnod setup`: gets ONNX Runtime, and proves it on the default model.

use std::io::Write;

use hypnod_models::{Model, runtime};

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_: Args) -> anyhow::Result<()> {
    // The user's own copy is checked by its hash before it is loaded, since a cut-off library
    // crashes the loader.
    if !runtime::is_provided() {
        eprintln!("Checking ONNX Runtime {}; pip fetches about 20 MB if needed", runtime::VERSION);
        runtime::install()?;
    }
    Model::load("auto")?;
    writeln!(std::io::stdout(), "ONNX Runtime is ready at {}", runtime::locate()?.display())?;
    Ok(())
}
