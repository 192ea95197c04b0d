"""Both ways of installing, away from the checkout."""

import os
import shutil
from pathlib import Path

import pytest
from conftest import ISLET, ROOT, run, running_demo

CONFIG, STATE = Path("/etc/islet/islet.toml"), Path("/var/lib/islet")


@pytest.mark.skipif(os.geteuid() != 0, reason="installing the package needs root")
@pytest.mark.skipif(CONFIG.exists() or STATE.exists(), reason="islet is set up on this machine, and is left alone")
def test_the_package_runs_and_an_upgrade_keeps_configuration_and_data(tmp_path):
    newer = tmp_path / "newer.deb"
    run(ROOT / "deploy/build-deb", "--fast", "--deb-revision", 2, "--output", newer)
    run("dpkg", "-i", ROOT / "target/islet.deb")
    try:
        unit = next(path for path in run("dpkg", "-L", "islet").split() if path.endswith("islet.service"))
        run("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", unit)
        run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
        packaged = run("dpkg", "--contents", newer)
        assert all(
            part in packaged
            for part in ["man1/islet.1.gz", "completions/islet", "islet/islet.toml", "dashboards/islet.json"]
        )
        with running_demo("/usr/bin/islet", cwd="/", user="islet", env={}):
            pass

        run("/usr/bin/islet", "init", "--battery-kwh=50", "--battery-kw=20", "--solar-kw=30", "--output", CONFIG)
        (tmp_path / "history.csv").write_text(
            run("/usr/bin/islet", "simulate", "--print-weather", "--days=3", "--start=2024-01-01T00:00:00Z")
        )
        run("/usr/bin/islet", "import", tmp_path / "history.csv")
        before = CONFIG.read_text(), run("/usr/bin/islet", "export", user="islet", cwd="/")
        run("dpkg", "-i", newer)
        assert (CONFIG.read_text(), run("/usr/bin/islet", "export")) == before and before[1].count("\n") == 1 + 3 * 96
        assert {path.owner() for path in STATE.rglob("*")} == {"islet"}
    finally:
        run("dpkg", "--purge", "islet")
        for folder in (CONFIG.parent, STATE):
            shutil.rmtree(folder, ignore_errors=True)


def test_cargo_install_from_git(tmp_path):
    # Sharing the tests' profile and build folder spares the dependencies. islet itself is built anew, and quickly,
    # and cargo moves it away.
    try:
        source = ["--git", ROOT.as_uri(), "--target-dir", ROOT / "target"]
        quickly = ["--debug", "--config", "profile.dev.package.islet.opt-level=0"]
        run("cargo", "install", "--locked", *source, *quickly, "--root", tmp_path, "islet", cwd=tmp_path)
    finally:
        (ROOT / "target/debug/islet").unlink(missing_ok=True)
        shutil.copy2(ISLET, ROOT / "target/debug/islet")
    with running_demo(tmp_path / "bin/islet", cwd=tmp_path):
        pass
