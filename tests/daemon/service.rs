//! The daemon on the real clock: systemd, signals, clients and absent devices.

use crate::site::*;
use rustix::process::Signal;
use std::{
    io::Write,
    net::TcpStream,
    os::unix::{fs::PermissionsExt, net::UnixDatagram},
    process::{Command, Stdio},
    time::Duration,
};

const ELECTROLYZER: u8 = 6;
const DIESEL: u8 = 8;

#[test]
fn it_starts_with_every_device_absent_feeds_the_watchdog_and_adopts_devices_as_they_come() {
    let site = Site::new(0.2);
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut command = site.command("run");
    command.env("NOTIFY_SOCKET", site.path("notify"));
    let daemon = site.spawn(command);
    for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(String::from_utf8_lossy(&message[..length]).trim(), expected);
    }
    drop(systemd);
    assert_eq!(http(&site.listen, "GET /healthz").unwrap().0, 200);
    assert!(site.metrics().contains("islet_device_up{device=\"battery\",role=\"battery\"} 0"));

    let _simulator = site.simulator("");
    site.status_when("all devices", all_up);
    assert!(site.metrics().contains("islet_battery_level_ratio 0."));
    site.modbus(4, 6, 100, 1);
    site.status_when("the battery's loss", |status| {
        has_alarm(status, "device_lost") && status["battery"]["soc"].is_null()
    });
    assert!(!site.metrics().contains("islet_battery_level_ratio 0."), "an old reading must not look live");
    daemon.terminate();
    assert_eq!(site.log().matches("subject=\"battery level\"").count(), 3, "raised, cleared and raised: once each");
}

#[test]
fn overrides_are_recorded_and_sigterm_leaves_the_safe_state() {
    let site = Site::new(0.2);
    site.edit("diesel = \"keep\"", "diesel = \"run\"");
    let (_simulator, daemon) = (site.simulator("--start-seconds 0 --start 2021-06-01T12:00:00Z"), site.daemon());
    site.status_when("all devices", all_up);
    assert_eq!(std::fs::metadata(site.path("state/control.sock")).unwrap().permissions().mode() & 0o777, 0o660);
    assert!(site.fail("override diesel 400").contains("12 to 40 kW"));
    assert!(site.fail("override diesel 20 --for 8d").contains("7 days"));
    site.succeed("override electrolyzer 10 --for 10m");
    wait_for("the electrolyzer", || site.is_told_to_run(ELECTROLYZER).then_some(()));
    let status = site.succeed("status");
    assert!(status.contains("an operator asked for 10 kW") && status.contains("override by user"), "{status}");

    daemon.terminate();
    assert!(
        !site.is_told_to_run(ELECTROLYZER) && site.is_told_to_run(DIESEL) && site.log().contains("in its safe state")
    );
    assert!(site.fail("status").contains("not running"));
    let _daemon = site.daemon();
    site.status_when("the override to come back", |status| status["machines"][1]["override"]["kw"] == 10.0);
}

#[test]
fn sighup_reloads_on_the_same_connection_and_a_key_that_needs_a_restart_is_named() {
    let site = Site::new(0.2);
    let (_simulator, daemon) = (site.simulator(""), site.daemon());
    site.status_when("all devices", all_up);
    let port = format!(":{:04X}", site.devices.rsplit_once(':').unwrap().1.parse::<u16>().unwrap());
    let connections = || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let rows = table.lines().map(|row| row.split_whitespace().map(str::to_owned).collect::<Vec<_>>());
        rows.filter(|row| row[2].ends_with(&port) && row[3] == "01")
            .map(|row| row[1].clone())
            .collect::<std::collections::BTreeSet<_>>()
    };
    let before = wait_for("one connection for nine units", || Some(connections()).filter(|found| found.len() == 1));
    daemon.signal(Signal::HUP);
    site.status_when("the reload", |status| status["reloads"]["accepted"] == 1);
    site.edit("poll_seconds = 0.2", "poll_seconds = 0.3");
    let status = site.status_when("the refusal", |status| status["reloads"]["refused"] == 1);
    assert_eq!(status["reloads"]["error"], "a change of daemon.poll_seconds needs a restart");
    assert!(site.metrics().contains("islet_reload_ok 0"));
    wait_for("the same connection", || (connections() == before).then_some(()));

    site.edit("[battery]", "[battery");
    assert!(site.succeed("status").contains("ALARM"), "a broken file does not cut the operator off");
}

#[test]
fn shadow_mode_writes_nothing_even_at_the_end() {
    let site = Site::new(60.0);
    site.edit("shadow = false", "shadow = true");
    let (_simulator, daemon) = (site.lockstep_simulator("--start 2021-01-01T00:00:00Z"), site.lockstep_daemon());
    let wants_a_machine = |status: &serde_json::Value| {
        status["machines"].as_array().unwrap().iter().any(|machine| machine["setpoint_kw"].as_f64() > Some(0.0))
    };
    site.status_when("a decision to run something", wants_a_machine);
    let status = site.status_when("two days", is_after("2021-01-03"));
    assert!(
        status["devices"].as_array().unwrap().iter().all(|device| device["writes"] == 0)
            && status["alarms"] == serde_json::json!([]),
        "{}",
        status["alarms"]
    );
    daemon.terminate();
    assert!((6..=9).all(|unit| !site.is_told_to_run(unit) && site.modbus(unit, 3, 0, 2) == [0; 4]));
    assert!(site.succeed("export").lines().count() > 2 * 96, "it learns all the same");
}

