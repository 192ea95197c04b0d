//! What `islet init` writes, rehearsed as it stands.

use crate::site::*;
use std::{
    fs,
    io::Write,
    process::{Command, Stdio},
};

const GUIDE: &str = "--battery-kwh 200 --battery-kw 70 --solar-kw 120 --diesel-kw 40 --tank-kg 900 --electrolyzer-kw 50 \
    --fuel-cell-kw 40 --profile load=eastron-sdm630 --profile solar=sunspec-inverter --profile diesel=deep-sea-gencomm";

fn initialised(flags: &str) -> Site {
    let site = Site::new(1.0);
    let output = Command::new(ISLET).arg("init").args(flags.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{flags}: {}", String::from_utf8_lossy(&output.stderr));
    let mut text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("/dev/serial/by-id/") || text.contains("\n[mqtt]"));
    for port in 5020..5040 {
        let placeholder = format!("127.0.0.1:{port}");
        if text.contains(&placeholder) {
            text = text.replace(&placeholder, &if port == 5020 { site.devices.clone() } else { free_address() });
        }
    }
    fs::write(site.path("islet.toml"), text.replace("127.0.0.1:9808", &site.listen).replace("/var/lib/islet", "state"))
        .unwrap();
    site
}

#[test]
fn each_site_goes_from_init_through_probe_to_a_running_genset() {
    let sites = ["victron", "sma", "deye", "deye-three-phase", "srne", "village"].map(|name| format!("--site {name}"));
    for flags in sites.iter().map(String::as_str).chain([GUIDE]) {
        let site = initialised(flags);
        let _simulator = site.simulator(&format!("--clock {} --speed 300 --start 2021-01-10T00:00:00Z", site.clock));
        assert!(site.succeed("probe").contains("The powers add up"), "{flags}");
        let _daemon = site.lockstep_daemon();
        site.status_when("all devices", all_up);
        site.edit("shadow = true", "shadow = false");
        site.status_when("control", |status| status["shadow"] == false);
        let (genset, kw) = match flags {
            "--site village" => ("genset2", 72.0),
            "--site deye" => ("diesel", 4.8),
            "--site srne" => ("diesel", 3.0),
            GUIDE => ("diesel", 32.0),
            _ => ("diesel", 7.2),
        };
        site.succeed(&format!("override {genset} {kw}"));
        let status =
            site.status_when("the genset", |status| status["machines"][0]["power_kw"].as_f64() > Some(0.95 * kw));
        assert!(
            status["alarms"].as_array().unwrap().iter().all(|alarm| alarm["kind"] == "fallback"),
            "{}",
            status["alarms"]
        );
    }
}

#[test]
fn a_site_with_real_addresses_is_rehearsed_without_touching_them() {
    let site = initialised("--site deye");
    let text = fs::read_to_string(site.path("islet.toml")).unwrap();
    fs::write(site.path("islet.toml"), text.replace(&format!("tcp = \"{}\"", site.devices), "rtu = \"no-such-port\""))
        .unwrap();
    assert!(site.fail("simulate").contains("islet demo --config"));
    let demo = site.spawn(site.command(&format!("demo --listen {}", site.listen)));
    site.status_when("control", |status| {
        all_up(status) && status["shadow"] == false && status["battery"]["capacity_kwh"] == 24.0
    });
    demo.terminate();
    assert!(!site.path("state").exists());
}

#[test]
fn a_mistake_in_a_part_or_a_channel_is_named() {
    for (from, to, cause) in [
        (
            "part_of = \"fuel_cell\"",
            "part_of = \"fuel cell\"",
            "device.part_of: must name a [[device]] that has a role",
        ),
        ("channel = 3", "channel = 1", "switches the same relay as `fuel_cell`"),
        ("channel = 3", "channel = 0", "device.channel: must be from 1 to 32"),
        ("parameters.span_bar = 40", "", "needs parameters = { span_bar = ... }: the gauge pressure at 20 mA"),
        ("parameters.span_bar", "parameters.span", "is no parameter of this profile"),
        ("# quiet_hours", "quiet_hours", "duties.quiet_hours: needs site.timezone"),
    ] {
        let site = initialised("--site village");
        site.edit(from, to);
        let error = site.fail("check");
        assert!(error.contains(cause) && error.contains("islet.toml: line"), "{error}");
    }
}

