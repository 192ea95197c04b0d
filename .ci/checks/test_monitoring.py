"""The metrics, the alerts and the dashboard's queries under a real Prometheus; the page in a real browser."""

import contextlib
import csv
import http.server
import json
import re
import shutil
import subprocess
import threading
import urllib.parse
from datetime import datetime
from zoneinfo import ZoneInfo

from conftest import EXAMPLE, ISLET, ROOT, free_port, get, on_ports, run, running, running_demo, status_when, wait_for
from playwright.sync_api import expect, sync_playwright

PROMETHEUS = ROOT / "deploy/prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/islet.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"]}


def has_advice(status):
    return status["advice"]["outlook"] and any(period["saving"] is not None for period in status["advice"]["periods"])


def metrics_of(port):
    status_when(port, has_advice, seconds=300)
    metrics = get(port, "/metrics")
    run("promtool", "check", "metrics", input=metrics)
    return set(re.findall(r"^# TYPE (islet_\w+)", metrics, re.MULTILINE))


def test_metrics_pass_promtool_and_are_documented(demo):
    served = metrics_of(demo)
    for site in ("pump", "weak-grid", "bank"):
        with running_demo(site=site) as port:
            served |= metrics_of(port)
    documented = set(re.findall(r"`(islet_\w+)", (ROOT / "docs/metrics.md").read_text()))
    needs_unrationed_fuel = {"islet_fuel_order_by_timestamp_seconds"}
    needs_trouble = {"islet_reload_error_info", "islet_finding", "islet_finding_age_seconds"}
    needs_a_notice = {"islet_announced_timestamp_seconds"}
    needs_poor_weather = {"islet_genset_fuel_litres_total", "islet_flexible_price_per_kwh"}
    needs_delivered_hydrogen = {"islet_hydrogen_order_by_timestamp_seconds"}
    documented -= needs_delivered_hydrogen
    assert served | needs_trouble | needs_unrationed_fuel | needs_a_notice | needs_poor_weather == documented
    assert set(re.findall(r"islet_\w+", (PROMETHEUS / "alerts.yml").read_text())) <= served | needs_unrationed_fuel


