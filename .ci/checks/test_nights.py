"""The daemon through nights on which the plant is worse than its site file."""

import os
import sys

from conftest import ISLET, SHARED, needs_shared, run


@needs_shared
def test_every_night():
    report = run(sys.executable, SHARED / "field/nights/lib/all.py", env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 17, report


@needs_shared
def test_every_scene_of_an_unwanted_start():
    scenes = [SHARED / "field/nights/lib/all.py", SHARED / "field/starts"]
    report = run(sys.executable, *scenes, env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 9, report


@needs_shared
def test_every_scene_of_a_hydrogen_plant():
    scenes = [SHARED / "field/nights/lib/all.py", SHARED / "field/hydrogen"]
    report = run(sys.executable, *scenes, env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 11, report


@needs_shared
def test_every_scene_of_an_ordinary_site():
    scenes = [SHARED / "field/nights/lib/all.py", SHARED / "field/ordinary"]
    report = run(sys.executable, *scenes, env=os.environ | {"ISLET": str(ISLET)})
    assert report.endswith(" passed, 0 failed\n") and report.count("PASS") >= 13, report
