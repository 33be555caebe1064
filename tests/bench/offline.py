"""Benchmarks of whole commands on files, beside their peers."""

import contextlib
import datetime
import gzip
import io
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import apple_export
import numpy as np
from rig import DATA, HYPNOD, REPEATS, ROOT, cost

HOURS = 8
BCG_HZ = 250
DAY_S = 24 * 3600
FURTHER_NIGHTS = 20


def beats() -> Iterator[str]:
    """8 h of a real night's beats, against SleepECG."""
    night = DATA / "home/rr/03_20231105_RR.csv.gz"
    times = np.cumsum(np.loadtxt(night, delimiter=",", skiprows=1, usecols=2))
    times = times[times < HOURS * 3600]
    with tempfile.NamedTemporaryFile(suffix=".beats.csv") as file:
        np.savetxt(file.name, times, fmt="%.3f", header="t_s", comments="")
        cpu_s, megabytes = cost(HYPNOD, "analyze", file.name, "--format", "json")
        days = np.concatenate([times + day * DAY_S for day in range(1 + FURTHER_NIGHTS)])
        np.savetxt(file.name, days, fmt="%.3f", header="t_s", comments="")
        all_s, _ = cost(HYPNOD, "analyze", file.name, "--format", "json")
    further_s = (all_s - cpu_s) / FURTHER_NIGHTS
    yield f"hypnod analyze: {cpu_s:.2f} s of CPU, {megabytes:.0f} MB"
    yield f"each further night in the same file: {further_s:.3f} s of CPU"

    # Its other backend, PyTorch, is several gigabytes. Loading takes seconds, so it is done late.
    os.environ["KERAS_BACKEND"] = "tensorflow"
    import sleepecg

    classifier = sleepecg.load_classifier("wrn-gru-mesa", "SleepECG")
    record = sleepecg.SleepRecord(
        sleep_stage_duration=30, recording_start_time=datetime.time(23), heartbeat_times=times
    )
    spans = []
    for _ in range(1 + REPEATS):
        began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            sleepecg.stage(classifier, record)
        spans.append(time.process_time() - began)
    peer_s = statistics.median(spans[1:])
    yield f"SleepECG's warm stage(): {peer_s:.2f} s of CPU, {peer_s / cpu_s:.1f} times hypnod's"
    yield f"that is {peer_s / further_s:.1f} times a further night's"


def raw() -> Iterator[str]:
    """8 h of 250 Hz BCG, made by repeating five real minutes."""
    with gzip.open(DATA / "bcg/load-cells.250hz.csv.gz", "rt") as table:
        samples = [row.split(",")[0] for row in table][1:]
    rows = (samples * (1 + HOURS * 3600 * BCG_HZ // len(samples)))[: HOURS * 3600 * BCG_HZ]
    with tempfile.TemporaryDirectory() as folder:
        file, rate = Path(folder, "bed.csv"), ["--rate", str(BCG_HZ)]
        file.write_text("\n".join(["bcg", *rows, ""]))
        cpu_s, megabytes = cost(HYPNOD, "analyze", file, *rate, "--format", "json")
        yield f"file to stages: {cpu_s:.2f} s of CPU, {megabytes:.0f} MB"
        cpu_s, _ = cost(HYPNOD, "beats", file, *rate, "--method", "cwt")
        yield f"hypnod beats --method cwt, reading the file included: {cpu_s:.2f} s of CPU"
        peer = [sys.executable, str(Path(__file__).with_name("cwt_peer.py")), str(file), *rate]
        runs = [json.loads(subprocess.check_output(peer)) for _ in range(REPEATS)]
        read_s, detect_s = (
            statistics.median(run[part] for run in runs) for part in ("read_s", "detect_s")
        )
        yield (
            f"the same method in NumPy and SciPy: {read_s:.2f} s to read and {detect_s:.2f} s "
            f"to detect, {(read_s + detect_s) / cpu_s:.1f} times hypnod's"
        )


def export() -> Iterator[str]:
    """A generated Apple Health export of 2 GB, zipped, with 2,000 nights."""
    generator = Path(__file__).with_name("apple_export.py")
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        xml, packed = Path(folder, "export.xml"), Path(folder, "export.zip")
        subprocess.run([sys.executable, generator, "2000", xml], check=True)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.write(xml, "apple_health_export/export.xml")
        cpu_s, peak = cost(HYPNOD, "analyze", packed, "--format", "json", repeats=1)
        yield f"analyze: {cpu_s:.0f} s of CPU, {peak:.0f} MB"
        # With no such model, it stops when the whole file has been read.
        cpu_s, _ = cost(HYPNOD, "analyze", packed, "--model", "none", repeats=1, must_work=False)
        yield f"inflating and parsing alone: {cpu_s:.0f} s of CPU"


def auto_export() -> Iterator[str]:
    """A generated year of Health Auto Export, with a heart rate each minute."""
    start, chance = datetime.datetime(2025, 1, 1, 12), random.Random(1)

    def point(minute: int) -> dict[str, object]:
        now = start + datetime.timedelta(minutes=minute)
        rate = round(apple_export.rate_at(now.hour * 60 + now.minute, chance), 1)
        return {"date": f"{now} +0000", "Avg": rate, "Min": rate, "Max": rate, "source": "Watch"}

    points = [point(minute) for minute in range(365 * DAY_S // 60)]
    metric = {"name": "heart_rate", "units": "count/min", "data": points}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        file.write(json.dumps({"data": {"metrics": [metric]}}))
        file.flush()
        cpu_s, peak = cost(HYPNOD, "analyze", file.name, "--format", "json", repeats=1)
    yield f"analyze: {cpu_s:.0f} s of CPU, {peak:.0f} MB"
