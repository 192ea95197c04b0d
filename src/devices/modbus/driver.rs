//! Reads one device, and keeps track of its health.

use super::{
    Failure, Target, Transport,
    ceiling::Ceiling,
    read_plan::ReadPlan,
    start_watch::StartWatch,
    sunspec::{confirm, discover, moved},
    writer::Writer,
};
use crate::{
    control::supervisor::{Allows, Contact, Sent},
    devices::{
        Device, Instructions, Kept, Obeyed, Report, Role,
        profile::{Quantity, Read, Source, Unusable},
        report::Point,
    },
};
use std::sync::Arc;

const LONGEST_BACK_OFF_S: f64 = 30.0;
/// A device may restart with another map between two polls, so its models are looked for this often.
const CONFIRM_MODELS_S: f64 = 60.0;

pub struct Driver {
    pub device: Arc<Device>,
    pub report: Report,
    pub plan: Option<ReadPlan>,
    writer: Writer,
    start_watch: StartWatch,
    sent: Sent,
    /// For each point: its last raw value as a share of its register's range, and whether it has overflowed.
    positions: Vec<(Option<f64>, bool)>,
    failures_in_a_row: u32,
    retry_s: f64,
    confirmed_s: f64,
    /// Whether a point marked `absent_while_all_zero` has been other than zero.
    has_shown_values: bool,
}

impl Driver {
    pub fn new(device: Arc<Device>, kept: Kept) -> Self {
        let mut writer = Writer::default();
        (writer.flash_writes, writer.ceiling) = (kept.flash_writes.clone(), Ceiling::resumed(kept.ceiling_kw));
        let positions = vec![(None, false); device.profile.read.len()];
        let is_optional = device.profile.read.iter().any(|read| read.quantity == Quantity::Run && read.optional);
        let lasts_s = device.profile.write.iter().find_map(|write| write.lasts_seconds);
        Self {
            start_watch: StartWatch::new(!is_optional || kept.shows_its_request, lasts_s),
            sent: Sent::Nothing,
            device,
            report: Report { kept, ..Report::default() },
            plan: None,
            writer,
            positions,
            failures_in_a_row: 0,
            retry_s: 0.0,
            confirmed_s: 0.0,
            has_shown_values: false,
        }
    }

    /// When a device that has failed is due another try.
    pub fn retry_s(&self) -> Option<f64> {
        (self.failures_in_a_row > 0).then_some(self.retry_s)
    }

    /// islet is about to exit, so a device that has failed is tried again at once.
    pub fn hurry(&mut self) {
        self.retry_s = 0.0;
    }

    fn fail(&mut self, failure: &Failure, now_s: f64) {
        self.failures_in_a_row += 1;
        self.retry_s = now_s + (2f64.powi(self.failures_in_a_row.min(10) as i32 - 1) - 1.0).min(LONGEST_BACK_OFF_S);
        (self.report.failure, self.report.failures) = (Some(failure.to_string()), self.report.failures + 1);
        // One missed answer is no reason to walk a model chain again; it may be another device that comes back.
        if self.failures_in_a_row > 1 || *failure == moved() {
            self.plan = None;
        }
        // Nor is it a reboot, which would excuse a request to run that has gone.
        if self.failures_in_a_row > 1 {
            self.start_watch.forget_the_request();
        }
        self.writer.forget();
        self.sent.lose();
        self.positions.iter_mut().for_each(|(last, _)| *last = None);
    }

    pub async fn read(&mut self, transport: &mut impl Transport, now_s: f64) {
        match self.fetch(transport, now_s).await {
            Ok(()) => {
                self.decode();
                self.watch_the_start(transport.hang_ups(), now_s);
                self.report.reads += 1;
                (self.report.read_s, self.report.failure, self.failures_in_a_row) = (Some(now_s), None, 0);
            }
            Err(failure) => {
                self.report.write_problem = None;
                self.fail(&failure, now_s);
            }
        }
    }

