//! `islet savings` and `islet size`, on the example home.

use crate::site::*;
use serde_json::Value;
use std::fs;

const HOME: &str = include_str!("../../config/examples/home.toml");
const LOG: &str = include_str!("../../config/examples/home-log.csv");

/// With March and April.
fn home() -> Site {
    let (site, lines) = (Site::new(1.0), LOG.lines().collect::<Vec<_>>());
    fs::write(site.path("islet.toml"), HOME).unwrap();
    fs::write(site.path("log.csv"), [&lines[..1], &lines[1 + 24 * 59..1 + 24 * 120]].concat().join("\n")).unwrap();
    site
}

fn json(site: &Site, command: &str) -> Value {
    serde_json::from_str(&site.succeed(&format!("{command} --json"))).unwrap()
}

#[test]
fn the_saving_names_todays_levels_counts_the_hidden_sun_and_loses_no_load() {
    let site = home();
    let figures = json(&site, "savings log.csv --start 30 --stop 80%");
    let figure = |key: &str| figures[key].as_f64().unwrap();
    assert!(figure("least_saving") < figure("saving") && figure("saving") < figure("most_saving"), "{figures}");
    assert!(figure("hidden_solar_kwh") > 10.0 && figures["islet"]["lost_load_kwh"] == 0.0, "{figures}");
    let by_the_powers = json(&site, "savings log.csv --start 30 --stop 80 --battery-level none");
    assert!((by_the_powers["hidden_solar_kwh"].as_f64().unwrap() / figure("hidden_solar_kwh") - 1.0).abs() < 0.4);
    assert!(site.succeed("savings log.csv --start 30 --stop 80").contains("at 30 % and stopping it at 80 %"));
    assert!(site.fail("savings log.csv --start 10 --stop 80").contains("battery.min_soc"));
    assert!(site.fail("savings log.csv --start 30 --stop 80 --history log.csv").contains("know the future"));
    let imported = site.output("import log.csv --dry-run");
    assert!(String::from_utf8(imported.stderr).unwrap().contains("solar only followed the load"));
}

#[test]
fn a_level_that_is_stuck_absurd_or_mostly_missing_hides_no_more_and_no_less_sun_than_the_powers_show() {
    let site = home();
    let log = fs::read_to_string(site.path("log.csv")).unwrap();
    let hidden_kwh = |level: &dyn Fn(usize, &str) -> String| {
        let (heading, rows) = log.split_once('\n').unwrap();
        let cells = rows.lines().map(|line| line.rsplit_once(',').unwrap()).enumerate();
        let rows: String = cells.map(|(row, (rest, own))| format!("\n{rest},{}", level(row, own))).collect();
        fs::write(site.path("odd.csv"), format!("{heading}{rows}")).unwrap();
        json(&site, "size odd.csv --load-following")["hidden_solar_kwh"].as_f64().unwrap()
    };
    let (by_the_level, by_the_powers) = (hidden_kwh(&|_, own| own.into()), hidden_kwh(&|_, _| String::new()));
    assert!(by_the_powers > 0.0 && by_the_powers != by_the_level);
    assert_eq!(hidden_kwh(&|_, own| format!("{own} %")), by_the_level);
    assert_eq!(hidden_kwh(&|_, _| "100".into()), by_the_powers);
    assert_eq!(hidden_kwh(&|_, own| (0.7 * own.parse::<f64>().unwrap()).to_string()), by_the_powers);
    let with_strays = hidden_kwh(&|row, own| if row % 50 == 0 { "65535" } else { own }.into());
    assert!((with_strays / by_the_level - 1.0).abs() < 0.1);
    assert!(hidden_kwh(&|row, own| if row > 1300 { own } else { "" }.into()) >= by_the_powers);
}

