"""Signals that a night lacks, made from its real beat times and never from its stages."""

import hashlib
import os
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from hypnod_train import TrainingError
from hypnod_train.recordings import REPOSITORY, Recording

#: The kinds of file, as in `<id>.<kind>.csv`, that come from a sensor in the bed.
BED_KINDS = ("sca11h", "bcg")
#: After a longer silence between beats, a stand-in has a gap too.
MAX_GAP_S = 5.0
BREATHING_HZ = 4
BED_HZ = 50
#: A ballistocardiogram's H to L waves: seconds after the R peak, height and width.
BEAT_WAVES = (
    (0.09, 0.3, 0.025),
    (0.15, -0.7, 0.025),
    (0.22, 1, 0.028),
    (0.3, -0.8, 0.032),
    (0.39, 0.35, 0.035),
)

Maker = Callable[[np.ndarray, np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class StandIn(Recording):
    """A night with a signal that was derived from another."""


def _steady_intervals(beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and lengths of the intervals, without missed and ectopic beats."""
    lengths = np.diff(beats)
    usual = pd.Series(lengths).rolling(11, center=True, min_periods=1).median().to_numpy()
    steady = np.abs(lengths / usual - 1) < 0.25
    return beats[1:][steady], lengths[steady]


def _heard(beats: np.ndarray, times: np.ndarray) -> np.ndarray:
    after = np.clip(np.searchsorted(beats, times), 1, len(beats) - 1)
    return beats[after] - beats[after - 1] <= MAX_GAP_S


def _sway(beats: np.ndarray, rate_hz: int) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the intervals' swing at the pace of breathing: a breath in shortens them."""
    times = np.arange(np.floor(beats[0]) * rate_hz, beats[-1] * rate_hz) / rate_hz
    band = signal.butter(2, (0.12, 0.5), "bandpass", fs=rate_hz, output="sos")
    sway = -signal.sosfiltfilt(band, np.interp(times, *_steady_intervals(beats)))
    return times, sway / np.median(np.abs(sway))


def breathing_wave(beats: np.ndarray, _: np.random.Generator) -> pd.DataFrame:
    times, sway = _sway(beats, BREATHING_HZ)
    return pd.DataFrame({"t_s": times, "value": sway.round(3)})[_heard(beats, times)]


def bed_wave(beats: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """One sleeper's own beat at each real beat time, on breathing, with noise and no movement."""
    times, sway = _sway(beats, BED_HZ)
    wave = rng.uniform(1, 5) * sway + rng.normal(0, 0.1, len(times))
    places = np.searchsorted(times, beats)[:, None] + np.arange(BED_HZ * 3 // 5)
    inside = places[:, -1] < len(times)
    places, ages = places[inside], times[places[inside]] - beats[inside, None]
    sizes = 1 + 0.15 * np.tanh(sway[places[:, :1]]) + rng.normal(0, 0.1, (len(places), 1))
    for at, height, width in BEAT_WAVES:
        bump = height * rng.uniform(0.6, 1.4) * np.exp(-0.5 * ((ages - at) / width) ** 2)
        np.add.at(wave, places, sizes * bump)
    counts = np.round(100 * wave).astype(int)
    return pd.DataFrame({"t_s": times, "bcg": counts})[_heard(beats, times)]


def watch_rate(beats: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """A whole number every 3 to 7 s, from the ten seconds before it."""
    times = beats[0] + 10 + np.cumsum(rng.uniform(3, 7, int(beats[-1] - beats[0]) // 3))
    times = times[(times < beats[-1]) & _heard(beats, times) & _heard(beats, times - 10)]
    counted = np.diff(np.interp([times - 10, times], beats, np.arange(len(beats))), axis=0)[0]
    rates = np.round(6 * counted + rng.normal(0, 0.7, len(times)))
    return pd.DataFrame({"t_s": times.round(1), "hr_bpm": rates})


def sca11h_log(beats: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """A record a second, with 8 ms of jitter on each beat and 3 % of the seconds lost in bursts."""
    beats = beats + rng.normal(0, 0.008, len(beats))
    seconds = np.arange(np.ceil(beats[3]), beats[-1])
    newest = np.searchsorted(beats, seconds, side="right") - 1
    fresh = np.diff(newest, prepend=newest[0] - 1)
    lengths = np.round(1000 * np.diff(beats, prepend=beats[0]))
    lost = np.convolve(rng.random(len(seconds)) < 0.003, np.ones(10), "same") > 0
    found = ~lost & _heard(beats, seconds) & (lengths[newest] < 1000 * MAX_GAP_S)
    usual = pd.Series(lengths).rolling(9, min_periods=1).median().to_numpy()
    log = {
        "time": seconds,
        "hr": found * np.round(60_000 / usual[newest]),
        "rr": 0,
        # A new stroke volume is how a reader tells a new beat from a repeated one.
        "sv": found * (40 + newest % 7),
        "hrv": 0,
        "ss": 1500,
        "status": 1,
        "b2b": found * lengths[newest],
        "b2b1": found * (fresh > 1) * lengths[newest - 1],
        "b2b2": found * (fresh > 2) * lengths[newest - 2],
    }
    return pd.DataFrame(log).astype(int)


def _make(recording: Recording, kind: str, maker: Maker) -> Path:
    """The file of a stand-in, which is made once for these beats and this code."""
    source = recording.signals["beats"]
    key = hashlib.sha256(source.read_bytes() + Path(__file__).read_bytes()).hexdigest()[:16]
    folder = Path(os.environ.get("HYPNOD_CACHE", REPOSITORY / "target" / "features"))
    path = folder / f"{key}.{kind}.csv"
    if not path.exists():
        try:
            beats = np.unique(pd.read_csv(source, usecols=["t_s"], dtype=float).t_s.dropna())
        except ValueError as error:
            raise TrainingError(f"{source} needs beat times in a column t_s ({error})") from error
        if len(beats) < 100:
            raise TrainingError(f"{source} has only {len(beats)} beats; leave this night out")
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        rng = np.random.default_rng(zlib.crc32(f"{recording.id}.{kind}".encode()))
        maker(beats, rng).to_csv(draft, index=False)
        draft.replace(path)
    return path


def supply(
    recordings: Iterable[Recording],
    *needs: tuple[tuple[str, ...], Maker],
    also: tuple[str, ...] = (),
) -> list[Recording]:
    """The nights with, for each need, a real file of one of its kinds or else a stand-in.

    Files of the kinds in `also` are kept. A night that has neither a need nor beats is left out.
    """
    supplied: list[Recording] = []
    for each in recordings:
        signals, derived = {}, False
        for kinds, maker in needs:
            if real := next((kind for kind in kinds if kind in each.signals), None):
                signals[real] = each.signals[real]
            elif "beats" in each.signals:
                signals[kinds[0]], derived = _make(each, kinds[0], maker), True
            else:
                break
        else:
            signals |= {kind: each.signals[kind] for kind in also if kind in each.signals}
            kind_of_night = StandIn if derived else Recording
            supplied.append(kind_of_night(each.data_set, each.id, signals, each.scoring))
    return supplied


def with_breathing(recordings: Iterable[Recording]) -> list[Recording]:
    """The nights with heart and breathing. Where none was measured, hypnod finds it in beats."""
    supplied = []
    for each in recordings:
        if each.signals.keys() & {"resp", *BED_KINDS}:
            supplied.append(each)
        elif "beats" in each.signals:
            supplied.append(StandIn(each.data_set, each.id, each.signals, each.scoring))
    return supplied
