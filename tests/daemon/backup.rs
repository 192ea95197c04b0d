//! A card dies, and the site moves to a new gateway.

use crate::{phones::with_key, site::*};
use serde_json::{Value, json};
use std::{fs, os::unix::fs::PermissionsExt};

const DIESEL: u8 = 8;
const SECRET: &str = "a-private-path";

/// With no site file yet, but the same addresses.
fn new_gateway(old: &Site) -> Site {
    Site {
        folder: tempfile::tempdir().unwrap(),
        devices: old.devices.clone(),
        clock: old.clock.clone(),
        listen: old.listen.clone(),
    }
}

fn past(site: &Site) -> Value {
    serde_json::from_str(&http(&site.listen, "GET /api/history?period=day&date=2021-01-02").unwrap().1).unwrap()
}

#[test]
fn a_backup_of_a_running_site_restores_all_of_it_and_starts_nothing_until_it_is_handed_back() {
    let old = Site::new(60.0);
    old.edit("\n[daemon]", "\n[messages.heartbeat]\nurl_file = 'secrets/beat.url'\n\n[daemon]");
    fs::create_dir(old.path("secrets")).unwrap();
    fs::write(old.path("secrets/beat.url"), format!("http://{}/{SECRET}", free_address())).unwrap();
    old.write_weather(1, 2);
    old.succeed("import history.csv");
    let (simulator, daemon) = (old.lockstep_simulator("--actual actual.csv"), old.lockstep_daemon());
    simulator.totals();
    daemon.terminate();

    old.edit("poll_seconds = 60", "poll_seconds = 0.2");
    let (_simulator, daemon) = (old.simulator("--start-seconds 0"), old.daemon());
    old.status_when("all devices", all_up);
    let (_, key) = old.pair("Kitchen");
    old.succeed("order engine-hours 1234");
    old.succeed("order run-now 2h");
    let (before, costs) = (old.status_when("the totals", all_up), past(&old));
    old.succeed("backup whole.zip");
    assert!(
        old.fail("backup history.csv").contains("is no backup") && old.fail("restore whole.zip").contains("stop islet")
    );
    fs::write(old.path("phone.zip"), old.post("backup", &with_key(&key), &json!({})).1).unwrap();
    old.succeed("order take-back run-now");
    old.modbus(DIESEL, 5, 0, 0);
    drop(daemon);

    let (new, whole) = (new_gateway(&old), old.path("whole.zip"));
    let bytes = fs::read(&whole).unwrap();
    let mut flipped = bytes.clone();
    flipped[bytes.len() - 2000] ^= 1;
    for damaged in [&bytes[..bytes.len() / 2], &flipped] {
        fs::write(new.path("damaged.zip"), damaged).unwrap();
        assert!(new.fail("restore damaged.zip").contains("damaged.zip") && !new.path("islet.toml").exists());
    }
    assert!(new.succeed(&format!("restore {}", whole.display())).contains("handed back"));
    assert_eq!(fs::metadata(new.path("secrets/beat.url")).unwrap().permissions().mode() & 0o777, 0o640);
    for command in ["export", "imports"] {
        assert_eq!(new.succeed(command), old.succeed(command));
    }
    let daemon = new.daemon();
    let after = new.status_when("the doubt", |status| all_up(status) && has_alarm(status, "not_in_auto"));
    assert!(before["totals"]["cost"].as_f64() > Some(1.0) && !has_alarm(&after, "store_failing"));
    assert_eq!((&after["engines"][0]["hours"], &after["orders"], past(&new)), (&json!(1234.0), &json!([]), costs));
    assert!((after["totals"]["cost"].as_f64().unwrap() - before["totals"]["cost"].as_f64().unwrap()).abs() < 1.0);
    let run = json!({"order": "run_now", "value": "1h", "id": "a"});
    assert_eq!(new.post("order", &with_key(&key), &run).0, 200);
    let polls = new.status_when("a poll", all_up)["polls"].as_u64().unwrap();
    new.status_when("more polls", |status| status["polls"].as_u64() > Some(polls + 10));
    assert!(!new.is_told_to_run(DIESEL));
    new.succeed("override diesel auto");
    new.succeed("order run-now 1h");
    wait_for("the genset", || new.is_told_to_run(DIESEL).then_some(()));
    daemon.terminate();

    let from_the_phone = format!("restore {}", old.path("phone.zip").display());
    assert!(new.fail(&from_the_phone).contains("--replace"));
    fs::remove_file(new.path("secrets/beat.url")).unwrap();
    let told = new.succeed(&format!("{from_the_phone} --replace"));
    assert!(told.contains("does not hold") && told.contains("No phone") && !new.path("secrets/beat.url").exists());
    assert!(told.contains("replaced-2") && new.path("state/replaced-2/store").exists(), "{told}");
    assert_eq!(new.succeed("export"), old.succeed("export"));
}

#[test]
fn from_a_ruined_card_the_site_file_is_saved_and_no_machine_is_taken_to_be_free() {
    let old = Site::new(0.2);
    fs::create_dir(old.path("state")).unwrap();
    for name in ["store", "checkpoint"] {
        fs::write(old.path("state").join(name), "ruined").unwrap();
    }
    assert!(old.fail("backup site.zip").contains("not whole") && old.fail("backup site.zip").contains("keep the last"));
    let new = new_gateway(&old);
    assert!(new.succeed(&format!("restore {}", old.path("site.zip").display())).contains("could not be read"));
    let (_simulator, _daemon) = (new.simulator(""), new.daemon());
    new.status_when("the doubt", |status| all_up(status) && has_alarm(status, "not_in_auto"));
}
