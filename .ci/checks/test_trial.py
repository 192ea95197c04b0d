"""The daemon for two weeks on a plant that shares no code with it, against a PLC tuned in hindsight."""

import json
import os
import sys

from conftest import ISLET, SHARED, needs_shared, run

# A tenth above what islet gets. The best PLC costs $856.
MOST_AVOIDABLE_COST = 430


@needs_shared
def test_the_island_in_autumn_costs_less_than_with_the_best_plc():
    # Plant and daemon take turns, and waking each other across cores is slow.
    on_one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    trial = [sys.executable, SHARED / "trial/trial.py", "run", "island-autumn", ISLET]
    result = json.loads(run(*on_one_core, *trial, timeout=900))
    assert result["avoidable_cost"] <= MOST_AVOIDABLE_COST, result
    assert result["outages"] == 0 and result["runs_under_10_min"] <= 2, result
