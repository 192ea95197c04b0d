//! The generator service of a Victron GX, as its source (dbus_generator, `startstop.py`) behaves, with an engine on its
//! relay and an inverter behind that.

use crate::devices::{
    modbus::{Failure, Target, Transport},
    profile::Table,
};
use tokio_modbus::ExceptionCode;

pub const STOPPED: u16 = 0;
const RUNNING: u16 = 1;
const WARMING_UP: u16 = 2;
const COOLING_DOWN: u16 = 3;
const STOPPING: u16 = 4;
pub const LOW_TANK: u16 = 5;
/// The inverter takes this long to accept a genset.
const ACCEPTED_AFTER_S: u32 = 8;
const STOPPING_S: u32 = 5;
const GENSET_W: u16 = 4000;

#[derive(Default)]
pub struct Gx {
    pub warm_up_s: u32,
    pub cool_down_s: u32,
    pub is_read_only: bool,
    pub autostart_is_off: bool,
    /// One of its own conditions for a start is met.
    pub wants_its_own_run: bool,
    pub tank_is_low: bool,
    /// Until its relay next opens.
    pub engine_is_dead: bool,
    pub manual_start: bool,
    /// It shows what the GX commands, and not what the engine does.
    pub state: u16,
    pub cranks: u32,
    state_s: u32,
    now_s: u32,
    timer_s: i64,
    /// When the timer was last counted down. Only a full stop clears this.
    counted_s: Option<u32>,
}

impl Gx {
    pub fn tick(&mut self) {
        (self.now_s, self.state_s) = (self.now_s + 1, self.state_s + 1);
        self.manual_start &= !self.tank_is_low;
        if self.manual_start && self.timer_s > 0 {
            self.timer_s -= i64::from(self.now_s - self.counted_s.replace(self.now_s).unwrap_or(self.now_s));
            self.manual_start = self.timer_s > 0;
        }
        let runs = !self.tank_is_low && (self.manual_start || self.wants_its_own_run && !self.autostart_is_off);
        let at_rest = if self.tank_is_low { LOW_TANK } else { STOPPED };
        let state = match (self.state, runs) {
            (STOPPED | LOW_TANK, true) if self.warm_up_s > 0 => WARMING_UP,
            (WARMING_UP, true) if self.state_s < self.warm_up_s => WARMING_UP,
            (_, true) => RUNNING,
            (RUNNING, false) if self.cool_down_s > 0 => COOLING_DOWN,
            (COOLING_DOWN, false) if self.state_s < self.cool_down_s => COOLING_DOWN,
            (COOLING_DOWN, false) => STOPPING,
            (STOPPING, false) if self.state_s < STOPPING_S => STOPPING,
            (_, false) => at_rest,
        };
        self.cranks +=
            u32::from(matches!(self.state, STOPPED | LOW_TANK | STOPPING) && matches!(state, RUNNING | WARMING_UP));
        if state != self.state {
            (self.state, self.state_s) = (state, 0);
        }
        self.engine_is_dead &= state != STOPPING && state != at_rest;
        if state == at_rest {
            (self.counted_s, self.timer_s) = (None, 0);
        }
    }

    pub fn is_on_load(&self) -> bool {
        self.state == RUNNING && self.state_s >= ACCEPTED_AFTER_S && !self.engine_is_dead
    }

    fn set_manual_start(&mut self, is_on: bool) {
        if self.manual_start && !is_on {
            self.timer_s = 0;
        }
        self.manual_start = is_on;
    }

    /// Each with its register and its path.
    fn values(&self) -> [(u16, &'static str, u16); 9] {
        let condition =
            if self.manual_start { 1 } else { 4 * u16::from(self.state == RUNNING && self.wants_its_own_run) };
        [
            (3500, "generator/0/ManualStart", self.manual_start.into()),
            (3501, "generator/0/RunningByConditionCode", condition),
            (3506, "generator/0/State", self.state),
            (3507, "generator/0/Error", 0),
            (3509, "generator/0/AutoStartEnabled", (!self.autostart_is_off).into()),
            (826, "system/0/Ac/ActiveIn/Source", if self.is_on_load() { 2 } else { 240 }),
            (823, "system/0/Ac/Genset/L1/Power", GENSET_W * u16::from(self.is_on_load())),
            (824, "system/0/Ac/Genset/L2/Power", 0),
            (825, "system/0/Ac/Genset/L3/Power", 0),
        ]
    }

    /// As topics and payloads.
    pub fn messages(&self) -> impl Iterator<Item = (String, String)> {
        self.values().into_iter().map(|(_, path, value)| (format!("N/gx/{path}"), format!(r#"{{"value": {value}}}"#)))
    }

    pub fn hear(&mut self, topic: &str, payload: &str) {
        let value = serde_json::from_str::<serde_json::Value>(payload).unwrap()["value"].as_i64().unwrap();
        match topic {
            "W/gx/generator/0/ManualStartTimer" => self.timer_s = value,
            "W/gx/generator/0/ManualStart" => self.set_manual_start(value == 1),
            _ => panic!("{topic}"),
        }
    }
}

impl Transport for Gx {
    async fn read(&mut self, _: Target, _: Table, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
        if (900..3500).contains(&address) {
            return Err(ExceptionCode::IllegalDataAddress.into());
        }
        let at = |address: u16| self.values().iter().find(|value| value.0 == address).map_or(0, |value| value.2);
        Ok((address..address + count).map(at).collect())
    }

    async fn write(&mut self, _: Target, _: Table, address: u16, words: &[u16]) -> Result<(), Failure> {
        if self.is_read_only || address != 3500 {
            return Err(ExceptionCode::IllegalDataAddress.into());
        }
        self.set_manual_start(words == [1]);
        Ok(())
    }
}
