"""Draws stretches of nights for training, with signals that come and go."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypnod_train.degrade import AS_RECORDED
from hypnod_train.network.examples import MEAN_RATE, WAKE, Example
from hypnod_train.network.layers import EMBEDDING, MEMORY
from hypnod_train.network.layout import DOUBT, HOURS, RATE, VIEWS, Layout
from hypnod_train.network.targets import Correction

STRETCH_EPOCHS = 256
#: How many stretches of a batch may have beats, and how many have none.
WITH_BEATS, WITHOUT_BEATS = 6, 10
#: The share of each that comes from scored nights, if there are any. Few of those have beats, and
#: the network would learn those people by heart.
SCORED_WITH_BEATS, SCORED_WITHOUT_BEATS = 0.35, 0.55
#: Altered copies of a night say less than new nights.
COPY_WEIGHT = 0.6

#: How often a stretch without beats has breathing alone, and a rate has breathing beside it.
BREATHING_ALONE, BREATHING_BESIDE = 0.14, 0.25
MOVEMENT_ALONE = 0.12
#: How often a signal is lost for part of a stretch, the sleeper gets up, or all sensors pause.
LOST_MIDWAY, GETS_UP, PAUSE = 0.15, 0.3, 0.1
#: How often the sleeper has earlier nights, and how far the logs of the rate, its swings and the
#: beats' steps are from theirs. Now and then a fever or a new device moves them much further.
KNOWN_SLEEPER = 0.4
NIGHT_TO_NIGHT = np.array([0.06, 0.15, 0.25])
UNUSUAL_NIGHT, UNUSUAL_FACTOR = 0.15, 3.0
#: How often a mean rate stands for an uneven pulse, whose log rate may be this much higher.
UNEVEN_PULSE, UNEVEN_RISE = 0.3, 0.5
#: How often the sleeper has been in bed for hours before, as one who never gets up has.
LONG_IN_BED, MAX_HOURS = 0.05, 7.0
#: The log rate is moved by this much, so that its level does not tell people apart.
RATE_SHIFT = 0.08
FEATURE_DROPOUT, FEATURE_GAIN, UNIT_DROPOUT = 0.07, 0.12, 0.1


@dataclass(frozen=True)
class Batch:
    rows: np.ndarray
    targets: np.ndarray
    masks: tuple[np.ndarray, np.ndarray]


def add_earlier_nights(layout: Layout, rows: np.ndarray, random: np.random.Generator) -> None:
    """Stands in for earlier nights by the night's own medians, moved as nights differ."""
    usual, against_tonight = layout.usual
    factor = UNUSUAL_FACTOR if random.random() < UNUSUAL_NIGHT else 1.0
    rows[:, usual] = rows[:, against_tonight] + random.normal(0, NIGHT_TO_NIGHT * factor)


