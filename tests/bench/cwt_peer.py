"""Luo's wavelet J-peak detector in NumPy and SciPy, as the peer of `hypnod beats --method cwt`.

    python3 tests/bench/cwt_peer.py FILE --rate HZ

FILE is a CSV of one channel, with a header.
Prints JSON: the CPU seconds of the reading and of the detection, and the intervals that it found.

It has hypnod's working rate, scales and peak rules, and is written as a NumPy user would: the
whole night at once, with no Python loop over samples or beats. It finds no breaths, movement or
presence and gives no quality, all of which hypnod does in the time that it is compared with.
"""

import argparse
import json
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Series = NDArray[np.float64]

WORK_HZ = 50
SEGMENT = 30 * WORK_HZ
CENTRES_HZ = 3.0 * 2.0 ** (np.arange(8) / 4)
MIN_DISTANCE = 18
MAX_PERIOD = 92


def mexican_hat(centre_hz: float) -> Series:
    """The wavelet whose response peaks at `centre_hz`, at unit energy."""
    x = np.arange(-25, 26) / WORK_HZ * np.pi * centre_hz * np.sqrt(2)
    wavelet: Series = (1 - x**2) * np.exp(-(x**2) / 2)
    return wavelet / np.linalg.norm(wavelet)


def distance(wave: Series) -> int:
    """The least distance between J peaks: 0.6 of the period of the wave's envelope."""
    envelope = np.abs(signal.hilbert(wave))
    envelope -= envelope.mean()
    repeats = signal.correlate(envelope, envelope, method="fft")[len(wave) - 1 :]
    repeats = repeats[MIN_DISTANCE:MAX_PERIOD]
    period = MIN_DISTANCE + int(np.argmax(repeats >= 0.6 * repeats.max()))
    return max(MIN_DISTANCE, int(0.6 * period))


def segment_intervals(scales: Series) -> Series:
    """The intervals in one segment of the transform, in seconds."""
    wave = scales[np.argmax(np.sum(scales**2, axis=1))]
    wave = wave * np.sign(np.sum(wave**3))
    peaks, _ = signal.find_peaks(
        wave, height=wave[wave > 0].mean(), prominence=0.3 * wave.std(), distance=distance(wave)
    )
    before, at, after = wave[peaks - 1], wave[peaks], wave[peaks + 1]
    found: Series = np.diff(peaks + 0.5 * (after - before) / (2 * at - before - after)) / WORK_HZ
    if len(found) == 0:
        return found
    ratio = found / np.median(found)
    usual: Series = found[(ratio >= 0.75) & (ratio <= 1.3)]
    return usual


def intervals(samples: Series, rate_hz: float) -> Series:
    """All beat intervals of a waveform, in seconds."""
    ratio = Fraction(WORK_HZ / rate_hz).limit_denominator(1000)
    slow = signal.resample_poly(samples - samples[0], ratio.numerator, ratio.denominator)
    band = signal.sosfilt(signal.butter(4, 1.5, "highpass", fs=WORK_HZ, output="sos"), slow)
    transform = np.stack([np.convolve(band, mexican_hat(hz), "same") for hz in CENTRES_HZ])
    starts = range(0, len(band) - MAX_PERIOD, SEGMENT)
    return np.concatenate([segment_intervals(transform[:, at : at + SEGMENT]) for at in starts])


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the wavelet detector in NumPy and SciPy.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--rate", type=float, required=True)
    args = parser.parse_args()
    began = time.process_time()
    samples = np.loadtxt(args.file, delimiter=",", skiprows=1, usecols=0)
    read = time.process_time()
    found = intervals(samples, args.rate)
    spent = {"read_s": read - began, "detect_s": time.process_time() - read}
    print(json.dumps(spent | {"intervals": len(found), "median_ms": 1000 * np.median(found)}))


if __name__ == "__main__":
    main()
