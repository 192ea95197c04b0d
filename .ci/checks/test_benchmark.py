"""The referee's verdict on real data, and publishers' files as they ship."""

import csv
import importlib
import io
import json
import sys

import pytest
from conftest import ISLET, ROOT, SHARED, WHILE_OTHERS_GO_FIRST_S, needs_shared, run

pytestmark = needs_shared


def referee(*arguments):
    verdict = run(sys.executable, SHARED / "benchmark/referee.py", *arguments, timeout=WHILE_OTHERS_GO_FIRST_S)
    with (ROOT / "target/referee.log").open("a") as log:
        print(*arguments, verdict, file=log, end="")
    return verdict


@pytest.mark.parametrize(
    ("case", "policy", "gap_percent", "lost_kwh"),
    [
        ("elia-2023", "learned", 2.25, 10),
        ("spain-2y", "learned", 4.35, 95),
        ("elia-5y-green", "learned", 11.7, 10),
        ("elia-2023", "paper", 46, 7400),
        ("elia-5y-engine", "rule", 10.2, 5200),
    ],
)
def test_gap_and_lost_load(case, policy, gap_percent, lost_kwh):
    result = json.loads(referee("run", case, ISLET, "--policy", policy))
    assert result["gap_percent"] <= gap_percent and result["lost_load_kwh"] <= lost_kwh, result


@pytest.mark.parametrize(
    ("case", "gap_percent"),
    [
        ("ouessant", 0.26),
        ("el-hierro", 14.5),
        ("el-hierro-cold", 22),
        ("terre-sainte", 30),
        ("terre-sainte-cold", 31.8),
        ("island-year", 56),
        ("village-year", 11.2),
        ("island-small-genset", 22.3),
    ],
)
def test_live_gap_on_real_sites(case, gap_percent):
    result = json.loads(referee("run", case, ISLET, "--live"))
    assert result["gap_percent"] <= gap_percent and result["lost_load_kwh"] <= 40, result


@pytest.mark.parametrize(
    ("case", "flags"),
    [("elia-2023", ""), ("elia-cold", ""), ("elia-2023", "--policy paper"), ("ouessant", ""), ("ouessant", "--live")],
)
def test_causal(case, flags):
    assert json.loads(referee("causal", case, ISLET, *flags.split()))["causal"]


def test_a_winter_worse_than_any_seen_loses_little(tmp_path, monkeypatch):
    monkeypatch.setenv("ISLET", str(ISLET))
    monkeypatch.syspath_prepend(ROOT / "benches")
    winter = importlib.import_module("winter")
    result = winter.run(tmp_path, winter.WINTERS[0], "learned")
    assert result["lost_load_kwh"] <= 53 and result["cost"] <= 93_000, result


def test_the_optimal_year_brackets_the_relaxed_optimum(tmp_path):
    highs_cost = 93_336.70
    referee("export", "elia-2023", tmp_path)
    plan = json.loads(
        run(ISLET, "plan", "--config=site.toml", "--actual=actual.csv", "--trace=t.csv", "--json", cwd=tmp_path)
    )
    assert 0.995 * highs_cost <= plan["lower_bound"] <= highs_cost <= plan["cost"] <= 1.005 * highs_cost
    replayed = json.loads(referee("score", "elia-2023", tmp_path / "t.csv"))
    assert replayed["cost"] == pytest.approx(plan["cost"], rel=1e-4) and replayed["end_kg"] >= 300


@pytest.mark.parametrize(
    ("name", "zone", "rows", "timestamp", "column", "kw"),
    [
        ("entsoe_load_be_2018-03", "Europe/Brussels", 2972, "2018-03-25T00:45:00Z", "load_kw", 8_593_000),
        ("entsoe_load_be_2018-10", "Europe/Brussels", 2980, "2018-10-28T01:00:00Z", "load_kw", 7_690_000),
        ("entsoe_generation_be_2018-10", "Europe/Brussels", 689, "2018-09-30T22:00:00Z", "wind_kw", 980_000),
        ("smard_load_de_2024-10", "Europe/Berlin", 964, "2024-10-27T01:00:00Z", "load_kw", 4 * 8_889_750),
        ("smard_generation_de_2024-10", "Europe/Berlin", 964, "2024-10-21T22:00:00Z", "solar_kw", 6000),
        ("rye_2020-01", "UTC", 731, "2020-01-31T22:00:00Z", "wind_kw", 0),
    ],
)
def test_exports_are_read_as_they_are(name, zone, rows, timestamp, column, kw):
    cleaned = run(ISLET, "import", "--dry-run", SHARED / f"field/exports/{name}.csv", "--timezone", zone)
    table = {row["timestamp"]: row for row in csv.DictReader(io.StringIO(cleaned))}
    assert (len(table), float(table[timestamp][column])) == (rows, kw)


def test_sizing_with_load_following_matches_the_published_baseline_and_optimum(tmp_path, monkeypatch):
    monkeypatch.setenv("ISLET", str(ISLET))
    monkeypatch.syspath_prepend(ROOT / "benches")
    sizing = importlib.import_module("sizing")

    def best(is_open):
        sizing.write_site(tmp_path, 1, is_open)
        return sizing.islet(tmp_path, "size actual.csv --json --load-following").figures()["best"]

    baseline = best(False)
    published = {
        "genset": [720_000, 1_946_440, 1_679_434, -102_765],
        "battery": [1_750_000, 841_780, 704_697, -172_260],
        "solar": [3_600_000, 0, 845_637, 0],
        "wind": [3_150_000, 0, 1_268_455, 0],
    }
    for part, costs in published.items():
        assert list(baseline["parts"][part].values()) == pytest.approx(costs, rel=1e-3), part
    assert [baseline["life_fuel_cost"], baseline["life_cost"]] == pytest.approx([5_658_609, 21_890_028], rel=1e-3)
    assert (found := best(True))["cost_per_kwh"] <= 0.19072 and found["lost_load_percent"] <= 1
