"""Tries the papers' features and methods on those of `classic`, with a whole data set left out.

Every set gives its heart rate alone, which is all that they have in common.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import lightgbm
import numpy as np
import pandas as pd

from hypnod_train import TrainingError
from hypnod_train.features import load_night
from hypnod_train.papers import luo, siam, study
from hypnod_train.papers.fast_abc import FastAbc, Settings
from hypnod_train.papers.scaling import to_night
from hypnod_train.papers.selection import select
from hypnod_train.papers.stand_ins import supply, watch_rate
from hypnod_train.papers.study import Night, Options, Sample
from hypnod_train.recordings import Recording

CLASSES = 4
ROUNDS = 60
SMOOTHING = 7
#: A set with fewer people is only tested on.
MIN_PEOPLE = 10
BOOSTING = {
    "objective": "multiclass",
    "num_class": CLASSES,
    "num_leaves": 12,
    "max_bin": 31,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.3,
    "num_threads": 1,
    "verbosity": -1,
}

Predict = Callable[[np.ndarray], np.ndarray]


def _beside_auto(night: Night) -> Night:
    watch = night.rows.filter(regex=r"^watch\.")
    watch = pd.DataFrame(to_night(watch.to_numpy()), watch.index, watch.columns)
    auto = load_night(night.recording, "classic").features.filter(regex=r"^final\.")
    rem_index = load_night(night.recording, "rules").features[["relative.rem_index"]]
    return replace(night, rows=watch.join(auto).join(rem_index).fillna(0))


def _mean_around(probabilities: np.ndarray) -> np.ndarray:
    return (
        pd.DataFrame(probabilities).rolling(SMOOTHING, center=True, min_periods=1).mean().to_numpy()
    )


def _boost(rows: np.ndarray, labels: np.ndarray) -> Predict:
    booster = lightgbm.train(BOOSTING, lightgbm.Dataset(rows, labels), ROUNDS)
    return lambda rows: booster.predict(rows, num_threads=1)


def _try_ideas(source: Sample, target: Sample) -> None:
    weights = source.class_weights()

    def score(
        title: str,
        features: list[str],
        predict: Predict,
        smooth: Predict = _mean_around,
        weights: np.ndarray = weights,
    ) -> None:
        def stage(night: Night) -> np.ndarray:
            return np.argmax(smooth(predict(night.rows[features].to_numpy())) * weights, axis=1)

        study.report(title, [(night, stage(night)) for night in target.nights], CLASSES)

    own = source.columns("final.")
    rows, labels = source.stack(own)
    plain = _boost(rows, labels)
    score("as it is", own, plain)
    score("Siam's smoothing", own, plain, siam.smooth)
    for title, prefix in (("Jaworski's features", "watch."), ("REM index", "relative.")):
        more = source.columns("final.", prefix)
        score(title, more, _boost(*source.stack(more)))
    score("SMOTE", own, _boost(*luo.balanced(rows, labels)), weights=1 / weights)
    kept = [own[at] for at in select(to_night(rows), labels, CLASSES)]
    score("Luo's selection", kept, _boost(*source.stack(kept)))
    settings = Settings(rate=0.1, rounds=ROUNDS, search=2, gap=19, warm_up=0)
    score("Fast-ABC Boost", own, FastAbc(rows, labels, CLASSES, settings).probabilities)


def compare(recordings: Sequence[Recording], _: Options) -> None:
    watches = study.load(supply(recordings, (("hr",), watch_rate)), "fusion-lstm", "watch", CLASSES)
    nights = [_beside_auto(night) for night in watches.nights]
    names = sorted({night.recording.data_set for night in nights})
    if len(names) < 2:
        raise TrainingError("one data set cannot be left out; give two folders or more")
    for name in names:
        source = Sample([night for night in nights if night.recording.data_set == name], CLASSES)
        if source.people >= MIN_PEOPLE:
            print(f"trained on {name}")
            others = [night for night in nights if night.recording.data_set != name]
            _try_ideas(source, Sample(others, CLASSES))
