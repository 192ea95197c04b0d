//! Which of a unit's modules run, and how they share its power.

use super::group::Range;

const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Default)]
pub struct Candidate {
    pub index: usize,
    pub may_run: bool,
    pub ordered_kw: Option<f64>,
    pub is_distrusted: bool,
    pub is_on: bool,
    pub is_in_its_minimum_run: bool,
    pub starts_today: usize,
    pub run_hours: f64,
    /// Its setpoint, if it keeps that in flash.
    pub stored_kw: Option<f64>,
}

impl Candidate {
    /// The last in this order is the first to stop, and the last to start.
    fn rank(&self) -> impl PartialOrd + use<> {
        (self.is_distrusted, !self.is_on, !self.is_in_its_minimum_run, self.starts_today, self.run_hours)
    }
}

/// Those that an operator has named get theirs first. The fewest others that can carry the rest share it, but modules
/// that run stay on while they can. `range` is one module's.
pub fn stage(mut modules: Vec<Candidate>, total_kw: f64, range: Range, is_sink: bool) -> Vec<(usize, f64)> {
    modules.sort_by(|a, b| a.rank().partial_cmp(&b.rank()).unwrap_or(std::cmp::Ordering::Equal));
    let (mut shares, mut free, mut left_kw) = (Vec::new(), Vec::new(), total_kw);
    for module in modules {
        match module.ordered_kw {
            None if module.may_run => free.push(module),
            Some(kw) if module.may_run && left_kw + ROUNDING >= range.min_kw => {
                shares.push((module.index, kw.min(left_kw)));
                left_kw -= kw.min(left_kw);
            }
            _ => shares.push((module.index, 0.0)),
        }
    }
    let is_a_crumb = left_kw < total_kw && left_kw < range.min_kw;
    let count = if is_a_crumb { 0 } else { count_for(&free, left_kw, range, is_sink) };
    let (running, resting) = free.split_at(count);
    shares.extend(share(running, left_kw, range));
    shares.extend(resting.iter().map(|module| (module.index, 0.0)));
    shares
}

fn count_for(modules: &[Candidate], total_kw: f64, range: Range, is_sink: bool) -> usize {
    if total_kw <= 0.0 || range.max_kw <= 0.0 {
        return 0;
    }
    let running = modules.iter().filter(|module| module.is_on).count();
    let needed = (total_kw / range.max_kw - ROUNDING).ceil() as usize;
    let sustainable = ((total_kw / range.min_kw + ROUNDING) as usize).max(1);
    // Where the total falls between two module counts, a sink takes less and a source gives more.
    let count = needed.max(running.min(sustainable));
    (if is_sink { count.min(sustainable) } else { count }).min(modules.len())
}

/// Evenly, which is the most efficient. But where each change wears a module's flash, as few change as can.
fn share(modules: &[Candidate], total_kw: f64, range: Range) -> Vec<(usize, f64)> {
    let even_kw = total_kw / modules.len() as f64;
    let kept_kw = |module: &Candidate| module.stored_kw.map(|kw| if kw > 0.0 { range.clamp(kw) } else { range.max_kw });
    let Some(mut shares) = modules.iter().map(|own| Some((own.index, kept_kw(own)?))).collect::<Option<Vec<_>>>()
    else {
        return modules.iter().map(|module| (module.index, even_kw)).collect();
    };
    let mut missing_kw = total_kw - shares.iter().map(|(_, kw)| kw).sum::<f64>();
    let room_kw = |kw: f64| (range.clamp(kw + missing_kw) - kw).abs();
    shares.sort_by(|(_, a_kw), (_, b_kw)| room_kw(*b_kw).total_cmp(&room_kw(*a_kw)));
    for (_, kw) in &mut shares {
        let moved_kw = range.clamp(*kw + missing_kw) - *kw;
        (*kw, missing_kw) = (*kw + moved_kw, missing_kw - moved_kw);
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    const RANGE: Range = Range { min_kw: 1.44, max_kw: 2.4 };

    #[test]
    fn a_sink_never_takes_more_than_its_total_nor_runs_a_module_that_may_not() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let stores = rng.bool();
            let module = |index: usize| Candidate {
                index,
                may_run: rng.u8(..5) > 0,
                ordered_kw: (rng.u8(..8) == 0).then_some(2.0),
                is_on: rng.bool(),
                run_hours: rng.f64(),
                stored_kw: stores.then(|| 2.4 * rng.f64()),
                ..Candidate::default()
            };
            let modules: Vec<Candidate> = (0..12).map(module).collect();
            let total_kw = RANGE.min_kw + 30.0 * rng.f64();
            let shares = stage(modules.clone(), total_kw, RANGE, true);
            let taken_kw: f64 = shares.iter().filter(|share| share.1 > 0.0).map(|share| RANGE.clamp(share.1)).sum();
            let most_kw = modules.iter().filter(|own| own.may_run).map(|own| own.ordered_kw.unwrap_or(2.4)).sum();
            assert!(taken_kw < total_kw + 1e-6 && taken_kw > total_kw.min(most_kw) - RANGE.min_kw, "{shares:?}");
            assert!(shares.len() == 12 && shares.iter().all(|&(index, kw)| kw == 0.0 || modules[index].may_run));
        }
    }

    #[test]
    fn a_small_change_rewrites_one_stored_setpoint_of_twenty() {
        let on = |index| Candidate { index, may_run: true, is_on: true, stored_kw: Some(2.0), ..Candidate::default() };
        let shares = stage((0..20).map(on).collect(), 39.5, RANGE, true);
        assert_eq!(shares.iter().filter(|share| (share.1 - 2.0).abs() > 1e-6).count(), 1);
    }
}
