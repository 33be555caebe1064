"""Which features go where. A name reads `past|whole.kind.measure.statistic.scale`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

COVERED = "past.night.covered.mean1.raw"
HOURS = "past.night.hours.mean1.raw"
DOUBT = "past.night.doubt.mean1.raw"
RATE = "past.rate.level.mean1.raw"
MOVEMENT = "past.movement.level.max5.raw"
BEATS = "past.beats.step.mean1.raw"
#: The kinds of signal, each with a feature that is there exactly when the signal is.
VIEWS = {
    "rate": RATE,
    "beats": BEATS,
    "breathing": "past.breathing.pace.mean1.rank",
    "movement": MOVEMENT,
}
#: A missing value reads as the mean, so the network is also told which of these are missing.
FLAGGED = (
    *(name for name in VIEWS.values() if name != MOVEMENT),
    "past.rate.fast.mean1.raw",
    "past.rate.level.mean1.usual",
    "past.beats.band.at0",
    "past.breathing.disorder.mean1.rank",
)
WAVE = "past.beats.wave"


@dataclass(frozen=True)
class Layout:
    names: Sequence[str]

    def index(self, name: str) -> int:
        return self.names.index(name)

    def starting(self, *prefixes: str) -> np.ndarray:
        return np.flatnonzero([name.startswith(prefixes) for name in self.names])

    @cached_property
    def of_view(self) -> dict[str, np.ndarray]:
        return {view: self.starting(f"past.{view}", f"whole.{view}") for view in VIEWS}

    @cached_property
    def wave(self) -> slice:
        places = self.starting(WAVE)
        return slice(places[0], places[-1] + 1)

    @cached_property
    def past(self) -> np.ndarray:
        """What the first dense layer reads."""
        return np.setdiff1d(self.starting("past"), self.starting(WAVE, "past.movement"))

    @cached_property
    def whole(self) -> np.ndarray:
        return np.setdiff1d(self.starting("whole"), self.starting("whole.movement"))

    @cached_property
    def flagged(self) -> np.ndarray:
        return np.array([self.index(name) for name in FLAGGED])

    def movement(self, form: str) -> np.ndarray:
        later = ["whole.movement"] if form == "final" else []
        return self.starting(HOURS, "past.movement", *later)

    def width(self, form: str) -> int:
        """The live form reads the first features of the final one."""
        return len(self.names if form == "final" else self.starting("past"))

    @cached_property
    def usual(self) -> tuple[list[int], list[int]]:
        """The features against earlier nights, and the same ones against the whole night."""
        names = [name for name in self.names if name.endswith(".usual")]
        same = [name.replace("past.", "whole.").replace(".usual", ".centred") for name in names]
        return [self.index(name) for name in names], [self.index(name) for name in same]

    def has(self, rows: np.ndarray, view: str) -> np.ndarray:
        return ~np.isnan(rows[..., self.index(VIEWS[view])])

    def covered(self, rows: np.ndarray) -> np.ndarray:
        """Where hypnod gives a stage."""
        return rows[..., self.index(COVERED)] > 0

    def hide(self, rows: np.ndarray, views: Collection[str]) -> None:
        """Makes the rows what they would be without those signals."""
        for view in views:
            rows[:, self.of_view[view]] = np.nan
        rows[:, self.index(COVERED)] *= np.any([self.has(rows, view) for view in VIEWS], axis=0)
