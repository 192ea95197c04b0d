"""The package under real systemd in qemu: upgrade, start, reload, hot-plug, watchdog and power cuts.

    apt-get install --no-install-recommends qemu-system-x86 mmdebstrap e2fsprogs
    python3 .ci/vm/run.py

It needs root on Debian 12 for amd64, and cargo-deb, but no KVM. The guest has no network.
"""

import argparse
import contextlib
import datetime
import random
import re
import shutil
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
WORK = ROOT / "target/vm"
FIRST_RELEASE = "6036f82"
LONGEST_BOOT_S = 900
# More than one boot can simulate, so that no date comes twice.
DAYS_A_BOOT = 10

UNIT = """[Service]
ExecStart=/bin/sh /root/guest.sh
StandardOutput=append:/dev/console
[Install]
WantedBy=multi-user.target
"""


def run(*command: object, folder: Path = ROOT) -> None:
    subprocess.run([str(part) for part in command], cwd=folder, check=True)


def build_first_release(package: Path) -> None:
    source = WORK / "first-release"
    shutil.rmtree(source, ignore_errors=True)
    run("git", "clone", "--quiet", "--no-checkout", ROOT, source)
    run("git", "checkout", "--quiet", FIRST_RELEASE, folder=source)
    if (ROOT / "target/release").exists():
        # Its dependencies are mostly the same.
        shutil.copytree(ROOT / "target/release", source / "target/release")
    run(source / "deploy/build-deb", "--fast", "--output", package)
    shutil.rmtree(source)


def build_system(system: Path) -> None:
    # An initrd with only the disk's drivers halves each boot.
    small_initrd = (
        "mkdir -p $1/etc/initramfs-tools/conf.d $1/usr/share/initramfs-tools/modules.d"
        " && echo MODULES=list >$1/etc/initramfs-tools/conf.d/guest"
        " && printf 'virtio_pci\\nvirtio_blk\\ncrc32c_generic\\next4\\n' >$1/usr/share/initramfs-tools/modules.d/guest"
    )
    packages = "systemd-sysv,udev,linux-image-amd64,adduser,tzdata,kmod"
    sources = [
        path for name in ("sources.list.d/debian.sources", "sources.list") if (path := Path("/etc/apt", name)).exists()
    ]
    unfinished = system.with_suffix(".part")
    shutil.rmtree(unfinished, ignore_errors=True)
    flags = ["--quiet", "--variant=apt", f"--include={packages}", f"--setup-hook={small_initrd}"]
    run("mmdebstrap", *flags, "--format=directory", "bookworm", unfinished, *sources[:1])
    unfinished.rename(system)


def build_disk(system: Path, old: Path, new: Path) -> None:
    for source, name in [(old, "old.deb"), (new, "new.deb"), (HERE / "guest.sh", "guest.sh")]:
        shutil.copy(source, system / "root" / name)
    (system / "etc/systemd/system/guest.service").write_text(UNIT)
    run("systemctl", "--quiet", "--root", system, "enable", "guest.service")
    run("systemctl", "--quiet", "--root", system, "mask", "serial-getty@ttyS0.service")
    (WORK / "disk.img").unlink(missing_ok=True)
    run("mke2fs", "-q", "-F", "-t", "ext4", "-d", system, WORK / "disk.img", "2G")


@contextlib.contextmanager
def booted(system: Path, arguments: str) -> Iterator[tuple[subprocess.Popen[str], Iterator[str]]]:
    """The guest and its console. Leaving cuts its power."""
    machine = "-m 1024 -nic none -display none -serial stdio -no-reboot -device qemu-xhci -chardev null,id=usb"
    command = ["qemu-system-x86_64", *machine.split(), "-monitor", "unix:monitor,server,nowait"]
    command += ["-kernel", str(next(system.glob("boot/vmlinuz-*"))), "-initrd", str(next(system.glob("boot/initrd*")))]
    command += ["-append", f"root=/dev/vda rw console=ttyS0 quiet {arguments}"]
    command += ["-drive", "file=disk.img,format=raw,if=virtio"]
    guest = subprocess.Popen(
        command, cwd=WORK, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    )
    deadline = threading.Timer(LONGEST_BOOT_S, guest.kill)
    deadline.start()
    with (WORK / "console.log").open("a", buffering=1) as log:

        def lines() -> Iterator[str]:
            for line in guest.stdout or []:
                log.write(line)
                if "@failed" in line:
                    sys.exit(f"{line.strip()}; see {log.name}")
                yield line.strip()

        try:
            yield guest, lines()
        finally:
            deadline.cancel()
            guest.kill()
            guest.wait()


def messages(system: Path, stage: str) -> Iterator[str]:
    with booted(system, f"islet.stage={stage}") as (_, console):
        for message in (line.partition("@")[2] for line in console):
            if message == "done":
                return
            yield message
    sys.exit(f"the guest did not finish `{stage}`; see {WORK / 'console.log'}")


def check_the_service(system: Path) -> None:
    for message in messages(system, "service"):
        if message == "plug":
            with contextlib.chdir(WORK), socket.socket(socket.AF_UNIX) as monitor:
                monitor.connect("monitor")
                monitor.sendall(b"device_add usb-serial,chardev=usb,always-plugged=on\n")
                answer = b""
                while answer.count(b"(qemu)") < 2 and (more := monitor.recv(4096)):
                    answer += more
        elif message.startswith("passed"):
            print(message, flush=True)


def write_until_cut(system: Path, first_day: datetime.date, after_s: float) -> set[str]:
    """The intervals that the daemon said it had stored."""
    stored: set[str] = set()
    with booted(system, f"islet.stage=write islet.from={first_day}") as (guest, console):
        for line in console:
            if "store_failing" in line:
                sys.exit(f"the store was damaged: {line}")
            if found := re.search(r"stored the interval from (\S{19}Z)", line):
                if not stored:
                    threading.Timer(after_s, guest.kill).start()
                stored.add(found[1])
    if not stored:
        sys.exit(f"nothing was stored; see {WORK / 'console.log'}")
    return stored


def check_power_cuts(system: Path, cuts: int) -> None:
    moments, acknowledged = random.Random(1), set()
    for cut in range(1, cuts + 1):
        first_day = datetime.date.today() + datetime.timedelta(days=DAYS_A_BOOT * cut)
        acknowledged |= write_until_cut(system, first_day, moments.uniform(0, 4))
        print(f"cut {cut}: {len(acknowledged)} intervals acknowledged so far", flush=True)
    kept = {message.removeprefix("row ") for message in messages(system, "export")}
    if lost := sorted(acknowledged - kept):
        sys.exit(f"{len(lost)} acknowledged intervals were lost, the first from {lost[0]}")
    print(f"passed {cuts} power cuts: none of {len(acknowledged)} acknowledged intervals was lost")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--package", type=Path, help="check this package instead of building one")
    parser.add_argument("--cuts", type=int, default=20)
    arguments = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK / "console.log").unlink(missing_ok=True)
    system, old, new = WORK / "system", WORK / f"{FIRST_RELEASE}.deb", arguments.package or WORK / "new.deb"
    if not system.exists():
        build_system(system)
    if not old.exists():
        build_first_release(old)
    if not arguments.package:
        run(ROOT / "deploy/build-deb", "--fast", "--deb-revision", 2, "--output", new)
    build_disk(system, old, new)
    check_the_service(system)
    check_power_cuts(system, arguments.cuts)


if __name__ == "__main__":
    main()
