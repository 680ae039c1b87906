//! Threads beside `std::thread`, and the parallel calls beside rayon's, chili's and serial code.
//!
//! Spawn and join must be 50 times faster than the standard library's, and no call slower than
//! rayon's.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BatchSize, Bencher, BenchmarkGroup, Criterion};
use rayon::prelude::*;

fn threads(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("spawn and join");
    group.bench_function("marcel", |bencher| {
        bencher.iter(|| marcel::spawn(|| black_box(1)).join().unwrap());
    });
    group.bench_function("marcel, in a thread", |bencher| {
        marcel::enter(|| bencher.iter(|| marcel::spawn(|| black_box(1)).join().unwrap()));
    });
    group.bench_function("std", |bencher| {
        bencher.iter(|| std::thread::spawn(|| black_box(1)).join().unwrap());
    });
}

/// Two threads that are bound to one PU yield to each other.
fn switch(criterion: &mut Criterion) {
    use marcel::team::{Job, Member, Request, TeamCache};

    fn yield_back(_: &Member, is_over: &AtomicBool, _: [usize; 3]) {
        while !is_over.load(Relaxed) {
            marcel::yield_now();
        }
        is_over.store(false, Relaxed);
    }

    let mut cache = TeamCache::default();
    let mut request = Request::new(2);
    request.bindings = &[marcel::team::Binding { pu: 0, cpus: &[] }; 2];
    criterion.bench_function("switch/there and back", |bencher| {
        marcel::enter(|| {
            let team = cache.prepare(request, |_| AtomicBool::new(false));
            let is_over = &raw const *team.shared();
            let (run, words) = (yield_back, [0; 3]);
            // SAFETY: the team is prepared, and lasts until the join.
            unsafe {
                cache.fork(Job { run, words });
                bencher.iter(marcel::yield_now);
                (*is_over).store(true, Relaxed);
            }
            cache.join();
        });
    });
}

/// Times a call of Marcel's and one of rayon's, each from a plain thread, as a program's `main`
/// would make it, and from inside its own pool, as a nested call is made.
fn from_outside_and_inside(
    group: &mut BenchmarkGroup<WallTime>,
    marcel: impl Fn(&mut Bencher) + Sync,
    rayon: impl Fn(&mut Bencher) + Sync,
) {
    group.bench_function("marcel", &marcel);
    group.bench_function("marcel, inside", |bencher| {
        marcel::tasks(|_| marcel(bencher));
    });
    group.bench_function("rayon", &rayon);
    group.bench_function("rayon, inside", |bencher| rayon::scope(|_| rayon(bencher)));
}

fn join(criterion: &mut Criterion) {
    macro_rules! fibonacci {
        ($join:path) => {{
            fn fibonacci(n: u32) -> u32 {
                if n < 2 {
                    return n;
                }
                let (a, b) = $join(|| fibonacci(n - 1), || fibonacci(n - 2));
                a + b
            }
            |bencher: &mut Bencher| bencher.iter(|| fibonacci(black_box(26)))
        }};
    }

    fn in_turn(a: impl FnOnce() -> u32, b: impl FnOnce() -> u32) -> (u32, u32) {
        (a(), b())
    }

    fn with_chili(scope: &mut chili::Scope, n: u32) -> u32 {
        if n < 2 {
            return n;
        }
        let (a, b) = scope.join(|it| with_chili(it, n - 1), |it| with_chili(it, n - 2));
        a + b
    }

    let mut group = criterion.benchmark_group("join/fib(26)");
    from_outside_and_inside(
        &mut group,
        fibonacci!(marcel::join),
        fibonacci!(rayon::join),
    );
    group.bench_function("serial", fibonacci!(in_turn));
    // The pool goes with its heartbeat thread, which would disturb the later rows.
    let pool = chili::ThreadPool::new();
    group.bench_function("chili", |bencher| {
        bencher.iter(|| with_chili(&mut pool.scope(), black_box(26)));
    });
    group.bench_function("chili, inside", |bencher| {
        let mut scope = pool.scope();
        bencher.iter(|| with_chili(&mut scope, black_box(26)));
    });
}

fn parallel_for(criterion: &mut Criterion) {
    fn repeat(len: usize, each: impl Fn(&mut Vec<f64>) + Sync) -> impl Fn(&mut Bencher) + Sync {
        move |bencher| {
            let mut values = vec![1.0; len];
            bencher.iter(|| each(black_box(&mut values)));
        }
    }

    let step = |value: &mut f64| *value = (*value + 2.0).sqrt();
    for len in [1000, 1_000_000] {
        let mut group = criterion.benchmark_group(format!("parallel_for/{len}"));
        from_outside_and_inside(
            &mut group,
            repeat(len, |values| marcel::parallel_for(values, step)),
            repeat(len, |values| values.par_iter_mut().for_each(step)),
        );
        let serial = repeat(len, |values| values.iter_mut().for_each(step));
        group.bench_function("serial", serial);
    }
}

fn parallel_sort(criterion: &mut Criterion) {
    let next = |&x: &u64| Some(x.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1));
    let values: &Vec<u64> = &std::iter::successors(Some(1), next).take(500_000).collect();
    let repeat = |sort: fn(&mut Vec<u64>)| {
        move |bencher: &mut Bencher| {
            bencher.iter_batched_ref(|| values.clone(), sort, BatchSize::LargeInput);
        }
    };
    let mut group = criterion.benchmark_group(format!("parallel_sort/{}", values.len()));
    from_outside_and_inside(
        &mut group,
        repeat(|values| marcel::parallel_sort(values)),
        repeat(|values| values.par_sort_unstable()),
    );
    group.bench_function("serial", repeat(|values| values.sort_unstable()));
}

fn main() {
    marcel::init(marcel_schedulers::Spread::default()).unwrap();
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .nresamples(10_000)
        .configure_from_args();
    for bench in [threads, switch, join, parallel_for, parallel_sort] {
        bench(&mut criterion);
    }
    criterion.final_summary();
}
