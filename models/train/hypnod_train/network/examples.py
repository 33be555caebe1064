"""Each night as recorded, and as other devices and habits would have recorded it."""

import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from tqdm import tqdm

from hypnod_train import TrainingError, degrade
from hypnod_train.degrade import AS_RECORDED, EPOCHS_PER_HOUR, Degradation, Source
from hypnod_train.features import run_features
from hypnod_train.network.daytime import with_day_before
from hypnod_train.outcomes import CLASS_NAMES
from hypnod_train.recordings import EPOCH_S, STAGES, UNSCORED, read_stages, to_classes
from hypnod_train.teacher import Labelled, read_teacher

FEATURE_SET = "network"
WAKE, LIGHT, DEEP, REM = range(len(CLASS_NAMES))
#: The teacher must be this sure of an epoch for it to be repeated as wake.
SURE_WAKE = 0.7
BY_DAY = "awake by day"
MEAN_RATE = "a mean rate each 30 s"


def _sparse(source: Source, random: Generator) -> Source | None:
    return degrade.sampled_each(int(random.choice([60, 120, 300, 300, 600])))(source, random)


def _unchanged(source: Source, _: Generator) -> Source:
    return source


def _other_beats(source: Source, random: Generator) -> Source | None:
    return degrade.lossy_beats(source, random) if random.random() < 0.6 else source


#: The variants of a model-labelled night, and their weights beside the night as recorded.
DEVICES: dict[str, tuple[Degradation, float]] = {
    "a watch's rate": (degrade.watched, 1.0),
    MEAN_RATE: (degrade.averaged_each_epoch, 0.5),
    "a rate each 30 s": (degrade.sampled_each(30), 0.35),
    "a smoothed rate": (degrade.smoothed, 0.5),
    "a sparse rate": (_sparse, 0.25),
    "other beats": (_other_beats, 0.9),
}
#: A copy is itself a variant, so it gets only the first few devices.
COPY_DEVICES = 2
#: The variants of a scored night, which are tests too.
SCORED_VARIANTS = degrade.VARIANTS | {name: DEVICES[name] for name in list(DEVICES)[:2]}
BY_DAY_WEIGHT = 0.5


@dataclass(frozen=True)
class Example:
    night: Labelled
    variant: str
    weight: float
    #: Half precision, since all nights are held in memory.
    rows: np.ndarray
    #: The technician's class of each epoch, or `UNSCORED`.
    classes: np.ndarray
    #: The teacher's probabilities, or zeros.
    teacher: np.ndarray
    #: Where the epoch is known to be wake by the time of day.
    by_day: np.ndarray
    #: Each epoch's row in the night as recorded, or -1.
    places: np.ndarray


def _awake_only(source: Source, random: Generator) -> Source | None:
    """One to three hours in bed with no sleep."""
    awake = source.stages.index[source.stages == STAGES.index("W")].to_numpy()
    if len(awake) < EPOCHS_PER_HOUR // 2:
        return None
    return source.spliced(np.resize(awake, int(EPOCHS_PER_HOUR * random.uniform(1, 3))))


def _with_habit(source: Source, random: Generator) -> Source:
    habits = [_unchanged, degrade.awake_in_bed, degrade.late_start, degrade.nap, _awake_only]
    habit = habits[random.choice(len(habits), p=[0.48, 0.25, 0.12, 0.05, 0.1])]
    return habit(source, random) or source


def _variants(
    night: Labelled, source: Source, day: np.ndarray | None
) -> Iterator[tuple[str, float, Source | None]]:
    def seeded(name: str) -> Generator:
        return degrade.seeded(night.recording, name)

    if night.recording.scoring:
        for name, (make, weight) in SCORED_VARIANTS.items():
            yield name, weight, make(source, seeded(name))
        return
    for name, (make, weight) in list(DEVICES.items())[: COPY_DEVICES if night.original else None]:
        random = seeded(name)
        made = make(source, random)
        yield name, weight, made and _with_habit(made, random)
    if day is None:
        return
    devices = [_unchanged, _other_beats, degrade.watched, degrade.averaged_each_epoch]
    for number, make in enumerate(devices * 2):
        random = seeded(f"{BY_DAY} {number}")
        longer = with_day_before(source, day, random)
        made = longer and make(longer, random)
        if made:
            starts = made.stages.index.to_numpy()
            hours_of_night = 4 if number < len(devices) else 0
            yield BY_DAY, BY_DAY_WEIGHT, made.spliced(starts[starts < hours_of_night * 3600])


def _examples(night: Labelled, day: np.ndarray | None, folder: Path) -> Iterator[Example]:
    recording = night.recording
    teacher = read_teacher(night.teacher) if night.teacher else pd.DataFrame(columns=CLASS_NAMES)
    scored = read_stages(recording.scoring) if recording.scoring else pd.Series(dtype=int)
    recorded = run_features(list(recording.signals.values()), FEATURE_SET)

    def example(variant: str, weight: float, table: pd.DataFrame, starts: np.ndarray) -> Example:
        stages = scored.reindex(starts, fill_value=UNSCORED).to_numpy(int)
        return Example(
            night,
            variant,
            weight,
            table.to_numpy(np.float16),
            to_classes(stages, len(CLASS_NAMES)),
            teacher.reindex(starts, fill_value=0).to_numpy(np.float32),
            (starts < 0) & (variant == BY_DAY),
            recorded.index.get_indexer(starts),
        )

    yield example(AS_RECORDED, 1.0, recorded, recorded.index.to_numpy())
    taught = (teacher.wake < SURE_WAKE).astype(int) * STAGES.index("N2")
    signals = {kind: pd.read_csv(path) for kind, path in recording.signals.items()}
    source = Source(signals, scored if recording.scoring else taught)
    for variant, weight, made in _variants(night, source, day):
        files = degrade.write_signals(made, folder, "variant") if made else {}
        if not made or not files:
            continue
        try:
            table = run_features(list(files.values()), FEATURE_SET)
        except TrainingError as error:
            tqdm.write(f"{recording.id}, {variant}, is left out: {error}", sys.stderr)
            continue
        starts = table.index.to_numpy()
        if made.origins is not None:
            table = table[(starts >= 0) & (starts < len(made.origins) * EPOCH_S)]
            starts = made.origins[table.index // EPOCH_S]
        yield example(variant, weight, table, starts)


def load_examples(
    nights: Sequence[Labelled], days: Mapping[str, np.ndarray]
) -> tuple[list[str], list[Example]]:
    """The names of the features, and every variant of every night."""
    names = run_features(list(nights[0].recording.signals.values()), FEATURE_SET).columns
    examples: list[Example] = []
    with tempfile.TemporaryDirectory() as folder:
        for night in tqdm(nights, "features", disable=None):
            examples += _examples(night, days.get(night.recording.id), Path(folder))
    return list(names), examples
