"""Stages scored nights through the exported graphs, so that the scores are of what is shipped."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hypnod_train import degrade
from hypnod_train.graphs import Runner
from hypnod_train.network.batches import add_earlier_nights
from hypnod_train.network.examples import Example
from hypnod_train.network.graph import to_onnx
from hypnod_train.network.layout import VIEWS, Layout
from hypnod_train.network.stager import CLASS_WEIGHTS, Network
from hypnod_train.outcomes import ALONE, FORMS, Outcome, Outcomes
from hypnod_train.recordings import UNSCORED

#: These variants are also tried as if the sleeper had earlier nights.
WITH_EARLIER_NIGHTS = (degrade.AS_RECORDED, "an hour awake first")


def trials(layout: Layout, example: Example) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the rows of each test that the example serves."""
    rows = example.rows.astype(np.float32)
    yield example.variant, rows
    if example.variant in WITH_EARLIER_NIGHTS:
        known = rows.copy()
        add_earlier_nights(layout, known, degrade.seeded(example.night.recording, "earlier"))
        yield f"{example.variant}, simulated earlier nights", known
    present = [view for view in VIEWS if layout.has(rows, view).any()]
    if example.variant != degrade.AS_RECORDED or len(present) < 2:
        return
    for view in (view for view in ALONE if view in present):
        alone = rows.copy()
        layout.hide(alone, [other for other in VIEWS if other != view])
        yield ALONE[view], alone


def try_out(network: Network, examples: Sequence[Example]) -> dict[str, Outcomes]:
    """Each form's outcomes."""
    runners = {form: Runner(to_onnx(network, form)) for form in FORMS}
    outcomes: dict[str, Outcomes] = {form: defaultdict(list) for form in FORMS}
    for example in (each for each in examples if each.night.recording.scoring):
        for test, rows in trials(network.layout, example):
            scored = (example.classes != UNSCORED) & network.layout.covered(rows)
            for form in FORMS if scored.any() else ():
                chances = runners[form](*network.inputs(form, rows))[0][scored]
                predicted = (chances * CLASS_WEIGHTS).argmax(1)
                confidence = chances[np.arange(len(chances)), predicted]
                truth = example.classes[scored]
                outcome = Outcome(example.night.person, truth, predicted, confidence)
                outcomes[form][example.night.recording.data_set, test].append(outcome)
    return outcomes
