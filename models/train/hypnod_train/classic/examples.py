"""Nights and their variants, as the arrays that one form of the model learns from."""

import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from tqdm import tqdm

from hypnod_train.degrade import AS_RECORDED, VARIANTS, write_variants
from hypnod_train.features import Night, load_night
from hypnod_train.outcomes import CLASS_NAMES
from hypnod_train.recordings import UNSCORED, Recording, to_classes

WAKE, LIGHT, DEEP, REM = range(len(CLASS_NAMES))
#: The kinds of signal, each with a feature that is there exactly when the signal is.
VIEWS = {
    "rate": "rate.level.mean1.rank",
    "beats": "beats.step.mean1.rank",
    "breathing": "breathing.pace.mean3.rank",
    "movement": "movement.level.max5.raw",
}


@dataclass(frozen=True)
class Columns:
    """The features of one form. A name reads `form.view.measure.statistic.scale`."""

    form: str
    names: Sequence[str]

    def index(self, name: str) -> int:
        return self._places[f"{self.form}.{name}"]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def of_view(self) -> dict[str, np.ndarray]:
        return {view: self.starting([view]) for view in VIEWS}

    def starting(self, prefixes: Collection[str]) -> np.ndarray:
        wanted = tuple(f"{self.form}.{prefix}" for prefix in prefixes)
        return np.flatnonzero([name.startswith(wanted) for name in self.names])

    def has(self, rows: np.ndarray, view: str) -> np.ndarray:
        return ~np.isnan(rows[..., self.index(VIEWS[view])])

    def covered(self, rows: np.ndarray) -> np.ndarray:
        """Where hypnod gives a stage."""
        return rows[:, self.index("night.covered.mean1.raw")] > 0

    def without(self, rows: np.ndarray, views: Collection[str]) -> np.ndarray:
        """The rows as they would be without those signals."""
        masked = rows.copy()
        for view in views:
            masked[:, self.of_view[view]] = np.nan
        return masked


@dataclass(frozen=True)
class Example:
    recording: Recording
    variant: str
    rows: np.ndarray
    classes: np.ndarray

    @property
    def weight(self) -> float:
        return 1.0 if self.variant == AS_RECORDED else VARIANTS[self.variant][1]


def load_variants(recordings: Sequence[Recording]) -> list[tuple[str, Night]]:
    """Every night as recorded and in each of its variants."""
    nights = []
    for recording in tqdm(recordings, "features", disable=None):
        nights.append((AS_RECORDED, load_night(recording)))
        with tempfile.TemporaryDirectory() as folder:
            variants = write_variants(recording, Path(folder))
            nights += [(name, load_night(variant)) for name, variant in variants.items()]
    return nights


def of_form(nights: Sequence[tuple[str, Night]], form: str) -> tuple[Columns, list[Example]]:
    names = [name for name in nights[0][1].features.columns if name.startswith(f"{form}.")]
    columns = Columns(form, names)
    examples = []
    for variant, night in nights:
        rows = np.ascontiguousarray(night.features[names].to_numpy())
        classes = to_classes(night.stages, len(CLASS_NAMES))
        classes[~columns.covered(rows)] = UNSCORED
        examples.append(Example(night.recording, variant, rows, classes))
    return columns, examples


def class_shares(classes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Never quite zero, so that its logarithm exists."""
    scored = classes != UNSCORED
    counts = np.bincount(
        classes[scored], None if weights is None else weights[scored], len(CLASS_NAMES)
    )
    return (counts + 1) / (counts + 1).sum()
