//! The link against servers that answer late, wrongly or not at all, over loopback and a pty.

use crate::devices::{
    Device, Endpoint, Parity, Role,
    modbus::{
        Failure, Target, Transport,
        bus::Bus,
        link::Link,
        mock::{Reply, device, driver, serve},
    },
    profile::Table,
};
use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};
use tokio::net::TcpListener;
use tokio_serial::{SerialPort, SerialStream};

const TARGET: Target = Target { unit: 1, timeout: Duration::from_millis(400), single_register_writes: false };

#[derive(Clone, Copy, Debug, PartialEq)]
enum Medium {
    Tcp,
    RtuOverTcp,
    Serial,
}

const MEDIA: [Medium; 3] = [Medium::Tcp, Medium::RtuOverTcp, Medium::Serial];

/// `behave` is given the request's number and unit. Also returns the count of connections.
async fn start(
    medium: Medium,
    gap: Duration,
    behave: impl FnMut(usize, u8) -> Reply + Send + 'static,
) -> (Link, Arc<AtomicUsize>) {
    let (shared, connections) = (Arc::new(Mutex::new((0, behave))), Arc::new(AtomicUsize::new(0)));
    let behave = move |unit| {
        let (count, behave) = &mut *shared.lock().unwrap();
        *count += 1;
        behave(*count - 1, unit)
    };
    if medium == Medium::Serial {
        let (master, mut slave) = SerialStream::pair().unwrap();
        slave.set_exclusive(false).unwrap();
        let path = slave.name().unwrap();
        // The line must stay open while the link reconnects, but without the port's lock.
        let held =
            rustix::fs::open(&path, rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY, rustix::fs::Mode::empty())
                .unwrap();
        drop(slave);
        tokio::spawn(async move { (serve(master, true, behave).await, held) });
        return (
            Link::new(Endpoint::Serial { path, baud: 115_200, parity: Parity::None, stop_bits: 1 }, gap),
            connections,
        );
    }
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, counter) = (listener.local_addr().unwrap().to_string(), connections.clone());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            counter.fetch_add(1, SeqCst);
            tokio::spawn(serve(stream, medium == Medium::RtuOverTcp, behave.clone()));
        }
    });
    (
        Link::new(if medium == Medium::Tcp { Endpoint::Tcp(address) } else { Endpoint::RtuOverTcp(address) }, gap),
        connections,
    )
}

#[tokio::test]
async fn a_late_reply_is_never_taken_for_the_next_one() {
    for medium in MEDIA {
        let late = |number, _| {
            if number == 1 { Reply::After(TARGET.timeout + Duration::from_millis(200)) } else { Reply::Proper }
        };
        let (mut link, _) = start(medium, Duration::ZERO, late).await;
        for address in 0..5 {
            let result = link.read(TARGET, Table::Holding, address, 1).await.ok();
            assert_eq!(result, (address != 1).then(|| vec![address]), "{medium:?}");
        }
    }
}

#[tokio::test]
async fn a_reply_that_comes_between_polls_is_discarded() {
    let very_late = |number, _| if number == 0 { Reply::After(TARGET.timeout * 3) } else { Reply::Proper };
    let (mut link, _) = start(Medium::Serial, Duration::ZERO, very_late).await;
    assert!(link.read(TARGET, Table::Holding, 7, 1).await.is_err());
    tokio::time::sleep(TARGET.timeout * 3).await;
    assert_eq!(link.read(TARGET, Table::Holding, 8, 1).await, Ok(vec![8]));
}

#[tokio::test]
async fn short_and_mismatched_replies_are_failures_and_the_link_recovers() {
    for medium in MEDIA {
        let wrong = |number, _| match number {
            0 => Reply::Pdu(vec![3, 2, 0, 1]),
            2 => Reply::Pdu(vec![4, 4, 0, 1, 0, 2]),
            4 => Reply::Pdu(vec![16, 0, 9, 0, 2]),
            6 => Reply::Pdu(vec![0x83, 2]),
            _ => Reply::Proper,
        };
        let (mut link, _) = start(medium, Duration::ZERO, wrong).await;
        for round in 0..4 {
            let result = if round == 2 {
                link.write(TARGET, Table::Holding, 5, &[1, 2]).await
            } else {
                link.read(TARGET, Table::Holding, 5, 2).await.map(drop)
            };
            assert!(
                matches!((round, &result), (0..3, Err(Failure::Lost(_))) | (3, Err(Failure::Refused(_)))),
                "{medium:?} {round} {result:?}"
            );
            assert_eq!(link.read(TARGET, Table::Holding, 5, 2).await, Ok(vec![5, 6]), "{medium:?} {round}");
        }
    }
}

