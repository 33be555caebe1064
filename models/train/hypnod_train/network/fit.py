"""Trains the network's weights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import trange

from hypnod_train.network.batches import WITH_BEATS, Batches
from hypnod_train.network.layers import Scaler, Weights, is_for_movement, log_odds
from hypnod_train.network.layout import Layout
from hypnod_train.network.stager import Network

WEIGHT_DECAY = 0.1
#: The layers for movement start from nothing when the rest is only adjusted.
MOVEMENT_RATE = 0.015


class Trainer:
    """Compiles the training step once, for any number of runs."""

    def __init__(self, layout: Layout, scaler: Scaler) -> None:
        self._layout, self._scaler = layout, scaler
        # Muon needs far fewer steps than Adam, and steps are what a small machine lacks.
        self._optimiser = optax.contrib.muon(1.0, beta=0.9, weight_decay=WEIGHT_DECAY)
        self._step: Callable = jax.jit(self._update)

    def _loss(self, weights: Weights, rows: jax.Array, targets: jax.Array, masks: tuple) -> float:
        forms = log_odds(weights, self._layout, self._scaler, rows, WITH_BEATS, masks).values()
        losses = [-(targets * jax.nn.log_softmax(odds)).sum() for both in forms for odds in both]
        return sum(losses) / len(losses) / jnp.maximum(targets.sum(), 1)

    def _update(self, weights: Weights, state: object, rates: Weights, *batch: object) -> tuple:
        loss, gradient = jax.value_and_grad(self._loss)(weights, *batch)
        changes, state = self._optimiser.update(gradient, state, weights)
        return {name: weights[name] + rates[name] * changes[name] for name in weights}, state, loss

    def fit(self, weights: Weights, batches: Batches, steps: int, rate: float) -> Network:
        """The learning rate climbs to `rate` and then falls in a straight line to 0."""
        state = self._optimiser.init(weights)
        peaks = {
            name: (MOVEMENT_RATE if is_for_movement(name) else rate)
            * (0.4 if array.ndim == 1 else 1)
            for name, array in weights.items()
        }
        progress, mean_loss = trange(steps, desc="training", disable=None), 0.0
        for step in progress:
            share = min((step + 1) / 20, 1 - step / steps)
            rates = {name: np.float32(peak * share) for name, peak in peaks.items()}
            batch = batches.draw()
            weights, state, loss = self._step(
                weights, state, rates, batch.rows, batch.targets, batch.masks
            )
            mean_loss += (float(loss) - mean_loss) / min(step + 1, 100)
            progress.set_postfix_str(f"loss {mean_loss:.3f}", refresh=False)
        arrays = {name: np.asarray(array) for name, array in weights.items()}
        return Network(self._layout, self._scaler, arrays)
