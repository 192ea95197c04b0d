//! The commands that need no daemon.

use crate::site::*;
use serde_json::Value;
use std::{fs, process::Command};

fn without_config(site: &Site, arguments: &str) -> String {
    let output =
        Command::new(ISLET).current_dir(site.folder.path()).args(arguments.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn hourly_site(history_days: usize, actual_days: usize) -> Site {
    let site = Site::new(1.0);
    site.write_weather(history_days, actual_days);
    site.edit("interval_minutes = 15", "interval_minutes = 60");
    site
}

#[test]
fn init_writes_a_site_in_shadow_mode_that_check_and_probe_accept() {
    let site = Site::new(1.0);
    let ratings = "--battery-kwh 50 --battery-kw 20 --solar-kw 30 --tank-kg 80 --electrolyzer-kw 10 --fuel-cell-kw 8 --diesel-kw 15";
    let text = without_config(&site, &format!("init {ratings} --profile tank=generic-tank-gauge"));
    fs::write(
        site.path("islet.toml"),
        text.replace("127.0.0.1:5020", &site.devices).replace("/var/lib/islet", "state"),
    )
    .unwrap();
    assert!(site.succeed("check").ends_with("7 devices, shadow mode\n"));
    assert!(site.fail("probe").contains("7 of 7 devices have a problem"));
    let _simulator = site.simulator("");
    let probed = site.succeed("probe");
    assert!(
        probed.lines().any(|line| line.split_whitespace().take(6).eq([
            "soc_percent",
            "input",
            "2",
            "4248",
            "0000",
            "50"
        ])),
        "{probed}"
    );
    assert!(
        without_config(
            &site,
            &format!("init {ratings} --profile diesel=deep-sea-gencomm --profile electrolyzer=enapter-el")
        )
        .contains("enapter-el")
    );
}

#[test]
fn a_fitted_curve_is_valid_configuration() {
    let site = Site::new(1.0);
    fs::write(site.path("points.csv"), "Power [kW];H2 [kg/h]\n30;0,55\n10;0,15\n20;0,36\n40;0,7\n").unwrap();
    assert!(
        without_config(&site, "curve electrolyzer --points points.csv --segments 1")
            .ends_with("curve = [[10.0, 0.15], [40.0, 0.7]]\n")
    );
    let error_with = |segments: usize| {
        let fitted = without_config(&site, &format!("curve fuel_cell --max-kw 40 --segments {segments}"));
        fs::write(site.path("islet.toml"), format!("{}{fitted}", EXAMPLE.split("[fuel_cell]").next().unwrap()))
            .unwrap();
        assert!(site.succeed("check").contains("fuel cell 40 kW"));
        fitted.split_whitespace().nth(4).unwrap().parse::<f64>().unwrap()
    };
    assert!(error_with(8) < error_with(2) / 5.0);
}

#[test]
fn a_backtest_writes_its_table_trace_and_report_and_refuses_to_know_the_future() {
    let site = hourly_site(30, 10);
    site.edit("[site]", "[site]\ncurrency = \"<i>\"");
    let table =
        site.succeed("backtest --history history.csv --actual actual.csv --trace trace.csv --report report.html");
    assert!(table.lines().any(|line| line.starts_with("lost load, kWh")), "{table}");
    assert!(table.contains("gap percent") && table.contains("renewable share percent"), "{table}");
    assert_eq!(fs::read_to_string(site.path("trace.csv")).unwrap().lines().count(), 241);
    let report = fs::read_to_string(site.path("report.html")).unwrap();
    assert!(
        report.matches("<svg").count() == 3
            && report.contains("optimum")
            && report.contains("&#60;i&#62;")
            && !report.contains("http")
    );
    assert!(report.contains("<b>Over these 10 days, islet ") && !report.contains("too small"));
    let cost = |solver: &str| {
        serde_json::from_str::<Value>(&site.succeed(&format!("backtest --actual history.csv --json --solver {solver}")))
            .unwrap()["cost"]
            .as_f64()
            .unwrap()
    };
    assert!((cost("direct") / cost("clarabel") - 1.0).abs() < 0.005);
    assert!(site.fail("plan --actual actual.csv --trace ./actual.csv").contains("also an input"));
    assert!(site.fail("backtest --history actual.csv --actual history.csv").contains("must end before"));
}

#[test]
fn every_study_runs_and_no_method_beats_perfect_foresight() {
    let site = hourly_site(400, 20);
    for (study, rows) in [
        ("efficiency", 3),
        ("references", 8),
        ("methods", 7),
        ("steps", 6),
        ("penalty", 8),
        ("renewables", 20),
        ("ablation", 8),
        ("regret", 5),
    ] {
        let cases: Vec<Value> = serde_json::from_str(
            &site.succeed(&format!("study {study} --history history.csv --actual actual.csv --json")),
        )
        .unwrap();
        assert!(
            cases.len() == rows && cases.iter().all(|case| case["gap_percent"].as_f64().is_none_or(|gap| gap >= 0.0)),
            "{study}: {cases:?}"
        );
    }
    assert!(site.succeed("study efficiency --actual actual.csv --csv").starts_with("case,planned_cost,cost,"));
}

#[test]
fn tuning_prints_a_section_that_loads() {
    let site = hourly_site(730, 1);
    assert!(site.fail("tune --history actual.csv").contains("at least two years"));
    for policy in ["learned", "paper", "rule"] {
        let section = site.succeed(&format!("tune --history history.csv --policy {policy}"));
        let tuned = Site::new(1.0);
        tuned.edit("[tuning]\npolicy = \"learned\"", &section);
        assert!(section.contains(&format!("[tuning.{policy}]")) && tuned.succeed("check").contains("is valid"));
    }
}

#[test]
fn the_report_s_optimum_is_never_the_dearest_and_a_plant_that_is_too_small_is_named() {
    let site = hourly_site(0, 10);
    site.edit("[diesel]", "[diesel]\nin_service = false");
    site.edit("[fuel_cell]", "[fuel_cell]\nin_service = false");
    site.succeed("backtest --actual actual.csv --report report.html");
    let report = fs::read_to_string(site.path("report.html")).unwrap();
    let row = report.split("<tr>").find(|row| row.starts_with("<th>Cost,")).unwrap();
    let costs: Vec<f64> =
        row.split("<td>").skip(1).map(|cell| cell.split('<').next().unwrap().parse().unwrap()).collect();
    assert!(costs[2] <= costs[0] && report.contains("The plant is too small for its load"), "{costs:?}");
    assert!(report.contains("Lost load so far"));
}
