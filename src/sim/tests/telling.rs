//! What people are told by message.

use super::{
    sites::{POLLS_A_DAY, first_genset, rig_from_day, site_text},
    *,
};
use crate::{config::starter::Site, control::supervisor::people::Priority, series::calendar::local};

pub(super) fn with_messages(text: &str) -> String {
    text.replace("# timezone", "timezone") + "\n[messages.webhook]\nurl_file = 'never read'\n"
}

impl Rig {
    pub(super) fn local_hour(&self, time_s: i64) -> i8 {
        local(time_s, &self.config.plant.zone).hour()
    }

    fn run_until_hour(&mut self, hour: i8) {
        self.until(POLLS_A_DAY, |rig| rig.local_hour(rig.now().wall_s as i64) == hour);
    }

    fn titles(&self) -> Vec<&str> {
        self.told.iter().map(|message| message.title.split_once(": ").unwrap().1).collect()
    }
}

#[test]
fn a_healthy_site_sends_only_its_weekly_report_on_monday_morning() {
    let mut rig = rig_from_day(&with_messages(&site_text(Site::Victron)), 60);
    rig.run(2 * POLLS_A_DAY);
    rig.restart();
    rig.until(10 * POLLS_A_DAY, |rig| !rig.told.is_empty());
    let (report, litres) = (rig.told[0].clone(), rig.supervisor().totals().diesel_litres);
    let time = local(report.time_s, &rig.config.plant.zone);
    assert_eq!((time.weekday(), time.hour()), (jiff::civil::Weekday::Monday, 7), "{report:?}");
    for part in ["the sun gave", "running hours", &format!("about {litres:.0} l"), "Change the oil"] {
        assert!(litres > 1.0 && report.text.contains(part), "{}", report.text);
    }
    rig.restart();
    rig.run(POLLS_A_DAY);
    assert_eq!(rig.titles(), ["the week"]);
}

#[test]
fn a_failed_start_at_night_wakes_someone_only_if_the_battery_will_not_last() {
    for (kwh, hour, priority) in [(90, 7, Priority::CanWait), (15, 4, Priority::Urgent)] {
        let text = site_text(Site::Victron).replace("capacity_kwh = 36", &format!("capacity_kwh = {kwh}"));
        let mut rig = rig_from_day(&with_messages(&text), 170);
        let genset = first_genset(&rig);
        rig.run(POLLS_A_DAY / 2);
        rig.run_until_hour(4);
        rig.fault(genset, Fault::FailsToStart);
        rig.order_kw(Machine::Diesel, 5.0, 5.0 * 3600.0);
        rig.until(POLLS_A_DAY, |rig| rig.titles().iter().any(|title| title.starts_with("failed start")));
        let message = rig.told.iter().find(|message| message.title.contains("failed start")).unwrap().clone();
        assert_eq!((rig.local_hour(message.time_s), message.priority), (hour, priority), "{:?}", rig.told);
        assert!(
            message.text.contains("islet tries") && message.text.contains("What to do: Check the fuel"),
            "{message:?}"
        );

        rig.restart();
        rig.run(100);
        rig.fault(genset, Fault::None);
        rig.hand_back(UnitId::genset(0));
        rig.run(POLLS_A_DAY / 2);
        let own: Vec<&str> = rig.titles().into_iter().filter(|title| title.starts_with("failed start")).collect();
        assert_eq!([own[0], own[own.len() - 1]], ["failed start (diesel)", "failed start (diesel) is over"]);
        assert!(own[1..own.len() - 1].iter().all(|title| title.contains("now threatens")), "{own:?}");
    }
}
