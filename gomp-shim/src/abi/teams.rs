//! `teams`.

use super::Flag;
use marcel_openmp::context;
use marcel_openmp::events::{self, Caller};
use marcel_openmp::region::Body;
use marcel_openmp::teams::{self, limit_threads};

/// The size of a league on the host that nothing else decides, as on GCC's library.
const DEFAULT_TEAMS: u32 = 3;

/// A league outside any `target` region. A clause that is absent is 0.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams_reg(
    body: Body,
    data: *mut u8,
    size: u32,
    limit: u32,
    _flags: u32,
    caller: Caller,
) {
    // SAFETY: by the ABI.
    let team = || unsafe { events::call_program(body as usize, &[data.expose_provenance()]) };
    teams::run_league(size, limit, DEFAULT_TEAMS, caller.site(), team);
}

/// A league in a `target` region. The compiler's code runs a team each time that this returns true.
#[unsafe(no_mangle)]
extern "C" fn GOMP_teams4(
    least: u32,
    _most: u32,
    limit: u32,
    is_first: Flag,
    caller: Caller,
) -> bool {
    if !is_first.is_set() {
        return teams::next_in_place(caller.site());
    }
    limit_threads(limit);
    teams::begin_in_place(least.max(1), caller.site());
    true
}

/// The form before GCC 12, which runs one team.
#[unsafe(no_mangle)]
extern "C" fn GOMP_teams(_size: u32, limit: u32) {
    limit_threads(limit);
}

queries! {
    omp_get_num_teams -> i32 = context::current().initial().league.get().size;
    omp_get_team_num -> i32 = context::current().initial().league.get().number;
    omp_get_max_teams -> i32 = teams::default_size();
    omp_get_teams_thread_limit -> i32 = teams::default_thread_limit();
}

int_routines! {
    fn omp_set_num_teams(count) {
        teams::set_default_size(count);
    }

    fn omp_set_teams_thread_limit(limit) {
        teams::set_default_thread_limit(limit);
    }
}