#[test]
fn the_owner_sees_the_outlook_the_date_to_order_fuel_and_the_saving() {
    let site = initialised("--site village --tank-kg 0");
    site.edit("# name = ", "name = ");
    site.edit("# timezone", "timezone");
    site.edit("poll_seconds = 2", "poll_seconds = 60");
    // The site runs on while the advice is worked out, and must not reach the date to order on a slow machine.
    site.edit("timeout_ms = 1000", "timeout_ms = 1000\nfuel_tank_litres = 45000");
    site.write_weather(370, 0);
    site.succeed("import history.csv");
    let _simulator = site.simulator(&format!("--clock {} --speed 5000 --start 2022-01-06T00:00:00Z", site.clock));
    let _daemon = site.lockstep_daemon();
    site.status_when("a poll", |_| true);
    site.edit("shadow = true", "shadow = false");
    let status = site.status_when("advice", |status| {
        status["advice"]["periods"][0]["saving"].is_number() && status["advice"]["is_for_shadow"] == false
    });
    let (litres, order_by_s) = (
        status["advice"]["outlook"]["worst"]["diesel_litres"].as_f64().unwrap(),
        status["fuel"]["order_by_s"].as_f64().unwrap(),
    );
    let days_left = (order_by_s - 1_641_427_200.0) / 86_400.0 + 14.0;
    assert!((0.5..1.1).contains(&(days_left / (90.0 * 31_500.0 / litres))), "{days_left} days, {litres} litres");
    let shown = site.succeed("status");
    assert!(
        ["North cabin", "CET", "next 90 days", "order by 2022-", "last day"].iter().all(|part| shown.contains(part))
            && !shown.contains("wind"),
        "{shown}"
    );
    assert!(
        site.metrics().contains("islet_outlook_fuel_litres{case=\"worst\"}")
            && site.metrics().contains("islet_fuel_order_by_timestamp_seconds")
    );

    wait_for("no alarm", || site.output("status --check").status.success().then_some(()));
    site.edit("[battery]", "[battery]\nmistake = 1");
    wait_for("the alarm's exit code", || (site.output("status --check").status.code() == Some(3)).then_some(()));
    site.succeed("status");
}

