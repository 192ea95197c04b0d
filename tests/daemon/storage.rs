//! History through kills, bad disks and moves.

use crate::site::*;
use std::{collections::BTreeSet, fs, process::Command, time::Duration};

/// ISLET_TEST_SCALE multiplies the ten kills.
#[test]
fn no_closed_interval_is_lost_to_kills_at_random_moments() {
    let kills = 10 * std::env::var("ISLET_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let (site, mut rng) = (Site::new(60.0), fastrand::Rng::with_seed(1));
    let _simulator = site.lockstep_simulator("--start 2021-01-01T00:00:00Z");
    for kill in 0..kills {
        let _daemon = site.lockstep_daemon();
        // A third of the kills fall during start-up, when sled is at its most fragile.
        if kill % 3 != 0 {
            site.status_when("a poll", |_| true);
        }
        std::thread::sleep(Duration::from_micros(rng.u64(..if kill % 3 == 0 { 40_000 } else { 500_000 })));
    }
    let (log, export) = (site.log(), site.succeed("export"));
    let stored: BTreeSet<&str> = export.lines().skip(1).map(|row| &row[..20]).collect();
    let closed: Vec<&str> = log
        .lines()
        .filter_map(|line| line.split_once("stored the interval from "))
        .map(|line| line.1)
        .filter(|time| time.len() == 20)
        .collect();
    let span = stored.last().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() - 1_609_459_200;
    let gaps = span as usize / 900 + 1 - stored.len();
    println!("{kills} kills, {} intervals closed, {gaps} open ones lost", closed.len());
    assert!(!closed.is_empty() && closed.iter().all(|time| stored.contains(time)) && gaps <= kills);
    assert!(!log.contains("store_failing"), "{}", log.lines().find(|line| line.contains("store_failing")).unwrap());
}

#[test]
fn control_goes_on_when_the_store_is_unwritable_full_or_damaged() {
    for trouble in ["unwritable", "full", "damaged"] {
        let site = Site::new(60.0);
        let _simulator = site.lockstep_simulator("--start 2021-01-01T00:00:00Z");
        let mut command = Command::new("sh");
        command.current_dir(site.folder.path()).args([
            "-c",
            &format!(
                "trap '' XFSZ; ulimit -f $1; exec {ISLET} run --config islet.toml --simulator-clock {} 2>/dev/null",
                site.clock
            ),
            "sh",
        ]);
        command.arg(if trouble == "full" { "100" } else { "unlimited" });
        if trouble == "unwritable" {
            // Permissions do not stop root, but a file in the way stops anyone.
            fs::write(site.path("disk"), "").unwrap();
            site.edit("state_dir = \"state\"", "state_dir = \"disk/state\"");
        } else if trouble == "damaged" {
            fs::create_dir(site.path("state")).unwrap();
            fs::write(site.path("state/checkpoint"), [0; 500]).unwrap();
        }
        let daemon = site.spawn(command);
        if trouble == "damaged" {
            site.status_when("the doubt", |status| status["alarms"].to_string().contains("whether someone stopped it"));
            for unit in ["diesel", "fuel_cell", "electrolyzer"] {
                site.succeed(&format!("override {unit} auto"));
            }
            site.status_when("its end", |status| !has_alarm(status, "not_in_auto"));
        }
        let polls = site.status_when(trouble, |status| has_alarm(status, "store_failing"))["polls"].as_u64().unwrap();
        let later = site.status_when("control", |status| {
            status["polls"].as_u64().unwrap() > polls + 600 && status["totals"]["cost"].as_f64() > Some(0.0)
        });
        assert!(all_up(&later) && !has_alarm(&later, "not_in_auto"), "{trouble}");
        site.status_when("all load on", |status| !has_alarm(status, "load_shed"));
        daemon.terminate();
    }
}

#[test]
fn history_is_imported_exported_and_restored_with_or_without_a_daemon() {
    let old = Site::new(60.0);
    old.write_weather(70, 1);
    let (_simulator, daemon) = (old.lockstep_simulator("--actual actual.csv"), old.lockstep_daemon());
    old.status_when("the day's end", is_after("2021-03-13"));
    assert!(old.succeed("import history.csv").starts_with("6720 intervals added, 0 replaced, 0 unchanged"));
    assert!(old.succeed("import history.csv").starts_with("0 intervals added, 0 replaced, 6720 unchanged"));
    assert!(old.succeed("import actual.csv").contains("96 left out because islet measured them"));
    let export = old.succeed("export");
    assert_eq!(export.lines().count(), 1 + 71 * 96);
    daemon.terminate();
    assert!(old.succeed("export") == export);

    for is_running in [true, false] {
        let new = Site::new(0.2);
        let daemon = is_running.then(|| new.daemon()).inspect(|_| drop(new.status_when("a poll", |_| true)));
        fs::write(new.path("export.csv"), &export).unwrap();
        new.succeed("restore export.csv");
        assert!(new.succeed("export") == export);
        let _daemon = daemon.unwrap_or_else(|| new.daemon());
        new.status_when("learning", |status| status["learning"]["history_days"] == 71.0);
    }
}

#[test]
fn one_quantity_is_imported_alone_and_an_import_is_taken_out_again() {
    for has_daemon in [false, true] {
        let site = Site::new(0.2);
        site.write_weather(20, 0);
        let running = has_daemon.then(|| (site.simulator(""), site.daemon()));
        let learned_days = |days: f64| {
            running
                .iter()
                .for_each(|_| drop(site.status_when("learning", |status| status["learning"]["history_days"] == days)))
        };
        learned_days(0.0);
        let wind: String = (0..24).map(|hour| format!("\n2021-01-02T{hour:02}:00Z,{}", 70 + hour % 2)).collect();
        fs::write(site.path("wind.csv"), format!("time,wind_kw{wind}")).unwrap();
        assert!(site.fail("import wind.csv").contains("no column holds the load"));
        let report = String::from_utf8(site.output("import history.csv").stderr).unwrap();
        assert!(
            report.contains("load: mean") && report.contains("kWh a year") && report.contains("this is import 2"),
            "{report}"
        );
        learned_days(20.0);
        let noon = || {
            site.succeed("export")
                .lines()
                .find(|row| row.starts_with("2021-01-02T12:00"))
                .map(|row| row.split(',').map(str::to_owned).collect::<Vec<_>>())
        };
        let before = noon().unwrap();

        assert!(site.succeed("import wind.csv").starts_with("0 intervals added, 96 replaced"));
        assert!(noon().is_some_and(|row| row[..4] == before[..4] && row[3] != "0" && row[4] == "70"));
        assert_eq!(site.succeed("imports").lines().count(), 3);
        assert!(site.succeed("forget --import 3").contains("96 kept their load"));
        assert!(noon().is_some_and(|row| row[..4] == before[..4] && row[4] == "0"));
        assert!(site.fail("forget --import 3").contains("nothing of import 3"));

        assert!(site.succeed("forget --from 2021-01-02 --to 2021-01-07").starts_with("480 intervals removed"));
        assert_eq!(noon(), None);
        learned_days(15.0);
        assert!(site.succeed("forget --import 2").starts_with("1440 intervals removed"));
        learned_days(0.0);
    }
}
