"""Loggers' layouts, and workbooks that another library wrote."""

import datetime
import subprocess
import sys
import zipfile

import openpyxl
import xlwt
from conftest import ISLET, SHARED, needs_shared, run

HOURS = [datetime.datetime(2024, 1, 31, 23) + datetime.timedelta(hours=hour) for hour in range(4)]
EXPECTED = ["timestamp,load_kw", *(f"{time.isoformat()}Z,1.234" for time in HOURS)]


def dry_run(path):
    return run(ISLET, "import", "--dry-run", "--timezone", "UTC", path).splitlines()


@needs_shared
def test_every_layout_is_read_right():
    assert run(sys.executable, SHARED / "field/imports/check.py", ISLET).endswith("28 of 28 right, 0 misread\n")


@needs_shared
def test_off_grid_loggers_are_read_right():
    check, cases = SHARED / "field/imports/check.py", SHARED / "field/imports-offgrid"
    assert run(sys.executable, check, ISLET, cases).endswith("6 of 6 right, 0 misread\n")


@needs_shared
def test_the_reader_does_not_guess():
    check, cases = SHARED / "field/imports/check.py", SHARED / "field/imports-unsure"
    assert run(sys.executable, check, ISLET, cases).endswith("2 of 2 right, 0 misread\n")


@needs_shared
def test_an_import_outlasts_a_bad_byte_or_page():
    assert run(sys.executable, SHARED / "field/damaged-store", ISLET).endswith("40 passed, 0 failed\n")


def test_a_workbook_with_a_cover_and_a_sheet_for_each_month(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Site", "North"])
    for month in (1, 2):
        sheet = book.create_sheet(f"month {month}")
        sheet.append(["Date", "Time", "Load, kW"])
        for time in (time for time in HOURS if time.month == month):
            sheet.append([time.date(), time.time(), 1.234])
    book.save(tmp_path / "book.xlsx")
    assert dry_run(tmp_path / "book.xlsx") == EXPECTED


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet, as_time = book.add_sheet("log"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    sheet.write(0, 0, "time")
    sheet.write(0, 1, "load_kw")
    for row, time in enumerate(HOURS, 1):
        sheet.write(row, 0, time, as_time)
        sheet.write(row, 1, 1.234)
    book.save(tmp_path / "book.xls")
    assert dry_run(tmp_path / "book.xls") == EXPECTED


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", b" " * (257 << 20))
    done = subprocess.run([ISLET, "import", "--dry-run", tmp_path / "book.xlsx"], capture_output=True, text=True)
    assert done.returncode == 1 and "more than the limit of 256 MB" in done.stderr
