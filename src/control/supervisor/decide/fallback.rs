//! Keeps a mistake in the planning code from stopping control.

use crate::control::{
    dispatch::{Basis, Controller, Decision, Policy, Situation, Tuning},
    oco::Solver,
};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub const PLANNING_FAILED: &str = "planning failed";

/// If the policy panics, a rule that shares none of its state decides. If that does too, there is only the guard.
pub fn decide(controller: &mut Controller, situation: &Situation) -> Option<Decision> {
    if let Ok(decision) = catch_unwind(AssertUnwindSafe(|| controller.decide(situation))) {
        return Some(decision);
    }
    let by_rule = || {
        let tuning = Tuning { policy: Policy::Rule, ..controller.tuning().clone() };
        let mut rule = Controller::new(controller.plant().clone(), tuning, Solver::Direct);
        rule.memory.fleet = controller.memory.fleet;
        Decision {
            basis: Basis::Fallback(PLANNING_FAILED),
            ..rule.decide(&Situation { date_is_trusted: false, ..*situation })
        }
    };
    catch_unwind(AssertUnwindSafe(by_rule)).ok()
}
