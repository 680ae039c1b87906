//! The time to build a board, spread it and read it back, as the runtime does when a load changes.
//!
//! The limits are 1 ms for 4,096 threads over 256 PUs, and 15 times that for 40,960.

use criterion::{Criterion, criterion_group, criterion_main};
use marcel::policy::{Board, EntityId, Policy};
use marcel::topology::Machine;
use marcel_schedulers::Spread;
use std::hint::black_box;

/// Places `threads` threads: one flat team, or teams of `inner` with unequal hints.
fn place(machine: &Machine, threads: usize, inner: Option<usize>) {
    let mut board = Board::new(machine);
    let root = board.add_bubble(None, u64::MAX);
    let mut team = root;
    for thread in 0..threads {
        if inner.is_some_and(|inner| thread % inner == 0) {
            team = board.add_bubble(Some(root), (threads + thread) as u64);
            board.set_hint(team, 1000 + (thread as u64 * 7919) % 19_001);
        }
        let added = board.add_thread(Some(team), thread as u64);
        if thread == 0 {
            board.set_anchor(added, machine.pu_count() - 1);
        }
    }
    Spread::default().submit(&mut board, root, machine.root());
    for entity in (0..board.len()).map(EntityId::from_index) {
        black_box(board.destination(entity));
    }
}

fn spread(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("spread");
    let small = Machine::synthetic("core:2 pu:1").unwrap();
    group.bench_function("2 PUs/flat/2", |bencher| {
        bencher.iter(|| place(&small, 2, None))
    });
    let large = Machine::synthetic("pack:4 l3:4 [numa] core:8 pu:2").unwrap();
    for (shape, inner) in [("flat", None), ("nested", Some(8))] {
        for threads in [4096, 40_960] {
            let name = format!("256 PUs/{shape}/{threads}");
            group.bench_function(name, |bencher| {
                bencher.iter(|| place(&large, threads, inner))
            });
        }
    }
    group.finish();
}

criterion_group!(benches, spread);
criterion_main!(benches);
