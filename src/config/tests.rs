use crate::{
    backtest::replay::{Sight, replay},
    plant::UnitId,
    testing::{SITE, config, mangle, rounds, village_text},
};

const EXAMPLE: &str = include_str!("../../config/islet.toml");

#[test]
fn errors_give_the_line_the_key_and_the_cause() {
    for (from, to, expected) in [
        ("capacity_kwh", "capacity_kw", "battery.capacity_kw: unknown key `capacity_kw`; did you mean `capacity_kwh`?"),
        ("[fuel_cell]", "[fuelcell]", "did you mean `fuel_cell`?"),
        ("capacity_kwh = 200.0", "capacity_kwh = nan", "battery.capacity_kwh: must be from 0.001 to 1e9, not NaN"),
        (
            "capacity_kg = 900.0",
            "capacity_kg = \"900\"",
            "tank.capacity_kg: invalid type: string \"900\", expected a number",
        ),
        ("min_soc = 0.1", "min_soc = 0,1", "decimal point"),
        ("min_soc = 0.1", "min_soc = 10", "battery.min_soc: must be from 0 to 1, not 10"),
        ("min_kw = 12.0", "min_kw = 50.0", "diesel.min_kw: must be from 0 to 40"),
        ("cost_per_kwh = 0.45", "cost_per_kwh = 6", "diesel.cost_per_kwh: must be below"),
        ("[50.0, 0.85]", "[50.0, 8.5]", "electrolyzer.curve: 8.5 kg/h at 50 kW is an efficiency above 100 %"),
        ("[32.0, 0.59]", "[12.0, 0.59]", "electrolyzer.curve: must rise"),
        ("[32.0, 0.59]", "[32,0, 0,59]", "two numbers"),
        ("interval_minutes = 15", "interval_minutes = 7", "site.interval_minutes: must divide an hour"),
        (
            "policy = \"learned\"",
            "policy = \"lerned\"",
            "tuning.policy: unknown value `lerned`; did you mean `learned`?",
        ),
        ("unit = 8", "profile = \"deep-sea-gencom\"", "device.profile: `deep-sea-gencom` is neither"),
        ("unit = 8", "profile = \"enapter-el\"", "cannot serve as diesel"),
        ("name = \"wind\"", "name = \"solar\"", "device.name: is used twice"),
    ] {
        let line = 1 + EXAMPLE[..EXAMPLE.find(from).unwrap()].matches('\n').count();
        let message = config(&EXAMPLE.replacen(from, to, 1)).unwrap_err().to_string();
        assert!(message.starts_with(&format!("site.toml: line {line}: ")) && message.contains(expected), "{message}");
    }
}

