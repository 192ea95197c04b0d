"""What `islet savings` predicts, beside what the daemon and a PLC did on the trial's plant. Needs ../shared.

Give the output of `python benches/gaps.py trial` as a file, so that the daemon need not run again.
For the output of `gaps.py earlier`, add the word `earlier`.
"""

import importlib
import json
import sys
import tempfile
from pathlib import Path

from common import islet
from gaps import TRIAL, earlier_cases

LEVELS_PERCENT = [(30, 80), (25, 50)]

sys.path.insert(0, str(TRIAL))
cases, plc, score = (importlib.import_module(name) for name in ("case", "plc", "score"))
runs = map(json.loads, Path(sys.argv[1]).read_text().splitlines())
bills = {run["case"]: run["net_cost"] for run in runs if "levels" not in run}
elsewhere = tempfile.TemporaryDirectory()
listing = earlier_cases(Path(elsewhere.name)) if sys.argv[2:] == ["earlier"] else TRIAL / "cases.toml"


def plc_levels(start: int, stop: int, floor: float) -> object:
    """The same settings as `islet savings` assumes, in the PLC's own shares of the usable range."""

    def share(percent: int) -> float:
        return (percent / 100 - floor) / (1 - floor)

    stacks = {"fuel_cell_on": share(start + 10), "electrolyzer_on": share(90), "electrolyzer_band": 0.2 / (1 - floor)}
    return plc.Levels(
        share(start), share(stop) - share(start), **stacks, grid_keep=1, flexible_below=0.2, flexible_on=share(90)
    )


for name in bills:
    case = cases.Case(listing, name)
    if "fuel" in case.site:
        print(name, "is skipped: `islet savings` refuses rationed fuel")
        continue
    scorer, floor = score.Scorer(case.plant()), case.site["battery"]["min_soc"]
    with tempfile.TemporaryDirectory() as scratch:
        folder, start_s = Path(scratch), case.start_s
        (folder / "site.toml").write_text(case.site_text)
        case.write_history(folder / "history.csv")
        # The log is the trial's own two weeks, as they really were.
        case.start_s, case.truth = start_s + 86400 * case.spec["days"], type(case.truth)()
        case.write_history(folder / "log.csv")
        heading, *rows = (folder / "log.csv").read_text().splitlines()
        (folder / "log.csv").write_text("\n".join([heading, *(row for row in rows if row >= case.spec["start"])]))
        case = cases.Case(listing, name)
        for start, stop in LEVELS_PERCENT:
            plc.run(plant := case.plant(), plc_levels(start, stop, floor))
            bill = scorer(plant.figures())["net_cost"]
            said = islet(
                folder, f"savings log.csv --history history.csv --start {start} --stop {stop} --json"
            ).figures()
            predicted = f"{said['saving']:.0f} ({said['least_saving']:.0f} to {said['most_saving']:.0f})"
            today = f"today {bill:.0f}, predicted {said['today']['cost']:.0f} in {said['today']['starts']} starts"
            print(
                f"{name} {start}-{stop} %: saved {bill - bills[name]:.0f}, predicted {predicted}; {today}", flush=True
            )
