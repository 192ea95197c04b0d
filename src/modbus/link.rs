//! One connection, over TCP or a serial line.
//!
//! tokio-modbus has no timeouts and does not check a reply's length or echo, and after a late reply it stays one
//! answer behind; over RTU it then returns the wrong data without an error. So every call is timed and checked
//! here, stray input is discarded before each request, and any doubt drops the connection.

use super::{Device, Endpoint, Failure, Parity, Table, Target, Transport};
use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context as TaskContext, Poll, Waker},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, sleep_until, timeout},
};
use tokio_modbus::{
    Request, Response, Slave,
    client::{Client, Context, rtu, tcp},
    slave::SlaveContext,
};
use tokio_serial::SerialPortBuilderExt;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug> Stream for T {}

/// A stream that can still be reached after tokio-modbus has taken it.
#[derive(Clone, Debug)]
struct Shared(Arc<Mutex<dyn Stream>>);

impl Shared {
    fn with<R>(&self, action: impl FnOnce(Pin<&mut dyn Stream>) -> R) -> R {
        action(Pin::new(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Throws away whatever has arrived unasked. False if the other end has closed or will not fall silent.
    fn drain(&self) -> bool {
        let mut bytes = [0; 512];
        for _ in 0..16 {
            let mut buffer = ReadBuf::new(&mut bytes);
            match self.with(|stream| stream.poll_read(&mut TaskContext::from_waker(Waker::noop()), &mut buffer)) {
                Poll::Pending => return true,
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {}
                Poll::Ready(_) => return false,
            }
        }
        false
    }
}

impl AsyncRead for Shared {
    fn poll_read(self: Pin<&mut Self>, context: &mut TaskContext, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_read(context, buffer))
    }
}

impl AsyncWrite for Shared {
    fn poll_write(self: Pin<&mut Self>, context: &mut TaskContext, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.with(|stream| stream.poll_write(context, bytes))
    }

    // A serial port's flush blocks the thread until the bytes are on the wire, and nothing is buffered here.
    fn poll_flush(self: Pin<&mut Self>, _: &mut TaskContext) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut TaskContext) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_shutdown(context))
    }
}

pub struct Link {
    endpoint: Endpoint,
    gap: Duration,
    connection: Option<(Context, Shared)>,
    quiet_until: Instant,
}

impl Link {
    pub fn new(endpoint: Endpoint, gap: Duration) -> Self {
        // RTU frames end with three and a half characters of silence, which tokio-modbus does not keep.
        let frame_gap = match endpoint {
            Endpoint::Serial { baud, .. } => Duration::from_secs_f64((38.5 / f64::from(baud)).max(0.00175)),
            _ => Duration::ZERO,
        };
        Self { endpoint, gap: gap.max(frame_gap), connection: None, quiet_until: Instant::now() }
    }

    /// For one of the groups of [`Device::by_endpoint`]. The longest gap that any member needs holds for all.
    pub fn shared_by(devices: &[Device], members: &[usize]) -> Self {
        let gap = members.iter().map(|&index| devices[index].gap).max().unwrap_or_default();
        Self::new(devices[members[0]].endpoint.clone(), gap)
    }

    async fn connect(endpoint: &Endpoint) -> io::Result<(Context, Shared)> {
        let stream = match endpoint {
            Endpoint::Tcp(address) | Endpoint::RtuOverTcp(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Shared(Arc::new(Mutex::new(stream)))
            }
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
        let attach = if matches!(endpoint, Endpoint::Tcp(_)) { tcp::attach_slave } else { rtu::attach_slave };
        Ok((attach(stream.clone(), Slave(1)), stream))
    }

    /// `accept` turns a reply into the result, or nothing if it does not answer the request.
    async fn call<R>(
        &mut self,
        target: Target,
        request: Request<'_>,
        accept: impl FnOnce(Response) -> Option<R>,
    ) -> Result<R, Failure> {
        let (mut context, stream) = match self.connection.take().filter(|(_, stream)| stream.drain()) {
            Some(connection) => connection,
            None => match timeout(target.timeout.max(Duration::from_secs(1)), Self::connect(&self.endpoint)).await {
                Ok(connected) => {
                    connected.map_err(|error| Failure::Lost(format!("cannot open {}: {error}", self.endpoint)))?
                }
                Err(_) => return Err(Failure::Lost(format!("cannot open {}: no answer", self.endpoint))),
            },
        };
        // Connecting comes first, because a converter may forward a late reply to the new socket.
        if self.quiet_until > Instant::now() {
            sleep_until(self.quiet_until).await;
            stream.drain();
        }
        context.set_slave(Slave(target.unit));
        let answer = match timeout(target.timeout, context.call(request)).await {
            Ok(Ok(Ok(response))) => accept(response).map(Ok).ok_or("the reply does not match the request".to_owned()),
            Ok(Ok(Err(exception))) => Ok(Err(exception.into())),
            Ok(Err(tokio_modbus::Error::Protocol(_))) => Err("the reply is for another request".to_owned()),
            Ok(Err(tokio_modbus::Error::Transport(_))) => {
                Err("the connection broke, or the reply was malformed".to_owned())
            }
            Err(_) => Err(format!("no answer within {} ms", target.timeout.as_millis())),
        };
        // RTU has no transaction number, so only silence can tell a late reply from the next one.
        let needs_silence = answer.is_err() && !matches!(self.endpoint, Endpoint::Tcp(_));
        self.quiet_until = Instant::now() + if needs_silence { self.gap.max(target.timeout) } else { self.gap };
        self.connection = answer.is_ok().then_some((context, stream));
        answer.map_err(Failure::Lost)?
    }
}

impl Transport for Link {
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
