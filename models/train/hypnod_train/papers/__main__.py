"""`models/train/run papers SYSTEM FOLDER...`"""

import argparse
import importlib
import sys
from pathlib import Path

from hypnod_train import TrainingError
from hypnod_train.papers.study import Options
from hypnod_train.recordings import data_folder, find_recordings
from hypnod_train.teacher import model_labelled

#: The module and function of each job. Importing them all would take many seconds.
JOBS = {
    "abc-boost": ("luo", "train"),
    "fusion-lstm": ("jaworski", "train"),
    "radar-forest": ("siam", "train"),
    "recurrence-cnn": ("recurrence", "train"),
    "rules": ("gasmi", "train_rules"),
    "svm": ("gasmi", "train_svm"),
    "methods": ("methods", "compare"),
    "transfer": ("transfer", "compare"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "models/train/run papers",
        description="Trains and scores a published system. `methods` compares Fast-ABC Boost and "
        "INFO with plain methods; `transfer` tries the papers' ideas on the features of `classic`.",
    )
    parser.add_argument("job", choices=JOBS)
    parser.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="FOLDER",
        help="nights in the labelled layout (default: $HYPNOD_DATA/labelled)",
    )
    parser.add_argument(
        "--model-labelled",
        type=Path,
        metavar="FOLDER",
        help="nights with a teacher's probabilities, to learn from and never to test on",
    )
    parser.add_argument("--out", type=Path, default=Path(), help="the model goes to OUT/<system>")
    parser.add_argument("--folds", type=int, default=5, help="folds by person; 0 skips the scoring")
    parser.add_argument("--classes", type=int, choices=(3, 4, 5), help="default: as in the paper")
    parser.add_argument(
        "--effort", type=float, default=1.0, help="multiplies the training steps, trees and search"
    )
    return parser


def main() -> int:
    parser = _parser()
    given = parser.parse_intermixed_args()
    if given.folds < 0 or given.folds == 1:
        parser.error("--folds must be 0, or 2 or more")
    if not 0 < given.effort < float("inf"):
        parser.error("--effort must be a number above 0")
    if given.job in ("rules", "svm") and given.classes not in (None, 3):
        parser.error(f"{given.job} has 3 classes; leave out --classes")
    module, function = JOBS[given.job]
    try:
        folders = given.folders or [data_folder() / "labelled"]
        recordings = [each for folder in folders for each in find_recordings(folder)]
        if given.model_labelled:
            recordings += model_labelled(recordings, given.model_labelled)
        job = getattr(importlib.import_module(f"hypnod_train.papers.{module}"), function)
        job(recordings, Options(given.out, given.folds, given.classes, given.effort))
    except (TrainingError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
