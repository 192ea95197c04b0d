//! A site in a temporary folder, with the real binary as simulator and daemon.

use serde_json::Value;
use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::PathBuf,
    process::{Child, Command, Output, Stdio},
    sync::atomic::{AtomicU16, Ordering},
    time::{Duration, Instant},
};

pub const ISLET: &str = env!("CARGO_BIN_EXE_islet");
pub const EXAMPLE: &str = include_str!("../../config/islet.toml");
const PATIENCE: Duration = Duration::from_secs(180);

/// Below the range that the kernel hands out, so that nothing takes it while a process restarts.
pub fn free_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let candidates = std::iter::repeat_with(|| {
        12_000 + (std::process::id() % 95) as u16 * 200 + NEXT.fetch_add(1, Ordering::Relaxed)
    });
    candidates
        .map(|port| format!("127.0.0.1:{port}"))
        .take(500)
        .find(|address| TcpListener::bind(address).is_ok())
        .unwrap()
}

/// Killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn terminate(mut self) {
        self.signal(rustix::process::Signal::TERM);
        assert!(wait_for("the exit", || self.0.try_wait().unwrap()).success());
    }

    /// What a simulator prints when its data ends.
    pub fn totals(mut self) -> Value {
        wait_for("the simulator's end", || self.0.try_wait().unwrap());
        serde_json::from_reader(self.0.stdout.take().unwrap()).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The status and the body.
pub fn exchange(address: &str, request: &str) -> Option<(u16, Vec<u8>)> {
    let (mut stream, mut reply) = (TcpStream::connect(address).ok()?, Vec::new());
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    stream.write_all(request.as_bytes()).ok()?;
    stream.read_to_end(&mut reply).ok()?;
    let body = reply.split_off(reply.windows(4).position(|four| four == b"\r\n\r\n")? + 4);
    Some((String::from_utf8(reply).ok()?.get(9..12)?.parse().ok()?, body))
}

pub fn http(address: &str, request: &str) -> Option<(u16, String)> {
    let (status, body) = exchange(address, &format!("{request} HTTP/1.1\r\nHost: localhost\r\n\r\n"))?;
    Some((status, String::from_utf8(body).ok()?))
}

pub struct Site {
    pub folder: tempfile::TempDir,
    pub devices: String,
    pub clock: String,
    pub listen: String,
}

impl Site {
    /// The example site, in control.
    pub fn new(poll_seconds: f64) -> Self {
        let site = Self {
            folder: tempfile::tempdir().unwrap(),
            devices: free_address(),
            clock: free_address(),
            listen: free_address(),
        };
        let text = EXAMPLE
            .replace("127.0.0.1:5020", &site.devices)
            .replace("127.0.0.1:9808", &site.listen)
            .replace("/var/lib/islet", "state")
            .replace("shadow = true", &format!("poll_seconds = {poll_seconds}\nshadow = false"));
        fs::write(site.path("islet.toml"), text).unwrap();
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Saves as editors do: a new file, renamed over the old.
    pub fn edit(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.path("islet.toml")).unwrap();
        assert!(text.contains(from), "{from}");
        fs::write(self.path("new.toml"), text.replacen(from, to, 1)).unwrap();
        fs::rename(self.path("new.toml"), self.path("islet.toml")).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(ISLET);
        command
            .current_dir(self.folder.path())
            .args(arguments.split_whitespace())
            .args(["--config", "islet.toml"])
            .env_remove("NOTIFY_SOCKET");
        command
    }

    pub fn output(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    #[track_caller]
    pub fn succeed(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn fail(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert_eq!(output.status.code(), Some(1), "{arguments}");
        String::from_utf8(output.stderr).unwrap()
    }

    /// Writes history.csv and, following on from it, actual.csv.
    pub fn write_weather(&self, history_days: usize, actual_days: usize) {
        let weather = self.succeed(&format!(
            "simulate --print-weather --start 2021-01-01T00:00:00Z --days {}",
            history_days + actual_days
        ));
        let lines: Vec<&str> = weather.lines().collect();
        fs::write(self.path("history.csv"), lines[..=96 * history_days].join("\n")).unwrap();
        fs::write(self.path("actual.csv"), [&lines[..1], &lines[96 * history_days + 1..]].concat().join("\n")).unwrap();
    }

    pub fn simulator(&self, arguments: &str) -> Process {
        let process = Process(
            self.command(&format!("simulate {arguments}"))
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        wait_for("the simulator", || TcpStream::connect(&self.devices).ok());
        process
    }

    pub fn lockstep_simulator(&self, arguments: &str) -> Process {
        self.simulator(&format!("--clock {} --speed 10000000 {arguments}", self.clock))
    }

    pub fn spawn(&self, mut command: Command) -> Process {
        let log = fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        Process(command.env("ISLET_LOG", "islet=debug").stderr(log).spawn().unwrap())
    }

    pub fn daemon(&self) -> Process {
        self.spawn(self.command("run"))
    }

    pub fn lockstep_daemon(&self) -> Process {
        self.spawn(self.command(&format!("run --simulator-clock {}", self.clock)))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || serde_json::from_str(&http(&self.listen, "GET /api/status")?.1).ok().filter(&holds))
    }

    pub fn metrics(&self) -> String {
        http(&self.listen, "GET /metrics").unwrap().1
    }

    /// One request to the simulator, framed by hand. Returns the reply's data.
    pub fn modbus(&self, unit: u8, function: u8, address: u8, value: u8) -> Vec<u8> {
        let (mut stream, mut reply) = (TcpStream::connect(&self.devices).unwrap(), [0; 64]);
        stream.write_all(&[0, 1, 0, 0, 0, 6, unit, function, 0, address, 0, value]).unwrap();
        let length = stream.read(&mut reply).unwrap();
        reply[9..length].to_vec()
    }

    pub fn is_told_to_run(&self, unit: u8) -> bool {
        self.modbus(unit, 1, 0, 1) == [1]
    }
}

pub fn has_alarm(status: &Value, kind: &str) -> bool {
    status["alarms"].as_array().unwrap().iter().any(|alarm| alarm["kind"] == kind)
}

pub fn all_up(status: &Value) -> bool {
    status["devices"].as_array().unwrap().iter().all(|device| device["up"] == true)
}

pub fn is_after(time: &'static str) -> impl Fn(&Value) -> bool {
    move |status| status["time"].as_str().unwrap() >= time
}
