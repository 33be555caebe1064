"""Validates, trains and exports a model like `classic`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from hypnod_train import TrainingError
from hypnod_train.classic import validate
from hypnod_train.classic.examples import (
    CLASS_NAMES,
    Columns,
    Example,
    class_shares,
    load_variants,
    of_form,
)
from hypnod_train.classic.graph import to_onnx
from hypnod_train.classic.stager import CLASS_WEIGHTS, DOUBT, Stager, fit_stager
from hypnod_train.export import Graph, trained_on, write_model
from hypnod_train.folds import folds_by_person
from hypnod_train.outcomes import FORMS, Outcomes, manifest_scores
from hypnod_train.recordings import Recording, read_stages, to_classes

#: The views missing from each row of the known answer, so that every expert and mix is checked.
QUESTION_LACKS: tuple[list[str], ...] = (
    [],
    ["movement"],
    ["beats"],
    ["beats", "breathing"],
    ["rate", "beats", "movement"],
    ["rate", "beats", "breathing"],
)
SIGNALS = {"rate": "heart rate, movement", "beats": "beats", "breathing": "breathing"}


@dataclass(frozen=True)
class Plan:
    recordings: Sequence[Recording]
    out: Path
    #: 0 skips the validation.
    folds: int = 5
    prior: np.ndarray | None = None
    effort: float = 1.0


def prior_from(folder: Path) -> np.ndarray:
    """How often each stage occurs in the hypnograms in or below `folder`."""
    stages = [read_stages(path).to_numpy() for path in folder.rglob("*.stages.csv")]
    if not stages:
        raise TrainingError(f"{folder} has no *.stages.csv; give a folder of hypnograms")
    return class_shares(to_classes(np.concatenate(stages), len(CLASS_NAMES)))


def _with_known_answer(stager: Stager) -> Graph:
    columns = stager.columns
    rows = np.random.default_rng(0).uniform(-1, 1, (len(QUESTION_LACKS), 1, len(columns.names)))
    masked = [columns.without(row, lacks) for row, lacks in zip(rows, QUESTION_LACKS, strict=True)]
    question = np.concatenate(masked).round(2).astype(np.float32)
    question[:, columns.index(DOUBT)] = np.arange(len(question)) == len(question) - 1
    answer = stager.probabilities(question)
    return Graph(to_onnx(stager), columns.names, stager.inputs(question), answer)


def _train_form(
    plan: Plan, folds: dict[str, int], columns: Columns, examples: Sequence[Example]
) -> tuple[Stager, Outcomes]:
    with tqdm(desc=f"{columns.form} models", unit=" trained", disable=None) as progress:

        def fit(taught: Sequence[Example]) -> Stager:
            stager = fit_stager(columns, taught, plan.prior, plan.effort)
            progress.update()
            return stager

        outcomes: Outcomes = {}
        if folds:
            outcomes |= validate.cross_validate(fit, examples, folds)
            outcomes |= validate.transfer(fit, examples)
        return fit(examples), outcomes


def train(plan: Plan) -> tuple[dict[str, Stager], list[dict[str, Any]]]:
    """Writes the model's folder, and gives its two forms and their scores."""
    folds = folds_by_person(plan.recordings, plan.folds) if plan.folds else {}
    plan.out.mkdir(parents=True, exist_ok=True)
    nights = load_variants(plan.recordings)
    stagers, outcomes = {}, {}
    for form in FORMS:
        stagers[form], outcomes[form] = _train_form(plan, folds, *of_form(nights, form))
    scores = manifest_scores(outcomes)
    manifest = {
        "name": plan.out.resolve().name,
        "description": "Boosted trees and LSTMs that learnt from technicians' labels alone",
        "system": "auto",
        "inputs": "any of " + ", ".join(SIGNALS[name] for name in stagers["final"].experts),
        "classes": CLASS_NAMES,
        "class_weights": CLASS_WEIGHTS,
        "trained_on": trained_on(plan.recordings),
        "scores": scores,
    }
    write_model(plan.out, manifest, {form: _with_known_answer(stagers[form]) for form in FORMS})
    print(f"wrote {plan.out}", file=sys.stderr)
    return stagers, scores
