//! An owner's orders, as they come from afar.

use super::{
    sites::{POLLS_A_DAY, first_genset, rig_from_day, site_text},
    *,
};
use crate::{
    config::starter::Site,
    control::supervisor::people::OrderKind::{self, *},
    core::owner::OwnerOrder,
    series::calendar::format_utc,
    telemetry::status::Status,
};

const SUMMER_DAY: i64 = 170;

impl Rig {
    pub(super) fn status(&self) -> Status {
        self.core.status(&self.reports, None)
    }

    pub(super) fn owner_says(&mut self, order: OrderKind, value: &str) -> anyhow::Result<String> {
        let order = OwnerOrder { order, value: value.into(), genset: None, id: None };
        self.answer_to(Order::Owner(order), Sender::Page("a phone".into()))
    }

    fn in_hours(&self, hours: i64) -> String {
        format_utc(self.now().wall_s as i64 + 3600 * hours)
    }

    fn standing(&self) -> Vec<OrderKind> {
        self.status().orders.iter().map(|standing| standing.order).collect()
    }

    fn polls_with_the_genset(&mut self, polls: usize) -> usize {
        let genset = first_genset(self);
        let runs = |_: &usize| {
            self.poll();
            self.is_told_to_run(genset)
        };
        (0..polls).filter(runs).count()
    }
}

/// The wind carries it, and the battery has room.
fn calm_site(extra: &str) -> Rig {
    let mut rig = Rig::steady(extra, 30.0, 29.0);
    rig.run(10);
    rig
}

#[test]
fn a_run_ends_by_itself_or_when_it_is_taken_back_and_one_that_is_sent_twice_acts_once() {
    let mut rig = calm_site("");
    let order = OwnerOrder { order: RunNow, value: "5m".into(), genset: None, id: Some("one".into()) };
    assert!(rig.answer_to(Order::Owner(order.clone()), Sender::Mqtt).unwrap().starts_with("order by MQTT: "));
    rig.until(60, |rig| rig.kw(DIESEL) > 0.0);
    assert_eq!(rig.standing(), [RunNow]);
    rig.until(2500, |rig| !rig.is_told_to_run(DIESEL));
    rig.restart();
    rig.run(10);
    assert!(rig.answer_to(Order::Owner(order), Sender::Mqtt).unwrap().contains("already"));
    assert_eq!((rig.polls_with_the_genset(1500), rig.standing()), (0, vec![]));

    rig.owner_says(RunNow, "10h").unwrap();
    rig.until(60, |rig| rig.kw(DIESEL) > 0.0);
    rig.owner_says(TakeBack, "run_now").unwrap();
    assert!(rig.standing().is_empty() && rig.supervisor().override_of(UnitId::genset(0)).is_none());
}

#[test]
fn nothing_from_afar_lifts_a_hold() {
    let mut rig = calm_site("");
    rig.owner_says(RunNow, "1h").unwrap();
    rig.until(60, |rig| rig.kw(DIESEL) > 0.0);
    rig.world().devices[DIESEL].unit.run = false;
    rig.run(30);
    for (order, value) in [(TakeBack, "run_now"), (RunNow, "2h"), (FullBy, &rig.in_hours(1))] {
        rig.owner_says(order, value).unwrap();
        assert_eq!(rig.polls_with_the_genset(700), 0);
    }
    let hand_back = Order::Override { machine: "diesel".into(), setting: Setting::Auto, seconds: 1.0 };
    for order in [hand_back, Order::Reset { device: "diesel 5".into() }] {
        assert!(rig.answer_to(order, Sender::Mqtt).unwrap_err().to_string().contains("at the gateway"));
    }
    assert!(rig.supervisor().is_held(UnitId::genset(0)));
}

#[test]
fn quiet_outlasts_a_restart_and_then_ends() {
    let winter = || rig_from_day(&site_text(Site::Victron), 0);
    let (mut free, mut quiet) = (winter(), winter());
    let genset = first_genset(&free);
    free.run(2 * POLLS_A_DAY);
    free.until(POLLS_A_DAY, |rig| !rig.is_told_to_run(genset));
    free.until(POLLS_A_DAY, |rig| rig.is_told_to_run(genset));
    quiet.until(4 * POLLS_A_DAY, |rig| rig.second >= free.second - 60.0);
    quiet.world().levels.battery_kwh += 0.1 * quiet.config.plant.battery.capacity_kwh;
    quiet.owner_says(QuietUntil, &quiet.in_hours(1)).unwrap();
    quiet.restart();
    assert_eq!((quiet.polls_with_the_genset(POLLS_A_DAY / 25), quiet.standing()), (0, vec![QuietUntil]));
    quiet.until(POLLS_A_DAY, |rig| rig.is_told_to_run(genset));
    assert_eq!((quiet.standing(), quiet.world().inverter.outages), (vec![], 0));
}

