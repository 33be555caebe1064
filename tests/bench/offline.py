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
from collections.abc import Callable, Iterator
from pathlib import Path

import apple_export
import numpy as np
from rig import DATA, HYPNOD, REPEATS, ROOT, Cost, cost, cost_once, median

HOURS = 8
BCG_HZ = 250
DAY_S = 24 * 3600
FURTHER_NIGHTS = 20
#: 22:00 UTC on a day in 2026.
EVENING_S = 1_767_650_400
ROUNDS = 15
SLEEPER = '[[sleeper]]\nid = "one"\n[[sleeper.sensor]]\nkind = "push"\ntoken = "benchmark-token"\n'


def beats() -> Iterator[str]:
    """8 h of a real night's beats, against SleepECG."""
    night = DATA / "home/rr/03_20231105_RR.csv.gz"
    times = np.cumsum(np.loadtxt(night, delimiter=",", skiprows=1, usecols=2))
    times = times[times < HOURS * 3600]
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        one, many = Path(folder, "one.beats.csv"), Path(folder, "many.beats.csv")
        for file, nights in ((one, 1), (many, 1 + FURTHER_NIGHTS)):
            dated = np.concatenate([EVENING_S + day * DAY_S + times for day in range(nights)])
            np.savetxt(file, dated, fmt="%.3f", header="time", comments="")

        def analyze(file: Path, form: str = "json") -> Cost:
            return cost_once(HYPNOD, "analyze", file, "--format", form)

        def imported(file: Path) -> Cost:
            config = Path(tempfile.mkdtemp(dir=folder), "hypnod.toml")
            config.write_text(f'data_dir = "data"\ntimezone = "UTC"\n{SLEEPER}')
            return cost_once(HYPNOD, "import", "--config", config, file)

        def further(run: Callable[[Path], Cost]) -> Cost:
            pairs = zip(run(one)[:2], run(many)[:2], strict=True)
            return Cost(*((whole - first) / FURTHER_NIGHTS for first, whole in pairs))

        works: dict[str, Callable[[], Cost]] = {
            "SleepECG's warm stage()": sleepecg_on(times),
            "hypnod analyze, as JSON": lambda: analyze(one),
            "as text, which has no live stages": lambda: analyze(one, "text"),
            "each further night of analyze, as JSON": lambda: further(analyze),
            "each further night, as text": lambda: further(lambda file: analyze(file, "text")),
            "each further night of import": lambda: further(imported),
        }
        # In turns, so that a busy moment of the machine slows all alike.
        rounds = [[work() for work in works.values()] for _ in range(ROUNDS)]
    (peer_name, peer), *ours = zip(works, map(median, zip(*rounds, strict=True)), strict=True)
    yield f"{peer_name}: {peer}"
    for name, own in ours:
        yield f"{name}: {own}; SleepECG takes {peer.times(own)}"


def sleepecg_on(times: np.ndarray) -> Callable[[], Cost]:
    # Its other backend, PyTorch, is several gigabytes. Loading takes seconds, so it is done late.
    os.environ["KERAS_BACKEND"] = "tensorflow"
    import sleepecg

    classifier = sleepecg.load_classifier("wrn-gru-mesa", "SleepECG")
    record = sleepecg.SleepRecord(
        sleep_stage_duration=30, recording_start_time=datetime.time(23), heartbeat_times=times
    )

    def stage() -> Cost:
        began, began_cpu = time.perf_counter(), time.process_time()
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            sleepecg.stage(classifier, record)
        return Cost(time.perf_counter() - began, time.process_time() - began_cpu)

    stage()
    return stage


def raw() -> Iterator[str]:
    """8 h of 250 Hz BCG, made by repeating five real minutes."""
    with gzip.open(DATA / "bcg/load-cells.250hz.csv.gz", "rt") as table:
        samples = [row.split(",")[0] for row in table][1:]
    rows = (samples * (1 + HOURS * 3600 * BCG_HZ // len(samples)))[: HOURS * 3600 * BCG_HZ]
    with tempfile.TemporaryDirectory() as folder:
        file, rate = Path(folder, "bed.csv"), ["--rate", str(BCG_HZ)]
        file.write_text("\n".join(["bcg", *rows, ""]))
        yield f"file to stages: {cost(HYPNOD, 'analyze', file, *rate, '--format', 'json')}"
        cpu_s = cost(HYPNOD, "beats", file, *rate, "--method", "cwt").cpu_s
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
        yield f"analyze: {cost_once(HYPNOD, 'analyze', packed, '--format', 'json')}"
        # With no runtime, it stops at the first night, when the whole file has been read.
        command = ["env", "ORT_DYLIB_PATH=none", HYPNOD, "analyze", str(packed)]
        reading = cost_once(*command, must_work=False)
        yield f"inflating and parsing alone: {reading}"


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
        yield f"analyze: {cost_once(HYPNOD, 'analyze', file.name, '--format', 'json')}"
