"""INFO, the optimiser by weighted means of vectors (Ahmadianfar and others, 2022)."""

from collections.abc import Callable

import numpy as np

#: The "better" vector is drawn from among this many of the best.
ELITE = 5

Cost = Callable[[np.ndarray], float]


class _Population:
    """Vectors in the unit cube, and their costs."""

    def __init__(self, cost: Cost, dimensions: int, size: int, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.x = self.rng.random((size, dimensions))
        self.costs = np.array([cost(vector) for vector in self.x])

    def weighted_mean(self, three: np.ndarray) -> np.ndarray:
        """Of the differences between three vectors, weighted by a wavelet of their costs'."""
        first, second = three[[0, 0, 1]], three[[1, 2, 2]]
        gaps = self.costs[first] - self.costs[second]
        scale = np.abs(self.costs[three]).max() + np.finfo(float).tiny
        weights = np.cos(gaps + np.pi) * np.exp(-np.abs(gaps / scale))
        return weights @ (self.x[first] - self.x[second]) / _not_zero(weights.sum() + 1)

    def stride(self, towards: int, away: int) -> np.ndarray:
        """The convergence acceleration."""
        gap = _not_zero(self.costs[towards] - self.costs[away] + 1)
        return self.rng.normal() * (self.x[towards] - self.x[away]) / gap

    def propose(self, own: int, reach: float) -> np.ndarray:
        rng, x, ranked = self.rng, self.x, np.argsort(self.costs)
        best, better, worst = ranked[0], rng.choice(ranked[1:ELITE]), ranked[-1]
        a, b, c = others = rng.choice(np.delete(np.arange(len(x)), own), 3, replace=False)

        # The updating rule.
        delta, sigma = rng.uniform(-reach, reach, 2)
        share = rng.uniform(0, 0.5)
        leaders = self.weighted_mean(np.array([best, better, worst]))
        rule = delta * (share * self.weighted_mean(others) + (1 - share) * leaders)
        if rng.random() < 0.5:
            one, other = x[own] + self.stride(best, a), x[best] + self.stride(a, b)
        else:
            one, other = x[a] + self.stride(b, c), x[better] + self.stride(a, b)
        one, other = one + sigma * rule, other + sigma * rule

        # Vector combining.
        width = x.shape[1]
        mixed = np.where(rng.random(width) < 0.5, one, other)
        mixed += 0.05 * rng.normal(size=width) * np.abs(one - other)
        combined = np.where(rng.random(width) < 0.5, mixed, x[own])
        if rng.random() < 0.5:
            return combined

        # Local search, around the best or around a blend of the good and the ordinary.
        noise = rng.normal(size=width if rng.random() < 0.5 else 1)
        if rng.random() < 0.5:
            return x[best] + noise * (rule + rng.normal() * (x[best] - x[a]))
        phi = rng.random()
        blend = phi * x[others].mean(0) + (1 - phi) * (phi * x[better] + (1 - phi) * x[best])
        pull, push = (2 * rng.random(), 1.0) if rng.random() < 0.5 else (1.0, rng.random())
        return blend + noise * (rule + rng.normal() * (pull * x[best] - push * blend))


def _not_zero(value: float) -> float:
    return value or np.finfo(float).eps


def minimise(
    cost: Cost, dimensions: int, size: int, generations: int, seed: int = 0
) -> tuple[np.ndarray, float]:
    """The best vector in the unit cube, and its cost, after `size * (generations + 1)` trials."""
    population = _Population(cost, dimensions, size, seed)
    for generation in range(1, generations + 1):
        reach = 2 * np.exp(-4 * generation / generations)
        for own in range(size):
            vector = np.clip(population.propose(own, reach), 0, 1)
            if (found := cost(vector)) < population.costs[own]:
                population.x[own], population.costs[own] = vector, found
    best = population.costs.argmin()
    return population.x[best], float(population.costs[best])
