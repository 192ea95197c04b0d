"""Step time, growth with years, and the backtest and the planner against HiGHS in the same run."""

import sys
import tempfile
from pathlib import Path

from common import BENCHMARK, EXAMPLE, islet, measure, referee, three_gensets, write_weather


def against_highs(folder: Path) -> None:
    referee(folder, "export", "elia-2023", folder)
    highs = measure(folder, sys.executable, BENCHMARK / "bound.py", "highs", "elia-2023").figures()
    print(f"HiGHS: {highs['cost']} in {highs['seconds']} s of solving")
    backtest = "backtest --history history.csv --actual actual.csv --json"
    for name, arguments in [
        ("plan", "plan --actual actual.csv --json"),
        ("backtest", f"{backtest} --trace trace.csv"),
        ("backtest with Clarabel", f"{backtest} --solver clarabel"),
        ("paper policy with Clarabel", f"{backtest} --solver clarabel --policy paper"),
    ]:
        result = islet(folder, arguments)
        shown = {
            key: value for key, value in result.figures().items() if key in ("cost", "lower_bound", "median_step_ms")
        }
        ratio = highs["seconds"] / result.seconds
        print(f"{name}: {result.seconds:.2f} s, {ratio:.0f} times as fast, {result.peak_mb:.0f} MB, {shown}")


def growth(folder: Path) -> None:
    (folder / "site.toml").write_text(EXAMPLE)
    write_weather(folder, "history.csv", "1990-01-01", 3650)
    for years in (1, 5):
        write_weather(folder, "actual.csv", "2000-01-01", 365 * years)
        run, plan = (
            islet(folder, "backtest --history history.csv --actual actual.csv --json"),
            islet(folder, "plan --actual actual.csv"),
        )
        step_ms = run.figures()["median_step_ms"]
        print(f"{years} years: backtest {run.seconds / years:.2f} s a year, {step_ms} ms a step")
        print(f"  plan {plan.seconds / years:.2f} s a year")


def village(folder: Path) -> None:
    (folder / "site.toml").write_text(three_gensets(folder))
    write_weather(folder, "history.csv", "1990-01-01", 3650)
    write_weather(folder, "actual.csv", "2000-01-01", 60)
    run = islet(folder, "backtest --live --solver clarabel --history history.csv --actual actual.csv --json")
    step_ms = run.figures()["median_step_ms"]
    print(
        f"three gensets and two flexible loads: {run.core_seconds:.1f} s of one core to learn ten years and run 60 days"
    )
    print(f"  {step_ms} ms a step")


with tempfile.TemporaryDirectory() as scratch:
    village(Path(scratch))
    growth(Path(scratch))
    if BENCHMARK.exists():
        against_highs(Path(scratch))
    else:
        print("skipped: the comparison with HiGHS needs ../shared")
