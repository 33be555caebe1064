"""A stager as one ONNX graph, in as few nodes as will do: each costs time in every live epoch."""

from collections.abc import Sequence

import numpy as np

from hypnod_train.classic.examples import CLASS_NAMES
from hypnod_train.classic.expert import CLIP, TREE_SHARE, Expert
from hypnod_train.classic.network import export_networks
from hypnod_train.classic.stager import (
    DOUBT,
    DOUBT_SHRINK,
    EARLY_HOURS,
    EARLY_ODDS,
    HOURS,
    SMOOTHING,
    Stager,
)
from hypnod_train.graphs import Builder, Shape

FEATURES = "features"
CLASSES = len(CLASS_NAMES)


def to_onnx(stager: Stager) -> bytes:
    """Takes `features`; when live also `state`, and then gives the next state too."""
    live = stager.columns.form == "live"
    inputs: dict[str, Shape] = {FEATURES: ["epochs", len(stager.columns.names)]}
    graph = Builder(inputs | ({"state": stager.state_shape} if live else {}))
    experts = list(stager.experts.values())
    reads = np.concatenate([expert.reads for expert in experts])

    scaled, missing = _scale(graph, experts, reads)
    state = graph.op_with_outputs("Split", 2, "state") if live else []
    by_networks, next_state = export_networks(
        graph, [expert.networks for expert in experts], _picks(stager), scaled, state
    )
    trees = [
        tree
        for place, expert in enumerate(experts)
        for tree in expert.trees.placed(expert.reads, place * CLASSES)
    ]
    by_trees = graph.trees(FEATURES, trees, len(experts) * CLASSES)
    odds = _combine(graph, stager, graph.op("Concat", by_networks, by_trees, axis=1), missing)
    tempered = _temper(graph, stager, odds if live else _smooth(graph, odds))

    outputs: dict[str, tuple[str, Shape]] = {
        "probabilities": (graph.op("Softmax", tempered), ["epochs", CLASSES])
    }
    if live:
        outputs["next_state"] = (graph.op("Concat", *next_state, axis=0), stager.state_shape)
    return graph.finish(outputs)


def _scale(graph: Builder, experts: Sequence[Expert], reads: np.ndarray) -> tuple[str, str]:
    """Every expert's scaled features and then every feature's flag; and those flags alone."""
    own = graph.op("Gather", FEATURES, reads, axis=1)
    centre = np.concatenate([expert.scaler.centre for expert in experts])
    gain = np.concatenate([expert.scaler.gain for expert in experts])
    scaled = graph.op(
        "Scaler", own, domain="ai.onnx.ml", offset=centre.tolist(), scale=gain.tolist()
    )
    filled = graph.op(
        "Imputer",
        scaled,
        domain="ai.onnx.ml",
        imputed_value_floats=[0.0],
        replaced_value_float=np.nan,
    )
    missing = graph.to_float(graph.op("IsNaN", FEATURES))
    return graph.op("Concat", graph.op("Clip", filled, -CLIP, CLIP), missing, axis=1), missing


def _picks(stager: Stager) -> list[np.ndarray]:
    """For each expert, the matrix that takes its networks' inputs out of what `_scale` gives."""
    scaled = sum(len(expert.reads) for expert in stager.experts.values())
    identity = np.eye(scaled + len(stager.columns.names))
    picks, first = [], 0
    for expert in stager.experts.values():
        flags = scaled + expert.reads[expert.scaler.flags]
        picks.append(identity[:, [*range(first, first + len(expert.reads)), *flags]])
        first += len(expert.reads)
    return picks


def _combine(graph: Builder, stager: Stager, evidence: str, missing: str) -> str:
    """The log odds: the prior, and the evidence as far as this mix of signals trusts it."""
    telling, places, table = stager.mixes()
    place_values = np.zeros(len(stager.columns.names))
    place_values[telling] = places
    mix = graph.to_index(graph.op("MatMul", missing, place_values))
    shares = np.repeat(np.hstack([table * (1 - TREE_SHARE), table * TREE_SHARE]), CLASSES, axis=1)
    weighed = graph.op("Mul", evidence, graph.op("Gather", shares, mix))
    hours = graph.op("Gather", FEATURES, [stager.columns.index(HOURS)], axis=1)
    early = graph.op("HardSigmoid", hours, alpha=-1 / EARLY_HOURS, beta=1.0)
    summing = np.vstack([*[np.eye(CLASSES)] * 2 * len(stager.experts), EARLY_ODDS])
    terms = graph.op("Concat", weighed, early, axis=1)
    return graph.op("Gemm", terms, summing, np.log(stager.prior))


def _smooth(graph: Builder, odds: str) -> str:
    margin = len(SMOOTHING) // 2
    padded = graph.op("Pad", odds, [margin, 0, margin, 0], mode="edge")
    image = graph.op("Unsqueeze", padded, [0, 1])
    return graph.op("Squeeze", graph.op("Conv", image, SMOOTHING.reshape(1, 1, -1, 1)), [0, 1])


def _temper(graph: Builder, stager: Stager, odds: str) -> str:
    doubt = graph.op("Gather", FEATURES, [stager.columns.index(DOUBT)], axis=1)
    return graph.op("Mul", odds, graph.op("Gemm", doubt, [[-DOUBT_SHRINK]], [1.0]))
