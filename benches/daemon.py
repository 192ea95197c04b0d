"""The running daemon's memory, flash writes and processor time, against the simulator on loopback."""

import contextlib
import json
import os
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import EXAMPLE, ISLET, islet, three_gensets, write_weather

HTTP, DEVICES, CLOCK = 19808, 15020, 15019
LOG_SIZES = {"ISLET_LOG": "islet=warn,islet::store=debug"}


def on_loopback(site: str) -> str:
    site = site.replace("9808", str(HTTP)).replace("5020", str(DEVICES)).replace("/var/lib/islet", "state")
    return site.replace("shadow = true", "shadow = false")


@contextlib.contextmanager
def running(folder: Path, arguments: str, log: int = subprocess.DEVNULL) -> Iterator[int]:
    command = [str(ISLET), *arguments.split(), "--config", "site.toml"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log, env=LOG_SIZES) as child:
        try:
            time.sleep(1)
            yield child.pid
        finally:
            child.terminate()


def status_after(polls: int) -> Any:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(100_000):
        with contextlib.suppress(OSError):
            status = json.load(opener.open(f"http://127.0.0.1:{HTTP}/api/status", timeout=10))
            if status["polls"] >= polls:
                return status
        time.sleep(0.1)
    raise TimeoutError


def proc(pid: int, file: str, key: str) -> int:
    return next(
        int(line.split()[1]) for line in Path(f"/proc/{pid}/{file}").read_text().splitlines() if line.startswith(key)
    )


def device_written_mb(folder: Path) -> float:
    """All that the disk has been given, the filesystem's journal and other processes included: keep the machine idle.

    The process's own counter will not do, because it charges a whole page-cache folio for each small write.
    """
    device = folder.stat().st_dev
    return int(Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()[6]) / 2048


def memory_and_flash(folder: Path) -> None:
    site = on_loopback(three_gensets(folder))
    (folder / "site.toml").write_text(site.replace("shadow = false", "shadow = false\npoll_seconds = 60"))
    write_weather(folder, "history.csv", "2010-01-01", 3652)
    islet(folder, "import history.csv")
    os.sync()
    last_day, last_mb = 0.0, device_written_mb(folder)
    clock = f"127.0.0.1:{CLOCK}"
    # In memory, so that the log is not counted as written.
    log = os.memfd_create("log")
    with (
        running(folder, f"simulate --start 2020-01-01T00:00:00Z --clock {clock} --speed 1000000"),
        running(folder, f"run --simulator-clock {clock}", log) as pid,
    ):
        for days in (1, 30, 90, 180, 365, 545, 730):
            day = status_after(days * 1440)["polls"] / 1440
            resident_mb, peak_mb = (proc(pid, "status", key) / 1024 for key in ("VmRSS", "VmHWM"))
            sizes = re.findall(r"takes (\d+) bytes for (\d+)", Path(f"/proc/self/fd/{log}").read_text())
            # The first is that of the import, before islet has opened it.
            most_times = max(int(disk) / int(live) for disk, live in sizes[1:] or sizes)
            disk_mb, live_mb = (int(size) / 2**20 for size in sizes[-1])
            before_mb, last_mb = last_mb, device_written_mb(folder)
            daily_mb = (last_mb - before_mb) / (day - last_day)
            print(
                f"day {day:.0f}: {resident_mb:.0f} MB resident, peak {peak_mb:.0f} MB; store {disk_mb:.1f} MB for "
                f"{live_mb:.1f}, at most {most_times:.2f} times; {daily_mb:.2f} MB a day",
                flush=True,
            )
            last_day = day


def thirty_devices(folder: Path, endpoints: int) -> None:
    meter = '\n[[device]]\nname = "meter {0}"\nrole = "load"\ntcp = "127.0.0.1:{1}"\nunit = {0}\n'
    ports = {unit: DEVICES + unit % endpoints for unit in range(10, 31)}
    (folder / "site.toml").write_text(
        on_loopback(EXAMPLE) + "".join(meter.format(unit, port) for unit, port in ports.items())
    )
    with running(folder, "simulate"):
        for unit in range(10, 15):
            with socket.create_connection(("127.0.0.1", ports[unit])) as stream:
                stream.sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, 6, 100, 1))
                stream.recv(12)
        with running(folder, "run") as pid:

            def sample(polls: int) -> tuple[Any, float, float]:
                time.sleep(polls - status_after(1)["polls"])
                fields = Path(f"/proc/{pid}/stat").read_text().split()
                return status_after(1), time.monotonic(), (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

            (before, began, cpu_before), (after, ended, cpu_after) = sample(10), sample(130)
    reads = [
        now["reads"] - then["reads"] for then, now in zip(before["devices"], after["devices"], strict=True) if now["up"]
    ]
    print(
        f"30 devices on {endpoints} endpoints: {len(reads)} answer, each read at least {min(reads)} times in "
        f"{ended - began:.0f} s, on {100 * (cpu_after - cpu_before) / (ended - began):.2f} % of a core"
    )


parts = sys.argv[1:] or ["years", "devices"]
if "years" in parts:
    # On disk rather than in /tmp, where writes may never reach a device and so are not counted.
    with tempfile.TemporaryDirectory(dir=ISLET.parent) as scratch:
        memory_and_flash(Path(scratch))
for count in (1, 21) if "devices" in parts else ():
    with tempfile.TemporaryDirectory() as scratch:
        thirty_devices(Path(scratch), count)