/// Whether it succeeded, and all that it said.
fn try_a_start(site: &Site, answer: &str) -> (bool, String) {
    let mut command = site.command("probe --start diesel");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _ = writeln!(child.stdin.take().unwrap(), "{answer}");
    let output = child.wait_with_output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn probe_proves_a_start_only_when_it_is_confirmed_and_the_genset_is_in_automatic() {
    const GENSET: u8 = 3;
    let site = initialised("--battery-kwh 100 --battery-kw 50 --diesel-kw 20");
    site.edit(
        "min_rest_minutes",
        "warm_up_seconds = 1\ncool_down_seconds = 1\nstart_timeout_seconds = 4\nmin_rest_minutes",
    );
    site.edit("[daemon]", "[guard]\nfollow_seconds = 4\n[daemon]\npoll_seconds = 0.2");
    let _simulator = site.simulator("--start-seconds 1");
    for (fault, answer, said) in [
        (0, "yes", "nothing was started"),
        (4, "start", "not in automatic"),
        (3, "start", "nothing happened"),
        (0, "start", "islet can start and stop this genset"),
    ] {
        site.modbus(GENSET, 6, 100, fault);
        let (has_passed, text) = try_a_start(&site, answer);
        assert!(text.contains(said) && has_passed == said.starts_with("islet can"), "{text}");
        assert!(!site.is_told_to_run(GENSET));
    }

    site.edit("shadow = true", "shadow = false");
    let daemon = site.daemon();
    site.status_when("all devices", all_up);
    assert!(try_a_start(&site, "start").1.contains("stop islet first"));
    site.succeed("override diesel on");
    site.status_when("power", |status| status["machines"][0]["power_kw"].as_f64() > Some(1.0));
    site.modbus(GENSET, 5, 0, 0);
    site.status_when("the hold", |status| has_alarm(status, "not_in_auto"));
    daemon.terminate();
    assert!(try_a_start(&site, "start").1.contains("someone stopped it by hand"));
    let tear =
        |name: &str| ["", "-twin"].map(|twin| fs::write(site.path(&format!("state/{name}{twin}")), "torn").unwrap());
    tear("checkpoint");
    assert!(try_a_start(&site, "start").1.contains("someone stopped it by hand"));
    tear("holds");
    fs::remove_dir_all(site.path("state/store")).unwrap();
    assert!(try_a_start(&site, "start").1.contains("cannot read"));
}

#[test]
fn a_stop_by_hand_during_the_trial_of_a_start_holds_in_the_daemon() {
    const GENSET: u8 = 3;
    let site = initialised("--battery-kwh 100 --battery-kw 50 --diesel-kw 20");
    let _simulator = site.simulator("--start-seconds 1");
    std::thread::scope(|scope| {
        let trial = scope.spawn(|| try_a_start(&site, "start"));
        wait_for("the start", || site.is_told_to_run(GENSET).then_some(()));
        std::thread::sleep(std::time::Duration::from_secs(4));
        site.modbus(GENSET, 5, 0, 0);
        assert!(trial.join().unwrap().1.contains("islet will not start it until"));
    });
    site.edit("shadow = true", "shadow = false");
    let _daemon = site.daemon();
    site.status_when("the hold", |status| has_alarm(status, "not_in_auto"));
}

#[test]
fn a_site_on_mqtt_is_checked_and_rehearsed_with_no_broker() {
    for kind in ["victron-mqtt", "solar-assistant"] {
        let site = initialised(&format!("--site {kind} --flexible-load-kw 1 --profile flexible_load=esphome-relay"));
        let notes = String::from_utf8(site.output("check").stderr).unwrap();
        assert!(notes.contains("\"flexible1\" a timer") && !notes.contains("\"diesel\" a timer"), "{notes}");
        let _demo = site.spawn(site.command(&format!("demo --listen {}", site.listen)));
        site.status_when("control", all_up);
        for (from, to, cause) in [
            ("topic = \"flexible1\"", "topic = \"a/#\"", "device.topic: must be a topic"),
            ("topic = \"a/#\"", "topic = \"a\"\nbroker = \"gx\"", "device.broker: must be the name of a [[broker]]"),
            ("broker = \"gx\"", "unit = 3", "device.unit: is for Modbus"),
            ("unit = 3", "", ""),
            ("# password_file = \"/etc/islet/", "password_file = \"", "mqtt.password_file: needs a `username`"),
            ("# username", "username", "password_file: mqtt.password: No such file"),
        ] {
            site.edit(from, to);
            assert!(cause.is_empty() || site.fail("check").contains(cause), "{}", site.fail("check"));
        }
    }
}

#[test]
fn probe_fills_in_the_guesses_that_devices_can_tell_and_nothing_that_a_person_set() {
    let site = initialised("--site sma --battery-kwh 50 --solar-kw 9");
    site.edit("min_soc = 0.25", "min_soc = 0.3");
    let _simulator = site.simulator("");
    site.edit("capacity_kwh = 50", "capacity_kwh = 36 # CHECK");
    site.edit("solar_kw = 9", "solar_kw = 11");
    let text = || fs::read_to_string(site.path("islet.toml")).unwrap();
    let before = text();
    let offer = site.succeed("probe");
    assert!(
        offer.contains("battery.capacity_kwh = 50 in place of 36") && offer.contains("the battery's level"),
        "{offer}"
    );
    assert_eq!(text(), before);

    site.succeed("probe --fill");
    let after = text();
    assert!(after.contains("capacity_kwh = 50 # the battery's size") && after.contains("solar_kw = 11\n"), "{after}");
    assert_eq!(after.lines().count(), before.lines().count());
    site.succeed("check");
}

#[test]
fn fuel_without_a_gauge_is_reckoned_from_the_last_refill_across_a_restart() {
    let site = initialised("--site deye --fuel-tank-litres 100");
    site.edit("shadow = true", "shadow = false");
    let _simulator = site.simulator(&format!("--clock {} --speed 600 --start 2021-01-10T00:00:00Z", site.clock));
    let daemon = site.lockstep_daemon();
    assert!(site.status_when("all devices", all_up)["fuel"].is_null());
    assert!(site.fail("refuel --level 101").contains("from 0 to 100 litres"));
    site.succeed("refuel --level 60");
    site.succeed("override diesel on");
    site.status_when("a litre to burn", |status| status["fuel"]["litres"].as_f64().is_some_and(|litres| litres < 60.0));
    daemon.terminate();

    let _daemon = site.lockstep_daemon();
    let litres = site.status_when("a poll", |_| true)["fuel"]["litres"].as_f64().unwrap();
    assert!((40.0..60.0).contains(&litres), "{litres}");
}
