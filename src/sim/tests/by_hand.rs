//! A genset that a person starts: on islet's advice, or on a plain low-battery alarm. The person is often late, sometimes
//! does nothing, and is hard to wake.

use super::{
    ordinary::written,
    sites::{first_genset, rig_from_day},
    *,
};
use crate::{control::supervisor::people::Priority, series::calendar::format_utc};

const HOME: &str = "--site srne --started-by-hand --timezone UTC --battery-kwh 15 --solar-kw 4";
const POLLS_A_DAY: usize = 1440;
const DAYS: usize = 14;
const HOUR_S: f64 = 3600.0;
/// The chance that a message is acted on: by day, and at night if it is loud.
const HEEDS: f64 = 0.8;
const WAKES: f64 = 0.5;

struct Person {
    rng: fastrand::Rng,
    /// When, and whether to start it.
    plan: Option<(f64, bool)>,
    messages: usize,
    woken: usize,
}

impl Person {
    /// They take 5 to 60 minutes, and up to `slack_s` more if they are told that there is time.
    fn hears(&mut self, rig: &Rig, is_to_start: bool, is_loud: bool, slack_s: f64) {
        let is_asleep = rig.core.is_night() && self.plan.is_none();
        self.messages += 1;
        self.woken += usize::from(is_asleep && is_loud);
        // No one sleeps well beside a genset that they have started.
        let chance = if is_asleep && is_to_start { WAKES * f64::from(is_loud) } else { HEEDS };
        let at_s = rig.second + 300.0 + self.rng.f64() * (3300.0 + slack_s);
        if self.rng.f64() < chance {
            self.plan = Some((self.plan.map_or(at_s, |(planned_s, _)| planned_s.min(at_s)), is_to_start));
        }
    }

    /// Unasked, they see to a dark house when they are awake, and to a full battery.
    fn act(&mut self, rig: &mut Rig, soc: f64) {
        let (genset, is_awake) = (first_genset(rig), !rig.core.is_night());
        let runs = rig.world().devices[genset].fault == Fault::StartsItself;
        self.plan.take_if(|(_, is_to_start)| *is_to_start == runs);
        if self.plan.is_none() && if runs { soc > 0.97 } else { is_awake && rig.world().inverter.is_dark() } {
            self.plan = Some((rig.second + 900.0, !runs));
        }
        if let Some((_, is_to_start)) = self.plan.take_if(|(at_s, _)| rig.second >= *at_s) {
            rig.fault(genset, if is_to_start { Fault::StartsItself } else { Fault::None });
        }
    }
}

/// It sounds at a level, again each half hour up to four times, and likewise at 85 % for the stop.
struct LowBatteryAlarm {
    start_soc: f64,
    sounded_s: f64,
    times: usize,
}

#[derive(Debug, Default)]
struct Score {
    dark_minutes: f64,
    cost: f64,
    litres: f64,
    starts: u64,
    messages: usize,
    woken: usize,
}

fn live(start_soc: Option<f64>, peak_kw: f64, day: i64, score: &mut Score) {
    let mut rig = rig_from_day(
        &written(&format!("{HOME} --peak-load-kw {peak_kw}")).replace("poll_seconds = 10", "poll_seconds = 60"),
        day,
    );
    let mut person = Person { rng: fastrand::Rng::with_seed(day as u64), plan: None, messages: 0, woken: 0 };
    let (genset, mut alarm) =
        (first_genset(&rig), start_soc.map(|start_soc| LowBatteryAlarm { start_soc, sounded_s: -HOUR_S, times: 0 }));
    let first_kwh = rig.world().levels.battery_kwh;
    for _ in 0..DAYS * POLLS_A_DAY {
        rig.poll();
        let (soc, runs) =
            (rig.world().levels.battery_kwh / rig.config.plant.battery.capacity_kwh, rig.kw(genset) > 0.0);
        match &mut alarm {
            Some(alarm) if if runs { soc < 0.85 } else { soc > alarm.start_soc } => alarm.times = 0,
            Some(alarm) if alarm.times == 0 || alarm.times < 4 && rig.second > alarm.sounded_s + HOUR_S / 2.0 => {
                (alarm.sounded_s, alarm.times) = (rig.second, alarm.times + 1);
                person.hears(&rig, !runs, !runs, 0.0);
            }
            Some(_) => {}
            None => {
                for message in std::mem::take(&mut rig.told) {
                    if score.messages == 0 && person.messages < 24 {
                        println!("{} at {:.0} %: {}", format_utc(message.time_s), 100.0 * soc, message.title);
                    }
                    if message.title.contains("no need") {
                        person.plan = None;
                    } else if message.title.contains("the genset") {
                        let is_to_start = message.title.contains("start");
                        assert!(!is_to_start || !rig.core.is_night() || message.priority == Priority::Urgent);
                        let slack_s = if message.title.contains("before") { 2.0 * HOUR_S } else { 0.0 };
                        person.hears(&rig, is_to_start, message.priority == Priority::Urgent, slack_s);
                    }
                }
            }
        }
        person.act(&mut rig, soc);
    }
    let world = &rig.bus.transport;
    assert_eq!(world.writes.all, 0);
    let used_up = (first_kwh - world.levels.battery_kwh) * rig.config.plant.usual_cost_per_kwh();
    score.dark_minutes += world.inverter.dark_s / 60.0;
    score.cost += world.totals.paid() + used_up;
    score.litres += world.totals.diesel_litres;
    score.starts += world.totals.starts.diesel;
    score.messages += person.messages;
    score.woken += person.woken;
}

/// The battery lasts the first home most of a day, and the second little more than a night.
/// ISLET_TEST_SCALE=4 brings in the second, and makes it four fortnights of winter for each.
#[test]
fn advice_leaves_less_darkness_and_wakes_people_less_than_a_low_battery_alarm() {
    for peak_kw in [1.0, 1.75].into_iter().take(testing::rounds(1)) {
        let score_of = |start_soc: Option<f64>| {
            let (mut score, fortnights) = (Score::default(), testing::rounds(1) as i64);
            (0..fortnights)
                .for_each(|number| live(start_soc, peak_kw, (300 + 140 * number / fortnights) % 365, &mut score));
            println!("{peak_kw} kW, alarm at {start_soc:?}: {score:.0?}");
            score
        };
        let [advised, late, early] = [None, Some(0.3), Some(0.5)].map(score_of);
        assert!(advised.dark_minutes <= late.dark_minutes && advised.woken < early.woken);
        assert!(advised.cost < 1.1 * early.cost);
    }
}

#[test]
fn someone_who_does_nothing_is_asked_again_each_day_and_told_what_to_do_in_the_dark() {
    let text = written(&format!("{HOME} --peak-load-kw 1")).replace("poll_seconds = 10", "poll_seconds = 60");
    let mut rig = rig_from_day(&super::telling::with_messages(&text), 340);
    rig.run(2 * POLLS_A_DAY);
    let blackout = rig.told.iter().find(|message| message.title.contains("blackout (site)")).unwrap();
    assert!(blackout.text.contains("What to do: Start the genset"), "{blackout:?}");
    assert!(rig.told.iter().all(|message| !message.title.contains("recurring")), "{:?}", rig.told);
    rig.told.clear();
    rig.run(POLLS_A_DAY);
    let requests = rig.told.iter().filter(|message| message.title.contains("start the genset"));
    let hours: Vec<i8> = requests.map(|message| rig.local_hour(message.time_s)).collect();
    assert!((3..=6).contains(&hours.len()) && hours.iter().all(|hour| (7..22).contains(hour)), "{hours:?}");
}
