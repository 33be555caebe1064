#!/usr/bin/env python3
"""Write a made-up Apple Health export of a given size, to measure how hypnod reads large ones.

    tests/bench/apple_export.py 2000 /tmp/export.xml
    /usr/bin/time -v hypnod analyze /tmp/export.xml --format csv > /dev/null

As in a real export, each type's records come together and not quite in order, and about half of
the bytes are heart rates. A day takes about a megabyte.
"""

import argparse
import math
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

LAST_DAY = datetime(2025, 1, 1)
BYTES_PER_DAY = 1_000_000
MINUTES_PER_DAY = 1440
BED_TIME_MIN, RISING_TIME_MIN = 23 * 60, 7 * 60
SLEEP_CYCLE_MIN = 90
DEVICE = "&lt;&lt;HKDevice: 0x3012772a0&gt;, name:Apple Watch, model:Watch, hardware:Watch6,7&gt;"
CONTEXT = '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="0"/>\n'


def record(kind: str, unit: str, time: datetime, value: float, children: str = "") -> str:
    stamp = f"{time.isoformat(' ')} +0000"
    start = (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="Watch" device="{DEVICE}"'
        f' unit="{unit}" creationDate="{stamp}" startDate="{stamp}" endDate="{stamp}"'
        f' value="{value:.1f}"'
    )
    return f"{start}>\n{children} </Record>\n" if children else f"{start}/>\n"


def rate_at(minute: int, chance: random.Random) -> float:
    """At a minute of the day. It is low and slowly cycling at night."""
    if RISING_TIME_MIN <= minute < BED_TIME_MIN:
        return chance.gauss(84, 9)
    return chance.gauss(55 + 3 * math.sin(math.tau * minute / SLEEP_CYCLE_MIN), 1.2)


def heart_rates(day: datetime, chance: random.Random) -> Iterator[str]:
    for minute in range(MINUTES_PER_DAY):
        rate = rate_at(minute, chance)
        time = day + timedelta(minutes=minute, seconds=chance.randrange(65))
        yield record("HeartRate", "count/min", time, rate, CONTEXT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("megabytes", type=int)
    parser.add_argument("path", type=Path)
    arguments = parser.parse_args()
    size = arguments.megabytes * 1_000_000
    chance = random.Random(1)

    with arguments.path.open("wb") as export:
        export.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<HealthData locale="en_GB">\n')
        for days_ago in range(size // BYTES_PER_DAY, 0, -1):
            day = LAST_DAY - timedelta(days=days_ago)
            export.write("".join(heart_rates(day, chance)).encode())
        others = (record("ActiveEnergyBurned", "kcal", LAST_DAY, 0.5) * 1000).encode()
        while export.tell() < size:
            export.write(others)
        export.write(b"</HealthData>\n")


if __name__ == "__main__":
    main()
