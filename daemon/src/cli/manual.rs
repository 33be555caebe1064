//! `hypnod manual`: the man pages and shell completions, for whoever packages hypnod.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Laid out as /usr/share is
    folder: PathBuf,
}

pub(super) fn run(args: Args) -> Result<()> {
    let write = || {
        let folder = |name: &str| {
            let folder = args.folder.join(name);
            std::fs::create_dir_all(&folder).map(|()| folder)
        };
        clap_mangen::generate_to(super::Command::command(), folder("man/man1")?)?;
        let completions = [
            (Shell::Bash, "bash-completion/completions", "hypnod"),
            (Shell::Zsh, "zsh/vendor-completions", "_hypnod"),
            (Shell::Fish, "fish/vendor_completions.d", "hypnod.fish"),
        ];
        completions.into_iter().try_for_each(|(shell, place, name)| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut super::Command::command(), "hypnod", &mut script);
            std::fs::write(folder(place)?.join(name), script)
        })
    };
    write().with_context(|| format!("cannot write under {}", args.folder.display()))
}
