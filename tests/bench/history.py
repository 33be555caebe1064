"""A store of ten years, made up and imported through the real program."""

import gzip
import json
import random
import shutil
import subprocess
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import rig

EPOCH_S = 30
DAY_S = 86_400
NIGHT_S = 8 * 3600
DAYS = 3653
BEDTIME = datetime(2026, 1, 5, 22, tzinfo=UTC)
#: Kept for the next run, since it takes minutes to make.
FOLDER = rig.ROOT / "target/bench-history"
SLEEPER = '[[sleeper]]\nid = "s0"\n[[sleeper.sensor]]\nkind = "push"\ntoken = "nobody-posts-here"\n'


def stamp(when: datetime) -> str:
    return when.strftime("%Y-%m-%dT%H:%M:%SZ")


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


def import_history(config: Path) -> None:
    """A month at a time, with 2,880 epochs a day."""
    export = config.with_name("export.json.gz")
    starts = [BEDTIME - timedelta(days=ago) for ago in range(DAYS, 0, -1)]
    for first in range(0, DAYS, 30):
        month = starts[first : first + 30]
        mornings = [start + timedelta(seconds=NIGHT_S) for start in month]
        by_day = [made_up_epochs(morning, DAY_S - NIGHT_S, in_bed=False) for morning in mornings]
        content = {
            "nights": [made_up_night(start) for start in month],
            "epochs": [epoch for day in by_day for epoch in day],
        }
        export.write_bytes(gzip.compress(json.dumps(content).encode(), compresslevel=1))
        subprocess.run(
            [rig.HYPNOD, "import", "--config", config, export],
            check=True,
            stdout=subprocess.DEVNULL,
        )


def wait_until_idle(hub: rig.Daemon) -> None:
    before = -1.0
    while (now := hub.cpu_s()) - before > 0.1:
        before = now
        time.sleep(3)


def slowest_page(hub: rig.Daemon) -> str:
    long_ago = BEDTIME - timedelta(days=DAYS // 2)
    a_day = f"from={stamp(long_ago)}&to={stamp(long_ago + timedelta(days=1))}"
    api, spans = "/api/v1/sleepers/s0", {}
    for route in ["/", "/night/s0", "/history/s0", f"{api}/nights", f"{api}/epochs?{a_day}"]:
        began = time.monotonic()
        hub.fetch(route)
        spans[route] = time.monotonic() - began
    slowest = max(spans, key=lambda route: spans[route])
    return f"{1e3 * spans[slowest]:.0f} ms ({slowest})"


def decade() -> Iterator[str]:
    """Ten years of one sleeper, with 2,880 epochs a day."""
    if not FOLDER.exists():
        random.seed(1)
        FOLDER.mkdir(parents=True)
        (FOLDER / "hypnod.toml").write_text(f'data_dir = "data"\n{SLEEPER}')
        import_history(FOLDER / "hypnod.toml")
    shutil.rmtree(FOLDER / "data/sled", ignore_errors=True)
    with rig.broker() as broker:
        for case in ["with sled to build again", "the next start"]:
            began = time.monotonic()
            with rig.daemon(SLEEPER, broker, f"--start={stamp(BEDTIME)}", folder=FOLDER) as hub:
                hub.fetch("/api/v1/status")
                ready_s, page = time.monotonic() - began, slowest_page(hub)
                wait_until_idle(hub)
                yield (
                    f"{case}: ready in {ready_s:.2f} s; slowest page {page} at once and "
                    f"{slowest_page(hub)} when idle; {hub.megabytes('VmHWM'):.0f} MB at most; "
                    f"{hub.stored_bytes() / DAYS / 1e3:.0f} kB a day on disk"
                )
