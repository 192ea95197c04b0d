//! The sections that only the daemon reads.

use super::File;
use crate::{
    control::supervisor::{Settings, settings::Timing},
    document::{Checked, Document, ensure, ranges},
    plant::{Machine, PerUnit, UnitId},
    reading::ReadOptions,
};
use serde::Deserialize;
use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
};

const DAY_S: f64 = 86_400.0;
pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9808);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DaemonSection {
    pub shadow: bool,
    pub poll_seconds: f64,
    pub(super) reading_expiry_seconds: Option<f64>,
    pub listen: SocketAddr,
    /// A proxy that does the login, such as Home Assistant's.
    pub ingress_from: Option<IpAddr>,
    pub state_dir: PathBuf,
    control_socket: Option<PathBuf>,
}

impl Default for DaemonSection {
    fn default() -> Self {
        Self {
            shadow: false,
            poll_seconds: 1.0,
            reading_expiry_seconds: None,
            listen: DEFAULT_LISTEN,
            ingress_from: None,
            state_dir: "/var/lib/islet".into(),
            control_socket: None,
        }
    }
}

impl DaemonSection {
    /// Reads this section alone, so that a running daemon can be reached while the rest of its file is in error.
    pub fn load_alone(path: &Path) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Alone {
            #[serde(default)]
            daemon: DaemonSection,
        }
        let document = Document::open(path)?;
        let whole = document.parse::<Alone>();
        let mut lines = document.text.lines().skip_while(|line| !line.trim().starts_with("[daemon]"));
        let section: Vec<&str> =
            lines.next().into_iter().chain(lines.take_while(|line| !line.trim().starts_with('['))).collect();
        let alone = whole.or_else(|error| {
            Document::new("", section.join("\n")).parse().ok().filter(|_| !section.is_empty()).ok_or(error)
        })?;
        Ok(alone.daemon.resolved(path.parent().unwrap_or(Path::new(""))))
    }

    pub fn control_socket(&self) -> PathBuf {
        self.control_socket.clone().unwrap_or_else(|| self.state_dir.join("control.sock"))
    }

    pub(super) fn resolved(&self, folder: &Path) -> Self {
        Self {
            state_dir: folder.join(&self.state_dir),
            control_socket: self.control_socket.as_ref().map(|path| folder.join(path)),
            ..self.clone()
        }
    }

    /// The first key that differs.
    pub(super) fn changed_key(&self, other: &Self) -> Option<&'static str> {
        let keys = [
            ("daemon.poll_seconds", self.poll_seconds != other.poll_seconds),
            ("daemon.listen", self.listen != other.listen),
            ("daemon.ingress_from", self.ingress_from != other.ingress_from),
            ("daemon.state_dir", self.state_dir != other.state_dir),
            ("daemon.control_socket", self.control_socket != other.control_socket),
        ];
        keys.into_iter().find(|key| key.1).map(|key| key.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HistorySection {
    pub files: Vec<PathBuf>,
    pub format: ReadOptions,
}

fn timing(file: &File, id: UnitId) -> Checked<Timing> {
    let (machine, entry) = (id.machine(), file.diesel.entries().find(|entry| entry.id == id));
    let diesel = entry.as_ref().map(|entry| entry.section);
    let of_diesel =
        diesel.map(|section| (section.start_timeout_seconds, section.stop_timeout_seconds, section.start_attempts));
    let of_stack = file
        .stack(machine)
        .map(|section| (section.start_timeout_seconds, section.stop_timeout_seconds, section.start_attempts));
    let (start_timeout_s, stop_timeout_s, start_attempts) = of_diesel.or(of_stack).unwrap_or_default();
    let timing = Timing {
        warm_up_s: diesel.map_or(0.0, |section| section.warm_up_seconds.unwrap_or(30.0)),
        cool_down_s: diesel.map_or(0.0, |section| section.cool_down_seconds.unwrap_or(60.0)),
        start_timeout_s: start_timeout_s.unwrap_or(if machine == Machine::Electrolyzer { 600.0 } else { 120.0 }),
        stop_timeout_s: stop_timeout_s.unwrap_or(600.0),
        start_attempts: start_attempts.unwrap_or(3),
    };
    ranges(
        entry.as_ref().map_or(machine.key(), |entry| &entry.key),
        &[
            ("warm_up_seconds", timing.warm_up_s, 0.0, 3600.0),
            ("cool_down_seconds", timing.cool_down_s, 0.0, 3600.0),
            ("start_timeout_seconds", timing.start_timeout_s, 1.0, DAY_S),
            ("stop_timeout_seconds", timing.stop_timeout_s, 1.0, DAY_S),
            ("start_attempts", timing.start_attempts.into(), 1.0, 10.0),
        ],
    )?;
    Ok(timing)
}

pub fn supervisor_settings(file: &File) -> Checked<Settings> {
    let (daemon, guard, lost) = (&file.daemon, &file.guard, &file.lost_readings);
    ranges(
        "daemon",
        &[
            ("poll_seconds", daemon.poll_seconds, 0.1, 60.0),
            (
                "reading_expiry_seconds",
                daemon.reading_expiry_seconds.unwrap_or(daemon.poll_seconds),
                daemon.poll_seconds,
                600.0,
            ),
        ],
    )?;
    let own_addresses: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    ensure(
        daemon.ingress_from.is_none_or(|proxy| !own_addresses.contains(&proxy)),
        "daemon.ingress_from",
        "would let every program and browser on the gateway send orders; pair each phone instead",
    )?;
    ensure(
        file.device.is_empty() || file.site.interval_minutes >= 5,
        "site.interval_minutes",
        "must be at least 5 on a live site, to spare the gateway's flash",
    )?;
    ranges(
        "guard",
        &[
            ("reserve_seconds", guard.reserve_seconds, 10.0, 3600.0),
            ("power_margin", guard.power_margin, 0.0, 0.9),
            ("hold_seconds", guard.hold_seconds, 1.0, DAY_S),
            ("restore_load_seconds", guard.restore_load_seconds, 1.0, DAY_S),
            ("follow_tolerance", guard.follow_tolerance, 0.01, 1.0),
            ("follow_seconds", guard.follow_seconds, 1.0, DAY_S),
            ("lockout_minutes", guard.lockout_minutes, 1.0, 10_080.0),
            ("low_cell_volts", guard.low_cell_volts, 0.0, 20.0),
        ],
    )?;
    ranges(
        "lost_readings",
        &[
            ("battery_grace_seconds", lost.battery_grace_seconds, 0.0, DAY_S),
            ("tank_grace_seconds", lost.tank_grace_seconds, 0.0, 7.0 * DAY_S),
        ],
    )?;
    ranges("safe_state", &[("diesel_kw", file.safe_state.diesel_kw.unwrap_or(0.0), 0.0, 1e9)])?;
    let mut timings = PerUnit::default();
    for id in UnitId::all() {
        timings[id] = timing(file, id)?;
    }
    Ok(Settings {
        poll_seconds: daemon.poll_seconds,
        guard: guard.clone(),
        lost_readings: lost.clone(),
        safe_state: file.safe_state.clone(),
        timing: timings,
        out_of_service: super::device::out_of_service(file),
    })
}
