"""Runs a real Home Assistant core for the end-to-end tests.

Usage: harness.py BROKER_PORT FOLDER

FOLDER is Home Assistant's configuration folder; its `automations.json`, if there is one, lists the
automations to load. Each thing that happens is printed as a line of JSON. Each line of input is a
command in JSON, as `obey` reads them. It stops when its input is closed.
"""

import asyncio
import json
import logging
import socket
import sys
from pathlib import Path
from typing import Any

from homeassistant import bootstrap, config_entries, loader
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import (
    Event,
    EventStateChangedData,
    HomeAssistant,
    ServiceCall,
    callback,
)
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component

LOOPBACK = "127.0.0.1"
# MQTT asks for these only for its set-up pages. The web server would look for a route to the
# internet, so they are marked as loaded and never started.
LEFT_OUT = ("http", "file_upload")
# What Home Assistant says of its own MQTT integration when that loads two platforms at once,
# and of a broker that a test has stopped.
OWN_REMARKS = (
    "without awaiting async_forward_entry_setups",
    "The connection was lost",
    "The client is not currently connected",
    "mqtt re-subscribe and birth",
)
# Stand-ins for what the blueprints switch.
ACTIONS = (("light", "turn_on"), ("light", "turn_off"), ("test", "wake"), ("test", "sleep"))


def tell(**fact: object) -> None:
    sys.stdout.write(json.dumps(fact, default=str) + "\n")
    sys.stdout.flush()


class ComplaintHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if not any(remark in message for remark in OWN_REMARKS):
            tell(complaint=f"{record.name}: {message}")


def stay_on_loopback(event: str, arguments: tuple[Any, ...]) -> None:
    """An audit hook that stops any look-up or packet for another machine before it is made."""
    if event == "socket.getaddrinfo":
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and arguments[0].family != socket.AF_UNIX:
        host = arguments[1][0]
    else:
        return
    if host != LOOPBACK:
        tell(complaint=f"tried to reach {host}")
        raise PermissionError(host)


def report_to_test(hass: HomeAssistant) -> None:
    @callback
    def state_changed(event: Event[EventStateChangedData]) -> None:
        entity, state = event.data["entity_id"], event.data["new_state"]
        entry = entity_registry.async_get(hass).async_get(entity)
        device = device_registry.async_get(hass).async_get(entry and entry.device_id or "")
        tell(
            entity=entity,
            state=state.state if state else None,
            attributes=dict(state.attributes) if state else {},
            device=device.name if device else None,
        )

    @callback
    def called(call: ServiceCall) -> None:
        tell(action=f"{call.domain}.{call.service}")

    hass.bus.async_listen(EVENT_STATE_CHANGED, state_changed)
    for domain, service in ACTIONS:
        hass.services.async_register(domain, service, called)


def broker_entry(port: int) -> config_entries.ConfigEntry:
    fields: dict[str, Any] = {
        "domain": "mqtt",
        "title": "Mosquitto",
        "data": {"broker": LOOPBACK, "port": port},
        "source": config_entries.SOURCE_USER,
        "version": 1,
        "minor_version": 2,
        "discovery_keys": {},
    }
    fields |= dict.fromkeys(("options", "unique_id", "subentries_data"))
    return config_entries.ConfigEntry(**fields)


async def obey(hass: HomeAssistant, command: dict[str, Any]) -> None:
    match command:
        case {"set": entity, "state": state}:
            hass.states.async_set(entity, state)
        case {"press": button}:
            await hass.services.async_call("button", "press", {"entity_id": button}, blocking=True)
        case {"skip_s": seconds}:
            # Timers run by the loop's clock, so this spares a test the wait for an expiry.
            clock = hass.loop.time
            vars(hass.loop)["time"] = lambda: clock() + seconds
        case _:
            raise ValueError(command)


async def run(port: int, folder: Path, automations: list[object]) -> None:
    hass = HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    for component in LEFT_OUT:
        hass.config.components.add(component)
    report_to_test(hass)

    await async_setup_component(hass, "automation", {"automation": automations})
    # After a restart the entry is in the folder already.
    if hass.config_entries.async_entries("mqtt"):
        await async_setup_component(hass, "mqtt", {})
    else:
        await hass.config_entries.async_add(broker_entry(port))
    await hass.async_start()
    tell(started=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        await obey(hass, json.loads(line))
    await hass.async_stop()


def main() -> None:
    port, folder = int(sys.argv[1]), Path(sys.argv[2])
    sys.addaudithook(stay_on_loopback)
    logging.getLogger().addHandler(ComplaintHandler(logging.WARNING))
    (folder / "configuration.yaml").touch()
    listed = folder / "automations.json"
    automations = json.loads(listed.read_text()) if listed.exists() else []
    asyncio.run(run(port, folder, automations))


if __name__ == "__main__":
    main()
