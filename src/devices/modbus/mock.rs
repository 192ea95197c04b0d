//! Devices for tests: registers in memory, and a raw server that can misbehave on the wire.

use super::{Failure, Target, Transport, driver::Driver};
use crate::devices::{
    Device, Endpoint, Kept, Role,
    profile::{Fitting, Profile, Table},
};
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_modbus::ExceptionCode;

pub fn device(role: Role, profile: &str) -> Device {
    device_with(role, profile, &[])
}

/// On its third channel, if it has channels.
pub fn device_with(role: Role, profile: &str, parameters: &[(&str, f64)]) -> Device {
    let document =
        crate::document::Document::new("profile.toml", crate::devices::builtin::text(profile).unwrap_or(profile));
    let profile = Profile::from_document(&document).unwrap();
    let parameters = parameters.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
    let fitting = Fitting { role, channel: (profile.channels > 0).then_some(3), parameters: &parameters, topic: None };
    Device {
        name: role.key().into(),
        role,
        drives: role.machine().map(crate::plant::Machine::first_unit),
        part_of: None,
        profile: profile.fitted(&fitting, "device").unwrap(),
        endpoint: Endpoint::Tcp(String::new()),
        unit: 1,
        timeout: Duration::from_millis(400),
        gap: Duration::ZERO,
        invert_power: false,
        rated_kw: None,
        volume_m3: None,
        vessel_limits: Default::default(),
        capacity_kwh: None,
        fuel_tank_litres: None,
        auxiliary: None,
        measures: None,
        interlock: None,
    }
}

pub fn driver(device: Device) -> Driver {
    Driver::new(Arc::new(device), Kept::default())
}

pub fn float_words(value: f32) -> [u16; 2] {
    [(value.to_bits() >> 16) as u16, value.to_bits() as u16]
}

/// Refuses any address that has not been set.
#[derive(Default)]
pub struct Registers {
    pub words: BTreeMap<(Table, u16), u16>,
    pub reads: Vec<(u16, u16)>,
    pub writes: Vec<(u16, Vec<u16>)>,
    pub loses_answers_to_writes: bool,
    pub after_each_read: Option<fn(&mut Registers)>,
}

impl Registers {
    pub fn set(&mut self, table: Table, address: u16, words: &[u16]) -> &mut Self {
        self.words.extend(words.iter().enumerate().map(|(offset, &word)| ((table, address + offset as u16), word)));
        self
    }

    pub fn holding(&self, address: u16) -> u16 {
        self.words[&(Table::Holding, address)]
    }

    /// A SunSpec chain of zeroed models, after a common model of the length that SolarEdge reports.
    /// Returns each model's address too.
    pub fn sunspec(base: u16, models: &[(u16, u16)]) -> (Self, Vec<u16>) {
        let (mut registers, mut addresses, mut address) = (Self::default(), Vec::new(), base + 2);
        registers.set(Table::Holding, base, &[0x5375, 0x6E53]);
        for &(id, length) in [(1, 65)].iter().chain(models) {
            registers.set(Table::Holding, address, &[id, length]).set(
                Table::Holding,
                address + 2,
                &vec![0; length.into()],
            );
            addresses.push(address);
            address += length + 2;
        }
        registers.set(Table::Holding, address, &[0xFFFF, 0]);
        (registers, addresses.split_off(1))
    }
}

impl Transport for Registers {
    async fn read(&mut self, _: Target, table: Table, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
        assert!((1..=125).contains(&count));
        self.reads.push((address, count));
        let words: Option<Vec<u16>> =
            (0..count).map(|offset| self.words.get(&(table, address + offset)).copied()).collect();
        self.after_each_read.inspect(|change| change(self));
        words.ok_or(Failure::Refused(ExceptionCode::IllegalDataAddress))
    }

    async fn write(&mut self, _: Target, table: Table, address: u16, words: &[u16]) -> Result<(), Failure> {
        self.writes.push((address, words.to_vec()));
        self.set(table, address, words);
        if self.loses_answers_to_writes { Err(Failure::Lost("no answer".into())) } else { Ok(()) }
    }
}

pub enum Reply {
    /// Each register holds its own address.
    Proper,
    After(Duration),
    Silence,
    Pdu(Vec<u8>),
    Bytes(Vec<u8>),
}

fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 };
    bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift)).to_le_bytes()
}

/// Answers register reads and writes until the stream ends. `behave` is given each request's unit.
pub async fn serve(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    is_rtu: bool,
    mut behave: impl FnMut(u8) -> Reply,
) -> std::io::Result<()> {
    loop {
        let mut head = vec![0; if is_rtu { 7 } else { 12 }];
        stream.read_exact(&mut head[..if is_rtu { 6 } else { 12 }]).await?;
        let request = if is_rtu { &head[..6] } else { &head[6..] };
        let (address, count) =
            (u16::from_be_bytes([request[2], request[3]]), u16::from_be_bytes([request[4], request[5]]));
        let rest = if request[1] == 16 { 1 + 2 * usize::from(count) } else { 0 } + if is_rtu { 2 } else { 0 };
        stream.read_exact(&mut vec![0; rest]).await?;
        let mut pdu = match request[1] {
            3 | 4 => [request[1], 2 * count as u8]
                .into_iter()
                .chain((address..address + count).flat_map(u16::to_be_bytes))
                .collect(),
            _ => request[1..].to_vec(),
        };
        match behave(request[0]) {
            Reply::Proper => {}
            Reply::After(delay) => tokio::time::sleep(delay).await,
            Reply::Silence => continue,
            Reply::Pdu(other) => pdu = other,
            Reply::Bytes(bytes) => {
                stream.write_all(&bytes).await?;
                continue;
            }
        }
        let body = [&request[..1], &pdu].concat();
        let frame = if is_rtu {
            [&body[..], &crc(&body)].concat()
        } else {
            [&head[..4], &(body.len() as u16).to_be_bytes(), &body].concat()
        };
        stream.write_all(&frame).await?;
    }
}
