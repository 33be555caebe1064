"""Finds model-labelled nights: `<id>.teacher.csv` holds a model's probabilities for each epoch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hypnod_train import TrainingError
from hypnod_train.outcomes import CLASS_NAMES
from hypnod_train.recordings import EPOCH_S, STAGES, Recording, signal_files


@dataclass(frozen=True)
class Labelled:
    """A night with a technician's stages, a teacher's probabilities, or both."""

    recording: Recording
    teacher: Path | None = None
    #: The night that this one is an altered copy of.
    original: Recording | None = None

    @property
    def person(self) -> str:
        return (self.original or self.recording).person

    def as_recording(self) -> Recording:
        """With the teacher's file as its scoring, if no technician scored it."""
        return replace(self.recording, scoring=self.recording.scoring or self.teacher)


def read_teacher(path: Path) -> pd.DataFrame:
    """A column for each class, by the second at which the epoch starts."""
    columns = ["t_s", *CLASS_NAMES]
    try:
        table = pd.read_csv(path, usecols=columns, dtype=float)
        starts = (table.t_s / EPOCH_S).round().astype(int) * EPOCH_S
    except ValueError as error:
        raise TrainingError(f"{path} needs the columns {','.join(columns)} ({error})") from error
    chances = table[list(CLASS_NAMES)].set_axis(starts)
    if not (np.allclose(chances.sum(axis=1), 1, atol=0.05) and (chances >= 0).all(axis=None)):
        raise TrainingError(f"{path} has a row that is not four probabilities with a sum of 1")
    return chances[~chances.index.duplicated()]


def join_teacher(scored: Sequence[Recording], folder: Path | None) -> list[Labelled]:
    """The scored nights, and the model-labelled ones in or below `folder`.

    Labels with no signal beside them belong to the scored night of the same set and id.
    `<id>-0`, `<id>-1` and so on are copies of the night `<id>`, so they are of the same person.
    """
    paths = sorted(folder.resolve().rglob("*.teacher.csv*")) if folder else []
    if folder and not paths:
        raise TrainingError(f"{folder} has no <id>.teacher.csv; give model-labelled nights")
    labels = {(path.parent.name, path.name.split(".teacher.")[0]): path for path in paths}
    nights = [Labelled(each, labels.pop((each.data_set, each.id), None)) for each in scored]
    taught = [
        Labelled(Recording(data_set, name, signals), path)
        for (data_set, name), path in labels.items()
        if (signals := signal_files(path.parent, name))
    ]
    by_id = {night.recording.id: night.recording for night in [*taught, *nights]}
    for night in taught:
        copied = re.fullmatch(r"(.+)-\d", night.recording.id)
        original = by_id.get(copied[1]) if copied else None
        nights.append(Labelled(night.recording, night.teacher, original))
    return nights


def read_likeliest(path: Path) -> pd.Series:
    """The teacher's likeliest stages, as `read_stages` gives them. Light sleep counts as N2."""
    chances = read_teacher(path)
    codes = np.array([STAGES.index(stage) for stage in ("W", "N2", "N3", "R")])
    return pd.Series(codes[chances.to_numpy().argmax(1)], chances.index)


def model_labelled(scored: Sequence[Recording], folder: Path) -> list[Recording]:
    """The nights in or below `folder` that only a teacher labelled, without their copies."""
    nights = [night for night in join_teacher(scored, folder) if night.original is None]
    return [night.as_recording() for night in nights if night.recording.scoring is None]
