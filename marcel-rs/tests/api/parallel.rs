use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::Duration;

use marcel::Tag::{In, InOut, Out};
use marcel::sync::{Mutex, Semaphore};
use marcel::{join, parallel_for, parallel_reduce, pipeline};

use crate::{everywhere, fail, failure_of, in_time};

const SIZES: [usize; 6] = [0, 1, 2, 63, 65, 3001];

fn fibonacci(n: u32) -> u32 {
    if n < 2 {
        return n;
    }
    let (a, b) = join(|| fibonacci(n - 1), || fibonacci(n - 2));
    a + b
}

#[test]
fn join_needs_no_cut_off() {
    everywhere(|| assert_eq!(fibonacci(21), 10946));
}

#[test]
fn an_idle_worker_takes_the_second_half_and_returns_its_result_or_panic() {
    in_time(|| {
        if marcel::topology::machine().pu_count() == 1 {
            return assert_eq!(join(|| 1, || 2), (1, 2));
        }
        let taken = Semaphore::new(0);
        let second = || (taken.release(), vec![fibonacci(15)]).1;
        assert_eq!(join(|| taken.acquire(), second).1, [610]);
        let second = || (taken.release(), fail("stolen"));
        assert_eq!(failure_of(|| join(|| taken.acquire(), second)), "stolen");
    });
}

#[test]
fn a_panic_waits_for_the_other_half() {
    everywhere(|| {
        let mut other = 0;
        let both = || join(|| fail("first"), || (other = fibonacci(15), fail("second")));
        assert_eq!(failure_of(both), "first");
        assert_eq!(other, 610);
        let middle = |n| {
            if n == 500 {
                fail("loop")
            }
        };
        assert_eq!(failure_of(|| parallel_for(0..1000, middle)), "loop");
    });
}

#[test]
fn a_lock_may_be_held_across_a_parallel_call() {
    everywhere(|| {
        let total = Mutex::new(0);
        parallel_for(0..60, |_| {
            let mut total = total.lock().unwrap();
            *total += fibonacci(10);
            marcel::tasks(|tasks| tasks.spawn(&[], || _ = fibonacci(8)));
        });
        assert_eq!(total.into_inner().unwrap(), 60 * 55);
    });
}

#[test]
fn loops_visit_each_item_once_and_reduce_in_order() {
    everywhere(|| {
        for size in SIZES {
            let mut values = vec![0; size];
            parallel_for((0..size + 5, &mut values), |(n, value)| *value += n);
            assert!(values.iter().copied().eq(0..size));
            let concatenate = |a: Vec<usize>, b| [a, b].concat();
            let copy = parallel_reduce(&values, Vec::new, |&n| vec![n], concatenate);
            assert_eq!(copy, values);
        }
    });
}

#[test]
fn a_scan_keeps_the_order_of_its_operands() {
    // Composing affine maps is associative but not commutative.
    fn compose(f: &(usize, usize), g: &(usize, usize)) -> (usize, usize) {
        (f.0 * g.0 % 10_007, (f.1 * g.0 + g.1) % 10_007)
    }
    everywhere(|| {
        for size in SIZES {
            let mut maps: Vec<_> = (0..size).map(|n| (n + 2, n)).collect();
            let mut expected = maps.clone();
            (1..size).for_each(|n| expected[n] = compose(&expected[n - 1], &expected[n]));
            marcel::parallel_scan(&mut maps, compose);
            assert_eq!(maps, expected);
        }
    });
}

#[test]
fn sorting_agrees_with_the_standard_library() {
    in_time(|| {
        for (size, distinct) in [(0, 1), (5, 9), (2049, 2), (9001, 100), (40_000, 1 << 30)] {
            let scramble = |n: usize| n * n * 7919 % 1_000_003 % distinct;
            let mut values: Vec<_> = (0..size).map(scramble).collect();
            let mut expected = values.clone();
            expected.sort();
            marcel::parallel_sort(&mut values);
            assert_eq!(values, expected);
            marcel::parallel_sort_by(&mut values, |a, b| b.cmp(a));
            assert!(values.iter().eq(expected.iter().rev()));
        }
    });
}

