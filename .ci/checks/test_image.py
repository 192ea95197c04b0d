"""The OCI image and the add-on, as far as they can be tried with no container engine."""

import contextlib
import json
import os
import subprocess

import pytest
import yaml
from conftest import ISLET, ROOT, free_port, on_ports, run, running, status_when, wait_for

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="chroot needs root")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("image")
    run(ROOT / "deploy/build-image", ISLET, "amd64", folder)
    return folder


@contextlib.contextmanager
def within(root, *command, user="0:0"):
    with running("chroot", f"--userspec={user}", root, *command, env={"PATH": "/usr/sbin:/usr/bin:/bin"}) as process:
        yield process


def test_umoci_unpacks_the_image_and_its_user_runs_a_site_in_it(built, tmp_path):
    run("tar", "-xf", built / "islet-image.tar", "-C", tmp_path)
    version = run(ISLET, "--version").split()[1]
    run("umoci", "unpack", "--image", f"{tmp_path}:islet:{version}", tmp_path / "bundle")
    root, process = tmp_path / "bundle/rootfs", json.loads((tmp_path / "bundle/config.json").read_text())["process"]
    user, port = "{uid}:{gid}".format(**process["user"]), free_port()
    site = run(
        "chroot", f"--userspec={user}", root, "/usr/bin/islet", "init", "--site=srne", "--timezone=Africa/Nairobi"
    )
    (root / "etc/islet/islet.toml").write_text(on_ports(site, port))
    with within(root, *process["args"], user=user):
        status = status_when(port, lambda status: status["polls"] > 1)
    assert user != "0:0" and status["local_time"].endswith("EAT") and (root / "var/lib/islet/checkpoint").exists()
    assert (root / "etc/ssl/certs/ca-certificates.crt").read_text().count("BEGIN CERTIFICATE") > 100


def test_the_addon_writes_a_site_file_for_ingress_once_and_runs_it(built, tmp_path):
    config = yaml.safe_load((built / "islet-addon/config.yaml").read_text())
    assert {"name", "version", "slug", "description"} < config.keys() and config["arch"] == ["amd64"]
    run("tar", "-xf", built / "islet-addon/layer.tar.gz", "-C", tmp_path)
    for folder in ("data", "config"):
        (tmp_path / folder).mkdir()
    (tmp_path / "data/options.json").write_text(json.dumps(config["options"], indent=2))
    start = json.loads((built / "islet-addon/Dockerfile").read_text().split("CMD ")[1])
    site, ask = tmp_path / "config/islet.toml", ["chroot", tmp_path, "/usr/bin/islet", "status", "--json"]
    for edit in ("", "# edited\n"):
        # Its addresses are the real ones, so it gets a network with nothing in it.
        with running("unshare", "--net", "chroot", tmp_path, *start, stderr=subprocess.DEVNULL):
            status = wait_for(lambda: subprocess.run(ask, capture_output=True).stdout)
        assert json.loads(status)["orders_need_pairing"] is False and json.loads(status)["shadow"]
        assert site.read_text().endswith(edit) and ':8099"' in site.read_text()
        site.write_text(site.read_text() + "# edited\n")
    assert (tmp_path / "data/state/checkpoint").exists()
