"""What the network is taught for each epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from hypnod_train.degrade import AS_RECORDED
from hypnod_train.network.examples import WAKE, Example
from hypnod_train.outcomes import CLASS_NAMES
from hypnod_train.recordings import UNSCORED

#: Keeps the logarithm of a rounded probability finite.
FLOOR = 0.002
ONE_HOT = np.eye(len(CLASS_NAMES), dtype=np.float32)


@dataclass(frozen=True)
class Correction:
    """Makes the teacher as sure as it is right, and its stages as common as technicians' are."""

    sharpness: float = 1.0
    bias: tuple[float, ...] = (0.0,) * len(CLASS_NAMES)

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Correction":
        """On the epochs that have both labels. Without any, nothing is corrected."""
        recorded = [each for each in examples if each.variant == AS_RECORDED]
        teacher = np.concatenate([each.teacher for each in recorded])
        classes = np.concatenate([each.classes for each in recorded])
        both = (classes != UNSCORED) & teacher.any(axis=1)
        if not both.any():
            return cls()
        logs, truth = np.log(teacher[both].astype(float) + FLOOR), ONE_HOT[classes[both]]

        def loss(guess: np.ndarray) -> float:
            fit = -(truth * log_softmax(guess[0] * logs + guess[1:], axis=1)).sum(1).mean()
            return float(fit + 1e-3 * np.square(guess[1:]).sum())

        best = minimize(loss, [1.0, *cls().bias], method="L-BFGS-B").x
        return cls(float(best[0]), tuple(best[1:]))

    def targets(self, example: Example) -> np.ndarray:
        """Each epoch's share of each class; zeros where nothing is known."""
        taught = example.teacher.any(axis=1, keepdims=True)
        targets = softmax(self.sharpness * np.log(example.teacher + FLOOR) + self.bias, axis=1)
        targets *= taught
        scored = example.classes != UNSCORED
        targets[scored] = ONE_HOT[example.classes[scored]]
        targets[example.by_day] = ONE_HOT[WAKE]
        return np.asarray(targets, np.float32)
