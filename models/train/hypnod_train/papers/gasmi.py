"""Gasmi and others (2020): the rules, which are only measured here, and the SVM."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from hypnod_train import scores
from hypnod_train.papers import study
from hypnod_train.papers.scaling import LIMIT, end_graph, start_graph
from hypnod_train.papers.stand_ins import with_breathing
from hypnod_train.papers.study import Options, Sample, Trained
from hypnod_train.recordings import Recording

CLASSES = 3
INPUTS = "heart rate and breathing, or beat intervals"
#: The model applies the NREM conditions as printed. Looser readings are scored beside it.
VOTE = "rules.all_four"
#: Keeps the logarithm of a variance of 0 finite.
LOG_FLOOR = 0.01


def load(recordings: Sequence[Recording], system: str) -> Sample:
    sample = study.load(with_breathing(recordings), "svm", "svm", CLASSES)
    return study.require(sample, system, "<id>.beats.csv, or <id>.hr.csv with <id>.resp.csv")


def train_rules(recordings: Sequence[Recording], options: Options) -> None:
    """Nothing is fitted: the nights give the scores, and each verdict's confidence."""
    sample = load([each for each in recordings if not each.is_model_labelled], "rules")
    results = {}
    for vote in sample.nights[0].rows.filter(like="rules."):
        staged = [(night, night.rows[vote].to_numpy(int)) for night in sample.nights]
        results[vote] = study.report(vote, staged, CLASSES)
    votes, labels = sample.stack([VOTE])
    matrix = scores.confusion(labels, votes[:, 0].astype(int), CLASSES)
    about = {
        "system": "rules",
        "description": "Gasmi 2020: rules on heart and breathing; at chance level when measured",
        "inputs": INPUTS,
        "scores": results[VOTE],
        "settings": {"vote": VOTE, "precision": scores.recall(matrix.T).round(3).tolist()},
    }
    study.write(options, about, sample, {})


class Machine:
    """An RBF support vector machine on standardised logarithms."""

    def __init__(self, sample: Sample, features: Sequence[str]) -> None:
        rows, labels = sample.stack(features)
        logs = np.log(rows + LOG_FLOOR)
        self.features, self.mean, self.spread = features, logs.mean(0), logs.std(0) + LOG_FLOOR
        self.gamma = 1 / len(features)
        weights = {label: sample.class_weights()[label] for label in np.unique(labels)}
        self.svc = SVC(gamma=self.gamma, class_weight=weights, decision_function_shape="ovo")
        self.svc.fit(self._standardised(rows), labels)

    def _standardised(self, rows: np.ndarray) -> np.ndarray:
        return np.clip((np.log(rows + LOG_FLOOR) - self.mean) / self.spread, -LIMIT, LIMIT)

    def margins(self, rows: np.ndarray) -> np.ndarray:
        """One for each pair of classes."""
        return self.svc.decision_function(self._standardised(rows))

    def _coefficients(self) -> np.ndarray:
        """What each support vector adds to each margin, out of libsvm's packed form."""
        owner = np.repeat(np.arange(CLASSES), self.svc.n_support_)
        dual = self.svc.dual_coef_
        pairs = combinations(range(CLASSES), 2)
        return np.stack([(owner == a) * dual[b - 1] + (owner == b) * dual[a] for a, b in pairs], 1)

    def onnx(self, calibration: LogisticRegression) -> bytes:
        graph, vectors = start_graph(len(self.features)), self.svc.support_vectors_
        logs = graph.op("Log", graph.op("Add", "rows", LOG_FLOOR))
        x = graph.op("Div", graph.op("Sub", logs, self.mean), self.spread)
        x = graph.op("Clip", x, -LIMIT, LIMIT)
        # The exponent -gamma |x - v|^2, multiplied out.
        lengths = -self.gamma * (vectors**2).sum(1)
        exponent = graph.op("Gemm", x, vectors, lengths, alpha=2 * self.gamma, transB=1)
        own = graph.op("Mul", graph.op("ReduceSumSquare", x, axes=[1]), self.gamma)
        kernel = graph.op("Exp", graph.op("Sub", exponent, own))
        margins = graph.op("Gemm", kernel, self._coefficients(), self.svc.intercept_)
        logits = graph.op("Gemm", margins, calibration.coef_.T, calibration.intercept_)
        return end_graph(graph, graph.op("Softmax", logits), CLASSES)


def fit_svm(sample: Sample) -> Trained:
    """Held-out epochs choose the inputs, and turn the margins into probabilities.

    The night's own means tell the sleepers apart, which helps only if they are seen again.
    """
    rest, held = sample.inner_split()
    if min(len(np.unique(part.labels())) for part in (rest, held)) < CLASSES:
        rest, held = Sample(sample.nights, CLASSES, by_person=False).inner_split()
    names = list(sample.nights[0].rows)
    trials = []
    for prefixes in (("relative.",), ("epoch.", "night.", "relative.")):
        features = [name for name in names if name.startswith(prefixes)]
        rows, labels = held.stack(features)
        machine = Machine(rest, features)
        margins = machine.margins(rows)
        calibration = LogisticRegression().fit(margins, labels)
        chosen = np.argmax(calibration.predict_proba(margins) * held.class_weights(), axis=1)
        trials.append(
            (scores.kappa(scores.confusion(labels, chosen, CLASSES)), features, calibration)
        )
    _, features, calibration = max(trials, key=lambda trial: trial[0])
    machine = Machine(sample, features)
    return Trained(
        features,
        lambda rows: calibration.predict_proba(machine.margins(rows)),
        lambda: machine.onnx(calibration),
        held.class_weights(),
    )


def train_svm(recordings: Sequence[Recording], options: Options) -> None:
    sample = load(recordings, "svm")
    about = {
        "system": "svm",
        "description": "Gasmi 2020: a support vector machine on heart and breathing rates",
        "inputs": INPUTS,
        "scores": study.measure("svm", sample, fit_svm, options.folds),
    }
    study.finish(options, about, sample, "svm", fit_svm(sample))