def test_every_alert_is_tested_and_has_a_runbook_entry():
    run("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    run("promtool", "test", "rules", PROMETHEUS / "alerts.test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts.test.yml").read_text()))
    assert alerts == set(re.findall(r"^## (Islet\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))


@contextlib.contextmanager
def prometheus(folder, islet_port, alertmanager_port=None):
    """The shipped configuration, on free ports and without its waits."""
    port = free_port()
    (folder / "alerts.yml").write_text(re.sub(r"for: \d+m", "for: 1s", (PROMETHEUS / "alerts.yml").read_text()))
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("15s", "1s").replace(":9808", f":{islet_port}")
    (folder / "prometheus.yml").write_text(config.replace(":9093", f":{alertmanager_port or free_port()}"))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
    with running("prometheus", *flags, cwd=folder, stderr=subprocess.DEVNULL):
        yield port


def answers(port, target, site=".*"):
    query = target["expr"].replace("$site", site).replace("$__range", "2d")
    return json.loads(get(port, "/api/v1/query?query=" + urllib.parse.quote(query)))["data"]["result"]


def test_every_dashboard_query_returns_data(demo, tmp_path):
    def has_data(target, site):
        result = answers(port, target, site)
        return result and all(series["metric"]["site"] == "local" and series["value"][1] != "NaN" for series in result)

    with prometheus(tmp_path, demo) as port:
        for target in (target for panel in PANELS.values() for target in panel["targets"]):
            for site in (".*", "local"):
                wait_for(lambda target=target, site=site: has_data(target, site))
        assert json.loads(get(port, "/api/v1/label/site/values?match[]=up"))["data"] == ["local"]


@contextlib.contextmanager
def webhook():
    received = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, received
        finally:
            server.shutdown()


def test_a_site_that_dies_shows_as_dead_and_its_alert_reaches_a_webhook(tmp_path):
    islet_port, manager_port = free_port(), free_port()
    text = on_ports(EXAMPLE, islet_port).replace("/var/lib/islet", "state")
    (tmp_path / "islet.toml").write_text(text)
    flags = ["--storage.path=alerts", f"--web.listen-address=127.0.0.1:{manager_port}", "--cluster.listen-address="]

    def shown(title):
        (target,) = PANELS[title]["targets"]
        assert target["instant"], "a range would show its last good value"
        return [series["value"][1] for series in answers(port, target)]

    with webhook() as (hook_port, received), prometheus(tmp_path, islet_port, manager_port) as port:
        routes = (PROMETHEUS / "alertmanager.yml").read_text().replace(":5001", f":{hook_port}")
        (tmp_path / "alertmanager.yml").write_text(routes.replace("group_wait: 30s", "group_wait: 1s"))
        with running("prometheus-alertmanager", "--config.file=alertmanager.yml", *flags, cwd=tmp_path):
            with running(ISLET, "run", "--config", tmp_path / "islet.toml", stderr=subprocess.DEVNULL):
                wait_for(lambda: shown("Sites") == ["1"] and shown("Alarms"))
                received.clear()
            wait_for(lambda: shown("Sites") == ["0"])
            assert shown("Alarms") == shown("Devices answering") == shown("Days of autonomy") == []
            alert = wait_for(lambda: next((one for one in received if one["labels"]["alertname"] == "IsletDown"), None))
    assert (alert["status"], alert["annotations"]["summary"]) == ("firing", "local: islet does not answer")


def open_page(playwright, width):
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
    return browser.new_page(viewport={"width": width, "height": 800})


WORDS_THAT_BREAK = """() => {
  const [texts, broken] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), []];
  while (texts.nextNode()) {
    for (const word of texts.currentNode.data.matchAll(/[A-Za-z]{2,}/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def test_the_period_is_in_the_address_its_energy_adds_up_and_a_failed_fetch_is_tried_again(demo):
    with sync_playwright() as playwright:
        page = open_page(playwright, 360)
        expect.set_options(timeout=60_000)
        page.goto(f"http://127.0.0.1:{demo}/")
        expect(page.locator("#past-totals")).to_contain_text("To the electrolyzer")
        rows = re.findall(r"(From|To|Stored).*\t([\d,]+) kWh", page.locator("#past-totals").inner_text())
        assert sum(int(kwh.replace(",", "")) * (1 if side == "From" else -1) for side, kwh in rows) == 0 < len(rows)

        page.click("#past-year")
        expect(page.locator("#past-title")).to_have_text(re.compile(r"^\d{4}$"))
        last_year = str(int(page.locator("#past-title").inner_text()) - 1)
        page.click("#past-previous")
        expect(page.locator("#past-title")).to_have_text(last_year)
        page.route("**/api/history?*", lambda route: route.abort())
        page.reload()
        expect(page.locator("#past-title")).to_contain_text("could not be fetched")
        page.unroute("**/api/history?*")
        expect(page.locator("#past-title")).to_have_text(last_year)
        page.go_back()
        expect(page.locator("#past-title")).to_have_text(str(int(last_year) + 1))


def test_the_page_draws_on_a_phone_and_a_desktop_and_asks_no_other_host(demo):
    status_when(demo, lambda status: has_advice(status) and status["expected"], seconds=300)
    for width in (320, 1200):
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
                ("#outlook-chart polyline", 2),
                ("#periods tr:not(:has-text('Load lost'))", 6),
                ("#coming polygon", 1),
                ("#recent-battery polyline", 1),
            ]:
                expect(page.locator(selector)).to_have_count(count)
            assert page.locator("html").evaluate("node => node.scrollWidth") <= width
            assert page.evaluate(WORDS_THAT_BREAK) == []
            page.screenshot(path=ROOT / f"target/page-{width}.png", full_page=True)
            # A frame that is being hidden has no width, and the charts are drawn again all the same.
            expect(page.locator("#past-days rect")).not_to_have_count(0)
            page.set_viewport_size({"width": 1, "height": 1})
            expect(page.locator("#past-days svg")).to_have_attribute("width", re.compile(r"^\d\d?$"))
            assert not errors and all(url.startswith(f"http://127.0.0.1:{demo}/") for url in urls)


def test_an_owner_finds_why_and_when_the_genset_runs_and_what_happened_before(tmp_path):
    ratings = "--battery-kwh 12 --solar-kw 3 --peak-load-kw 4 --timezone Asia/Kathmandu --fuel-tank-litres 300"
    (tmp_path / "islet.toml").write_text(run(ISLET, "init", "--site", "deye", *ratings.split()))
    port, quiet = free_port(), {"stderr": subprocess.DEVNULL, "env": {"TMPDIR": str(tmp_path)}}
    demo = [ISLET, "demo", "--config", tmp_path / "islet.toml", f"--listen=127.0.0.1:{port}", "--speed=2000"]
    with running(*demo, **quiet), sync_playwright() as playwright:
        status_when(port, lambda status: any("diesel stopped after" in event["text"] for event in status["events"]))
        run(ISLET, "refuel", "--config", next(tmp_path.glob("islet-demo-*/islet.toml")))
        page = open_page(playwright, 360)
        expect.set_options(timeout=60_000)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#reasons")).to_contain_text(re.compile(r"will probably .*\d\d:(00|15|30|45)"))
        expect(page.locator("#tiles")).to_contain_text(re.compile(r"\d+ litresenough for about \d+ days"))
        expect(page.locator("#recent")).to_contain_text("12:00")
        assert not re.search(r"/kWh|\d\.\d days|UTC", page.locator("body").inner_text())
        page.screenshot(path=ROOT / "target/page-owner.png", full_page=True)

        first_start = next(
            event for event in json.loads(get(port, "/api/status"))["events"] if "started" in event["text"]
        )
        day = datetime.fromtimestamp(first_start["time_s"], ZoneInfo("Asia/Kathmandu"))
        page.click("#past-day")
        page.fill("#past-date", f"{day:%Y-%m-%d}")
        expect(page.locator("#past-events")).to_contain_text(f"{day:%H:%M} {first_start['text']}")

        page.click("#past-month")
        page.fill("#past-date", f"{day.year - 1}-01-20")
        expect(page.locator("#past-title")).to_have_text(f"January {day.year - 1}")
        expect(page.locator("#past-days polyline")).to_have_count(31)
        with page.expect_download() as download:
            page.click("#past-csv")
        days = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert [row["hours"] for row in days] == ["24.0"] * 31 and days[0]["time"] == f"{day.year - 1}-01-01"
        expect(page.locator("#past-totals")).to_contain_text(f"{sum(float(row['load_kwh']) for row in days):,.0f} kWh")


def test_the_page_keeps_text_as_text_and_says_when_it_is_stale(tmp_path):
    port, name = free_port(), "<img src=x onerror=alert(1)>"
    text = on_ports(EXAMPLE, port).replace("/var/lib/islet", "state")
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


def test_the_page_leaves_out_what_a_site_lacks_and_a_faulted_genset_is_not_green(tmp_path):
    port, devices = free_port(), free_port()
    text = on_ports(run(ISLET, "init", "--site", "victron"), port, devices)
    text = text.replace("/var/lib/islet", "state").replace("# name =", "name =").replace("# timezone", "timezone")
    (tmp_path / "islet.toml").write_text(text)
    config, quiet = ["--config", tmp_path / "islet.toml"], {"stderr": subprocess.DEVNULL}
    with (
        sync_playwright() as playwright,
        running(ISLET, "simulate", *config, **quiet),
        running(ISLET, "run", *config, **quiet),
    ):
        status_when(port, lambda status: all(device["up"] for device in status["devices"]))
        run("mbpoll", "-p", devices, "-a", 100, "-0", "-r", 100, "127.0.0.1", 5)
        page = open_page(playwright, 360)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#devices .bad")).to_have_text("unit fault", timeout=20_000)
        expect(page.locator("h1")).to_have_text("North cabin")
        expect(page.locator("#time")).to_contain_text(re.compile("CES?T"))
        assert not re.search("wind|hydrogen|the tank", page.locator("body").inner_text().lower())
        page.screenshot(path=ROOT / "target/page-victron.png", full_page=True)


def test_the_page_shows_a_pump_rationed_fuel_and_a_weak_grid():
    for site, texts in [("pump", ["Water tank", "enough for", "last until"]), ("weak-grid", ["Grid", "cut for about"])]:
        with running_demo(site=site) as port, sync_playwright() as playwright:
            page, errors = open_page(playwright, 360), []
            page.on("pageerror", lambda error, errors=errors: errors.append(error))
            page.goto(f"http://127.0.0.1:{port}/")
            for text in texts:
                expect(page.locator("#tiles")).to_contain_text(text)
            assert not errors and page.evaluate("document.documentElement.scrollWidth") <= 360
