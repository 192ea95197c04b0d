import contextlib
import json
import re
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# A copy, because one check builds the original anew while others run.
ISLET = ROOT / "target/checked/islet"
SHARED = ROOT.parent / "shared"
EXAMPLE = (ROOT / "config/islet.toml").read_text()
# CI runs the long simulations at a low priority, so one may get next to no time while the Rust tests run.
WHILE_OTHERS_GO_FIRST_S = 1800

needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="../shared, which holds the data, is absent")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def on_ports(text, http=None, devices=None):
    """A site file with free ports for its default ones. In one pass, as a free port may contain a default one."""
    ports = {"9808": http or free_port(), "5020": devices or free_port(), "5021": free_port()}
    return re.sub(r"\b(9808|5020|5021)\b", lambda default: str(ports[default[0]]), text)


def run(*command, timeout=600, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextlib.contextmanager
def running(*command, **options):
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


def wait_for(check, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if found := check():
                return found
        time.sleep(0.1)
    pytest.fail("gave up waiting")


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(f"http://127.0.0.1:{port}{path}", timeout=10).read().decode()


def status_when(port, holds, seconds=90):
    return wait_for(lambda: (status := json.loads(get(port, "/api/status"))) and holds(status) and status, seconds)


@contextlib.contextmanager
def running_demo(islet=ISLET, site="hydrogen", **options):
    port = free_port()
    with running(islet, "demo", f"--site={site}", f"--listen=127.0.0.1:{port}", stderr=subprocess.DEVNULL, **options):
        status_when(port, lambda status: status["basis"] == "learned")
        yield port


@pytest.fixture(scope="module")
def demo():
    with running_demo() as port:
        yield port
