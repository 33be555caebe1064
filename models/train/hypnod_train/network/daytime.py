"""Known wake: the calm daytime hours of people whose nights are in the training."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from hypnod_train import TrainingError
from hypnod_train.degrade import Source
from hypnod_train.recordings import EPOCH_S, STAGES, signal_files

HOUR_S = 3600
#: The hours of the clock in which people are taken to be awake.
DAY = (9, 21)
#: A slower ten minutes than this, against the night's median rate, may be a nap.
MIN_RATE_RATIO = 1.05
BLOCK_S = 600
#: People who lie awake have a slower heart than people who are up.
LYING_RATE_RATIO = (1.0, 1.2)


def read_days(folder: Path) -> dict[str, np.ndarray]:
    """Each id's beats between 09:00 and 21:00. `index.csv` has each `id` and its `start`."""
    try:
        index = pd.read_csv(folder / "index.csv", usecols=["id", "start"], dtype=str)
        starts_s = pd.to_timedelta(index.start).dt.total_seconds()
    except ValueError as error:
        raise TrainingError(f"{folder}/index.csv needs the columns id,start ({error})") from error
    days = {}
    for name, start_s in zip(index.id, starts_s, strict=True):
        if path := signal_files(folder, name).get("beats"):
            times = pd.read_csv(path).t_s.to_numpy()
            hour = (start_s + times) / HOUR_S % 24
            days[name] = times[(hour >= DAY[0]) & (hour < DAY[1])]
    return days


def with_day_before(night: Source, day: np.ndarray, random: Generator) -> Source | None:
    """The night, with 40 minutes to 3 hours of the day's calm beats before its time 0."""
    usual = np.median(np.diff(night.signals["beats"].t_s))
    intervals = pd.Series(np.diff(day))
    blocks = [block for _, block in intervals.groupby(day[1:] // BLOCK_S) if block.max() < EPOCH_S]
    awake = [block for block in blocks if usual / block.median() > MIN_RATE_RATIO]
    count = int(random.integers(4, 19))
    if len(awake) < count:
        return None
    pace = np.median([block.median() for block in awake])
    calm = [block for block in awake if block.median() >= pace]
    first = int(random.integers(max(len(calm) - count, 0) + 1))
    chosen = np.concatenate(calm[first : first + count])
    times = np.cumsum(chosen * usual / np.median(chosen) / random.uniform(*LYING_RATE_RATIO))
    times -= times[-1]
    starts = np.arange(int(np.ceil(times[0] / EPOCH_S)), 0) * EPOCH_S
    beats = pd.concat([pd.DataFrame({"t_s": times}), night.signals["beats"]], ignore_index=True)
    stages = pd.concat([pd.Series(STAGES.index("W"), starts), night.stages])
    return Source({"beats": beats}, stages)
