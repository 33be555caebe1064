"""Runs the benchmarks, and prints a few lines for each."""

import argparse

import building
import history
import live
import offline
import ward

ROWS = {
    row.__name__: row
    for row in (
        offline.beats,
        offline.raw,
        live.bedroom,
        live.month,
        live.crowd,
        ward.ward,
        history.decade,
        offline.export,
        offline.auto_export,
        building.build,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"there is no row {', '.join(unknown)}")
    for name in names:
        print(f"{name}: {ROWS[name].__doc__}", flush=True)
        for line in ROWS[name]():
            print(f"    {line}", flush=True)


if __name__ == "__main__":
    main()
