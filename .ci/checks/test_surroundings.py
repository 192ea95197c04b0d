"""Trouble around the daemon: a disk that fills, a name that moves, and a second controller."""

import contextlib
import json
import socket
import struct
import subprocess
import threading
from pathlib import Path

import pytest
from conftest import EXAMPLE, ISLET, free_port, run, running, status_when, wait_for
from pymodbus.client import ModbusTcpClient

DIESEL_UNIT = 8

needs_own_mounts = pytest.mark.skipif(
    subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode != 0,
    reason="this machine allows no private mounts",
)


def with_own_mounts(setup, *command):
    return ["unshare", "--mount", "sh", "-c", f'{setup} && exec "$@"', "sh", *command]


def write_site(path, devices, port, daemon_keys=""):
    text = EXAMPLE.replace("9808", str(port)).replace("127.0.0.1:5020", devices).replace("/var/lib/islet", "state")
    path.write_text(text.replace("shadow = true", daemon_keys))
    return path


@contextlib.contextmanager
def simulator(site, host, port, *flags):
    with running(ISLET, "simulate", "--config", site, *flags):
        wait_for(lambda: socket.create_connection((host, port)).close() is None)
        yield


def alarms(status, kind):
    return [alarm["detail"] for alarm in status["alarms"] if alarm["kind"] == kind]


def all_up(status):
    return all(device["up"] for device in status["devices"])


@needs_own_mounts
def test_nothing_is_lost_while_the_disk_is_full(tmp_path):
    port, devices, clock = free_port(), free_port(), f"127.0.0.1:{free_port()}"
    keys = 'poll_seconds = 30\ncontrol_socket = "control.sock"'
    site = write_site(tmp_path / "islet.toml", f"127.0.0.1:{devices}", port, keys)
    (state := tmp_path / "state").mkdir()
    command = [ISLET, "run", "--config", site, "--simulator-clock", clock]
    flags = ["--clock", clock, "--speed", 3000, "--start", "2021-01-01T00:00:00Z"]
    with (
        simulator(site, "127.0.0.1", devices, *flags),
        running(*with_own_mounts(f"mount -t tmpfs -o size=8m disk {state}", *command)) as daemon,
    ):
        status_when(port, lambda status: status["time"] > "2021-01-01T02")
        filler = Path(f"/proc/{daemon.pid}/root{state}/filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(b"x" * 9_000_000)
        polls = status_when(port, lambda status: alarms(status, "store_failing"))["polls"]
        run(ISLET, "override", "--config", site, "diesel", "off", "--for", "5m")
        assert all_up(status_when(port, lambda status: status["polls"] > polls + 600))
        filler.unlink()
        until = status_when(port, lambda status: not alarms(status, "store_failing"))["time"]
        rows = run(ISLET, "export", "--config", site).splitlines()[1:]
        # A copy as a power cut would leave it, since the disk goes with the daemon.
        run("cp", "-r", f"{filler.parent}/.", state)
    expected = [f"2021-01-{1 + n // 96:02}T{n % 96 // 4:02}:{n % 4 * 15:02}" for n in range(len(rows))]
    assert [row[:16] for row in rows] == expected and expected[-1][:10] == until[:10] and len(rows) > 28
    with running(ISLET, "run", "--config", site):
        status = status_when(port, lambda status: status["events"])
    assert "override" in json.dumps(status["events"]) and not alarms(status, "store_failing")


@needs_own_mounts
def test_a_device_is_found_again_when_its_name_moves(tmp_path):
    port, devices, hosts = free_port(), free_port(), tmp_path / "hosts"
    site = write_site(tmp_path / "islet.toml", f"plant.test:{devices}", port, "poll_seconds = 0.2")
    hosts.write_text("127.0.0.2 plant.test\n")
    with running(*with_own_mounts(f"mount --bind {hosts} /etc/hosts", ISLET, "run", "--config", site)):
        for host in ("127.0.0.2", "127.0.0.3"):
            with hosts.open("r+") as file:
                file.write(f"{host} plant.test\n")
            with simulator(write_site(tmp_path / "plant.toml", f"{host}:{devices}", port), host, devices):
                status_when(port, all_up)
            status_when(port, lambda status: alarms(status, "device_lost"))


@contextlib.contextmanager
def repeating(write):
    is_over = threading.Event()

    def repeat():
        while not is_over.wait(0.002):
            write()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@contextlib.contextmanager
def a_running_genset(tmp_path):
    port, devices, clock = free_port(), free_port(), f"127.0.0.1:{free_port()}"
    site = write_site(tmp_path / "islet.toml", f"127.0.0.1:{devices}", port)
    with (
        simulator(site, "127.0.0.1", devices, "--clock", clock, "--speed", 50, "--start", "2021-01-01T00:00:00Z"),
        running(ISLET, "run", "--config", site, "--simulator-clock", clock),
        ModbusTcpClient("127.0.0.1", port=devices) as other,
    ):
        status_when(port, all_up)
        run(ISLET, "override", "--config", site, "diesel", 40, "--for", "2h")
        status_when(port, lambda status: status["machines"][0]["power_kw"] > 39)
        yield port, other


def test_a_second_controller_that_stops_the_genset_is_not_fought(tmp_path):
    with a_running_genset(tmp_path) as (port, other):
        # A single stop may fall between a read and a keep-alive, and the engine then never stops.
        with repeating(lambda: other.write_coil(0, False, device_id=DIESEL_UNIT)):
            held = status_when(port, lambda status: alarms(status, "not_in_auto"))
        later = status_when(port, lambda status: status["polls"] > held["polls"] + 300)
        assert "someone else stopped it" in alarms(later, "not_in_auto")[0] and not alarms(later, "failed_start")
        assert not other.read_coils(0, device_id=DIESEL_UNIT).bits[0]


def test_a_second_controller_that_overwrites_the_setpoint_is_noticed(tmp_path):
    low_setpoint = list(struct.unpack(">2H", struct.pack(">f", 20)))
    with (
        a_running_genset(tmp_path) as (port, other),
        repeating(lambda: other.write_registers(0, low_setpoint, device_id=DIESEL_UNIT)),
    ):
        status = status_when(port, lambda status: alarms(status, "not_following") or status["findings"])
    # If it wins every time, the genset looks like one that is weak.
    noticed = [found for found in status["alarms"] + status["findings"] if found["subject"] == "diesel"]
    assert noticed and not alarms(status, "failed_start"), status
