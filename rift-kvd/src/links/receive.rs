//! Reads every link's sockets, through one epoll instance that the runtime watches as a whole.

use std::io::IoSliceMut;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, RecvMsg, SockaddrStorage, recvmsg};
use rift_proto::{Channel, Datagram, LinkId};

use super::LinkMap;
use super::link::Link;
use super::sockets::Sockets;
use crate::observe::turns;

/// Large enough for any datagram. A page of the buffer takes memory only once something has been written to it.
const BUFFER_BYTES: usize = 1 << 16;
/// The most LIEs that one turn reads from a socket.
const LIE_QUOTA: usize = 16;
/// The most flooding packets that one turn reads, shared among the sockets.
const FLOOD_BUDGET: usize = 256;
/// A socket's share is no smaller than this.
const MIN_FLOOD_QUOTA: usize = 4;
/// A turn stops reading LIEs when it has lasted the first time, and flooding packets at the second. It reads some
/// of both, however late it is.
const READING_TIMES: [(Channel, Duration); 2] =
    [(Channel::Lie, Duration::from_micros(400)), (Channel::Flood, Duration::from_micros(700))];
/// A datagram counts once against the budget for each multiple of this size, since a large one takes longer
/// to decode.
const USUAL_DATAGRAM: usize = 1400;
/// The most ready sockets that one turn chooses from. If more are ready, epoll reports them in rotation.
const MAX_READY: usize = 1024;
/// Names the engine's timer to epoll. No `Token` has this value.
const ALARM: u64 = u64::MAX;

/// Names a socket to epoll.
#[derive(Clone, Copy)]
struct Token {
    link: LinkId,
    channel: Channel,
    ipv4: bool,
}

impl Token {
    fn event(self) -> EpollEvent {
        let bits =
            u64::from(self.link.0) << 2 | u64::from(self.channel == Channel::Lie) << 1 | u64::from(self.ipv4);
        EpollEvent::new(EpollFlags::EPOLLIN, bits)
    }

    fn of(event: &EpollEvent) -> Token {
        let bits = event.data();
        let channel = if bits & 2 != 0 { Channel::Lie } else { Channel::Flood };
        Token { link: LinkId((bits >> 2) as u32), channel, ipv4: bits & 1 != 0 }
    }

    fn find(self, links: &LinkMap) -> Option<(&Link, &Sockets)> {
        let link = links.get(&self.link)?;
        Some((link, link.sockets.iter().find(|pair| pair.is_ipv4() == self.ipv4)?))
    }
}

pub(super) struct Receiver {
    epoll: Epoll,
    ready: Vec<EpollEvent>,
    /// For each channel, the socket that was read last, as epoll names it. The next turn goes on after it.
    last_read: [u64; 2],
    /// The sockets were empty when they were last looked at.
    was_drained: bool,
    buffers: Buffers,
    /// Datagrams on a unicast link from another sender than its `remote`.
    pub strangers: u64,
}

/// How much a turn reads from one socket.
#[derive(Clone, Copy)]
struct Share {
    datagrams: usize,
    /// It stops once the turn has lasted this long.
    time: Duration,
    /// A single datagram after a pause is most likely a small update, which should not wait for a second read to
    /// find the socket empty.
    is_lone_one_enough: bool,
}

/// For one message and its control data. In a bulk transfer, the kernel joins many datagrams into a message.
struct Buffers {
    message: Vec<u8>,
    control: Vec<u8>,
}

impl Receiver {
    pub fn new(alarm: impl AsFd) -> Result<Receiver> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(alarm, EpollEvent::new(EpollFlags::EPOLLIN, ALARM))?;
        Ok(Receiver {
            epoll,
            ready: vec![EpollEvent::empty(); MAX_READY],
            last_read: [0; 2],
            was_drained: true,
            buffers: Buffers { message: vec![0; BUFFER_BYTES], control: nix::cmsg_space!(i32, i32) },
            strangers: 0,
        })
    }

    /// Readable whenever a socket or the alarm is.
    pub fn readiness(&self) -> std::io::Result<OwnedFd> {
        self.epoll.0.try_clone()
    }

    /// Closing the sockets undoes this.
    pub fn register(&self, link: LinkId, sockets: Sockets) -> Result<Sockets> {
        for (channel, socket) in [(Channel::Lie, &sockets.lie), (Channel::Flood, &sockets.flood)] {
            self.epoll.add(socket, Token { link, channel, ipv4: sockets.is_ipv4() }.event())?;
        }
        Ok(sockets)
    }

    /// Hands over a turn's share of the datagrams, LIEs first. Returns whether more may be waiting.
    pub fn receive(&mut self, links: &LinkMap, mut deliver: impl FnMut(Datagram)) -> bool {
        let Ok(count) = self.epoll.wait(&mut self.ready, EpollTimeout::ZERO) else { return true };
        let ready = &mut self.ready[..count];
        ready.sort_unstable_by_key(EpollEvent::data);
        let mut more = count == MAX_READY;
        for ((channel, time), last_read) in READING_TIMES.into_iter().zip(&mut self.last_read) {
            let events = starting_after(ready, *last_read)
                .filter(|event| event.data() != ALARM && Token::of(event).channel == channel);
            let datagrams = match channel {
                Channel::Lie => LIE_QUOTA,
                Channel::Flood => FLOOD_BUDGET.div_ceil(events.clone().count().max(1)).max(MIN_FLOOD_QUOTA),
            };
            let share = Share { datagrams, time, is_lone_one_enough: self.was_drained && count == 1 };
            for (index, event) in events.enumerate() {
                if index > 0 && turns::elapsed() > time {
                    more = true;
                    break;
                }
                *last_read = event.data();
                let token = Token::of(event);
                let Some((link, sockets)) = token.find(links) else { continue };
                let socket = if channel == Channel::Lie { &sockets.lie } else { &sockets.flood };
                more |= self.buffers.read(socket, share, |source, ttl, bytes| {
                    if is_stranger(sockets, channel, source) {
                        self.strangers += 1;
                    } else if link.is_up() {
                        deliver(Datagram { link: token.link, channel, source: source.ip(), ttl, bytes });
                    }
                });
            }
        }
        self.was_drained = !more;
        more
    }

    /// Whether a socket or the alarm is readable.
    pub fn has_input(&mut self) -> bool {
        self.was_drained = self.epoll.wait(&mut self.ready[..1], EpollTimeout::ZERO) == Ok(0);
        !self.was_drained
    }
}