#[test]
fn a_second_instance_is_refused() {
    let site = Site::new(0.2);
    let _daemon = site.daemon();
    site.status_when("the first", |_| true);
    assert!(site.fail("run").contains("another islet is already using"));
}

#[test]
fn http_changes_nothing_and_clients_that_hang_lock_no_one_out() {
    let site = Site::new(0.2);
    site.edit("name = \"workshop\"", r#"name = '<b>"shop"\</b>'"#);
    let _daemon = site.daemon();
    let polls = site.status_when("a poll", |_| true)["polls"].as_u64();
    let hanging: Vec<TcpStream> = (0..200).map(|_| TcpStream::connect(&site.listen).unwrap()).collect();
    hanging.iter().for_each(|mut stream| drop(stream.write(b"GET / HT")));
    site.status_when("more polls", |status| status["polls"].as_u64() > polls);
    for (request, expected) in [
        ("GET /", 200),
        ("GET /api/history?period=year", 200),
        ("GET /api/history.csv?date=soon", 400),
        ("HEAD /metrics", 200),
        ("POST /api/status", 405),
        ("PUT /", 405),
        ("GET /../islet.toml", 404),
    ] {
        assert_eq!(http(&site.listen, request).unwrap().0, expected, "{request}");
    }
    assert!(http(&site.listen, &format!("GET /{}", "a".repeat(100_000))).is_none_or(|reply| reply.0 >= 400));
    assert!(site.metrics().contains(r#"device="<b>\"shop\"\\</b>""#));
}

#[test]
fn the_demo_needs_no_files() {
    let site = Site::new(1.0);
    let demo = Process(
        Command::new(ISLET)
            .args(["demo", "--listen", &site.listen])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let status = site.status_when("a learned decision", |status| status["basis"] == "learned" && all_up(status));
    assert_eq!(status["seasons"]["past_years"].as_array().unwrap().len(), 3);
    demo.terminate();
}

#[test]
fn control_is_handed_over_and_back_by_a_reload() {
    let site = Site::new(0.2);
    site.edit("shadow = false", "shadow = true");
    let (_simulator, _daemon) = (site.simulator("--start-seconds 0 --start 2021-06-01T12:00:00Z"), site.daemon());
    site.status_when("all devices", all_up);
    site.succeed("override diesel 20");
    let writes = |status: &serde_json::Value| -> u64 {
        status["devices"].as_array().unwrap().iter().map(|device| device["writes"].as_u64().unwrap()).sum()
    };

    site.edit("shadow = true", "shadow = false");
    let status = site.status_when("control", |status| status["shadow"] == false && writes(status) > 0);
    assert!(status["machines"][0]["override"].is_null() && status["reloads"]["refused"] == 0, "{status}");
    site.succeed("override electrolyzer 10");
    wait_for("the electrolyzer", || site.is_told_to_run(ELECTROLYZER).then_some(()));

    site.modbus(ELECTROLYZER, 6, 100, 1);
    site.edit("shadow = false", "shadow = true");
    site.status_when("a device that has missed it", |status| {
        status["alarms"].to_string().contains("not yet taken the safe state")
    });
    site.modbus(ELECTROLYZER, 6, 100, 0);
    let polls =
        site.status_when("the safe state", |status| !has_alarm(status, "write_failed"))["polls"].as_u64().unwrap();
    let after = |more: u64| site.status_when("more polls", |status| status["polls"].as_u64() > Some(polls + more));
    let handed_back = writes(&after(5));
    assert!(!site.is_told_to_run(ELECTROLYZER) && writes(&after(35)) == handed_back);
}

#[test]
fn a_finding_is_shown_survives_a_restart_and_can_be_reset() {
    let site = Site::new(20.0);
    let _simulator = site.lockstep_simulator("--worn --start 2021-01-01T00:00:00Z");
    let is_weak =
        |status: &serde_json::Value| status["findings"].to_string().contains("The diesel gives 32 of its 40 kW.");
    let daemon = site.lockstep_daemon();
    site.status_when("a finding", is_weak);
    daemon.terminate();

    site.edit("shadow = false", "shadow = true");
    let _daemon = site.lockstep_daemon();
    assert!(is_weak(&site.status_when("a poll", |_| true)));
    for view in [site.succeed("status"), site.succeed("findings")] {
        assert!(view.contains("gives 32 of its 40 kW"), "{view}");
    }
    assert!(site.metrics().contains("islet_finding{finding=\"power_kw\",subject=\"diesel\"} 32"));
    assert!(site.fail("findings --reset nobody").contains("battery, inverter, diesel"));
    site.succeed("findings --reset diesel");
    site.status_when("the reset", |status| !is_weak(status));
}
