//! For each kind of alarm: how soon it is told, whether it wakes anyone, what islet does, and what a person should do.

use crate::control::supervisor::AlarmKind;

/// Whether it threatens people or the lights.
#[derive(Clone, Copy, PartialEq)]
pub enum Urgent {
    Always,
    /// If what is stored will not last until someone is up and has had time to act.
    IfLow,
    Never,
}

pub struct Guidance {
    /// As in the Prometheus alerts.
    pub after_minutes: f64,
    pub urgent: Urgent,
    pub islet_does: &'static str,
    pub to_do: &'static str,
}

pub fn guidance(kind: AlarmKind) -> Guidance {
    use {AlarmKind::*, Urgent::*};
    let (after_minutes, urgent, islet_does, to_do) = match kind {
        Blackout => (
            0.0,
            Always,
            "islet starts any source that it may, and brings the load back in stages.",
            "Switch off large loads. If no genset starts, look at its panel.",
        ),
        BlackoutNear => (
            1.0,
            Always,
            "islet takes the strain off the battery and the inverter with any source that it may start.",
            "Switch off large loads.",
        ),
        LoadShed => (
            0.0,
            Always,
            "islet switches the loads back on, one by one, when there is power for them.",
            "Switch off what you can spare, and see whether a source is missing.",
        ),
        Interlock => (
            0.0,
            Always,
            "islet keeps the barred machines off until someone resets the interlock at the gateway.",
            "If it is a gas detector, keep away and follow the site's safety plan.",
        ),
        HydrogenLeak => (
            0.0,
            Always,
            "islet has stopped the electrolyzer.",
            "Keep flames away, air the room, and have the plant checked.",
        ),
        TankLimit => (
            0.0,
            Always,
            "islet does not fill the tank.",
            "Compare the reading with the vessel's own gauge, and call your installer.",
        ),
        FailedStart => (
            0.0,
            IfLow,
            "islet tries three times, and then once an hour or when the lights depend on it.",
            "Check the fuel, the starter battery and the machine's own panel.",
        ),
        UnitFault => (2.0, IfLow, "islet does without that unit.", "Clear the fault at the unit itself."),
        NotInAuto => (
            2.0,
            IfLow,
            "islet does not start that machine, even if the lights go out.",
            "If no one is working on it, put it back in automatic.",
        ),
        NotFollowing => (
            2.0,
            IfLow,
            "islet relies on the other sources for now, and tries again later.",
            "Check its breaker, and that it is in remote mode.",
        ),
        ReadingLost => (
            10.0,
            IfLow,
            "islet goes by an estimate, and may run the genset to be safe.",
            "Check the power and the cable of the device that gives this reading.",
        ),
        WriteFailed => {
            (10.0, IfLow, "islet keeps trying.", "Check that the device is in remote mode, and tell your installer.")
        }
        FuelLow => (
            10.0,
            IfLow,
            "islet still runs the genset when the lights need it.",
            "Refuel, and use less power until then.",
        ),
        HydrogenLow => (
            10.0,
            IfLow,
            "islet uses what is left when the lights need it.",
            "Connect a full bundle, or use less power.",
        ),
        FailedStop => (
            2.0,
            Never,
            "islet keeps telling the machine to stop.",
            "Stop it at its panel, and look for a second start signal.",
        ),
        EmergencyStart => (
            2.0,
            Never,
            "islet has cut the genset's rest short to keep the lights on.",
            "If this repeats, tell your installer.",
        ),
        OutsideStart => (
            2.0,
            Never,
            "islet makes use of the run.",
            "If no one started it, have the inverter's own start level set below islet's.",
        ),
        DeviceLost => (
            2.0,
            Never,
            "islet goes on without that device, and takes it back when it answers.",
            "Check that device's power and cable.",
        ),
        GridLost => (
            2.0,
            Never,
            "islet runs the site on its own sources.",
            "Check the fuel. If the neighbours have power, check the main breaker.",
        ),
        BadReading => (10.0, Never, "islet goes by the other readings.", "Have that sensor checked."),
        ClockUntrusted => {
            (10.0, Never, "islet keeps the lights on, but stores no history.", "Have the gateway's clock set.")
        }
        Fallback => (60.0, Never, "islet goes by fixed battery levels, which burns more fuel.", "Tell your installer."),
        LearningFailed => (10.0, Never, "islet goes by what it learned before.", "Tell your installer."),
        StoreFailing => (
            2.0,
            Never,
            "islet keeps the lights on as before.",
            "Download a backup, and tell your installer: the gateway's card may be wearing out.",
        ),
        ReloadRefused => (
            1.0,
            Never,
            "islet runs on the old settings.",
            "Have the site file mended, or islet will not start after the next power cut.",
        ),
        RecurringFault => (
            0.0,
            Never,
            "islet deals with the fault each time it comes.",
            "Have its cause found, which is often a loose wire or a blocked filter.",
        ),
        SupplyEmpty => {
            (10.0, Never, "islet runs the load that fills this store, if it can.", "Look for a leak or an open tap.")
        }
        FuelShort => (
            10.0,
            Never,
            "islet saves what it can, and lets the flexible loads go short.",
            "Use less power, or get fuel sooner.",
        ),
        OrderFuel => (60.0, Never, "islet runs as usual.", "Order fuel."),
        OrderHydrogen => (60.0, Never, "islet runs as usual.", "Order hydrogen."),
        FuelUnknown => (
            60.0,
            Never,
            "islet cannot warn you before the fuel runs out.",
            "Look into the tank. If it has no gauge, say on islet's page when it is full.",
        ),
        StandingBy => (
            0.0,
            Never,
            "islet waits for the electrolyzer to make gas again.",
            "Check the compressor, the dryer and the valves.",
        ),
        UnitWarning => (10.0, Never, "islet still uses that machine.", "Look the warning up in the machine's manual."),
        MessagesFailing => (
            0.0,
            Never,
            "islet keeps the messages, and goes on trying.",
            "Check the site's internet link, and that service's account.",
        ),
    };
    Guidance { after_minutes, urgent, islet_does, to_do }
}
