"""The daemon through nights on which the plant is worse than its site file."""

import os
import sys

from conftest import ISLET, SHARED, needs_shared, run


@needs_shared
def test_every_night():
    report = run(sys.executable, SHARED / "field/nights/lib/all.py", env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 17, report
