"""Fast-ABC Boost (Li and Zhao, 2022): boosting in which one class, the base, has no tree.

The scores of the classes sum to zero, so what the others gain the base loses. Which class is the
base matters. It is sought among the `search` classes with the largest loss, and then kept for
`gap` rounds. The first `warm_up` rounds are plain LogitBoost, with a tree for every class.
"""

from dataclasses import dataclass

import lightgbm
import numpy as np
from scipy.special import log_softmax, softmax

from hypnod_train.graphs import Leaf, Split, lightgbm_trees

LEAVES = 20


@dataclass(frozen=True)
class Settings:
    rate: float
    rounds: int
    search: int
    gap: int
    warm_up: int


@dataclass(frozen=True)
class Step:
    """A tree, and what one unit of its output adds to each class's score."""

    tree: int
    effect: np.ndarray


class _Grower:
    """Grows one regression tree at a time on given derivatives. LightGBM does nothing else here."""

    def __init__(self, rows: np.ndarray) -> None:
        parameters = {
            "objective": "none",
            "learning_rate": 1,
            "num_leaves": LEAVES,
            "max_bin": 63,
            "lambda_l2": 1,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "num_threads": 1,
            "verbosity": -1,
        }
        data = lightgbm.Dataset(rows, np.zeros(len(rows)), params=parameters)
        self.booster = lightgbm.Booster(parameters, data)
        self._total = np.zeros(len(rows))

    def grow(self, gradient: np.ndarray, hessian: np.ndarray) -> tuple[int, np.ndarray] | None:
        """The new tree's number and its output for each row, unless no split gains anything."""
        number, before = self.booster.num_trees(), self._total
        self.booster.update(fobj=lambda *_: (gradient, hessian))
        if self.booster.num_trees() == number:
            return None
        self.booster.eval_train(self._note_total)
        return number, self._total - before

    def _note_total(self, total: np.ndarray, _: object) -> list:
        self._total = total.copy()
        return []


class FastAbc:
    def __init__(
        self, rows: np.ndarray, labels: np.ndarray, classes: int, settings: Settings
    ) -> None:
        self.classes, self._rate = classes, settings.rate
        self._grower = _Grower(rows)
        self._truth = np.eye(classes)[:, labels]
        self._steps: list[Step] = []
        #: The base class of each round after the warm-up.
        self.bases: list[int] = []
        scores = np.zeros_like(self._truth)
        for number in range(settings.rounds):
            if number < settings.warm_up:
                scores, steps = self._round(scores, None)
            elif (number - settings.warm_up) % (settings.gap + 1):
                self.bases.append(self.bases[-1])
                scores, steps = self._round(scores, self.bases[-1])
            else:
                worst = np.argsort(-self._losses(scores))[: settings.search]
                trials = {int(base): self._round(scores, base) for base in worst}
                self.bases.append(min(trials, key=lambda base: self._losses(trials[base][0]).sum()))
                scores, steps = trials[self.bases[-1]]
            self._steps += steps

    def _losses(self, scores: np.ndarray) -> np.ndarray:
        """Of each class's own rows."""
        return -(self._truth * log_softmax(scores, axis=0)).sum(1)

    def _round(self, scores: np.ndarray, base: int | None) -> tuple[np.ndarray, list[Step]]:
        """The scores, a row for each class, after one round, and that round's trees."""
        p = softmax(scores, axis=0)
        residual, curvature, unit = self._truth - p, p * (1 - p), np.eye(self.classes)
        scores, steps = scores.copy(), []
        for k in range(self.classes):
            if base is None:
                grown = self._grower.grow(-residual[k], curvature[k])
                effect = unit[k] * (self.classes - 1) / self.classes
            elif k != base:
                hessian = curvature[base] + curvature[k] + 2 * p[base] * p[k]
                grown = self._grower.grow(residual[base] - residual[k], hessian)
                effect = unit[k] - unit[base]
            else:
                continue
            if grown:
                steps.append(Step(grown[0], self._rate * effect))
                scores += np.outer(steps[-1].effect, grown[1])
        return scores, steps

    def probabilities(self, rows: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(rows), self.classes))
        for step in self._steps:
            output = self._grower.booster.predict(rows, step.tree, 1, raw_score=True, num_threads=1)
            scores += np.outer(output, step.effect)
        return softmax(scores, axis=1)

    def trees(self) -> list[Split | Leaf]:
        """The softmax of their sum gives the probabilities."""

        def spread(node: Split | Leaf, effect: np.ndarray) -> Split | Leaf:
            if isinstance(node, Leaf):
                return Leaf({int(k): node.values[0] * effect[k] for k in np.flatnonzero(effect)})
            left, right = spread(node.left, effect), spread(node.right, effect)
            return Split(node.feature, node.threshold, node.missing_left, left, right)

        grown = lightgbm_trees(self._grower.booster.dump_model())
        return [spread(grown[step.tree], step.effect) for step in self._steps]