    async fn fetch(&mut self, transport: &mut impl Transport, now_s: f64) -> Result<(), Failure> {
        let (profile, target) = (&self.device.profile, Target::of(&self.device));
        let plan = match &mut self.plan {
            Some(plan) => {
                if self.failures_in_a_row > 0 || now_s - self.confirmed_s >= CONFIRM_MODELS_S {
                    confirm(transport, target, &plan.read_models).await?;
                    self.confirmed_s = now_s;
                }
                plan
            }
            unplanned => {
                self.confirmed_s = now_s;
                let models = if profile.is_sunspec() { discover(transport, target).await? } else { Vec::new() };
                unplanned.insert(ReadPlan::new(profile, &models))
            }
        };
        for block in &mut plan.blocks {
            if !(block.is_optional
                && block.words == Err(Failure::Refused(tokio_modbus::ExceptionCode::IllegalDataAddress)))
            {
                block.words = transport.read(target, block.table, block.first, block.last - block.first + 1).await;
            }
            if let Err(lost @ Failure::Lost(_)) = &block.words {
                return Err(lost.clone());
            }
        }
        match plan.blocks.first().map(|block| &block.words) {
            None => Err(Failure::Lost("it has none of the profile's SunSpec models".into())),
            Some(Err(refusal)) if plan.blocks.iter().all(|block| block.words.is_err()) => Err(refusal.clone()),
            Some(_) => Ok(()),
        }
    }

    fn decode(&mut self) {
        let (Some(plan), profile) = (&self.plan, &self.device.profile) else { return };
        let mut points = Vec::new();
        for (index, (read, position)) in profile.read.iter().zip(&mut self.positions).enumerate() {
            let Some(base) = plan.read_bases[index] else { continue };
            let order = read.word_order.unwrap_or(profile.word_order);
            let value = plan
                .words(read.table, base + read.span().0, base + read.span().1)
                .map_err(Unusable::Unread)
                .and_then(|span| {
                    let value = read.decode(span, order);
                    let is_wrapped = value != Err(Unusable::Missing)
                        && has_wrapped(read, read.kind.decode(read.bits(span, order)), position);
                    if is_wrapped { Err(Unusable::Wrapped) } else { value }
                });
            self.has_shown_values |= read.absent_while_all_zero && value.as_ref().is_ok_and(|&value| value != 0.0);
            let (quantity, sum) = (read.quantity, read.sum.as_deref());
            points.push(Point { quantity, sum, unless: read.unless, is_optional: read.optional, value });
        }
        self.report.take(&points);
        if !self.has_shown_values {
            for read in profile.read.iter().filter(|read| read.absent_while_all_zero) {
                self.report.values.retain(|value| *value != (read.quantity, 0.0));
            }
        }
    }

    fn watch_the_start(&mut self, hang_ups: u64, now_s: f64) {
        let position = self.report.values.iter().find(|value| value.0 == Quantity::Run);
        if self.device.profile.has_switch() {
            self.start_watch.read(position.map(|value| value.1 != 0.0), hang_ups, now_s);
            self.report.start_signal = self.start_watch.signal;
            self.report.kept.shows_its_request = self.start_watch.is_mirrored;
            if self.start_watch.has_lapsed() {
                self.sent.lose();
            }
        }
        self.report.sent = self.sent;
    }

    /// What the configuration wants written that this device has no register for.
    pub fn missing_control(&self) -> Option<String> {
        let (plan, device) = (self.plan.as_ref()?, &self.device);
        let lacks = |any_of: &[Source]| device.profile.writes(any_of) && !plan.can_write(&device.profile, any_of);
        if device.rated_kw.is_some() && lacks(&[Source::LimitKw, Source::LimitPercent]) {
            return Some(
                "it has no SunSpec model that takes a limit; write a profile for it, or remove rated_kw".into(),
            );
        }
        let needs_setpoint = device.role != Role::Battery && lacks(&[Source::PowerKw, Source::PowerPercent]);
        needs_setpoint.then(|| "it has no SunSpec model that takes a setpoint; write a profile for it".into())
    }

