//! Which units run. The on/off states are few, so all are tried; within each the problem is convex.

mod fleet;
mod lineups;
mod market;

pub use fleet::{Allowed, Fleet, UnitState};
pub use lineups::Lineups;
pub use market::{Choice, Market, SUPPLIES, share_among_gensets};
