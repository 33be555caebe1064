//! The manual's examples are ones that the program takes.

use std::path::{Path, PathBuf};

use clap::Parser;

use super::Command;
use crate::settings::Config;

fn paths() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let entries = ["docs", "docs/guides"].map(|folder| root.join(folder).read_dir().unwrap());
    let manual = entries.into_iter().flatten().map(|entry| entry.unwrap().path());
    let manual = manual.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    manual.chain([root.join("README.md")]).collect()
}

fn pages() -> Vec<String> {
    paths().iter().map(|path| std::fs::read_to_string(path).unwrap()).collect()
}

#[test]
fn every_link_and_picture_in_the_manual_leads_somewhere() {
    let anchor = |heading: &str| {
        let text = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        text.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    let mut broken = Vec::new();
    for (path, page) in paths().iter().zip(pages()) {
        let links = page.split("](").skip(1).chain(page.split("src=\"").skip(1));
        let links = links.filter_map(|rest| rest.split([')', '"']).next());
        for link in links.filter(|link| !link.contains(':')) {
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let text = std::fs::read_to_string(&target).unwrap_or_default();
            let mut headings = text.lines().filter(|line| line.starts_with('#'));
            if !target.exists() || !part.is_empty() && !headings.any(|it| anchor(it) == part) {
                broken.push(format!("{}: {link}", path.file_name().unwrap().display()));
            }
        }
    }
    assert_eq!(broken, Vec::<String>::new());
}

#[test]
fn every_command_in_the_manual_is_understood() {
    let pages = pages();
    let lines = pages.iter().flat_map(|page| page.lines());
    let commands: Vec<_> = lines
        .map(|line| line.strip_prefix("    sudo -u hypnod").unwrap_or(line))
        .map(|line| line.strip_prefix("    sudo").unwrap_or(line).trim())
        .filter_map(|line| line.split('#').next()?.strip_prefix("hypnod "))
        // Sentences begin with the name too, and they have commas or full stops.
        .filter(|line| !line.contains(", ") && !line.contains(". ") && !line.ends_with(['.', ':']))
        .collect();
    assert!(commands.len() > 25, "{commands:?}");
    for command in commands {
        let parsed =
            Command::try_parse_from(["hypnod"].into_iter().chain(command.split_whitespace()));
        assert_eq!(parsed.err().map(|error| error.to_string()), None, "{command}");
    }
}

#[test]
fn every_configuration_in_the_manual_loads() {
    const SLEEPER: &str = "[[sleeper]]\nid = 'mother'\n";
    const SENSOR: &str = "[[sleeper.sensor]]\nkind = 'sca11h'\naddress = '127.0.0.1'\n";
    const BROKER: &str = "[mqtt]\nurl = 'mqtt://127.0.0.1'\n";
    let pages = pages();
    let blocks = pages.iter().flat_map(|page| page.split("```toml\n").skip(1));
    let blocks: Vec<_> = blocks.filter_map(|rest| rest.split("```").next()).collect();
    assert!(blocks.len() > 15, "{blocks:?}");
    for block in blocks {
        let whole = match block {
            _ if block.contains("[[sleeper]]") => block.to_owned(),
            _ if block.contains("[[sleeper.sensor]]") => [BROKER, SLEEPER, block].concat(),
            _ => [block, SLEEPER, SENSOR].concat(),
        };
        let loaded = Config::parse(&whole, Path::new("example.toml"));
        assert_eq!(loaded.err().map(|error| error.to_string()), None, "{block}");
    }
}
