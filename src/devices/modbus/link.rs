//! One connection, over TCP or a serial line.
//!
//! tokio-modbus has no timeouts and does not check a reply's length or echo, and after a late reply it stays one
//! answer behind; over RTU it then returns the wrong data without an error. So every call is timed and checked
//! here, stray input is discarded before each request, and any doubt drops the connection.

use super::{
    Failure, Target, Transport,
    sieve::Sieve,
    stream::{Shared, Sieved, locked},
};
use crate::devices::{Device, Endpoint, Parity, profile::Table};
use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::{
    net::TcpStream,
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_modbus::{
    ExceptionCode, Request, Response, Slave,
    client::{Client, Context, rtu, tcp},
    slave::SlaveContext,
};
use tokio_serial::SerialPortBuilderExt;

/// Some dongles ignore a new connection for a while, and connecting again would only start that afresh.
const DEAF_AFTER_CONNECTING: Duration = Duration::from_secs(20);
/// A device that says it is busy is asked so often, with this pause.
const BUSY_ATTEMPTS: usize = 3;
const BUSY_PAUSE: Duration = Duration::from_millis(20);

struct Connection {
    context: Context,
    stream: Shared,
    /// Until it first answers: how long it may be merely deaf.
    deaf_until: Option<Instant>,
}

pub struct Link {
    endpoint: Endpoint,
    gap: Duration,
    connection: Option<Connection>,
    sieve: Arc<Mutex<Sieve>>,
    quiet_until: Instant,
    hang_ups: u64,
}

impl Link {
    pub fn new(endpoint: Endpoint, gap: Duration) -> Self {
        // RTU frames end with three and a half characters of silence, which tokio-modbus does not keep.
        let frame_gap = match endpoint {
            Endpoint::Serial { baud, .. } => Duration::from_secs_f64((38.5 / f64::from(baud)).max(0.00175)),
            _ => Duration::ZERO,
        };
        Self {
            endpoint,
            gap: gap.max(frame_gap),
            connection: None,
            sieve: Arc::default(),
            quiet_until: Instant::now(),
            hang_ups: 0,
        }
    }

    /// For one of the groups of [`Device::by_endpoint`]. The longest gap that any member needs holds for all.
    pub fn shared_by(devices: &[Device], members: &[usize]) -> Self {
        let gap = members.iter().map(|&index| devices[index].gap).max().unwrap_or_default();
        Self::new(devices[members[0]].endpoint.clone(), gap)
    }

    async fn connect(endpoint: &Endpoint, sieve: Arc<Mutex<Sieve>>) -> io::Result<Connection> {
        let stream = match endpoint {
            Endpoint::Tcp(address) | Endpoint::RtuOverTcp(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Shared(Arc::new(Mutex::new(stream)))
            }
            Endpoint::Mqtt(_) => return Err(io::Error::other("it is no Modbus address")),
            Endpoint::Serial { path, baud, parity, stop_bits } => {
                let parity = match parity {
                    Parity::None => tokio_serial::Parity::None,
                    Parity::Even => tokio_serial::Parity::Even,
                    Parity::Odd => tokio_serial::Parity::Odd,
                };
                let stop_bits = if *stop_bits == 2 { tokio_serial::StopBits::Two } else { tokio_serial::StopBits::One };
                let port = tokio_serial::new(path, *baud).parity(parity).stop_bits(stop_bits).open_native_async()?;
                tokio_serial::SerialPort::clear(&port, tokio_serial::ClearBuffer::Input)?;
                Shared(Arc::new(Mutex::new(port)))
            }
        };
        let context = match endpoint {
            Endpoint::Tcp(_) => tcp::attach_slave(stream.clone(), Slave(1)),
            _ => rtu::attach_slave(Sieved::new(stream.clone(), sieve), Slave(1)),
        };
        let is_socket = !matches!(endpoint, Endpoint::Serial { .. });
        Ok(Connection { context, stream, deaf_until: is_socket.then(|| Instant::now() + DEAF_AFTER_CONNECTING) })
    }

    async fn take_connection(&mut self, target: Target) -> Result<Connection, Failure> {
        if let Some(connection) = self.connection.take() {
            if connection.stream.drain() {
                return Ok(connection);
            }
            self.hang_ups += 1;
        }
        let connecting = Self::connect(&self.endpoint, self.sieve.clone());
        let outcome = timeout(target.timeout.max(Duration::from_secs(1)), connecting).await;
        self.hang_ups += u64::from(!matches!(outcome, Ok(Ok(_))));
        match outcome {
            Ok(connected) => {
                connected.map_err(|error| Failure::Lost(format!("cannot open {}: {error}", self.endpoint)))
            }
            Err(_) => Err(Failure::Lost(format!("cannot open {}: no answer", self.endpoint))),
        }
    }

    /// `accept` turns a reply into the result, or nothing if it does not answer the request.
    async fn call<R>(
        &mut self,
        target: Target,
        request: Request<'_>,
        accept: impl Fn(Response) -> Option<R>,
    ) -> Result<R, Failure> {
        for _ in 1..BUSY_ATTEMPTS {
            match self.call_once(target, request.clone(), &accept).await? {
                Err(ExceptionCode::ServerDeviceBusy) => sleep(BUSY_PAUSE).await,
                answer => return Ok(answer?),
            }
        }
        Ok(self.call_once(target, request, &accept).await??)
    }

    async fn call_once<R>(
        &mut self,
        target: Target,
        request: Request<'_>,
        accept: impl Fn(Response) -> Option<R>,
    ) -> Result<Result<R, ExceptionCode>, Failure> {
        let mut connection = self.take_connection(target).await?;
        // Connecting comes first, because a converter may forward a late reply to the new socket.
        if self.quiet_until > Instant::now() {
            sleep_until(self.quiet_until).await;
            connection.stream.drain();
        }
        locked(&self.sieve).begin_request();
        connection.context.set_slave(Slave(target.unit));
        let outcome = timeout(target.timeout, connection.context.call(request)).await;
        let may_be_deaf = outcome.is_err() && connection.deaf_until.is_some_and(|until| Instant::now() < until);
        let answer = match outcome {
            Ok(Ok(Ok(response))) => accept(response).map(Ok).ok_or("the reply does not match the request".to_owned()),
            Ok(Ok(Err(exception))) => Ok(Err(exception)),
            Ok(Err(tokio_modbus::Error::Protocol(_))) => Err("the reply is for another request".to_owned()),
            Ok(Err(tokio_modbus::Error::Transport(error))) => {
                self.hang_ups += u64::from(error.kind() != io::ErrorKind::InvalidData);
                Err("the connection broke, or the reply was malformed".to_owned())
            }
            Err(_) => Err(format!("no answer within {} ms", target.timeout.as_millis())),
        };
        // RTU has no transaction number, so only silence can tell a late reply from the next one.
        let needs_silence = answer.is_err() && !matches!(self.endpoint, Endpoint::Tcp(_));
        self.quiet_until = Instant::now() + if needs_silence { self.gap.max(target.timeout) } else { self.gap };
        if answer.is_ok() {
            self.connection = Some(Connection { deaf_until: None, ..connection });
        } else if may_be_deaf {
            self.connection = Some(connection);
        }
        answer.map_err(Failure::Lost)
    }
}

impl Transport for Link {
    fn hang_ups(&self) -> u64 {
        self.hang_ups
    }

    async fn read(&mut self, target: Target, table: Table, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
        let request = match table {
            Table::Holding => Request::ReadHoldingRegisters(address, count),
            Table::Input => Request::ReadInputRegisters(address, count),
            Table::Coil => Request::ReadCoils(address, count),
            Table::Discrete => Request::ReadDiscreteInputs(address, count),
        };
        let count = usize::from(count);
        self.call(target, request, |response| match response {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => {
                (words.len() == count).then_some(words)
            }
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => (bits.len() >= count
                && bits.len() < count + 8)
                .then(|| bits[..count].iter().map(|&bit| bit.into()).collect()),
            _ => None,
        })
        .await
    }

    async fn write(&mut self, target: Target, table: Table, address: u16, words: &[u16]) -> Result<(), Failure> {
        let (request, echo) = match *words {
            [word] if table == Table::Coil => {
                (Request::WriteSingleCoil(address, word != 0), Response::WriteSingleCoil(address, word != 0))
            }
            [word] if target.single_register_writes => {
                (Request::WriteSingleRegister(address, word), Response::WriteSingleRegister(address, word))
            }
            _ => (
                Request::WriteMultipleRegisters(address, words.into()),
                Response::WriteMultipleRegisters(address, words.len() as u16),
            ),
        };
        self.call(target, request, |response| (response == echo).then_some(())).await
    }
}
