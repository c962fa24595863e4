//! What is to happen next, in order of time and then of booking.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use rift_proto::{SystemId, Time};

use super::cable::{LATENCY, Port};
use super::engine::Parcel;

pub(super) enum Task {
    Deliver(Port, Parcel),
    Wake(SystemId),
    PeerTick(SystemId),
    PeerAcks(SystemId),
    RelayTick(SystemId),
}

struct Appointment {
    /// The time, and then the order of booking.
    rank: (Time, u64),
    task: Task,
}

impl Ord for Appointment {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl PartialOrd for Appointment {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Appointment {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank
    }
}

impl Eq for Appointment {}

#[derive(Default)]
pub(super) struct Agenda {
    /// Most tasks are due at once, or after one quiet cable. Each of those kinds is booked in order, so it
    /// needs no heap.
    in_order: [VecDeque<Appointment>; 2],
    heap: BinaryHeap<Appointment>,
    /// When the last task was due.
    now: Time,
    booked: u64,
}

impl Agenda {
    pub fn book(&mut self, at: Time, task: Task) {
        self.booked += 1;
        let appointment = Appointment { rank: (at, self.booked), task };
        match [self.now, self.now + LATENCY].iter().position(|&usual| usual == at) {
            Some(kind) => self.in_order[kind].push_back(appointment),
            None => self.heap.push(appointment),
        }
    }

    pub fn cancel_deliveries(&mut self) {
        let stays = |appointment: &Appointment| !matches!(appointment.task, Task::Deliver(..));
        self.in_order.iter_mut().for_each(|queue| queue.retain(stays));
        self.heap.retain(stays);
    }

    pub fn next_due(&mut self, by: Time) -> Option<(Time, Task)> {
        let firsts = [self.in_order[0].front(), self.in_order[1].front(), self.heap.peek()];
        let ranks = firsts.into_iter().enumerate().filter_map(|(kind, first)| Some((first?.rank, kind)));
        let ((at, _), kind) = ranks.min().filter(|((at, _), _)| *at <= by)?;
        self.now = self.now.max(at);
        let next = self.in_order.get_mut(kind).map_or_else(|| self.heap.pop(), VecDeque::pop_front)?;
        Some((at, next.task))
    }
}
