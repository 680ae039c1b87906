//! Dividing a place's PUs among threads, so that each core has a thread before any has two.

use crate::workshare::Blocks;
use std::ops::Range;

/// The part of `room` that each of `threads` threads gets. Each runs on the first PU of its part.
///
/// Ranges are of positions in `cores`, which gives the core of each PU of a place, in tree order.
pub(super) fn divide(cores: &[usize], room: Range<usize>, threads: usize) -> Vec<Range<usize>> {
    if threads > room.len() {
        // Threads that outnumber their room go on round the whole place.
        let mut order: Vec<usize> = (room.start..cores.len()).chain(0..room.start).collect();
        order.sort_by_cached_key(|&pu| {
            let elder_siblings = (0..pu).rev().take_while(|&other| cores[other] == cores[pu]);
            (pu != room.start, elder_siblings.count())
        });
        let round = order.into_iter().cycle().take(threads);
        return round.map(|pu| pu..pu + 1).collect();
    }
    let mut starts: Vec<usize> = (room.clone())
        .filter(|&pu| pu == room.start || cores[pu] != cores[pu - 1])
        .collect();
    let count = starts.len();
    starts.push(room.end);
    if threads <= count {
        let parts = blocks(count, threads);
        return parts.map(|it| starts[it.start]..starts[it.end]).collect();
    }
    // The threads are dealt round the cores that still have a PU to give.
    let sizes: Vec<usize> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut sharers = vec![0; count];
    let turns = (0..).flat_map(|round| (0..count).map(move |core| (round, core)));
    for (_, core) in (turns.filter(|&(round, core)| round < sizes[core])).take(threads) {
        sharers[core] += 1;
    }
    let within = |core: usize| {
        let start = starts[core];
        blocks(sizes[core], sharers[core]).map(move |it| start + it.start..start + it.end)
    };
    (0..count).flat_map(within).collect()
}

fn blocks(items: usize, parts: usize) -> impl Iterator<Item = Range<usize>> {
    let blocks = Blocks::new(items as u64, parts as u64);
    let all = (0..parts as u64).map(move |part| blocks.block(part));
    all.map(|block| block.start as usize..block.end as usize)
}

#[cfg(test)]
mod tests {
    use super::divide;
    use std::collections::BTreeSet;

    #[test]
    fn every_core_is_used_before_a_sibling_and_every_pu_before_one_twice() {
        // Every place of four cores that have one to three PUs.
        for shape in 0..81 {
            let sizes = [1, 3, 9, 27].map(|digit| shape / digit % 3 + 1);
            let cores: Vec<usize> = (0..4).flat_map(|core| vec![core; sizes[core]]).collect();
            for threads in 1..2 * cores.len() {
                let parts = divide(&cores, 0..cores.len(), threads);
                let pus: BTreeSet<_> = parts.iter().map(|part| part.start).collect();
                let used: BTreeSet<_> = pus.iter().map(|&pu| cores[pu]).collect();
                assert_eq!(
                    (parts.len(), pus.len(), used.len()),
                    (threads, threads.min(cores.len()), threads.min(4)),
                    "{threads} on {cores:?}"
                );
                if threads <= cores.len() {
                    assert!(parts.into_iter().flatten().eq(0..cores.len()));
                }
            }
        }
    }

    #[test]
    fn a_team_that_outgrows_its_room_takes_other_cores_first() {
        let parts = divide(&[0, 0, 1, 1, 2, 2], 2..4, 4);
        assert_eq!(parts, [2..3, 4..5, 0..1, 3..4]);
    }
}
