"""The command line: `python -m hypnod_train`."""

import argparse
import sys
from pathlib import Path

from hypnod_train import TrainingError


def _check(arguments: argparse.Namespace) -> None:
    if arguments.folds < 0 or arguments.folds == 1:
        raise TrainingError("--folds must be 0, to skip the validation, or at least 2")
    if not 0 < arguments.effort < float("inf"):
        raise TrainingError("--effort must be above 0")


# Each command imports its own libraries, since JAX alone takes seconds.
def _train(arguments: argparse.Namespace) -> None:
    from hypnod_train.classic.train import Plan, prior_from, train
    from hypnod_train.outcomes import score_table
    from hypnod_train.recordings import find_recordings

    _check(arguments)
    recordings = [each for folder in arguments.folders for each in find_recordings(folder)]
    prior = prior_from(arguments.prior) if arguments.prior else None
    _, scores = train(Plan(recordings, arguments.out, arguments.folds, prior, arguments.effort))
    if scores:
        print(score_table(scores))


def _train_network(arguments: argparse.Namespace) -> None:
    from hypnod_train.network.train import Plan, train
    from hypnod_train.outcomes import score_table
    from hypnod_train.recordings import find_recordings
    from hypnod_train.teacher import join_teacher

    _check(arguments)
    recordings = [each for folder in arguments.folders for each in find_recordings(folder)]
    nights = join_teacher(recordings, arguments.model_labelled)
    given = (arguments.folds, arguments.effort, arguments.days, arguments.checkpoints)
    _, scores = train(Plan(nights, arguments.out, *given))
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

    def trainer(name: str, summary: str) -> argparse.ArgumentParser:
        add = (command := commands.add_parser(name, help=summary)).add_argument
        add("folders", nargs="+", type=Path, help="nights in the labelled layout")
        add("--out", required=True, type=Path, help="the model's folder")
        add("--folds", type=int, default=5, help="folds by person (5); 0 for none")
        add("--effort", type=float, default=1.0, help="how long to train (1)")
        return command

    train = trainer("train", "make a model like `classic`, from scored nights")
    train.add_argument("--prior", type=Path, help="hypnograms that say how common each stage is")
    train.set_defaults(run=_train)

    network = trainer("network", "make a model like `auto`, with model-labelled nights")
    for flag, meaning in (
        ("--model-labelled", "nights with a teacher's probabilities"),
        ("--days", "whole days of some of those people, as known wake"),
        ("--checkpoints", "keeps finished steps, so that a stopped run goes on"),
    ):
        required = flag == "--model-labelled"
        network.add_argument(flag, required=required, type=Path, metavar="FOLDER", help=meaning)
    network.set_defaults(run=_train_network)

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
