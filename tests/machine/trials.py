"""What an owner does with the packages, under systemd. Every sensor here is simulated."""

import argparse
import json
import math
import random
import re
import shutil
import subprocess
import tempfile
import time
import tomllib
import urllib.error
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from guest import BROKER, IMAGES, Guest, wait_for
from rig import HYPNOD, ROOT, broker, running

CONFIG = "/etc/hypnod/hypnod.toml"
PASSWORD = "correct horse"
EVERY_EPOCH = "sleepers/anna/epochs?from=0&to=4000000000"
POWER_CUTS = 20
MAX_EXPOSURE = 1.6
REPLAY = """
[[sleeper]]
id = "anna" # my own words
[[sleeper.sensor]]
kind = "replay"
files = ["/mnt/night.csv"]
"""


def made_up_night() -> str:
    """The beat times of 7 hours, in which the heart slows and quickens every 90 minutes."""
    dice, times = random.Random(1), [0.0]
    while (t := times[-1]) < 7 * 3600:
        times.append(t + 1 + math.sin(t / 860) / 12 + math.sin(t * 1.5) / 30 + dice.gauss(0, 0.02))
    return "t_s\n" + "".join(f"{t:.3f}\n" for t in times)


@contextmanager
def machine(arch: str) -> Iterator[Guest]:
    """A booted guest. The epochs that it publishes are kept in the file `heard`."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(broker())
        (files := folder / "mnt").mkdir()
        (files / "night.csv").write_text(made_up_night())
        shutil.copy(IMAGES / "first-release.deb", files)
        shutil.copy(next(ROOT.glob(f"target/debian/hypnod_*_{arch}.deb")), files / "hypnod.deb")
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-t", "hypnod/+/anna/epoch"]
        stack.enter_context(
            running(*listen, stdout=stack.enter_context((folder / "heard").open("w")))
        )
        guest = Guest(arch, folder, files, port)
        stack.callback(guest.cut_power)
        guest.boot()
        try:
            yield guest
        except Exception:
            print((folder / "console").read_text(errors="replace")[-2000:])
            print(guest.run("journalctl -u hypnod -n 40 --no-pager", may_fail=True))
            raise


def published(guest: Guest) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (guest.folder / "heard").read_text().split("\n")[:-1]]


def wait_for_epochs(guest: Guest, more: int) -> None:
    enough = len(published(guest)) + more
    wait_for("epochs on the broker", lambda: len(published(guest)) >= enough)


def assert_all_stored_once(guest: Guest) -> int:
    heard, stored = published(guest), guest.get(EVERY_EPOCH)["epochs"]
    by_time = {epoch["time"]: epoch for epoch in stored}
    assert heard and len(by_time) == len(stored), "an epoch is stored twice"
    for epoch in heard:
        kept = by_time.get(epoch["time"], {})
        assert all(kept.get(key, "lost") == epoch[key] for key in ("live_stage", "hr_bpm")), epoch
    return len(heard)


def set_speed(guest: Guest, speed: int) -> None:
    """Changes the unit's command line alone, so all of its hardening stays."""
    start = f"ExecStart=/usr/bin/hypnod run --config {CONFIG} --speed {speed}"
    guest.write(
        "/etc/systemd/system/hypnod.service.d/speed.conf", f"[Service]\nExecStart=\n{start}"
    )
    guest.run("systemctl daemon-reload; systemctl restart hypnod")


def unit(guest: Guest, name: str) -> str:
    return guest.run(f"systemctl show --value -p {name} hypnod")


def record_a_night(guest: Guest) -> dict[str, Any]:
    guest.write(CONFIG, f'data_dir = "/var/lib/hypnod"\n{REPLAY}')
    set_speed(guest, 1000)
    nights = wait_for("the night", lambda: exported(guest)["nights"], every_s=10)
    guest.run("systemctl stop hypnod")
    stages = {epoch["stage"] for epoch in nights[0]["epochs"]}
    assert nights[0]["summary"]["total_sleep_min"] > 180 and len(stages) > 1, nights[0]["summary"]
    return exported(guest)


