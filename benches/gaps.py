"""The trial, the referee's gaps, the ablation, the outlook's check, and the paper's studies. Needs ../shared."""

import csv
import re
import sys
import tempfile
import tomllib
from datetime import date, timedelta
from pathlib import Path

from common import BENCHMARK, ISLET, islet, measure, referee

STUDIES = ["efficiency", "references", "methods", "steps", "penalty", "renewables"]
DATA = "--history history.csv --actual actual.csv"
TRIAL = BENCHMARK.parent / "trial"
EARLIER_CASES = ["campus-drift", "campus-cuts", "island-worn", "campus-pump", "campus-aged", "hospital"]
RATION = '\n[fuel]\nnext_delivery = "2018-01-15"\ndelivery_every_days = 14\ntank_litres = 12000\n'


def gaps(folder: Path, is_national: bool) -> None:
    flags, policies = ([], ["learned", "rule", "paper"]) if is_national else (["--live"], ["learned", "rule"])
    for case in tomllib.loads((BENCHMARK / "cases.toml").read_text()):
        if case.startswith(("elia", "spain")) == is_national:
            runs = {name: referee(folder, "run", case, ISLET, "--policy", name, *flags).figures() for name in policies}
            cells = (f"{name} {run['gap_percent']} %, {run['lost_load_kwh']:.0f} kWh" for name, run in runs.items())
            print(case, *cells, sep=" | ")


def trial(folder: Path) -> None:
    for case in tomllib.loads((TRIAL / "cases.toml").read_text()):
        print(measure(folder, sys.executable, TRIAL / "trial.py", "run", case, ISLET).output, end="")


def earlier_cases(folder: Path) -> Path:
    """The trial's cases five weeks earlier, with other gusts."""
    text = (TRIAL / "cases.toml").read_text()
    text = re.sub(r'\b(site|data) = "', lambda key: f"{key[0]}{TRIAL}/", text)
    text = re.sub(r'(?<=start = ")[\d-]{10}', lambda day: str(date.fromisoformat(day[0]) - timedelta(weeks=5)), text)
    (folder / "cases.toml").write_text(text.replace("seed = ", "seed = 10"))
    return folder / "cases.toml"


def earlier_trial(folder: Path) -> None:
    command = [sys.executable, str(TRIAL / "trial.py"), "--cases", str(earlier_cases(folder))]
    for case in EARLIER_CASES:
        print(measure(folder, *command, "run", case, ISLET).output, end="")
        print(measure(folder, *command, "plc", case).output, end="")


def as_the_daemon(folder: Path) -> None:
    referee(folder, "export", "elia-5y", folder)
    islet(folder, f"backtest --live --solver clarabel {DATA} --trace trace.csv")
    print(referee(folder, "score", "elia-5y", "trace.csv").output, end="")


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def write_rows(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def ablation(folder: Path) -> None:
    """The village's first four months of 2018; then after a misleading year; then rationed too; then a campus."""
    referee(folder, "export", "village-year", folder)
    write_rows(folder / "actual.csv", [row for row in read_rows(folder / "actual.csv") if row["timestamp"] < "2018-05"])
    print("as recorded", islet(folder, f"study ablation --live {DATA}").output, sep="\n", flush=True)
    history = read_rows(folder / "history.csv")
    for row in (row for row in history if row["timestamp"] >= "2017"):
        row.update(load_kw=str(0.8 * float(row["load_kw"])), wind_kw=str(1.5 * float(row["wind_kw"])))
    write_rows(folder / "history.csv", history)
    print("unlike its history", islet(folder, f"study ablation --live {DATA}").output, sep="\n", flush=True)
    (folder / "site.toml").write_text((folder / "site.toml").read_text() + RATION)
    print("and rationed", islet(folder, f"study ablation --live {DATA}").output, sep="\n")
    referee(folder, "export", "terre-sainte", folder)
    print("campus", islet(folder, f"study ablation --live {DATA}").output, sep="\n")


def studies(folder: Path, cases: list[str], names: list[str]) -> None:
    for case in cases:
        referee(folder, "export", case, folder)
        for name in names:
            print(case, name, islet(folder, f"study {name} {DATA}").output, sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        parts = {
            "trial": lambda: trial(work),
            "earlier": lambda: earlier_trial(work),
            "live": lambda: gaps(work, is_national=False),
            "gaps": lambda: gaps(work, is_national=True),
            "daemon": lambda: as_the_daemon(work),
            "ablation": lambda: ablation(work),
            "outlook": lambda: studies(work, ["elia-5y", "elia-5y-green"], ["outlook"]),
            "paper": lambda: studies(work, ["elia-2023"], STUDIES),
        }
        for part in sys.argv[1:] or parts:
            parts[part]()
