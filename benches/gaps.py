"""The trial, the referee's gaps, the ablation, the outlook's check, and the paper's studies. Needs ../shared."""

import sys
import tempfile
import tomllib
from pathlib import Path

from common import BENCHMARK, ISLET, islet, measure, referee

STUDIES = ["efficiency", "references", "methods", "steps", "penalty", "renewables"]
DATA = "--history history.csv --actual actual.csv"

with tempfile.TemporaryDirectory() as scratch:
    folder, wanted = Path(scratch), sys.argv[1:] or ["trial", "live", "gaps", "ablation", "outlook", "paper"]
    for case in tomllib.loads((BENCHMARK / "cases.toml").read_text()):
        is_national = case.startswith(("elia", "spain"))
        if ("gaps" if is_national else "live") not in wanted:
            continue
        flags, policies = ([], ["learned", "rule", "paper"]) if is_national else (["--live"], ["learned", "rule"])
        results = {
            policy: referee(folder, "run", case, ISLET, "--policy", policy, *flags).figures() for policy in policies
        }
        print(
            case,
            *(f"{policy} {r['gap_percent']} %, {r['lost_load_kwh']:.0f} kWh" for policy, r in results.items()),
            sep=" | ",
        )
    healthy = ("island-autumn", "island-winter", "campus", "village")
    troubled = ("campus-drift", "campus-aged", "island-worn", "village-derated", "campus-cuts", "hospital")
    for case in healthy + troubled if "trial" in wanted else []:
        print(measure(folder, sys.executable, BENCHMARK.parent / "trial/trial.py", "run", case, ISLET).output, end="")
    for case in ("elia-5y", "elia-5y-green", "spain-2y") if "ablation" in wanted else []:
        referee(folder, "export", case, folder)
        print(case, islet(folder, f"study ablation {DATA}").output, sep="\n")
    for case in ("elia-5y", "elia-5y-green") if "outlook" in wanted else []:
        referee(folder, "export", case, folder)
        print(case, islet(folder, f"study outlook {DATA}").output, sep="\n")
    for study in STUDIES if "paper" in wanted else []:
        referee(folder, "export", "elia-2023", folder)
        print(study, islet(folder, f"study {study} {DATA}").output, sep="\n")
