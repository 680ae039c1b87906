//! `teams`. The teams of a league run one after another, each with the whole machine for its regions.

use crate::context::{self, League};
use crate::environment::Environment;
use crate::events::{self, Region, RegionKind, Site};
use crate::settings::settings;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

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

/// The size of a league that no clause decides, or 0.
pub fn default_size() -> u32 {
    TEAMS.get_or(settings().teams)
}

/// The thread limit of a team that no clause decides, or 0.
pub fn default_thread_limit() -> u32 {
    THREAD_LIMIT.get_or(settings().teams_thread_limit)
}

/// Applies a `thread_limit` clause, where 0 stands for none.
pub fn limit_threads(limit: u32) {
    if limit != 0 {
        context::update_icvs(|icvs| icvs.thread_limit = limit.try_into().unwrap_or(i32::MAX));
    }
}

pub fn set_default_size(size: i32) {
    TEAMS.set(size);
}

pub fn set_default_thread_limit(limit: i32) {
    THREAD_LIMIT.set(limit);
}

/// Calls `team` for each team of a league. A clause that is absent is 0, and the league has
/// `usual_size` if nothing else decides.
pub fn run_league(size: u32, limit: u32, usual_size: u32, site: Site, mut team: impl FnMut()) {
    let context = context::current();
    if context.environment().icvs().level > 0 {
        // Only a `target` region that the compiler has inlined puts a league inside a region.
        context.begin_initial(Environment::initial(&settings().icvs));
        run_teams(size, limit, usual_size, site, &mut team);
        // SAFETY: the teams leave the context that they were called in current.
        unsafe { context.close() };
    } else {
        run_teams(size, limit, usual_size, site, &mut team);
    }
}

fn run_teams(size: u32, limit: u32, usual_size: u32, site: Site, team: &mut dyn FnMut()) {
    let context = context::current();
    let size = [size, default_size()]
        .into_iter()
        .find(|&size| size != 0)
        .unwrap_or(usual_size);
    let (league, outer) = (&context.initial().league, context::icvs().clone());
    let record = Region::new(RegionKind::League, size, false).begin(site);
    for number in 0..size {
        limit_threads(if limit == 0 {
            default_thread_limit()
        } else {
            limit
        });
        league.set(League { number, size });
        let task = record.map(|record| events::begin_initial(Some((record, number))));
        team();
        if task.is_some() {
            events::end_initial();
        }
        context::update_icvs(|icvs| icvs.clone_from(&outer));
    }
    league.set(League::default());
    if let Some(record) = record {
        // SAFETY: its teams have ended.
        unsafe { Region::end(record) };
    }
}

/// Starts the first team of a league of `size` whose teams the caller runs itself.
pub fn begin_in_place(size: u32, site: Site) {
    context::current()
        .initial()
        .league
        .set(League { number: 0, size });
    if let Some(record) = Region::new(RegionKind::League, size, true).begin(site) {
        events::begin_initial(Some((record, 0))).run_by_caller(site);
    }
}

/// Ends a team of such a league, and returns whether it has started another.
pub fn next_in_place(site: Site) -> bool {
    let league = &context::current().initial().league;
    let League { number, size } = league.get();
    let (number, goes_on) = (number + 1, number + 1 < size);
    league.set(if goes_on {
        League { number, size }
    } else {
        League::default()
    });
    match events::task().and_then(|_| events::end_initial()) {
        Some(record) if goes_on => {
            events::begin_initial(Some((record, number))).run_by_caller(site)
        }
        // SAFETY: its teams have ended.
        Some(record) => unsafe { Region::end(record) },
        None => {}
    }
    goes_on
}
