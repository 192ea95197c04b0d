"""An owner's orders from the page, in a real browser."""

import contextlib
import http.client
import http.server
import re
import shlex
import subprocess
import threading
import zipfile

import pytest
from conftest import ISLET, ROOT, free_port, get, on_ports, run, running, status_when, wait_for
from playwright.sync_api import expect, sync_playwright
from test_monitoring import WORDS_THAT_BREAK, open_page

SITE = "--site victron --timezone Europe/Rome --fuel-tank-litres 200 --name 'Hill farm'"
PREFIX, PROXY = "/api/hassio_ingress/abc", "127.0.0.2"


@contextlib.contextmanager
def site(folder, daemon_keys=""):
    port, config = free_port(), folder / "islet.toml"
    text = on_ports(run(ISLET, "init", *shlex.split(SITE)), port).replace("/var/lib/islet", "state")
    config.write_text(text.replace("shadow = true", daemon_keys))
    quiet = {"stderr": subprocess.DEVNULL}
    with (
        running(ISLET, "simulate", "--config", config, "--start-seconds=1", "--start=2024-01-01T00:00:00Z", **quiet),
        running(ISLET, "run", "--config", config, **quiet),
    ):
        yield port, config


def watched_page(playwright, width):
    page, errors = open_page(playwright, width), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    expect.set_options(timeout=60_000)
    return page, errors


def give(page, button, value, effect):
    page.get_by_role("button", name=button).click()
    if value is not None:
        page.locator("#orders-form input").fill(value)
    expect(page.locator(".effect")).to_contain_text(effect)
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#orders")).to_contain_text(effect)


@pytest.mark.parametrize("width", [320, 1280])
def test_a_phone_is_paired_gives_orders_takes_one_back_and_is_revoked(width, tmp_path):
    with site(tmp_path) as (port, config), sync_playwright() as playwright:
        status_when(port, lambda status: status["engines"])
        page, errors = watched_page(playwright, width)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#services")).to_contain_text("oil")
        expect(page.locator("#orders-card")).to_be_hidden()

        shown = run(ISLET, "pair", "--config", config, "<i>Kitchen</i>")
        page.goto(scanned(shown, tmp_path))
        give(page, "Run now", None, "The genset runs for 30 min")
        status_when(port, lambda status: status["machines"][0]["power_kw"])
        assert "pair" not in page.url and 'From "<i>Kitchen</i>"' in page.inner_text("#orders")
        page.get_by_role("button", name="Take back").click()
        expect(page.locator("#orders")).to_be_empty()

        page.reload()
        give(page, "Fuel delivered", "", "counts as full")
        give(page, "Engine hours", "1234", "1234 hours")
        expect(page.locator("#services")).to_contain_text("1,234 hours")
        give(page, "Stay quiet", None, "No genset runs until")
        page.get_by_role("button", name="Guests").click()
        page.locator("#orders-form input").fill("2020-01-01T12:00")
        expect(page.locator(".effect")).to_contain_text("in the past")
        expect(page.get_by_role("button", name="Send")).to_be_disabled()
        page.get_by_role("button", name="Battery full by").click()
        expect(page.get_by_role("button", name="Send")).to_be_enabled()
        page.screenshot(path=ROOT / f"target/orders-{width}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width and page.evaluate(WORDS_THAT_BREAK) == []

        with page.expect_download() as download:
            page.get_by_role("button", name="Download a backup").click()
        assert {"islet.toml", "checkpoint.json"} < set(names := zipfile.ZipFile(download.value.path()).namelist())
        assert "phones.json" not in names and errors == []

        run(ISLET, "phones", "--config", config, "--revoke", "<i>Kitchen</i>")
        page.get_by_role("button", name="Send").click()
        expect(page.locator("#orders-answer")).to_contain_text("no longer paired")
        expect(page.locator("#orders-kinds")).to_be_empty()


def scanned(shown, folder):
    """What zbar reads in the QR code, as a terminal with light letters shows it."""
    rows = []
    for line in re.findall("^[ ▀▄█]{20,}$", shown, re.MULTILINE):
        rows += [[sign not in light for sign in line] for light in ("▀█", "▄█")]
    dots = "\n".join(" ".join(str(int(is_dark)) for is_dark in row for _ in range(4)) for row in rows for _ in range(4))
    (folder / "code.pbm").write_text(f"P1 {4 * len(rows[0])} {4 * len(rows)}\n{dots}\n")
    return run("zbarimg", "--raw", "--quiet", "--nodbus", folder / "code.pbm").strip()


@contextlib.contextmanager
def ingress(islet_port):
    """As Home Assistant's does, it serves the page under a path, from an address of its own, and names the user."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(f"{PREFIX}/"):
                return self.send_error(404)
            link = http.client.HTTPConnection("127.0.0.1", islet_port, source_address=(PROXY, 0))
            headers = {**self.headers, "X-Ingress-Path": PREFIX, "X-Remote-User-Display-Name": "Owner"}
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            link.request(self.command, self.path.removeprefix(PREFIX), body, headers)
            answer = link.getresponse()
            self.send_response(answer.status)
            for name, value in answer.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.read())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


ELSEWHERE = """async (url) => {
  const body = JSON.stringify({ order: "run_now", value: "1h", id: "x" });
  await fetch(url + "api/order", { method: "POST", mode: "no-cors", body });
  const headers = { "Content-Type": "application/json" };
  await fetch(url + "api/order", { method: "POST", headers, body }).catch(() => {});
  const frame = document.body.appendChild(Object.assign(document.createElement("iframe"), { src: url }));
  await new Promise((loaded) => (frame.onload = loaded));
}"""


def test_behind_ingress_no_pairing_is_needed_and_no_one_else_is_served(tmp_path):
    with site(tmp_path, f'ingress_from = "{PROXY}"') as (port, _), ingress(port) as proxy, sync_playwright() as browser:
        wait_for(lambda: "oil" in get(proxy, f"{PREFIX}/api/status"))
        with pytest.raises(OSError):
            get(port, "/api/status")
        (page, errors), url = watched_page(browser, 1280), f"http://127.0.0.1:{proxy}{PREFIX}/"
        page.goto(url)
        give(page, "Away", None, "little load")
        assert 'From "Owner"' in page.inner_text("#orders") and errors == []

        page.goto(f"http://localhost:{proxy}/another-site")
        page.evaluate(ELSEWHERE, url)
        assert page.frames[1].locator("#orders").count() == 0 and "runs for" not in get(proxy, f"{PREFIX}/api/status")
