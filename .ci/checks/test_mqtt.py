"""The daemon against a real mosquitto, which is killed, frozen and flooded under it."""

import contextlib
import json
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from conftest import ISLET, free_port, get, run, running, status_when, wait_for
from mqtt_site import Broker, Site, site_file


class Bench:
    def __init__(self, folder, broker, site):
        self.folder, self.broker, self.site = folder, broker, site
        self.port, self.config = free_port(), folder / "site.toml"

    def configure(self, more="", address=None, **options):
        address = address or f"127.0.0.1:{self.broker.port}"
        self.config.write_text(site_file(f'address = "{address}"\n{more}', self.port, **options))

    def islet(self, *arguments, **options):
        return run(ISLET, *arguments, "--config", self.config, **options)

    @contextlib.contextmanager
    def daemon(self):
        with (
            open(self.folder / "log", "a") as log,
            running(ISLET, "run", "--config", self.config, stderr=log) as process,
        ):
            self.until(all_up)
            yield process

    def until(self, holds):
        return status_when(self.port, holds, seconds=100)

    def status(self):
        return self.until(bool)

    def with_a_short_timer(self, name):
        text = run(ISLET, "profiles", name).replace("600", "10").replace('"700"', '"110"')
        (self.folder / "short.toml").write_text(text)
        return "short.toml"


def all_up(status):
    return all(device["up"] for device in status["devices"])


def alarms(status):
    return " ".join(f"{alarm['kind']} {alarm['detail']}" for alarm in status["alarms"])


def resident_mb(process):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


@contextlib.contextmanager
def bench_in(folder, more=""):
    broker = Broker(folder, more)
    site = Site(broker.port)
    try:
        yield Bench(folder, broker, site)
    finally:
        broker.kill()
        site.close()


@pytest.fixture
def bench(tmp_path):
    with bench_in(tmp_path) as bench:
        yield bench


@pytest.mark.parametrize("kind", ["shelly", "tasmota", "gx"])
def test_a_run_lasts_while_islet_lives_and_ends_when_it_dies(bench, kind):
    bench.configure(relay=kind, profile=bench.with_a_short_timer)
    relay = bench.site.relays[kind]
    assert "The powers add up" in bench.islet("probe")
    with bench.daemon() as daemon:
        bench.islet("override", "diesel", "on")
        bench.until(lambda status: status["machines"][0]["power_kw"] == 4)
        time.sleep(13)
        assert (relay.is_on, relay.starts, alarms(bench.status())) == (True, 1, "")
        daemon.kill()
        wait_for(lambda: not relay.is_on, seconds=15)


def test_probe_proves_a_start_and_a_stop_by_hand_holds(bench):
    bench.configure()
    relay = bench.site.relays["shelly"]
    assert "can start and stop" in bench.islet("probe", "--start", "diesel", input="start\n")
    with bench.daemon():
        bench.islet("override", "diesel", "on")
        bench.until(lambda status: status["machines"][0]["power_kw"] == 4)
        bench.site.switch("shelly", False)
        bench.until(lambda status: "someone else stopped it" in alarms(status))
        bench.broker.kill()
        bench.broker.start()
        bench.until(lambda status: not all_up(status) or status["devices"][0]["failures"] > 0)
        bench.until(all_up)
        time.sleep(3)
        assert (relay.is_on, relay.starts) == (False, 2)


def test_a_return_to_shadow_mode_writes_the_safe_state(bench):
    bench.configure('[safe_state]\ndiesel = "off"')
    relay = bench.site.relays["shelly"]
    with bench.daemon() as daemon:
        bench.islet("override", "diesel", "on")
        bench.until(lambda status: status["machines"][0]["power_kw"] == 4)
        bench.config.write_text(bench.config.read_text().replace("[daemon]", "[daemon]\nshadow = true"))
        daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: not relay.is_on, seconds=15)


def test_a_broker_that_dies_or_freezes_stalls_no_poll_and_delivers_nothing_late(bench):
    bench.configure()
    relay = bench.site.relays["shelly"]
    with bench.daemon():
        for freezes in (False, True):
            polls = bench.status()["polls"]
            if freezes:
                bench.broker.process.send_signal(signal.SIGSTOP)
            else:
                bench.broker.kill()
            bench.islet("override", "diesel", "on", "--for", "2s")
            status = bench.until(lambda status: status["battery"]["soc"] is None)
            assert polls + 5 < status["polls"] < polls + 40 and "device_lost the broker at" in alarms(status)
            if freezes:
                bench.broker.process.send_signal(signal.SIGCONT)
            else:
                bench.broker.start()
            bench.until(all_up)
            time.sleep(2)
            assert relay.starts == 0
        bench.islet("override", "diesel", "on")
        wait_for(lambda: relay.is_on)


