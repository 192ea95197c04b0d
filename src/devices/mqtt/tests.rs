//! Each built-in profile against messages typed from its maker's documents, with no broker.

use super::{
    driver::Driver,
    link::{Message, Payload},
};
use crate::{
    control::supervisor::{Contact, Measured, Mode, RunState, Sent, StartSignal},
    devices::{
        Instructions, Role, builtin,
        modbus::mock,
        profile::{Fitting, Profile, Quantity},
        site::{Readings, layout},
    },
    document::Document,
    testing,
};

struct Bench {
    driver: Driver,
    now_s: f64,
    permit: u32,
}

impl Bench {
    fn new(role: Role, profile: &str, topic: &str) -> Self {
        let profile =
            Profile::from_document(&Document::new("p.toml", builtin::text(profile).unwrap_or(profile))).unwrap();
        let fitting = Fitting { role, channel: None, parameters: &Default::default(), topic: Some(topic) };
        let mut device = mock::device(Role::Load, "generic-meter");
        (device.role, device.drives) = (role, role.machine().map(crate::plant::Machine::first_unit));
        device.profile = profile.fitted(&fitting, "device").unwrap();
        Self { driver: Driver::new(device.into()), now_s: 0.0, permit: 0 }
    }

    fn hear(&mut self, topic: &str, payload: &str) -> &mut Self {
        self.hear_message(topic, Payload::Bytes(payload.into()), false)
    }

    fn hear_message(&mut self, topic: &str, payload: Payload, is_retained: bool) -> &mut Self {
        self.driver.hear(&Message { topic: topic.into(), payload, is_retained }, self.now_s);
        self
    }

    fn wait(&mut self, seconds: f64) -> &mut Self {
        self.now_s += seconds;
        self
    }

    fn seen(&mut self) -> Measured {
        self.driver.update_the_report(None, self.now_s, self.now_s);
        let (plant, devices) = (testing::plant(), [(*self.driver.device).clone()]);
        let readings = Readings {
            plant: &plant,
            devices: &devices,
            reports: std::slice::from_ref(&self.driver.report),
            oldest_s: self.now_s,
        };
        Measured::of(&plant.battery, &layout(&devices), &readings.snapshot())
    }

    fn signal(&mut self) -> StartSignal {
        self.seen();
        self.driver.report.start_signal
    }

    /// What is published, as "topic payload".
    fn order(&mut self, instructions: Instructions) -> Vec<String> {
        self.driver.take_instructions(Some(instructions), self.now_s, self.now_s);
        self.driver
            .commands(self.now_s)
            .iter()
            .map(|command| format!("{} {}", command.topic, command.payload))
            .collect()
    }

    fn run(&mut self, run: bool) -> Vec<String> {
        self.order(Instructions { contact: Some(Contact::for_a_test(run, self.permit)), ..Instructions::default() })
    }

    fn with_a_new_permit(&mut self) -> &mut Self {
        self.permit += 1;
        self
    }
}

const NOTHING: [&str; 0] = [];
const POWER: &str = "stat/gen/POWER";

fn running_tasmota() -> Bench {
    let mut relay = Bench::new(Role::Diesel, "tasmota-relay", "gen");
    assert_eq!(relay.hear(POWER, "OFF").run(true), ["cmnd/gen/PulseTime1 700", "cmnd/gen/POWER1 ON"]);
    assert_eq!(relay.hear(POWER, "ON").signal(), StartSignal::On);
    relay
}

#[test]
fn a_timer_is_renewed_each_minute_and_switches_nothing_on() {
    let mut relay = running_tasmota();
    let published: Vec<String> = (0..120).flat_map(|_| relay.wait(5.0).hear(POWER, "ON").run(true)).collect();
    assert_eq!(published, ["cmnd/gen/PulseTime1 700"; 10]);
    assert_eq!(relay.run(false), ["cmnd/gen/POWER1 OFF"]);
    assert_eq!(relay.hear(POWER, "OFF").wait(15.0).run(false), NOTHING);
}

#[test]
fn a_relay_that_someone_turns_off_is_left_off_however_briefly_it_was_on() {
    let mut relay = running_tasmota();
    relay.hear(POWER, "OFF");
    for _ in 0..200 {
        assert_eq!(relay.wait(5.0).hear(POWER, "OFF").run(true), NOTHING);
    }
    assert_eq!(relay.hear("tele/gen/LWT", "Online").hear(POWER, "OFF").signal(), StartSignal::Withdrawn);
}