    /// Something else may command the device now, so nothing that it was told is taken as held.
    pub fn stand_down(&mut self) {
        self.writer.forget();
        self.start_watch.note_stop();
        self.sent = Sent::Nothing;
        self.report.write_problem = None;
    }

    /// Those that may be written. This driver never closes a contact a second time on one permit.
    fn admit(&mut self, given: &Instructions, now_s: f64) -> Instructions {
        let Some(permit) = given.permit() else {
            if given.contact.is_some() {
                self.start_watch.note_stop();
            }
            return *given;
        };
        // A part that only takes a setpoint starts nothing, unless nothing else does.
        let sent = if self.device.profile.has_switch() { self.sent } else { Sent::Nothing };
        match sent.allowed_by(permit, now_s) {
            Allows::Nothing => given.without_a_start(),
            _ if self.start_watch.forbids_a_start() => Instructions { contact: None, ..*given },
            Allows::Closing if self.writer.has_taken_a_start(&self.device) => {
                self.writer.forget();
                *given
            }
            Allows::Closing | Allows::KeepingClosed => *given,
        }
    }

    /// A start counts once it has gone out, unless the device said no.
    fn note_what_was_sent(&mut self, instructions: &Instructions, is_answered: bool, now_s: f64) {
        let may_have_started = std::mem::take(&mut self.writer.awaits_a_start);
        let is_taken = is_answered && !self.writer.has_refused_a_switch(&self.device);
        let has_taken_a_start = self.writer.has_taken_a_start(&self.device);
        match instructions.contact {
            Some(Contact::Closed(permit)) if is_taken || has_taken_a_start || may_have_started => {
                self.sent.spend(permit)
            }
            Some(Contact::Open(serial)) if is_taken => self.sent = Sent::Stop(serial),
            _ => {}
        }
        let is_readable = self.report.values.iter().any(|value| value.0 == Quantity::Run);
        if instructions.permit().is_some() && has_taken_a_start && is_readable {
            self.start_watch.note_start(now_s);
        }
    }

    pub async fn write(&mut self, transport: &mut impl Transport, given: &Instructions, now_s: f64) {
        if self.plan.is_none() || self.failures_in_a_row > 0 {
            return;
        }
        let instructions = self.admit(given, now_s);
        let Some(plan) = &self.plan else { return };
        let outcome = self.writer.write(transport, &self.device, plan, &instructions, now_s).await;
        self.note_what_was_sent(&instructions, outcome.is_ok(), now_s);
        (self.report.write_problem, self.report.writes) = (
            self.missing_control().or_else(|| self.writer.problem()).or_else(|| self.writer.mismatch()),
            self.writer.count,
        );
        self.report.kept.flash_writes.clone_from(&self.writer.flash_writes);
        self.report.kept.ceiling_kw = self.writer.ceiling.most_kw;
        if let Err(failure) = outcome {
            self.report.write_problem = Some(failure.to_string());
            self.fail(&failure, now_s);
        } else if self.writer.problem().is_none() {
            self.report.obeyed = Some(Obeyed { instructions, at_s: now_s });
        }
    }
}

/// Whether a power has leapt from one end of a fixed-scale register to the other. A signed one stays suspect
/// until it leaps back or comes near zero; an unsigned one may truly have fallen to nothing, so it is doubted once.
fn has_wrapped(read: &Read, raw: f64, (last, is_wrapped): &mut (Option<f64>, bool)) -> bool {
    let is_power =
        matches!(read.quantity, Quantity::PowerKw | Quantity::PhasePowerKw) && read.scale_factor_address.is_none();
    let Some((least, most)) = read.kind.integer_range().filter(|_| is_power) else { return false };
    let position = (raw - least as f64) / (most - least) as f64;
    let has_leapt = last.replace(position).is_some_and(|last| (position - last).abs() > 0.85);
    *is_wrapped = if least < 0 { *is_wrapped != has_leapt && (position - 0.5).abs() > 0.1 } else { has_leapt };
    *is_wrapped
}
