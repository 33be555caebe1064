//! The shape of the code: imports go one way, and the core stays pure.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// A module of the daemon may import only from the rows above its own.
const LAYERS: [&[&str]; 9] = [
    &["clock", "logging", "sync"],
    &["settings"],
    &["store"],
    &["exchange", "playlist", "staging"],
    &["hub"],
    &["care", "mqtt", "web"],
    &["commands"],
    &["run"],
    &["cli", "fuzz"],
];

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|it| *it == "rs").map(|_| path.into())),
    }
}

/// The top-level modules that a file names. It lies `depth` modules below the crate's root.
fn imports(code: &str, depth: usize) -> BTreeSet<String> {
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: Vec<_> = code.lines().filter(|line| !line.trim().starts_with("//")).collect();
    let code = code.join(" ").replace(&format!(" {}", "super::".repeat(depth)), " crate::");
    let name = |path: &str| -> String {
        path.trim().chars().take_while(|it| it.is_alphanumeric() || *it == '_').collect()
    };
    let mut found = BTreeSet::new();
    for path in code.split("crate::").skip(1) {
        let mut nesting = 0;
        found.insert(name(path));
        for (at, letter) in path.char_indices().take_while(|_| path.starts_with('{')) {
            nesting += i32::from(letter == '{') - i32::from(letter == '}');
            match (nesting, letter) {
                (0, _) => break,
                (1, '{' | ',') => found.extend([name(&path[at + 1..])]),
                _ => {}
            }
        }
    }
    found
}

#[test]
fn every_form_of_import_is_seen() {
    let code = "x\nuse crate::{a, b::{c, d}, e};\n// crate::f\nuse super::super::g;\nuse super::h; crate::i::j()";
    assert_eq!(imports(code, 2).into_iter().collect::<String>(), "abegi");
}

#[test]
fn the_daemons_imports_go_one_way() {
    let layer = |module: &str| LAYERS.iter().position(|row| row.contains(&module));
    let (src, mut upward) = (root().join("daemon/src"), Vec::new());
    for file in sources(&src) {
        let path = file.strip_prefix(&src).unwrap().with_extension("");
        let modules: Vec<_> =
            path.iter().map(|it| it.to_str().unwrap()).filter(|it| *it != "mod").collect();
        let own = modules[0];
        if ["lib", "main"].contains(&own) {
            continue;
        }
        assert!(layer(own).is_some(), "give `{own}` a row in LAYERS");
        for used in imports(&std::fs::read_to_string(&file).unwrap(), modules.len()) {
            if used != own && layer(&used) >= layer(own) {
                upward.push(format!("{} imports {used}", path.display()));
            }
        }
    }
    assert_eq!(upward, [""; 0]);
}

#[test]
fn the_core_depends_on_nothing_that_does_io() {
    let table = |path: &str| -> toml::Table {
        std::fs::read_to_string(root().join(path)).unwrap().parse().unwrap()
    };
    let lock = table("Cargo.lock");
    let mut needs = BTreeMap::<&str, Vec<&str>>::new();
    for package in lock["package"].as_array().unwrap() {
        let listed = package.get("dependencies").and_then(|it| it.as_array()).into_iter().flatten();
        let names = listed.map(|it| it.as_str().unwrap().split(' ').next().unwrap());
        needs.entry(package["name"].as_str().unwrap()).or_default().extend(names);
    }
    let manifest = table("core/Cargo.toml");
    let mut open: Vec<_> =
        manifest["dependencies"].as_table().unwrap().keys().map(String::as_str).collect();
    let mut reached = BTreeSet::new();
    while let Some(name) = open.pop() {
        if reached.insert(name) {
            open.extend(&needs[name]);
        }
    }
    assert!(reached.contains("rustfft"));
    for banned in ["tokio", "sled", "ort", "rumqttc", "axum", "btleplug", "serialport"] {
        assert!(!reached.contains(banned), "hypnod-core depends on {banned}");
    }
}
