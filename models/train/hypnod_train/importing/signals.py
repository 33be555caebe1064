"""Reads beats, breathing and pulse out of an EDF recording."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import edfio
import neurokit2
import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from hypnod_train import TrainingError

#: Patterns of channel labels, the best first.
ECG_LABELS = (r"\b(ecg|ekg)",)
BREATHING_LABELS = (r"thor|chest", r"abd", r"resp(?!.*rate)", r"flow")
PULSE_LABELS = (r"^(pulse|pr|hr|h\.r\.|heart ?rate|pulse ?rate)$",)

MIN_ECG_HZ = 100
#: The lead's polarity and the beat's shape are found afresh this often; each piece overlaps
#: its neighbours, so that no beat is lost at a seam.
PIECE_S = 300
OVERLAP_S = 5
QRS_HALF_S = 0.08
#: A peak less like the piece's usual beat than this is noise, as when an electrode is off.
MIN_LIKENESS = 0.75
BREATHING_HZ = 10
PLAUSIBLE_BPM = (25, 220)


@dataclass(frozen=True)
class Channels:
    """The labels that the user named. The others are found by their usual names."""

    ecg: str | None = None
    breathing: str | None = None
    pulse: str | None = None


def open_edf(path: Path) -> edfio.Edf:
    try:
        with warnings.catch_warnings(action="ignore"):
            return edfio.read_edf(path, header_encoding="latin-1")
    except (ValueError, IndexError, ZeroDivisionError) as error:
        raise TrainingError(f"{path} is not a readable EDF file; export it again") from error


def read_signals(path: Path, channels: Channels) -> dict[str, pd.DataFrame]:
    """Tables by their kind in the labelled layout, on the recording's clock."""
    edf = open_edf(path)
    if edf.reserved.startswith("EDF+D") and not edf.is_continuous:
        raise TrainingError(f"{path} has pauses (EDF+D); export it as one continuous recording")
    labels = ", ".join(edf.labels)

    def find(named: str | None, patterns: tuple[str, ...]) -> edfio.EdfSignal | None:
        wanted = (f"^{re.escape(named)}$",) if named else patterns
        found = [s for rule in wanted for s in edf.signals if re.search(rule, s.label, re.I)]
        if named and not found:
            raise TrainingError(f"{path} has no channel `{named}`; give one of: {labels}")
        return found[0] if found else None

    tables = {}
    if (ecg := find(channels.ecg, ECG_LABELS)) is not None:
        if ecg.sampling_frequency < MIN_ECG_HZ:
            raise TrainingError(f"{path}: `{ecg.label}` is below {MIN_ECG_HZ} Hz; give --ecg")
        tables["beats"] = pd.DataFrame({"t_s": find_beats(ecg.data, ecg.sampling_frequency)})
    if (pulse := find(channels.pulse, () if tables else PULSE_LABELS)) is not None:
        rate = _thinned(pulse, 1, "hr_bpm", smooth=False)
        tables["hr"] = rate[rate.hr_bpm.between(*PLAUSIBLE_BPM)].round(2)
    if (breathing := find(channels.breathing, BREATHING_LABELS)) is not None:
        tables["resp"] = _thinned(breathing, BREATHING_HZ, "value", smooth=True)
    if not tables:
        raise TrainingError(f"{path}: give --ecg, --breathing or --pulse one of: {labels}")
    return tables


def _thinned(signal: edfio.EdfSignal, hz: float, column: str, smooth: bool) -> pd.DataFrame:
    step = max(int(signal.sampling_frequency // hz), 1)
    values = (uniform_filter1d(signal.data, step) if smooth else signal.data)[::step]
    times = np.arange(len(values)) * step / signal.sampling_frequency
    return pd.DataFrame({"t_s": times, column: values.astype(np.float32)})


def find_beats(ecg: np.ndarray, hz: float) -> np.ndarray:
    """The times of the R waves, finer than the samples."""
    piece, overlap = int(PIECE_S * hz), int(OVERLAP_S * hz)
    beats = [np.empty(0)]
    for start in range(0, len(ecg) - overlap, piece):
        first = max(start - overlap, 0)
        peaks = first + _peaks(ecg[first : start + piece + overlap], hz)
        beats.append(peaks[(peaks >= start) & (peaks < start + piece)])
    return np.concatenate(beats) / hz


def _peaks(ecg: np.ndarray, hz: float) -> np.ndarray:
    if np.ptp(ecg) == 0:
        return np.empty(0)
    clean = np.asarray(neurokit2.ecg_clean(ecg, sampling_rate=hz))
    seconds = clean[: len(clean) // int(hz) * int(hz)].reshape(-1, int(hz))
    if np.median(seconds.max(1) + seconds.min(1)) < 0:
        clean = -clean
    peaks = np.asarray(neurokit2.ecg_findpeaks(clean, sampling_rate=hz)["ECG_R_Peaks"], int)
    half = int(QRS_HALF_S * hz)
    peaks = peaks[(peaks >= half) & (peaks < len(clean) - half)]
    if len(peaks) < 2:
        return np.empty(0)
    shapes = clean[peaks[:, None] + np.arange(-half, half + 1)]
    peaks = peaks[np.corrcoef(np.median(shapes, 0), shapes)[0, 1:] > MIN_LIKENESS]
    before, top, after = clean[peaks - 1], clean[peaks], clean[peaks + 1]
    # The top of the parabola through the three samples.
    return peaks + 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12)
