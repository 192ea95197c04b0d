"""A real mosquitto on loopback, and devices that behave as their makers' documents say."""

import json
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

MOSQUITTO = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
PLANT = """
[site]
name = "Bo's {{ cabin }} #1"
[battery]
capacity_kwh = 20
max_charge_kw = 6
max_discharge_kw = 6
min_soc = 0.2
[diesel]
fuel_curve = [[1.5, 0.7], [5, 1.6]]
fuel_cost_per_litre = 1.5
fixed_kw = 4
warm_up_seconds = 0
cool_down_seconds = 0
[tuning]
policy = "rule"
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Broker:
    def __init__(self, folder: Path, more: str = "") -> None:
        self.port = free_port()
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user root\nper_listener_settings true\nlistener {self.port} 127.0.0.1\nallow_anonymous true\n{more}"
        )
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.config], stderr=subprocess.DEVNULL)
        for _ in range(200):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.05)
        raise TimeoutError("mosquitto did not start")

    def kill(self) -> None:
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


class Relay:
    """It ends by itself if it is given a timer."""

    def __init__(self) -> None:
        self.is_on = False
        self.off_at: float | None = None
        self.starts = 0

    def set(self, is_on: bool, seconds: float | None = None) -> None:
        self.starts += is_on and not self.is_on
        self.is_on = is_on
        self.off_at = time.monotonic() + seconds if is_on and seconds else None

    def has_just_lapsed(self) -> bool:
        has_lapsed = self.off_at is not None and time.monotonic() >= self.off_at
        if has_lapsed:
            self.set(False)
        return has_lapsed


class Site:
    """Solar Assistant, a GX, a Shelly and a Tasmota around one battery, with a genset on whichever relay is on."""

    def __init__(self, port: int) -> None:
        self.relays = {"shelly": Relay(), "tasmota": Relay(), "gx": Relay()}
        self.timers: dict[str, float | None] = {"tasmota": None, "gx": None}
        self.heard: list[tuple[str, bytes]] = []
        self.is_publishing = True
        self.is_over = threading.Event()
        self.client = paho.Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = self.on_connect
        self.client.on_message = lambda _client, _data, message: self.hear(message.topic, bytes(message.payload))
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        threading.Thread(target=self.tick, daemon=True).start()

    def close(self) -> None:
        self.is_over.set()
        self.client.loop_stop()

    def on_connect(self, *_: Any) -> None:
        filters = ["shelly/rpc", "shelly/command/#", "cmnd/#", "R/#", "W/#", "islet/#", "homeassistant/#"]
        self.client.subscribe([(name, 0) for name in filters])
        self.client.publish("shelly/online", "true", retain=True)

    def latest(self, topic: str) -> bytes | None:
        return next((payload for name, payload in reversed(self.heard) if name == topic), None)

    def genset_w(self) -> int:
        return 4000 * any(relay.is_on for relay in self.relays.values())

    def gx_values(self) -> dict[str, float | None]:
        is_on = int(self.relays["gx"].is_on)
        kinds = ("Consumption", "Genset", "PvOnOutput", "PvOnGrid", "PvOnGenset")
        phases: dict[str, float | None] = {f"system/0/Ac/{kind}/L{n}/Power": None for kind in kinds for n in (1, 2, 3)}
        return phases | {
            "system/0/Ac/Consumption/L1/Power": 1500,
            "system/0/Ac/Genset/L1/Power": self.genset_w() or None,
            "system/0/Ac/ActiveIn/Source": 2 if is_on else 240,
            "system/0/Dc/System/Power": None,
            "system/0/Dc/Pv/Power": 500,
            "system/0/Dc/Battery/Soc": 70,
            "system/0/Dc/Battery/Power": self.genset_w() - 1000,
            "generator/0/ManualStart": is_on,
            "generator/0/State": is_on,
            "generator/0/Error": 0,
            "generator/0/AutoStartEnabled": 1,
        }

    def tell(self, name: str, under: str = "") -> None:
        is_on = self.relays[name].is_on
        if name == "shelly":
            self.client.publish("shelly/status/switch:0", json.dumps({"id": 0, "output": is_on}))
        elif name == "tasmota":
            self.client.publish("stat/tasmota/POWER", "ON" if is_on else "OFF")
        else:
            for path, value in self.gx_values().items():
                if path.startswith(under):
                    self.client.publish(f"N/gx/{path}", json.dumps({"value": value}))

    def switch(self, name: str, is_on: bool, seconds: float | None = None) -> None:
        self.relays[name].set(is_on, seconds)
        self.tell(name)

    def set_timer(self, name: str, seconds: float) -> None:
        self.timers[name] = seconds
        self.relays[name].set(self.relays[name].is_on, seconds)

    def hear(self, topic: str, payload: bytes) -> None:
        self.heard.append((topic, payload))
        if topic == "shelly/rpc":
            wanted = json.loads(payload)["params"]
            self.switch("shelly", wanted["on"], wanted.get("toggle_after"))
        elif topic == "shelly/command/switch:0" and payload == b"status_update":
            self.tell("shelly")
        elif topic == "cmnd/tasmota/PulseTime1":
            self.set_timer("tasmota", int(payload) - 100)
        elif topic == "cmnd/tasmota/POWER1" and payload:
            self.switch("tasmota", payload == b"ON", self.timers["tasmota"])
        elif topic == "cmnd/tasmota/POWER1":
            # As until version 9, this question cancels the timer.
            self.switch("tasmota", self.relays["tasmota"].is_on)
        elif topic == "cmnd/tasmota/STATUS" and payload == b"11":
            state = {"UptimeSec": 100, "POWER": "ON" if self.relays["tasmota"].is_on else "OFF"}
            self.client.publish("stat/tasmota/STATUS11", json.dumps({"StatusSTS": state}))
        elif topic == "W/gx/generator/0/ManualStartTimer":
            self.set_timer("gx", json.loads(payload)["value"])
        elif topic == "W/gx/generator/0/ManualStart":
            self.switch("gx", json.loads(payload)["value"] == 1, self.timers["gx"])
        elif topic.startswith("R/gx/"):
            self.tell("gx", under=topic.removeprefix("R/gx/"))

    def tick(self) -> None:
        while not self.is_over.wait(0.5):
            for name, relay in self.relays.items():
                if relay.has_just_lapsed():
                    self.tell(name)
            readings = {
                "total/battery_state_of_charge": 70,
                "total/battery_power": self.genset_w() - 1000,
                "inverter_1/load_power": 1500,
                "inverter_1/pv_power": 500,
                "inverter_1/grid_power": self.genset_w(),
                "inverter_1/grid_voltage": 230 * bool(self.genset_w()),
            }
            for name, value in readings.items() if self.is_publishing else ():
                self.client.publish(f"solar_assistant/{name}/state", value, retain=True)


def site_file(mqtt: str, http_port: int, relay: str = "shelly", profile: Callable[[str], str] = str) -> str:
    """`profile` may put a file in place of the relay's built-in profile."""
    inverter = ("victron-gx-mqtt", "gx") if relay == "gx" else ("solar-assistant", "solar_assistant")
    devices = [(role, f'role = "{role}"', *inverter) for role in ("load", "solar", "battery")]
    devices.append(("diesel", 'role = "diesel"', profile(inverter[0] if relay == "gx" else f"{relay}-relay"), relay))
    if relay != "gx":
        devices.append(("genset input", 'part_of = "diesel"', *inverter))
    entries = "".join(
        f'[[device]]\nname = "{name}"\n{role}\nprofile = "{own}"\ntopic = "{topic}"\n'
        for name, role, own, topic in devices
    )
    daemon = f'[daemon]\npoll_seconds = 0.5\nlisten = "127.0.0.1:{http_port}"\nstate_dir = "state"\n'
    return f"{PLANT}{daemon}[mqtt]\n{mqtt}\n{entries}"
