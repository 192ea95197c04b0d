"""A winter worse than any seen: up to twice the load of the small island's first. Needs ../shared."""

import csv
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from common import islet, referee

GENSET_KW = 80.0
HOURS_A_YEAR = 8760
SECOND_YEAR_BEGINS = datetime(2017, 7, 1)


@dataclass
class Winter:
    """The second winter's load peaks on `peak_day` of the year, and fades to the first's within `days` either side."""

    name: str
    peak_day: int
    days: int
    wind_shift_days: int
    first_peak_of_genset: float = 1.0


WINTERS = [
    Winter("a long winter", 35, 120, 0),
    Winter("a long winter, with other wind", 35, 120, 23),
    Winter("a cold six weeks", 45, 21, 11),
    Winter("a cold six weeks, on a roomier genset", 20, 21, 40, 0.8),
]


def hours(year: list[dict[str, str]], winter: Winter) -> Iterator[tuple[datetime, float, float, float]]:
    """Two years from July, with the first one's heaviest day scaled to the genset."""
    loads_kw = [float(row["load_kw"]) for row in year]
    heaviest_kw = max(sum(loads_kw[hour : hour + 24]) / 24 for hour in range(0, HOURS_A_YEAR, 24))
    scale = winter.first_peak_of_genset * GENSET_KW / heaviest_kw
    for step in range(-HOURS_A_YEAR, HOURS_A_YEAR):
        time = SECOND_YEAR_BEGINS + timedelta(hours=step)
        hour = (step + 181 * 24) % HOURS_A_YEAR
        days_off = abs((hour / 24 - winter.peak_day + 182.5) % 365 - 182.5)
        cold = math.cos(math.pi / 2 * min(days_off / winter.days, 1)) ** 2 if step >= 0 else 0
        windy = year[(hour + 24 * winter.wind_shift_days * (step >= 0)) % HOURS_A_YEAR]
        yield time, scale * (1 + cold) * loads_kw[hour], float(year[hour]["solar_kw"]), scale * float(windy["wind_kw"])


def run(folder: Path, winter: Winter, policy: str) -> Any:
    if not (folder / "site.toml").exists():
        referee(folder, "export", "island-small-genset", folder)
    with (folder / "actual.csv").open() as file:
        rows = list(hours(list(csv.DictReader(file)), winter))
    for name, own in (("first.csv", rows[:HOURS_A_YEAR]), ("second.csv", rows[HOURS_A_YEAR:])):
        lines = (f"{time.isoformat()}Z,{load:.2f},{solar:.2f},{wind:.2f}\n" for time, load, solar, wind in own)
        (folder / name).write_text("timestamp,load_kw,solar_kw,wind_kw\n" + "".join(lines))
    return islet(folder, f"backtest --live --policy {policy} --history first.csv --actual second.csv --json").figures()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for case in WINTERS:
            runs = {policy: run(Path(scratch), case, policy) for policy in ("learned", "rule")}
            cells = (f"{name} {own['lost_load_kwh']:.0f} kWh, ${own['cost']:.0f}" for name, own in runs.items())
            print(case.name, *cells, sep=" | ", flush=True)
