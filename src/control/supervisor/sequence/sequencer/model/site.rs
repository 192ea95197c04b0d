//! The world of the model check: one machine, its panel, the link to it, a driver, and a person.

use crate::control::supervisor::{
    Allows, Contact, Mode, Remark, RunState, Sent, StartSignal,
    sequence::{sequencer::Kind, sight::Sight},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Equipment {
    /// It shows its state, and its request does not read back.
    Panel,
    /// It shows only what it commands, and a person's start uses the same request as islet's.
    Gx,
    /// Its position reads back, and only a meter shows the engine.
    Relay,
    Stack,
    /// A relay again, and a thermostat may stop it.
    FlexibleLoad,
}

impl Equipment {
    pub fn kind(self) -> Kind {
        Kind {
            is_genset: matches!(self, Self::Panel | Self::Gx | Self::Relay),
            is_flexible: self == Self::FlexibleLoad,
            has_minimum_run: self == Self::Panel,
            has_minimum_rest: self != Self::Gx,
            start_attempts: 2,
        }
    }

    pub fn reads_back(self) -> bool {
        self != Self::Panel
    }

    pub fn has_a_panel(self) -> bool {
        matches!(self, Self::Panel | Self::Gx | Self::Stack)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Engine {
    #[default]
    Still,
    Cranking,
    WarmingUp,
    Running,
    WindingDown,
    /// Only a person clears it.
    Faulted,
    /// It winds down for a low tank, and then says so.
    RunningDry,
    Dry,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Asker {
    #[default]
    Nobody,
    Islet,
    Person,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Site {
    pub engine: Engine,
    /// Who has closed the run contact.
    pub asker: Asker,
    pub is_in_manual: bool,
    pub is_away: bool,
    /// The driver's, and all that it knows of a request that someone else withdrew.
    pub sent: Sent,
    pub is_withdrawn: bool,
}

impl Site {
    pub fn turns(&self) -> bool {
        matches!(self.engine, Engine::WarmingUp | Engine::Running | Engine::WindingDown | Engine::RunningDry)
    }

    /// What a healthy machine does next, if anything.
    pub fn healthy_step(&self, equipment: Equipment) -> Engine {
        let is_asked = self.asker == Asker::Person || self.asker == Asker::Islet && !self.is_in_manual;
        match self.engine {
            Engine::Still if is_asked => Engine::Cranking,
            Engine::Cranking if is_asked && equipment == Equipment::Gx => Engine::WarmingUp,
            Engine::Cranking | Engine::WarmingUp | Engine::WindingDown if is_asked => Engine::Running,
            Engine::Cranking | Engine::WarmingUp | Engine::WindingDown => Engine::Still,
            Engine::Running if !is_asked => Engine::WindingDown,
            Engine::RunningDry => Engine::Dry,
            engine => engine,
        }
    }

    /// The request goes without the driver's doing.
    pub fn drop_the_request(&mut self, equipment: Equipment) {
        self.is_withdrawn |= equipment.reads_back() && matches!(self.sent, Sent::Start(_));
        self.asker = Asker::Nobody;
    }

    pub fn go_away(&mut self) {
        self.is_away = true;
        self.sent.lose();
    }

    pub fn sight(&self, equipment: Equipment) -> Sight {
        let state = match self.engine {
            _ if !equipment.has_a_panel() => RunState::Unknown,
            Engine::Still => RunState::Stopped,
            Engine::Cranking => RunState::Starting,
            Engine::WarmingUp => RunState::WarmingUp,
            Engine::Running => RunState::Running,
            Engine::WindingDown | Engine::RunningDry => RunState::Stopping,
            Engine::Faulted | Engine::Dry => RunState::Fault,
        };
        let request = match self.asker {
            _ if !equipment.reads_back() => StartSignal::Unknown,
            Asker::Islet | Asker::Person => StartSignal::On,
            Asker::Nobody if self.is_withdrawn => StartSignal::Withdrawn,
            Asker::Nobody => StartSignal::Off,
        };
        Sight {
            state,
            mode: if self.is_in_manual { Mode::Manual } else { Mode::Auto },
            request,
            remark: (self.engine == Engine::Dry).then_some(Remark::OutOfFuel),
            has_power: Some(self.engine == Engine::Running),
            sent: self.sent,
        }
    }

    /// As a driver does, which also repeats a request to keep it alive. Returns whether the contact has closed.
    pub fn write(&mut self, contact: Contact, now_s: f64) -> bool {
        match contact {
            Contact::Untouched => self.is_withdrawn = false,
            Contact::Open(serial) => {
                (self.asker, self.sent, self.is_withdrawn) = (Asker::Nobody, Sent::Stop(serial), false)
            }
            Contact::Closed(permit) if self.sent.allowed_by(permit, now_s) != Allows::Nothing && !self.is_withdrawn => {
                self.sent.spend(permit);
                return std::mem::replace(&mut self.asker, Asker::Islet) == Asker::Nobody;
            }
            Contact::Closed(_) => {}
        }
        false
    }
}
