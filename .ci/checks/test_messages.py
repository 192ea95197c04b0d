"""Messages, against a real ntfy and a real mail server, and stand-ins for Telegram and a webhook."""

import contextlib
import email
import email.policy
import http.server
import json
import shutil
import socket
import ssl
import subprocess
import threading

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from conftest import EXAMPLE, ISLET, free_port, get, on_ports, run, running, status_when, wait_for

TOKEN, TOPIC, PASSWORD = "123:Bot_token", "a-topic-no-one-guesses", "correct horse"
NAME = "Hütte <b>*1*</b>"


@pytest.fixture
def site(tmp_path):
    """Writes the site file with these tables, and each secret."""

    def write(tables, **secrets):
        for name, text in secrets.items():
            (tmp_path / name).write_text(f"{text}\r\n")
        port = free_port()
        text = on_ports(EXAMPLE, port).replace("/var/lib/islet", "state").replace("shadow = true", "poll_seconds = 20")
        lines = [line for line in text.splitlines() if not line.startswith(("timezone", 'name = "Example'))]
        own = f'[site]\nname = "{NAME}"\ntimezone = "UTC"'
        (tmp_path / "islet.toml").write_text("\n".join(lines).replace("[site]", own) + "\n" + tables)
        return port

    return write


def islet(folder, command):
    return subprocess.run([ISLET, command, "--config", folder / "islet.toml"], capture_output=True, text=True)


@contextlib.contextmanager
def ntfy(folder, port):
    if not shutil.which("ntfy"):
        pytest.skip("ntfy, which conda-forge has, is not installed")
    # The test's own polls would use up the allowance that ntfy gives to each address.
    flags = [f"--listen-http=127.0.0.1:{port}", "--visitor-request-limit-burst=100000"]
    with running("ntfy", "serve", *flags, cwd=folder, stderr=subprocess.DEVNULL):
        wait_for(lambda: get(port, "/v1/health"))
        yield lambda: [json.loads(line) for line in get(port, f"/{TOPIC}/json?poll=1").splitlines()]


@contextlib.contextmanager
def web_server(answer, context=None):
    """`answer` gives a status and a body for a path and its JSON."""
    received = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(
                (self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "null"))
            )
            status, body = answer(*received[-1])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, received
        finally:
            server.shutdown()


def telegram(path, body):
    if path != f"/bot{TOKEN}/sendMessage":
        return 404, {"ok": False, "error_code": 404, "description": f"Not Found: {path}"}
    if body["chat_id"] != -1001234567890 or not 1 <= len(body["text"]) <= 4096 or "parse_mode" in body:
        return 400, {"ok": False, "error_code": 400, "description": "Bad Request"}
    return 200, {"ok": True}


def own_authority(folder):
    new = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    run(*new, "-subj", "/CN=site", "-keyout", "ca.key", "-out", "ca.pem", cwd=folder)
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE", "-subj", "/CN=server"]
    run(*new, *leaf, "-CA", "ca.pem", "-CAkey", "ca.key", "-keyout", "own.key", "-out", "own.pem", cwd=folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "own.pem", folder / "own.key")
    return context


@contextlib.contextmanager
def mail_server(context):
    letters = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            letters.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password.decode() == PASSWORD, handled=False)

    strict = {"tls_context": context, "require_starttls": True, "auth_required": True, "authenticator": check}
    server = Controller(Handler(), hostname="127.0.0.1", port=free_port(), **strict)
    server.start()
    try:
        yield server.port, letters
    finally:
        server.stop()


