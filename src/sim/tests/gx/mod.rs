//! The core and both drivers against a genset on a Victron GX.

mod device;

use super::*;
use crate::devices::{
    mqtt::{
        self,
        link::{Message, Payload},
    },
    profile::Quantity,
};
use device::{Gx, LOW_TANK, STOPPED};

const SITE_FILE: &str = "
[battery]
capacity_kwh = 20
max_charge_kw = 6
max_discharge_kw = 6
[diesel]
fuel_curve = [[1.5, 0.7], [5, 1.6]]
fuel_cost_per_litre = 1.5
fixed_kw = 4
warm_up_seconds = 0
cool_down_seconds = 0
[tuning]
policy = 'rule'
[[device]]
name = 'load'
role = 'load'
tcp = 'localhost'
unit = 1
[[device]]
name = 'battery'
role = 'battery'
tcp = 'localhost'
unit = 2
[[device]]
name = 'diesel'
role = 'diesel'
";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Link {
    Modbus,
    Mqtt,
}

enum GensetDriver {
    Modbus(Box<Driver>),
    Mqtt(Box<mqtt::driver::Driver>),
}

struct Cabin {
    link: Link,
    gx: Gx,
    driver: GensetDriver,
    core: Core,
    arrivals: Vec<Arrival>,
    second: u64,
    /// Every alarm and event so far.
    said: Vec<String>,
}

impl Cabin {
    fn new(link: Link, gx: Gx) -> Self {
        let rest = match link {
            Link::Modbus => "profile = 'victron-gx'\ntcp = 'localhost'\nunit = 100",
            Link::Mqtt => "profile = 'victron-gx-mqtt'\ntopic = 'gx'\n[mqtt]\naddress = 'localhost'",
        };
        let config = testing::config(&format!("{SITE_FILE}{rest}")).unwrap();
        let genset = config.devices[2].clone();
        let driver = match link {
            Link::Modbus => GensetDriver::Modbus(Box::new(driver(genset))),
            Link::Mqtt => GensetDriver::Mqtt(Box::new(mqtt::driver::Driver::new(genset.into()))),
        };
        let controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel);
        let arrivals = Disk::new().stored().into_iter().collect();
        let mut cabin =
            Self { link, gx, driver, core: Core::new(config, controller), arrivals, second: 0, said: Vec::new() };
        cabin.run(10);
        cabin
    }

    fn order(&mut self, setting: Setting) {
        let order = Order::Override { machine: "diesel".into(), setting, seconds: 1e5 };
        self.arrivals.push(Arrival::Order { order, by: crate::core::Sender::Gateway(0) });
    }

    fn read_the_genset(&mut self, now_s: f64) -> Report {
        match &mut self.driver {
            GensetDriver::Modbus(driver) => {
                at_once(driver.read(&mut self.gx, now_s));
                driver.report.clone()
            }
            GensetDriver::Mqtt(driver) => {
                tell(&self.gx, driver, now_s);
                driver.update_the_report(None, now_s, now_s);
                driver.report.clone()
            }
        }
    }

    fn poll(&mut self) {
        self.second += 1;
        let (now_s, reads) = (self.second as f64, self.second);
        let load_kw = 1.5 + (self.second % 7) as f64 / 100.0;
        let battery_kw = load_kw - 4.0 * f64::from(self.gx.is_on_load());
        let steady = |values| Report { read_s: Some(now_s), reads, values, ..Report::default() };
        let reports = [
            steady(vec![(Quantity::PowerKw, load_kw)]),
            steady(vec![
                (Quantity::PowerKw, battery_kw),
                (Quantity::SocPercent, 60.0 + now_s / 1000.0),
                (Quantity::ChargeLimitKw, 6.0),
                (Quantity::DischargeLimitKw, 6.0),
            ]),
            self.read_the_genset(now_s),
        ];
        let (now, arrivals) =
            (Now { monotonic_s: now_s, wall_s: START_S as f64 + now_s }, std::mem::take(&mut self.arrivals));
        let effects = self.core.step(Input { now, reports: &reports, arrivals });
        self.said.extend(effects.events.into_iter().map(|event| event.text));
        match &mut self.driver {
            GensetDriver::Modbus(driver) => at_once(driver.write(&mut self.gx, &effects.writes[2].unwrap(), now_s)),
            GensetDriver::Mqtt(driver) => {
                driver.take_instructions(effects.writes[2], now_s, now_s);
                driver.commands(now_s).iter().for_each(|command| self.gx.hear(&command.topic, &command.payload));
                tell(&self.gx, driver, now_s);
            }
        }
        self.gx.tick();
    }

    fn run(&mut self, seconds: u32) {
        (0..seconds).for_each(|_| self.poll());
    }

    fn running(link: Link, gx: Gx) -> Self {
        let mut cabin = Self::new(link, gx);
        cabin.order(Setting::On);
        cabin.run(cabin.gx.warm_up_s + 60);
        cabin.check(cabin.gx.is_on_load() && cabin.gx.cranks == 1, "it carries load");
        cabin
    }

    fn has_said(&self, words: &str) -> bool {
        self.said.iter().any(|text| text.contains(words))
    }

    fn is_held(&self) -> bool {
        self.core.supervisor().is_held(UnitId::genset(0))
    }

    #[track_caller]
    fn check(&self, holds: bool, what: &str) {
        assert!(holds, "{what}, over {:?} at {} s: {:#?}", self.link, self.second, self.said);
    }
}

fn tell(gx: &Gx, driver: &mut mqtt::driver::Driver, now_s: f64) {
    for (topic, payload) in gx.messages() {
        driver.hear(&Message { topic, payload: Payload::Bytes(payload.into()), is_retained: false }, now_s);
    }
}

