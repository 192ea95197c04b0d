//! Decides which registers to write to one device, and writes them.

use super::{
    Failure, Target, Transport,
    ceiling::{Ceiling, ceiling_kw},
    read_plan::ReadPlan,
    sunspec::confirm,
};
use crate::{
    control::supervisor::Contact,
    devices::{
        Device, Instructions,
        profile::{Source, Step, Table, Write, WriteClass, power_of_ten},
    },
    math::round_to,
};

const NOT_IMPLEMENTED: u16 = 0xFFFF;
const REPEAT_STOP_S: f64 = 20.0;
const DAY_S: f64 = 86_400.0;
/// After a refusal, a write that is not a keep-alive waits this long.
const REFUSAL_PAUSE_S: f64 = 10.0;
/// A timed run is renewed when this share of it has passed.
const RENEWAL_SHARE: f64 = 5.0 / 6.0;
/// A stored setting is read back after this time, in which a gateway has passed it on.
const READ_BACK_S: f64 = 10.0;

#[derive(Clone, Debug, Default)]
struct Slot {
    /// The value that the device is known to hold, and since when.
    held: Option<(f64, f64)>,
    refused: Option<(String, f64)>,
    /// A stored setting has been written, and has not read back as written yet.
    is_unconfirmed: bool,
    /// Why not, once it has had the time. It stands until a later write holds.
    mismatch: Option<String>,
}

enum Outcome {
    Written,
    /// The device holds it already, or holds something that must be left alone.
    Needless,
    /// The device holds this other value, although it has been written.
    NotHeld(f64),
    Withheld(String),
}

/// One of a profile's writes, ready to go.
struct Message {
    index: usize,
    address: u16,
    value: f64,
    /// What one count of the register is worth.
    count: f64,
    is_switching: bool,
    now_s: f64,
}

