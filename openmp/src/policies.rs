//! Policies by name: those that another crate has registered, then Marcel's own.

use crate::locked::Locked;
use marcel::policy::{Policy, TaskPolicy};
use marcel_schedulers as schedulers;

type Registry<P> = Locked<Vec<(&'static str, fn() -> Box<P>)>>;

static THREADS: Registry<dyn Policy> = Locked::new(Vec::new());
static TASKS: Registry<dyn TaskPolicy> = Locked::new(Vec::new());

/// Adds a value of `MARCEL_SCHEDULER`.
pub fn register_policy(name: &'static str, make: fn() -> Box<dyn Policy>) {
    THREADS.with(|registered| registered.push((name, make)));
}

/// Adds a value of `MARCEL_TASK_SCHEDULE`.
pub fn register_task_policy(name: &'static str, make: fn() -> Box<dyn TaskPolicy>) {
    TASKS.with(|registered| registered.push((name, make)));
}

fn names<P: ?Sized>(registry: &Registry<P>) -> Vec<&'static str> {
    let mut names: Vec<_> = registry.with(|all| all.iter().map(|&(name, _)| name).collect());
    names.sort_unstable();
    names
}

fn find<P: ?Sized>(registry: &Registry<P>, wanted: &str) -> Option<fn() -> Box<P>> {
    let is_wanted = |name: &str| name.eq_ignore_ascii_case(wanted.trim());
    registry.with(|all| {
        all.iter()
            .find_map(|&(name, make)| is_wanted(name).then_some(make))
    })
}

/// The values of `MARCEL_SCHEDULER`, the default first.
pub(crate) fn thread_policy_names() -> Vec<&'static str> {
    [&names(&THREADS), schedulers::NAMES].concat()
}

/// `name` is one of [`thread_policy_names`].
pub(crate) fn thread_policy(name: &str, explode: f64) -> Box<dyn Policy> {
    match find(&THREADS, name) {
        Some(make) => make(),
        None => schedulers::by_name(name, explode).expect("the name has been checked"),
    }
}

/// The registered task policy that is the default, if there is one.
pub(crate) fn default_task_policy_name() -> Option<&'static str> {
    names(&TASKS).first().copied()
}

/// The task policy when none is registered or chosen.
pub(crate) fn default_task_policy() -> Option<Box<dyn TaskPolicy>> {
    schedulers::default_task_policy_for(marcel::topology::usable_nodes())
}

/// Checks a task policy's name without making a registered one. The error lists the accepted forms.
pub(crate) fn check_task_policy(name: &str) -> Result<(), String> {
    match find(&TASKS, name) {
        Some(_) => Ok(()),
        None => task_policy(name).map(drop),
    }
}

/// `None` is plain work stealing. The error lists the accepted forms.
pub fn task_policy(name: &str) -> Result<Option<Box<dyn TaskPolicy>>, String> {
    match find(&TASKS, name) {
        Some(make) => Ok(Some(make())),
        None => schedulers::task_policy_by_name(name).map_err(|error| {
            [&names(&TASKS)[..], &[error.accepted()]]
                .concat()
                .join(", ")
        }),
    }
}
