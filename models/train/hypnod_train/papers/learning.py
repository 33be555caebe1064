"""Gradient descent, shared by the three networks."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

Parameters = dict[str, Any]
Loss = Callable[..., Any]

LARGEST_GRADIENT = 5.0
_ADAM = optax.chain(optax.clip_by_global_norm(LARGEST_GRADIENT), optax.scale_by_adam())


def weights(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Random weights that keep a signal's size. The last axis is the output."""
    return rng.normal(0, np.prod(shape[:-1]) ** -0.5, shape).astype(np.float32)


def zeros(count: int) -> np.ndarray:
    return np.zeros(count, np.float32)


def cross_entropy(logits: jax.Array, targets: jax.Array) -> jax.Array:
    """`targets` has a weight for each class, and is all 0 where an epoch has no label."""
    return -(targets * jax.nn.log_softmax(logits)).sum() / jnp.maximum(targets.sum(), 1e-6)


def one_hot(labels: np.ndarray, classes: int) -> np.ndarray:
    return (labels[..., None] == np.arange(classes)).astype(np.float32)


@partial(jax.jit, static_argnums=0)
def _step(
    loss: Loss, parameters: Parameters, state: object, batch: tuple, rates: Parameters, decay: float
) -> tuple[Parameters, object]:
    directions, state = _ADAM.update(jax.grad(loss)(parameters, *batch), state)

    def moved(value: jax.Array, direction: jax.Array, rate: jax.Array) -> jax.Array:
        return value - rate * (direction + decay * value)

    return jax.tree.map(moved, parameters, directions, rates), state


def descend(
    loss: Loss,
    parameters: Parameters,
    batches: Callable[[], tuple],
    steps: int,
    rate: float,
    decay: float,
    faster: Iterable[str] = (),
) -> Parameters:
    """AdamW at a rate that falls to 0 along a cosine. The `faster` parameters get double."""
    state = _ADAM.init(parameters)
    for step in range(steps):
        now = rate * (1 + np.cos(np.pi * step / steps)) / 2
        rates = {name: np.float32(2 * now if name in faster else now) for name in parameters}
        parameters, state = _step(loss, parameters, state, batches(), rates, decay)
    return {name: np.asarray(value) for name, value in parameters.items()}
