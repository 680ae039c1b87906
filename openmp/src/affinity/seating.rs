//! From places to PUs: a bound thread that the workers run keeps to one PU of its place.

use super::{Binding, share};
use crate::icv::Bind;
use crate::settings::{Place, places};
use marcel::team;
use marcel::topology::{Machine, machine};

/// A thread's binding, and its share of its place's PUs, counted in tree order. It runs on the first
/// of them, and the threads of its own teams that stay in the place divide them further.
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

    /// The seat and the PU of each member of a team that this thread opens.
    fn team(
        self,
        machine: &Machine,
        places: &[Place],
        policy: Bind,
        size: u32,
    ) -> Vec<(Self, usize)> {
        let bindings = (0..size).map(|index| self.binding.of_member(policy, size, index));
        let mut team: Vec<_> = bindings.map(|it| (Self::whole(places, it), 0)).collect();
        let mut by_place: Vec<_> = team.iter_mut().collect();
        // A list may name one set of CPUs several times.
        let cpus = |seat: &Self| &places[seat.binding.place as usize];
        by_place.sort_by_key(|(seat, _)| cpus(seat));
        for sharers in by_place.chunk_by_mut(|a, b| cpus(&a.0) == cpus(&b.0)) {
            let place = sharers[0].0.binding.place;
            let room = if cpus(&sharers[0].0) == cpus(&self) {
                self
            } else {
                sharers[0].0
            };
            let pu = |&cpu: &u32| machine.pu_of_cpu(cpu as usize);
            let pus: Option<Vec<_>> = places[place as usize].iter().map(pu).collect();
            let mut pus = pus.expect("places have only usable CPUs");
            pus.sort_unstable();
            let cores: Vec<_> = pus.iter().map(|&pu| machine.pu(pu).core()).collect();
            let parts = share::divide(&cores, room.offset..room.offset + room.len, sharers.len());
            for ((seat, pu), part) in sharers.iter_mut().zip(parts) {
                (seat.offset, seat.len, *pu) = (part.start, part.len(), pus[part.start]);
            }
        }
        team
    }
}

/// The seats of one team, kept for the next that is like it.
#[derive(Default)]
pub(crate) struct Seating {
    made_for: Option<(Seat, Bind, u32)>,
    seats: Vec<Seat>,
    bindings: Vec<team::Binding>,
}

impl Seating {
    /// Seats the team that `master` opens, and returns where each member is bound.
    pub(crate) fn arrange(&mut self, master: Seat, policy: Bind, size: u32) -> &[team::Binding] {
        let wanted = Some((master, policy, size));
        if self.made_for != wanted {
            let bind = |(seat, pu): (Seat, usize)| {
                let cpus = &places()[seat.binding.place as usize];
                (seat, team::Binding { pu, cpus })
            };
            let seats = master.team(machine(), places(), policy, size);
            (self.seats, self.bindings) = seats.into_iter().map(bind).unzip();
            self.made_for = wanted;
        }
        &self.bindings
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
        let machine = Machine::synthetic("pack:2 core:4 pu:1").unwrap();
        let places = [vec![0, 1, 2, 3], vec![4, 5, 6, 7]];
        let team = |master: Seat, policy, size| master.team(&machine, &places, policy, size);
        let pus = |team: &[(Seat, usize)]| team.iter().map(|member| member.1).collect::<Vec<_>>();
        let outer = team(Seat::whole(&places, Binding::whole(0, 2)), Bind::Spread, 4);
        assert_eq!(pus(&outer), [0, 2, 4, 6]);
        let inner: Vec<_> = (outer.iter())
            .flat_map(|&(seat, _)| team(seat, Bind::Close, 2))
            .collect();
        assert_eq!(pus(&inner), [0, 1, 2, 3, 4, 5, 6, 7]);
        assert_eq!(pus(&team(outer[3].0, Bind::Primary, 5)), [6, 7, 4, 5, 6]);
    }
}
