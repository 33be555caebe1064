//! The manual's examples are ones that the program takes.

use std::path::Path;

use clap::Parser;

use super::Command;
use crate::settings::Config;

fn pages() -> Vec<String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let manual = root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let manual = manual.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    let pages = manual.chain([root.join("README.md")]);
    pages.map(|path| std::fs::read_to_string(path).unwrap()).collect()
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