def test_a_test_reaches_every_service_as_plain_text_and_no_failure_shows_a_secret(site, tmp_path):
    context, ntfy_port = own_authority(tmp_path), free_port()
    with (
        ntfy(tmp_path, ntfy_port) as notified,
        web_server(telegram, context) as (bot_port, chats),
        web_server(lambda path, _: (200 if "right" in path else 404, path), context) as (hook_port, hooked),
        mail_server(context) as (mail_port, letters),
    ):
        tables = f"""
            [messages]
            ca_file = "ca.pem"
            ntfy.url_file = "ntfy"
            telegram = {{ token_file = "token", chat_id = -1001234567890, server = "https://127.0.0.1:{bot_port}" }}
            webhook.url_file = "hook"
            heartbeat.url_file = "hook"
            [messages.email]
            server = "127.0.0.1:{mail_port}"
            username = "islet"
            password_file = "password"
            from = "islet@example.org"
            to = ["Owner <owner@example.org>"]
        """
        topic, hook = f"http://127.0.0.1:{ntfy_port}/{TOPIC}", f"https://127.0.0.1:{hook_port}"
        site(tables, ntfy=topic, token=TOKEN, password=PASSWORD, hook=f"{hook}/right?key=1")
        sent = islet(tmp_path, "test-message")
        assert (sent.returncode, sent.stdout.count(": sent")) == (0, 5), sent.stdout + sent.stderr
        title = f"{NAME}: a test"
        assert [(one["title"], one["priority"]) for one in notified()] == [(title, 5)]
        assert chats[0][1]["text"].startswith(title) and letters[0]["Subject"] == title
        assert "Nothing is wrong" in letters[0].get_content() and hooked[0][1]["priority"] == "urgent"
        assert hooked[1] == ("/right?key=1", None)

        wrong = {"token": "9:hidden", "password": "hidden", "hook": f"{hook}/hidden"}
        site(tables, ntfy=f"http://127.0.0.1:{ntfy_port}/no/such/hidden", **wrong)
        failed = islet(tmp_path, "test-message")
        assert (failed.returncode, failed.stdout.count("FAILED")) == (1, 5), failed.stdout
        assert "hidden" not in failed.stdout + failed.stderr

        site(tables.replace('ca_file = "ca.pem"', ""), token=TOKEN, password=PASSWORD, hook=f"{hook}/right")
        assert islet(tmp_path, "test-message").stdout.count("certificate") == 4
        (tmp_path / "token").unlink()
        assert "messages.telegram" in islet(tmp_path, "check").stderr


def test_an_alarm_waits_on_disk_through_an_outage_and_a_kill_and_a_deaf_service_holds_up_nothing(site, tmp_path):
    ntfy_port, clock = free_port(), f"127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as deaf, web_server(lambda *_: (200, "OK")) as (beat_port, beats):
        tables = "[messages]\nntfy.url_file = 'ntfy'\nwebhook.url_file = 'deaf'\nheartbeat.url_file = 'beat'\n"
        addresses = {"ntfy": f"{ntfy_port}/{TOPIC}", "deaf": deaf.getsockname()[1], "beat": beat_port}
        port = site(tables, **{name: f"http://127.0.0.1:{rest}" for name, rest in addresses.items()})
        config = tmp_path / "islet.toml"
        simulate = ["simulate", "--config", config, "--clock", clock, "--speed=400", "--start=2024-06-01T10:00:00Z"]
        command, quiet = [ISLET, "run", "--config", config, "--simulator-clock", clock], {"stderr": subprocess.DEVNULL}
        with running(ISLET, *simulate, **quiet):
            with running(*command, **quiet) as daemon:
                status_when(port, lambda status: status["polls"] > 5)
                config.write_text(config.read_text() + "[broken")
                outbox = tmp_path / "state/outbox"
                wait_for(lambda: b"reload refused" in outbox.read_bytes() and beats)
                polls = status_when(port, bool)["polls"]
                status_when(port, lambda status: status["polls"] > polls + 20)
                daemon.kill()
            config.write_text(config.read_text().removesuffix("[broken"))
            with ntfy(tmp_path, ntfy_port) as notified, running(*command, **quiet):
                titles = [f"{NAME}: reload refused (configuration){end}" for end in ("", " is over")]
                wait_for(lambda: [one["title"] for one in notified()] == titles, 180)
                assert "What to do: " in notified()[0]["message"] and TOPIC.encode() not in outbox.read_bytes()
