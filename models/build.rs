//! Embeds every file under `shipped/`, so that a new model needs no registration.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn sorted_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=shipped");
    let mut table = String::from("&[\n");
    for folder in sorted_entries(Path::new("shipped"))?.iter().filter(|path| path.is_dir()) {
        for file in sorted_entries(folder)? {
            let model = folder.file_name().unwrap_or_default();
            let name = file.file_name().unwrap_or_default();
            let path = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {file:?})");
            table += &format!("({model:?}, {name:?}, include_bytes!({path})),\n");
        }
    }
    table += "]\n";
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("shipped.rs"), table)?)
}
