"""A small LSTM over the epoch sequence: trained with JAX, written out as ONNX."""

import functools
from collections.abc import Callable, Iterable, Sequence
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
    gate_bias = np.repeat(np.array([0, 0, 1.5, 0], np.float32), MEMORY)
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
    """Several networks that read the same inputs, and whose evidence is averaged."""

    members: Sequence[Weights]

    def evidence(self, inputs: np.ndarray) -> np.ndarray:
        each = [_evidence(member, inputs[:, None])[:, 0] for member in self.members]
        return np.mean(each, axis=0)

    def parts(self, name: str) -> list[np.ndarray]:
        return [member[name] for member in self.members]


def state_size(teams: Sequence[Networks]) -> int:
    return MEMORY * sum(len(team.members) for team in teams)


def _gate_matrix(parts: Sequence[np.ndarray]) -> np.ndarray:
    """As `[directions, gates * units, inputs]`, with no member reading another's units."""
    by_gate = zip(*(np.split(each, GATES, axis=-1) for each in parts), strict=True)
    blocks = [[block_diag(*way).T for way in zip(*gate, strict=True)] for gate in by_gate]
    return np.concatenate(blocks, axis=1)


def export_networks(
    graph: Builder,
    teams: Sequence[Networks],
    reads: Sequence[np.ndarray],
    inputs: str,
    state: Sequence[str],
) -> tuple[str, list[str]]:
    """Gives the teams' evidence side by side, and the next hidden and cell state.

    All run as one wide LSTM, since a live epoch costs by the node and hardly by the size.
    `reads` has a matrix for each team that picks its inputs. `state` is empty at the start.
    """

    def parts(name: str) -> list[np.ndarray]:
        return [part for team in teams for part in team.parts(name)]

    def averaging(by_team: Iterable[list[np.ndarray]]) -> np.ndarray:
        return block_diag(*(np.vstack(team) / len(team) for team in by_team))

    directions = len(parts("gates")[0])
    embed = [pick @ np.hstack(team.parts("embed")) for pick, team in zip(reads, teams, strict=True)]
    linear = graph.op("Gemm", inputs, np.hstack(embed), np.hstack(parts("embed_bias")))
    embedded = graph.op("Relu", linear)
    biases = np.stack([each.reshape(directions, GATES, -1) for each in parts("gate_bias")])
    bias = biases.transpose(1, 2, 0, 3).reshape(directions, -1)
    memory, *next_state = graph.op_with_outputs(
        "LSTM",
        3,
        graph.op("Unsqueeze", embedded, [1]),
        _gate_matrix(parts("gates")),
        _gate_matrix(parts("recurrent")),
        np.hstack([bias, np.zeros_like(bias)]),
        *(["", *state] if state else []),
        hidden_size=state_size(teams),
        direction="bidirectional" if directions == 2 else "forward",
    )
    out = [averaging(team.parts("from_embedding") for team in teams)]
    for way in range(directions):
        out.append(averaging([part[way] for part in team.parts("from_memory")] for team in teams))
    both = graph.op("Concat", embedded, graph.op("Flatten", memory), axis=1)
    offsets = np.hstack([np.mean(team.parts("bias"), axis=0) for team in teams])
    return graph.op("Gemm", both, np.vstack(out), offsets), next_state
