"""What every system shares: its nights, the two kinds of split, the scores and the model folder."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hypnod_train import TrainingError, scores
from hypnod_train.export import Graph, trained_on, write_model
from hypnod_train.features import load_nights
from hypnod_train.folds import folds_by_person
from hypnod_train.papers.stand_ins import StandIn
from hypnod_train.recordings import CLASSES, UNSCORED, Recording, to_classes

#: As in hypnod, which stages no shorter night.
MIN_EPOCHS = 10
#: One part in this many is held out by a random split, and by any choice inside a fold.
PARTS = 5

Scores = list[dict[str, object]]


@dataclass(frozen=True)
class Options:
    """What the user chose. With no `folds`, nothing is measured."""

    out: Path
    folds: int = 5
    classes: int | None = None
    #: Multiplies the passes, trees and search steps.
    effort: float = 1.0

    def times(self, count: int) -> int:
        return max(1, round(count * self.effort))


@dataclass(frozen=True)
class Night:
    """The epochs that have a graph's inputs. A held-out epoch keeps its row and loses its label."""

    recording: Recording
    rows: pd.DataFrame
    labels: np.ndarray

    @property
    def group(self) -> str:
        """Stand-ins are never scored together with real signals."""
        return self.recording.data_set + (", stand-in" * isinstance(self.recording, StandIn))