/// All of some sorted events, from the first above `last` round to `last` itself.
fn starting_after(events: &[EpollEvent], last: u64) -> impl Iterator<Item = &EpollEvent> + Clone {
    let (earlier, later) = events.split_at(events.partition_point(|event| event.data() <= last));
    later.iter().chain(earlier)
}

/// A unicast link's sockets are bound to no device, so anyone might reach them.
fn is_stranger(sockets: &Sockets, channel: Channel, source: SocketAddr) -> bool {
    let remote = sockets.path.lie_remote;
    sockets.path.device.is_none()
        && (source.ip() != remote.ip() || channel == Channel::Lie && source.port() != remote.port())
}

impl Buffers {
    /// Returns whether it stopped before the socket was empty.
    fn read(
        &mut self,
        socket: &impl AsRawFd,
        share: Share,
        mut deliver: impl FnMut(SocketAddr, u8, &[u8]),
    ) -> bool {
        let mut count = 0;
        loop {
            let slices = &mut [IoSliceMut::new(&mut self.message)];
            let message =
                match recvmsg(socket.as_raw_fd(), slices, Some(&mut self.control), MsgFlags::empty()) {
                    Ok(message) => message,
                    // Any other error is reported once, and may have datagrams behind it.
                    Err(error) => return error != nix::Error::EAGAIN,
                };
            let bytes = message.iovs().next().unwrap_or_default();
            let (ttl, segment_size) = ttl_and_segment_size(&message);
            let mut datagrams = bytes.chunks(segment_size);
            count += datagrams.len().max(bytes.len() / USUAL_DATAGRAM).max(1);
            if let Some(source) = source(&message) {
                // An empty datagram has no chunk, but is counted as malformed like any other.
                deliver(source, ttl, datagrams.next().unwrap_or_default());
                datagrams.for_each(|datagram| deliver(source, ttl, datagram));
            }
            if count == 1 && share.is_lone_one_enough
                || count >= share.datagrams
                || turns::elapsed() > share.time
            {
                return true;
            }
        }
    }
}

fn source(message: &RecvMsg<SockaddrStorage>) -> Option<SocketAddr> {
    let address = message.address.as_ref()?;
    let ipv4 = address.as_sockaddr_in().map(|&address| address.into());
    ipv4.or_else(|| address.as_sockaddr_in6().map(|&address| address.into()))
}

/// The kernel may hand over several datagrams of one size as one message.
fn ttl_and_segment_size(message: &RecvMsg<SockaddrStorage>) -> (u8, usize) {
    let (mut ttl, mut segment_size) = (0, BUFFER_BYTES);
    for control in message.cmsgs().into_iter().flatten() {
        match control {
            ControlMessageOwned::Ipv4Ttl(hops) | ControlMessageOwned::Ipv6HopLimit(hops) => ttl = hops as u8,
            ControlMessageOwned::UdpGroSegments(size @ 1..) => segment_size = size as usize,
            _ => {}
        }
    }
    (ttl, segment_size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sockets_take_turns_even_if_each_turn_reads_only_one() {
        let ready = [3, 5, 9].map(|data| EpollEvent::new(EpollFlags::EPOLLIN, data));
        let after = |last| Vec::from_iter(starting_after(&ready, last).map(EpollEvent::data));
        assert_eq!([0, 3, 4, 5, 9].map(after), [[3, 5, 9], [5, 9, 3], [5, 9, 3], [9, 3, 5], [3, 5, 9]]);
    }
}