def exported(guest: Guest) -> dict[str, Any]:
    text = guest.run("hypnod export 2>/dev/null", may_fail=True)
    return dict(json.loads(text or '{"nights": []}'))


def holds(new: object, old: object) -> bool:
    """A later release may add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(new) >= len(old) and all(map(holds, new, old))
    return new == old


def upgrade() -> Iterator[str]:
    """The first release records a night, and this one is installed over it."""
    with machine("amd64") as guest:
        guest.install("first-release.deb")
        before, config = record_a_night(guest), guest.run(f"cat {CONFIG}")
        guest.run("rm -r /etc/systemd/system/hypnod.service.d")
        assert "code" not in guest.install("hypnod.deb")
        assert unit(guest, "ActiveState") == "active"
        assert guest.run(f"cat {CONFIG}") == config and holds(exported(guest), before)
        listening = guest.run("awk '$4 == \"0A\" {print $2}' /proc/net/tcp /proc/net/tcp6")
        assert listening == "0100007F:2124", f"it listens on more than loopback: {listening}"
        yield "the configuration and the night are whole"


def fill_in(guest: Guest, route: str, page: str, typed: dict[str, str]) -> None:
    hidden = re.findall(r'<input[^>]*name="(revision|code)"[^>]*value="([^"]*)"', page)
    try:
        guest.fetch(route, dict(hidden) | typed)
    except urllib.error.HTTPError as answer:
        # The first login sends a browser on to the login page.
        assert answer.code == 307, answer.read().decode()


def first_run(guest: Guest, choice: str) -> None:
    code = re.findall(r"\d{3}-\d{3}-\d{3}", guest.install("hypnod.deb"))[0]
    assert code in guest.run("journalctl -u hypnod")
    page = wait_for("the first page", lambda: guest.fetch("/welcome", {"code": code}))
    fill_in(guest, "/welcome", page, {"name": "me", "password": PASSWORD, "timezone": "UTC"})
    guest.login = f"me:{PASSWORD}"
    for route, typed in (
        ("/settings/broker", {"url": BROKER}),
        ("/settings/add", {"sleeper_name": "Anna", "choice": choice}),
    ):
        fill_in(guest, route, guest.fetch(route), typed)


def owner() -> Iterator[str]:
    """A fresh install, a USB sensor that is unplugged, a reload and a disk that hangs."""
    with (
        machine("amd64") as guest,
        running(HYPNOD, "simulate", "mr60bha2", stdout=subprocess.PIPE) as radar,
    ):
        assert radar.stdout
        table = "".join(radar.stdout.readline() for _ in range(3))
        terminal = tomllib.loads(table)["sleeper"]["sensor"][0]["port"]
        guest.run("true")
        guest.monitor(
            "chardev-add", id="radar", backend={"type": "serial", "data": {"device": terminal}}
        )

        def plug_in() -> None:
            guest.monitor("device_add", driver="usb-serial", id="usb", chardev="radar")

        def wait_for_sensor(state: str) -> None:
            wait_for(
                state, lambda: guest.get("status")["sleepers"][0]["sensors"][0]["state"] == state
            )

        plug_in()
        first_run(guest, "kind=mr60bha2&port=/dev/ttyUSB0&ready=1")
        wait_for_sensor("ok")
        wait_for_epochs(guest, 1)
        exposure = float(
            re.findall(r": ([\d.]+) ", guest.run("systemd-analyze security hypnod | tail -n 1"))[0]
        )
        assert exposure <= MAX_EXPOSURE
        yield f"set up through the first-run page; systemd-analyze security gives {exposure}"

        guest.monitor("device_del", id="usb")
        wait_for_sensor("silent")
        assert guest.get("status")["sleepers"][0]["in_bed"] is None
        plug_in()
        wait_for_sensor("ok")
        yield "a USB serial sensor was missed when unplugged, and read again when plugged in"

        process = unit(guest, "MainPID")
        guest.run(f'sed -i \'s/"Anna"/"Annie"/\' {CONFIG}; systemctl reload hypnod')
        wait_for("the new name", lambda: guest.get("status")["sleepers"][0]["name"] == "Annie")
        guest.run(f"echo 'colour = 1' >>{CONFIG}")
        guest.run(f"! systemctl reload hypnod && sed -i '$d' {CONFIG}")
        wait_for_epochs(guest, 1)
        assert unit(guest, "MainPID") == process
        yield "a reload took a new name and refused a mistake, in the same process"

        guest.run("fsfreeze --freeze /")
        wait_for("the watchdog", lambda: unit(guest, "SubState") == "stop-watchdog", every_s=5)
        guest.run("fsfreeze --unfreeze /")
        wait_for("the restart", lambda: unit(guest, "NRestarts") == "1")
        wait_for_epochs(guest, 1)
        assert_all_stored_once(guest)
        yield "the watchdog restarted a pipeline that hung on the disk, and no epoch was lost"


def power() -> Iterator[str]:
    """Power cuts at random moments."""
    with machine("amd64") as guest:
        first_run(guest, "kind=esphome&simulated=1&ready=1")
        set_speed(guest, 100)
        dice = random.Random(1)
        for _ in range(POWER_CUTS):
            wait_for_epochs(guest, dice.randint(5, 30))
            time.sleep(dice.random() / 3)
            guest.cut_power()
            guest.boot()
        count = assert_all_stored_once(guest)
        assert "store" not in guest.get("status")["faults"]
        yield f"after {POWER_CUTS} power cuts, all {count} published epochs are stored once"


def clock() -> Iterator[str]:
    """A boot with a clock that is far behind, as after a flat battery."""
    with machine("amd64") as guest:
        first_run(guest, "kind=esphome&simulated=1&ready=1")
        wait_for_epochs(guest, 2)
        guest.cut_power()
        before = published(guest)
        guest.boot(clock="2001-01-01")
        wait_for("the fault", lambda: "clock" in guest.get("status")["faults"])
        wait_for_epochs(guest, 3)
        guest.run(f"date -s @{time.time():.0f}")
        wait_for("the fault to go", lambda: "clock" not in guest.get("status")["faults"])
        wait_for_epochs(guest, 1)
        times = [epoch["time"] for epoch in guest.get(EVERY_EPOCH)["epochs"]]
        assert len(set(times)) == len(times) and all(epoch["time"] in times for epoch in before)
        night_start = guest.get("status")["sleepers"][0]["night_start"]
        assert night_start >= before[0]["time"], f"the open night began at {night_start}"
        yield "the fault was shown until the clock was set, and the open night moved with it"


def arm64() -> Iterator[str]:
    """The arm64 package stages a night."""
    with machine("arm64") as guest:
        guest.install("hypnod.deb")
        summary = record_a_night(guest)["nights"][0]["summary"]
        yield f"{summary['total_sleep_min']} of {summary['time_in_bed_min']} minutes are sleep"


def main() -> None:
    trials = {trial.__name__: trial for trial in (upgrade, owner, clock, power, arm64)}
    parser = argparse.ArgumentParser(prog="tests/machine/run", description=__doc__)
    parser.add_argument("trials", nargs="*", help=f"any of {', '.join(trials)}; all by default")
    names = parser.parse_args().trials or list(trials)
    if unknown := set(names) - set(trials):
        parser.error(f"there is no trial {', '.join(unknown)}")
    for name in names:
        print(f"{name}: {trials[name].__doc__}", flush=True)
        for line in trials[name]():
            print(f"    {line}", flush=True)


if __name__ == "__main__":
    main()
