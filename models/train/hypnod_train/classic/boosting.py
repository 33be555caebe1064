"""Boosted trees that weigh wake, deep and REM each against light sleep.

One ensemble per stage lets each obey that stage's own physiology.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import lightgbm
import numpy as np

from hypnod_train.classic.examples import CLASS_NAMES, DEEP, LIGHT, REM, WAKE
from hypnod_train.graphs import Leaf, Split, lightgbm_trees

#: For each stage: the features that may only speak for it (1) or only against it (-1).
PHYSIOLOGY = {
    WAKE: {
        r"rate\.(level|peak|trough)\.(mean|max|excess)": 1,
        r"movement\.level\.(mean|max|excess)": 1,
        r"movement\.level\.(since|until)": -1,
        r"breathing\.(disorder|change|pace\.spread)": 1,
    },
    DEEP: {
        r"rate\.(rise|fast|mid|slow|level\.(spread|wander))(?!.*241)": -1,
        r"breathing\.(disorder|change|pace\.spread)": -1,
        r"beats\.(low|balance)": -1,
        r"beats\.roughness": 1,
        r"movement\.level\.since": 1,
        r"night\.hours": -1,
    },
    REM: {
        r"rate\.(slow|level\.wander)": 1,
        r"breathing\.(disorder|change|pace\.spread)": 1,
        r"beats\.balance": 1,
        r"night\.hours": 1,
    },
}

PARAMETERS = {
    "objective": "binary",
    "learning_rate": 0.1,
    "num_leaves": 10,
    "min_data_in_leaf": 80,
    "lambda_l2": 20,
    # Random splits on few features: slower to fit one sleeper's quirks.
    "extra_trees": True,
    "feature_fraction": 0.25,
    "max_bin": 31,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "verbose": -1,
}


def _direction(stage: int, name: str) -> int:
    return next((sign for rule, sign in PHYSIOLOGY[stage].items() if re.search(rule, name)), 0)


@dataclass(frozen=True)
class Trees:
    boosters: dict[int, lightgbm.Booster]

    @classmethod
    def fit(
        cls,
        names: Sequence[str],
        rows: np.ndarray,
        classes: np.ndarray,
        log_prior: np.ndarray,
        rounds: int,
    ) -> "Trees":
        boosters = {}
        for stage in PHYSIOLOGY:
            pair = (classes == stage) | (classes == LIGHT)
            if not pair.any():
                continue
            odds = log_prior[pair, stage] - log_prior[pair, LIGHT]
            table = lightgbm.Dataset(rows[pair], classes[pair] == stage, init_score=odds)
            rules = {"monotone_constraints": [_direction(stage, name) for name in names]}
            boosters[stage] = lightgbm.train(PARAMETERS | rules, table, rounds)
        return cls(boosters)

    def evidence(self, rows: np.ndarray) -> np.ndarray:
        evidence = np.zeros((len(rows), len(CLASS_NAMES)))
        for stage, booster in self.boosters.items():
            evidence[:, stage] = booster.predict(rows, raw_score=True, num_threads=1)
        return evidence

    def placed(self, reads: np.ndarray, first_output: int) -> list[Split | Leaf]:
        """The trees for a graph in which their features stand at `reads`."""

        def place(output: int, node: Split | Leaf) -> Split | Leaf:
            if isinstance(node, Leaf):
                return Leaf({output: node.values[0]})
            left, right = place(output, node.left), place(output, node.right)
            return replace(node, feature=reads[node.feature], left=left, right=right)

        return [
            place(first_output + stage, tree)
            for stage, booster in self.boosters.items()
            for tree in lightgbm_trees(booster.dump_model())
        ]