impl Slot {
    fn note(&mut self, sent: Outcome, write: &Write, address: u16, value: f64, now_s: f64) {
        let about = |why: String| format!("{} {address}: {why}", write.table.name());
        let was_the_same = self.held.replace((value, now_s)).is_some_and(|held| held.0 == value);
        self.refused = None;
        match sent {
            Outcome::Written => self.is_unconfirmed = write.is_read_back(),
            Outcome::Needless => {
                if std::mem::take(&mut self.is_unconfirmed) && was_the_same {
                    self.mismatch = None;
                }
            }
            Outcome::NotHeld(held) => {
                let [held, value] = [held, value].map(|value| round_to(value, 2));
                let why = format!("it holds {held} after {value} was written; the device locks or limits this setting");
                self.mismatch.get_or_insert(about(why));
            }
            Outcome::Withheld(why) => (self.held, self.refused) = (None, Some((about(why), now_s))),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Writer {
    slots: Vec<Slot>,
    sequence: Slot,
    last_reset: Option<u64>,
    refused_reset: Option<String>,
    /// The flash writes that each register has had in the present day, then the seconds of that day that have passed.
    pub flash_writes: Vec<f64>,
    last_s: Option<f64>,
    /// What a stored `run` was last set to, and when. A loss of contact does not change what is stored.
    stored_run: Option<(bool, f64)>,
    /// A change of settings was opened and not committed, so what reads back may not be in force.
    has_open_change: bool,
    /// A write that closes the run contact has gone out, and has had no answer yet.
    pub awaits_a_start: bool,
    pub count: u64,
    pub ceiling: Ceiling,
}

impl Writer {
    /// After a loss of contact the device may have restarted, so nothing it was told is taken as held.
    pub fn forget(&mut self) {
        (self.slots, self.sequence) = (Vec::new(), Slot::default());
    }

    /// Why something that should have been written was not.
    pub fn problem(&self) -> Option<String> {
        self.slots
            .iter()
            .chain([&self.sequence])
            .find_map(|slot| slot.refused.as_ref())
            .map(|refused| refused.0.clone())
            .or(self.refused_reset.clone())
    }

    /// A stored setting that the device does not keep.
    pub fn mismatch(&self) -> Option<String> {
        self.slots.iter().find_map(|slot| slot.mismatch.clone())
    }

    /// Whether the device has acknowledged a request to run.
    pub fn has_taken_a_start(&self, device: &Device) -> bool {
        let holds = |slot: &Slot, code: f64| slot.held.is_some_and(|held| held.0 == code);
        let mut writes = device.profile.write.iter().zip(&self.slots);
        !device.profile.start.is_empty() && holds(&self.sequence, 1.0)
            || writes.any(|(write, slot)| write.value == Some(Source::Run) && holds(slot, write.code(true)))
    }

    /// Whether a write that switches the machine has been refused. Where nothing else does, that is any write.
    pub fn has_refused_a_switch(&self, device: &Device) -> bool {
        let switches = |write: &Write| write.value == Some(Source::Run) || !device.profile.has_switch();
        let mut writes = device.profile.write.iter().zip(&self.slots);
        self.sequence.refused.is_some() || writes.any(|(write, slot)| switches(write) && slot.refused.is_some())
    }

    /// Returns an error only if the device was lost. A stop goes before the other writes, and a start after them.
    pub async fn write(
        &mut self,
        transport: &mut impl Transport,
        device: &Device,
        plan: &ReadPlan,
        instructions: &Instructions,
        now_s: f64,
    ) -> Result<(), Failure> {
        let count = device.profile.write.len();
        self.slots.resize(count, Slot::default());
        if self.flash_writes.len() != count + 1 {
            self.flash_writes = vec![0.0; count + 1];
        }
        self.flash_writes[count] += now_s - self.last_s.replace(now_s).unwrap_or(now_s);
        if self.flash_writes[count] >= DAY_S {
            self.flash_writes.fill(0.0);
        }
        let runs =
            device.profile.write.iter().zip(&mut self.slots).filter(|(write, _)| write.value == Some(Source::Run));
        for slot in runs.map(|(_, slot)| slot).chain([&mut self.sequence]) {
            slot.held.take_if(|held| instructions.repeat_stop && now_s - held.1 >= REPEAT_STOP_S);
            // A stop that is no longer wanted is no longer missed.
            slot.refused.take_if(|_| instructions.contact == Some(Contact::Untouched));
        }
        if matches!(instructions.contact, Some(Contact::Open(_))) {
            self.send_sequence(transport, device, false, now_s).await?;
        }
        self.send_reset(transport, device, instructions).await?;
        let (mut is_map_confirmed, mut has_changed) = (false, false);
        for (index, write) in device.profile.write.iter().enumerate() {
            let follows_a_change = std::mem::take(&mut has_changed) && write.class == WriteClass::Commit;
            let (Some(base), Some(value)) = (plan.write_bases[index], wanted_value(write, device, instructions, now_s))
            else {
                continue;
            };
            let is_switching = self.is_switching(write, instructions, now_s);
            let is_due = follows_a_change || self.is_due(index, write, value, is_switching, instructions, now_s);
            if !is_implemented(write, plan, base) || !is_due {
                continue;
            }
            // The last write of a day's budget must not leave a genset held down.
            let is_last = self.flash_writes[index] + 1.0 >= write.daily_budget.into();
            let value = if write.value == Some(Source::CeilingKw) && is_last {
                within_range(write, instructions.rated_kw)
            } else {
                value
            };
            if !std::mem::replace(&mut is_map_confirmed, true) {
                confirm(transport, Target::of(device), &plan.written_models).await?;
            }
            has_changed = self.slots[index].held.is_none_or(|held| held.0 != value);
            let address = base + write.address;
            self.awaits_a_start = write.value == Some(Source::Run) && instructions.run() == Some(true);
            let outcome = match count_of(write, plan, base) {
                Some(count) => {
                    self.send(
                        transport,
                        device,
                        Message { index, address, value, count, is_switching, now_s },
                        instructions,
                    )
                    .await
                }
                None => Ok(Outcome::Withheld("its scale factor is not available".into())),
            };
            let sent = match outcome {
                Err(Failure::Refused(code)) => Outcome::Withheld(match &write.if_refused {
                    Some(remedy) => format!("{code}; {remedy}"),
                    None => code.to_string(),
                }),
                other => other?,
            };
            self.awaits_a_start = false;
            self.slots[index].note(sent, write, address, value, now_s);
        }
        if instructions.run() == Some(true) {
            self.awaits_a_start = !device.profile.start.is_empty();
            self.send_sequence(transport, device, true, now_s).await?;
            self.awaits_a_start = false;
        }
        Ok(())
    }

    /// Whether a stored `run` must change or be renewed, which no budget may hold back.
    fn is_switching(&self, write: &Write, instructions: &Instructions, now_s: f64) -> bool {
        if write.value != Some(Source::Run) || write.class != WriteClass::Flash {
            return false;
        }
        let Some((is_on, since_s)) = self.stored_run else { return true };
        let is_running_out =
            is_on && write.lasts_seconds.is_some_and(|lasts_s| now_s - since_s >= RENEWAL_SHARE * lasts_s);
        instructions.run() != Some(is_on) || is_running_out
    }

    fn is_due(
        &self,
        index: usize,
        write: &Write,
        value: f64,
        is_switching: bool,
        instructions: &Instructions,
        now_s: f64,
    ) -> bool {
        let is_unloading = instructions.run() == Some(true) && instructions.power_kw == Some(0.0);
        let slot = &self.slots[index];
        let Some((held, since_s)) = slot.held else {
            return write.class == WriteClass::KeepAlive
                || slot.refused.as_ref().is_none_or(|refused| now_s - refused.1 >= REFUSAL_PAUSE_S);
        };
        // A ceiling rises at once, and falls at its next check, unless an engine is to warm up or cool down.
        let can_wait = write.value == Some(Source::CeilingKw) && value < held && !is_unloading;
        let has_changed = value != held && ((value - held).abs() >= write.deadband || value == 0.0);
        if is_switching || has_changed && !can_wait {
            return true;
        }
        match write.class {
            // A tenth early, so that jitter in the polls does not make it a whole poll late.
            WriteClass::KeepAlive => now_s - since_s >= 0.9 * write.refresh_seconds,
            // What a device shows during a timed run is not known.
            WriteClass::Flash if write.lasts_seconds.is_some() && value == write.code(true) => false,
            WriteClass::Flash if slot.is_unconfirmed && slot.mismatch.is_none() => now_s - since_s >= READ_BACK_S,
            WriteClass::Flash => now_s - since_s >= write.verify_seconds,
            WriteClass::OneShot | WriteClass::Commit => has_changed,
        }
    }

    async fn send(
        &mut self,
        transport: &mut impl Transport,
        device: &Device,
        message: Message,
        instructions: &Instructions,
    ) -> Result<Outcome, Failure> {
        let Message { index, address, value, count, is_switching, now_s } = message;
        let (write, target) = (&device.profile.write[index], Target::of(device));
        let must_be_read = write.bit.is_some() || !write.unless_held.is_empty();
        let mut held = None;
        if write.class == WriteClass::Flash || must_be_read {
            held = match transport.read(target, write.table, address, write.kind.words()).await {
                Err(Failure::Refused(_)) if !must_be_read => None,
                answer => Some(answer?),
            };
        }
        let order = write.word_order.unwrap_or(device.profile.word_order);
        let held_value = held.as_ref().map(|held| write.kind.decode(order.join(held)) * count + write.offset);
        let is_ceiling = write.value == Some(Source::CeilingKw);
        if let Some(held_kw) = held_value.filter(|_| is_ceiling) {
            self.ceiling.observe(held_kw, instructions.rated_kw, count);
        }
        let allowed = self.ceiling.most_kw.filter(|_| is_ceiling).map_or(value, |most_kw| value.min(most_kw));
        let Some(mut words) = write.kind.encode((allowed - write.offset) / count, order) else {
            return Ok(Outcome::Withheld("its value is not a number".into()));
        };
        if let (Some(bit), Some(held)) = (write.bit, &held) {
            words[0] = held[0] & !(1 << bit) | u16::from(words[0] != 0) << bit;
        }
        let is_left_alone = held.as_ref().is_some_and(|held| write.unless_held.contains(&order.join(held)));
        let restarts_a_timer = is_switching && write.lasts_seconds.is_some() && instructions.run() == Some(true);
        let is_uncommitted = self.has_open_change && !write.after.is_empty();
        let is_stored_already =
            write.class == WriteClass::Flash && held.as_ref() == Some(&words) && !restarts_a_timer && !is_uncommitted;
        let is_needed = !is_left_alone && !is_stored_already;
        let slot = &self.slots[index];
        let was_tried = slot.is_unconfirmed && slot.held.is_some_and(|held| held.0 == value);
        if let Some(held) = held_value.filter(|_| is_needed && was_tried) {
            return Ok(Outcome::NotHeld(held));
        }
        if is_needed {
            if write.class == WriteClass::Flash {
                if self.flash_writes[index] >= write.daily_budget.into() && !is_switching {
                    return Ok(Outcome::Withheld(format!(
                        "its budget of {} writes a day is used up",
                        write.daily_budget
                    )));
                }
                self.flash_writes[index] += 1.0;
            }
            // It may arrive although its answer does not, so another try must read back and keep to the budget.
            if is_switching {
                self.stored_run = instructions.run().map(|is_on| (is_on, now_s));
            }
            if is_ceiling {
                self.ceiling.note_a_write();
            }
            self.has_open_change |= !write.after.is_empty();
            let own = Step { table: write.table, address, values: words };
            for step in write.before.iter().chain([&own]).chain(&write.after) {
                self.count += 1;
                transport.write(target, step.table, step.address, &step.values).await?;
            }
            self.has_open_change &= write.after.is_empty();
        }
        if is_switching {
            self.stored_run = instructions.run().map(|is_on| (is_on, now_s));
        }
        Ok(if is_needed { Outcome::Written } else { Outcome::Needless })
    }

    /// Never twice, even if the answer is lost, and never while the machine is asked to run.
    async fn send_reset(
        &mut self,
        transport: &mut impl Transport,
        device: &Device,
        instructions: &Instructions,
    ) -> Result<(), Failure> {
        self.refused_reset.take_if(|_| instructions.reset.is_none());
        if instructions.reset.is_none_or(|own| self.last_reset == Some(own)) || instructions.run() == Some(true) {
            return Ok(());
        }
        self.last_reset = instructions.reset;
        for step in &device.profile.reset {
            self.count += 1;
            match transport.write(Target::of(device), step.table, step.address, &step.values).await {
                Err(Failure::Refused(code)) => {
                    self.refused_reset = Some(format!("it refused the reset: {code}"));
                    break;
                }
                other => other?,
            }
        }
        Ok(())
    }

    async fn send_sequence(
        &mut self,
        transport: &mut impl Transport,
        device: &Device,
        run: bool,
        now_s: f64,
    ) -> Result<(), Failure> {
        let is_pausing = self.sequence.refused.as_ref().is_some_and(|refused| now_s - refused.1 < REFUSAL_PAUSE_S);
        if self.sequence.held.is_some_and(|held| held.0 == f64::from(run)) || is_pausing && run {
            return Ok(());
        }
        self.sequence = Slot::default();
        for step in if run { &device.profile.start } else { &device.profile.stop } {
            self.count += 1;
            match transport.write(Target::of(device), step.table, step.address, &step.values).await {
                Err(Failure::Refused(code)) => {
                    self.sequence.refused = Some((format!("{} {}: {code}", step.table.name(), step.address), now_s));
                    return Ok(());
                }
                other => other?,
            }
        }
        self.sequence.held = Some((run.into(), now_s));
        Ok(())
    }
}

fn is_implemented(write: &Write, plan: &ReadPlan, base: u16) -> bool {
    write.needs_address.is_none_or(|address| {
        plan.words(Table::Holding, base + address, base + address).is_ok_and(|words| words != [NOT_IMPLEMENTED])
    })
}

fn wanted_value(write: &Write, device: &Device, instructions: &Instructions, now_s: f64) -> Option<f64> {
    // A device that is told nothing, such as an inverter with no rating to limit, is not set up for control either.
    let is_commanded = *instructions != Instructions::default();
    if write.only_when_running && instructions.run() != Some(true) || write.constant.is_some() && !is_commanded {
        return None;
    }
    let value = match write.value {
        None => write.constant?,
        Some(Source::CeilingKw) => ceiling_kw(instructions)?,
        // A contact that must be kept alive is islet's alone. Any other may carry someone else's request.
        Some(Source::Run)
            if instructions.contact == Some(Contact::Untouched) && write.class != WriteClass::KeepAlive =>
        {
            return None;
        }
        Some(Source::Run) => write.code(instructions.run()?),
        Some(Source::OnLoad) => write.code(instructions.run()? && instructions.is_on_load),
        Some(Source::Shed) => write.code(instructions.shed?),
        Some(Source::Heartbeat) => now_s.floor().rem_euclid(32_768.0),
        Some(source) => instructions.amount(source, device)?,
    };
    Some(within_range(write, value))
}

fn within_range(write: &Write, value: f64) -> f64 {
    write.range.map_or(value, |[least, most]| value.clamp(least, most))
}

fn count_of(write: &Write, plan: &ReadPlan, base: u16) -> Option<f64> {
    let Some(address) = write.scale_factor_address else { return Some(write.scale) };
    Some(write.scale * power_of_ten(plan.words(Table::Holding, base + address, base + address).ok()?[0])?)
}
