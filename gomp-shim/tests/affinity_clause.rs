//! The `affinity` clause, which only Clang passes on, reaches the task policy as a node.

use marcel::policy::{Dice, Place, ReadyTask, TaskPolicy, Visit};
use marcel::topology::Machine;
use std::ops::ControlFlow;
use std::ptr::null;
use std::sync::Mutex;

static ASKED: Mutex<Vec<Option<usize>>> = Mutex::new(Vec::new());

struct Recording;

impl TaskPolicy for Recording {
    fn name(&self) -> &str {
        "recording"
    }

    fn push(&self, _: &Machine, task: &ReadyTask, _: &mut Dice) -> Place {
        ASKED.lock().unwrap().push(task.affinity);
        Place::Pu(task.pu)
    }

    fn select(
        &self,
        machine: &Machine,
        _: usize,
        _: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        (0..machine.pu_count()).map(Place::Pu).try_for_each(visit)
    }
}

marcel_gomp::task_policy!("recording", Recording);

type Location = *const u8;

unsafe extern "C" {
    safe fn GOMP_parallel(
        body: extern "C" fn(&[u8; 64]),
        data: &[u8; 64],
        threads: u32,
        flags: u32,
    );
    safe fn __kmpc_master(_: Location, _: i32) -> i32;
    safe fn __kmpc_omp_task_alloc(
        _: Location,
        _: i32,
        flags: u32,
        size: usize,
        variables: usize,
        entry: Option<extern "C" fn()>,
    ) -> usize;
    fn __kmpc_omp_reg_task_with_affinity(
        _: Location,
        _: i32,
        task: usize,
        count: i32,
        items: &[usize; 3],
    ) -> i32;
    fn __kmpc_omp_task(_: Location, _: i32, task: usize) -> i32;
}

#[test]
fn the_policy_learns_the_node_of_the_named_data() {
    extern "C" fn body(data: &[u8; 64]) {
        for count in (0..2).filter(|_| __kmpc_master(null(), 0) == 1) {
            let task = __kmpc_omp_task_alloc(null(), 0, 1, 40, 0, None);
            // SAFETY: the task is new, and has no body.
            unsafe {
                __kmpc_omp_reg_task_with_affinity(
                    null(),
                    0,
                    task,
                    count,
                    &[data.as_ptr() as usize, data.len(), 0],
                );
                __kmpc_omp_task(null(), 0, task);
            }
        }
    }
    // SAFETY: the call only arms a time-out.
    unsafe { libc::alarm(60) };
    let data = std::hint::black_box(Box::new([1; 64]));
    GOMP_parallel(body, &data, 2, 0);
    assert_eq!(
        *ASKED.lock().unwrap(),
        [None, marcel::memory::node_of(data.as_ptr())]
    );
}