#[test]
fn a_purchase_that_stops_lost_load_shows_that_and_nothing_owned_is_sold() {
    let site = home();
    site.edit(&HOME[HOME.find("[diesel]").unwrap()..HOME.find("[prices]").unwrap()], "");
    site.edit("genset = {", "# genset = {");
    site.edit("up_to = 30, step = 5", "sizes = [5, 30]");
    let told = site.succeed("size log.csv");
    assert!(told.contains("beyond the limit") && told.contains("lost load, %"), "{told}");
    assert!(told.contains("\n15 kWh of battery") && !told.contains("-10 kWh"), "{told}");
    assert!(told.starts_with("Add ") && !told.contains("genset") && !told.contains("fuel"), "{told}");
}

#[test]
fn cheap_solar_is_added_dear_solar_is_not_and_the_report_keeps_a_name_as_text() {
    let site = home();
    site.edit("Example home", "<b>Home");
    site.edit("price = 800, upkeep_per_year = 10", "price = 10");
    let answer = json(&site, "size log.csv --report report.html");
    let (best, now) = (&answer["best"], &answer["as_it_is"]);
    assert!(
        best["sizes"]["solar"].as_f64() > Some(8.0)
            && best["litres_per_year"].as_f64() < now["litres_per_year"].as_f64()
    );
    assert_eq!((&now["investment"], answer["missing_months"].as_array().unwrap().len()), (&0.0.into(), 10));
    let page = fs::read_to_string(site.path("report.html")).unwrap();
    assert!(
        page.contains("&#60;b&#62;Home")
            && page.matches("<svg").count() == 4
            && page.contains("lacks January, February, May")
    );

    site.edit("price = 10", "price = 100000");
    site.edit("price = 400", "price = 100000");
    let told = site.succeed("size log.csv");
    assert!(told.starts_with("Add nothing.") && told.contains("never"), "{told}");
}

#[test]
fn bad_or_missing_prices_name_their_place() {
    for (from, to, complaint) in [
        ("price = 400, ", "", "`price`"),
        ("life_hours = 8000", "life_hours = -1", "prices.genset.life_hours"),
        ("up_to = 30", "up_to = 10", "prices.battery.up_to"),
        ("solar = {", "wind = {", "site.wind_kw"),
        (&HOME[HOME.find("[prices]").unwrap()..], "", "no [prices]"),
    ] {
        let site = home();
        site.edit(from, to);
        let error = site.fail("size log.csv");
        assert!(error.contains("islet.toml") && error.contains(complaint), "{error}");
    }
}

#[test]
fn the_prices_that_init_offers_work_once_they_are_uncommented() {
    let site = home();
    let init =
        std::process::Command::new(ISLET).args(["init", "--site", "victron", "--solar-kw", "5"]).output().unwrap();
    let text = String::from_utf8(init.stdout).unwrap();
    let table = &text[text.find("# [prices]").unwrap()..text.find("\n[daemon]").unwrap()];
    fs::write(site.path("islet.toml"), text.replace(table, &format!("\n{table}").replace("\n# ", "\n"))).unwrap();
    assert_eq!(json(&site, "size log.csv --load-following --timezone UTC")["additions"].as_array().unwrap().len(), 2);
}

#[test]
fn a_payback_ends_with_the_parts_life_and_not_with_the_years_that_are_priced() {
    let site = home();
    site.edit("price = 400", "price = 30");
    site.edit("years = 20", "years = 1");
    let payback = || json(&site, "size log.csv --load-following")["additions"][0]["payback_years"].as_f64();
    assert!(payback() > Some(1.0), "{:?}", payback());
    site.edit("life_cycles = 4000", "life_cycles = 100");
    assert_eq!(payback(), None);
}

#[test]
fn the_batterys_first_filling_is_no_gift_on_a_short_log() {
    let litres = |initial_soc: f64| {
        let (site, lines) = (home(), LOG.lines().collect::<Vec<_>>());
        fs::write(site.path("log.csv"), lines[..1 + 24 * 8].join("\n")).unwrap();
        site.edit("[battery]", &format!("[battery]\ninitial_soc = {initial_soc}"));
        json(&site, "size log.csv")["as_it_is"]["litres_per_year"].as_f64().unwrap()
    };
    let (from_low, from_full) = (litres(0.3), litres(1.0));
    assert!((from_full / from_low - 1.0).abs() < 0.04, "{from_low} {from_full}");
}
