//! A simulated week over Modbus TCP.

use crate::site::*;
use serde_json::Value;

/// 2022-02-05 is the first day after the history.
fn site_with_history() -> Site {
    let site = Site::new(60.0);
    site.write_weather(400, 7);
    site.edit("files = []", "files = [\"history.csv\"]");
    site
}

#[test]
fn the_daemon_and_the_backtest_agree_on_an_undisturbed_week() {
    for (policy, has_grid) in [("learned", false), ("paper", false), ("learned", true)] {
        let site = site_with_history();
        if has_grid {
            let grid = format!(
                "[grid]\nmax_import_kw = 15\nprice_per_kwh = 0.3\n[[device]]\nname = 'grid'\nrole = 'grid'\ntcp = '{}'\nunit = 20\n[tuning]",
                site.devices
            );
            site.edit("[tuning]", &grid);
            site.edit("min_soc = 0.05", "min_soc = 0.05\nofftake_kg_per_h = 0.1\nunmet_offtake_cost_per_kg = 50");
        }
        site.edit("policy = \"learned\"", &format!("policy = \"{policy}\""));
        // The backtest's machines respond at once.
        site.edit("min_rest_minutes = 15", "min_rest_minutes = 15\nwarm_up_seconds = 0\ncool_down_seconds = 0");
        let backtest: Value =
            serde_json::from_str(&site.succeed("backtest --live --history history.csv --actual actual.csv --json"))
                .unwrap();
        let simulator = site.lockstep_simulator("--actual actual.csv --start-seconds 0");
        let _daemon = site.lockstep_daemon();
        let status = site.status_when("the week's end", is_after("2022-02-12"));
        let number = |value: &Value| value.as_f64().unwrap();
        let counted = number(&status["totals"]["cost"]);
        let (billed, expected) = (simulator.totals()["cost"].as_f64().unwrap(), backtest["cost"].as_f64().unwrap());
        // Near its price it is all one whether hydrogen is spent or kept, so what is left counts.
        let kept_kg = number(&status["tank"]["kg"]) - number(&backtest["end_tank_kg"]);
        let expected = expected + kept_kg * status["tank"]["price_per_kg"].as_f64().unwrap_or(0.0);
        println!("{policy}: backtest {expected}, simulator {billed}, daemon {counted}");
        assert!(expected > 100.0 && (counted / billed - 1.0).abs() < 0.01);
        // The paper's policy runs the battery empty, and the guard, which no backtest has, saves the load it would lose.
        let saved = backtest["lost_load_kwh"].as_f64().unwrap() * 5.0;
        assert!((0.99 * (expected - saved)..1.01 * expected).contains(&billed) && (policy == "paper" || saved < 1.0));
    }
}

#[test]
fn a_week_survives_reloads_and_a_kill() {
    let site = site_with_history();
    let simulator = site.simulator(&format!("--actual actual.csv --clock {} --speed 30000", site.clock));
    let daemon = site.lockstep_daemon();
    site.status_when("learned values", |status| status["basis"] == "learned");

    site.edit("policy = \"learned\"", "policy = \"learned\"\nkernel_bandwidth = -1");
    let refused = site.status_when("the refusal", |status| has_alarm(status, "reload_refused"));
    assert!(refused["basis"] == "learned" && site.metrics().contains("tuning.kernel_bandwidth: must be from"));
    site.edit("kernel_bandwidth = -1", "kernel_bandwidth = 1000");
    let reloaded = site.status_when("the reload", |status| status["reloads"]["accepted"] == 1);
    assert!(reloaded["learning"]["history_days"] == 400.0 && !has_alarm(&reloaded, "reload_refused"));

    let before = site.status_when("midweek", is_after("2022-02-08T12"));
    let (polls, elapsed) = (
        before["polls"].as_i64().unwrap(),
        before["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() - 1_644_019_200,
    );
    assert_eq!(
        (elapsed / 60 + 1, before["devices"][0]["reads"].as_i64().unwrap()),
        (polls, polls),
        "no poll was missed"
    );
    drop(daemon);
    let daemon = site.lockstep_daemon();
    let after = site.status_when("the restart", |status| status["polls"].as_i64().unwrap() < polls);
    assert!(
        after["basis"] == "learned"
            && after["totals"]["cost"].as_f64().unwrap() > 0.98 * before["totals"]["cost"].as_f64().unwrap()
    );
    assert_eq!(site.log().matches("learned from 400 days of history in").count(), 1, "the plan came from the store");

    assert!(simulator.totals()["lost_load_kwh"].as_f64().unwrap() < 1.0);
    daemon.terminate();
    let measured =
        site.succeed("export").lines().filter(|row| row.starts_with("2022-02") && !row.ends_with(',')).count();
    assert!(measured >= 7 * 96 - 1, "{measured}: at most the interval that was open is lost");
}
