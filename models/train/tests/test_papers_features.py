"""hypnod's features of real recordings against NeuroKit2's and SciPy's."""

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from scipy import signal, spatial, stats

from hypnod_train.features import run_features

#: Relative, for features of the same intervals. hypnod computes in float32.
TOLERANCE = 2e-3
#: For features of a waveform, which hypnod resamples and filters in its own way.
WAVE_TOLERANCE = 0.02

TIME = {
    "mean": "MeanNN", "median": "MedianNN", "max": "MaxNN", "min": "MinNN", "mad": "MadNN",
    "rmssd": "RMSSD", "sdnn": "SDNN", "sdsd": "SDSD", "cvnn": "CVNN", "cvsd": "CVSD",
}  # fmt: skip
NONLINEAR = "SD1 SD2 SD1SD2 S CVI CSI CSI_Modified GI C1d C1a SD1d SD1a C2d C2a SD2d SD2a Cd Ca"


@pytest.fixture(scope="module")
def beats(data, tmp_path_factory):
    """An hour of real beats as a file, and its intervals in ms by the time at which they end."""
    times = pd.read_csv(data / "labelled/slpdb/slp41.beats.csv.gz").t_s
    times = times[times < 3600]
    path = tmp_path_factory.mktemp("papers") / "hour.beats.csv"
    times.to_csv(path, index=False)
    return path, pd.Series(np.round(1000 * np.diff(times), 3), times[1:].to_numpy())


