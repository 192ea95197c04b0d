//! Which units run. The on/off states are few, so all are tried; within each the problem is convex.

mod fleet;
mod imbalance;
mod lineups;
pub mod lookahead;
mod program;
mod step;
mod switchboard;

pub use fleet::{Allowed, Fleet, UnitState};
pub use imbalance::Reach;
pub use lineups::Lineups;
pub use program::{Program, Resolution, Values};
pub use step::{Choice, Future, Step};
pub use switchboard::{GridOffer, Mode, SUPPLIES, Switchboard, share_among_gensets};
