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


with tempfile.TemporaryDirectory() as scratch:
    for name, write in [("years.xlsx", write_workbook), ("months.csv", write_long_file)]:
        for size in (1, 10):
            write(path := Path(scratch, name), size)
            taken = measure(path.parent, ISLET, "import", "--dry-run", "--timezone=UTC", "--unit=W", name)
            size_mb = path.stat().st_size / 2**20
            print(f"{size} {name}, {size_mb:.0f} MB: {taken.core_seconds:.2f} s, {taken.peak_mb:.0f} MB")
