"""The manual against the product: its commands run, and its links lead somewhere."""

import contextlib
import os
import re
import shlex
import subprocess

import pytest
from conftest import EXAMPLE, ISLET, ROOT, free_port, on_ports, run, running, status_when

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SITE = "--site victron --timezone Europe/Rome --fuel-tank-litres 200 --flexible-load-kw 2"
ASK_THE_DAEMON = {"status", "override", "expect", "findings", "refuel", "order", "pair", "phones"}
CLOCK = f"127.0.0.1:{free_port()}"
QUIET = {"stderr": subprocess.DEVNULL}
# Invented values, in the layouts that the manual names.
FILES = {
    "logger.csv": "Time,Load (W),Solar (W)\n2024-01-31 13:00,900,0\n2024-01-31 13:15,800,100\n",
    "datasheet.csv": "kW,kg/h\n1,0.05\n2,0.11\n3,0.18\n4,0.26\n5,0.36\n6,0.48\n",
    "vrm.csv": "timestamp,PV to battery,PV to consumers,Battery to consumers,Genset to consumers\n"
    "Europe/Rome (+01:00),kWh,kWh,kWh,kWh\n2024-02-01 12:00:00,0.5,0.2,,\n2024-02-01 12:15:00,,0.1,0.1,0.1\n",
    "Energiebilanz_2024_02_02.csv": " ;Gesamtverbrauch [W];PV-Erzeugung [W]\n23:30;1.100;0\n23:45;900;0\n00:00;800;0\n",
    "solarman.csv": "Updated Time,Time Zone,Production Power(W),Consumption Power(W)\n"
    + "".join(f"2024/06/03 09:{minute:02},UTC+01:00,900,400\n" for minute in range(0, 30, 5)),
    "sensors.csv": "entity_id,state,last_changed\n"
    + "".join(
        f"sensor.{name}_power,500,2024-02-03T12:{minute}:00.000Z\n"
        for name in ("load", "pv")
        for minute in (15, 30, 45)
    ),
}


def commands(page):
    """Those that stand on lines of their own."""
    return re.findall(r"^    (?:sudo )?(islet .*)", page.read_text().replace("\\\n", ""), re.MULTILINE)


def takes(verb, flag):
    return re.search(rf"{flag}\b(?!-)", run(ISLET, verb, "--help"))


@contextlib.contextmanager
def simulated(folder, name, more=""):
    """A site from `init`, whose simulator runs."""
    port = free_port()
    text = on_ports(run(ISLET, "init", *SITE.split(), *more.split()), port).replace("/var/lib/islet", f"{name}.state")
    (folder / name).write_text(text.replace("flexible1", "pump").replace("shadow = true", "shadow = false"))
    with running(ISLET, "simulate", "--config", folder / name, "--start-seconds=1", **QUIET):
        yield port


def lay_out(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    (folder / "config").symlink_to(ROOT / "config")
    (folder / "etc").mkdir()
    example = on_ports(EXAMPLE)
    (folder / "site.toml").write_text(example.replace("/var/lib/islet", "site.state"))
    for name, config, start, days in [
        ("2023.csv", "idle.toml", "2023-01-01", 365),
        ("2024.csv", "idle.toml", "2024-01-01", 20),
        ("history.csv", "site.toml", "2023-01-01", 365),
        ("actual.csv", "site.toml", "2024-01-01", 3),
    ]:
        weather = ["--print-weather", f"--start={start}T00:00:00Z", f"--days={days}"]
        (folder / name).write_text(run(ISLET, "simulate", "--config", config, *weather, cwd=folder))
    run(ISLET, "import", "--config=idle.toml", "logger.csv", cwd=folder)


def as_run_here(command):
    """With this test's files and ports in place of the gateway's, and otherwise as it is shown."""
    verb = command.split()[1]
    command = re.sub(r"\s+#.*| &$", "", command).replace("| less", "| cat").replace("127.0.0.1:5019", CLOCK)
    command = command.replace("--config /etc/islet/islet.toml", "--config idle.toml").replace("/etc/islet/", "etc/")
    extra = [f"--listen 127.0.0.1:{free_port()}"] if verb == "demo" else []
    if "--config" not in command and verb not in ("demo", "curve") and takes(verb, "--config"):
        extra.append("--config " + ("live.toml" if verb in ASK_THE_DAEMON else "idle.toml"))
    return command.replace(f"islet {verb}", " ".join([shlex.quote(str(ISLET)), verb, *extra]), 1)


def at_a_terminal(command, folder, first_answer):
    """Every later question is answered with Enter."""
    keyboard, terminal = os.openpty()
    os.write(keyboard, first_answer.encode() + b"\n" * 30)
    try:
        subprocess.run(command, cwd=folder, stdin=terminal, stderr=terminal, timeout=30, check=True)
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_every_command_that_is_shown_runs(page, tmp_path):
    with contextlib.ExitStack() as stack:
        stack.enter_context(simulated(tmp_path, "idle.toml"))
        port = stack.enter_context(simulated(tmp_path, "live.toml", "--grid-kw 5"))
        stack.enter_context(running(ISLET, "run", "--config", tmp_path / "live.toml", **QUIET))
        lay_out(tmp_path)
        status_when(port, lambda status: all(device["up"] for device in status["devices"]))
        pair = stack.enter_context(contextlib.ExitStack())
        for command in commands(page):
            verb, shell = command.split()[1], ["bash", "-o", "pipefail", "-c"]
            (tmp_path / "etc/islet.toml").unlink(missing_ok=True)
            if verb == "init":
                at_a_terminal([*shell, as_run_here(command)], tmp_path, "" if "--battery-kwh" in command else "sma")
                run(ISLET, "check", "--config=etc/islet.toml", cwd=tmp_path)
                continue
            if verb not in ("demo", "run") and not command.endswith("&"):
                run(*shell, as_run_here(command), cwd=tmp_path, input="start\n")
                continue
            process = pair.enter_context(running(*shell, f"exec {as_run_here(command)}", cwd=tmp_path, **QUIET))
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            if not command.endswith("&"):
                pair.close()


def test_every_command_within_a_sentence_has_such_flags():
    mentions = {found for page in PAGES for found in re.findall(r"`islet ([a-z][^`]*)`", page.read_text())}
    assert len(mentions) > 30
    for verb, *rest in map(str.split, mentions):
        run(ISLET, verb, "--help")
        assert all(takes(verb, flag) for flag in rest if flag.startswith("--")), (verb, rest)


def test_every_link_leads_to_a_page_and_a_heading():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )
