"""Scores on people, and on whole data sets, that the model under test never saw."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hypnod_train.classic.examples import VIEWS, Columns, Example
from hypnod_train.classic.graph import to_onnx
from hypnod_train.classic.stager import CLASS_WEIGHTS, Stager
from hypnod_train.degrade import AS_RECORDED
from hypnod_train.graphs import Runner
from hypnod_train.outcomes import ALONE, Outcome, Outcomes
from hypnod_train.recordings import UNSCORED


def _trials(columns: Columns, example: Example) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The name, rows and true classes of each test that the example serves."""
    yield example.variant, example.rows, example.classes
    present = [view for view in VIEWS if columns.has(example.rows, view).any()]
    if example.variant != AS_RECORDED or len(present) < 2:
        return
    for view in (view for view in ALONE if view in present):
        rows = columns.without(example.rows, [other for other in VIEWS if other != view])
        yield ALONE[view], rows, np.where(columns.has(rows, view), example.classes, UNSCORED)


def try_out(stager: Stager, examples: Sequence[Example]) -> Outcomes:
    """Stages through the exported graph, so that the scores are those of what is shipped."""
    run = Runner(to_onnx(stager))
    outcomes: Outcomes = defaultdict(list)
    for example in examples:
        for test, rows, truth in _trials(stager.columns, example):
            scored = truth != UNSCORED
            if not scored.any():
                continue
            chances = run(*stager.inputs(rows))[0][scored]
            predicted = (chances * CLASS_WEIGHTS).argmax(1)
            confidence = chances[np.arange(len(chances)), predicted]
            outcome = Outcome(example.recording.person, truth[scored], predicted, confidence)
            outcomes[example.recording.data_set, test].append(outcome)
    return outcomes


Fit = Callable[[Sequence[Example]], Stager]


def cross_validate(fit: Fit, examples: Sequence[Example], folds: dict[str, int]) -> Outcomes:
    """A person's nights, and every variant of them, stay in one fold."""
    outcomes: Outcomes = defaultdict(list)
    for fold in sorted(set(folds.values())):
        stager = fit([each for each in examples if folds[each.recording.person] != fold])
        held_out = [each for each in examples if folds[each.recording.person] == fold]
        for key, nights in try_out(stager, held_out).items():
            outcomes[key] += nights
    return outcomes


def transfer(fit: Fit, examples: Sequence[Example]) -> Outcomes:
    """Trains on the largest data set and tests on the others, and then the reverse."""
    sets = [each.recording.data_set for each in examples if each.variant == AS_RECORDED]
    largest = max(sorted(sets), key=sets.count)
    others = sorted(set(sets) - {largest})
    outcomes: Outcomes = {}
    for taught in ([largest], others) if others else ():
        stager = fit([each for each in examples if each.recording.data_set in taught])
        unseen = [each for each in examples if each.recording.data_set not in taught]
        for (data_set, test), nights in try_out(stager, unseen).items():
            if test == AS_RECORDED:
                outcomes[data_set, f"trained on {' and '.join(taught)} only"] = nights
    return outcomes
