"""`islet size` on the published case of Microgrids.py, beside that package's own search. Needs ../shared."""

import csv
import tempfile
import time
from pathlib import Path
from typing import Any

from common import islet, referee

SITE = """
[site]
interval_minutes = 60
solar_kw = 3000
wind_kw = 900

[battery]
capacity_kwh = 5000
max_charge_kw = 5000
max_discharge_kw = 5000
discharge_efficiency = 0.952381
initial_soc = 0

[diesel]
fuel_curve = [[0, 0], [1800, 432]]
fuel_cost_per_litre = 1

[prices]
years = 25
discount_percent = 5
most_lost_load_percent = {lost}
genset = {{ price = 400, upkeep_per_hour = 0.02, life_hours = 15000{genset} }}
battery = {{ price = 350, upkeep_per_year = 10, life_years = 15, life_cycles = 3000, kw_per_kwh = 1{battery} }}
solar = {{ price = 1200, upkeep_per_year = 20, life_years = 25{solar} }}
wind = {{ price = 3500, upkeep_per_year = 100, life_years = 25{wind} }}
"""
LARGEST = {"genset": 2000, "battery": 17000, "solar": 17000, "wind": 8500}
PEER_YEARS = 1000


def write_site(folder: Path, lost_percent: float, is_open: bool) -> None:
    if not (folder / "actual.csv").exists():
        referee(folder, "export", "ouessant", folder)
    keys = {part: ", owned = 0" + f", up_to = {most}" * is_open for part, most in LARGEST.items()}
    (folder / "site.toml").write_text(SITE.format(lost=lost_percent, **keys))


def in_short(plan: Any) -> str:
    keys = ("sizes", "cost_per_kwh", "life_cost", "lost_load_percent", "litres_per_year", "genset_hours_per_year")
    return str([plan[key] for key in keys])


def peer_seconds(folder: Path) -> float:
    """For as many years as its notebook's search simulates."""
    import microgrids as peer  # type: ignore[import-not-found, import-untyped, unused-ignore]
    import numpy

    with (folder / "actual.csv").open() as file:
        rows = list(csv.DictReader(file))
    load, solar, wind = (numpy.array([float(row[key]) for row in rows]) for key in ("load_kw", "solar_kw", "wind_kw"))
    grid = peer.Microgrid(
        peer.Project(25, 0.05, 1.0),
        load,
        peer.DispatchableGenerator(1800, 0.0, 0.24, 1.0, 400, 0.02, 15000),
        peer.Battery(5000, 350, 10, 15, 3000, 1.0, 1.0, 0.05),
        {
            "solar": peer.Photovoltaic(3000, solar / 3000, 1200, 20, 25, 1.0),
            "wind": peer.WindPower(900, wind / 900, 3500, 100, 25),
        },
    )
    began = time.monotonic()
    costs = [peer.sim_economics(grid, peer.sim_operation(grid)) for _ in range(PEER_YEARS)]
    print(f"Microgrids.py: the baseline costs {costs[0].npc:.0f}")
    return time.monotonic() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        write_site(work, 1, is_open=False)
        for flag in ("--load-following", ""):
            print("baseline", flag, in_short(islet(work, f"size actual.csv --json {flag}").figures()["best"]))
        rival_seconds = peer_seconds(work)
        for lost_percent in (1, 0):
            write_site(work, lost_percent, is_open=True)
            for flag in ("--load-following", ""):
                run = islet(work, f"size actual.csv --json {flag}")
                print(f"{lost_percent} % lost", flag, in_short(run.figures()["best"]))
                times = f"{rival_seconds / run.seconds:.1f} times as fast as Microgrids.py's {rival_seconds:.1f} s"
                print(f"  {run.seconds:.2f} s, {run.peak_mb:.0f} MB, {times}", flush=True)