#[tokio::test]
async fn garbage_is_never_data_and_never_a_panic() {
    for medium in [Medium::Tcp, Medium::RtuOverTcp] {
        let mut rng = fastrand::Rng::with_seed(1);
        let garbage = move |_, _| {
            let noise: Vec<u8> = (0..rng.usize(1..300)).map(|_| rng.u8(..) >> rng.u8(..8)).collect();
            let function = rng.choice([1, 3, 4, 5, 6, 15, 16, 17, 20, 21, 22, 23, 24, 43, 0x83]).unwrap();
            if rng.bool() {
                Reply::Bytes(noise)
            } else {
                Reply::Pdu([&[function], &noise[..noise.len().min(rng.usize(..12))]].concat())
            }
        };
        let (mut link, _) = start(medium, Duration::ZERO, garbage).await;
        for _ in 0..crate::testing::rounds(300) {
            assert!(
                link.read(Target { timeout: Duration::from_millis(3), ..TARGET }, Table::Holding, 0, 40).await.is_err()
            );
        }
    }
}

#[tokio::test]
async fn a_dead_unit_is_backed_off_and_costs_the_others_no_poll() {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let log = requests.clone();
    let (transport, _) = start(Medium::Serial, Duration::ZERO, move |_, unit| {
        log.lock().unwrap().push(unit);
        if unit == 2 { Reply::Silence } else { Reply::Proper }
    })
    .await;
    let unit = |index: usize| {
        (
            index,
            driver(Device {
                unit: index as u8 + 1,
                timeout: Duration::from_millis(200),
                ..device(Role::Grid, "generic-grid")
            }),
        )
    };
    let mut bus = Bus { transport, drivers: (0..3).map(unit).collect() };
    for second in 0..60 {
        bus.read(second.into()).await;
        assert!(
            second == 0 || !requests.lock().unwrap().drain(..).any(|unit| unit == 2),
            "it is never tried ahead of the healthy"
        );
        bus.write(
            &[crate::devices::Instructions { power_kw: Some(1.0), ..Default::default() }; 3].map(Some),
            second.into(),
            || 0.0,
        )
        .await;
        bus.retry(second.into()).await;
        requests.lock().unwrap().clear();
    }
    let counts: Vec<_> = bus.reports().map(|(_, report)| (report.reads, report.writes, report.failures)).collect();
    assert_eq!(counts, [(60, 12, 0), (0, 0, 7), (60, 12, 0)]);
}

#[tokio::test]
async fn requests_keep_their_gap_and_share_one_connection() {
    for (gap_ms, is_answered) in [(30, true), (0, false)] {
        let mut last_reply: Option<Instant> = None;
        let touchy = move |_, _| {
            if last_reply.replace(Instant::now()).is_some_and(|last| last.elapsed().as_millis() < 25) {
                Reply::Silence
            } else {
                Reply::Proper
            }
        };
        let (mut link, connections) = start(Medium::Tcp, Duration::from_millis(gap_ms), touchy).await;
        let mut all_answered = true;
        for unit in [1, 2, 1, 2] {
            all_answered &= link.write(Target { unit, ..TARGET }, Table::Holding, 0, &[1]).await.is_ok();
        }
        assert_eq!((all_answered, connections.load(SeqCst) == 1), (is_answered, is_answered));
    }
}

#[tokio::test]
async fn a_busy_device_is_asked_again_and_one_that_stays_busy_is_lost_not_refused() {
    let busy = |number, _| if number == 2 { Reply::Proper } else { Reply::Pdu(vec![0x83, 6]) };
    let (mut link, connections) = start(Medium::Tcp, Duration::ZERO, busy).await;
    assert_eq!(link.read(TARGET, Table::Holding, 5, 1).await, Ok(vec![5]));
    assert_eq!(link.read(TARGET, Table::Holding, 5, 1).await, Err(Failure::Lost("it stays busy".into())));
    assert_eq!(connections.load(SeqCst), 1);
}

#[tokio::test]
async fn a_connection_that_has_not_answered_yet_is_kept() {
    for medium in [Medium::Tcp, Medium::RtuOverTcp] {
        let deaf = |number, _| if number < 2 { Reply::Silence } else { Reply::Proper };
        let (mut link, connections) = start(medium, Duration::ZERO, deaf).await;
        for address in 0..3 {
            assert_eq!(link.read(TARGET, Table::Holding, address, 1).await.ok(), (address == 2).then(|| vec![2]));
        }
        assert_eq!(connections.load(SeqCst), 1);
    }
}

#[tokio::test]
async fn echo_and_noise_around_an_rtu_reply_are_skipped() {
    let (echo, reply) = ([1, 3, 0, 0, 0, 1, 0x84, 0x0A], [1, 3, 2, 0, 1, 0x79, 0x84]);
    for medium in [Medium::Serial, Medium::RtuOverTcp] {
        let noisy = move |_, _| Reply::Bytes([&[0, 0xFF][..], &echo, &[0], &reply, &[0, 0, 0]].concat());
        let (mut link, _) = start(medium, Duration::ZERO, noisy).await;
        for _ in 0..3 {
            assert_eq!(link.read(TARGET, Table::Holding, 0, 1).await, Ok(vec![1]));
        }
    }
}
