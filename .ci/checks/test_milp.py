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
site = {{ interval_minutes = {minutes}, peak_load_kw = 90, solar_kw = 150, wind_kw = 110 }}
battery = {{ capacity_kwh = 80, max_charge_kw = 40, max_discharge_kw = 40, charge_efficiency = 0.9, \
discharge_efficiency = 0.92, self_discharge_per_month = 0.05, discharge_cost_per_kwh = 0.02 }}
tank = {{ capacity_kg = {tank_kg}, offtake_kg_per_h = {offtake}, unmet_offtake_cost_per_kg = 40 }}
electrolyzer = {{ curve = {electrolyzer}, start_cost = {stack_start} }}
fuel_cell = {{ curve = [[2, 0.09], [15, 0.68], [45, 2.5]], cost_per_kwh = 0.03, start_cost = {stack_start} }}
diesel = {diesel}
grid = {{ max_import_kw = {import_kw}, price_per_kwh = 0.25 }}
{more}
"""
CONCAVE = [[8, 0.15], [20, 0.37], [50, 0.8]]
NOT_CONCAVE = [[8, 0.08], [16, 0.18], [28, 0.5], [50, 0.82]]
LINEAR = "{{ min_kw = {}, max_kw = 50, cost_per_kwh = 0.3 }}"
USUAL = {"tank_kg": 300, "offtake": 0, "electrolyzer": CONCAVE, "diesel": LINEAR.format(1), "import_kw": 0}
USUAL |= {"stack_start": 0, "minutes": 60, "more": "", "cut_hours": ()}


def engines(*ratings_kw, min_run_minutes=60):
    def entry(number, kw):
        curve = [[0.3 * kw, 0.143 * kw], [0.5 * kw, 0.194 * kw], [kw, 0.325 * kw]]
        costs = f"fuel_cost_per_litre = 1.5, cost_per_hour = {0.02 * kw}, start_cost = {0.04 * kw}"
        return f'{{ name = "g{number}", fuel_curve = {curve}, {costs}, min_run_minutes = {min_run_minutes} }}'

    return {"diesel": f"[{', '.join(itertools.starmap(entry, enumerate(ratings_kw)))}]", "stack_start": 0.8}


def pump(min_kw, max_kw):
    store = "store_kwh = 120, kwh_per_day = 130, unmet_cost_per_kwh = 3"
    return f'flexible_load = [{{ name = "pump", min_kw = {min_kw}, max_kw = {max_kw}, {store}, start_cost = 0.5 }}]\n'


def ration(litres):
    return f'fuel = {{ next_delivery = "2030-01-01", delivery_every_days = 14, tank_litres = {litres} }}\n'


def cost_curve(genset):
    if "fuel_curve" not in genset:
        return [[kw, kw * genset["cost_per_kwh"]] for kw in (genset["min_kw"], genset["max_kw"])]
    return [
        [kw, litres * genset["fuel_cost_per_litre"] + genset["cost_per_hour"]] for kw, litres in genset["fuel_curve"]
    ]


def solve_milp(site, rows):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 2e-3 if site["electrolyzer"]["start_cost"] else 2e-4)
    model.setOptionValue("time_limit", 60.0)
    battery, tank, dt = site["battery"], site["tank"], site["site"]["interval_minutes"] / 60
    gensets = site["diesel"] if isinstance(site["diesel"], list) else [site["diesel"]]
    was_on, starts = {}, {}

    def unit(name, spec, curve):
        """Power, flow, whether it is on and the cost of its start. A curve that bends the wrong way needs binaries."""
        on, (kw, flow), before = model.addBinary(), curve[0], None
        kw, flow = kw * on, flow * on
        for (kw0, flow0), (kw1, flow1) in itertools.pairwise(curve):
            along = model.addVariable(0, 1)
            reached = model.addBinary() if before is not None and curve == NOT_CONCAVE else on
            model.addConstr(along - reached <= 0)
            if reached is not on:
                model.addConstr(reached - before <= 0)
            kw, flow, before = kw + (kw1 - kw0) * along, flow + (flow1 - flow0) * along, along
        start = model.addVariable(0, 1)
        model.addConstr(start - on + was_on.get(name, 0) >= 0)
        starts.setdefault(name, []).append(start)
        held_steps = max(math.ceil(spec.get("min_run_minutes", 0) / 60 / dt), 1)
        model.addConstr(sum(starts[name][-held_steps:]) - on <= 0)
        was_on[name] = on
        return kw, flow, on, spec.get("start_cost", 0) * start

    kwh, kg, cost = battery["capacity_kwh"] / 2, tank["capacity_kg"] / 2, 0
    loads, litres = site.get("flexible_load", []), 0
    stored = [load["store_kwh"] / 2 for load in loads]
    for row in rows:
        drawn, made, making, first = unit("electrolyzer", site["electrolyzer"], site["electrolyzer"]["curve"])
        delivered, used, using, second = unit("fuel_cell", site["fuel_cell"], site["fuel_cell"]["curve"])
        generated, cost = 0, cost + first + second
        for number, genset in enumerate(gensets):
            kw, hourly, on, start = unit(number, genset, cost_curve(genset))
            generated, cost = generated + kw, cost + dt * hourly + start
            if "fuel" in site:
                litres = litres + dt / genset["fuel_cost_per_litre"] * (hourly - genset["cost_per_hour"] * on)
        for number, load in enumerate(loads):
            kw, _, _, start = unit(load["name"], load, [[load["min_kw"], 0], [load["max_kw"], 0]])
            draw_kw = load["kwh_per_day"] / 24
            short, level = model.addVariable(0, draw_kw), model.addVariable(0, load["store_kwh"])
            if "fuel" in site:
                is_empty = model.addBinary()
                model.addConstr(short - draw_kw * is_empty <= 0)
                model.addConstr(level + load["store_kwh"] * is_empty <= load["store_kwh"])
            model.addConstr(level - dt * (kw + short) <= stored[number] - dt * draw_kw)
            drawn, cost, stored[number] = drawn + kw, cost + start + dt * load["unmet_cost_per_kwh"] * short, level
        import_kw = site["grid"]["max_import_kw"] * row["grid_available"]
        limits = [battery["max_charge_kw"], battery["max_discharge_kw"], row["load_kw"], import_kw]
        charge, discharge, lost, imported, unmet = (
            model.addVariable(0, most) for most in [*limits, tank["offtake_kg_per_h"]]
        )
        next_kwh, next_kg = model.addVariable(0, battery["capacity_kwh"]), model.addVariable(0, tank["capacity_kg"])
        kept = 1 - dt * battery["self_discharge_per_month"] / 730
        model.addConstr(making + using <= 1)
        model.addConstr(
            generated + delivered + discharge + lost + imported - drawn - charge
            >= row["load_kw"] - row["solar_kw"] - row["wind_kw"]
        )
        model.addConstr(
            next_kwh - dt * battery["charge_efficiency"] * charge + dt / battery["discharge_efficiency"] * discharge
            == kept * kwh
        )
        model.addConstr(next_kg + dt * (used - made - unmet) == kg - dt * tank["offtake_kg_per_h"])
        cost = cost + dt * (site["fuel_cell"]["cost_per_kwh"] * delivered + 5 * lost + 40 * unmet)
        cost = cost + dt * (battery["discharge_cost_per_kwh"] * discharge + row["grid_price_per_kwh"] * imported)
        kwh, kg = next_kwh, next_kg
    model.addConstr(kwh >= battery["capacity_kwh"] / 2)
    model.addConstr(kg >= tank["capacity_kg"] / 2)
    for load, level in zip(loads, stored, strict=True):
        model.addConstr(level >= load["store_kwh"] / 2)
    if "fuel" in site:
        model.addConstr(litres <= site["fuel"]["tank_litres"])
    model.minimize(cost)
    return model.getInfo().mip_dual_bound, model.getObjectiveValue()


def plan_and_optimum(tmp_path, seed, month, changes, days):
    text = SITE.format(**USUAL | changes)
    (tmp_path / "site.toml").write_text(text)
    start = f"--start=2023-{month:02}-01T00:00:00Z"
    weather = run(
        ISLET,
        "simulate",
        "--config=site.toml",
        "--print-weather",
        f"--days={days}",
        f"--seed={seed}",
        start,
        cwd=tmp_path,
    )
    rows = [
        row
        | {"grid_price_per_kwh": 0.25 + 0.2 * math.sin(hour / 3)}
        | {"grid_available": int(hour % 24 not in (USUAL | changes)["cut_hours"])}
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
    return plan, proven, found


@pytest.mark.parametrize(
    ("seed", "month", "changes"),
    [
        (1, 1, {}),
        (2, 6, {}),
        (3, 3, {"electrolyzer": NOT_CONCAVE}),
        (4, 10, {"diesel": LINEAR.format(15)}),
        (5, 4, {"offtake": 0.2, "import_kw": 20}),
        (6, 9, {"tank_kg": 8}),
    ],
)
def test_the_bound_and_the_schedule_bracket_the_true_optimum(tmp_path, seed, month, changes):
    plan, proven, found = plan_and_optimum(tmp_path, seed, month, changes, days=3)
    assert plan["lower_bound"] >= 0.99 * proven and plan["cost"] <= 1.01 * found


@pytest.mark.parametrize(
    ("seed", "month", "changes", "days"),
    [
        (1, 1, engines(90), 1),
        (2, 6, engines(90), 2),
        (3, 3, engines(90, min_run_minutes=180), 1),
        (4, 10, engines(30, 60), 2),
        (5, 11, engines(20, 35, 35), 2),
        (6, 9, engines(70) | {"tank_kg": 8}, 1),
        (7, 2, engines(90) | {"minutes": 30}, 1),
    ],
)
def test_with_fuel_curves_and_starts_the_schedule_is_within_two_percent(tmp_path, seed, month, changes, days):
    plan, proven, _ = plan_and_optimum(tmp_path, seed, month, changes, days)
    assert plan["cost"] <= 1.02 * proven


CUT = {"import_kw": 60, "cut_hours": (6, 7, 8, 17, 18, 19, 20)}


@pytest.mark.parametrize(
    ("seed", "month", "changes", "days"),
    [
        (2, 6, engines(90) | {"more": pump(8, 25)}, 2),
        (4, 10, engines(90) | CUT, 2),
        (5, 11, engines(90) | CUT | {"more": pump(20, 20)}, 1),
        (1, 1, engines(90) | {"more": ration(241) + pump(8, 25)}, 1),
    ],
)
def test_with_a_flexible_load_a_cut_and_a_fuel_limit_it_is_within_two_percent(tmp_path, seed, month, changes, days):
    plan, proven, _ = plan_and_optimum(tmp_path, seed, month, changes, days)
    assert plan["cost"] <= 1.02 * proven
    assert plan.get("end_fuel_litres", 0) < 15, "the limit is meant to bind"