#[test]
fn the_battery_is_full_by_the_time_that_was_ordered() {
    let level_then = |is_ordered: bool| {
        let mut rig = rig_from_day(&site_text(Site::Victron), 0);
        rig.run(2 * POLLS_A_DAY);
        if is_ordered {
            rig.owner_says(FullBy, &rig.in_hours(12)).unwrap();
        }
        rig.run(POLLS_A_DAY / 2);
        rig.status().battery.soc.unwrap()
    };
    let (usual, ordered) = (level_then(false), level_then(true));
    assert!(usual < 0.8 && ordered > 0.88, "{usual} {ordered}");
}

#[test]
fn guests_and_an_absence_change_the_load_that_is_expected_until_they_end() {
    let mut rig = rig_from_day(&site_text(Site::Victron), SUMMER_DAY);
    rig.run(2 * POLLS_A_DAY);
    let now = *rig.closed.last().unwrap();
    let expected_kw = |rig: &Rig, hours: std::ops::Range<usize>| {
        let day = &rig.supervisor().controller().possible_days(&now, 1, 3600, 24)[0];
        day.conditions[hours].iter().map(|sample| sample.load_kw).sum::<f64>()
    };
    let (soon_kw, later_kw) = (expected_kw(&rig, 2..10), expected_kw(&rig, 14..24));
    for (order, share) in [(GuestsUntil, 1.5), (AwayUntil, 0.4)] {
        rig.owner_says(order, &rig.in_hours(12)).unwrap();
        let shares = [expected_kw(&rig, 2..10) / soon_kw, expected_kw(&rig, 14..24) / later_kw];
        assert!((shares[0] - share).abs() < 0.1 && (shares[1] - 1.0).abs() < 0.05, "{shares:?}");
        assert_eq!(rig.standing(), [order]);
    }
}

#[test]
fn a_delivery_adds_to_the_tank_a_service_counts_from_now_and_both_can_be_taken_back() {
    let mut rig = calm_site("oil_every_hours = 100\n");
    rig.reload(|config| config.plant.site.fuel_tank_litres = Some(200.0));
    rig.poll();
    assert!(rig.owner_says(FuelDelivered, "40").unwrap_err().to_string().contains("not known what the tank held"));
    rig.answer_to(Order::Refuel { litres: Some(100.0) }, Sender::Gateway(0)).unwrap();
    assert!(rig.owner_says(FuelDelivered, "150").unwrap_err().to_string().contains("does not fit"));
    for (order, value, litres) in [(FuelDelivered, "+40", 140.0), (TakeBack, "fuel-delivered", 100.0)] {
        rig.owner_says(order, value).unwrap();
        assert_eq!(rig.status().fuel.unwrap().litres, litres);
    }

    rig.owner_says(RunNow, "30m").unwrap();
    rig.run(1500);
    let oil_hours = |rig: &Rig| rig.status().engines[0].services[0].hours_left;
    let before = oil_hours(&rig);
    rig.owner_says(EngineHours, "1234").unwrap();
    assert_eq!((rig.status().engines[0].hours, oil_hours(&rig)), (1234.0, before));
    rig.owner_says(ServiceDone, "oil").unwrap();
    assert!(before < 100.0 && oil_hours(&rig) == 100.0);
    rig.owner_says(TakeBack, "service_done").unwrap();
    rig.restart();
    rig.poll();
    assert_eq!((rig.status().engines[0].hours, oil_hours(&rig)), (1234.0, before));
}

#[test]
fn an_owners_run_neither_ends_nor_is_lost_to_an_override_of_another_genset() {
    let mut rig = rig_from_day(&site_text(Site::Village), SUMMER_DAY);
    rig.run(5);
    let [first, second] = [0, 1].map(UnitId::genset);
    let run = |rig: &mut Rig, id: Option<UnitId>| {
        let genset = id.map(|id| rig.config.plant.unit(id).unwrap().name.clone());
        rig.answer_to(Order::Owner(OwnerOrder { order: RunNow, value: "1h".into(), genset, id: None }), Sender::Mqtt)
    };
    run(&mut rig, Some(first)).unwrap();
    rig.order(second, Setting::Kw(0.0), 3600.0);
    rig.poll();
    assert!(run(&mut rig, Some(second)).is_err() && run(&mut rig, None).is_err());
    rig.owner_says(TakeBack, "run_now").unwrap();
    assert_eq!([first, second].map(|id| rig.supervisor().override_of(id).map(|own| own.kw)), [None, Some(0.0)]);
}
