"""Measures the store through the real program, on made-up sleepers.

    python3 tests/bench/store.py target/release/hypnod history  # ten years: start, pages, memory
    python3 tests/bench/store.py target/release/hypnod wear     # bytes written, and growth
    python3 tests/bench/store.py target/release/hypnod crowd    # 50 sleepers on one hub

The work is done under target/, since /tmp may be in memory, where no write is counted.
"""

import argparse
import gzip
import json
import math
import os
import random
import shutil
import socket
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

EPOCH_S = 30
DAY_S = 86_400
NIGHT_S = 8 * 3600
BEDTIME = datetime(2026, 1, 5, 22, tzinfo=UTC)
WORK = Path(__file__).resolve().parents[2] / "target" / "bench-store"
QUIET_SLEEPER = """[[sleeper]]
id = "s0"
[[sleeper.sensor]]
kind = "push"
token = "nobody-posts-here"
"""


def stamp(when: datetime) -> str:
    return when.strftime("%Y-%m-%dT%H:%M:%SZ")


def size(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


class Hub:
    """A folder with a configuration, and the daemon that runs in it."""

    def __init__(self, program: str, folder: Path, sleepers: str) -> None:
        self.program, self.data, self.config = program, folder / "data", folder / "hypnod.toml"
        self.pid = 0
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.address = f"127.0.0.1:{free.getsockname()[1]}"
        folder.mkdir(parents=True, exist_ok=True)
        head = f'data_dir = "data"\ntimezone = "UTC"\n[web]\nlisten = "{self.address}"\n'
        self.config.write_text(head + sleepers)

    def command(self, name: str, *flags: str) -> list[str]:
        return [self.program, name, "--config", str(self.config), *flags]

    @contextmanager
    def running(self, start: datetime, speed: float) -> Iterator[float]:
        """Gives the seconds until the first answer."""
        began = time.monotonic()
        command = self.command("run", f"--start={stamp(start)}", f"--speed={speed}")
        with subprocess.Popen(
            command, env={**os.environ, "HYPNOD_LOG": os.environ.get("HYPNOD_LOG", "error")}
        ) as daemon:
            self.pid = daemon.pid
            try:
                while not self.answers():
                    if daemon.poll() is not None:
                        raise SystemExit("the daemon ended")
                    time.sleep(0.01)
                yield time.monotonic() - began
            finally:
                daemon.terminate()

    def answers(self) -> bool:
        try:
            return bool(self.get("/api/v1/status"))
        except OSError:
            return False

    def get(self, route: str) -> bytes:
        with urllib.request.urlopen(f"http://{self.address}{route}") as response:
            return bytes(response.read())

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.get("/api/v1/status")))

    def figure(self, file: str, name: str) -> int:
        lines = Path(f"/proc/{self.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def cpu_s(self) -> float:
        user, system = Path(f"/proc/{self.pid}/stat").read_text().split()[13:15]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def wait_until_idle(self) -> None:
        """Until sled is open and filled."""
        before = -1.0
        while (now := self.cpu_s()) - before > 0.1:
            before = now
            time.sleep(3)

    def wait_for_epoch(self, when: datetime) -> None:
        def last(sleeper: dict[str, Any]) -> str:
            return str((sleeper["epoch"] or {"time": ""})["time"])

        while min(map(last, self.status()["sleepers"])) < stamp(when):
            time.sleep(0.5)


def made_up_epochs(start: datetime, seconds: int, in_bed: bool) -> list[dict[str, Any]]:
    """With vitals by day too, as from a watch, and noise in every figure."""
    stage, epochs = "wake" if in_bed else "away", []
    for t_s in range(0, seconds, EPOCH_S):
        if in_bed and random.random() < 0.06:
            stage = random.choice(["wake", "light", "light", "deep", "rem"])
        epochs.append({
            "t_s": t_s if in_bed else None,
            "time": stamp(start + timedelta(seconds=t_s)),
            "stage": stage,
            "live_stage": stage,
            "confidence": round(random.uniform(0.4, 1), 2),
            "hr_bpm": round(random.gauss(60, 3), 1),
            "rmssd_ms": round(random.uniform(25, 60), 1),
            "breaths_per_min": round(random.gauss(14, 1), 1),
            "movement": round(random.expovariate(20), 2),
            "in_bed": in_bed,
        })  # fmt: skip
    return epochs


def made_up_night(start: datetime) -> dict[str, Any]:
    epochs = made_up_epochs(start, NIGHT_S, in_bed=True)
    stages = [epoch["stage"] for epoch in epochs]
    summary = {f"{name}_min": stages.count(name) / 2 for name in ["wake", "light", "deep", "rem"]}
    summary |= {
        "time_in_bed_min": len(stages) / 2,
        "total_sleep_min": len(stages) / 2 - summary["wake_min"],
        "nrem_min": summary["light_min"] + summary["deep_min"],
        "unknown_min": 0,
        "away_min": 0,
        "coverage_pct": 100,
    }
    span = {"start": stamp(start), "end": stamp(start + timedelta(seconds=NIGHT_S))}
    return {**span, "kind": "main", "model": "made-up", "summary": summary, "epochs": epochs}


def import_history(hub: Hub, days: int) -> None:
    """A month at a time, with 2,880 epochs a day."""
    export = hub.config.with_name("export.json.gz")
    starts = [BEDTIME - timedelta(days=ago) for ago in range(days, 0, -1)]
    for first in range(0, days, 30):
        month = starts[first : first + 30]
        mornings = [start + timedelta(seconds=NIGHT_S) for start in month]
        by_day = [made_up_epochs(morning, DAY_S - NIGHT_S, in_bed=False) for morning in mornings]
        content = {
            "nights": [made_up_night(start) for start in month],
            "epochs": [epoch for day in by_day for epoch in day],
        }
        export.write_bytes(gzip.compress(json.dumps(content).encode(), compresslevel=1))
        subprocess.run(hub.command("import", str(export)), check=True, stdout=subprocess.DEVNULL)


def history(program: str, days: int) -> None:
    """The store is kept for the next run."""
    hub = Hub(program, WORK / f"history-{days}", QUIET_SLEEPER)
    if not hub.data.exists():
        import_history(hub, days)
    shutil.rmtree(hub.data / "sled", ignore_errors=True)
    long_ago = BEDTIME - timedelta(days=days // 2)
    a_day = f"from={stamp(long_ago)}&to={stamp(long_ago + timedelta(days=1))}"
    api = "/api/v1/sleepers/s0"
    routes = ["/", "/night/s0", "/history/s0", f"{api}/nights?limit=1", f"{api}/epochs?{a_day}"]
    for case in ["with sled to build", "after that", "the next time"]:
        with hub.running(BEDTIME, 1) as ready_s:
            print(f"{case}: ready in {ready_s:.2f} s")
            for moment in ["at once", "when idle"]:
                times = {route: timed(hub, route) for route in routes}
                slowest = max(times, key=lambda route: times[route])
                print(f"  slowest page {moment}: {1e3 * times[slowest]:.0f} ms ({slowest})")
                hub.wait_until_idle()
            print(
                f"  peak {hub.figure('status', 'VmHWM') / 1e3:.0f} MB, {hub.cpu_s():.1f} s of CPU"
            )
    files, sled = size(hub.data / "sleepers"), size(hub.data / "sled")
    print(f"a day takes {files / days / 1e3:.0f} kB in files, {sled / days / 1e3:.0f} kB in sled")


def timed(hub: Hub, route: str) -> float:
    began = time.monotonic()
    hub.get(route)
    return time.monotonic() - began


def bed_records(in_bed_s: int) -> list[bytes]:
    """A day of a Murata SCA11H's records from bedtime, less their counters."""
    records, beat_s = [], 0.0
    for second in range(in_bed_s):
        intervals: list[int] = []
        while beat_s < second + 1:
            sway = 0.04 * math.sin(1.5 * beat_s) + 0.08 * math.sin(beat_s / 900)
            intervals.insert(0, round(1e3 * (0.88 + sway + random.gauss(0, 0.01))))
            beat_s += intervals[0] / 1e3
        if intervals:
            last = ",".join(map(str, [*intervals, 0, 0][:3]))
            figures = [60_000 // intervals[0], random.randint(13, 15), random.randint(38, 46), 38]
            record = f"{','.join(map(str, figures))},{random.randint(1400, 1700)},1,{last}"
        records.append(record.encode())
    return records + [b"0,0,0,0,95,0,0,0,0"] * (DAY_S - in_bed_s)


def beds(count: int, records: list[bytes], speed: float) -> str:
    """Serves records on loopback, and gives the sleepers that read them."""

    def play(server: socket.socket, offset: int) -> None:
        with server, server.accept()[0] as client:
            began, sent = time.monotonic(), 0
            while True:
                time.sleep(0.02)
                due = int((time.monotonic() - began) * speed)
                lines = (
                    b"%d,%s\r\n" % (at, records[(at + offset) % DAY_S]) for at in range(sent, due)
                )
                try:
                    client.sendall(b"".join(lines))
                except OSError:
                    return
                sent = due

    tables = ""
    for number in range(count):
        server = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=play, args=(server, 97 * number), daemon=True).start()
        tables += f'[[sleeper]]\nid = "s{number}"\nbed = "b{number}"\n[[sleeper.sensor]]\n'
        tables += f'kind = "sca11h"\naddress = "127.0.0.1:{server.getsockname()[1]}"\n'
    return tables


def fresh_hub(program: str, sleepers: str) -> Hub:
    shutil.rmtree(WORK / "live", ignore_errors=True)
    return Hub(program, WORK / "live", sleepers)


def wear(program: str, days: int) -> None:
    """Two sleepers. Every write is synced at once, so speeding up hides none."""
    speed = 1000
    for hours in [8, 22]:
        hub = fresh_hub(program, beds(2, bed_records(hours * 3600), speed))
        with hub.running(BEDTIME, speed):
            hub.wait_for_epoch(BEDTIME + timedelta(days=days))
            written = hub.figure("io", "write_bytes")
            last_epoch = hub.status()["sleepers"][0]["epoch"]
            passed = datetime.fromisoformat(last_epoch["time"]) - BEDTIME
        passed_days = passed / timedelta(days=1)
        signals = sum(map(size, hub.data.glob("sleepers/*/signals")))
        files = (size(hub.data / "sleepers") - signals) / passed_days / 2
        print(
            f"{hours} h a day in bed: {written / passed_days / 1e6:.1f} MB written a day; "
            f"files grow by {files / 1e3:.0f} kB a day a sleeper; "
            f"sled is {size(hub.data / 'sled') / 1e3:.0f} kB, signals {signals / 1e3:.0f} kB"
        )


def crowd(program: str, _days: int) -> None:
    """An epoch counts as late if the next one has ended before it is shown."""
    speed, span = 20, timedelta(minutes=20)
    records = bed_records(NIGHT_S)
    for count in [5, 25, 50]:
        hub, worst_s = fresh_hub(program, beds(count, records, speed)), 0.0
        with hub.running(BEDTIME, speed):
            hub.wait_for_epoch(BEDTIME + timedelta(minutes=1))
            cpu_s = hub.cpu_s()
            while (
                now := datetime.fromisoformat((status := hub.status())["time"])
            ) < BEDTIME + span:
                shown = min(sleeper["epoch"]["time"] for sleeper in status["sleepers"])
                waited = now - datetime.fromisoformat(shown)
                worst_s = max(worst_s, waited.total_seconds() - 2 * EPOCH_S)
                time.sleep(0.25)
            print(
                f"{count} sleepers at {speed} times the speed: "
                f"{(hub.cpu_s() - cpu_s) / count:.3f} s of CPU each, "
                f"{hub.figure('status', 'VmHWM') / 1e3:.0f} MB, an epoch waited at most "
                f"{worst_s / speed:.2f} real s ({'late' if worst_s > EPOCH_S else 'none late'})"
            )


def main() -> None:
    benchmarks: dict[str, tuple[Callable[[str, int], None], int]] = {
        "history": (history, 3653),
        "wear": (wear, 4),
        "crowd": (crowd, 0),
    }
    parser = argparse.ArgumentParser(description="Measures hypnod's store.")
    parser.add_argument("program", help="the hypnod to measure")
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--days", type=int, help="of history, or of wear")
    arguments = parser.parse_args()
    random.seed(1)
    benchmark, days = benchmarks[arguments.benchmark]
    benchmark(arguments.program, arguments.days or days)


if __name__ == "__main__":
    main()
