"""Luo and others (2025): selection, SMOTE, and Fast-ABC Boost tuned by INFO."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
from imblearn.over_sampling import SMOTE

from hypnod_train import scores
from hypnod_train.papers import info, study
from hypnod_train.papers.fast_abc import FastAbc, Settings
from hypnod_train.papers.scaling import end_graph, start_graph, to_night, to_night_in
from hypnod_train.papers.selection import select
from hypnod_train.papers.stand_ins import with_breathing
from hypnod_train.papers.study import Options, Sample, Trained
from hypnod_train.recordings import Recording

NEIGHBOURS = 5
POPULATION = 5
GENERATIONS = 2
MAX_ROUNDS = 80
#: Each of INFO's trials learns from this many rows.
TRIAL_ROWS = 3000


def balanced(rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SMOTE fills up each class that has enough epochs to interpolate between."""
    counts = np.bincount(labels)
    wanted = {int(label): int(counts.max()) for label in np.flatnonzero(counts > NEIGHBOURS)}
    return SMOTE(sampling_strategy=wanted, k_neighbors=NEIGHBOURS, random_state=0).fit_resample(
        rows, labels
    )


def settings_at(vector: np.ndarray, classes: int, most_rounds: int) -> Settings:
    """A point of the unit cube as settings. The ranges hold all the paper's but its rounds."""
    rate, rounds, search, gap, warm_up = map(float, vector)
    return Settings(
        rate=round(0.05 * 10**rate, 3),
        rounds=round(most_rounds * (0.25 + 0.75 * rounds)) + 1,
        search=1 + round(search * (classes - 1)),
        gap=5 + round(gap * 15),
        warm_up=round(warm_up * most_rounds / 2),
    )


def tune(sample: Sample, features: Sequence[str], options: Options) -> Settings:
    rest, held = sample.inner_split()
    rows, labels = balanced(*rest.stack(features, to_night))
    drawn = np.random.default_rng(0).permutation(len(rows))[: options.times(TRIAL_ROWS)]
    held_rows, held_labels = held.stack(features, to_night)
    at = partial(settings_at, classes=sample.classes, most_rounds=options.times(MAX_ROUNDS))

    def cost(vector: np.ndarray) -> float:
        model = FastAbc(rows[drawn], labels[drawn], sample.classes, at(vector))
        stages = model.probabilities(held_rows).argmax(1)
        return 1 - scores.kappa(scores.confusion(held_labels, stages, sample.classes))

    return at(info.minimise(cost, 5, POPULATION, options.times(GENERATIONS))[0])


def boost(sample: Sample, features: Sequence[str], settings: Settings) -> Trained:
    model = FastAbc(*balanced(*sample.stack(features, to_night)), sample.classes, settings)

    def onnx() -> bytes:
        graph = start_graph(len(features))
        sums = graph.trees(to_night_in(graph, "rows"), model.trees(), sample.classes)
        return end_graph(graph, graph.op("Softmax", sums), sample.classes)

    return Trained(
        features, lambda rows: model.probabilities(to_night(rows)), onnx, settings=asdict(settings)
    )


def fit(sample: Sample, options: Options) -> Trained:
    names = sample.columns("jj", "bb")
    features = [names[at] for at in select(*sample.stack(names, to_night), sample.classes)]
    return boost(sample, features, tune(sample, features, options))


def train(recordings: Sequence[Recording], options: Options) -> None:
    sample = study.load(with_breathing(recordings), "abc-boost", "trees", options.classes or 5)
    study.require(sample, "abc-boost", "<id>.beats.csv or <id>.bcg.csv")
    about = {
        "system": "abc-boost",
        "description": "Luo 2025: Fast-ABC Boost on heart and breathing variability",
        "inputs": "beat intervals; breaths too if there are any",
        "scores": study.measure("abc-boost", sample, partial(fit, options=options), options.folds),
    }
    study.finish(options, about, sample, "trees", fit(sample, options))
