"""The command line: `python -m hypnod_train`."""

import argparse
import sys
from pathlib import Path

from hypnod_train import TrainingError


# Each command imports its own libraries, since JAX alone takes seconds.
def _train(arguments: argparse.Namespace) -> None:
    from hypnod_train.auto.train import Plan, prior_from, score_table, train
    from hypnod_train.recordings import find_recordings

    if arguments.folds < 0 or arguments.folds == 1:
        raise TrainingError("--folds must be 0, to skip the validation, or at least 2")
    if not 0 < arguments.effort < float("inf"):
        raise TrainingError("--effort must be above 0")
    recordings = [each for folder in arguments.folders for each in find_recordings(folder)]
    prior = prior_from(arguments.prior) if arguments.prior else None
    _, scores = train(Plan(recordings, arguments.out, arguments.folds, prior, arguments.effort))
    if scores:
        print(score_table(scores))


def _import_edf(arguments: argparse.Namespace) -> None:
    from hypnod_train.importing import Channels, import_all

    channels = Channels(arguments.ecg, arguments.breathing, arguments.pulse)
    import_all(arguments.paths, arguments.out, channels)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="models/train/run",
        description="Trains models for hypnod.",
        epilog="For the published systems, see `models/train/run papers --help`.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    train = commands.add_parser("train", help="validate, train and export a model like `auto`")
    train.add_argument("folders", nargs="+", type=Path, help="nights in the labelled layout")
    train.add_argument("--out", required=True, type=Path, help="the model's folder")
    train.add_argument("--folds", type=int, default=5, help="folds by person (5); 0 for none")
    train.add_argument("--prior", type=Path, help="hypnograms that say how common each stage is")
    train.add_argument("--effort", type=float, default=1.0, help="how long to train (1)")
    train.set_defaults(run=_train)

    edf = commands.add_parser("import-edf", help="turn scored EDF files into the labelled layout")
    edf.add_argument("paths", nargs="+", type=Path, help="recordings and scorings, or folders")
    edf.add_argument("--out", required=True, type=Path, help="the data set's folder")
    for flag, signal in (("ecg", "ECG"), ("breathing", "breathing"), ("pulse", "pulse rate")):
        edf.add_argument(f"--{flag}", metavar="LABEL", help=f"the {signal} channel, if not found")
    edf.set_defaults(run=_import_edf)
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    try:
        arguments.run(arguments)
    except (TrainingError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
