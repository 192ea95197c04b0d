//! What paces the polls: the machine's clock, or a simulator's.

use crate::{
    control::supervisor::Now,
    devices::{
        Endpoint,
        modbus::{Target, Transport, link::Link},
        profile::{Table, codec::WordOrder},
    },
};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, sleep};

pub enum Clock {
    Real {
        ticks: Interval,
        origin: Instant,
    },
    /// Each tick moves the simulator on by one poll, so a run is the same however fast the machine is.
    Simulated {
        link: Link,
        poll: Duration,
        origin_s: Option<f64>,
        last: Now,
    },
}

impl Clock {
    pub fn new(poll: Duration, simulator: Option<String>) -> Self {
        match simulator {
            Some(address) => Self::Simulated {
                link: Link::new(Endpoint::Tcp(address), Duration::ZERO),
                poll,
                origin_s: None,
                last: Now { monotonic_s: 0.0, wall_s: 0.0 },
            },
            None => {
                let mut ticks = interval(poll);
                ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
                Self::Real { ticks, origin: Instant::now() }
            }
        }
    }

    pub fn is_simulated(&self) -> bool {
        matches!(self, Self::Simulated { .. })
    }

    /// For the polls of an exit, which a simulator may not answer. Its time then goes on as the machine's has `since`.
    pub fn without_a_tick(&self, since: std::time::Instant) -> Now {
        let since_s = since.elapsed().as_secs_f64();
        match self {
            Self::Real { origin, .. } => real_time(*origin),
            Self::Simulated { last, .. } => {
                Now { monotonic_s: last.monotonic_s + since_s, wall_s: last.wall_s + since_s }
            }
        }
    }

    /// Waits for the next poll. The first comes at once.
    pub async fn tick(&mut self) -> Now {
        match self {
            Self::Real { ticks, origin } => {
                ticks.tick().await;
                real_time(*origin)
            }
            Self::Simulated { link, poll, origin_s, last } => loop {
                let target = Target { unit: 1, timeout: *poll + Duration::from_secs(30), single_register_writes: true };
                if (origin_s.is_none()
                    || link.write(target, Table::Holding, 0, &[poll.as_millis() as u16]).await.is_ok())
                    && let Ok(words) = link.read(target, Table::Input, 0, 4).await
                {
                    let wall_s = WordOrder::HighFirst.join(&words) as f64 / 1000.0;
                    *last = Now { monotonic_s: wall_s - *origin_s.get_or_insert(wall_s), wall_s };
                    return *last;
                }
                sleep(Duration::from_millis(50)).await;
            },
        }
    }
}

fn real_time(origin: Instant) -> Now {
    let wall_s = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0.0, |since| since.as_secs_f64());
    Now { monotonic_s: origin.elapsed().as_secs_f64(), wall_s }
}
