"""A small LSTM over the epoch sequence: trained with JAX, written out as ONNX."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.linalg import block_diag

from hypnod_train.graphs import Builder

#: Arrays by name. JAX's own type for such a tree is `Any`.
Weights = dict[str, Any]
#: Standardised features, class shares as the target, and log priors: each `[time, batch, ...]`.
Batch = tuple[np.ndarray, np.ndarray, np.ndarray]

EMBEDDING = 32
MEMORY = 16
GATES = 4
INPUT_DROPOUT = 0.2
LEARNING_RATE = 8e-3
WEIGHT_DECAY = 0.1


def _initial(random: np.random.Generator, inputs: int, classes: int, directions: int) -> Weights:
    def draw(*shape: int) -> np.ndarray:
        return (random.normal(size=shape) * 0.5 / np.sqrt(shape[-2])).astype(np.float32)

    # ONNX orders the gates input, output, forget, cell. An open forget gate starts with memory.
    gate_bias = np.repeat(np.float32([0, 0, 1.5, 0]), MEMORY)
    return {
        "embed": draw(inputs, EMBEDDING),
        "embed_bias": np.zeros(EMBEDDING, np.float32),
        "gates": draw(directions, EMBEDDING, GATES * MEMORY),
        "recurrent": draw(directions, MEMORY, GATES * MEMORY),
        "gate_bias": np.tile(gate_bias, (directions, 1)),
        "from_memory": draw(directions, MEMORY, classes),
        "from_embedding": draw(EMBEDDING, classes),
        "bias": np.zeros(classes, np.float32),
    }


def _recur(drive: jax.Array, recurrent: jax.Array, reverse: bool) -> jax.Array:
    def step(state: tuple, now: jax.Array) -> tuple:
        hidden, cell = state
        admit, emit, keep, news = jnp.split(now + hidden @ recurrent, GATES, axis=-1)
        cell = jax.nn.sigmoid(keep) * cell + jax.nn.sigmoid(admit) * jnp.tanh(news)
        hidden = jax.nn.sigmoid(emit) * jnp.tanh(cell)
        return (hidden, cell), hidden

    empty = jnp.zeros((drive.shape[1], MEMORY))
    return jax.lax.scan(step, (empty, empty), drive, reverse=reverse)[1]


@jax.jit
def _evidence(weights: Weights, inputs: jax.Array) -> jax.Array:
    embedded = jax.nn.relu(inputs @ weights["embed"] + weights["embed_bias"])
    total = embedded @ weights["from_embedding"] + weights["bias"]
    for way in range(len(weights["gates"])):
        drive = embedded @ weights["gates"][way] + weights["gate_bias"][way]
        total += _recur(drive, weights["recurrent"][way], way == 1) @ weights["from_memory"][way]
    return total


@functools.cache
def _trainer(steps: int) -> tuple[Any, Callable]:
    schedule = optax.warmup_cosine_decay_schedule(0, LEARNING_RATE, steps // 10, steps)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=WEIGHT_DECAY)
    )

    def loss(weights: Weights, batch: Batch) -> jax.Array:
        inputs, targets, log_prior = batch
        log_chances = jax.nn.log_softmax(_evidence(weights, inputs) + log_prior)
        return -(targets * log_chances).sum(-1).mean()

    @jax.jit
    def update(weights: Weights, state: object, batch: Batch) -> tuple:
        changes, state = optimiser.update(jax.grad(loss)(weights, batch), state, weights)
        return optax.apply_updates(weights, changes), state

    return optimiser, update


def fit_member(draw: Callable[[], Batch], directions: int, steps: int, seed: int) -> Weights:
    """Trains one network on the batches that `draw` gives."""
    random = np.random.default_rng(seed)
    inputs, targets, _ = draw()
    weights = _initial(random, inputs.shape[-1], targets.shape[-1], directions)
    optimiser, update = _trainer(steps)
    state = optimiser.init(weights)
    for _ in range(steps):
        inputs, targets, log_prior = draw()
        # A feature is dropped for a whole stretch, or its neighbours in time would stand in.
        kept = random.random(inputs.shape[1:], np.float32) > INPUT_DROPOUT
        inputs = inputs * kept / np.float32(1 - INPUT_DROPOUT)
        weights, state = update(weights, state, (inputs, targets, log_prior))
    return {name: np.asarray(array) for name, array in weights.items()}


@dataclass(frozen=True)
class Networks:
    """Several networks whose evidence is averaged. They export as one wide LSTM."""

    members: Sequence[Weights]

    @property
    def state_size(self) -> int:
        return len(self.members) * MEMORY

    def evidence(self, inputs: np.ndarray) -> np.ndarray:
        each = [_evidence(member, inputs[:, None])[:, 0] for member in self.members]
        return np.mean(each, axis=0)

    def _all(self, name: str) -> list[np.ndarray]:
        return [member[name] for member in self.members]

    def _gate_matrix(self, name: str) -> np.ndarray:
        """As `[directions, gates * units, inputs]`, with no member reading another's units."""
        by_gate = zip(*(np.split(each, GATES, axis=-1) for each in self._all(name)), strict=True)
        blocks = [[block_diag(*way).T for way in zip(*gate, strict=True)] for gate in by_gate]
        return np.concatenate(blocks, axis=1)

    def export(self, graph: Builder, inputs: str, state: Sequence[str]) -> tuple[str, list[str]]:
        """Gives the evidence and the next hidden and cell state. `state` is empty at the start."""
        directions, count = len(self.members[0]["gates"]), len(self.members)
        embed = np.hstack(self._all("embed")), np.hstack(self._all("embed_bias"))
        embedded = graph.op("Relu", graph.op("Gemm", inputs, *embed))
        biases = np.stack([each.reshape(directions, GATES, -1) for each in self._all("gate_bias")])
        bias = biases.transpose(1, 2, 0, 3).reshape(directions, -1)
        memory, *next_state = graph.op_with_outputs(
            "LSTM",
            3,
            graph.op("Unsqueeze", embedded, [1]),
            self._gate_matrix("gates"),
            self._gate_matrix("recurrent"),
            np.hstack([bias, np.zeros_like(bias)]),
            *(["", *state] if state else []),
            hidden_size=self.state_size,
            direction="bidirectional" if directions == 2 else "forward",
        )
        both = graph.op("Concat", embedded, graph.op("Flatten", memory), axis=1)
        from_memory = np.vstack(np.concatenate(self._all("from_memory"), axis=1))
        out = np.vstack([*self._all("from_embedding"), from_memory]) / count
        return graph.op("Gemm", both, out, np.mean(self._all("bias"), axis=0)), next_state
