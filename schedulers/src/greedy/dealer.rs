//! Gives each entity, heaviest first, to the runqueue with the least load per PU, or to the
//! least [filled](Filling) one where cores differ.
//!
//! That rule leaves ties, and the dealer spends them on locality. Among equally loaded runqueues it
//! picks one that the entity wishes for: that of its anchor, else of its memory, else the one where
//! it is now. For a run of equal loads the rule only fixes how many each runqueue gets, so those
//! without a wish go out in consecutive blocks, and neighbouring threads stay neighbours.

use super::hand::{Hand, Item, NOWHERE};
use super::{Filling, Size};
use marcel::policy::{Board, EntityId, Holder};
use marcel::topology::RunqueueId;
use std::ops::Range;

#[derive(Clone, Default)]
struct Bin {
    pus: Range<usize>,
    load: f64,
    /// Whether any entity of the hand wishes for it.
    claimed: bool,
    /// For the current run: the wishes not yet granted, and the places not yet filled.
    wishes: u32,
    places: u32,
}

/// Holds the working memory of one placement.
#[derive(Default)]
pub(crate) struct Dealer {
    /// The load of bound threads on each PU; empty if there is none.
    bound: Vec<f64>,
    bins: Vec<Bin>,
    /// Where cores differ: how the bins fill, and the size of each.
    filling: Option<Filling>,
    sizes: Vec<Size>,
    /// A tournament over the bins' ranks: the leaves fill the second half, the winner is at 1.
    ranks: Vec<u128>,
    /// The anchored entity, and its bin, from which the others are counted.
    anchored: Option<EntityId>,
    first: usize,
    /// The bins that have places in the current run.
    open: Vec<usize>,
}

impl Dealer {
    /// Gathers an entity on `scope`, and makes a hand of it unless it can go no further.
    pub fn start(
        board: &mut Board<'_>,
        entity: EntityId,
        scope: RunqueueId,
    ) -> Option<(Self, Hand)> {
        let machine = board.machine();
        board.move_to(entity, scope);
        if machine.children(scope).is_empty() {
            return None;
        }
        let mut dealer = Self::default();
        let hand = Hand::unbound(board, entity, |runqueue, load| {
            dealer.bound.resize(machine.pu_count(), 0.0);
            let pus = machine.pus(runqueue);
            let each = load / pus.len() as f64;
            dealer.bound[pus].iter_mut().for_each(|sum| *sum += each);
        });
        Some((dealer, hand))
    }

    pub(super) fn has_bound_threads(&self) -> bool {
        !self.bound.is_empty()
    }

    /// Makes a bin of each child of `runqueue`.
    pub(super) fn open_bins(&mut self, board: &Board<'_>, runqueue: RunqueueId) {
        let machine = board.machine();
        self.bins.clear();
        self.bins
            .extend(machine.children(runqueue).iter().map(|&child| {
                let load = self
                    .bound
                    .get(machine.pus(child))
                    .map_or(0.0, |loads| loads.iter().sum());
                Bin {
                    pus: machine.pus(child),
                    load,
                    ..Bin::default()
                }
            }));
    }

    /// Deals every item of the hand to a child of `runqueue`.
    pub fn deal(&mut self, board: &Board<'_>, hand: &mut Hand, runqueue: RunqueueId) {
        let machine = board.machine();
        self.open_bins(board, runqueue);
        self.filling = Filling::if_uneven(board, hand, runqueue);
        if self.filling.is_some() {
            let size = |bin: &Bin| Size::of(machine, bin.pus.clone());
            self.sizes = self.bins.iter().map(size).collect();
        }
        let anchors = self.take_wishes(board, hand);
        let count = self.bins.len();
        self.ranks.clear();
        self.ranks.resize(2 * count, u128::MAX);
        (0..count).for_each(|bin| self.rerank(bin));
        for run in hand.0.chunk_by_mut(|a, b| a.load == b.load) {
            self.count_places(run);
            self.fill_places(board, run, anchors > 0);
        }
        if anchors == 1 && !self.has_bound_threads() {
            self.swap_to_anchor(hand);
        }
    }

    /// Notes each item's wish, and returns the number that come from anchors.
    pub(super) fn take_wishes(&mut self, board: &Board<'_>, hand: &mut Hand) -> usize {
        let machine = board.machine();
        let mut anchors = 0;
        (self.anchored, self.first) = (None, 0);
        for item in &mut hand.0 {
            let anchor = board
                .anchor(item.entity)
                .and_then(|pu| self.bin_around(pu..pu + 1));
            if let Some(bin) = anchor {
                anchors += 1;
                if self.anchored.is_none_or(|earlier| item.entity < earlier) {
                    (self.anchored, self.first) = (Some(item.entity), bin);
                }
            }
            let memory = || {
                let pus = machine.node_pus(board.memory_node(item.entity)?);
                self.bin_around(pus[0]..pus[pus.len() - 1] + 1)
            };
            let current = || self.current_bin(board, item.entity);
            let wish = anchor.or_else(memory).or_else(current);
            (item.wish, item.dealt) = (wish.map_or(NOWHERE, |bin| bin as u16), NOWHERE);
            if let Some(bin) = wish {
                self.bins[bin].claimed = true;
            }
        }
        anchors
    }

