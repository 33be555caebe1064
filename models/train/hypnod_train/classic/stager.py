"""One form of `classic`: the product of its experts and a prior."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import softmax

from hypnod_train import TrainingError
from hypnod_train.classic.examples import VIEWS, Columns, Example, class_shares
from hypnod_train.classic.expert import Expert, Recipe, fit_expert
from hypnod_train.classic.network import state_size
from hypnod_train.degrade import AS_RECORDED

HOURS = "night.hours.mean1.raw"
DOUBT = "night.doubt.mean1.raw"

RECIPES = {
    "rate": Recipe(
        views=("rate", "movement"),
        also_reads=(HOURS,),
        hides={"movement": 0.4, "rate": 0.2},
        members=2,
        steps=260,
        rounds=80,
    ),
    "beats": Recipe(
        views=("beats",),
        also_reads=(HOURS, "rate", "breathing"),
        hides={},
        members=2,
        steps=90,
        rounds=60,
    ),
    "breathing": Recipe(
        views=("breathing",), also_reads=(HOURS,), hides={}, members=1, steps=60, rounds=40
    ),
}

#: An irregular or paced rhythm shrinks the log odds by this share. No scored night has one, so
#: this is caution and not a measurement.
DOUBT_SHRINK = 0.45
#: People go to bed awake, and next to nobody starts with REM; the training nights, many of which
#: begin in the middle, understate both. These log odds fade out over the first half hour.
EARLY_ODDS = np.array([0.8, 0, 0, -2.0])
EARLY_HOURS = 0.5
#: The final form averages its log odds over neighbouring epochs, which halves the changes of stage.
SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16
#: Left to the plain probabilities, light sleep would take far more than its share of the night.
CLASS_WEIGHTS = (1.55, 1.0, 1.6, 1.25)


def trust(present: Mapping[str, bool]) -> dict[str, float]:
    """How much each expert's evidence counts. They overlap, so together they get about 1."""
    if present["beats"]:
        return {"rate": 0.68, "beats": 0.44}
    if not (present["rate"] or present["movement"]):
        return {"breathing": 0.9}
    return {"rate": 0.85, "breathing": 0.4} if present["breathing"] else {"rate": 0.95}


@dataclass(frozen=True)
class Stager:
    columns: Columns
    experts: Mapping[str, Expert]
    prior: np.ndarray

    @property
    def state_shape(self) -> list[int]:
        """The hidden state and the cell state."""
        return [2, 1, state_size([expert.networks for expert in self.experts.values()])]

    def inputs(self, rows: np.ndarray) -> list[np.ndarray]:
        """What the graph takes for a night from its start."""
        return [rows, np.zeros(self.state_shape)] if self.columns.form == "live" else [rows]

    def mixes(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The features that tell the mix of signals, their place values, and each mix's trust."""
        mixes = itertools.product([True, False], repeat=len(VIEWS))
        shares = [trust(dict(zip(VIEWS, mix, strict=True))) for mix in mixes]
        table = np.array([[share.get(name, 0.0) for name in self.experts] for share in shares])
        telling = [self.columns.index(name) for name in VIEWS.values()]
        return telling, 2.0 ** np.arange(len(VIEWS))[::-1], table

    def probabilities(self, rows: np.ndarray) -> np.ndarray:
        """By the trainers' own code, which the graph must agree with."""
        telling, places, table = self.mixes()
        shares = table[(np.isnan(rows[:, telling]) @ places).astype(int)]
        evidence = np.stack([expert.evidence(rows) for expert in self.experts.values()], axis=1)
        odds = (shares[..., None] * evidence).sum(1) + np.log(self.prior)
        odds += (1 - rows[:, [self.columns.index(HOURS)]] / EARLY_HOURS).clip(0, 1) * EARLY_ODDS
        if self.columns.form == "final":
            odds = convolve1d(odds, SMOOTHING, axis=0, mode="nearest")
        return softmax(odds * (1 - DOUBT_SHRINK * rows[:, [self.columns.index(DOUBT)]]), axis=1)


def fit_stager(
    columns: Columns, examples: Sequence[Example], prior: np.ndarray | None, effort: float = 1.0
) -> Stager:
    """With no `prior`, the stages are expected as often as in the examples."""
    if prior is None:
        recorded = [each.classes for each in examples if each.variant == AS_RECORDED]
        prior = class_shares(np.concatenate(recorded))
    fitted = {
        name: fit_expert(recipe.scaled(effort), columns, examples)
        for name, recipe in RECIPES.items()
    }
    experts = {name: expert for name, expert in fitted.items() if expert is not None}
    if not experts:
        raise TrainingError("no scored epoch has a signal; put signals and stages on one clock")
    return Stager(columns, experts, prior)
