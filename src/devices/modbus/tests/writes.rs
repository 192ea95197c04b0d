//! Writes that wear out a device, or lapse.

use super::{read_once, seen};
use crate::{
    control::supervisor::AlarmKind,
    devices::{
        Device, Instructions, Role,
        modbus::{
            driver::Driver,
            mock::{Registers, device},
        },
        profile::Table::Holding,
    },
};

fn converter(class: &str) -> Device {
    device(
        Role::Grid,
        &format!(
            "roles = ['grid']\nread = [{{ quantity = 'power_kw', address = 0 }}]\nwrite = [{{ value = 'power_kw', address = 1, {class} }}]"
        ),
    )
}

fn at(kw: f64) -> Instructions {
    Instructions { power_kw: Some(kw), ..Instructions::default() }
}

#[tokio::test]
async fn flash_is_written_only_on_change_and_within_a_budget_that_survives_a_restart() {
    let mut registers = Registers::default();
    let (mut driver, _) =
        read_once(converter("class = 'flash', daily_budget = 10"), registers.set(Holding, 0, &[0, 0])).await;
    for second in 0..86_400 {
        driver.write(&mut registers, &at(7.0), second.into()).await;
    }
    assert_eq!(registers.writes.len(), 1);
    for second in 86_400..100_000 {
        driver.write(&mut registers, &at((second % 5).into()), second.into()).await;
    }
    assert_eq!(registers.writes.len(), 1 + 10);

    let mut restarted = Driver::new(driver.device.clone(), driver.report.kept.clone());
    restarted.read(&mut registers, 0.0).await;
    restarted.write(&mut registers, &at(99.0), 0.0).await;
    assert_eq!((registers.writes.len(), seen(&restarted).1[0].kind), (11, AlarmKind::WriteFailed));
    restarted.write(&mut registers, &at(99.0), 80_000.0).await;
    assert_eq!((registers.holding(1), seen(&restarted).1), (99, vec![]));
}

#[tokio::test]
async fn a_steady_setpoint_is_refreshed_before_a_ten_second_watchdog_and_a_one_shot_is_not() {
    for (class, expected) in [("class = 'keep_alive'", 20), ("class = 'one_shot'", 1)] {
        let mut registers = Registers::default();
        let (mut driver, _) = read_once(converter(class), registers.set(Holding, 0, &[0])).await;
        for second in 0..100 {
            driver.write(&mut registers, &at(7.0), f64::from(second) + 0.01 * f64::from(second % 3)).await;
        }
        assert_eq!(registers.writes.len(), expected);
    }
}

#[tokio::test]
async fn islet_sets_the_revert_timer_itself_whatever_it_finds() {
    let instructions = Instructions { limit_share: Some(0.3), rated_kw: 20.0, ..Instructions::default() };
    for preset_s in [3600, 0] {
        let (mut registers, at) = Registers::sunspec(40_000, &[(103, 50), (123, 24)]);
        let (timer, limit) = (at[1] + 7, at[1] + 5);
        let (mut driver, _) =
            read_once(device(Role::Solar, "sunspec-inverter"), registers.set(Holding, timer, &[preset_s])).await;
        let mut limit_written_s = 0;
        for second in 0..1500 {
            if second == 100 {
                registers.set(Holding, timer, &[preset_s]);
            }
            driver.write(&mut registers, &instructions, second.into()).await;
            let writes: Vec<u16> = registers.writes.drain(..).map(|write| write.0).collect();
            assert!(
                second > 0 || writes[..2] == [timer, limit],
                "the timer is set before the limit, so a crash between them is safe"
            );
            limit_written_s = if writes.contains(&limit) { second } else { limit_written_s };
            assert!(second - limit_written_s < 30);
        }
        assert_eq!((registers.holding(timer), registers.holding(limit)), (60, 30));
    }
}
