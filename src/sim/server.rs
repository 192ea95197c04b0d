//! Serves the simulated plant over Modbus TCP, on its own clock or in step with a daemon.

use super::{World, registers::Answer};
use crate::devices::{Device, Endpoint, profile::Table};
use anyhow::{Context, Result, bail};
use std::{
    future::Future,
    net::{SocketAddr, TcpListener, ToSocketAddrs},
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_modbus::{
    ExceptionCode, Request, Response, SlaveRequest,
    server::{Service, tcp::Server},
};

const TICK: Duration = Duration::from_millis(50);
/// After the data ends, a daemon in step gets this long to finish its last poll.
const LINGER: Duration = Duration::from_millis(500);

/// A listening socket and the devices behind it. One with no devices is the clock.
pub struct Port {
    pub listener: TcpListener,
    pub devices: Vec<usize>,
}

/// Binds to loopback only: on a site's network a simulator could be mistaken for the plant.
pub fn bind(address: &str) -> Result<TcpListener> {
    let resolved = address
        .parse::<SocketAddr>()
        .ok()
        .or_else(|| address.starts_with("localhost:").then(|| address.to_socket_addrs().ok()?.next()).flatten());
    match resolved.filter(|resolved| resolved.ip().is_loopback()) {
        Some(resolved) => TcpListener::bind(resolved).with_context(|| format!("cannot listen on {address}")),
        None => bail!(
            "the simulator serves only loopback addresses such as 127.0.0.1:5020, not {address}; `islet demo --config` rehearses any file"
        ),
    }
}

/// Listens wherever the configuration says its devices are.
pub fn bind_devices(devices: &[Device]) -> Result<Vec<Port>> {
    let port = |sharing: Vec<usize>| match &devices[sharing[0]].endpoint {
        Endpoint::Tcp(address) => Ok(Port { listener: bind(address)?, devices: sharing }),
        _ => bail!(
            "device `{}`: the simulator speaks only Modbus TCP; `islet demo --config` rehearses any file",
            devices[sharing[0]].name
        ),
    };
    Device::by_endpoint(devices).into_iter().map(port).collect()
}

struct Shared {
    world: World,
    /// When the last step of a clock in lockstep was due.
    paced_until: Instant,
}

#[derive(Clone)]
struct Handler {
    shared: Arc<Mutex<Shared>>,
    devices: Vec<usize>,
    speed: f64,
}

fn locked(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Answers a request with functions that read and write words.
pub fn answer<T>(
    device: &mut T,
    request: Request,
    read: impl FnOnce(&mut T, Table, u16, u16) -> Answer<Vec<u16>>,
    write: impl FnOnce(&mut T, Table, u16, &[u16]) -> Answer<()>,
) -> Answer<Response> {
    let bits = |words: Vec<u16>| words.into_iter().map(|word| word != 0).collect();
    Some(match request {
        Request::ReadHoldingRegisters(address, count) => {
            read(device, Table::Holding, address, count)?.map(Response::ReadHoldingRegisters)
        }
        Request::ReadInputRegisters(address, count) => {
            read(device, Table::Input, address, count)?.map(Response::ReadInputRegisters)
        }
        Request::ReadCoils(address, count) => {
            read(device, Table::Coil, address, count)?.map(bits).map(Response::ReadCoils)
        }
        Request::ReadDiscreteInputs(address, count) => {
            read(device, Table::Discrete, address, count)?.map(bits).map(Response::ReadDiscreteInputs)
        }
        Request::WriteSingleCoil(address, on) => {
            write(device, Table::Coil, address, &[on.into()])?.map(|()| Response::WriteSingleCoil(address, on))
        }
        Request::WriteSingleRegister(address, word) => {
            write(device, Table::Holding, address, &[word])?.map(|()| Response::WriteSingleRegister(address, word))
        }
        Request::WriteMultipleRegisters(address, words) => write(device, Table::Holding, address, &words)?
            .map(|()| Response::WriteMultipleRegisters(address, words.len() as u16)),
        _ => Err(ExceptionCode::IllegalFunction),
    })
}

impl Handler {
    /// Input registers 0 to 3 hold Unix milliseconds; writing holding register 0 advances them by as many.
    fn clock(&self, shared: &mut Shared, request: Request) -> Answer<Response> {
        let read = |shared: &mut Shared, table, address, count| {
            let milliseconds = (shared.world.time_s * 1000.0).round() as u64;
            let words = [48, 32, 16, 0].map(|shift| (milliseconds >> shift) as u16).to_vec();
            Some(if (table, address, count) == (Table::Input, 0, 4) {
                Ok(words)
            } else {
                Err(ExceptionCode::IllegalDataAddress)
            })
        };
        answer(shared, request, read, |shared, _, _, words| {
            if shared.world.has_ended {
                return Some(Err(ExceptionCode::ServerDeviceBusy));
            }
            let seconds = f64::from(*words.first()?) / 1000.0;
            shared.world.advance(seconds);
            shared.paced_until =
                shared.paced_until.max(Instant::now() - TICK) + Duration::from_secs_f64(seconds / self.speed);
            Some(Ok(()))
        })
    }
}

impl Service for Handler {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Option<Response>, ExceptionCode>> + Send>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let mut shared = locked(&self.shared);
        let device = self.devices.iter().copied().find(|&index| shared.world.devices[index].device.unit == slave);
        let reply = match device {
            Some(index) => answer(
                &mut shared.world,
                request,
                |world, table, address, count| world.read(index, table, address, count),
                |world, table, address, words| world.write(index, table, address, words),
            ),
            None if self.devices.is_empty() => self.clock(&mut shared, request),
            None => Some(Err(ExceptionCode::GatewayTargetDevice)),
        };
        let wait_until = Some(shared.paced_until).filter(|&due| self.devices.is_empty() && due > Instant::now());
        Box::pin(async move {
            if let Some(due) = wait_until {
                sleep_until(due).await;
            }
            reply.transpose()
        })
    }
}

/// Runs until the weather ends or `stop` resolves, then hands the world to `finish`.
/// With a clock among the ports, time moves only when that is told to, and no faster than `speed`.
pub async fn serve<R>(
    world: World,
    ports: Vec<Port>,
    speed: f64,
    stop: impl Future<Output = ()>,
    finish: impl FnOnce(&World) -> R,
) -> Result<R> {
    let is_in_lockstep = ports.iter().any(|port| port.devices.is_empty());
    let shared = Arc::new(Mutex::new(Shared { world, paced_until: Instant::now() }));
    for Port { listener, devices } in ports {
        listener.set_nonblocking(true)?;
        let (server, handler) = (
            Server::new(tokio::net::TcpListener::from_std(listener)?),
            Handler { shared: shared.clone(), devices, speed },
        );
        tokio::spawn(async move {
            let accept = |stream: tokio::net::TcpStream, _| {
                std::future::ready(Ok(stream.set_nodelay(true).ok().map(|()| (handler.clone(), stream))))
            };
            server.serve(&accept, |_| ()).await
        });
    }
    let run = async {
        let mut last = Instant::now();
        while !locked(&shared).world.has_ended {
            sleep(TICK).await;
            let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed();
            if !is_in_lockstep {
                let seconds = speed * elapsed.as_secs_f64();
                (0..seconds.ceil() as u64).for_each(|_| locked(&shared).world.advance(seconds / seconds.ceil()));
            }
        }
        sleep(LINGER).await;
    };
    tokio::select! { () = run => {}, () = stop => {} }
    Ok(finish(&locked(&shared).world))
}
