use super::*;
use std::sync::Mutex;

const PACES: [Pace; 7] = [
    Pace::Static(0),
    Pace::Static(3),
    Pace::Static(u64::MAX),
    Pace::Dynamic(1),
    Pace::Dynamic(4),
    Pace::Guided(1),
    Pace::Guided(5),
];

/// Runs `body` on each thread of a team of plain pthreads.
fn team(threads: u32, body: impl Fn(&Cursor) + Sync) {
    let chain = Chain::default();
    std::thread::scope(|scope| {
        for index in 0..threads {
            let (chain, body) = (&chain, &body);
            scope.spawn(move || {
                let cursor = Cursor::default();
                // SAFETY: the chain outlives the scope and is never rewound.
                unsafe { cursor.restart(chain, index, threads) };
                body(&cursor);
            });
        }
    });
}

fn chunks(
    cursor: &Cursor,
    count: u64,
    pace: Pace,
    order: Order,
) -> impl Iterator<Item = Range<u64>> {
    cursor.start(&Loop {
        space: Space::indices(count),
        pace,
        order,
        ..Loop::default()
    });
    std::iter::from_fn(|| cursor.next().map(|(first, stop)| first..stop))
}

#[test]
fn chunks_tile_the_loop_even_when_it_fills_its_type() {
    let huge = [
        Pace::Static(0),
        Pace::Static(1 << 62),
        Pace::Dynamic(1 << 62),
        Pace::Guided(1),
    ]
    .map(|pace| (u64::MAX, pace));
    let small = [0, 1, 2, 100]
        .into_iter()
        .flat_map(|count| PACES.map(|pace| (count, pace)));
    let loops: Vec<_> = small
        .chain(huge)
        .map(|(count, pace)| (count, pace, Mutex::new(Vec::new())))
        .collect();
    for threads in [1, 3, 8] {
        team(threads, |cursor| {
            for (count, pace, seen) in &loops {
                chunks(cursor, *count, *pace, Order::Free)
                    .for_each(|chunk| seen.lock().unwrap().push(chunk));
            }
        });
        for (count, pace, seen) in &loops {
            let mut seen = std::mem::take(&mut *seen.lock().unwrap());
            seen.sort_by_key(|chunk| chunk.start);
            let end = seen.iter().try_fold(0, |at, chunk| {
                (chunk.start == at && !chunk.is_empty()).then_some(chunk.end)
            });
            assert_eq!(end, Some(*count), "{pace:?} on {threads} threads");
        }
    }
}

#[test]
fn ordered_regions_run_in_order_though_some_iterations_skip_theirs() {
    for pace in PACES {
        let seen = Mutex::new(Vec::new());
        team(4, |cursor| {
            for index in chunks(cursor, 200, pace, Order::Ordered)
                .flatten()
                .filter(|index| index % 7 < 2)
            {
                cursor.wait_for_turn();
                seen.lock().unwrap().push(index);
            }
        });
        assert!(
            seen.into_inner()
                .unwrap()
                .into_iter()
                .eq((0..200).filter(|index| index % 7 < 2)),
            "{pace:?}"
        );
    }
}

#[test]
fn a_doacross_wavefront_sees_the_row_above() {
    const SIDE: u64 = 90;
    for pace in PACES {
        let columns: Vec<_> = (0..SIDE).map(|_| AtomicU64::new(0)).collect();
        team(3, |cursor| {
            for row in chunks(cursor, SIDE, pace, Order::Doacross(&[SIDE, SIDE])).flatten() {
                for (column, rows_done) in (0..).zip(&columns) {
                    if row > 0 {
                        cursor.wait_for_post(row - 1, [column].into_iter());
                    }
                    rows_done
                        .compare_exchange(row, row + 1, Relaxed, Relaxed)
                        .ok();
                    if column % 3 == 0 {
                        cursor.post(row, [column].into_iter());
                    }
                }
            }
        });
        assert!(
            columns
                .iter()
                .all(|rows_done| rows_done.load(Relaxed) == SIDE),
            "{pace:?}"
        );
    }
}

#[test]
fn each_single_has_one_winner() {
    let wins: Vec<_> = (0..5000).map(|_| AtomicU64::new(0)).collect();
    team(4, |cursor| {
        for wins in wins.iter().filter(|_| cursor.wins_single()) {
            wins.fetch_add(1, Relaxed);
        }
    });
    assert!(wins.iter().all(|wins| wins.load(Relaxed) == 1));
}
