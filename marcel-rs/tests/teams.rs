//! Teams and tasks through the front-end interface, with no policy but the ground scheduler.

use std::alloc::Layout;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use marcel::task::{Access, Dependence, Spec};
use marcel::team::{Job, Member, Request, TeamCache};

type Body<'a> = &'a (dyn Fn(&Member) + Sync);

thread_local!(static MEMBER: std::cell::Cell<*const Member> = const { std::cell::Cell::new(std::ptr::null()) });

fn region(cache: &mut TeamCache<()>, size: usize, body: Body<'_>) {
    fn run(member: &Member, _: &(), [body, ..]: [usize; 3]) {
        MEMBER.set(member);
        // SAFETY: `region` passes its own argument, and waits for every member.
        unsafe { (*(body as *const Body))(member) }
    }
    marcel::enter(|| {
        cache.prepare(Request::new(size), |_| ());
        let words = [&raw const body as usize, 0, 0];
        // SAFETY: the team is prepared, and `body` outlives the join.
        run(unsafe { cache.fork(Job { run, words }) }, &(), words);
        cache.join();
    });
}

fn task<F: FnOnce(&Member)>(member: &Member, dependences: &[Dependence], body: F) {
    /// # Safety
    /// `body` holds an `F` that is not used again, and the caller is a member.
    unsafe extern "C" fn run<F: FnOnce(&Member)>(body: *mut u8) {
        // SAFETY: `task` wrote an `F` here, and only members run tasks.
        unsafe { body.cast::<F>().read()(&*MEMBER.get()) }
    }
    let dependences = (!dependences.is_empty()).then(|| dependences.iter().copied());
    // SAFETY: each test waits for its tasks before what they borrow goes.
    unsafe {
        member.spawn(
            Spec::new(run::<F>, 0),
            dependences,
            Layout::new::<F>(),
            |place, _| place.cast::<F>().write(body),
        );
    }
}

fn in_time(test: fn(&mut TeamCache<()>)) {
    let (done, finished) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        test(&mut TeamCache::default());
        done.send(())
    });
    finished
        .recv_timeout(Duration::from_secs(120))
        .expect("the test hung or failed");
}

#[test]
fn nobody_passes_a_barrier_early_whatever_the_size() {
    in_time(|cache| {
        for size in [2, 1, 7, 3, 40, 2].repeat(20) {
            let arrived = AtomicUsize::new(0);
            region(cache, size, &|member| {
                for round in 1..20 {
                    arrived.fetch_add(1, Relaxed);
                    member.barrier();
                    assert_eq!(arrived.load(Relaxed), round * size);
                    member.barrier();
                }
            });
        }
    });
}

#[test]
fn nested_teams_run_every_member() {
    in_time(|cache| {
        let ran = AtomicUsize::new(0);
        region(cache, 5, &|_| {
            let mut inner = TeamCache::default();
            (0..200).for_each(|_| region(&mut inner, 4, &|_| _ = ran.fetch_add(1, Relaxed)));
        });
        assert_eq!(ran.into_inner(), 5 * 200 * 4);
    });
}

#[test]
fn a_team_that_goes_back_to_earlier_sizes_runs_just_those_members() {
    in_time(|cache| {
        region(cache, 3, &|outer| {
            let mut inner = TeamCache::default();
            for round in 0..600 {
                // Sizes that change at every region, and then last.
                let step = if round < 400 { round } else { round / 20 };
                let (size, ran) = (1 + (outer.index() + 7 * step) % 12, AtomicUsize::new(0));
                region(&mut inner, size, &|member| {
                    assert_eq!(member.team_size(), size);
                    match round % 50 {
                        0 => task(member, &[], |_| {}),
                        1..10 => member.barrier(),
                        _ => {}
                    }
                    ran.fetch_add(1 << member.index(), Relaxed);
                });
                assert_eq!(ran.into_inner(), (1 << size) - 1);
            }
        });
    });
}

#[test]
fn the_first_task_wakes_all_of_a_large_team() {
    in_time(|cache| {
        for _ in 0..5 {
            let (size, running) = (40, &AtomicUsize::new(0));
            region(cache, size, &|member| {
                if member.index() == 0 {
                    marcel::sleep(Duration::from_millis(5));
                    for _ in 0..size {
                        task(member, &[], move |_| {
                            running.fetch_add(1, Relaxed);
                            while running.load(Relaxed) < size {
                                marcel::yield_now();
                            }
                        });
                    }
                }
                member.barrier();
            });
        }
    });
}

#[test]
fn members_that_spin_on_each_other_all_advance() {
    in_time(|cache| {
        let (size, arrived) = (
            3 * marcel::topology::machine().pu_count(),
            AtomicUsize::new(0),
        );
        region(cache, size, &|_| {
            arrived.fetch_add(1, Relaxed);
            while arrived.load(Relaxed) < size {}
        });
        assert_eq!(arrived.into_inner(), size);
    });
}

#[test]
fn a_task_waits_for_its_children() {
    fn fibonacci(member: &Member, n: usize) -> usize {
        if n < 2 {
            return n;
        }
        let sum = &AtomicUsize::new(0);
        for smaller in [n - 1, n - 2] {
            task(member, &[], move |member| {
                _ = sum.fetch_add(fibonacci(member, smaller), Relaxed)
            });
        }
        member.wait_for_children();
        sum.load(Relaxed)
    }
    in_time(|cache| {
        for size in [1, 2, 5] {
            region(cache, size, &|member| {
                assert_eq!(fibonacci(member, 20), 6765)
            });
        }
    });
}

#[test]
fn readers_see_exactly_the_writers_before_them() {
    in_time(|cache| {
        let value = &AtomicUsize::new(0);
        region(cache, 4, &|member| {
            for round in (0..2000).filter(|_| member.index() == 0) {
                let on = |access| [Dependence { tag: 7, access }];
                (0..3).for_each(|_| {
                    task(member, &on(Access::WriteAsSet), move |_| {
                        _ = value.fetch_add(1, Relaxed)
                    })
                });
                for _ in 0..round % 40 {
                    task(member, &on(Access::Read), move |_| {
                        assert_eq!(value.load(Relaxed), 4 * round + 3)
                    });
                }
                task(member, &on(Access::Write), move |_| {
                    assert_eq!(value.fetch_add(1, Relaxed), 4 * round + 3)
                });
            }
        });
        assert_eq!(value.load(Relaxed), 8000);
    });
}

#[test]
fn a_task_in_place_waits_for_its_own_children_and_returns_lent_memory() {
    in_time(|cache| {
        region(cache, 3, &|member| {
            let (outer, sum) = (member.task_id(), AtomicUsize::new(0));
            member.begin_in_place(7);
            assert_eq!((member.task_word(), member.parent_task_id()), (7, outer));
            for bytes in (64..2000).step_by(8) {
                let (block, sum) = (member.lend(bytes), &sum);
                // SAFETY: the word is within the block, past the reserved bytes.
                unsafe { block.add(bytes - 8).cast::<usize>().write(1) };
                // SAFETY: as above; the task ends the loan.
                task(member, &[], move |runner| unsafe {
                    sum.fetch_add(block.add(bytes - 8).cast::<usize>().read(), Relaxed);
                    runner.take_back(block, bytes);
                });
            }
            member.wait_for_children();
            assert_eq!(sum.load(Relaxed), (64..2000).step_by(8).len());
            // SAFETY: the running task was begun in place.
            unsafe { member.end_in_place() };
            assert_eq!(member.task_id(), outer);
        });
    });
}