#[test]
fn a_relay_that_restarted_needs_a_new_permit_and_a_stage_of_load_does_not() {
    let restarts: [fn(&mut Bench) -> &mut Bench; 2] =
        [|relay| relay.hear("tele/gen/LWT", "Online"), |relay| relay.wait(30.0)];
    for restart in restarts {
        let mut relay = running_tasmota();
        assert_eq!(restart(&mut relay).hear(POWER, "OFF").run(true), NOTHING);
        assert!(relay.signal() == StartSignal::Off && matches!(relay.driver.report.sent, Sent::Lost(_)));
        assert_eq!(relay.with_a_new_permit().run(true).len(), 2);
    }
    let (mut stage, shed) = (
        Bench::new(Role::LoadShed, "tasmota-relay", "gen"),
        Instructions { shed: Some(true), ..Instructions::default() },
    );
    stage.hear(POWER, "ON").order(shed);
    assert_eq!(stage.hear(POWER, "OFF").order(shed).len(), 2);
}

#[test]
fn a_lost_permit_is_reported_only_with_what_was_heard_after_the_loss() {
    let mut relay = running_tasmota();
    relay.wait(1.0).hear("tele/gen/LWT", "Offline").seen();
    assert!(matches!(relay.driver.report.sent, Sent::Start(_)));
    assert_eq!(relay.hear(POWER, "OFF").seen().modules[0].unwrap().state, RunState::Stopped);
    assert!(matches!(relay.driver.report.sent, Sent::Lost(_)));
}

#[test]
fn islets_own_stop_is_not_taken_for_a_persons() {
    let mut relay = running_tasmota();
    relay.run(false);
    assert_eq!(relay.hear(POWER, "ON").with_a_new_permit().run(true), NOTHING, "the stop is still on its way");
    assert_eq!(relay.hear(POWER, "OFF").run(true).len(), 2);
}

#[test]
fn a_command_that_does_not_show_is_reported_and_a_start_is_not_sent_again() {
    let mut relay = Bench::new(Role::Diesel, "esphome-relay", "shed/switch/genset");
    assert_eq!(relay.run(true), NOTHING, "no start goes to a device that is not heard");
    assert_eq!(relay.run(false), ["shed/switch/genset/command OFF"]);
    relay.with_a_new_permit();
    let published: Vec<String> =
        (0..5).flat_map(|_| relay.wait(5.0).hear("shed/switch/genset/state", "OFF").run(true)).collect();
    assert_eq!((published.len(), relay.signal()), (1, StartSignal::Off));
    assert!(relay.driver.report.write_problem.as_ref().unwrap().contains("not switched on"));
    assert!(relay.wait(1.0).hear("shed/status", "offline").seen().modules[0].is_none());
}

#[test]
fn an_esphome_node_that_says_off_and_then_online_has_restarted() {
    let (state, will) = ("shed/switch/genset/state", "shed/status");
    for (after_s, word, signal) in [
        (0.5, "online", StartSignal::Off),
        (2.5, "online", StartSignal::Withdrawn),
        (0.5, "offline", StartSignal::Withdrawn),
    ] {
        let mut relay = Bench::new(Role::Diesel, "esphome-relay", "shed/switch/genset");
        relay.hear(state, "OFF").run(true);
        relay.hear(state, "ON").wait(4.0).seen();
        let meanwhile = relay.hear(state, "OFF").wait(0.2).seen().modules[0].unwrap();
        assert_eq!((meanwhile.state, meanwhile.start_signal), (RunState::Running, StartSignal::On));
        assert_eq!(
            relay.wait(after_s).hear(will, word).wait(3.0).hear(state, "OFF").signal(),
            signal,
            "{after_s} {word}"
        );
        assert_eq!(relay.run(true), NOTHING);
    }
}

#[test]
fn a_stop_by_hand_is_reported_although_islets_own_follows_at_once() {
    let mut relay = running_tasmota();
    relay.hear(POWER, "OFF").run(false);
    assert_eq!(relay.wait(3.0).signal(), StartSignal::Withdrawn);
    relay.run(false);
    assert_eq!(relay.signal(), StartSignal::Off);
}