#[test]
fn tags_order_tasks() {
    everywhere(|| {
        let (value, reads) = (&AtomicUsize::new(0), &AtomicUsize::new(0));
        marcel::tasks(|tasks| {
            for round in 0..200 {
                let tags = [[Out(9), In(9)], [InOut(9), Out(9)]][round % 2];
                tasks.spawn(&tags, move || {
                    assert_eq!(reads.load(Relaxed), 3 * round);
                    value.store(round + fibonacci(5) as usize, Relaxed);
                });
                for _ in 0..3 {
                    tasks.spawn(&[In(9)], move || {
                        assert_eq!(value.load(Relaxed), round + 5);
                        reads.fetch_add(1, Relaxed);
                    });
                }
            }
            tasks.wait();
            assert_eq!(reads.load(Relaxed), 600);
        });
    });
}

#[test]
fn a_task_that_panics_stops_those_after_it() {
    everywhere(|| {
        let mut has_run = false;
        let failure = failure_of(|| {
            marcel::tasks(|tasks| {
                tasks.spawn(&[Out(1)], || fail("task"));
                tasks.spawn(&[In(1)], || has_run = true);
            })
        });
        assert_eq!((failure, has_run), ("task", false));
    });
}

#[test]
fn tasks_that_are_carried_out_of_their_body_refuse_to_spawn() {
    /// As the crate send_wrapper, it gives its value only to the thread that it was made in.
    struct Carried<T>(T, std::thread::ThreadId);
    // SAFETY: see above; the values here have no destructor.
    unsafe impl<T> Send for Carried<T> {}
    impl<T> Carried<T> {
        fn open(self) -> T {
            assert_eq!(self.1, std::thread::current().id());
            self.0
        }
    }
    in_time(|| {
        let refusal = std::panic::catch_unwind(|| {
            marcel::tasks(|outer| {
                let outer = Carried(outer, std::thread::current().id());
                marcel::tasks(move |_| outer.open().spawn(&[], || ()));
            })
        });
        let message = *refusal.unwrap_err().downcast::<&str>().unwrap();
        assert!(message.contains("the body of its own call"), "{message}");
    });
}

#[test]
fn a_pipeline_keeps_its_order_and_its_limit() {
    everywhere(|| {
        for (size, limit) in [(0, 1), (50, 1), (300, 7), (10_000, usize::MAX)] {
            let (in_flight, mut seen, mut output) = (AtomicUsize::new(0), 0, Vec::new());
            pipeline((0..size).inspect(|_| assert!(in_flight.fetch_add(1, Relaxed) < limit)))
                .limit(limit)
                .parallel(|n| n + 1)
                .serial(|n| {
                    seen += 1;
                    assert_eq!(n, seen);
                    n
                })
                .parallel(|n| 2 * n)
                .for_each(|n| {
                    output.push(n);
                    in_flight.fetch_sub(1, Relaxed);
                });
            assert!(output.into_iter().eq((1..=size).map(|n| 2 * n)));
        }
    });
}

#[test]
fn a_pipeline_never_holds_an_item_back_for_the_next() {
    in_time(|| {
        let (again, source) = mpsc::channel();
        again.send(0).unwrap();
        let mut last = 0;
        pipeline(source.into_iter().take_while(|&n| n < 30)).for_each(|n| {
            last = n;
            again.send(n + 1).unwrap();
        });
        assert_eq!(last, 29);
    });
}

#[test]
fn a_panic_stops_an_endless_pipeline() {
    everywhere(|| {
        let stage = |n: u64| {
            if n == 300 {
                marcel::sleep(Duration::from_millis(1));
                fail("stage");
            }
        };
        let parallel = || pipeline(0..).parallel(stage).for_each(drop);
        assert_eq!(failure_of(parallel), "stage");
        assert_eq!(failure_of(|| pipeline(0..).for_each(stage)), "stage");
        let source = || pipeline((0..).map(stage)).for_each(drop);
        assert_eq!(failure_of(source), "stage");
    });
}
