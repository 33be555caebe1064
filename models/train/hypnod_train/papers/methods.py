"""Fast-ABC Boost against plain boosting, and INFO against random search."""

from collections.abc import Sequence

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from hypnod_train.papers import info
from hypnod_train.papers.fast_abc import FastAbc, Settings
from hypnod_train.papers.study import Options
from hypnod_train.recordings import Recording

DIGITS = 10
ROUNDS = 40
DIMENSIONS = 5
#: The optimum is off the centre and the corners, to which some optimisers drift by themselves.
OPTIMUM = np.linspace(0.2, 0.85, DIMENSIONS)


def sphere(vector: np.ndarray) -> float:
    return float(np.sum((10.24 * (vector - OPTIMUM)) ** 2))


def rastrigin(vector: np.ndarray) -> float:
    x = 10.24 * (vector - OPTIMUM)
    return float(np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x)))


def boost_digits(warm_up: int, rounds: int = ROUNDS, seed: int = 0) -> tuple[float, float]:
    """The error and the log loss on a held-out half of the UCI handwritten digits."""
    rows, labels = load_digits(return_X_y=True)
    rows, held_rows, labels, held_labels = train_test_split(
        rows, labels, test_size=0.5, random_state=seed, stratify=labels
    )
    model = FastAbc(rows, labels, DIGITS, Settings(0.1, rounds, search=2, gap=5, warm_up=warm_up))
    probabilities = model.probabilities(held_rows)
    return float(np.mean(probabilities.argmax(1) != held_labels)), log_loss(
        held_labels, probabilities
    )


def search_both_ways(
    cost: info.Cost, size: int, generations: int, seeds: int
) -> tuple[float, float]:
    """The median of the best costs that INFO and random search find with as many trials."""
    by_info, at_random = [], []
    for seed in range(seeds):
        by_info.append(info.minimise(cost, DIMENSIONS, size, generations, seed)[1])
        vectors = np.random.default_rng(seed).random((size * (generations + 1), DIMENSIONS))
        at_random.append(min(map(cost, vectors)))
    return float(np.median(by_info)), float(np.median(at_random))


def compare(_: Sequence[Recording], options: Options) -> None:
    rounds = options.times(ROUNDS)
    for name, warm_up in (("LogitBoost", rounds), ("Fast-ABC Boost", 0)):
        error, loss = np.mean([boost_digits(warm_up, rounds, seed) for seed in range(5)], axis=0)
        print(f"{name}, digits, {rounds} rounds: error {error:.1%}, log loss {loss:.3f}")
    for cost in (sphere, rastrigin):
        for size, generations in ((5, 2), (10, 29)):
            by_info, at_random = search_both_ways(cost, size, generations, seeds=21)
            trials = size * (generations + 1)
            print(f"{cost.__name__}, {trials} trials: INFO {by_info:.3g}, random {at_random:.3g}")
