"""The daemon against equipment that misbehaves as in public field reports."""

import os
import sys

from conftest import ISLET, SHARED, needs_shared, run


@needs_shared
def test_every_case_of_the_rig():
    report = run(sys.executable, SHARED / "field/rig/lib/all.py", env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 32, report
