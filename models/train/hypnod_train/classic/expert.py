"""An expert: trees and networks that learn from some kinds of signal only.

An expert gives evidence, the log of how much likelier each stage makes what it sees. Each data
set's own share of stages is taken out in training, so no expert gains by recognising a device.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypnod_train.classic.boosting import Trees
from hypnod_train.classic.examples import CLASS_NAMES, VIEWS, Columns, Example, class_shares
from hypnod_train.classic.network import Batch, Networks, fit_member
from hypnod_train.recordings import UNSCORED

STRETCH_EPOCHS = 128
BATCH_STRETCHES = 24
#: How often a hidden view is lost in the middle of a stretch rather than missing from its start.
LOST_MIDWAY = 0.15
TREE_ROWS = 40_000
#: The networks see no feature further from its mean than this many deviations.
CLIP = 4.0
#: The share of an expert's evidence that comes from its trees.
TREE_SHARE = 0.35


@dataclass(frozen=True)
class Recipe:
    #: It learns from the epochs that have one of these, and reads those and `also_reads`.
    views: tuple[str, ...]
    also_reads: tuple[str, ...]
    #: How often a view is hidden in training, where another is left.
    hides: Mapping[str, float]
    members: int
    steps: int
    rounds: int

    def scaled(self, effort: float) -> "Recipe":
        """Trains longer, for more data, or shorter, for a trial."""
        return replace(
            self,
            steps=max(round(self.steps * effort), 10),
            rounds=max(round(self.rounds * effort), 1),
        )


class Lessons:
    """Draws the stretches of nights that one expert learns from."""

    def __init__(self, recipe: Recipe, columns: Columns, examples: Sequence[Example]) -> None:
        self.reads = columns.starting([*recipe.views, *recipe.also_reads])
        self.columns = Columns(columns.form, [columns.names[index] for index in self.reads])
        self._recipe = recipe
        self._random = np.random.default_rng(0)
        own = [replace(each, rows=each.rows.take(self.reads, axis=1)) for each in examples]
        self.examples = [each for each in own if self._taught(each.rows, each.classes).any()]
        self._priors = {}
        for data_set in {each.recording.data_set for each in self.examples}:
            its = [each for each in self.examples if each.recording.data_set == data_set]
            weights = np.concatenate([np.full(len(each.rows), each.weight) for each in its])
            shares = class_shares(np.concatenate([each.classes for each in its]), weights)
            self._priors[data_set] = np.log(shares, dtype=np.float32)
        sizes = np.array([each.weight * len(each.rows) for each in self.examples])
        self._chances = sizes / max(sizes.sum(), 1e-9)

    def _has_any(self, rows: np.ndarray, views: Iterable[str]) -> np.ndarray:
        return np.any([self.columns.has(rows, view) for view in views], axis=0)

    def _taught(self, rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
        return self._has_any(rows, self._recipe.views) & (classes != UNSCORED)

    def _hide_views(self, rows: np.ndarray) -> None:
        length, count, _ = rows.shape
        for view, chance in self._recipe.hides.items():
            others = self._has_any(rows, set(self._recipe.views) - {view}).any(0)
            for stretch in np.flatnonzero(others & (self._random.random(count) < chance)):
                lost_midway = self._random.random() < LOST_MIDWAY
                lost = self._random.integers(length) if lost_midway else 0
                rows[lost:, stretch, self.columns.of_view[view]] = np.nan

    def draw(self, count: int, length: int) -> Batch:
        """Rows, classes and log priors, each `[time, count, ...]`."""
        picks = self._random.choice(len(self.examples), count, p=self._chances)
        drawn = [self.examples[pick] for pick in picks]
        rows = np.full((length, count, len(self.reads)), np.nan, np.float32)
        classes = np.full((length, count), UNSCORED)
        for stretch, example in enumerate(drawn):
            epochs = len(example.rows)
            # Clipped, so that the ends of the night are not drawn less often than its middle.
            start = max(min(int(self._random.integers(1 - length, epochs)), epochs - length), 0)
            rows[:epochs, stretch] = example.rows[start : start + length]
            classes[:epochs, stretch] = example.classes[start : start + length]
        self._hide_views(rows)
        priors = np.stack([self._priors[each.recording.data_set] for each in drawn])
        classes = np.where(self._taught(rows, classes), classes, UNSCORED)
        return rows, classes, np.tile(priors, (length, 1, 1))


@dataclass(frozen=True)
class Scaler:
    """Standardises for the networks: a missing value is 0, and a flag tells of a missing view."""

    centre: np.ndarray
    gain: np.ndarray
    flags: list[int]

    @classmethod
    def fit(cls, rows: np.ndarray, flags: list[int]) -> "Scaler":
        present = np.ma.masked_invalid(rows)
        centre, spread = present.mean(0).filled(0), present.std(0).filled(0)
        gain = np.where(spread > 1e-4, 1 / np.maximum(spread, 1e-4), 0)
        return cls(centre.astype(np.float32), gain.astype(np.float32), flags)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        missing = np.isnan(rows)
        scaled = ((rows - self.centre) * self.gain).clip(-CLIP, CLIP)
        scaled[missing] = 0
        return np.concatenate([scaled, missing[..., self.flags]], axis=-1)


@dataclass(frozen=True)
class Expert:
    reads: np.ndarray
    scaler: Scaler
    trees: Trees
    networks: Networks

    def evidence(self, rows: np.ndarray) -> np.ndarray:
        own = rows[:, self.reads]
        by_networks = self.networks.evidence(self.scaler(own))
        return TREE_SHARE * self.trees.evidence(own) + (1 - TREE_SHARE) * by_networks


def fit_expert(recipe: Recipe, columns: Columns, examples: Sequence[Example]) -> Expert | None:
    """`None` if no example has the signals that the recipe is for."""
    lessons = Lessons(recipe, columns, examples)
    if not lessons.examples:
        return None
    names = lessons.columns.names
    flags = [at for at, name in enumerate(names) if name.endswith(tuple(VIEWS.values()))]

    # Neighbouring epochs say much the same, so the trees get every fourth.
    rows, classes, priors = (each[::4] for each in lessons.draw(TREE_ROWS // 8, 32))
    scored = classes != UNSCORED
    rows = rows[scored]
    scaler = Scaler.fit(rows, flags)
    trees = Trees.fit(names, rows, classes[scored], priors[scored], recipe.rounds)

    def draw() -> Batch:
        rows, classes, priors = lessons.draw(BATCH_STRETCHES, STRETCH_EPOCHS)
        targets = classes[..., None] == np.arange(len(CLASS_NAMES))
        return scaler(rows), targets.astype(np.float32), priors

    directions = 2 if columns.form == "final" else 1
    members = [fit_member(draw, directions, recipe.steps, seed) for seed in range(recipe.members)]
    return Expert(lessons.reads, scaler, trees, Networks(members))
