"""How a model did on people that it never saw, as a manifest and the model card list it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypnod_train import scores
from hypnod_train.recordings import CLASSES, EPOCH_S

CLASS_NAMES = CLASSES[4][0]
WAKE = CLASS_NAMES.index("wake")
FORMS = ("final", "live")
#: The signals that are also tried on their own, where a night has others too.
ALONE = {"rate": "heart rate alone", "breathing": "breathing alone", "movement": "movement alone"}


@dataclass(frozen=True)
class Outcome:
    """One night's scored epochs."""

    person: str
    truth: np.ndarray
    predicted: np.ndarray
    confidence: np.ndarray


#: Nights by data set and by the name of the test.
Outcomes = dict[tuple[str, str], list[Outcome]]


def summarise(nights: Sequence[Outcome]) -> dict[str, float | list[float]]:
    """Figures pooled over epochs, with an interval over people."""
    by_person: dict[str, np.ndarray] = {}
    for night in nights:
        matrix = scores.confusion(night.truth, night.predicted, len(CLASS_NAMES))
        by_person[night.person] = by_person.get(night.person, 0) + matrix
    pooled = np.sum(list(by_person.values()), axis=0)
    confidence = np.concatenate([night.confidence for night in nights])
    correct = np.concatenate([night.truth == night.predicted for night in nights])
    surplus = [np.sum(night.truth == WAKE) - np.sum(night.predicted == WAKE) for night in nights]
    figures = {
        "people": len(by_person),
        "kappa": scores.kappa(pooled),
        "interval": scores.kappa_interval(list(by_person.values())),
        "accuracy": scores.accuracy(pooled),
        "recall": scores.recall(pooled),
        "confidence": confidence.mean(),
        "calibration_error": scores.calibration_error(confidence, correct),
        "sleep_error_min": np.abs(surplus).mean() * EPOCH_S / 60,
    }
    return {name: np.round(np.float64(value), 3).tolist() for name, value in figures.items()}


def manifest_scores(outcomes: Mapping[str, Outcomes]) -> list[dict[str, Any]]:
    """The manifest's entries: the final form's figures, and the live form's beside them."""
    entries = []
    for data_set, test in sorted(outcomes["final"]):
        final, live = (summarise(outcomes[form][data_set, test]) for form in FORMS)
        live_figures = {f"live_{name}": value for name, value in live.items() if name != "people"}
        entries.append({"test": f"{data_set}, {test}"} | final | live_figures)
    return entries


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
