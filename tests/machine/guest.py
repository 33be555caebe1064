"""A Debian machine in QEMU. It can reach one broker on the host's loopback, and nothing else."""

import base64
import json
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from rig import ROOT, free_port

IMAGES = ROOT / "target/machine"
#: The broker's address as the guest sees it.
BROKER = "10.0.2.100"
TIMEOUT_S = 600
END = "end-of-command"
PROCESSORS = {
    "amd64": ("qemu-system-x86_64", "q35", "qemu64", "ttyS0"),
    "arm64": ("qemu-system-aarch64", "virt", "cortex-a72", "ttyAMA0"),
}

Found = TypeVar("Found")


def wait_for(what: str, look: Callable[[], Found | None], every_s: float = 0.3) -> Found:
    """A look that cannot connect counts as one that finds nothing."""
    deadline, last_error = time.monotonic() + TIMEOUT_S, None
    while time.monotonic() < deadline:
        try:
            if found := look():
                return found
        except OSError as error:
            last_error = error
        time.sleep(every_s)
    raise TimeoutError(f"gave up waiting for {what}") from last_error


class Guest:
    """`files` appear in its `/mnt`."""

    def __init__(self, arch: str, folder: Path, files: Path, broker_port: int) -> None:
        self.arch, self.folder, self.broker_port = arch, folder, broker_port
        self.port, self.login = free_port(), ""
        self._qemu: subprocess.Popen[bytes] | None = None
        subprocess.run(
            ["cp", "--sparse=always", IMAGES / f"{arch}.img", folder / "disk"], check=True
        )
        pack = ["mkfs.ext4", "-q", "-d", str(files), str(folder / "files"), "200M"]
        subprocess.run(pack, check=True, stdout=subprocess.DEVNULL)

    def boot(self, clock: str = "utc") -> None:
        program, machine, processor, console = PROCESSORS[self.arch]
        network = (
            f"user,id=net,restrict=on,ipv6=off,hostfwd=tcp:127.0.0.1:{self.port}-:8484,"
            f"guestfwd=tcp:{BROKER}:1883-cmd:socat - TCP:127.0.0.1:{self.broker_port}"
        )
        options = [
            ("-machine", machine),
            ("-cpu", processor),
            ("-accel", "tcg"),
            ("-m", "768"),
            ("-display", "none"),
            ("-rtc", f"base={clock}"),
            ("-kernel", f"{IMAGES}/{self.arch}.kernel"),
            ("-initrd", f"{IMAGES}/{self.arch}.initrd"),
            ("-append", f"root=/dev/vda console={console} quiet cryptomgr.notests mitigations=off"),
            ("-serial", "file:console"),
            # The guest sees a write cache, and its flushes reach this machine's disk.
            ("-drive", "file=disk,format=raw,if=virtio,cache=writeback"),
            ("-drive", "file=files,format=raw,if=virtio,readonly=on"),
            ("-netdev", network),
            ("-device", "virtio-net-pci,netdev=net,romfile="),
            ("-device", "virtio-rng-pci"),
            ("-device", "qemu-xhci"),
            ("-device", "virtio-serial-pci"),
            ("-chardev", "socket,id=shell,path=shell,server=on,wait=off"),
            ("-device", "virtserialport,chardev=shell,name=shell"),
            ("-qmp", "unix:monitor,server=on,wait=off"),
        ]
        words = [word for option in options for word in option]
        self._qemu = subprocess.Popen([program, "-nodefaults", *words], cwd=self.folder)
        self._shell = wait_for("QEMU", lambda: self._connect("shell"))

    def cut_power(self) -> None:
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def run(self, script: str, may_fail: bool = False) -> str:
        """What a shell script prints. The first call waits for the machine to boot."""
        encoded = base64.b64encode(script.encode()).decode()
        command = f'sh -ec "$(echo {encoded} | base64 -d)" </dev/null'
        self._shell.write(f"{command}; printf '\\n{END} %s\\n' $?\n")
        self._shell.flush()
        lines = []
        while not (line := self._shell.readline()).startswith(END):
            assert line, "QEMU has ended"
            lines.append(line)
        printed = "".join(lines).strip()
        assert may_fail or line.split()[1] == "0", f"{script}\n{printed}"
        return printed

    def write(self, path: str, text: str) -> None:
        self.run(f"mkdir -p $(dirname {path}); cat >{path} <<'END'\n{text}\nEND\nsync")

    def install(self, package: str) -> str:
        return self.run(
            f"mountpoint -q /mnt || mount -r /dev/vdb /mnt; dpkg -i /mnt/{package}; sync"
        )

    def monitor(self, command: str, **arguments: object) -> None:
        """Gives QEMU a command, such as one that plugs a device in."""
        with self._connect("monitor") as monitor:
            monitor.readline()
            for name, given in (("qmp_capabilities", {}), (command, arguments)):
                monitor.write(json.dumps({"execute": name, "arguments": given}))
                monitor.flush()
                while "event" in (answer := json.loads(monitor.readline())):
                    pass
                assert "error" not in answer, answer

    def fetch(self, route: str, form: dict[str, str] | None = None) -> str:
        body = urllib.parse.urlencode(form).encode() if form else None
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{route}", body)
        if self.login:
            request.add_header(
                "Authorization", f"Basic {base64.b64encode(self.login.encode()).decode()}"
            )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(request, timeout=60) as answer:
            return str(answer.read().decode())

    def get(self, route: str) -> Any:  # noqa: ANN401
        return json.loads(wait_for(route, lambda: self.fetch(f"/api/v1/{route}")))

    def _connect(self, name: str) -> Any:  # noqa: ANN401
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(TIMEOUT_S)
            link.connect(str(self.folder / name))
            return link.makefile("rw", errors="replace")
