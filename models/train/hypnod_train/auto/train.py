"""Validates, trains and exports a model like `auto`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from hypnod_train import TrainingError
from hypnod_train.auto import validate
from hypnod_train.auto.examples import (
    CLASS_NAMES,
    FORMS,
    Columns,
    Example,
    class_shares,
    load_variants,
    of_form,
)
from hypnod_train.auto.graph import to_onnx
from hypnod_train.auto.stager import CLASS_WEIGHTS, DOUBT, Stager, fit_stager
from hypnod_train.export import Graph, trained_on, write_model
from hypnod_train.folds import folds_by_person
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
) -> tuple[Stager, validate.Outcomes]:
    with tqdm(desc=f"{columns.form} models", unit=" trained", disable=None) as progress:

        def fit(taught: Sequence[Example]) -> Stager:
            stager = fit_stager(columns, taught, plan.prior, plan.effort)
            progress.update()
            return stager

        outcomes: validate.Outcomes = {}
        if folds:
            outcomes |= validate.cross_validate(fit, examples, folds)
            outcomes |= validate.transfer(fit, examples)
        return fit(examples), outcomes


def _scores(outcomes: dict[str, validate.Outcomes]) -> list[dict[str, Any]]:
    """The manifest's entries: the final form's figures, and the live form's beside them."""
    entries = []
    for data_set, test in sorted(outcomes["final"]):
        final, live = (validate.summarise(outcomes[form][data_set, test]) for form in FORMS)
        live_figures = {f"live_{name}": value for name, value in live.items() if name != "people"}
        entries.append({"test": f"{data_set}, {test}"} | final | live_figures)
    return entries


def train(plan: Plan) -> tuple[dict[str, Stager], list[dict[str, Any]]]:
    """Writes the model's folder, and gives its two forms and their scores."""
    folds = folds_by_person(plan.recordings, plan.folds) if plan.folds else {}
    plan.out.mkdir(parents=True, exist_ok=True)
    nights = load_variants(plan.recordings)
    stagers, outcomes = {}, {}
    for form in FORMS:
        stagers[form], outcomes[form] = _train_form(plan, folds, *of_form(nights, form))
    scores = _scores(outcomes)
    manifest = {
        "name": plan.out.resolve().name,
        "description": "Boosted trees and LSTMs for each kind of signal, live and final",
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


def score_table(scores: Sequence[dict[str, Any]]) -> str:
    """As Markdown, in the form of the model card."""
    lines = [
        "| Test | People | Final kappa | Live kappa | Recall, % | Confidence | ECE | Sleep, min |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for score in scores:
        final, live = (
            "{:.2f} ({:.2f} to {:.2f})".format(score[f"{form}kappa"], *score[f"{form}interval"])
            for form in ("", "live_")
        )
        recall = " / ".join(f"{100 * share:.0f}" for share in score["recall"])
        lines.append(
            f"| {score['test']} | {score['people']:.0f} | {final} | {live} | {recall} "
            f"| {score['confidence']:.2f} | {score['calibration_error']:.3f} "
            f"| {score['sleep_error_min']:.0f} |"
        )
    return "\n".join(lines)
