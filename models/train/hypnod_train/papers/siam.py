"""Siam and others: a random forest on a breathing waveform, smoothed where it is unsure."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier

from hypnod_train.graphs import Builder, Leaf, Split
from hypnod_train.papers import study
from hypnod_train.papers.scaling import end_graph, start_graph, to_night, to_night_in
from hypnod_train.papers.stand_ins import breathing_wave, supply
from hypnod_train.papers.study import Options, Sample, Trained
from hypnod_train.recordings import Recording

TREES = 60
#: Keeps the model under a megabyte.
MIN_LEAF = 10
WINDOW = 15


def sure_enough(classes: int) -> float:
    """Halfway from chance to certainty."""
    return (1 + 1 / classes) / 2


def smooth(probabilities: np.ndarray) -> np.ndarray:
    """An epoch that is in doubt takes the mean of the 15 around it."""
    means = pd.DataFrame(probabilities).rolling(WINDOW, center=True, min_periods=1).mean()
    sure = probabilities.max(1, keepdims=True) > sure_enough(probabilities.shape[1])
    return np.where(sure, probabilities, means)


def _smooth_in(graph: Builder, probabilities: str, classes: int) -> str:
    along = graph.op("Unsqueeze", graph.op("Transpose", probabilities), [0])
    means = graph.op("AveragePool", along, kernel_shape=[WINDOW], pads=[WINDOW // 2] * 2)
    means = graph.op("Transpose", graph.op("Squeeze", means, [0]))
    sure = graph.op("Greater", graph.op("ReduceMax", probabilities, axes=[1]), sure_enough(classes))
    return graph.op("Where", sure, probabilities, means)


def _trees(forest: RandomForestClassifier) -> list[Split | Leaf]:
    def convert(tree: Any, node: int) -> Split | Leaf:  # noqa: ANN401
        left, right = tree.children_left[node], tree.children_right[node]
        if left < 0:
            shares = zip(forest.classes_, tree.value[node, 0] / len(forest), strict=True)
            return Leaf({int(label): share for label, share in shares if share})
        branches = convert(tree, left), convert(tree, right)
        return Split(tree.feature[node], float(tree.threshold[node]), True, *branches)

    return [convert(each.tree_, 0) for each in forest]


def fit(sample: Sample, trees: int = TREES, smoothed: bool = True) -> Trained:
    features = sample.columns("wave.", "breath.", "night.")
    forest = RandomForestClassifier(trees, min_samples_leaf=MIN_LEAF, random_state=0)
    forest.fit(*sample.stack(features, to_night))

    def predict(rows: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(rows), sample.classes))
        probabilities[:, forest.classes_] = forest.predict_proba(to_night(rows))
        return smooth(probabilities) if smoothed else probabilities

    def onnx() -> bytes:
        graph = start_graph(len(features))
        votes = graph.trees(to_night_in(graph, "rows"), _trees(forest), sample.classes)
        votes = _smooth_in(graph, votes, sample.classes) if smoothed else votes
        return end_graph(graph, votes, sample.classes)

    return Trained(features, predict, onnx, sample.class_weights())


def train(recordings: Sequence[Recording], options: Options) -> None:
    recordings = supply(recordings, (("resp",), breathing_wave))
    samples = {
        count: study.load(recordings, "radar-forest", "forest", count) for count in (2, 3, 4, 5)
    }
    chosen = study.require(samples[options.classes or 5], "radar-forest", "<id>.resp.csv")
    grow = partial(fit, trees=options.times(TREES))
    results = {
        count: study.measure("radar-forest", each, grow, options.folds)
        for count, each in samples.items()
    }
    study.measure("without smoothing", chosen, partial(grow, smoothed=False), options.folds)
    about = {
        "system": "radar-forest",
        "description": "Siam et al.: a random forest on 25 features of the breathing waveform",
        "inputs": "a breathing waveform: a radar's phase or a belt",
        "needs_breathing_wave": True,
        "scores": results[chosen.classes],
    }
    study.finish(options, about, chosen, "forest", grow(chosen))
