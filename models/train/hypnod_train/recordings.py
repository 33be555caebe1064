"""Finds nights in the labelled layout and reads their scoring."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hypnod_train import TrainingError

EPOCH_S = 30
REPOSITORY = Path(__file__).resolve().parents[3]

UNSCORED = -1
STAGES = ("W", "N1", "N2", "N3", "R")
#: For each number of classes: their names in a manifest, and the class of each of `STAGES`.
CLASSES = {
    3: (("wake", "nrem", "rem"), (0, 1, 1, 1, 2)),
    4: (("wake", "light", "deep", "rem"), (0, 1, 1, 2, 3)),
    5: (("wake", "n1", "n2", "n3", "rem"), (0, 1, 2, 3, 4)),
}

CREDITS = {
    "walch": "Walch, Huang, Forger and Goldstein, Sleep 42(12), 2019; "
    "PhysioNet, doi:10.13026/hmhs-py35; ODC-By 1.0",
    "slpdb": "Ichimaru and Moody, Psychiatry Clin Neurosci 53, 1999; PhysioNet; ODC-By 1.0",
    "ucddb": "St Vincent's University Hospital and University College Dublin; "
    "PhysioNet, doi:10.13026/C26C7D; ODC-By 1.0",
    "nsr2db": "Stein and Goldsmith; PhysioNet, doi:10.13026/C2S881; ODC-By 1.0",
    "nsrdb": "MIT-BIH; PhysioNet, doi:10.13026/C2NK5R; ODC-By 1.0",
    "chf2db": "Goldsmith; PhysioNet; ODC-By 1.0",
    "apnea-ecg": "Penzel et al., Computers in Cardiology 27, 2000; PhysioNet; ODC-By 1.0",
    "home": "Li et al., A ballistocardiogram dataset with reference sensor signals in long-term "
    "natural sleep environments, 2024; CC BY 4.0",
    "rescaled": "copies of the nights of home and slpdb, with another rate and variability",
}


@dataclass(frozen=True)
class Recording:
    """One night. `signals` maps a kind (`beats`, `hr`, `motion`, `resp`) to its file."""

    data_set: str
    id: str
    signals: dict[str, Path]
    scoring: Path | None = None

    @property
    def person(self) -> str:
        """`ann_1` and `ann_2` are nights of one person, and so are `slp01a` and `slp01b`."""
        name = re.sub(r"(?<=\d)[a-z]$", "", self.id.split("_")[0])
        return f"{self.data_set}/{name}"

    @property
    def is_model_labelled(self) -> bool:
        """Its labels are a teacher's, so it may be learnt from but never tested on."""
        return self.scoring is not None and ".teacher." in self.scoring.name


def data_folder() -> Path:
    """Where the project's own recordings are."""
    return Path(os.environ.get("HYPNOD_DATA", REPOSITORY.parent / "shared" / "data"))


def signal_files(folder: Path, name: str) -> dict[str, Path]:
    """The signals of the night `name`, by kind."""
    signals = {}
    for path in sorted(folder.iterdir()):
        match = re.fullmatch(rf"{re.escape(name)}\.(\w+)\.csv(\.gz)?", path.name)
        if match and match[1] not in ("stages", "teacher"):
            signals[match[1]] = path
    return signals


def find_recordings(folder: Path) -> list[Recording]:
    """The scored nights in or below `folder`. Each folder that holds some is a data set."""
    recordings = []
    for scoring in sorted(folder.resolve().rglob("*.stages.csv")):
        name = scoring.name.removesuffix(".stages.csv")
        signals = signal_files(scoring.parent, name)
        if signals:
            recordings.append(Recording(scoring.parent.name, name, signals, scoring))
    if not recordings:
        raise TrainingError(
            f"{folder} has no <id>.stages.csv with a signal file beside it; "
            "give a folder in the labelled layout"
        )
    return recordings


def read_stages(scoring: Path) -> pd.Series:
    """Indices into `STAGES`, or `UNSCORED`, by the second at which the epoch starts."""
    try:
        table = pd.read_csv(scoring, usecols=["t_s", "stage"], dtype={"t_s": float, "stage": str})
        starts = (table.t_s / EPOCH_S).round().astype(int) * EPOCH_S
    except ValueError as error:
        raise TrainingError(f"{scoring} needs the columns t_s,stage ({error})") from error
    codes = {stage: index for index, stage in enumerate(STAGES)} | {"?": UNSCORED}
    unknown = table.stage[~table.stage.isin(codes)]
    if len(unknown):
        raise TrainingError(f"{scoring} has the stage {unknown.iloc[0]}; use {' '.join(codes)}")
    stages = pd.Series(table.stage.map(codes).to_numpy(int), index=starts)
    return stages[~stages.index.duplicated()]


def to_classes(stages: np.ndarray, count: int) -> np.ndarray:
    """Merges `STAGES` into 3, 4 or 5 classes."""
    return np.where(stages == UNSCORED, UNSCORED, np.array(CLASSES[count][1])[stages])
