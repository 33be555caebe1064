"""The learnable multi-scale recurrence plot and a small CNN, as one network on a raw waveform."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from hypnod_train.graphs import Builder
from hypnod_train.papers import study
from hypnod_train.papers.learning import Parameters, cross_entropy, descend, one_hot, weights, zeros
from hypnod_train.papers.scaling import end_graph, start_graph
from hypnod_train.papers.stand_ins import bed_wave, supply
from hypnod_train.papers.study import Options, Sample, Trained
from hypnod_train.recordings import Recording

SAMPLES = 3000
DELAYS = (5, 10, 20)
DIMENSIONS = 3
#: The plot compares this many states, evenly spaced over the epoch.
SIDE = 64
SHARPNESS = 10.0
#: The classical plot takes the middle delay, and this share of the largest distance.
CLASSICAL_THRESHOLD = 0.1
PLOT_CHANNELS = 16
BACKBONE = (12, 24, 32, 48)
LABEL_SMOOTHING = 0.1
BATCH = 32
STEPS = 400
#: The normalisations' statistics are fixed on this many training epochs.
CENSUS = 512
EPSILON = 1e-5

_STARTS = np.linspace(0, SAMPLES - 1 - (DIMENSIONS - 1) * max(DELAYS), SIDE).astype(int)
#: The sample behind each coordinate of each state: `[delay, state, dimension]`.
STATES = np.stack([_STARTS[:, None] + delay * np.arange(DIMENSIONS) for delay in DELAYS])

#: Each layer's kernel size, inputs and outputs.
PLOT_LAYERS = {
    "attend": (1, len(DELAYS), PLOT_CHANNELS),
    "attention": (1, PLOT_CHANNELS, len(DELAYS)),
    "fuse": (3, len(DELAYS), PLOT_CHANNELS),
    "image": (1, PLOT_CHANNELS, 1),
}
BACKBONE_LAYERS = {
    f"block{place}": (3, inputs, outputs)
    for place, (inputs, outputs) in enumerate(zip((1, *BACKBONE), BACKBONE, strict=False))
}
NOT_NORMALISED = ("attention", "image")


def distances(rows: jax.Array) -> jax.Array:
    """Between the states of each z-scored epoch, from 0 to 1, as `[epoch, state, state, delay]`."""
    offsets = rows - rows.mean(1, keepdims=True)
    states = (offsets / (offsets.std(1, keepdims=True) + EPSILON**2))[:, STATES]
    apart = jnp.sqrt(((states[:, :, :, None] - states[:, :, None]) ** 2).sum(-1))
    return (apart / (apart.max((2, 3), keepdims=True) + EPSILON)).transpose(0, 2, 3, 1)


def _network(
    parameters: Parameters, rows: jax.Array, fixed: Parameters | None
) -> tuple[jax.Array, Parameters]:
    """The logits, and the statistics by which each layer was normalised: the batch's or `fixed`."""
    statistics = {}

    def layer(name: str, x: jax.Array, stride: int = 1) -> jax.Array:
        kernel = parameters[name]
        if len(kernel) == 1:
            x = x @ kernel[0, 0]
        else:
            layout = ("NHWC", "HWIO", "NHWC")
            x = jax.lax.conv_general_dilated(
                x, kernel, (stride,) * 2, [(1, 1)] * 2, dimension_numbers=layout
            )
        if name in NOT_NORMALISED:
            return x + parameters[f"{name}_bias"]
        flat = x.reshape(-1, x.shape[-1])
        mean, variance = statistics[name] = fixed[name] if fixed else (flat.mean(0), flat.var(0))
        gain = parameters[f"{name}_gain"] / jnp.sqrt(variance + EPSILON)
        return jax.nn.relu((x - mean) * gain + parameters[f"{name}_bias"])

    if "alpha" in parameters:
        thresholds = jax.nn.sigmoid(parameters["alpha"]) / 2
        maps = jax.nn.sigmoid(SHARPNESS * (thresholds - distances(rows)))
        maps = maps * jax.nn.sigmoid(parameters["beta"])
        attention = jax.nn.softmax(layer("attention", layer("attend", maps)))
        image = jax.nn.sigmoid(layer("image", layer("fuse", maps * attention)))
    else:
        image = (distances(rows)[..., 1:2] <= CLASSICAL_THRESHOLD).astype(jnp.float32)
    for name in BACKBONE_LAYERS:
        image = layer(name, image, stride=2)
    return image.mean((1, 2)) @ parameters["head"] + parameters["head_bias"], statistics


_run = jax.jit(_network)


def _loss(parameters: Parameters, rows: jax.Array, targets: jax.Array) -> jax.Array:
    return cross_entropy(_network(parameters, rows, None)[0], targets)


def _start(rng: np.random.Generator, classes: int, learnable: bool) -> Parameters:
    parameters = {"head": weights(rng, BACKBONE[-1], classes), "head_bias": zeros(classes)}
    layers = PLOT_LAYERS | BACKBONE_LAYERS if learnable else BACKBONE_LAYERS
    for name, (size, inputs, outputs) in layers.items():
        parameters |= {
            name: weights(rng, size, size, inputs, outputs),
            f"{name}_bias": zeros(outputs),
        }
        if name not in NOT_NORMALISED:
            parameters[f"{name}_gain"] = zeros(outputs) + 1
    if learnable:
        parameters |= {"alpha": zeros(len(DELAYS)), "beta": zeros(len(DELAYS))}
    return parameters