#[test]
fn fuel_is_given_in_the_unit_that_it_is_sold_in() {
    let site = |unit: &str, keys: &str| {
        let battery = "battery = { capacity_kwh = 20, max_charge_kw = 4, max_discharge_kw = 5 }";
        let site = format!("site = {{ fuel = 'propane', fuel_unit = '{unit}', fuel_tank_size = 100 }}");
        config(&format!("{battery}\n{site}\ndiesel = {{ fuel_curve = [[4, 1], [8, 1.7]], {keys} }}"))
    };
    let plant = site("us_gallons", "fuel_price = 3").unwrap().plant;
    assert!((plant.units[0].running_cost_per_h(8.0) - 5.1).abs() < 1e-9 && plant.units[0].label() == "genset");
    assert_eq!(plant.site.fuel_tank_litres.map(f64::round), Some(379.0));
    assert_eq!(plant.site.fuel_in_words(189.3), "50 gallons");
    assert_eq!(site("kg", "fuel_price = 3").unwrap().plant.site.fuel_tank_litres.map(f64::round), Some(197.0));
    for (unit, keys, expected) in [
        ("gallons", "fuel_price = 3", "us_gallons"),
        ("pounds", "fuel_price = 3, fuel_cost_per_litre = 1", "leave one out"),
        ("us_gallons", "fuel_price = 300", "diesel.fuel_price: makes a kWh cost"),
    ] {
        let message = site(unit, keys).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_gensets_errors_give_its_own_line() {
    let text = village_text();
    for (from, to, expected) in [
        ("name = \"west\"", "name = \"east\"", "diesel.name: is used twice"),
        ("name = \"west\"", "name = \"fuel_cell\"", "is the name of a stack"),
        ("[[diesel]]\nname = \"east\"", "[[diesel]]", "needs a `name`"),
        ("cost_per_hour = 0.8", "cost_per_hours = 0.8", "did you mean `cost_per_hour`?"),
        ("cost_per_hour = 0.8", "fixed_kw = 41", "diesel.fixed_kw: must be from 12 to 40"),
        ("cost_per_hour = 0.8", "max_kw = 40", "has no use beside a fuel_curve"),
        ("[40.0, 13.25]", "[400.0, 13.25]", "no engine gives 400 kW"),
        ("[40.0, 13.25]", "[40.0, 3.25]", "must rise in both kW and litres an hour"),
        ("per_litre = 1.25", "per_litre = 125", "must be below site.lost_load_cost_per_kwh"),
    ] {
        let line = 1 + text[..text.find(from).unwrap()].matches('\n').count();
        let message = config(&text.replacen(from, to, 1)).unwrap_err().to_string();
        assert!(message.starts_with(&format!("site.toml: line {line}: ")) && message.contains(expected), "{message}");
    }
    let more = (0..6).map(|number| format!("[[diesel]]\nname = '{number}'\nmax_kw = 9\ncost_per_kwh = 1\n"));
    assert!(config(&(text + &more.collect::<String>())).unwrap_err().to_string().contains("limit of 8 gensets"));
}

#[test]
fn battery_power_is_not_counted_twice() {
    let inverter = "[[device]]\nname = 'inverter'\nrole = 'battery'\nprofile = 'sunspec-der'\ntcp = 'localhost'\n";
    assert!(config(&format!("{EXAMPLE}{inverter}")).unwrap_err().to_string().contains("ignore_power"));
    assert!(!config(&format!("{EXAMPLE}{inverter}ignore_power = true")).unwrap().devices[9].profile.reads_power());
}

#[test]
fn a_file_saved_on_windows_loads() {
    let (folder, text) = (tempfile::tempdir().unwrap(), format!("# Größe\n{EXAMPLE}").replace('\n', "\r\n"));
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()]
    {
        std::fs::write(folder.path().join("site.toml"), bytes).unwrap();
        assert_eq!(super::Config::load(&folder.path().join("site.toml")).unwrap().file, config(EXAMPLE).unwrap().file);
    }
}

#[test]
fn a_stack_is_a_curve_a_model_or_an_efficiency() {
    let rated_flow = |section: &str| {
        let plant = config(&SITE.replace("curve = [[8.0, 0.14], [16.0, 0.3], [40.0, 0.68]]", section)).unwrap().plant;
        (
            plant.electrolyzer().map(|stack| (stack.min_kw(), stack.max_kw())).unwrap(),
            crate::math::round_to(plant.kg_per_h(UnitId::ELECTROLYZER, 50.0), 3),
        )
    };
    assert_eq!(rated_flow("max_kw = 50\nmin_kw = 5\nefficiency = 0.6"), ((5.0, 50.0), 0.9));
    assert_eq!(rated_flow("max_kw = 50\nalkaline = {}"), ((7.5, 50.0), 0.897));
    assert!(rated_flow("max_kw = 50\nalkaline = { pressure_bar = 30 }").1 < 0.89);
}

#[test]
fn keys_that_need_a_restart_are_named() {
    let key = |from: &str, to: &str| {
        config(EXAMPLE).unwrap().key_needing_restart(&config(&EXAMPLE.replace(from, to)).unwrap())
    };
    assert_eq!(key("cost_per_kwh = 0.45", "cost_per_kwh = 0.5"), None);
    assert_eq!(key("shadow = true", "shadow = false"), None);
    assert_eq!(key("unit = 8", "unit = 18").unwrap(), "device `diesel`");
}

#[test]
fn a_mangled_file_is_refused_or_can_be_run() {
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..rounds(3000) {
        let text = if rng.bool() { SITE.to_owned() } else { village_text() };
        let Ok(config) = config(&String::from_utf8_lossy(&mangle(&mut rng, text.as_bytes()))) else { continue };
        let controller = crate::control::dispatch::Controller::new(
            config.plant.clone(),
            config.tuning,
            crate::control::oco::Solver::Clarabel,
        );
        let actual = crate::testing::weather(&config.plant, 1, 1);
        assert!(replay(controller, None, &actual[..4], Sight::EarlierRows, || ()).run.totals.cost.is_finite());
        accepted += 1;
    }
    assert!(accepted > 20, "{accepted}");
}

#[test]
fn flexible_loads_and_rationed_fuel_are_checked() {
    const FARM: &str = include_str!("../../config/examples/pump.toml");
    let ration = config(FARM).unwrap().plant.ration.unwrap();
    assert_eq!((ration.first_delivery_s, ration.tank_litres), (1_704_067_200, Some(1000.0)));
    assert_eq!(config(&FARM.replace("\"2024-01-01\"", "2024-01-01")).unwrap().plant.ration, Some(ration));
    for (from, to, expected) in [
        ("\"2024-01-01\"", "\"1/2/2024\"", "fuel.next_delivery: must be a date"),
        ("= 28", "= 0", "fuel.delivery_every_days: must be from 1 to 730"),
        ("= 28", "= 28\ntank_litres = 900", "fuel.tank_litres: differs"),
        ("fuel_tank_litres = 1000.0", "", "fuel: needs the tank's level"),
        ("kwh_per_day = 15.0", "kwh_per_day = 150.0", "kwh_per_day: must be from 0 to 96"),
        ("max_kw = 4.0", "max_kw = 4.0\nmin_kw = 5", "min_kw: must be from 0 to 4"),
        ("\"pump\"\nstore_name", "\"diesel\"\nstore_name", "name: is the name of another kind"),
        ("\"pump\"\nrole", "\"well\"\nrole", "must be the name of a [[flexible_load]]"),
    ] {
        let error = format!("{:#}", config(&FARM.replace(from, to)).unwrap_err());
        assert!(error.contains(expected), "{error}");
    }
}