    pub(super) fn current_bin(&self, board: &Board<'_>, entity: EntityId) -> Option<usize> {
        match board.current(entity)? {
            Holder::Runqueue(runqueue) => self.bin_around(board.machine().pus(runqueue)),
            _ => None,
        }
    }

    fn bin_around(&self, pus: Range<usize>) -> Option<usize> {
        let bin = self.bins.partition_point(|bin| bin.pus.end < pus.end);
        (self.bins.get(bin)?.pus.start <= pus.start).then_some(bin)
    }

    /// Applies the greedy rule to a run of equal loads, to learn how many each bin gets.
    fn count_places(&mut self, run: &[Item]) {
        let wishes = || {
            run.iter()
                .filter(|item| item.wish != NOWHERE)
                .map(|item| usize::from(item.wish))
        };
        for bin in wishes() {
            self.bins[bin].wishes += 1;
            if self.bins[bin].wishes == 1 {
                self.rerank(bin);
            }
        }
        self.open.clear();
        for item in run {
            let winner = usize::from(self.ranks[1] as u16);
            let bin = &mut self.bins[winner];
            if bin.places == 0 {
                self.open.push(winner);
            }
            bin.places += 1;
            bin.wishes = bin.wishes.saturating_sub(1);
            bin.load += item.load;
            self.rerank(winner);
        }
        for bin in wishes() {
            if std::mem::take(&mut self.bins[bin].wishes) > 0 {
                self.rerank(bin);
            }
        }
    }

    fn fill_places(&mut self, board: &Board<'_>, run: &mut [Item], any_anchor: bool) {
        let mut grant = |item: &mut Item| {
            if item.wish != NOWHERE
                && item.dealt == NOWHERE
                && self.bins[usize::from(item.wish)].places > 0
            {
                self.bins[usize::from(item.wish)].places -= 1;
                item.dealt = item.wish;
            }
        };
        if any_anchor {
            run.iter_mut()
                .filter(|item| board.anchor(item.entity).is_some())
                .for_each(&mut grant);
        }
        // Memory is a better reason to have a place than being there already.
        run.iter_mut()
            .filter(|item| board.memory_node(item.entity).is_some())
            .for_each(&mut grant);
        run.iter_mut().for_each(grant);
        let first = self.first;
        self.open.sort_unstable_by_key(|&bin| (bin < first, bin));
        let mut rest = run.iter_mut().filter(|item| item.dealt == NOWHERE);
        for &bin in &self.open {
            let places = std::mem::take(&mut self.bins[bin].places);
            rest.by_ref()
                .take(places as usize)
                .for_each(|item| item.dealt = bin as u16);
        }
    }

    /// Two bins of one size can trade all that they were dealt, to bring the anchored entity home.
    fn swap_to_anchor(&self, hand: &mut Hand) {
        let anchored = hand
            .0
            .iter()
            .find(|item| Some(item.entity) == self.anchored);
        let Some(&Item { wish, dealt, .. }) = anchored else {
            return;
        };
        let size = |bin: u16| self.bins[usize::from(bin)].pus.len();
        let cores = |bin: u16| self.filling.map(|_| self.sizes[usize::from(bin)]);
        if wish != dealt && size(wish) == size(dealt) && cores(wish) == cores(dealt) {
            for item in hand
                .0
                .iter_mut()
                .filter(|item| item.dealt == wish || item.dealt == dealt)
            {
                item.dealt ^= wish ^ dealt;
            }
        }
    }

    /// The lowest rank wins: the least load per PU, then a bin that this run wishes for, one that
    /// nobody does, the larger one, and the next after the anchor's. The bin itself ends the rank.
    #[inline]
    fn rerank(&mut self, index: usize) {
        let bin = &self.bins[index];
        let level = match self.filling {
            Some(filling) => filling.level(bin.load, self.sizes[index]),
            None => bin.load / bin.pus.len() as f64,
        };
        // Non-negative floats order as their bits. Rounding makes equal sums tie in any order.
        let level = (level.to_bits() + (1 << 15)) >> 16;
        let demand = match (bin.wishes > 0, bin.claimed) {
            (true, _) => u64::from(index != self.first),
            (false, false) => 2,
            (false, true) => 3,
        };
        let smallness = u64::from(!(bin.pus.len() as u16));
        let tie =
            demand << 40 | smallness << 24 | u64::from(index < self.first) << 16 | index as u64;
        let mut node = self.bins.len() + index;
        let mut rank = u128::from(level) << 64 | u128::from(tie);
        self.ranks[node] = rank;
        while node > 1 {
            rank = rank.min(self.ranks[node ^ 1]);
            node /= 2;
            self.ranks[node] = rank;
        }
    }
}
