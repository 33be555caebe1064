"""The benchmark of a ward: simulated hubs on Mosquitto, and its page in Chromium."""

import json
import os
import random
import statistics
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import rig
from paho.mqtt.client import CallbackAPIVersion, Client

HUBS = 200
ALERTS = 10
HEARTBEAT_S = 30
#: Gives the browser's time, in ms, at which the page first holds the text.
AWAIT_TEXT = """
const [text, done] = arguments;
const shown = () => document.body.textContent;
const look = () => shown().includes(text) ? done(Date.now()) : setTimeout(look, 20);
look();
"""


def now() -> str:
    return datetime.now(UTC).strftime("%FT%TZ")


class Hub:
    """Publishes what a hub with one sleeper does, over a connection of its own."""

    def __init__(self, number: int, broker: int) -> None:
        self.name, self.sleeper, self.began = f"room{number}", f"Resident {number}", now()
        self.alerts: list[object] = []
        self.client = Client(CallbackAPIVersion.VERSION2, f"hypnod-{self.name}")
        self.client.will_set(f"hypnod/{self.name}/status", "offline", retain=True)
        self.client.connect("127.0.0.1", broker, keepalive=0)
        self.beat()

    def publish(self, topic: str, payload: str) -> None:
        self.client.publish(f"hypnod/{self.name}/{topic}", payload, retain=True)
        self.client.publish(f"hypnod/{self.name}/{topic}/live", payload)

    def beat(self) -> None:
        state = {"time": now(), "sensing": True, "in_bed": True, "asleep": True, "stage": "light"}
        room = {"name": self.sleeper, "state": "asleep", "state_since": self.began}
        self.publish("bed/state", json.dumps(state | room | {"exits_tonight": 1}))
        self.publish("bed/health", json.dumps({"sensors": {}, "faults": {}, "problems": {}}))
        self.publish("bed/alerts", json.dumps(self.alerts))
        self.publish("status", "online")

    def raise_alert(self) -> str:
        text = f"{self.sleeper} has left the bed."
        words = {"title": text, "text": text, "since": now(), "raised": now(), "seen": False}
        self.alerts = [{"id": f"{self.name}.bed.out_of_bed.1", "alert": "out_of_bed"} | words]
        self.publish("bed/alerts", json.dumps(self.alerts))
        return text


@contextmanager
def page(url: str) -> Iterator[Callable[[str], float]]:
    """Opens a page, and gives a function that waits for a text and says when it appeared."""
    port = rig.free_port()

    def call(route: str, body: object, method: str = "POST") -> object:
        address = f"http://127.0.0.1:{port}/session{route}"
        request = urllib.request.Request(address, json.dumps(body).encode(), method=method)
        with urllib.request.urlopen(request) as answer:
            return json.load(answer)["value"]

    def await_text(text: str) -> float:
        time_ms = call(f"{session}/execute/async", {"script": AWAIT_TEXT, "args": [text]})
        assert isinstance(time_ms, int)
        return time_ms / 1000

    flags = ["--headless", "--disable-gpu", "--disable-quic", "--disable-component-update"]
    flags += ["--no-first-run", "--disable-background-networking", "--disable-sync"]
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    with rig.running("chromedriver", f"--port={port}", "--silent"):
        rig.wait_to_listen(port)
        opened = call(
            "", {"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}}
        )
        assert isinstance(opened, dict)
        session = f"/{opened['sessionId']}"
        try:
            call(f"{session}/url", {"url": url})
            yield await_text
        finally:
            call(session, {}, "DELETE")


def ward() -> Iterator[str]:
    """A ward of 200 simulated hubs: from an alert's message to its text on the open page."""
    with ExitStack() as stack:
        broker = stack.enter_context(rig.broker())
        daemon = stack.enter_context(rig.daemon("[ward]\n", broker))
        hubs = [Hub(number, broker) for number in range(1, HUBS + 1)]
        lock, done = threading.Lock(), threading.Event()

        def beat_in_turn() -> None:
            turn = 0
            while not done.wait(HEARTBEAT_S / HUBS):
                with lock:
                    hubs[turn % HUBS].beat()
                turn += 1

        beating = threading.Thread(target=beat_in_turn)
        beating.start()
        stack.callback(beating.join)
        stack.callback(done.set)
        await_text = stack.enter_context(page(f"http://127.0.0.1:{daemon.port}/ward"))
        await_text(hubs[-1].sleeper)
        began_s, began_cpu_s, delays_s = time.monotonic(), daemon.cpu_s(), []
        for hub in hubs[:: HUBS // ALERTS]:
            time.sleep(random.uniform(2, 4))
            with lock:
                sent_s, text = time.time(), hub.raise_alert()
            delays_s.append(await_text(text) - sent_s)
        share = 100 * (daemon.cpu_s() - began_cpu_s) / (time.monotonic() - began_s)
        rooms = json.loads(daemon.fetch("/api/v1/ward"))["rooms"]
        assert [room["state"] for room in rooms] == ["asleep"] * HUBS
        median_s = statistics.median(delays_s)
        yield f"{ALERTS} alerts: median {median_s:.2f} s, slowest {max(delays_s):.2f} s"
        yield f"{share:.1f} % of a core, {daemon.megabytes('VmHWM'):.0f} MB at most"
