//! Which place each thread of a team gets under `proc_bind`.

use crate::icv::Bind;
use crate::workshare::Blocks;
use std::ops::Range;

/// A thread's place, and the partition of the place list over which its own teams are bound.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Binding {
    pub place: u32,
    first: u32,
    len: u32,
}

impl Binding {
    /// A thread on `place` that may use all of the `places`.
    pub fn whole(place: u32, places: usize) -> Self {
        Self {
            place,
            first: 0,
            len: places as u32,
        }
    }

    pub fn partition(self) -> Range<u32> {
        self.first..self.first + self.len
    }

    /// The binding of thread `index` in a team of `size` that this thread opens.
    pub(crate) fn of_member(self, policy: Bind, size: u32, index: u32) -> Self {
        match policy {
            Bind::False | Bind::Primary => self,
            Bind::True | Bind::Close => Self {
                place: self.close(size, index),
                ..self
            },
            Bind::Spread if size > self.len => {
                let place = self.close(size, index);
                Self {
                    place,
                    first: place,
                    len: 1,
                }
            }
            Bind::Spread => self.spread(size, index),
        }
    }

    /// Consecutive threads share consecutive places, from the master's on. The threads left over
    /// by the division start again from the master's place, one to a place.
    fn close(self, size: u32, index: u32) -> u32 {
        let share = size / self.len;
        let steps = index
            .checked_sub(share * self.len)
            .unwrap_or_else(|| index / share);
        self.first + (self.place - self.first + steps) % self.len
    }

    /// The partition is cut in `size` parts, the longer ones first. The master stays where it is,
    /// and the others take the parts that follow its own.
    fn spread(self, size: u32, index: u32) -> Self {
        let parts = Blocks::new(self.len.into(), size.into());
        let masters_part = parts.part_of((self.place - self.first).into());
        let part = parts.block((masters_part + u64::from(index)) % u64::from(size));
        let first = self.first + part.start as u32;
        Self {
            place: if index == 0 { self.place } else { first },
            first,
            len: (part.end - part.start) as u32,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(master: Binding, policy: Bind, size: u32) -> Vec<u32> {
        (0..size)
            .map(|index| master.of_member(policy, size, index).place)
            .collect()
    }

    #[test]
    fn close_wraps_around_and_deals_the_remainder() {
        assert_eq!(places(Binding::whole(6, 8), Bind::Close, 4), [6, 7, 0, 1]);
        assert_eq!(
            places(Binding::whole(1, 3), Bind::Close, 8),
            [1, 1, 2, 2, 0, 0, 1, 2]
        );
        assert_eq!(places(Binding::whole(1, 3), Bind::Primary, 3), [1, 1, 1]);
    }

    #[test]
    fn spread_leaves_the_master_in_its_part() {
        assert_eq!(places(Binding::whole(0, 7), Bind::Spread, 4), [0, 2, 4, 6]);
        assert_eq!(places(Binding::whole(4, 8), Bind::Spread, 3), [4, 6, 0]);
        let inner = Binding::whole(0, 8).of_member(Bind::Spread, 4, 3);
        assert_eq!(places(inner, Bind::Spread, 5), [6, 6, 7, 7, 6]);
    }

    #[test]
    fn the_parts_of_a_spread_tile_the_partition() {
        for len in 1..20 {
            for (size, offset) in (1..=len).flat_map(|size| (0..len).map(move |at| (size, at))) {
                let master = Binding {
                    place: 3 + offset,
                    first: 3,
                    len,
                };
                let members = (0..size).map(|index| master.of_member(Bind::Spread, size, index));
                assert!(
                    members
                        .clone()
                        .all(|member| member.partition().contains(&member.place))
                );
                let mut covered: Vec<_> = members.flat_map(Binding::partition).collect();
                covered.sort_unstable();
                assert!(covered.into_iter().eq(master.partition()));
            }
        }
    }
}
