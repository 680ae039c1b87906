//! `teams`. The teams of a league run one after another, each with the whole machine for its regions.

use super::Flag;
use crate::context::{self, League};
use crate::icv;
use crate::region::Body;
use crate::settings::settings;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

/// The size of a league on the host that nothing else decides, as on GCC's library.
const DEFAULT_TEAMS: u32 = 3;

/// An ICV that the whole process shares. It is negative until the program sets it.
struct Global(AtomicI32);

static TEAMS: Global = Global(AtomicI32::new(-1));
static THREAD_LIMIT: Global = Global(AtomicI32::new(-1));

impl Global {
    fn get_or(&self, setting: i32) -> u32 {
        u32::try_from(self.0.load(Relaxed)).unwrap_or(setting as u32)
    }

    fn set(&self, value: i32) {
        if value >= 0 {
            self.0.store(value, Relaxed);
        }
    }
}

fn teams() -> u32 {
    TEAMS.get_or(settings().teams)
}

fn thread_limit() -> u32 {
    THREAD_LIMIT.get_or(settings().teams_thread_limit)
}

/// Applies a `thread_limit` clause, where 0 stands for none.
pub(super) fn limit_threads(limit: u32) {
    if limit != 0 {
        icv::update(|icvs| icvs.thread_limit = limit.try_into().unwrap_or(i32::MAX));
    }
}

/// A league outside any `target` region. A clause that is absent is 0.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams_reg(body: Body, data: *mut u8, size: u32, limit: u32, _flags: u32) {
    let context = context::current();
    let size = [size, teams()]
        .into_iter()
        .find(|&size| size != 0)
        .unwrap_or(DEFAULT_TEAMS);
    let (league, outer) = (&context.initial().league, context.environment());
    for number in 0..size {
        limit_threads(if limit == 0 { thread_limit() } else { limit });
        league.set(League { number, size });
        // SAFETY: by the ABI.
        unsafe { body(data) };
        context.member().set_task_word(outer.word());
    }
    league.set(League::default());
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
    omp_get_max_teams -> i32 = teams();
    omp_get_teams_thread_limit -> i32 = thread_limit();
}

int_routines! {
    fn omp_set_num_teams(count) {
        TEAMS.set(count);
    }

    fn omp_set_teams_thread_limit(limit) {
        THREAD_LIMIT.set(limit);
    }
}
