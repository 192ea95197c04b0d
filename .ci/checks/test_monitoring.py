"""The metrics, the alerts and the dashboard's queries under a real Prometheus; the page in a real browser."""

import json
import re
import shutil
import subprocess
import urllib.parse

from conftest import EXAMPLE, ISLET, ROOT, free_port, get, run, running, status_when, wait_for
from playwright.sync_api import expect, sync_playwright

PROMETHEUS = ROOT / "deploy/prometheus"


def test_metrics_pass_promtool_and_are_documented(demo):
    metrics = get(demo, "/metrics")
    run("promtool", "check", "metrics", input=metrics)
    served = set(re.findall(r"^# TYPE (islet_\w+)", metrics, re.MULTILINE))
    documented = set(re.findall(r"`(islet_\w+)", (ROOT / "docs/metrics.md").read_text()))
    needs_fuel_curves = {"islet_fuel_litres_total", "islet_genset_fuel_litres_total"}
    assert served | {"islet_reload_error_info"} | needs_fuel_curves == documented
    assert set(re.findall(r"islet_\w+", (PROMETHEUS / "alerts.yml").read_text())) <= served


def test_every_alert_is_tested_and_has_a_runbook_entry():
    run("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    run("promtool", "test", "rules", PROMETHEUS / "alerts.test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts.test.yml").read_text()))
    assert alerts == set(re.findall(r"^## (Islet\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))


def test_every_dashboard_query_returns_data(demo, tmp_path):
    port = free_port()
    shutil.copy(PROMETHEUS / "alerts.yml", tmp_path)
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("9808", str(demo)).replace("15s", "1s")
    (tmp_path / "prometheus.yml").write_text(config)
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/islet.json").read_text())
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]

    def has_data(query):
        result = json.loads(get(port, "/api/v1/query?query=" + urllib.parse.quote(query)))["data"]["result"]
        return result and all(series["metric"]["site"] == "local" and series["value"][1] != "NaN" for series in result)

    with running("prometheus", *flags, cwd=tmp_path, stderr=subprocess.DEVNULL):
        for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
            for site in (".*", "local"):
                query = target["expr"].replace("$site", site).replace("$__range", "2d")
                wait_for(lambda query=query: has_data(query))
        assert json.loads(get(port, "/api/v1/label/site/values?match[]=islet_info"))["data"] == ["local"]


def open_page(playwright, width):
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
    return browser.new_page(viewport={"width": width, "height": 800})


def test_the_page_draws_on_a_phone_and_a_desktop_and_asks_no_other_host(demo):
    for width in (360, 1200):
        with sync_playwright() as playwright:
            page, urls, errors = open_page(playwright, width), [], []
            page.on("request", lambda request, urls=urls: urls.append(request.url))
            page.on("pageerror", lambda error, errors=errors: errors.append(error))
            page.on("console", lambda message, errors=errors: errors.append(message.text))
            page.goto(f"http://127.0.0.1:{demo}/")
            expect(page.locator("#mode")).to_contain_text("in control")
            for selector, count in [
                ("#reasons li", 3),
                ("#devices .good", 9),
                ("#seasons circle", 1),
                ("#recent polygon", 5),
            ]:
                expect(page.locator(selector)).to_have_count(count)
            assert page.locator("html").evaluate("node => node.scrollWidth") <= width
            page.screenshot(path=ROOT / f"target/page-{width}.png", full_page=True)
            assert not errors and all(url.startswith(f"http://127.0.0.1:{demo}/") for url in urls)


def test_the_page_keeps_text_as_text_and_says_when_it_is_stale(tmp_path):
    port, name = free_port(), "<img src=x onerror=alert(1)>"
    text = EXAMPLE.replace("9808", str(port)).replace("5020", str(free_port())).replace("/var/lib/islet", "state")
    (tmp_path / "islet.toml").write_text(text.replace("workshop", name))
    with sync_playwright() as playwright:
        page = open_page(playwright, 360)
        with running(ISLET, "run", "--config", tmp_path / "islet.toml", stderr=subprocess.DEVNULL):
            status_when(port, lambda status: status["alarms"])
            page.goto(f"http://127.0.0.1:{port}/")
            expect(page.locator("#alarms")).to_contain_text(name)
            expect(page.locator("#tiles")).to_contain_text("unknown")
            assert page.locator("img").count() == 0
            page.screenshot(path=ROOT / "target/page-alarms.png", full_page=True)
        expect(page.locator("#mode")).to_contain_text("these values are old", timeout=20_000)
