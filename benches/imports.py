"""The time and memory that reading takes, at a usual size and at ten times that."""

import datetime
import random
import tempfile
from pathlib import Path

import openpyxl
from common import ISLET, measure

START = datetime.datetime(2010, 1, 1)


def write_workbook(path: Path, years: int) -> None:
    """Quarter hours, with eight columns."""
    book, values = openpyxl.Workbook(write_only=True), random.Random(1)
    sheet = book.create_sheet()
    sheet.append(["time", "load_kw", "solar_kw", *(f"other {number}" for number in range(5))])
    for row in range(years * 35_040):
        sheet.append([START + datetime.timedelta(minutes=15 * row), *(values.randint(0, 99) for _ in range(7))])
    book.save(path)


def write_long_file(path: Path, months: int) -> None:
    """Four sensors that each report about once a minute."""
    values = random.Random(1)
    with path.open("w") as file:
        print("entity_id,state,last_changed", file=file)
        for sensor in ("load", "pv", "battery", "grid"):
            for minute in range(months * 43_200):
                time = START + datetime.timedelta(seconds=60 * minute + values.randrange(50))
                print(f"sensor.{sensor}_power,{values.randint(0, 5000)},{time.isoformat()}Z", file=file)


def write_short_rows(path: Path, rows: int) -> None:
    with path.open("w") as file:
        print("time,load_kw", file=file)
        file.writelines(f"{1_500_000_000 + 60 * row},{1 + row % 7}.25\n" for row in range(rows))


def write_plain_rows(path: Path, rows: int) -> None:
    with path.open("w") as file:
        print("timestamp,load_kw,solar_kw,wind_kw", file=file)
        times = (START + datetime.timedelta(minutes=row) for row in range(rows))
        file.writelines(f"{time.isoformat()}Z,{1 + time.minute % 7}.25,{time.hour}.5,3.75\n" for time in times)


def report(path: Path, *arguments: str, is_refused: bool = False) -> None:
    # A child's peak is never below its parent's, so its output is not kept here.
    quietly = ["sh", "-c", 'exec "$@" >/dev/null', "sh"]
    taken = measure(path.parent, *quietly, ISLET, *arguments, path.name, is_refused=is_refused)
    size_mb = path.stat().st_size / 2**20
    print(f"{path.name}, {size_mb:.0f} MB: {taken.core_seconds:.2f} s, {taken.peak_mb:.0f} MB")


with tempfile.TemporaryDirectory() as scratch:
    for name, write in [("years.xlsx", write_workbook), ("months.csv", write_long_file)]:
        for size in (1, 10):
            write(path := Path(scratch, f"{size}-{name}"), size)
            report(path, "import", "--dry-run", "--timezone=UTC", *(["--unit=W"] if "csv" in name else []))
    write_short_rows(path := Path(scratch, "at-the-limit.csv"), 2_900_000)
    report(path, "import", "--dry-run")
    write_plain_rows(path := Path(scratch, "three-powers-at-the-limit.csv"), 2_900_000)
    report(path, "import", "--dry-run")
    write_short_rows(path := Path(scratch, "past-the-limit.csv"), 3_200_000)
    report(path, "import", "--dry-run", is_refused=True)
    with (path := Path(scratch, "commas.csv")).open("w") as file:
        file.writelines("," * 2**20 for _ in range(120))
    report(path, "import", "--dry-run", is_refused=True)
    (path := Path(scratch, "long-key.toml")).write_text(f"{'k' * 100_000} = [{'1,' * 100_000}]")
    report(path, "check", "--config", is_refused=True)
