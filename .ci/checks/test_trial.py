"""The daemon for two weeks on a plant that shares no code with it, against a PLC tuned in hindsight."""

import json
import os
import sys

import pytest
from conftest import ISLET, SHARED, WHILE_OTHERS_GO_FIRST_S, needs_shared, run

# Each is a tenth above what islet gets.
MOST_AVOIDABLE_COST = {"island-autumn": 430, "campus": 424}


def trial(case):
    # Plant and daemon take turns, and waking each other across cores is slow.
    on_one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    command = [*on_one_core, sys.executable, SHARED / "trial/trial.py", "run", case, ISLET]
    return json.loads(run(*command, timeout=WHILE_OTHERS_GO_FIRST_S))


@needs_shared
@pytest.mark.parametrize("case", MOST_AVOIDABLE_COST)
def test_a_trial_costs_no_more_than_its_gate(case):
    result = trial(case)
    assert result["avoidable_cost"] <= MOST_AVOIDABLE_COST[case], result
    assert result["outages"] == 0 and result["runs_under_10_min"] <= 2, result
    if case == "campus":
        assert result["litres"] > 0, "this case is here because it burns diesel"
