//! From places to PUs: a bound thread runs on one PU of its place.

use super::Binding;
use crate::icv::Bind;
use crate::settings::{Place, places};
use marcel::topology::machine;

/// A thread's binding, and its share of its place's CPUs. It runs on the first of them, and the
/// threads of its own teams that stay in the place divide them further.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Seat {
    pub binding: Binding,
    offset: usize,
    len: usize,
}

impl Seat {
    /// That of a thread of the program's own.
    pub fn first() -> Self {
        Self::whole(places(), Binding::whole(0, places().len()))
    }

    fn whole(places: &[Place], binding: Binding) -> Self {
        Self {
            binding,
            offset: 0,
            len: places[binding.place as usize].len(),
        }
    }

    pub(crate) fn with_every_place(self) -> Self {
        Self {
            binding: Binding::whole(self.binding.place, places().len()),
            ..self
        }
    }

    fn cpu(self, places: &[Place]) -> u32 {
        let cpus = &places[self.binding.place as usize];
        cpus[self.offset % cpus.len()]
    }

    /// The seats of a team that this thread opens.
    fn team(self, places: &[Place], policy: Bind, size: u32) -> Vec<Self> {
        let bindings = (0..size).map(|index| self.binding.of_member(policy, size, index));
        let mut seats: Vec<_> = bindings
            .map(|binding| Self::whole(places, binding))
            .collect();
        let mut by_place: Vec<_> = seats.iter_mut().collect();
        by_place.sort_by_key(|seat| seat.binding.place);
        for sharers in by_place.chunk_by_mut(|a, b| a.binding.place == b.binding.place) {
            let room = if sharers[0].binding.place == self.binding.place {
                self
            } else {
                *sharers[0]
            };
            // Threads that outnumber their master's share go on round the whole place.
            let len = (room.len / sharers.len()).max(1);
            for (rank, seat) in sharers.iter_mut().enumerate() {
                (seat.offset, seat.len) = (room.offset + rank * len, len);
            }
        }
        seats
    }
}

/// The seats of one team, kept for the next that is like it.
#[derive(Default)]
pub(crate) struct Seating {
    made_for: Option<(Seat, Bind, u32)>,
    seats: Vec<Seat>,
    pus: Vec<usize>,
}

impl Seating {
    /// Seats the team that `master` opens, and returns each member's PU.
    pub(crate) fn arrange(&mut self, master: Seat, policy: Bind, size: u32) -> &[usize] {
        let wanted = Some((master, policy, size));
        if self.made_for != wanted {
            let pu = |seat: &Seat| {
                machine()
                    .pu_of_cpu(seat.cpu(places()) as usize)
                    .expect("places have only usable CPUs")
            };
            self.seats = master.team(places(), policy, size);
            self.pus = self.seats.iter().map(pu).collect();
            self.made_for = wanted;
        }
        &self.pus
    }

    pub(crate) fn seat(&self, index: u32) -> Seat {
        self.seats[index as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_teams_in_one_place_get_different_cpus() {
        let places = [vec![0, 1, 2, 3], vec![4, 5, 6, 7]];
        let cpus = |seats: &[Seat]| {
            seats
                .iter()
                .map(|seat| seat.cpu(&places))
                .collect::<Vec<_>>()
        };
        let outer = Seat::whole(&places, Binding::whole(0, 2)).team(&places, Bind::Spread, 4);
        assert_eq!(cpus(&outer), [0, 2, 4, 6]);
        let inner: Vec<_> = outer
            .iter()
            .flat_map(|seat| seat.team(&places, Bind::Close, 2))
            .collect();
        assert_eq!(cpus(&inner), [0, 1, 2, 3, 4, 5, 6, 7]);
        assert_eq!(
            cpus(&outer[3].team(&places, Bind::Primary, 5)),
            [6, 7, 4, 5, 6]
        );
    }
}
