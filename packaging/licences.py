"""Prints the licences of the Rust libraries in hypnod, and fails on one that does not fit MIT."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

# MPL-2.0 binds only the library's own files, which are used unchanged.
FITTING = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "CC0-1.0",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "MPL-2.0",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
}
NOTICE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)


def fits(expression: str) -> bool:
    """Whether an SPDX expression leaves a choice of fitting licences."""
    while inner := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(inner[0], "MIT" if fits(inner[1]) else "unfit")
    choices = re.split(r" OR |/", expression)
    return any(all(part.strip() in FITTING for part in each.split(" AND ")) for each in choices)


def libraries() -> dict[str, str]:
    """Each library's folder name, such as `sled-0.34.7`, and its licence."""
    command = "cargo tree --locked -p hypnod --edges normal --prefix none --format {p}|{l}"
    tree = subprocess.run(command.split(), check=True, stdout=subprocess.PIPE, text=True).stdout
    found = re.findall(r"^(\S+) v(\S+?)(?: .*)?\|(.*?)(?: \(\*\))?$", tree, re.MULTILINE)
    return {f"{name}-{version}": terms for name, version, terms in found if "hypnod" not in name}


def notices(library: str) -> list[str]:
    """The licence texts that come with a library, and with C sources that it builds in."""
    folders = list(cargo_home().glob(f"registry/src/*/{library}"))[:1]
    files = [file for folder in folders for file in (*folder.glob("*"), *folder.glob("vendor/*/*"))]
    texts = sorted(file for file in files if file.is_file() and NOTICE.match(file.name))
    return [file.read_text(errors="replace").strip() for file in texts]


def cargo_home() -> Path:
    return Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))


def main() -> None:
    terms = libraries()
    if unfit := [f"{name} ({licence})" for name, licence in terms.items() if not fits(licence)]:
        sys.exit(f"these licences do not fit MIT; replace the library: {', '.join(unfit)}")
    users = defaultdict(list)
    for name, licence in sorted(terms.items()):
        print(f"{name}: {licence}")
        for text in notices(name):
            users[text].append(name)
    for text, names in users.items():
        print(f"\n==== {', '.join(names)}\n\n{text}")


if __name__ == "__main__":
    main()