#[test]
fn a_tasmota_is_asked_for_its_status_and_the_newest_word_on_its_relay_counts() {
    for key in ["POWER", "POWER1"] {
        let (mut relay, status) =
            (running_tasmota(), |on: &str| format!(r#"{{"StatusSTS":{{"UptimeSec":9,"{key}":"{on}"}}}}"#));
        assert!(
            relay.driver.device.profile.ask.iter().all(|ask| ask.topic == "cmnd/gen/STATUS" && ask.payload == "11")
        );
        assert_eq!(relay.wait(5.0).hear("stat/gen/STATUS11", &status("ON")).signal(), StartSignal::On);
        assert!(matches!(relay.driver.report.sent, Sent::Start(_)));
        let off = relay.wait(5.0).hear("stat/gen/STATUS11", &status("OFF")).wait(3.0).seen().modules[0].unwrap();
        assert_eq!((off.state, off.start_signal), (RunState::Stopped, StartSignal::Withdrawn));
    }
}

#[test]
fn a_start_goes_out_only_just_after_the_relay_was_heard() {
    let mut relay = Bench::new(Role::Diesel, "tasmota-relay", "gen");
    assert_eq!(relay.hear(POWER, "OFF").wait(3.0).run(true), NOTHING);
    assert!(relay.driver.must_hear_its_switch(relay.now_s));
    assert!(relay.hear(POWER, "OFF").driver.has_a_start_ready(3.0));
    assert_eq!(relay.run(true).len(), 2);
}

#[test]
fn a_shellys_timer_is_renewed_only_just_after_it_was_heard_to_be_on() {
    let (mut relay, status) = (Bench::new(Role::Diesel, "shelly-relay", "a{index}"), "a{index}/status/switch:0");
    let start =
        [r#"a{index}/rpc {"id":1,"src":"islet","method":"Switch.Set","params":{"id":0,"on":true,"toggle_after":600}}"#];
    assert_eq!(relay.hear(status, r#"{"id":0,"output":false}"#).run(true), start);
    for _ in 0..4 {
        relay.wait(15.0).hear(status, r#"{"id":0,"output":true}"#);
    }
    assert_eq!(relay.wait(3.0).run(true), NOTHING);
    assert_eq!(relay.hear(status, r#"{"id":0,"output":true}"#).run(true), start);
}

#[test]
fn a_retained_or_stale_value_is_no_reading() {
    let (mut battery, level) =
        (Bench::new(Role::Battery, "solar-assistant", "sa"), "sa/total/battery_state_of_charge/state");
    assert_eq!(battery.hear_message(level, Payload::Bytes("80".into()), true).seen().battery_soc, None);
    assert!(battery.driver.report.failure.as_ref().unwrap().contains("retained"));
    battery.hear(level, "64");
    for _ in 0..100 {
        battery.wait(10.0).hear("sa/total/battery_power/state", "1500");
    }
    let seen = battery.seen();
    assert_eq!(
        (seen.battery_soc, seen.battery_kw),
        (Some(0.64), Some(-1.5)),
        "it has not changed while the device lived"
    );
    assert_eq!(battery.wait(61.0).seen().battery_soc, None);
    assert_eq!(
        battery.hear("sa/total/battery_power/state", "1500").seen().battery_soc,
        None,
        "a change may have been missed"
    );
}

#[test]
fn no_value_is_not_zero_and_a_bad_payload_is_counted() {
    let (mut solar, topic) = (Bench::new(Role::Solar, "solar-assistant", "sa"), "sa/inverter_1/pv_power/state");
    for payload in ["", "null", "nan", "None", "unavailable", "inf", "1e99", "12 W", "{\"a\":1}"] {
        assert_eq!(solar.hear(topic, "2500").seen().solar_kw, Some(2.5));
        assert_eq!(solar.hear(topic, payload).seen().solar_kw, None, "{payload}");
    }
    solar.hear_message(topic, Payload::TooLarge, false).hear_message(topic, Payload::Bytes(vec![0xFF]), false);
    assert_eq!(solar.driver.report.refused_payloads, 4);
}

fn gx(role: Role, values: &[(&str, &str)]) -> Bench {
    let mut gx = Bench::new(role, "victron-gx-mqtt", "c0619ab1");
    for topic in gx.driver.topics().cloned().collect::<Vec<String>>() {
        let value =
            values.iter().find(|value| topic == format!("N/c0619ab1/{}", value.0)).map_or("null", |value| value.1);
        gx.hear(&topic, &format!("{{\"value\": {value}}}"));
    }
    gx
}

#[test]
fn a_gx_gives_null_for_a_phase_that_is_not_there_and_nothing_for_a_service_that_has_gone() {
    assert_eq!(gx(Role::Load, &[("system/0/Ac/Consumption/L1/Power", "936")]).seen().load_kw, Some(0.936));
    assert_eq!(gx(Role::Load, &[]).seen().load_kw, None);
    let mut solar = gx(Role::Solar, &[("system/0/Dc/Pv/Power", "1500.0"), ("system/0/Ac/PvOnGrid/L2/Power", "500")]);
    assert_eq!(solar.seen().solar_kw, Some(2.0));
    assert_eq!(solar.hear("N/c0619ab1/system/0/Dc/Pv/Power", "").seen().solar_kw, None);
    let battery = gx(Role::Battery, &[("system/0/Dc/Battery/Soc", "55"), ("system/0/Dc/Battery/Power", "-700")]).seen();
    assert!(battery.battery_soc == Some(0.55) && battery.battery_kw.is_some_and(|kw| (kw - 0.7).abs() < 1e-9));
}

#[test]
fn a_gx_gets_its_timer_before_its_start() {
    let idle = [
        ("generator/0/ManualStart", "0"),
        ("generator/0/State", "0"),
        ("generator/0/Error", "0"),
        ("generator/0/AutoStartEnabled", "1"),
        ("system/0/Ac/ActiveIn/Source", "240"),
    ];
    let mut genset = gx(Role::Diesel, &idle);
    assert_eq!(
        genset.seen().modules[0].map(|reading| (reading.state, reading.mode)),
        Some((RunState::Stopped, Mode::Auto))
    );
    assert_eq!(
        genset.run(true),
        [
            r#"W/c0619ab1/generator/0/ManualStartTimer {"value":600}"#,
            r#"W/c0619ab1/generator/0/ManualStart {"value":1}"#
        ]
    );
    genset.hear("N/c0619ab1/generator/0/AutoStartEnabled", r#"{"value": 0}"#);
    assert_eq!(genset.seen().modules[0].unwrap().mode, Mode::AutostartOff);
    assert!(genset.wait(21.0).hear("N/c0619ab1/generator/0/State", r#"{"value": 0}"#).seen().modules[0].is_none());
}

#[test]
fn a_setpoint_goes_out_when_it_changes_and_again_at_intervals() {
    let profile = "roles = ['flexible_load']\nsubscribe = [{ quantity = 'power_kw', topic = '{topic}/w', json = 'p.1' }]\n\
        publish = [{ value = 'power_kw', topic = '{topic}/set', payload = '{\"w\":{value}}', scale = 0.001 }]";
    let (mut heater, at) = (Bench::new(Role::FlexibleLoad, profile, "h"), |kw| Instructions {
        power_kw: Some(kw),
        ..Instructions::default()
    });
    assert_eq!(heater.hear("h/w", r#"{"p":[0,2]}"#).seen().modules[0].unwrap().kw, Some(2.0));
    assert_eq!(heater.order(at(1.5)), [r#"h/set {"w":1500}"#]);
    assert_eq!(
        [heater.wait(1.0).order(at(1.5)).len(), heater.order(at(2.0)).len(), heater.wait(5.0).order(at(2.0)).len()],
        [0, 1, 1]
    );
    heater.wait(10.0).hear("h/w", r#"{"p":[0,2]}"#).seen();
    assert_eq!(
        heater.driver.report.obeyed.map(|obeyed| obeyed.instructions),
        Some(at(2.0)),
        "a slow poll finds a refresh due"
    );
}

/// Whatever happens, a start goes out only while islet wants one and no one has turned that run off.
#[test]
fn random_messages_never_panic_or_undo_a_stop() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..testing::rounds(300) {
        let mut relay = running_tasmota();
        relay.hear(POWER, "OFF");
        for _ in 0..60 {
            let topic = rng.choice([POWER, "stat/gen/POWER1", "tele/gen/LWT"]).unwrap();
            let plain = rng.choice(["ON", "OFF", "Online", "Offline", "", "{\"value\":[1]}"]).unwrap().as_bytes();
            let payload =
                if rng.bool() || plain.is_empty() { plain.to_vec() } else { testing::mangle(&mut rng, plain) };
            relay.wait(30.0 * rng.f64()).hear_message(topic, Payload::Bytes(payload), rng.u8(..5) == 0);
            assert_eq!(relay.run(true), NOTHING);
        }
    }
}

#[test]
fn a_word_in_place_of_an_error_code_is_refused_and_does_not_read_as_automatic() {
    let mut genset = Bench::new(Role::Diesel, "victron-gx-mqtt", "p");
    let topic = "N/p/generator/0/Error";
    genset.hear(topic, r#"{"value":1}"#);
    for garbage in [r#"{"value":"garbage"}"#, r#"{"value":"inf"}"#] {
        genset.hear(topic, garbage).seen();
        assert!(!genset.driver.report.values.contains(&(Quantity::Auto, 1.0)));
    }
    assert_eq!(genset.driver.report.refused_payloads, 2);
}
