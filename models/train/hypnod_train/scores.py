"""Agreement with the technicians' scoring."""

from collections.abc import Sequence

import numpy as np

RESAMPLES = 2000
CALIBRATION_BINS = 10


def confusion(truth: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts with the truth in rows. Epochs that are negative on either side are left out."""
    kept = (truth >= 0) & (predicted >= 0)
    cells = np.bincount(truth[kept] * classes + predicted[kept], minlength=classes**2)
    return cells.reshape(classes, classes)


def accuracy(matrix: np.ndarray) -> float:
    return float(np.trace(matrix) / matrix.sum())


def kappa(matrix: np.ndarray) -> float:
    """Cohen's kappa of a confusion matrix; 0 where only one class occurs."""
    chance = float(matrix.sum(0) @ matrix.sum(1) / matrix.sum() ** 2)
    return (accuracy(matrix) - chance) / (1 - chance) if chance < 1 else 0.0


def recall(matrix: np.ndarray) -> np.ndarray:
    return np.diag(matrix) / np.maximum(matrix.sum(1), 1)


def kappa_interval(by_person: Sequence[np.ndarray]) -> tuple[float, float]:
    """The 95 % interval of the pooled kappa when people are drawn again with replacement."""
    matrices = np.stack(by_person)
    draws = np.random.default_rng(0).integers(len(matrices), size=(RESAMPLES, len(matrices)))
    low, high = np.quantile([kappa(matrices[draw].sum(0)) for draw in draws], [0.025, 0.975])
    return float(low), float(high)


def calibration_error(confidence: np.ndarray, correct: np.ndarray) -> float:
    """Expected calibration error: how far confidence is from the hit rate, in equal bins."""
    bins = np.minimum((confidence * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    return float(np.abs(np.bincount(bins, weights=confidence - correct)).sum() / len(bins))
