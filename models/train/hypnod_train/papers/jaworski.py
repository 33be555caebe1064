"""Jaworski and Park (2024): a bidirectional LSTM on a bed sensor, on a watch, and on both."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from hypnod_train.papers import study
from hypnod_train.papers.learning import Parameters, cross_entropy, descend, one_hot, weights, zeros
from hypnod_train.papers.scaling import end_graph, start_graph, to_night, to_night_in
from hypnod_train.papers.stand_ins import BED_KINDS, sca11h_log, supply, watch_rate
from hypnod_train.papers.study import Options, Sample, Staged, Trained
from hypnod_train.recordings import UNSCORED, Recording

UNITS = 150
#: A batch is this many stretches of this many epochs.
STRETCHES = 8
STRETCH = 64
STEPS = 200
DROPOUT = 0.3
#: Nights are padded to a multiple of this, so that few shapes are compiled.
PADDING = 1024
PREFIXES = {"fused": ("bed.", "watch.", "cross."), "bed": ("bed.",), "watch": ("watch.",)}
DIRECTIONS = ("forward", "backward")


def _direction(parameters: Parameters, name: str, rows: jax.Array, real: jax.Array) -> jax.Array:
    """One LSTM along the first axis, with its gates in ONNX's order. Padding leaves no state."""

    def step(state: tuple, given: tuple) -> tuple[tuple, jax.Array]:
        (hidden, cell), (drive, is_real) = state, given
        i, o, f, c = jnp.split(drive + hidden @ parameters[f"{name}_r"], 4, axis=-1)
        cell = is_real * (jax.nn.sigmoid(f) * cell + jax.nn.sigmoid(i) * jnp.tanh(c))
        hidden = jax.nn.sigmoid(o) * jnp.tanh(cell)
        return (hidden, cell), hidden

    drives = rows @ parameters[f"{name}_w"] + parameters[f"{name}_b"]
    rest = jnp.zeros((rows.shape[1], UNITS))
    return jax.lax.scan(step, (rest, rest), (drives, real), reverse=name == "backward")[1]


@jax.jit
def _logits(parameters: Parameters, rows: jax.Array, real: jax.Array) -> jax.Array:
    both = [_direction(parameters, name, rows, real) for name in DIRECTIONS]
    return jnp.concatenate(both, axis=-1) @ parameters["head"] + parameters["head_b"]


def _loss(
    parameters: Parameters, rows: jax.Array, real: jax.Array, targets: jax.Array
) -> jax.Array:
    return cross_entropy(_logits(parameters, rows, real), targets)


def _start(rng: np.random.Generator, width: int, classes: int) -> Parameters:
    parameters = {"head": weights(rng, 2 * UNITS, classes), "head_b": zeros(classes)}
    for name in DIRECTIONS:
        parameters[f"{name}_w"] = weights(rng, width, 4 * UNITS) / 2
        parameters[f"{name}_r"] = weights(rng, UNITS, 4 * UNITS) / 2
        # The forget gates start open.
        parameters[f"{name}_b"] = np.repeat(np.array([0, 0, 1, 0], np.float32), UNITS)
    return parameters