def _distances_in(graph: Builder) -> str:
    """`distances`, as `[epoch, delay, state, state]`."""
    offsets = graph.op("Sub", "rows", graph.op("ReduceMean", "rows", axes=[1]))
    spread = graph.op("Sqrt", graph.op("ReduceMean", graph.op("Mul", offsets, offsets), axes=[1]))
    scored = graph.op("Div", offsets, graph.op("Add", spread, EPSILON**2))
    states = graph.op("Gather", scored, STATES, axis=1)
    steps = graph.op("Sub", graph.op("Unsqueeze", states, [3]), graph.op("Unsqueeze", states, [2]))
    apart = graph.op("ReduceL2", steps, axes=[4], keepdims=0)
    return graph.op(
        "Div", apart, graph.op("Add", graph.op("ReduceMax", apart, axes=[2, 3]), EPSILON)
    )


def _onnx(parameters: Parameters, statistics: Parameters, classes: int) -> bytes:
    graph = start_graph(SAMPLES)

    def layer(name: str, x: str, stride: int = 1) -> str:
        kernel, bias = parameters[name], parameters[f"{name}_bias"]
        if name in statistics:
            mean, variance = map(np.asarray, statistics[name])
            gain = parameters[f"{name}_gain"] / np.sqrt(variance + EPSILON)
            kernel, bias = kernel * gain, bias - mean * gain
        pads = [len(kernel) // 2] * 4
        x = graph.op("Conv", x, kernel.transpose(3, 2, 0, 1), bias, pads=pads, strides=[stride] * 2)
        return graph.op("Relu", x) if name in statistics else x

    def by_delay(name: str) -> np.ndarray:
        return np.asarray(jax.nn.sigmoid(parameters[name]))[:, None, None]

    nearness = graph.op("Sub", by_delay("alpha") / 2, _distances_in(graph))
    maps = graph.op("Sigmoid", graph.op("Mul", nearness, SHARPNESS))
    maps = graph.op("Mul", maps, by_delay("beta"))
    attention = graph.op("Softmax", layer("attention", layer("attend", maps)), axis=1)
    image = graph.op("Sigmoid", layer("image", layer("fuse", graph.op("Mul", maps, attention))))
    for name in BACKBONE_LAYERS:
        image = layer(name, image, stride=2)
    pooled = graph.op("ReduceMean", image, axes=[2, 3], keepdims=0)
    logits = graph.op("Gemm", pooled, parameters["head"], parameters["head_bias"])
    return end_graph(graph, graph.op("Softmax", logits), classes)


def fit(sample: Sample, steps: int = STEPS, learnable: bool = True) -> Trained:
    """Only the learnable plot can be exported; the classical one is there to be compared with."""
    features, rng = [f"s.{place}" for place in range(SAMPLES)], np.random.default_rng(0)
    rows, labels = sample.stack(features)
    smoothed = (
        one_hot(labels, sample.classes) * (1 - LABEL_SMOOTHING) + LABEL_SMOOTHING / sample.classes
    )
    targets = (smoothed / sample.shares()[labels, None]).astype(np.float32)

    def batch() -> tuple:
        drawn = rng.integers(len(rows), size=BATCH)
        return rows[drawn], targets[drawn]

    start = _start(rng, sample.classes, learnable)
    of_plot = [name for name in start if name.startswith(("alpha", "beta", *PLOT_LAYERS))]
    parameters = descend(_loss, start, batch, steps, rate=3e-3, decay=1e-4, faster=of_plot)
    statistics = _run(parameters, rows[rng.permutation(len(rows))[:CENSUS]], None)[1]

    def predict(rows: np.ndarray) -> np.ndarray:
        batches = np.resize(rows, (-(-len(rows) // BATCH), BATCH, SAMPLES))
        logits = [jax.nn.softmax(_run(parameters, each, statistics)[0]) for each in batches]
        return np.concatenate(logits)[: len(rows)]

    # Training weighed the classes equally. Half of their priors comes back for the choice.
    class_weights = 1 / sample.class_weights()
    return Trained(
        features, predict, partial(_onnx, parameters, statistics, sample.classes), class_weights
    )


def train(recordings: Sequence[Recording], options: Options) -> None:
    recordings = supply(recordings, (("bcg",), bed_wave))
    sample = study.load(recordings, "recurrence-cnn", "network", options.classes or 3)
    study.require(sample, "recurrence-cnn", "<id>.bcg.csv or <id>.beats.csv")
    learn = partial(fit, steps=options.times(STEPS))
    about = {
        "system": "recurrence-cnn",
        "description": "A learnable recurrence plot and a small CNN on the raw bed waveform",
        "inputs": "a raw bed waveform (BCG)",
        "needs_bed_wave": True,
        "scores": study.measure("learnable plot", sample, learn, options.folds),
    }
    study.finish(options, about, sample, "network", learn(sample), known_epochs=1)
    study.measure("classical plot", sample, partial(learn, learnable=False), options.folds)