@dataclass(frozen=True)
class Sample:
    nights: Sequence[Night]
    classes: int
    #: Whether it is split by person or, as most of the papers do, by epoch at random.
    by_person: bool = True

    @property
    def people(self) -> int:
        return len({night.recording.person for night in self.scored})

    @property
    def scored(self) -> list[Night]:
        return [night for night in self.nights if not night.recording.is_model_labelled]

    def columns(self, *prefixes: str) -> list[str]:
        """The features with these prefixes that vary within some night."""
        names = [name for name in self.nights[0].rows if name.startswith(prefixes)]
        varies = sum(night.rows[names].max() > night.rows[names].min() for night in self.nights)
        return [name for name, count in zip(names, np.asarray(varies), strict=True) if count]

    def stack(
        self, features: Sequence[str], scale: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The labelled rows and their labels. `scale` sees each night whole."""
        rows = [scale(n.rows[list(features)].to_numpy())[n.labels != UNSCORED] for n in self.nights]
        return np.concatenate(rows), self.labels()

    def labels(self) -> np.ndarray:
        labels = np.concatenate([night.labels for night in self.nights])
        return labels[labels != UNSCORED]

    def shares(self) -> np.ndarray:
        counts = np.bincount(self.labels(), minlength=self.classes) + 1
        return counts / counts.sum()

    def class_weights(self) -> np.ndarray:
        """Halfway between trusting the priors and ignoring them, so that rare stages appear."""
        return (self.shares() * self.classes) ** -0.5

    def split(self, fold: int, count: int) -> tuple["Sample", "Sample"]:
        """The part to learn from, and the part held out, which has no model-labelled night."""
        if self.by_person:
            folds = folds_by_person((night.recording for night in self.scored), count)
            rest = [night for night in self.scored if folds[night.recording.person] != fold]
            held = [night for night in self.scored if folds[night.recording.person] == fold]
        else:
            rest, held = [], []
            for night in self.scored:
                seed = zlib.crc32(night.recording.id.encode()), int((night.labels >= 0).sum())
                out = np.random.default_rng(seed).integers(count, size=len(night.labels)) == fold
                rest.append(replace(night, labels=np.where(out, UNSCORED, night.labels)))
                held.append(replace(night, labels=np.where(out, night.labels, UNSCORED)))
        rest += [night for night in self.nights if night.recording.is_model_labelled]
        return replace(self, nights=rest), replace(self, nights=held)

    def inner_split(self) -> tuple["Sample", "Sample"]:
        """For choices made during training. One person alone can only be split by epoch."""
        if self.by_person and self.people > 1:
            return self.split(0, min(PARTS, self.people))
        return replace(self, by_person=False).split(0, PARTS)


@dataclass(frozen=True)
class Trained:
    """`predict` and the graph both turn one night's `features` into probabilities."""

    features: Sequence[str]
    predict: Callable[[np.ndarray], np.ndarray]
    onnx: Callable[[], bytes]
    class_weights: np.ndarray | None = None
    settings: Mapping[str, object] = field(default_factory=dict)

    def stage(self, night: Night) -> np.ndarray:
        probabilities = self.predict(night.rows[list(self.features)].to_numpy())
        weights = 1 if self.class_weights is None else self.class_weights
        return np.argmax(probabilities * weights, axis=1)

    def graph(self, night: Night, epochs: int = MIN_EPOCHS) -> Graph:
        """With a known answer for epochs from all over the night."""
        rows = night.rows[list(self.features)].to_numpy()
        question = rows[np.linspace(0, len(rows) - 1, epochs + 2).astype(int)[1:-1]]
        return Graph(self.onnx(), self.features, [question], self.predict(question))


Fit = Callable[[Sample], Trained]
Staged = list[tuple[Night, np.ndarray]]


def load(recordings: Sequence[Recording], feature_set: str, graph: str, classes: int) -> Sample:
    """The nights that have the inputs of one of the set's graphs."""
    nights = []
    for night in load_nights(recordings, feature_set):
        usable = night.features[f"has.{graph}"].to_numpy() > 0
        stages = night.stages[usable]
        labels = np.minimum(stages, 1) if classes == 2 else to_classes(stages, classes)
        if (labels != UNSCORED).sum() >= MIN_EPOCHS:
            nights.append(Night(night.recording, night.features[usable], labels))
    return Sample(thinned(nights), classes)


def thinned(nights: Sequence[Night]) -> list[Night]:
    """Keeps about as many of a model's labels as there are of technicians'."""
    counts = np.zeros(2)
    for night in nights:
        counts[int(night.recording.is_model_labelled)] += (night.labels != UNSCORED).sum()
    step = max(round(counts[1] / max(counts[0], 1)), 1)

    def thin(night: Night) -> Night:
        kept = np.arange(len(night.labels)) % step == 0
        return replace(night, labels=np.where(kept, night.labels, UNSCORED))

    return [thin(night) if night.recording.is_model_labelled else night for night in nights]


def require(sample: Sample, system: str, signals: str) -> Sample:
    """Refuses a sample that the system cannot learn from."""
    if not sample.nights:
        raise TrainingError(f"no scored night has what {system} needs; add {signals}")
    counts = np.bincount(sample.labels(), minlength=sample.classes)
    if counts.min() < MIN_EPOCHS:
        rare = CLASSES[sample.classes][0][int(counts.argmin())]
        raise TrainingError(f"only {counts.min()} epochs are scored {rare}; add nights with more")
    return sample


def held_out(sample: Sample, fit: Fit, folds: Sequence[int], count: int) -> Staged:
    """Stages each fold by a model that was fitted, tuned and scaled without it."""
    staged = []
    for fold in folds:
        rest, held = sample.split(fold, count)
        trained = fit(rest)
        staged += [(night, trained.stage(night)) for night in held.nights]
    return staged


def report(title: str, staged: Staged, classes: int) -> Scores:
    """Prints the pooled agreement of each data set, and gives it as a manifest lists it."""
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for night, stages in staged:
        people, person = groups[night.group], night.recording.person
        people[person] = people.get(person, 0) + scores.confusion(night.labels, stages, classes)
    results: Scores = []
    for group, people in groups.items():
        matrix = np.sum(list(people.values()), axis=0)
        accuracy, kappa = scores.accuracy(matrix), scores.kappa(matrix)
        low, high = scores.kappa_interval(list(people.values()))
        test = f"{title}, {classes} classes ({group})"
        print(
            f"{test}: {accuracy:.1%}, kappa {kappa:.2f} ({low:.2f} to {high:.2f}), recall "
            f"{np.round(scores.recall(matrix), 2)}, {matrix.sum()} epochs of {len(people)} people",
            flush=True,
        )
        results.append({"test": test, "kappa": round(kappa, 3), "accuracy": round(accuracy, 3)})
    return results


def measure(
    title: str, sample: Sample, fit: Fit, folds: int, also: Callable[[Staged], None] | None = None
) -> Scores:
    """Prints the scores under both kinds of split, and gives those on unseen people.

    `also` is shown the stages of the unseen people.
    """
    if not folds:
        return []
    unseen = held_out(sample, fit, range(folds), folds)
    results = report(f"{title}, unseen people", unseen, sample.classes)
    if also:
        also(unseen)
    at_random = held_out(replace(sample, by_person=False), fit, [0], PARTS)
    report(f"{title}, random epochs", at_random, sample.classes)
    return results


def write(
    options: Options, about: Mapping[str, object], sample: Sample, graphs: Mapping[str, Graph]
) -> None:
    """Writes the model to `<out>/<system>`. `about` has the manifest's other keys."""
    recordings = [night.recording for night in sample.nights]
    manifest = {
        "name": about["system"],
        "experimental": any(isinstance(each, StandIn) for each in recordings),
        "classes": CLASSES[sample.classes][0],
        "trained_on": trained_on(recordings),
        **about,
    }
    folder = options.out / str(about["system"])
    write_model(folder, manifest, graphs)
    print(f"wrote {folder}", flush=True)


def finish(
    options: Options,
    about: Mapping[str, object],
    sample: Sample,
    graph: str,
    trained: Trained,
    known_epochs: int = MIN_EPOCHS,
) -> None:
    """Writes a model of one graph."""
    weights = [] if trained.class_weights is None else trained.class_weights.round(3).tolist()
    about = {**about, "class_weights": weights, "settings": trained.settings}
    write(options, about, sample, {graph: trained.graph(sample.nights[0], known_epochs)})