def _padded(rows: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    real = (np.arange(length) < len(rows)).astype(np.float32)[:, None]
    return np.pad(rows, ((0, length - len(rows)), (0, 0))), real


def _onnx(parameters: Parameters, width: int, classes: int) -> bytes:
    graph = start_graph(width)
    w, r, b = (np.stack([parameters[f"{name}_{part}"].T for name in DIRECTIONS]) for part in "wrb")
    rows = graph.op("Unsqueeze", to_night_in(graph, "rows"), [1])
    biases = np.concatenate([b, np.zeros_like(b)], axis=1)
    hidden = graph.op("LSTM", rows, w, r, biases, direction="bidirectional", hidden_size=UNITS)
    hidden = graph.op("Reshape", hidden, [-1, 2 * UNITS])
    logits = graph.op("Gemm", hidden, parameters["head"], parameters["head_b"])
    return end_graph(graph, graph.op("Softmax", logits), classes)


def fit(sample: Sample, graph: str, steps: int = STEPS) -> Trained:
    features, rng = sample.columns(*PREFIXES[graph]), np.random.default_rng(0)
    nights = [(to_night(night.rows[features].to_numpy()), night.labels) for night in sample.nights]
    class_weights = sample.class_weights().astype(np.float32)
    lengths = np.array([len(labels) for _, labels in nights])

    def stretch() -> tuple[np.ndarray, ...]:
        rows, labels = nights[rng.choice(len(nights), p=lengths / lengths.sum())]
        start = rng.integers(-STRETCH // 2, max(1, len(rows) - STRETCH // 2))
        span = slice(max(start, 0), start + STRETCH)
        kept = (rng.random(len(features)) > DROPOUT) / np.float32(1 - DROPOUT)
        targets = _padded(one_hot(labels[span], sample.classes) * class_weights, STRETCH)[0]
        return *_padded(rows[span] * kept, STRETCH), targets

    def batch() -> tuple:
        parts = zip(*(stretch() for _ in range(STRETCHES)), strict=True)
        return tuple(np.stack(part, axis=1) for part in parts)

    start = _start(rng, len(features), sample.classes)
    parameters = descend(_loss, start, batch, steps, rate=2e-3, decay=0.1)
    # Half precision halves the packed file.
    parameters = {
        name: value.astype(np.float16).astype(np.float32) for name, value in parameters.items()
    }

    def predict(rows: np.ndarray) -> np.ndarray:
        padded, real = _padded(to_night(rows), -(-len(rows) // PADDING) * PADDING)
        logits = _logits(parameters, padded[:, None], real[:, None])
        return np.asarray(jax.nn.softmax(logits))[: len(rows), 0]

    onnx = partial(_onnx, parameters, len(features), sample.classes)
    return Trained(features, predict, onnx)


def load(recordings: Sequence[Recording], classes: int) -> dict[str, Sample]:
    """The nights for each graph. One with both devices teaches all three."""
    bed, watch = (BED_KINDS, sca11h_log), (("hr",), watch_rate)
    chosen = {
        "fused": supply(recordings, bed, watch, also=("motion",)),
        "bed": supply(recordings, bed),
        "watch": supply(recordings, watch, also=("motion",)),
    }
    return {
        graph: study.load(each, "fusion-lstm", graph, classes) for graph, each in chosen.items()
    }


def report_actigraphy(staged: Staged) -> None:
    """Sleep or wake by Cole and Kripke and by the watch's LSTM, where there is movement data."""
    reference, ours = [], []
    for night, stages in staged:
        index = night.rows["reference.cole_kripke"].to_numpy()
        labels = np.where(np.isnan(index), UNSCORED, np.minimum(night.labels, 1))
        if (labels != UNSCORED).any():
            reference.append((replace(night, labels=labels), (index < 1).astype(int)))
            ours.append((replace(night, labels=labels), np.minimum(stages, 1)))
    study.report("Cole-Kripke", reference, 2)
    study.report("watch, unseen people", ours, 2)


def train(recordings: Sequence[Recording], options: Options) -> None:
    classes = options.classes or 3
    samples = {graph: each for graph, each in load(recordings, classes).items() if each.nights}
    everyone = Sample([night for each in samples.values() for night in each.nights], classes)
    study.require(everyone, "fusion-lstm", "<id>.hr.csv, <id>.sca11h.csv or <id>.beats.csv")
    results, graphs = [], {}
    for graph, sample in samples.items():
        learn = partial(fit, graph=graph, steps=options.times(STEPS))
        also = report_actigraphy if graph == "watch" else None
        results += study.measure(graph, sample, learn, options.folds, also)
        graphs[graph] = learn(sample).graph(sample.nights[0])
    about = {
        "system": "fusion-lstm",
        "description": "Jaworski 2024: a bidirectional LSTM on a bed sensor, a watch or both",
        "inputs": "beat intervals, a heart rate, or a bed sensor with a watch",
        "scores": results,
    }
    study.write(options, about, everyone, graphs)
