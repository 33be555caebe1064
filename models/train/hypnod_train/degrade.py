"""Writes nights as other devices and other habits would have recorded them.

Only input files are made here. Their features come from `hypnod features`, like any others.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from hypnod_train.recordings import EPOCH_S, STAGES, UNSCORED, Recording, read_stages

EPOCHS_PER_HOUR = 3600 // EPOCH_S


@dataclass(frozen=True)
class Source:
    """A night's tables by kind of signal, and its stages by the second at which each starts."""

    signals: dict[str, pd.DataFrame]
    stages: pd.Series
    #: Where each epoch of a spliced night started before.
    origins: np.ndarray | None = None

    def heart_rate(self) -> pd.DataFrame | None:
        if "beats" not in self.signals:
            return self.signals.get("hr")
        times = self.signals["beats"].t_s
        rate = (60 / times.diff()).rolling(5, min_periods=1).median()
        return pd.DataFrame({"t_s": times, "hr_bpm": rate})[rate.between(25, 220)]

    def with_rate_only(self, rate: pd.DataFrame) -> "Source":
        others = {kind: table for kind, table in self.signals.items() if kind != "beats"}
        return replace(self, signals=others | {"hr": rate.round({"hr_bpm": 0})})

    def spliced(self, starts: np.ndarray) -> "Source":
        """A night made of the epochs that begin at `starts`, one after another."""
        moves = pd.DataFrame({"start": starts, "to": np.arange(len(starts)) * float(EPOCH_S)})
        signals = {}
        for kind, table in self.signals.items():
            start = (table.t_s // EPOCH_S * EPOCH_S).astype(int)
            moved = table.assign(start=start).merge(moves, on="start")
            moved["t_s"] += moved.to - moved.start
            signals[kind] = moved[table.columns].sort_values("t_s")
        return Source(signals, self.stages[starts].set_axis(moves.to.astype(int)), starts)


Degradation = Callable[[Source, Generator], Source | None]


def sampled_each(seconds: int) -> Degradation:
    """A watch that saves its battery."""

    def sample(source: Source, random: Generator) -> Source | None:
        rate = source.heart_rate()
        if rate is None:
            return None
        slot = (rate.t_s + random.uniform(0, seconds)) // seconds
        return source.with_rate_only(rate[slot != slot.shift()])

    return sample


def averaged_each_epoch(source: Source, random: Generator) -> Source | None:
    """One mean rate per epoch, as radars and oximeters' summaries give, or an uneven pulse."""
    rate = source.heart_rate()
    if rate is None:
        return None
    means = rate.hr_bpm.groupby(rate.t_s // EPOCH_S).mean()
    noise = np.exp(random.normal(0, random.choice([0, 0, 0.01, 0.025]), len(means)))
    times = means.index * EPOCH_S + random.uniform(0, EPOCH_S - 1)
    return source.with_rate_only(pd.DataFrame({"t_s": times, "hr_bpm": means.to_numpy() * noise}))


def watched(source: Source, random: Generator) -> Source | None:
    """A watch or an oximeter: the mean of the last seconds, a little late, about every 5 s."""
    rate = source.heart_rate()
    if rate is None or "beats" not in source.signals:
        return None
    means = rate.hr_bpm.rolling(int(random.integers(3, 16)), min_periods=1).mean()
    times = rate.t_s + random.uniform(0, 6)
    slot = times // random.choice([3, 5, 5, 5, 6, 10])
    noisy = means + random.normal(0, random.uniform(0, 0.7), len(means))
    samples = pd.DataFrame({"t_s": times, "hr_bpm": noisy})
    return source.with_rate_only(samples[slot != slot.shift()])


def smoothed(source: Source, random: Generator) -> Source | None:
    """A radar: a sluggish, noisy, rounded rate, and movement on a scale of its own."""
    rate = source.heart_rate()
    if rate is None:
        return None
    times = np.arange(np.ceil(rate.t_s.min()), rate.t_s.max(), 3.0)
    noisy = np.interp(times, rate.t_s, rate.hr_bpm) + random.normal(0, 2, len(times))
    sluggish = pd.Series(noisy).ewm(span=random.uniform(5, 20)).mean()
    heard = times - rate.t_s.to_numpy()[np.searchsorted(rate.t_s, times, "right") - 1] < EPOCH_S
    result = source.with_rate_only(pd.DataFrame({"t_s": times, "hr_bpm": sluggish})[heard])
    if "motion" in result.signals:
        motion = result.signals["motion"]
        floor = random.exponential(random.uniform(0, 0.7), len(motion))
        counts = motion.counts_15s * np.exp(random.uniform(-1.2, 1.2)) + floor
        result.signals["motion"] = motion.assign(counts_15s=counts)
    return result


def lossy_beats(source: Source, random: Generator) -> Source | None:
    """A bed sensor: about one beat in eight lost, in bursts, and the rest timed less well."""
    if "beats" not in source.signals:
        return None
    times = source.signals["beats"].t_s.to_numpy()
    lost = np.convolve(random.random(len(times)) < 0.02, np.ones(6), "same") > 0
    jittered = times + random.normal(0, random.uniform(0.003, 0.009), len(times))
    beats = pd.DataFrame({"t_s": np.sort(jittered[~lost])})
    return replace(source, signals=source.signals | {"beats": beats})


def rescaled(source: Source, random: Generator) -> Source | None:
    """The same swings of the rate at another size, so that their size does not betray the device.

    Watches damp them, so a reported rate's grow and the beats' shrink.
    """

    def swings(values: pd.Series, width: int) -> pd.Series:
        return (values - values.rolling(width, center=True).mean()).fillna(0)

    if "beats" in source.signals:
        times = source.signals["beats"].t_s
        # Clipped, since a gap would pull the beats around it far from their stages.
        shifts = (swings(times, 301) * random.uniform(0.1, 0.5)).clip(-6, 6)
        beats = pd.DataFrame({"t_s": np.sort(times - shifts)})
        return replace(source, signals=source.signals | {"beats": beats})
    rate = source.heart_rate()
    if rate is None:
        return None
    grown = rate.hr_bpm * np.exp(swings(np.log(rate.hr_bpm), 61) * random.uniform(0.15, 0.8))
    return source.with_rate_only(rate.assign(hr_bpm=grown))


def late_start(source: Source, random: Generator) -> Source | None:
    """Switched on in the middle of the night."""
    first = int(len(source.stages) * random.uniform(0.2, 0.6))
    return source.spliced(source.stages.index.to_numpy()[first:])


def nap(source: Source, random: Generator) -> Source | None:
    """The first 40 to 120 minutes alone."""
    epochs = int(EPOCHS_PER_HOUR * random.uniform(2 / 3, 2))
    return source.spliced(source.stages.index.to_numpy()[:epochs])


def awake_in_bed(source: Source, random: Generator) -> Source | None:
    """About an hour awake before the night and a lie-in, from the sleeper's own spells of wake."""
    awake = source.stages == STAGES.index("W")
    spells = [spell.index for _, spell in awake[awake].groupby((~awake).cumsum()[awake])]
    spells = [spell for spell in spells if len(spell) >= 8]
    if not spells:
        return None

    def wake(hours: float) -> np.ndarray:
        order = random.permutation(len(spells))
        return np.resize(np.concatenate([spells[i] for i in order]), int(hours * EPOCHS_PER_HOUR))

    before, after = wake(random.uniform(0.5, 1.5)), wake(random.uniform(0, 0.75))
    return source.spliced(np.concatenate([before, source.stages.index, after]))


AS_RECORDED = "as recorded"
#: Each variant's maker, and its weight in training beside the night as recorded, which has 1.
VARIANTS: dict[str, tuple[Degradation, float]] = {
    "a rate each 30 s": (sampled_each(30), 0.12),
    "a rate each 120 s": (sampled_each(120), 0.08),
    "a rate each 300 s": (sampled_each(300), 0.08),
    "a smoothed rate": (smoothed, 0.25),
    "lost and jittered beats": (lossy_beats, 0.7),
    "a start in mid-night": (late_start, 0.3),
    "a nap": (nap, 0.3),
    "an hour awake first": (awake_in_bed, 0.3),
    "swings of another size": (rescaled, 0.7),
}


def seeded(recording: Recording, variant: str) -> Generator:
    """The same variant of the same night is the same in every run."""
    return np.random.default_rng(zlib.crc32((recording.id + variant).encode()))


def write_signals(source: Source, folder: Path, stem: str) -> dict[str, Path]:
    """Writes each signal that has rows, and gives the files by kind."""
    files = {}
    for kind, table in source.signals.items():
        if len(table) > 1:
            files[kind] = folder / f"{stem}.{kind}.csv"
            line = ",".join(["%.3f"] * table.shape[1]) + "\n"
            rows = line * len(table) % tuple(table.to_numpy().ravel().tolist())
            files[kind].write_text(",".join(table.columns) + "\n" + rows.replace("nan", ""))
    return files


def write_variants(recording: Recording, folder: Path) -> dict[str, Recording]:
    """Writes every variant that the recording's signals allow."""
    if recording.scoring is None:
        return {}
    signals = {kind: pd.read_csv(path) for kind, path in recording.signals.items()}
    source = Source(signals, read_stages(recording.scoring))
    written = {}
    for number, (name, (degrade, _)) in enumerate(VARIANTS.items()):
        result = degrade(source, seeded(recording, name))
        files = write_signals(result, folder, str(number)) if result else {}
        if not result or not files:
            continue
        scoring = folder / f"{number}.stages.csv"
        labels = result.stages.map(dict(enumerate(STAGES)) | {UNSCORED: "?"})
        labels.rename("stage").to_csv(scoring, index_label="t_s")
        written[name] = replace(recording, signals=files, scoring=scoring)
    return written
