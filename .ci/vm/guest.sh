#!/bin/sh
# Runs in the guest at each boot. Lines that begin with @ are for the host.
set -eu
argument() { sed -n "s/.*islet\.$1=\([^ ]*\).*/\1/p" /proc/cmdline; }
trap '[ $? = 0 ] || { journalctl -u islet -n 30 --no-pager; echo "@failed $checking"; }' EXIT
checking=boot
passed() { echo "@passed $checking"; }

eventually() {
    for _ in $(seq 200); do
        if "$@"; then return; fi
        sleep 1
    done
    return 1
}
status_has() { islet status --json 2>/dev/null | grep -q "$1"; }
main_pid() { systemctl show --property MainPID --value islet; }
has_restarted() { [ "$(main_pid)" != "$1" ] && status_has '"polls"'; }
has_stored() { journalctl -u islet --no-pager | grep -q "stored the interval"; }

# The service on a simulator's clock, so that it stores many intervals a second. $2 is where its log goes.
run_fast() {
    systemd-run --quiet --collect --unit simulator islet simulate --clock 127.0.0.1:5019 --speed 1000000 --start "$1T00:00:00Z"
    mkdir -p /run/systemd/system/islet.service.d
    cat >/run/systemd/system/islet.service.d/fast.conf <<END
[Service]
ExecStart=
ExecStart=/usr/bin/islet run --config /etc/islet/islet.toml --simulator-clock 127.0.0.1:5019
Environment=ISLET_LOG=islet=debug
StandardError=$2
DeviceAllow=/dev/console rw
END
    systemctl daemon-reload
    systemctl start islet
}

check_the_service() {
    checking="the old release stores imported and measured rows"
    dpkg -i /root/old.deb >/dev/null
    sed 's/^shadow = true.*/shadow = false\npoll_seconds = 20/' /usr/share/islet/islet.toml >/etc/islet/islet.toml
    islet simulate --print-weather --days 5 --start "$(date -d '-300 days' +%F)T00:00:00Z" >/root/history.csv
    islet import /root/history.csv
    run_fast "$(date -d '-290 days' +%F)" journal
    eventually has_stored
    systemctl stop islet simulator
    rm -r /run/systemd/system/islet.service.d
    sed -i 's/^poll_seconds = 20/poll_seconds = 2/' /etc/islet/islet.toml
    systemctl daemon-reload
    systemd-run --quiet --collect --unit simulator islet simulate
    systemctl start islet
    eventually status_has '"polls"'
    islet override diesel 20 --for 2h
    islet export >/root/before.csv
    [ "$(wc -l </root/before.csv)" -gt 481 ]
    passed

    checking="an upgrade restarts the service and keeps its rows and its override"
    pid=$(main_pid)
    dpkg -i /root/new.deb >/dev/null
    eventually has_restarted "$pid"
    status_has '"duties"'
    status_has '"override":{"kw":20'
    islet export | head -n "$(wc -l </root/before.csv)" | cmp - /root/before.csv
    passed

    checking="start"
    printf '\n[[device]]\nname = "late"\nrole = "wind"\nrtu = "/dev/ttyUSB0"\n' >>/etc/islet/islet.toml
    systemctl restart islet
    eventually status_has 'No such file'
    passed

    checking="reload, without /bin/kill"
    [ ! -e /bin/kill ]
    pid=$(main_pid)
    systemctl reload islet
    eventually status_has '"accepted":1'
    passed

    checking="an adapter that is plugged in after the start"
    echo "@plug"
    eventually status_has 'no answer within'
    [ "$(main_pid)" = "$pid" ]
    passed

    checking="the watchdog restarts a stopped process"
    kill -STOP "$pid"
    eventually has_restarted "$pid"
    journalctl -u islet --no-pager | grep -q "Watchdog timeout"
    passed

    systemctl stop islet simulator
    sed -i -e '/^name = "late"/,$d' -e 's/^poll_seconds = 2/poll_seconds = 20/' /etc/islet/islet.toml
    sed -i '$d' /etc/islet/islet.toml
    islet check
}

case $(argument stage) in
service) check_the_service ;;
write)
    checking="writing"
    run_fast "$(argument from)" append:/dev/console
    sleep infinity
    ;;
export) islet export | cut -d, -f1 | sed 's/^/@row /' ;;
esac
sync
echo "@done"
