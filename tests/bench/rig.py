"""What the benchmarks share: the program, its cost, a broker and stand-in sensors."""

import os
import resource
import socket
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
HYPNOD = os.environ.get("HYPNOD_BIN", str(ROOT / "target/shipped/hypnod"))
DATA = Path(os.environ.get("HYPNOD_DATA", ROOT.parent / "shared/data"))
REPEATS = 5


class Cost(NamedTuple):
    elapsed_s: float
    cpu_s: float
    megabytes: float = 0

    def __str__(self) -> str:
        memory = f", {self.megabytes:.0f} MB" if self.megabytes else ""
        return f"{self.elapsed_s:.3g} s ({self.cpu_s:.3g} s of CPU){memory}"

    def times(self, other: "Cost") -> str:
        elapsed, cpu = self.elapsed_s / other.elapsed_s, self.cpu_s / other.cpu_s
        return f"{elapsed:.1f} times as long ({cpu:.1f} times the CPU)"


def median(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def cost_once(*command: str | Path, must_work: bool = True) -> Cost:
    """Of a whole process."""

    def now() -> tuple[float, float]:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), used.ru_utime + used.ru_stime

    # GNU time, since a child of this process would start with this one's peak memory.
    timed, began = ["/usr/bin/time", "--format", "%M", *command], now()
    done = subprocess.run(timed, check=must_work, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    elapsed_s, cpu_s = (end - start for start, end in zip(began, now(), strict=True))
    return Cost(elapsed_s, cpu_s, int(done.stderr.splitlines()[-1]) * 1024 / 1e6)


def cost(*command: str | Path) -> Cost:
    return median(cost_once(*command) for _ in range(REPEATS))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def wait_to_listen(port: int) -> None:
    for _ in range(6000):
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except ConnectionRefusedError:
            time.sleep(0.01)
    raise TimeoutError(f"nothing listens on port {port}")


@contextmanager
def running(*command: str | Path, **options: Any) -> Iterator[subprocess.Popen[str]]:  # noqa: ANN401
    process = subprocess.Popen(command, text=True, stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def broker() -> Iterator[int]:
    port = free_port()
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as config:
        config.write(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        config.flush()
        with running("/usr/sbin/mosquitto", "-c", config.name):
            wait_to_listen(port)
            yield port


@dataclass
class Daemon:
    pid: int
    port: int
    data: Path

    def cpu_s(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def field(self, file: str, name: str) -> int:
        lines = Path(f"/proc/{self.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def megabytes(self, name: str = "VmRSS") -> float:
        return self.field("status", name) * 1024 / 1e6

    def open_files(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def stored_bytes(self) -> int:
        return int(subprocess.run(["du", "-sB1", self.data], capture_output=True).stdout.split()[0])

    def fetch(self, route: str) -> bytes:
        with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{route}") as answer:
            return bytes(answer.read())


@contextmanager
def daemon(
    sleepers: str, broker_port: int, *flags: str, port: int = 0, folder: Path | None = None
) -> Iterator[Daemon]:
    """`hypnod run` as the package's unit starts it, with its data on a real disk."""
    port = port or free_port()
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as scratch:
        config = (folder or Path(scratch)) / "hypnod.toml"
        config.write_text(
            f'data_dir = "data"\ntimezone = "UTC"\n[mqtt]\nurl = "mqtt://127.0.0.1:{broker_port}"\n'
            f'[web]\nlisten = "127.0.0.1:{port}"\n{sleepers}'
        )
        heap = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_THRESHOLD_": "131072"}
        with running(HYPNOD, "run", "--config", config, *flags, env=os.environ | heap) as process:
            wait_to_listen(port)
            yield Daemon(process.pid, port, config.with_name("data"))


@contextmanager
def stand_in(kind: str, *flags: str) -> Iterator[str]:
    """Runs `hypnod simulate`, and gives the sensor's table that it prints."""
    with running(HYPNOD, "simulate", kind, *flags, stdout=subprocess.PIPE) as process:
        assert process.stdout
        time.sleep(0.5)
        yield os.read(process.stdout.fileno(), 4096).decode()


def sca11h_table(sleeper: str, server: socket.socket) -> str:
    address = f"127.0.0.1:{server.getsockname()[1]}"
    sensor = f'[[sleeper.sensor]]\nkind = "sca11h"\naddress = "{address}"\n'
    return f'[[sleeper]]\nid = "{sleeper}"\n{sensor}'


def sca11h_day(seconds: int) -> list[bytes]:
    """The records of a simulated night and the empty bed after it, less their counters."""
    port = free_port()
    with (
        stand_in("sca11h", "--listen", f"127.0.0.1:{port}", "--speed", "100000"),
        socket.create_connection(("127.0.0.1", port)) as node,
        node.makefile("rb") as lines,
    ):
        return [lines.readline().split(b",", 1)[1] for _ in range(seconds)]
