"""How often the page's times and battery range hold, on the outside plant of ../shared/trial.

expected.py CASE...   prints a table; each case takes some minutes
"""

import importlib
import json
import re
import sys
import urllib.request
from collections import Counter
from statistics import median
from typing import Any

from common import ISLET, ROOT

sys.path.insert(0, str(ROOT.parent / "shared/trial"))
trial: Any = importlib.import_module("trial")

DAY_MINUTES = 24 * 60


class Watch:
    """Notes the truth each minute, and each expectation that the daemon shows."""

    def __init__(self, name: str) -> None:
        self.case = trial.Case(trial.Path(trial.__file__).with_name("cases.toml"), name)
        self.address = ""
        self.runs: list[bool] = []
        self.socs: list[float] = []
        self.shown: dict[int, Any] = {}

    def run(self) -> None:
        config = trial.config

        def noting_the_address(*arguments: Any) -> str:
            text: str = config(*arguments)
            self.address = re.findall('listen = "(.*)"', text)[0]
            return text

        trial.config, trial.log_to = noting_the_address, self.attach
        trial.run(self.case, str(ISLET), self.case.site_text, "no file")
        trial.config = config

    def attach(self, plant: Any, _: object) -> None:
        advance = plant.advance

        def watched() -> None:
            advance()
            if plant.step * trial.STEP_S % 60:
                return
            self.runs.append(any(machine.role == "diesel" and machine.kw > 0 for machine in plant.machines))
            self.socs.append(plant.shown_soc)
            if len(self.runs) % 20 == 0:
                with urllib.request.urlopen(f"http://{self.address}/api/status") as response:
                    if expected := json.load(response)["expected"]:
                        self.shown[expected["from_s"]] = expected

        plant.advance = watched

    def first(self, runs: bool, minute: int) -> int:
        """The first minute from this one on in which a genset runs, or none does."""
        return next((later for later in range(minute, len(self.runs)) if self.runs[later] == runs), len(self.runs))


class Score:
    def __init__(self) -> None:
        self.said: Counter[str] = Counter()
        self.held: Counter[str] = Counter()
        self.widths_h: list[float] = []
        self.misses_h: list[float] = []

    def count(self, claim: str, holds: bool) -> None:
        self.said[claim] += 1
        self.held[claim] += holds

    def window(self, what: str, window: Any, from_s: int, true_s: int) -> None:
        if window["earliest_s"] is None:
            return self.count("not within the day", true_s - from_s >= 60 * DAY_MINUTES)
        if window["latest_s"] is None:
            return self.count("may, after", true_s >= window["earliest_s"])
        self.count(f"probably {what}", window["earliest_s"] <= true_s <= window["latest_s"])
        self.misses_h.append(abs(true_s - window["likely_s"]) / 3600)
        self.widths_h.append((window["latest_s"] - window["earliest_s"]) / 3600)

    def add(self, watch: Watch) -> None:
        for from_s, expected in watch.shown.items():
            now = (from_s - watch.case.start_s) // 60
            if now + DAY_MINUTES >= len(watch.runs):
                continue
            stop = now
            if expected["stop"]:
                # A genset that has just been asked for takes some minutes to give power.
                stop = watch.first(False, min(watch.first(True, now), now + 5))
                self.window("stops", expected["stop"], from_s, watch.case.start_s + 60 * stop)
            if not expected["stop"] or expected["stop"]["latest_s"]:
                # And one that is told to stop takes some to do so.
                start = watch.first(True, min(watch.first(False, stop), stop + 5))
                self.window("starts", expected["start"], from_s, watch.case.start_s + 60 * start)
            for step, (low, high) in enumerate(zip(expected["low_soc"], expected["high_soc"], strict=True), 1):
                self.count("battery in its band", low <= watch.socs[now + step * expected["step_s"] // 60] <= high)

    def row(self, name: str) -> str:
        shares = (
            f"{100 * self.held[claim] / self.said[claim]:.0f} % of {self.said[claim]}" if self.said[claim] else "–"
            for claim in CLAIMS
        )
        hours = (f"{median(values):.1f} h" if values else "–" for values in (self.widths_h, self.misses_h))
        return "| " + " | ".join([name, *shares, *hours]) + " |"


CLAIMS = ["probably stops", "probably starts", "may, after", "not within the day", "battery in its band"]

if __name__ == "__main__":
    print("| " + " | ".join(["Case", *CLAIMS, "median window", "median miss of the best guess"]) + " |")
    overall = Score()
    for case in sys.argv[1:]:
        watch, score = Watch(case), Score()
        watch.run()
        score.add(watch)
        overall.add(watch)
        print(score.row(case), flush=True)
    print(overall.row("all"))
