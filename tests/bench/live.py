"""Benchmarks of the running daemon, on simulated sensors."""

import json
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import rig
from paho.mqtt.client import CallbackAPIVersion, Client

DAY_S = 24 * 3600
#: The simulated sleeper lies down after three minutes.
IN_BED_FROM_S = 200
MEASURED_S = 125


def bedroom() -> Iterator[str]:
    """Two sleepers, each with raw BCG, a radar and a watch, in real time."""
    with ExitStack() as stack:
        port, sleepers = rig.free_port(), ""
        for seed in ("1", "2"):
            watch = ["--to", f"127.0.0.1:{port}", "--token", f"benchmark-token-{seed}"]
            sleepers += f'[[sleeper]]\nid = "side{seed}"\n'
            for kind, flags in (("serial-bcg", []), ("mr60bha2", []), ("push", watch)):
                sleepers += stack.enter_context(rig.stand_in(kind, "--seed", seed, *flags))
        hub = stack.enter_context(
            rig.daemon(sleepers, stack.enter_context(rig.broker()), port=port)
        )
        time.sleep(IN_BED_FROM_S + 60)
        before_s = hub.cpu_s()
        time.sleep(MEASURED_S)
        share = 100 * (hub.cpu_s() - before_s) / MEASURED_S
        for sleeper in json.loads(hub.fetch("/api/v1/status"))["sleepers"]:
            assert sleeper["epoch"]["confidence"], sleeper
            assert all(sensor["state"] != "silent" for sensor in sleeper["sensors"]), sleeper
        yield f"{share:.2f} % of a core, {hub.megabytes('VmHWM'):.0f} MB at most"


def month() -> Iterator[str]:
    """30 days of one sleeper on an SCA11H, sped up."""
    speed, day = 10_000, rig.sca11h_day(DAY_S)
    with rig.broker() as broker, socket.create_server(("127.0.0.1", 0)) as server:
        flags = ["--speed", str(speed), "--start", "2026-01-01T22:00:00Z"]
        with rig.daemon(rig.sca11h_table("one", server), broker, *flags) as hub:
            node, began, seen = server.accept()[0], time.monotonic(), {}
            for first in range(0, 30 * DAY_S, 60):
                time.sleep(max(0, began + first / speed - time.monotonic()))
                node.sendall(
                    b"".join(b"%d,%s" % (t, day[t % DAY_S]) for t in range(first, first + 60))
                )
                days, rest = divmod(first + 60, DAY_S)
                if rest == 0 and days in (10, 20, 30):
                    seen[days] = np.array([hub.field("io", "write_bytes"), hub.stored_bytes()])
                    threads, files = hub.field("status", "Threads"), hub.open_files()
                    yield f"day {days}: {hub.megabytes():.1f} MB, {threads} threads, {files} files"
            nights = json.loads(hub.fetch("/api/v1/sleepers/one/nights"))["nights"]
            written, grown = (seen[30] - seen[10]) / 20
            yield f"{len(nights)} nights, {written / 1e6:.1f} MB written a day"
            yield f"the store grows by {grown / 1e3:.0f} kB a night"


def crowd() -> Iterator[str]:
    """1, 10 and 50 sleepers on SCA11Hs, in real time."""
    records = rig.sca11h_day(3600)[IN_BED_FROM_S:]
    for count in (1, 10, 50):
        yield crowd_of(count, records)


def crowd_of(count: int, records: list[bytes]) -> str:
    sent_at, after_reading_s, after_end_s = [0.0] * count, [], []

    def note(topic: str, epoch: bytes) -> None:
        now = time.time()
        after_reading_s.append(now - sent_at[int(topic.split("/")[2])])
        after_end_s.append(now - datetime.fromisoformat(json.loads(epoch)["time"]).timestamp() - 30)

    with ExitStack() as stack:
        broker = stack.enter_context(rig.broker())
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in sent_at]
        tables = "".join(rig.sca11h_table(str(at), server) for at, server in enumerate(servers))
        hub = stack.enter_context(rig.daemon(tables, broker))
        nodes = [stack.enter_context(server.accept()[0]) for server in servers]
        listener = Client(CallbackAPIVersion.VERSION2)
        listener.on_message = lambda _client, _data, message: note(message.topic, message.payload)
        listener.connect("127.0.0.1", broker)
        listener.subscribe("hypnod/+/+/epoch")
        listener.loop_start()
        stack.callback(listener.disconnect)
        began, before_s = time.time(), hub.cpu_s()
        for second in range(MEASURED_S):
            # Real nodes do not keep step, so they are spread over each second.
            for at, node in enumerate(nodes):
                time.sleep(max(0, began + second + at / count - time.time()))
                sent_at[at] = time.time()
                node.sendall(b"%d,%s" % (second, records[second + 50 * at]))
        share, megabytes = 100 * (hub.cpu_s() - before_s) / MEASURED_S, hub.megabytes()
    return (
        f"{count} sleepers: {share:.2f} % of a core, {megabytes:.0f} MB; "
        f"{len(after_end_s)} epochs, "
        f"{1e3 * np.percentile(after_reading_s, 99):.0f} ms after the last reading (p99), "
        f"at most {max(after_end_s):.1f} s after their end"
    )
