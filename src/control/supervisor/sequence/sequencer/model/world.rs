//! Everything that can happen next, and the promises that each step must keep. A comment that begins with
//! "Exception" is in the list of docs/safety.md.

use super::{
    answers::{Answers, COOLING},
    site::{Asker, Engine, Equipment, Site},
};
use crate::control::supervisor::{
    Contact, Hold, ModuleControl, RunState, Sent, StartSignal,
    sequence::{
        permit::Serial,
        sequencer::{Barrier, Request, Sequencer, State, Want, Wish},
        sight::{Sight, Sights},
        timers::{Pause, Timer},
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Breach {
    ClosedOnAHeldMachine,
    ClosedOutOfAutomatic,
    ClosedOnAFault,
    ClosedOutOfService,
    ClosedLate,
    CrankedWhileTheHoldIsNotKnown,
    AskedToRunPastATrip,
    CrankedPastAnInterlock,
    CrankedUnwished,
    CrankedUncounted,
    StartedWithAHotStarter,
    StartsWereGivenBack,
    FalseHold,
    StoppedAPersonsRun,
}

/// What is true of a stop by hand, whatever islet thinks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum HandStop {
    #[default]
    None,
    NotYetRead,
    Read,
    /// Something has happened that islet cannot tell from one, so it may hold the machine or not.
    Arguable,
    RecordLost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct World {
    pub sequencer: Sequencer,
    pub site: Site,
    pub hand_stop: HandStop,
    /// A start has been counted, and has cranked nothing yet.
    has_a_counted_start: bool,
    /// A person started it while islet had no request out, and islet has not needed it since.
    is_a_persons_run: bool,
    /// The last sample was not believed, so the next one is.
    was_doubted: bool,
    pub breach: Option<Breach>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    MachineMovesOn,
    EngineDies,
    FaultLatches,
    TankRunsLow,
    Mended,
    SwitchTurned,
    StopPressed,
    StartPressed,
    LinkDrops,
    PanelResets,
    LinkReturns,
    OverrideSent,
    HandedBack,
    Restart(Restart),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Restart {
    InOrder,
    Crash,
    /// The checkpoint is from before this run, or from during the last one.
    CrashWithACheckpointOf(State),
    CheckpointLost,
    AllLost,
}

pub const EVENTS: [Event; 19] = [
    Event::MachineMovesOn,
    Event::EngineDies,
    Event::FaultLatches,
    Event::TankRunsLow,
    Event::Mended,
    Event::SwitchTurned,
    Event::StopPressed,
    Event::StartPressed,
    Event::LinkDrops,
    Event::PanelResets,
    Event::LinkReturns,
    Event::OverrideSent,
    Event::HandedBack,
    Event::Restart(Restart::InOrder),
    Event::Restart(Restart::Crash),
    Event::Restart(Restart::CrashWithACheckpointOf(State::Stopped)),
    Event::Restart(Restart::CrashWithACheckpointOf(State::Running)),
    Event::Restart(Restart::CheckpointLost),
    Event::Restart(Restart::AllLost),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delivery {
    OnTime,
    Late,
    Refused,
}

/// In the time of a poll.
const LAPSES_S: f64 = 1.0;

impl World {
    /// Nothing if it cannot happen now.
    pub fn after(mut self, event: Event, equipment: Equipment) -> Option<Self> {
        let (site, is_gx) = (&mut self.site, equipment == Equipment::Gx);
        match event {
            Event::MachineMovesOn => site.engine = site.healthy_step(equipment),
            Event::EngineDies if site.engine == Engine::Running && is_gx => site.engine = Engine::Cranking,
            Event::EngineDies if matches!(site.engine, Engine::Cranking | Engine::Running) && !is_gx => {
                site.engine = Engine::Still
            }
            Event::FaultLatches if equipment.has_a_panel() && !is_gx => site.engine = Engine::Faulted,
            Event::TankRunsLow if is_gx && site.engine == Engine::Running && site.asker == Asker::Islet => {
                site.engine = Engine::RunningDry;
                site.drop_the_request(equipment);
                self.make_it_arguable();
            }
            Event::Mended if matches!(site.engine, Engine::Faulted | Engine::Dry) => site.engine = Engine::Still,
            Event::SwitchTurned if equipment.has_a_panel() => site.is_in_manual = !site.is_in_manual,
            Event::StopPressed if site.asker == Asker::Person => {
                (site.asker, self.is_a_persons_run) = (Asker::Nobody, false);
                self.allow_for_a_brief_restart();
            }
            Event::StopPressed if site.asker == Asker::Islet => self.press_stop(equipment)?,
            Event::StartPressed
                if site.asker == Asker::Nobody && equipment.kind().is_genset && equipment.reads_back() =>
            {
                site.asker = Asker::Person;
                // Exception: a request that is made before islet has withdrawn its own is withdrawn with it.
                self.is_a_persons_run = self.sequencer.request == Request::None;
                self.miss_an_unread_stop();
            }
            Event::LinkDrops | Event::PanelResets => {
                site.go_away();
                if event == Event::PanelResets {
                    (site.asker, self.is_a_persons_run) = (Asker::Nobody, false);
                    self.allow_for_a_brief_restart();
                }
                self.miss_an_unread_stop();
            }
            Event::LinkReturns => site.is_away = false,
            Event::OverrideSent => self.sequencer.starter.forget_failures(),
            Event::HandedBack => {
                self.sequencer.custody.hand_back();
                let may_be_read_again =
                    self.site.is_withdrawn || self.sequencer.custody != self.sequencer.custody.settled();
                self.hand_stop = if may_be_read_again { HandStop::Arguable } else { HandStop::None };
            }
            Event::Restart(restart) => self.restart(restart),
            _ => return None,
        }
        Some(self.in_its_simplest_form())
    }

    fn press_stop(&mut self, equipment: Equipment) -> Option<()> {
        // Exception: where the request does not read back, only the switch takes a machine from islet.
        if !equipment.reads_back() {
            return None;
        }
        self.site.drop_the_request(equipment);
        // Exception: a stop is known only while islet is in unbroken contact with a request that it wants to stand.
        let is_watched = self.site.is_withdrawn || self.sequencer.custody.was_left_running;
        if is_watched && self.sequencer.is_in_a_run() && !self.site.is_away && self.hand_stop != HandStop::Read {
            self.hand_stop = HandStop::NotYetRead;
        } else {
            self.make_it_arguable();
        }
        Some(())
    }

    fn make_it_arguable(&mut self) {
        if self.hand_stop != HandStop::Read {
            self.hand_stop = HandStop::Arguable;
        }
    }

    /// Exception: a stop that is not read before the link drops, or before islet itself stops, may be missed.
    fn miss_an_unread_stop(&mut self) {
        if self.hand_stop == HandStop::NotYetRead {
            self.hand_stop = HandStop::Arguable;
        }
    }

    /// Exception: a request that goes during a brief, orderly restart of islet counts as a stop by hand.
    fn allow_for_a_brief_restart(&mut self) {
        if self.sequencer.custody.was_left_running {
            self.make_it_arguable();
        }
    }

    fn restart(&mut self, restart: Restart) {
        let before = self.sequencer;
        let older = |state: State| {
            let request = if state == State::Running { Request::Permitted } else { Request::None };
            ModuleControl::around(Sequencer { state, request, ..Sequencer::default() }).saved(false)
        };
        let (mut saved, hold) = (
            ModuleControl::around(before).saved(restart == Restart::InOrder),
            ModuleControl::around(before).saved_hold(),
        );
        match restart {
            Restart::InOrder | Restart::Crash => {}
            Restart::CrashWithACheckpointOf(state) => saved = older(state),
            Restart::CheckpointLost | Restart::AllLost => saved = Default::default(),
        }
        if matches!(restart, Restart::CrashWithACheckpointOf(_) | Restart::CheckpointLost) {
            hold.amend(&mut saved, 0.0);
        }
        let mut control = ModuleControl::resumed(saved, 0.0);
        if restart == Restart::AllLost {
            control.doubt_the_hold();
            self.hand_stop = HandStop::RecordLost;
            self.hand_the_request_over();
        } else if control.sequencer().starter.unproven_starts < before.starter.unproven_starts {
            self.breach = Some(Breach::StartsWereGivenBack);
        }
        self.sequencer = control.sequencer();
        (self.site.sent, self.site.is_withdrawn) = (Sent::Nothing, false);
        (self.has_a_counted_start, self.was_doubted) = (false, false);
        // Exception: without its own last word, islet takes over the run that it finds.
        self.is_a_persons_run &=
            matches!(restart, Restart::InOrder | Restart::Crash | Restart::CrashWithACheckpointOf(State::Stopped));
        self.miss_an_unread_stop();
        if self.site.asker == Asker::Nobody {
            self.allow_for_a_brief_restart();
        }
    }

    /// What the next poll may be given.
    pub fn sights(&self, equipment: Equipment) -> Vec<Sights> {
        let (last, now) = (self.last_sight(equipment), self.site.sight(equipment));
        let mut all = Vec::new();
        if self.site.is_away {
            all.push(Sights { believed: None, newest: None });
            all.extend(last.map(|last| Sights { believed: Some(last), newest: Some(last) }));
        } else {
            all.push(Sights { believed: Some(now), newest: Some(now) });
            let is_a_jump = |last: &Sight| {
                last.state != now.state || last.mode != now.mode || now.request == StartSignal::Withdrawn
            };
            let doubted = last.filter(|last| is_a_jump(last) && !self.was_doubted);
            all.extend(doubted.map(|last| Sights { believed: Some(last), newest: Some(now) }));
        }
        all
    }

    /// A reading like the last one, which has not expired or is believed in place of a jump.
    fn last_sight(&self, equipment: Equipment) -> Option<Sight> {
        let seen = self.sequencer.seen?;
        let request = match seen.request_stands {
            _ if !equipment.reads_back() => StartSignal::Unknown,
            true => StartSignal::On,
            false => StartSignal::Off,
        };
        let sent = seen.sent_start.map_or(Sent::Nothing, Sent::Start);
        let has_power = seen.state == RunState::Running || seen.state == RunState::Unknown && seen.needs_no_start;
        Some(Sight {
            state: seen.state,
            mode: self.sequencer.custody.mode,
            request,
            remark: None,
            has_power: Some(has_power),
            sent,
        })
    }

    /// The first half of a poll.
    pub fn observe(mut self, sights: Sights, equipment: Equipment, answers: &mut Answers) -> Self {
        let before = self.sequencer;
        self.sequencer.observe(sights, &equipment.kind(), answers);
        self.was_doubted = sights.believed != sights.newest;
        let time_gave_them_back = answers.had_expired(Timer::Proof) || answers.had_expired(Timer::StarterCold);
        if self.sequencer.starter.unproven_starts < before.starter.unproven_starts && !time_gave_them_back {
            self.breach = Some(Breach::StartsWereGivenBack);
        }
        self.follow_the_hand_stop(answers);
        let may_be_held = self.hand_stop != HandStop::None;
        if self.sequencer.custody.lasting_hold() != Hold::Free && !may_be_held {
            self.breach = Some(Breach::FalseHold);
        }
        self
    }

    fn follow_the_hand_stop(&mut self, answers: &Answers) {
        let site = &self.site;
        if self.hand_stop == HandStop::NotYetRead {
            // Exception: a request that goes with a fault, a turn of the switch or a long absence is no stop by hand.
            let is_explained = site.is_in_manual
                || matches!(site.engine, Engine::Faulted | Engine::Dry)
                || answers.had_expired(Timer::BriefAbsence);
            self.hand_stop = if is_explained { HandStop::Arguable } else { HandStop::Read };
        }
        // Exception: a stop by hand whose cool-down ends for lack of fuel is put down to that.
        let is_put_down_to_fuel = self.hand_stop == HandStop::Read && site.engine == Engine::Dry;
        // One sample of a stop is refuted by a second that shows a reason, or a new request.
        let is_refuted = self.hand_stop == HandStop::Read
            && !self.sequencer.custody.is_held()
            && (site.is_in_manual || site.engine == Engine::Faulted || site.asker == Asker::Person);
        let is_switched_back = answers.had_expired(Timer::SwitchedOff) && self.hand_stop != HandStop::None;
        if is_put_down_to_fuel || is_refuted || is_switched_back {
            self.hand_stop = HandStop::Arguable;
        }
        let is_settled = self.sequencer.custody.lasting_hold() == Hold::Free
            && self.sequencer.custody == self.sequencer.custody.settled();
        if self.hand_stop == HandStop::Arguable && is_settled && !site.is_withdrawn {
            self.hand_stop = HandStop::None;
        }
    }

    /// The second half of a poll in shadow mode, which makes no contact to write.
    pub fn watch(mut self, answers: &mut Answers) -> Self {
        self.sequencer.watch(answers);
        (self.site.sent, self.site.is_withdrawn) = (Sent::Nothing, false);
        // Exception: on taking control, islet takes over the run that it finds.
        self.is_a_persons_run = false;
        self.hand_the_request_over();
        self.in_its_simplest_form()
    }

    fn hand_the_request_over(&mut self) {
        if self.site.asker == Asker::Islet {
            self.site.asker = Asker::Person;
        }
    }

    /// The second half of a poll in any other regime.
    pub fn command(&mut self, wish: Wish, equipment: Equipment, answers: &mut Answers) -> Option<Contact> {
        let before = self.sequencer.starter;
        let contact = self.sequencer.command(wish, &equipment.kind(), answers, LAPSES_S);
        if self.sequencer.starter.unproven_starts > before.unproven_starts {
            self.has_a_counted_start = true;
            let was_cool = before.unproven_starts == 0 || answers.had_expired(COOLING);
            if !was_cool || !answers.has_restarted_the_starter {
                self.breach = Some(Breach::StartedWithAHotStarter);
            }
        }
        let is_told_to_stop = matches!(contact, Some(Contact::Open(_))) || !self.sequencer.may_be_asking();
        if wish.barrier == Barrier::Tripped && (self.sequencer.is_in_a_run() || !is_told_to_stop) {
            self.breach = Some(Breach::AskedToRunPastATrip);
        }
        // Exception: a run that islet needs becomes its own.
        self.is_a_persons_run &= !(wish.want == Want::Run && self.sequencer.is_in_a_run());
        contact
    }

    pub fn deliver(mut self, contact: Option<Contact>, wish: Wish, delivery: Delivery) -> Self {
        let Some(contact) = contact.filter(|_| !self.site.is_away && delivery != Delivery::Refused) else {
            return self.in_its_simplest_form();
        };
        if matches!(contact, Contact::Open(_)) && std::mem::take(&mut self.is_a_persons_run) && !wish.is_ordered_off {
            self.breach = Some(Breach::StoppedAPersonsRun);
        }
        if self.site.write(contact, if delivery == Delivery::Late { 2.0 * LAPSES_S } else { 0.0 }) {
            self.breach = self.breach.or(self.breach_by_closing(wish, delivery));
            self.has_a_counted_start = false;
        }
        self.in_its_simplest_form()
    }

    fn breach_by_closing(&self, wish: Wish, delivery: Delivery) -> Option<Breach> {
        let cranks = !self.site.turns();
        let breaches = [
            (matches!(self.hand_stop, HandStop::NotYetRead | HandStop::Read), Breach::ClosedOnAHeldMachine),
            (self.site.is_in_manual, Breach::ClosedOutOfAutomatic),
            (matches!(self.site.engine, Engine::Faulted | Engine::Dry), Breach::ClosedOnAFault),
            (!wish.is_in_service, Breach::ClosedOutOfService),
            (delivery == Delivery::Late, Breach::ClosedLate),
            (cranks && self.hand_stop == HandStop::RecordLost, Breach::CrankedWhileTheHoldIsNotKnown),
            (cranks && wish.barrier != Barrier::Clear, Breach::CrankedPastAnInterlock),
            (cranks && wish.want != Want::Run, Breach::CrankedUnwished),
            (cranks && !self.has_a_counted_start, Breach::CrankedUncounted),
        ];
        breaches.into_iter().find(|breach| breach.0).map(|breach| breach.1)
    }

    /// Without what only chooses an alarm's words or a timer's length, or is worked out afresh at each poll. Of a
    /// serial it only matters whether it is the newest.
    fn in_its_simplest_form(mut self) -> Self {
        let starter = &mut self.sequencer.starter;
        (starter.unproven_starts, starter.failed_starts) = (starter.unproven_starts.min(1), 0);
        starter.pause = starter.pause.and(Some(Pause::BeforeRetry));
        starter.has_fired &= starter.unproven_starts > 0;
        self.sequencer.was_found_running = false;
        let (old, newest) = (Serial::default(), Serial::default().next());
        let serial_now = self.sequencer.serial;
        let renumbered = |serial: Serial| if serial == serial_now { newest } else { old };
        self.site.sent = match self.site.sent {
            Sent::Nothing => Sent::Nothing,
            Sent::Start(serial) => Sent::Start(renumbered(serial)),
            Sent::Lost(serial) | Sent::Stop(serial) if renumbered(serial) == old => Sent::Nothing,
            Sent::Lost(_) => Sent::Lost(newest),
            Sent::Stop(_) => Sent::Stop(newest),
        };
        if let Some(seen) = &mut self.sequencer.seen {
            (seen.trouble, seen.shows_a_fault) = (None, false);
            seen.needs_no_start &= seen.state == RunState::Unknown && !seen.request_stands;
            seen.sent_start = seen.sent_start.filter(|&serial| serial == serial_now).map(|_| newest);
        }
        self.sequencer.serial = newest;
        self.has_a_counted_start &= self.sequencer.is_in_a_run();
        self
    }
}
