"""Validates, trains and exports a model like `auto`.

The network first learns from the model-labelled nights of people who have no scored night. Every
fold, and the model itself, then start from that one network and add scored nights. So the long
part runs once, and no tested person is in it, not even through a copy or a teacher's labels.
"""

import pickle
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hypnod_train import TrainingError
from hypnod_train.degrade import AS_RECORDED
from hypnod_train.export import Graph, trained_on, write_model
from hypnod_train.folds import folds_by_person
from hypnod_train.network.batches import Batches
from hypnod_train.network.daytime import read_days
from hypnod_train.network.examples import Example, load_examples
from hypnod_train.network.fit import Trainer
from hypnod_train.network.graph import to_onnx
from hypnod_train.network.layers import Scaler, initial
from hypnod_train.network.layout import DOUBT, Layout
from hypnod_train.network.stager import CLASS_WEIGHTS, Network
from hypnod_train.network.validate import try_out
from hypnod_train.outcomes import ALONE, CLASS_NAMES, FORMS, Outcomes, manifest_scores
from hypnod_train.teacher import Labelled

#: The steps and the learning rate of the first phase, and of the second.
TAUGHT_STEPS, TAUGHT_RATE = 4000, 0.012
SCORED_STEPS, SCORED_RATE = 400, 0.003
#: The share of the second phase's change that is kept. All of it would fit the few scored people,
#: and their laboratories' habits, at the cost of everyone else.
SCORED_KEPT = 0.55
#: The views missing from each row of the known answer, so that every part of a graph is checked.
QUESTION_LACKS: tuple[list[str], ...] = (
    [],
    ["movement"],
    ["beats", "breathing"],
    ["rate", "beats", "movement"],
    ["rate", "beats", "breathing"],
)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan:
    nights: Sequence[Labelled]
    out: Path
    #: 0 skips the validation.
    folds: int = 5
    effort: float = 1.0
    #: Whole days of some of the model-labelled people.
    days: Path | None = None
    #: Where finished steps are kept, so that a run that was stopped goes on.
    checkpoints: Path | None = None

    def steps(self, usual: int) -> int:
        return max(round(usual * self.effort), 2)

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        if self.checkpoints is None:
            return compute()
        path = self.checkpoints / f"{name}.pickle"
        if not path.exists():
            self.checkpoints.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".draft").write_bytes(pickle.dumps(compute()))
            path.with_suffix(".draft").replace(path)
        with path.open("rb") as file:
            result: Result = pickle.load(file)
        return result


@dataclass(frozen=True)
class Split:
    name: str
    held_out: frozenset[str]
    #: Whether a whole data set is held out, rather than a fold.
    is_whole_set: bool = False


def splits(nights: Sequence[Labelled], count: int) -> Iterator[Split]:
    """The folds by person, and then the largest scored set, if there is another."""
    scored = [night.recording for night in nights if night.recording.scoring]
    folds = folds_by_person(scored, count)
    for fold in range(count):
        yield Split(f"fold-{fold}", frozenset(who for who in folds if folds[who] == fold))
    sets = sorted(each.data_set for each in scored)
    if len(set(sets)) > 1:
        largest = max(sets, key=sets.count)
        people = frozenset(each.person for each in scored if each.data_set == largest)
        yield Split(f"without-{largest}", people, is_whole_set=True)


def without(examples: Sequence[Example], people: frozenset[str]) -> list[Example]:
    return [each for each in examples if each.night.person not in people]


class _Run:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        scored = frozenset(night.person for night in plan.nights if night.recording.scoring)
        if all(night.person in scored for night in plan.nights):
            raise TrainingError(
                "every model-labelled night is of a scored person; add nights of other people"
            )
        days = read_days(plan.days) if plan.days else {}
        names, self.examples = plan.once("examples", lambda: load_examples(plan.nights, days))
        self.layout = layout = Layout(names)
        taught = without(self.examples, scored)
        sample = np.concatenate([each.rows[::40] for each in taught]).astype(np.float32)
        self.trainer = Trainer(layout, Scaler.fit(layout, sample))

        def first_phase() -> Network:
            batches = Batches(layout, taught, seed=0)
            steps = plan.steps(TAUGHT_STEPS)
            return self.trainer.fit(initial(layout, 0), batches, steps, TAUGHT_RATE)

        self.taught = plan.once("taught", first_phase)

    def fit(self, split: Split) -> Network:
        def second_phase() -> Network:
            batches = Batches(self.layout, without(self.examples, split.held_out), seed=1)
            steps = self.plan.steps(SCORED_STEPS)
            return self.trainer.fit(self.taught.weights, batches, steps, SCORED_RATE)

        return (
            self.plan.once(split.name, second_phase).pulled_back(self.taught, SCORED_KEPT).rounded()
        )

    def validate(self) -> dict[str, Outcomes]:
        outcomes: dict[str, Outcomes] = {form: defaultdict(list) for form in FORMS}
        for split in splits(self.plan.nights, self.plan.folds) if self.plan.folds else ():
            tested = [each for each in self.examples if each.night.person in split.held_out]
            if split.is_whole_set:
                tested = [each for each in tested if each.variant == AS_RECORDED]
            for form, own in try_out(self.fit(split), tested).items():
                for (data_set, test), nights in own.items():
                    if not split.is_whole_set:
                        outcomes[form][data_set, test] += nights
                    elif test == ALONE["rate"]:
                        outcomes[form][data_set, f"{test}, with the set left out"] = nights
        return outcomes


def _graphs(network: Network) -> dict[str, Graph]:
    layout, scaler = network.layout, network.scaler
    scaled = np.random.default_rng(0).uniform(-1, 1, (len(QUESTION_LACKS), len(layout.names)))
    question = (scaler.centre + scaled / scaler.gain).round(3).astype(np.float32)
    question[:, layout.index(DOUBT)] = np.arange(len(question)) == len(question) - 1
    for place, lacks in enumerate(QUESTION_LACKS):
        layout.hide(question[place : place + 1], lacks)
    answers = network.probabilities(question)
    return {
        form: Graph(
            to_onnx(network, form),
            layout.names[: layout.width(form)],
            network.inputs(form, question),
            answers[form],
        )
        for form in FORMS
    }


def train(plan: Plan) -> tuple[Network, list[dict[str, Any]]]:
    """Writes the model's folder, and gives the network and its scores."""
    if plan.folds:
        list(splits(plan.nights, plan.folds))  # Too few people are refused before the long work.
    plan.out.mkdir(parents=True, exist_ok=True)
    run = _Run(plan)
    scores = manifest_scores(run.validate())
    network = run.fit(Split("everyone", frozenset()))
    manifest = {
        "name": plan.out.resolve().name,
        "description": "A small network that learnt from scored and model-labelled nights",
        "system": "network",
        "inputs": "any of beats, heart rate, breathing, movement",
        "classes": CLASS_NAMES,
        "class_weights": CLASS_WEIGHTS,
        "trained_on": trained_on(night.as_recording() for night in plan.nights),
        "scores": scores,
    }
    write_model(plan.out, manifest, _graphs(network))
    print(f"wrote {plan.out}", file=sys.stderr)
    return network, scores
