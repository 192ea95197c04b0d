"""Other people's Modbus code at the far end, so that our two ends cannot share a mistake."""

import json
import re
import socket
import struct
import sys
import tomllib
from pathlib import Path

import pytest
import sunspec2
from conftest import EXAMPLE, ISLET, ROOT, free_port, run, running, status_when, wait_for
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

SERVER = """
import struct, sys
from pymodbus import FramerType
from pymodbus.server import StartSerialServer, StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

def device(unit, inputs):
    bits = lambda: [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
    words = lambda values: [SimData(0, values=values, datatype=DataType.REGISTERS)]
    return SimDevice(unit, (bits(), bits(), words([0, 0]), words(inputs)))

floats = lambda *values: list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))
devices = [device(1, floats(33.5)), device(2, floats(33.5, 10.5, 70, 70)), device(3, floats(30) + [2, 1] + floats(9))]
medium, place = sys.argv[1:]
if medium == "rtu":
    StartSerialServer(devices, port=place, baudrate=19200)
else:
    framer = FramerType.SOCKET if medium == "tcp" else FramerType.RTU
    StartTcpServer(devices, address=("127.0.0.1", int(place)), framer=framer)
"""

SITE = """
battery = {{ capacity_kwh = 200, max_charge_kw = 70, max_discharge_kw = 70, min_soc = 0.1 }}
diesel = {{ min_kw = 12, max_kw = 40, cost_per_kwh = 0.45 }}
daemon = {{ listen = "127.0.0.1:{port}", state_dir = "state", poll_seconds = 0.5 }}
device = [
  {{ name = "load", role = "load", unit = 1, {endpoint} }},
  {{ name = "battery", role = "battery", unit = 2, {endpoint} }},
  {{ name = "diesel", role = "diesel", unit = 3, {endpoint} }},
]
"""


def is_listening(port):
    with socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.mark.parametrize("medium", ["tcp", "rtu_over_tcp", "rtu"])
def test_the_daemon_reads_and_writes_a_pymodbus_server(tmp_path, medium):
    port, modbus_port, ours, theirs = free_port(), free_port(), tmp_path / "ours", tmp_path / "theirs"
    endpoint = f'rtu = "{ours}", baud = 19200' if medium == "rtu" else f'{medium} = "127.0.0.1:{modbus_port}"'
    (tmp_path / "islet.toml").write_text(SITE.format(port=port, endpoint=endpoint))
    with running("socat", f"pty,raw,echo=0,link={ours}", f"pty,raw,echo=0,link={theirs}"):
        wait_for(theirs.exists)
        with running(sys.executable, "-c", SERVER, medium, theirs if medium == "rtu" else modbus_port):
            with running(ISLET, "run", "--config", tmp_path / "islet.toml"):
                status = status_when(
                    port, lambda s: all(d["up"] for d in s["devices"]) and s["devices"][2]["writes"] > 4
                )
            framer = FramerType.SOCKET if medium == "tcp" else FramerType.RTU
            client = ModbusTcpClient("127.0.0.1", port=modbus_port, framer=framer)
            if medium == "rtu":
                client = ModbusSerialClient(str(ours), baudrate=19200)
            with client:
                words = client.read_holding_registers(0, count=2, device_id=3).registers
                runs = client.read_coils(0, device_id=3).bits[0]
    assert (status["load_kw"], status["battery"]["soc"], status["machines"][0]["power_kw"]) == (33.5, 0.105, 30)
    assert runs and struct.unpack(">f", struct.pack(">2H", *words)) == (40,), "a drained battery needs the whole diesel"


def test_mbpoll_reads_and_writes_the_simulator(tmp_path):
    port = free_port()
    (tmp_path / "islet.toml").write_text(EXAMPLE.replace("5020", str(port)))

    def mbpoll(unit, table, address, *values):
        output = run(
            "mbpoll", "-1", "-0", "-B", "-p", port, "-a", unit, "-t", table, "-r", address, "127.0.0.1", *values
        )
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]

    with running(ISLET, "simulate", "--config", tmp_path / "islet.toml", "--start-seconds", 0):
        wait_for(lambda: is_listening(port))
        assert mbpoll(5, "3:float", 0) == [450] and mbpoll(4, "3:float", 2) == pytest.approx([50], abs=1)
        mbpoll(8, "4:float", 0, 21.5)
        mbpoll(8, "0", 0, 1)
        wait_for(lambda: mbpoll(8, "3:float", 0) == [21.5] and mbpoll(8, "3", 2) == [2])


POINT_NAMES = {
    "power_kw": {"W", "WSet"},
    "state": {"St", "InvSt"},
    "curtailed": {"St"},
    "soc_percent": {"SoC", "ChaState"},
    "voltage_v": {"V"},
    "charge_limit_a": {"AChaMax"},
    "discharge_limit_a": {"ADisChaMax"},
    "limit_percent": {"WMaxLimPct"},
    "heartbeat": {"CtrlHb"},
    "capacity_kwh": {"WHRtg"},
    "rated_kw": {"WRtg", "WMaxRtg"},
    0: {"WMaxLimPctEnaRvrt", "WSetEnaRvrt"},
    1: {"WMaxLimPctEna", "WMaxLim_Ena", "WSetEna", "WSetMod"},
    30: {"WSetRvrtTms"},
    60: {"WMaxLimPctRvrtTms", "WMaxLimPct_RvrtTms"},
}
TYPES = {"uint16": "u16", "enum16": "u16", "int16": "i16", "uint32": "u32", "int32": "i32", "float32": "f32"}
STATES = {"OFF": "stopped", "SLEEPING": "stopped", "STANDBY": "stopped", "STARTING": "starting", "FAULT": "fault"}
STATES |= {"MPPT": "running", "RUNNING": "running", "THROTTLED": "running", "SHUTTING_DOWN": "stopping"}


@pytest.mark.parametrize("name", ["inverter", "meter", "battery", "der"])
def test_sunspec_profiles_match_the_official_models(name):
    profile = tomllib.loads((ROOT / f"config/profiles/sunspec-{name}.toml").read_text())
    for ours in profile["read"] + profile.get("write", []):
        for model in ours["models"]:
            definition = json.loads((Path(sunspec2.__file__).parent / f"models/json/model_{model}.json").read_text())
            by_offset, offset = {}, 0
            for point in definition["group"]["points"]:
                by_offset[offset] = point
                offset += point["size"]
            theirs = by_offset[ours["address"]]
            assert theirs["name"] in POINT_NAMES[ours.get("quantity", ours.get("value", ours.get("constant")))], model
            assert TYPES[theirs["type"]] == ours.get("type", "u16")
            assert theirs.get("sf") == by_offset.get(ours.get("scale_factor_address"), {}).get("name")
            assert "quantity" in ours or theirs["access"] == "RW"
            for symbol in theirs["symbols"] if "states" in ours else []:
                assert symbol["value"] in ours["states"][STATES[symbol["name"].removeprefix("gg")]]
