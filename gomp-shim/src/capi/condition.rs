//! Conditions, which may be destroyed and freed as soon as every waiter has been signalled.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::time::{Duration, SystemTime};

use libc::{EBUSY, EINVAL, ETIMEDOUT, timespec};
use marcel::sync::{self, Condvar, MutexGuard, PoisonError};

use super::mutex::Mutex;
use super::{Status, code, given};

/// `marcel_cond_t`. Every part's default is all zero bytes.
#[derive(Default)]
struct Condition {
    state: sync::Mutex<State>,
    signalled: Condvar,
}

#[derive(Default)]
struct State {
    waiters: u32,
    /// How many of them are on their way out.
    leaving: u32,
    /// A waiter that times out before this changes was never counted as leaving.
    signals: u32,
    is_destroyed: bool,
}

const _: () = assert!(size_of::<Condition>() <= 48 && align_of::<Condition>() <= 8);

impl Condition {
    fn state(&self) -> Status<MutexGuard<'_, State>> {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        given((!state.is_destroyed).then_some(state))
    }

    /// Counts up to `most` more waiters as leaving. They must be woken under the guard.
    fn dismiss(&self, most: u32) -> Status<MutexGuard<'_, State>> {
        let mut state = self.state()?;
        state.leaving = state.waiters.min(state.leaving.saturating_add(most));
        state.signals = state.signals.wrapping_add(1);
        Ok(state)
    }

    fn wait(&self, mutex: &Mutex, limit: Duration) -> Status {
        let mut state = self.state()?;
        mutex.unlock()?;
        state.waiters += 1;
        let signals = state.signals;
        let woken = self.signalled.wait_timeout(state, limit);
        let (mut state, ending) = woken.unwrap_or_else(PoisonError::into_inner);
        state.waiters -= 1;
        if state.signals != signals {
            state.leaving = state.leaving.saturating_sub(1);
        }
        drop(state);
        mutex.lock()?;
        if ending.timed_out() {
            Err(ETIMEDOUT)
        } else {
            Ok(())
        }
    }
}

/// The time from now until a time of day.
fn time_until(deadline: &timespec) -> Status<Duration> {
    let nanoseconds = u32::try_from(deadline.tv_nsec).or(Err(EINVAL))?;
    if nanoseconds >= 1_000_000_000 {
        return Err(EINVAL);
    }
    let deadline = Duration::new(deadline.tv_sec.max(0) as u64, nanoseconds);
    Ok(deadline.saturating_sub(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_init(condition: Option<&mut MaybeUninit<Condition>>) -> c_int {
    code(|| given(condition).map(|condition| _ = condition.write(Condition::default())))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_destroy(condition: Option<&Condition>) -> c_int {
    code(|| {
        loop {
            let mut state = given(condition)?.state()?;
            if state.leaving < state.waiters {
                return Err(EBUSY);
            } else if state.waiters == 0 {
                state.is_destroyed = true;
                return Ok(());
            }
            drop(state);
            marcel::yield_now();
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_wait(condition: Option<&Condition>, mutex: Option<&Mutex>) -> c_int {
    code(|| given(condition)?.wait(Mutex::usable(mutex)?, Duration::MAX))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_timedwait(
    condition: Option<&Condition>,
    mutex: Option<&Mutex>,
    deadline: Option<&timespec>,
) -> c_int {
    code(|| given(condition)?.wait(Mutex::usable(mutex)?, time_until(given(deadline)?)?))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_signal(condition: Option<&Condition>) -> c_int {
    code(|| {
        let condition = given(condition)?;
        let _state = condition.dismiss(1)?;
        condition.signalled.notify_one();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cond_broadcast(condition: Option<&Condition>) -> c_int {
    code(|| {
        let condition = given(condition)?;
        let _state = condition.dismiss(u32::MAX)?;
        condition.signalled.notify_all();
        Ok(())
    })
}
