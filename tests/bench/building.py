"""How long a new user waits for the README's first command."""

import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from rig import ROOT, Cost, cost_once

FIRST_RELEASE = "26cd036"


def build() -> Iterator[str]:
    """`cargo build --release` from cold, against the first release."""
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        first = Path(folder, "first")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, first], check=True)
        subprocess.run(["git", "-C", first, "checkout", "--quiet", FIRST_RELEASE], check=True)
        peer = cold_build(first, Path(folder, "first-target"))
        yield f"the first release: {peer}; {locked_packages(first)} locked packages"
        own = cold_build(ROOT, Path(folder, "own-target"))
        yield f"this one: {own}; {locked_packages(ROOT)} locked packages"
        yield f"the first release takes {peer.times(own)}"


def cold_build(source: Path, target: Path) -> Cost:
    """The download is left out, since it measures the network."""
    flags: list[str | Path] = ["--locked", "--quiet", "--manifest-path", source / "Cargo.toml"]
    subprocess.run(["cargo", "fetch", *flags], check=True)
    return cost_once("cargo", "build", "--release", "--target-dir", target, *flags)


def locked_packages(source: Path) -> int:
    return len(tomllib.loads((source / "Cargo.lock").read_text())["package"])