class Batches:
    def __init__(self, layout: Layout, examples: Sequence[Example], seed: int) -> None:
        self._layout, self._examples = layout, examples
        self._random = np.random.default_rng(seed)
        correction = Correction.fit(examples)
        self._targets = [correction.targets(each) for each in examples]
        self._recorded = {
            id(each.night): each.rows for each in examples if each.variant == AS_RECORDED
        }
        sizes = np.array(
            [
                each.weight * max(len(each.rows), 2 * STRETCH_EPOCHS)
                * (COPY_WEIGHT if each.night.original else 1)
                for each in examples
            ]
        )  # fmt: skip
        scored = np.array([each.night.recording.scoring is not None for each in examples])
        has_beats = np.array([layout.has(each.rows, "beats").any() for each in examples])

        def chances(among: np.ndarray, scored_share: float) -> np.ndarray:
            weights = sizes * (among if among.any() else 1)
            parts = [(scored_share, weights * scored), (1 - scored_share, weights * ~scored)]
            mixed = sum(share * part / part.sum() for share, part in parts if part.any())
            return np.asarray(mixed / np.sum(mixed))

        self._with_beats = chances(has_beats, SCORED_WITH_BEATS)
        self._without_beats = chances(~has_beats, SCORED_WITHOUT_BEATS)
        self._has_beats = has_beats

    def draw(self) -> Batch:
        random, count, width = self._random, WITH_BEATS + WITHOUT_BEATS, len(self._layout.names)
        rows = np.full((STRETCH_EPOCHS, count, width), np.nan, np.float32)
        targets = np.zeros((STRETCH_EPOCHS, count, self._targets[0].shape[1]), np.float32)
        for place in range(count):
            own_rows, own_targets = self._stretch(may_have_beats=place < WITH_BEATS)
            rows[: len(own_rows), place], targets[: len(own_rows), place] = own_rows, own_targets
        # One mask for a whole stretch, or the neighbours in time would stand in.
        features = np.exp(random.normal(0, FEATURE_GAIN, (count, width)))
        features *= random.random(features.shape) > FEATURE_DROPOUT
        features[:, self._layout.wave] = np.exp(random.normal(0, FEATURE_GAIN, (count, 1)))
        features[:, self._layout.starting("past.night")] = 1
        units = (random.random((count, EMBEDDING + MEMORY)) > UNIT_DROPOUT) / (1 - UNIT_DROPOUT)
        return Batch(rows, targets, (features.astype(np.float32), units.astype(np.float32)))

    def _stretch(self, may_have_beats: bool) -> tuple[np.ndarray, np.ndarray]:
        layout, random = self._layout, self._random
        alone = not may_have_beats and self._has_beats.any() and random.random() < BREATHING_ALONE
        chances = self._with_beats if may_have_beats or alone else self._without_beats
        pick = random.choice(len(chances), p=chances)
        example = self._examples[pick]
        # Clipped, so that the ends of the night are not drawn less often than its middle.
        start = int(random.integers(-STRETCH_EPOCHS * 3 // 4, len(example.rows)))
        start = max(min(start, len(example.rows) - STRETCH_EPOCHS), 0)
        span = slice(start, start + STRETCH_EPOCHS)
        rows, targets = example.rows[span].astype(np.float32), self._targets[pick][span].copy()

        if random.random() < KNOWN_SLEEPER:
            add_earlier_nights(layout, rows, random)
        rows[:, layout.index(RATE)] += random.normal(0, RATE_SHIFT)
        if example.variant == MEAN_RATE and random.random() < UNEVEN_PULSE:
            rows[:, layout.index(DOUBT)] = 1
            rows[:, layout.index(RATE)] += random.uniform(0, UNEVEN_RISE)
        if start > 0 and random.random() < LONG_IN_BED:
            hours = rows[:, layout.index(HOURS)]
            hours[:] = np.minimum(hours + random.uniform(2, MAX_HOURS), MAX_HOURS)
        if not self._has_beats[pick] and random.random() < BREATHING_BESIDE:
            breathing, places = layout.of_view["breathing"], example.places[span]
            recorded = self._recorded[id(example.night)][places][:, breathing]
            if (places >= 0).all():
                rows[:, breathing] = recorded
        if alone:
            layout.hide(rows, ["rate", "beats"])
        elif layout.has(rows, "movement").any() and random.random() < MOVEMENT_ALONE:
            layout.hide(rows, ["rate", "beats", "breathing"])
        elif not may_have_beats:
            layout.hide(rows, ["beats"])
        self._interrupt(rows, targets)
        return rows, targets * layout.covered(rows)[:, None]

    def _interrupt(self, rows: np.ndarray, targets: np.ndarray) -> None:
        layout, random = self._layout, self._random
        if random.random() < LOST_MIDWAY:
            first, last = np.sort(random.integers(len(rows), size=2))
            lost = [["beats", "breathing"], ["beats", "rate"], ["movement"]][random.integers(3)]
            layout.hide(rows[first:last], lost)
        if random.random() < PAUSE:
            first = int(random.integers(len(rows)))
            layout.hide(rows[first : first + int(random.integers(1, 12))], VIEWS)
        # People are awake when they leave the bed and when they return to it.
        awake = targets[:, WAKE] > 0.5
        spells = np.flatnonzero(awake[:-7] & awake[3:-4] & awake[7:])
        if len(spells) and random.random() < GETS_UP:
            first = int(random.choice(spells)) + 1
            length = int(np.argmin(np.append(awake[first:], False)))
            away = int(random.integers(1, max(min(length - 3, 40), 2)))
            layout.hide(rows[first : first + away], VIEWS)
