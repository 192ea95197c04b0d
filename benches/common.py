"""What the benchmarks share. They drive the release binary, or the one that ISLET names, as a user would."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ISLET = Path(os.environ.get("ISLET", ROOT / "target/release/islet"))
BENCHMARK = ROOT.parent / "shared/benchmark"
EXAMPLE = (ROOT / "config/islet.toml").read_text()


@dataclass
class Measured:
    output: str
    seconds: float
    core_seconds: float
    peak_mb: float

    def figures(self) -> Any:
        return json.loads(self.output)


def measure(folder: Path, *command: object, is_refused: bool = False) -> Measured:
    """Runs a command to its end."""
    began = time.monotonic()
    arguments = [str(part) for part in command]
    with subprocess.Popen(arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != int(is_refused):
        sys.exit(f"failed: {' '.join(arguments)}")
    return Measured(output, time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def islet(folder: Path, arguments: str) -> Measured:
    return measure(folder, ISLET, *arguments.split(), "--config", "site.toml")


def referee(folder: Path, *arguments: object) -> Measured:
    return measure(folder, sys.executable, BENCHMARK / "referee.py", *arguments)


def write_weather(folder: Path, name: str, start: str, days: int) -> None:
    command = [
        str(ISLET),
        "simulate",
        "--config=site.toml",
        "--print-weather",
        f"--start={start}T00:00:00Z",
        f"--days={days}",
    ]
    with (folder / name).open("w") as file:
        subprocess.run(command, cwd=folder, stdout=file, check=True)


def three_gensets(folder: Path) -> str:
    """The configuration that `init` writes for a village, with hydrogen and two flexible loads."""
    ratings = "--battery-kwh 600 --battery-kw 250 --solar-kw 400 --wind-kw 300 --diesel-kw 100,200,320"
    stacks = "--tank-kg 2000 --electrolyzer-kw 200 --fuel-cell-kw 100 --flexible-load-kw 60,20"
    return measure(folder, ISLET, "init", *ratings.split(), *stacks.split()).output