const LINKS: [Link; 2] = [Link::Modbus, Link::Mqtt];

fn cooling_down_for(cool_down_s: u32) -> Gx {
    let mut gx = Gx::default();
    gx.cool_down_s = cool_down_s;
    gx
}

#[test]
fn an_engine_that_dies_on_its_relay_has_failed_and_is_started_again() {
    for link in LINKS {
        for cool_down_s in [0, 20] {
            let mut cabin = Cabin::running(link, cooling_down_for(cool_down_s));
            cabin.run(600);
            cabin.gx.engine_is_dead = true;
            cabin.run(180);
            cabin.check(
                cabin.has_said("failed start") && cabin.gx.is_on_load() && cabin.gx.cranks == 2,
                "it runs again",
            );
        }
    }
}

#[test]
fn a_stop_for_a_low_tank_is_named_and_ends_with_refuelling() {
    for link in LINKS {
        for cool_down_s in [0, 120] {
            let mut cabin = Cabin::running(link, cooling_down_for(cool_down_s));
            cabin.gx.tank_is_low = true;
            cabin.run(10);
            cabin.check(cabin.is_held() == (cool_down_s > 0), "it may be a person's stop, until the GX says why");
            cabin.run(200);
            cabin.check(!cabin.is_held() && cabin.has_said("lack of fuel"), "the fuel is named");
            cabin.gx.tank_is_low = false;
            cabin.run(60);
            cabin.check(cabin.gx.is_on_load() && !cabin.has_said("failed start"), "it runs again");
        }
    }
}

#[test]
fn a_tank_that_runs_low_after_a_stop_by_hand_does_not_end_the_hold() {
    for link in LINKS {
        let mut cabin = Cabin::running(link, cooling_down_for(60));
        cabin.gx.manual_start = false;
        cabin.run(100);
        assert_eq!(cabin.gx.state, STOPPED);
        cabin.gx.tank_is_low = true;
        cabin.run(30);
        assert_eq!(cabin.gx.state, LOW_TANK);
        cabin.gx.tank_is_low = false;
        cabin.run(300);
        cabin.check(cabin.is_held() && cabin.gx.cranks == 1, "it stays held");
    }
}

#[test]
fn a_timer_that_the_gx_cuts_short_during_its_own_run_is_no_stop_by_hand() {
    for gap_s in [560, 598, 615, 2000] {
        let mut cabin = Cabin::running(Link::Mqtt, Gx::default());
        cabin.gx.wants_its_own_run = true;
        cabin.order(Setting::Kw(0.0));
        cabin.run(gap_s);
        cabin.check(!cabin.gx.manual_start && cabin.gx.is_on_load(), "it runs on");
        cabin.order(Setting::On);
        cabin.run(30);
        cabin.gx.wants_its_own_run = false;
        cabin.run(900);
        cabin.check(
            !cabin.has_said("not in auto") && cabin.gx.is_on_load() && cabin.gx.cranks == 1,
            "the request holds",
        );
        cabin.gx.manual_start = false;
        cabin.run(5);
        cabin.check(cabin.is_held(), "a later stop holds");
    }
}

#[test]
fn a_second_stop_during_the_gxs_own_run_is_a_persons() {
    let mut cabin = Cabin::new(Link::Mqtt, Gx::default());
    cabin.gx.wants_its_own_run = true;
    cabin.run(60);
    cabin.order(Setting::On);
    for _ in 0..10 {
        cabin.run(1);
        cabin.gx.manual_start = false;
    }
    cabin.check(cabin.is_held(), "it is held");
}

#[test]
fn a_gx_that_is_set_to_read_only_is_named_and_no_one_is_blamed() {
    let mut cabin = Cabin::new(Link::Modbus, Gx::default());
    cabin.gx.is_read_only = true;
    cabin.order(Setting::On);
    cabin.run(200);
    cabin.check(cabin.has_said("Access permissions") && !cabin.has_said("not in auto"), "the setting is named");
    cabin.gx.is_read_only = false;
    cabin.run(60);
    cabin.check(cabin.gx.is_on_load(), "it runs");
}

#[test]
fn a_refused_stop_that_is_no_longer_wanted_leaves_no_alarm() {
    let mut cabin = Cabin::new(Link::Modbus, Gx::default());
    (cabin.gx.is_read_only, cabin.gx.manual_start) = (true, true);
    cabin.run(60);
    cabin.order(Setting::Kw(0.0));
    cabin.run(60);
    cabin.gx.manual_start = false;
    cabin.order(Setting::Auto);
    cabin.run(60);
    cabin.check(
        cabin.has_said("write failed") && cabin.core.alarms().iter().all(|alarm| alarm.kind != AlarmKind::WriteFailed),
        "it has cleared",
    );
}

#[test]
fn the_time_for_a_start_begins_when_the_gxs_warm_up_ends() {
    for link in LINKS {
        for warm_up_s in [300, 1800] {
            let mut gx = Gx::default();
            gx.warm_up_s = warm_up_s;
            let cabin = Cabin::running(link, gx);
            cabin.check(!cabin.has_said("failed start") && !cabin.has_said("diesel stopped"), "nothing went wrong");
        }
    }
}

#[test]
fn a_start_by_hand_is_left_alone() {
    for link in LINKS {
        for autostart_is_off in [true, false] {
            let mut cabin = Cabin::running(link, Gx::default());
            cabin.order(Setting::Auto);
            cabin.run(1000);
            assert_eq!(cabin.gx.state, STOPPED);
            cabin.gx.autostart_is_off = autostart_is_off;
            cabin.run(5);
            cabin.gx.manual_start = true;
            cabin.run(1500);
            cabin.check(cabin.gx.manual_start && cabin.gx.is_on_load(), "it still runs");
        }
    }
}
