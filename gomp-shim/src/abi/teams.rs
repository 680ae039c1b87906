//! `teams`.

use super::Flag;
use marcel_openmp::context::{self, League};
use marcel_openmp::region::Body;
use marcel_openmp::teams::{self, limit_threads};

/// The size of a league on the host that nothing else decides, as on GCC's library.
const DEFAULT_TEAMS: u32 = 3;

/// A league outside any `target` region. A clause that is absent is 0.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams_reg(body: Body, data: *mut u8, size: u32, limit: u32, _flags: u32) {
    // SAFETY: by the ABI.
    teams::run_league(size, limit, DEFAULT_TEAMS, || unsafe { body(data) });
}

/// A league in a `target` region. The compiler's code runs a team each time that this returns true.
#[unsafe(no_mangle)]
extern "C" fn GOMP_teams4(least: u32, _most: u32, limit: u32, is_first: Flag) -> bool {
    let league = &context::current().initial().league;
    if is_first.is_set() {
        limit_threads(limit);
        league.set(League {
            number: 0,
            size: least.max(1),
        });
        return true;
    }
    let League { number, size } = league.get();
    let goes_on = number + 1 < size;
    league.set(if goes_on {
        League {
            number: number + 1,
            size,
        }
    } else {
        League::default()
    });
    goes_on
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
