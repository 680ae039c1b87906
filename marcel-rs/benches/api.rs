//! Threads beside `std::thread`, and the parallel calls beside rayon's.
//!
//! Spawn and join must be 50 times faster than the standard library's, and no call slower than
//! rayon's. Each is timed from a plain thread, as a program's `main` would call it.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use criterion::{BatchSize, Criterion};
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
            |bencher| bencher.iter(|| fibonacci(black_box(26)))
        }};
    }
    let mut group = criterion.benchmark_group("join/fib(26)");
    group.bench_function("marcel", fibonacci!(marcel::join));
    group.bench_function("rayon", fibonacci!(rayon::join));
}

fn parallel_for(criterion: &mut Criterion) {
    let step = |value: &mut f64| *value = (*value + 2.0).sqrt();
    for len in [1000, 1_000_000] {
        let mut values = vec![1.0; len];
        let mut group = criterion.benchmark_group(format!("parallel_for/{len}"));
        group.bench_function("marcel", |bencher| {
            bencher.iter(|| marcel::parallel_for(black_box(&mut values), step));
        });
        group.bench_function("rayon", |bencher| {
            bencher.iter(|| black_box(&mut values).par_iter_mut().for_each(step));
        });
    }
}

fn parallel_sort(criterion: &mut Criterion) {
    type Sort = fn(&mut Vec<u64>);
    let next = |&x: &u64| Some(x.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1));
    let values: Vec<u64> = std::iter::successors(Some(1), next).take(500_000).collect();
    let sorts: [(_, Sort); 2] = [
        ("marcel", |values| marcel::parallel_sort(values)),
        ("rayon", |values| values.par_sort_unstable()),
    ];
    let mut group = criterion.benchmark_group(format!("parallel_sort/{}", values.len()));
    for (name, sort) in sorts {
        group.bench_function(name, |bencher| {
            bencher.iter_batched_ref(|| values.clone(), sort, BatchSize::LargeInput);
        });
    }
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
