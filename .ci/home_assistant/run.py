"""Loads islet's discovery into a real Home Assistant, and sees the entities appear and an override take effect.

    python3.14 -m venv target/ha && target/ha/bin/pip install -r .ci/home_assistant/requirements.txt
    target/ha/bin/python .ci/home_assistant/run.py

It needs mosquitto and a release build.
"""

import asyncio
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, loader
from homeassistant.components.energy import data as energy_data
from homeassistant.components.energy import validate as energy_validate
from homeassistant.const import __version__
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry, recorder
from homeassistant.setup import async_setup_component

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / ".ci/checks"))
from mqtt_site import Broker, Site, free_port, site_file  # noqa: E402


async def until(what: str, holds: Callable[[], object]) -> None:
    for _ in range(600):
        if holds():
            print("seen:", what)
            return
        await asyncio.sleep(0.1)
    raise TimeoutError(what)


async def start(folder: Path, broker_port: int) -> HomeAssistant:
    (folder / "configuration.yaml").touch()
    hass = HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = {"http": {"server_host": "127.0.0.1", "server_port": free_port()}, "recorder": {}}
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)
    for name in ("homeassistant", "http", "recorder"):
        assert await async_setup_component(hass, name, config), name
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    other = {"set_client_cert": False, "set_ca_cert": "off"}
    answers = flow["data_schema"]({"broker": "127.0.0.1", "port": broker_port, "other_settings": other})
    flow = await hass.config_entries.flow.async_configure(flow["flow_id"], answers)
    assert flow["type"] == "create_entry", flow
    return hass


async def check(hass: HomeAssistant, site: Site, daemon: subprocess.Popen[bytes]) -> None:
    registry = entity_registry.async_get(hass)

    def entity(key: str, platform: str = "sensor") -> str:
        return registry.async_get_entity_id(platform, "mqtt", f"islet_site_{key}") or "sensor.absent"

    def state(key: str, platform: str = "sensor") -> str | None:
        found = hass.states.get(entity(key, platform))
        return found.state if found else None

    await until("the battery's level", lambda: state("battery_level") in ("70", "70.0"))
    await until(
        "every entity", lambda: all(own.state not in ("unknown", "unavailable") for own in hass.states.async_all())
    )
    for own in hass.states.async_all():
        print(f"  {own.name}: {own.state} {own.attributes.get('unit_of_measurement', '')}")

    sources = [
        {"type": "solar", "stat_energy_from": entity("solar_energy")},
        {
            "type": "battery",
            "stat_energy_from": entity("battery_out_energy"),
            "stat_energy_to": entity("battery_in_energy"),
        },
    ]
    await (await energy_data.async_get_manager(hass)).async_update({"energy_sources": sources})
    issues = (await energy_validate.async_validate(hass)).as_dict()["energy_sources"]
    # Statistics exist only after the recorder's first five minutes.
    assert not [issue for source in issues for issue in source if issue["type"] != "statistics_not_defined"], issues
    print("seen: the energy dashboard takes the counters")

    await hass.services.async_call(
        "select", "select_option", {"entity_id": entity("override_diesel", "select"), "option": "on"}
    )
    await until(
        "an override starts the genset", lambda: site.relays["shelly"].is_on and state("state_diesel") == "running"
    )
    daemon.kill()
    await until("a dead site is unavailable", lambda: state("battery_level") == "unavailable")


async def main(islet: str, folder: Path) -> None:
    broker = Broker(folder)
    site = Site(broker.port)
    (folder / "site.toml").write_text(
        site_file(f'address = "127.0.0.1:{broker.port}"\nallow_commands = true', free_port())
    )
    daemon = subprocess.Popen([islet, "run", "--config", folder / "site.toml"], stderr=subprocess.DEVNULL)
    try:
        hass = await start(folder, broker.port)
        try:
            await check(hass, site, daemon)
        finally:
            await hass.async_stop(force=True)
    finally:
        daemon.kill()
        broker.kill()
        site.close()
    print(f"Home Assistant {__version__} took it all.")


with tempfile.TemporaryDirectory() as scratch:
    asyncio.run(main(sys.argv[1] if sys.argv[1:] else str(ROOT / "target/release/islet"), Path(scratch)))