def windows(intervals, before_s, after_s, count=4):
    """Epochs whose windows have no jump, so that hypnod's cleaning leaves every beat in them."""
    found = []
    for start in range(300, 3000, 30):
        wider = intervals.loc[start - before_s - 10 : start + after_s + 10]
        edges = np.abs(wider.index.to_numpy()[:, None] - [start - before_s, start + after_s])
        if wider.pct_change().abs().max() < 0.11 and edges.min() > 0.002:
            found.append((start, intervals.loc[start - before_s : start + after_s]))
    assert len(found) >= count
    return found[:: len(found) // count][:count]


def poincare(window):
    from neurokit2.hrv.hrv_nonlinear import _hrv_nonlinear_poincare, _hrv_nonlinear_poincare_hra

    # `hrv_nonlinear` would also compute dozens of slow indices that hypnod has not.
    values = window.to_numpy()
    return _hrv_nonlinear_poincare(values, out={}) | _hrv_nonlinear_poincare_hra(values, out={})


def time_domain(window):
    table = nk.hrv_time({"RRI": window.to_numpy(), "RRI_Time": window.index.to_numpy()})
    return table.iloc[0].rename(lambda name: name.removeprefix("HRV_"))


def band_powers(samples, rate_hz, bands):
    size = max(512, 1 << (len(samples) - 1).bit_length())
    hz, density = signal.periodogram(samples, rate_hz, "hann", size)
    return {name: density[(hz >= a) & (hz < b)].sum() * hz[1] for name, (a, b) in bands.items()}


def interval_powers(window, bands):
    grid = np.arange(window.index[0], window.index[-1] - 1e-6, 0.25)
    return band_powers(np.interp(grid, window.index, window), 4, bands)


def agree(row, prefix, expected, tolerance=TOLERANCE):
    got = {name: row[f"{prefix}.{name}"] for name in expected}
    assert got == pytest.approx(expected, rel=tolerance, abs=1e-4, nan_ok=True)


def test_luos_features_of_one_epoch(beats):
    table = run_features([beats[0]], "abc-boost")
    assert table.filter(regex="^(jj|bb)").shape[1] == 232
    for start, window in windows(beats[1], 0, 30):
        row, time, shape = table.loc[start], time_domain(window), poincare(window)
        agree(row, "jj", {ours: time[theirs] for ours, theirs in TIME.items()})
        agree(row, "jj", {"pnn50": time.pNN50, "hti": time.HTI})
        agree(row, "jj", {name.lower(): shape[name] for name in NONLINEAR.split()})
        agree(row, "jj", {"hr_mean": (60_000 / window).mean(), "hr_std": (60_000 / window).std()})
        bands = {"vlf": (0.003, 0.04), "lf": (0.04, 0.15), "mf": (0.1, 0.15), "hf": (0.15, 0.4)}
        agree(row, "jj", interval_powers(window, bands))
    for minutes in (1, 2, 5):
        for start, window in windows(beats[1], 0, 60 * minutes, count=2):
            time, epochs = time_domain(window), window.groupby(window.index // 30)
            expected = {ours: time[theirs] for ours, theirs in TIME.items()}
            expected |= {"sdann": epochs.mean().std(), "sdnni": epochs.std().mean()}
            agree(table.loc[start], f"jj{minutes}", expected)


def renyi(values):
    runs = values[: len(values) // 4 * 4].reshape(-1, 4)
    density = np.exp(-spatial.distance.cdist(runs, runs, "sqeuclidean") / (2 * values.var())).sum(1)
    return -np.log2(np.sum((density / density.sum()) ** 2))


def test_jaworskis_features_of_five_minutes(beats):
    table = run_features([beats[0]], "fusion-lstm")
    counts = [table.filter(regex=rf"^{part}\.").shape[1] for part in ("bed", "watch", "cross")]
    assert counts == [38, 37, 55]
    for start, window in windows(beats[1], 150, 150, count=2):
        values, shape = window.to_numpy(), poincare(window)
        steps = np.diff(values)
        relative = 2 * steps / (values[1:] + values[:-1])
        points = np.column_stack([relative[:-1], relative[1:]])
        distances = np.linalg.norm(points - points.mean(0), axis=1)
        rising = (steps[:-1] > 0) & (steps[1:] > 0)
        expected = {name.lower(): shape[name] for name in ("SD1", "SD2", "PI", "GI", "SI", "AI")}
        expected |= interval_powers(window, {"lf": (0.04, 0.15), "hf": (0.15, 0.4)})
        expected |= {
            "sampen": nk.entropy_sample(values, dimension=2, tolerance=0.2 * values.std())[0],
            "ei": -np.sum(steps**3) / np.sum(steps**2) ** 1.5,
            "rr_median": np.median(distances),
            "rr_iqr": stats.iqr(distances),
            "sta_up_up": np.hypot(steps[:-1], steps[1:])[rising].mean(),
            "renyi": renyi(values),
            "renyi_sign": renyi(np.sign(steps)),
            "renyi_acceleration": renyi(np.diff(steps)),
        }
        agree(table.loc[start], "bed", expected)


def test_gasmis_variables(beats):
    table = run_features([beats[0]], "svm")
    for start, window in windows(beats[1], 0, 30):
        rates = 60_000 / window
        expected = {"interval": window.mean(), "heart": rates.mean()}
        agree(table.loc[start], "epoch", expected | {"heart_variation": rates.var(ddof=0)})
    index = table["epoch.heart"].diff().abs().loc[900 - 570 : 900 + 600].mean()
    agree(table.loc[900], "epoch", {"rem_index": index})
    agree(
        table.loc[900],
        "relative",
        {"heart": table["epoch.heart"][900] / table["epoch.heart"].mean()},
    )


def test_siams_features_of_a_real_chest_signal(data, tmp_path):
    chest = pd.read_csv(data / "labelled/slpdb/slp60.resp.csv.gz").value[:7200]
    wave = signal.resample_poly(chest - chest.mean(), 5, 1)
    path = tmp_path / "hour.resp.csv"
    pd.DataFrame({"t_s": np.arange(len(wave)) / 10, "value": wave}).to_csv(path, index=False)
    table = run_features([path], "radar-forest")
    assert table.drop(columns="has.forest").shape[1] == 25

    for order, corner_hz, kind in ((10, 0.6, "lowpass"), (2, 0.03, "highpass")):
        wave = signal.sosfiltfilt(signal.butter(order, corner_hz, kind, fs=10, output="sos"), wave)
    wave /= np.median(np.abs(wave))
    for start in (600, 1500, 2400):
        epoch = wave[10 * start : 10 * start + 300]
        expected = band_powers(epoch, 10, {"lf": (0.05, 0.15), "hf": (0.15, 0.5)})
        expected |= {
            "std": epoch.std(),
            "range": np.ptp(epoch),
            "katz": nk.fractal_katz(epoch)[0],
            "svd": nk.entropy_svd(epoch, delay=5, dimension=3)[0],
        }
        agree(table.loc[start], "wave", expected, WAVE_TOLERANCE)


def test_breathing_in_the_beats_has_the_pace_of_even_breaths(data):
    table = run_features([data / "labelled/slpdb/slp60.beats.csv.gz"], "svm")
    chest = pd.read_csv(data / "labelled/slpdb/slp60.resp.csv.gz")
    places, _ = signal.find_peaks(chest.value, distance=4, prominence=chest.value.std() / 2)
    periods = chest.t_s[places].diff().groupby(chest.t_s[places] // 30 * 30)
    even = (periods.std() / periods.mean() < 0.15) & (periods.size() > 3)
    rates = 60 / periods.median()[even]
    error = (table["epoch.breathing"] - rates).abs().median()
    assert error < min(1.2, (rates - rates.median()).abs().median()), "breaths a minute"