def test_a_retained_value_is_no_reading_and_no_command_is_retained(bench):
    bench.configure()
    with bench.daemon():
        bench.islet("override", "diesel", "on")
        wait_for(lambda: bench.site.relays["shelly"].is_on)
    kept = subprocess.run(
        ["mosquitto_sub", "-p", str(bench.broker.port), "-t", "#", "-F", "%t", "--retained-only", "-W", "1"],
        capture_output=True,
        text=True,
    ).stdout.split()
    assert "solar_assistant/total/battery_power/state" in kept and "shelly/rpc" not in kept
    bench.site.is_publishing = False
    time.sleep(1)
    with running(ISLET, "run", "--config", bench.config, stderr=subprocess.DEVNULL):
        assert bench.until(lambda status: "a retained value" in alarms(status))["battery"]["soc"] is None


def test_a_flood_and_huge_payloads_are_counted_and_take_no_memory(bench):
    bench.configure()
    topic = "solar_assistant/inverter_1/pv_power/state"
    bench.site.client.publish("solar_assistant/inverter_1/load_power_essential/state", b"9" * 20_000_000, retain=True)
    with bench.daemon() as daemon:
        before_mb = resident_mb(daemon)
        flood = ["mosquitto_pub", "-p", bench.broker.port, "-t", topic, "-m", "x" * 200, "--repeat", 300_000]
        run(*flood)
        for _ in range(5):
            bench.site.client.publish(topic, b"1" * 10_000_000).wait_for_publish()
        status = bench.until(lambda status: all_up(status) and status["solar_kw"] == 0.5)
        assert status["devices"][1]["refused_payloads"] > 1000
        assert 'islet_device_refused_payloads_total{device="solar"' in get(bench.port, "/metrics")
        assert resident_mb(daemon) < min(before_mb + 4, 32)


def test_a_password_and_tls(tmp_path):
    port, own = free_port(), ["-keyout", tmp_path / "key.pem", "-out", tmp_path / "own.pem"]
    for files in (own, ["-keyout", tmp_path / "other.key", "-out", tmp_path / "other.pem"]):
        run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=venus.local", *files)
    run("mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "islet", "s3 cret")
    (tmp_path / "right").write_text("s3 cret\r\n")
    (tmp_path / "wrong").write_text("guess")
    secure = f"listener {port} 127.0.0.1\npassword_file {tmp_path}/passwords\n"
    with bench_in(tmp_path, f"{secure}certfile {tmp_path}/own.pem\nkeyfile {tmp_path}/key.pem\n") as bench:
        for keys, said in [
            ('password_file = "right"\nca_file = "own.pem"', "The powers add up"),
            ('password_file = "wrong"\nca_file = "own.pem"', "refuses the login"),
            ('password_file = "right"\nca_file = "other.pem"', "check ca_file"),
            ('password_file = "right"', "whether it needs tls"),
        ]:
            bench.configure(f'username = "islet"\n{keys}', address=f"127.0.0.1:{port}")
            probed = subprocess.run(
                [ISLET, "probe", "--config", bench.config], capture_output=True, text=True, timeout=90
            )
            assert said in probed.stdout and "cret" not in probed.stdout + probed.stderr


def test_home_assistant_gets_entities_and_gives_overrides_only_when_allowed(bench):
    site, relay, command = bench.site, bench.site.relays["shelly"], "islet/site/override/diesel"
    select = "homeassistant/select/islet_site/override_diesel/config"

    def state():
        return json.loads(site.latest("islet/site/state") or "{}")

    bench.configure()
    with bench.daemon():
        wait_for(lambda: state().get("solar_energy"))
        site.client.publish(command, "on", retain=True)
        level = json.loads(site.latest("homeassistant/sensor/islet_site/battery_level/config"))
        assert (level["device"]["name"], state()["battery_level"]) == ("Bo's {{ cabin }} #1", 70)
        time.sleep(2)
        assert not site.latest(select) and relay.starts == 0
    wait_for(lambda: site.latest("islet/site/availability") == b"offline")
    counted_kwh = state()["load_energy"]

    bench.configure("allow_commands = true")
    site.heard.clear()
    with bench.daemon():
        assert wait_for(state)["load_energy"] >= counted_kwh > 0
        assert json.loads(site.latest(select))["command_topic"] == command and relay.starts == 0
        site.client.publish(command, "on")
        status = bench.until(lambda status: status["machines"][0]["power_kw"] == 4)
        assert status["machines"][0]["override"]["seconds_left"] <= 3600
        site.switch("shelly", False)
        bench.until(lambda status: "someone else stopped it" in alarms(status))
        for payload in ("auto", "on"):
            site.client.publish(command, payload)
        bench.until(lambda status: sum("by MQTT" in event["text"] for event in status["events"]) == 3)
        time.sleep(2)
        assert relay.starts == 1
