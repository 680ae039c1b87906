//! Follows `Share::begin` and `Ledger::count`, for two teams of which one fits.

use crate::harness::{Plain, explore};
use crate::protocol::demand::{Claim, Demand};

const SIZE: u32 = 2;

#[derive(Default)]
struct Teams {
    demand: Demand,
    claims: [Claim; 2],
    /// The total that each saw.
    seen: [Plain; 2],
}

impl Teams {
    /// The first team has had a region.
    fn with_idle_claim() -> Self {
        let teams = Self::default();
        teams.region::<0>();
        teams
    }

    fn begin<const TEAM: usize>(&self) {
        let total = self.demand.begin(&self.claims[TEAM], SIZE);
        self.seen[TEAM].set(total as usize);
    }

    fn region<const TEAM: usize>(&self) {
        self.begin::<TEAM>();
        self.claims[TEAM].end();
    }

    fn revoke_first(&self) {
        self.demand.revoke(&self.claims[0]);
    }
}

#[test]
fn one_of_two_new_teams_sees_both() {
    let threads = [Teams::begin::<0>, Teams::begin::<1>];
    explore(4, Teams::default, &threads, |teams| {
        let most = teams.seen.iter().map(Plain::get).max();
        assert_eq!(most, Some(2 * SIZE as usize));
    });
}

#[test]
fn a_claim_that_is_revoked_as_it_begins_counts_once() {
    let again = |teams: &Teams| (teams.region::<0>(), teams.begin::<0>()).1;
    let threads = [again, Teams::revoke_first, Teams::revoke_first];
    explore(3, Teams::with_idle_claim, &threads, |teams| {
        assert_eq!(teams.claims[0].running(), SIZE);
        teams.begin::<1>();
        assert_eq!(teams.seen[1].get(), 2 * SIZE as usize);
    });
}
