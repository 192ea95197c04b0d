"""`islet plan` against the paper's P2 as a true mixed-integer program, on short cases."""

import csv
import io
import itertools
import json
import math
import tomllib

import highspy
import pytest
from conftest import ISLET, run

SITE = """
site = {{ interval_minutes = 60, peak_load_kw = 90, solar_kw = 150, wind_kw = 110 }}
battery = {{ capacity_kwh = 80, max_charge_kw = 40, max_discharge_kw = 40, charge_efficiency = 0.9, \
discharge_efficiency = 0.92, self_discharge_per_month = 0.05, discharge_cost_per_kwh = 0.02 }}
tank = {{ capacity_kg = {tank_kg}, offtake_kg_per_h = {offtake}, unmet_offtake_cost_per_kg = 40 }}
electrolyzer = {{ curve = {electrolyzer} }}
fuel_cell = {{ curve = [[2, 0.09], [15, 0.68], [45, 2.5]], cost_per_kwh = 0.03 }}
diesel = {{ min_kw = {diesel_min_kw}, max_kw = 50, cost_per_kwh = 0.3 }}
grid = {{ max_import_kw = {import_kw}, price_per_kwh = 0.25 }}
"""
CONCAVE = [[8, 0.15], [20, 0.37], [50, 0.8]]
NOT_CONCAVE = [[8, 0.08], [16, 0.18], [28, 0.5], [50, 0.82]]
USUAL = {"tank_kg": 300, "offtake": 0, "electrolyzer": CONCAVE, "diesel_min_kw": 1, "import_kw": 0}


def solve_milp(site, rows):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 2e-4)
    model.setOptionValue("time_limit", 30.0)
    battery, tank, diesel = site["battery"], site["tank"], site["diesel"]

    def stack(curve):
        """Power, hydrogen flow and whether it is on, with a binary for each segment."""
        kw = flow = on = 0
        for (kw0, flow0), (kw1, flow1) in itertools.pairwise(curve):
            chosen, along = model.addBinary(), model.addVariable(0, 1)
            model.addConstr(along <= chosen)
            kw, flow, on = (
                kw + kw0 * chosen + (kw1 - kw0) * along,
                flow + flow0 * chosen + (flow1 - flow0) * along,
                on + chosen,
            )
        return kw, flow, on

    kwh, kg, cost = battery["capacity_kwh"] / 2, tank["capacity_kg"] / 2, 0
    for row in rows:
        drawn, made, making = stack(site["electrolyzer"]["curve"])
        delivered, used, using = stack(site["fuel_cell"]["curve"])
        generated, _, _ = stack([[diesel["min_kw"], 0], [diesel["max_kw"], 0]])
        limits = [battery["max_charge_kw"], battery["max_discharge_kw"], row["load_kw"], site["grid"]["max_import_kw"]]
        charge, discharge, lost, imported, unmet = (
            model.addVariable(0, most) for most in [*limits, tank["offtake_kg_per_h"]]
        )
        next_kwh, next_kg = model.addVariable(0, battery["capacity_kwh"]), model.addVariable(0, tank["capacity_kg"])
        kept = 1 - battery["self_discharge_per_month"] / 730
        model.addConstr(making + using <= 1)
        model.addConstr(
            generated + delivered + discharge + lost + imported - drawn - charge
            >= row["load_kw"] - row["solar_kw"] - row["wind_kw"]
        )
        model.addConstr(
            next_kwh - battery["charge_efficiency"] * charge + discharge * (1 / battery["discharge_efficiency"])
            == kept * kwh
        )
        model.addConstr(next_kg - made + used - unmet == kg - tank["offtake_kg_per_h"])
        cost = cost + diesel["cost_per_kwh"] * generated + site["fuel_cell"]["cost_per_kwh"] * delivered + 5 * lost
        cost = cost + battery["discharge_cost_per_kwh"] * discharge + row["grid_price_per_kwh"] * imported + 40 * unmet
        kwh, kg = next_kwh, next_kg
    model.addConstr(kwh >= battery["capacity_kwh"] / 2)
    model.addConstr(kg >= tank["capacity_kg"] / 2)
    model.minimize(cost)
    return model.getInfo().mip_dual_bound, model.getObjectiveValue()


@pytest.mark.parametrize(
    ("seed", "month", "changes"),
    [
        (1, 1, {}),
        (2, 6, {}),
        (3, 3, {"electrolyzer": NOT_CONCAVE}),
        (4, 10, {"diesel_min_kw": 15}),
        (5, 4, {"offtake": 0.2, "import_kw": 20}),
        (6, 9, {"tank_kg": 8}),
    ],
)
def test_the_bound_and_the_schedule_bracket_the_true_optimum(tmp_path, seed, month, changes):
    text = SITE.format(**USUAL | changes)
    (tmp_path / "site.toml").write_text(text)
    start = f"--start=2023-{month:02}-01T00:00:00Z"
    weather = run(
        ISLET, "simulate", "--config=site.toml", "--print-weather", "--days=3", f"--seed={seed}", start, cwd=tmp_path
    )
    rows = [
        row | {"grid_price_per_kwh": 0.25 + 0.2 * math.sin(hour / 3)}
        for hour, row in enumerate(csv.DictReader(io.StringIO(weather)))
    ]
    with (tmp_path / "actual.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    plan = json.loads(run(ISLET, "plan", "--config=site.toml", "--actual=actual.csv", "--json", cwd=tmp_path))
    proven, found = solve_milp(tomllib.loads(text), [{key: float(row[key]) for key in list(row)[1:]} for row in rows])
    print(f"bound {plan['lower_bound']:.2f}, HiGHS {proven:.2f} to {found:.2f}, schedule {plan['cost']:.2f}")
    assert plan["restores_levels"] and plan["lower_bound"] <= found + 1e-3 and plan["cost"] >= proven - 1e-3
    assert plan["lower_bound"] >= 0.99 * proven and plan["cost"] <= 1.01 * found
