//! Follows `Spares::list` and `Spares::claim_idle`.

use crate::harness::{Plain, explore};
use crate::protocol::carrier_state::CarrierState;
use crate::protocol::listed::Listed;

#[derive(Default)]
struct Spare {
    state: CarrierState,
    listed: Listed,
    relisted: Plain,
    claimed: Plain,
}

#[test]
fn an_idle_spare_is_claimed_or_listed() {
    let serving = || {
        let spare = Spare::default();
        spare.state.sit();
        spare.listed.set(true);
        spare
    };
    let go_idle = |spare: &Spare| {
        spare.state.go_idle();
        spare.relisted.set(usize::from(!spare.listed.get()));
    };
    let take = |spare: &Spare| {
        spare.listed.set(false);
        spare.claimed.set(usize::from(spare.state.claim()));
    };
    explore(4, serving, &[go_idle, take], |spare| {
        assert!(spare.relisted.get() + spare.claimed.get() > 0);
    });
}
