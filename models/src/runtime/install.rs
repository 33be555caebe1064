//! Takes the library out of the `onnxruntime` wheel, which the user's own pip fetches.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sha2::{Digest, Sha256};

use super::{VERSION, library_name, user_folder};
use crate::ModelError;

/// The SHA-256 of the library itself, by processor.
const PINNED: [(&str, &str); 2] = [
    ("x86_64", "aa4079d18f4ea7a5f3a94d80cd4bbe0f2740436626622d64d793803a20381083"),
    ("aarch64", "23a37c2994bc273e1d59a4f49af6cba5bf1cfbc29f04907ec27df375aba50a7d"),
];

const PIPS: [&[&str]; 3] = [&["python3", "-m", "pip"], &["pip3"], &["pip"]];

/// Puts a checked copy of the library in the user's data folder, unless one is there already.
pub fn install() -> Result<PathBuf, ModelError> {
    let (system, processor) = (std::env::consts::OS, std::env::consts::ARCH);
    let pinned = PINNED.iter().find(|(known, _)| system == "linux" && *known == processor);
    let (_, hash) = pinned.ok_or_else(|| {
        ModelError::Install(format!(
            "there is no build for {system} on {processor}; use 64-bit Linux, \
             or set ORT_DYLIB_PATH to a library of your own"
        ))
    })?;
    let folder = user_folder()
        .ok_or_else(|| ModelError::Install("there is no home folder; set XDG_DATA_HOME".into()))?;
    let target = folder.join(library_name());
    if fs::read(&target).is_ok_and(|library| sha256(&library) == *hash) {
        return Ok(target);
    }
    let unwritable = |error: io::Error| {
        let folder = folder.display();
        ModelError::Install(format!("{folder}: {error}; fix that or set XDG_DATA_HOME"))
    };
    fs::create_dir_all(&folder).map_err(unwritable)?;
    let scratch = tempfile::tempdir_in(&folder).map_err(unwritable)?;
    download(processor, scratch.path()).map_err(ModelError::Install)?;
    let library = unpack(scratch.path(), hash).map_err(ModelError::Install)?;
    // Renamed only once it is whole on the disk: a cut-off library crashes whoever loads it.
    let draft = scratch.path().join(library_name());
    let mut file = File::create(&draft).map_err(unwritable)?;
    file.write_all(&library).and_then(|()| file.sync_all()).map_err(unwritable)?;
    fs::rename(draft, &target).map_err(unwritable)?;
    Ok(target)
}

fn pip(words: &[&str]) -> Command {
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).stdin(Stdio::null());
    command
}

fn download(processor: &str, into: &Path) -> Result<(), String> {
    let works = |words: &&[&str]| {
        pip(words).arg("--version").output().is_ok_and(|output| output.status.success())
    };
    let words = PIPS
        .into_iter()
        .find(works)
        .ok_or("pip is missing; install it (`sudo apt install python3-pip`) and try again")?;
    // The library is the same in every Python version's wheel, so the user's does not matter.
    let output = pip(words)
        .args(["download", "--quiet", "--no-deps", "--only-binary=:all:"])
        .args(["--python-version", "3.12", "--platform", &format!("manylinux_2_28_{processor}")])
        .arg("--dest")
        .arg(into)
        .arg(format!("onnxruntime=={VERSION}"))
        .output()
        .map_err(|error| format!("pip did not start: {error}"))?;
    if output.status.success() {
        return Ok(());
    }
    let complaints = String::from_utf8_lossy(&output.stderr);
    let last = complaints.lines().rfind(|line| !line.trim().is_empty()).unwrap_or("no reason");
    Err(format!("pip failed ({last}); check the network and run `hypnod setup` again"))
}

/// The library from the wheel in `folder`, if it is the pinned one.
fn unpack(folder: &Path, hash: &str) -> Result<Vec<u8>, String> {
    let read = || -> io::Result<Vec<u8>> {
        let wheel = fs::read_dir(folder)?.next().ok_or(io::ErrorKind::NotFound)??;
        let mut archive = zip::ZipArchive::new(File::open(wheel.path())?)?;
        let mut library = Vec::new();
        let name = format!("onnxruntime/capi/{}", library_name());
        archive.by_name(&name)?.read_to_end(&mut library)?;
        Ok(library)
    };
    let fix = "check which package index pip uses";
    let library = read().map_err(|error| format!("pip's wheel is unreadable ({error}); {fix}"))?;
    if sha256(&library) != hash {
        return Err(format!("the library that pip fetched has the wrong checksum; {fix}"));
    }
    Ok(library)
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_pinned_library_is_taken_from_a_wheel() {
        let folder = tempfile::tempdir().unwrap();
        let mut wheel = zip::ZipWriter::new(File::create(folder.path().join("a.whl")).unwrap());
        let name = format!("onnxruntime/capi/{}", library_name());
        wheel.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        wheel.write_all(b"library").unwrap();
        wheel.finish().unwrap();
        assert_eq!(unpack(folder.path(), &sha256(b"library")).unwrap(), b"library");
        assert!(unpack(folder.path(), PINNED[0].1).unwrap_err().contains("wrong checksum"));
    }
}
