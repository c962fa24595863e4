//! Reads the sockets that have input. They take turns, and LIEs come first.

use std::collections::VecDeque;
use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use nix::libc;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, SockaddrStorage, recvmmsg};
use rift_proto::{Budget, Channel, Datagram, LinkId, Node, Route, Time};
use tokio::sync::mpsc::{self, UnboundedReceiver};

use super::LinkMap;
use super::plan::Reach;
use super::poller::{InputReports, SocketId};
use super::sockets::{Sockets, socket_address};

/// With two, the call that reads a lone datagram also finds that the socket is then empty.
const MESSAGES_PER_READ: usize = 2;
/// Large enough for any datagram. A page of the buffer takes memory only once something has been written to it.
const BUFFER_BYTES: usize = 1 << 16;

/// What the kernel tells of a datagram.
#[derive(Clone, Copy)]
struct Arrival {
    route: Route,
    ttl: u8,
}

impl Arrival {
    /// Only the sockets of routed links are told the local address.
    fn deliver(self, link: LinkId, channel: Channel, bytes: &[u8], node: &mut Node, now: Time) {
        let Arrival { route, ttl } = self;
        match route.local {
            Some(_) => node.handle_routed(link, route, bytes, now),
            None => {
                node.handle_datagram(Datagram { link, channel, source: route.remote.ip(), ttl, bytes }, now)
            }
        }
    }
}

pub struct Receiver {
    pub(super) reports: InputReports,
    reported: UnboundedReceiver<SocketId>,
    /// The sockets for LIEs and those for flooding that have input, in the order in which they will be read.
    waiting: [VecDeque<SocketId>; 2],
    /// In a bulk transfer, the kernel joins many datagrams into one message.
    buffers: [Vec<u8>; MESSAGES_PER_READ],
    /// The rest of one such message, for which the last turn had no time. Each datagram may cost a signature.
    put_off: VecDeque<(LinkId, Arrival, Box<[u8]>)>,
    /// Datagrams on a unicast link from another sender than its `remote`.
    pub strangers: u64,
}

impl Default for Receiver {
    fn default() -> Receiver {
        let ((reports, reported), buffers) =
            (mpsc::unbounded_channel(), std::array::from_fn(|_| vec![0; BUFFER_BYTES]));
        Receiver {
            reports,
            reported,
            waiting: Default::default(),
            buffers,
            put_off: VecDeque::new(),
            strangers: 0,
        }
    }
}

impl Receiver {
    /// After [`receive`](Self::receive) has left nothing waiting: ready once a socket has input again.
    pub fn poll_input(&mut self, context: &mut Context) -> Poll<()> {
        self.reported.poll_recv(context).map(|id| id.into_iter().for_each(|id| self.enqueue(id)))
    }

    /// For a caller that holds the thread, so that the poller cannot run.
    pub(super) fn assume_input(&mut self, links: &LinkMap) {
        for (&link, sockets) in
            links.iter().flat_map(|(id, link)| link.sockets.iter().map(move |it| (id, it)))
        {
            for channel in [Channel::Lie, Channel::Flood] {
                self.enqueue(SocketId { link, channel, is_ipv4: sockets.is_ipv4() });
            }
        }
    }

    fn enqueue(&mut self, id: SocketId) {
        self.waiting[usize::from(id.channel == Channel::Flood)].push_back(id);
    }

    /// Hands over datagrams, and returns whether more may be waiting. LIEs get half the time, and both kinds get a
    /// read however late it is.
    pub(super) fn receive(&mut self, links: &LinkMap, budget: Budget, node: &mut Node, now: Time) -> bool {
        while let Ok(id) = self.reported.try_recv() {
            self.enqueue(id);
        }
        let stages = [(Channel::Lie, budget.share(2)), (Channel::Flood, budget)];
        for (waiting, (channel, budget)) in self.waiting.iter_mut().zip(stages) {
            let (mut steps, is_flooding) = (budget.steps().fuse(), channel == Channel::Flood);
            while let Some((link, arrival, bytes)) =
                self.put_off.pop_front_if(|_| is_flooding && steps.next().is_some())
            {
                arrival.deliver(link, channel, &bytes, node, now);
            }
            while let Some(id) = waiting.pop_front_if(|_| steps.next().is_some()) {
                let Some(link) = links.get(&id.link) else { continue };
                let Some(sockets) = link.sockets.iter().find(|it| it.is_ipv4() == id.is_ipv4) else {
                    continue;
                };
                let socket = if channel == Channel::Lie { &sockets.lie } else { &sockets.flood };
                let mut is_first = true;
                let is_empty = read(socket.get(), &mut self.buffers, |arrival, bytes| {
                    if is_stranger(sockets, channel, arrival.route.remote) {
                        self.strangers += 1;
                    } else if link.is_up() {
                        if std::mem::take(&mut is_first) || !is_flooding || steps.next().is_some() {
                            arrival.deliver(id.link, channel, bytes, node, now);
                        } else {
                            self.put_off.push_back((id.link, arrival, bytes.into()));
                        }
                    }
                });
                if is_empty { socket.report_next_input() } else { waiting.push_back(id) }
            }
        }
        !self.put_off.is_empty() || self.waiting.iter().any(|waiting| !waiting.is_empty())
    }
}

/// A unicast link's sockets are bound to no device, so anyone might reach them.
fn is_stranger(sockets: &Sockets, channel: Channel, source: SocketAddr) -> bool {
    let remote = sockets.path.lie_remote;
    sockets.path.reach == Reach::Unicast
        && (source.ip() != remote.ip() || channel == Channel::Lie && source.port() != remote.port())
}

/// Reads once. Returns whether the socket is then empty.
fn read(
    socket: &impl AsRawFd,
    buffers: &mut [Vec<u8>; MESSAGES_PER_READ],
    mut deliver: impl FnMut(Arrival, &[u8]),
) -> bool {
    // Headers cannot be used twice: the kernel cuts their room for control data down to what it has used.
    let mut headers =
        MultiHeaders::preallocate(MESSAGES_PER_READ, Some(nix::cmsg_space!(libc::in6_pktinfo, i32)));
    let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
    let deliver_all = |message: &RecvMsg<SockaddrStorage>| {
        let Some(source) = message.address.as_ref().and_then(socket_address) else { return };
        let (arrival, segment_size) = arrival_and_segment_size(source, message);
        let mut datagrams = message.iovs().next().unwrap_or_default().chunks(segment_size);
        // An empty datagram has no chunk, but is counted as malformed like any other.
        deliver(arrival, datagrams.next().unwrap_or_default());
        datagrams.for_each(|datagram| deliver(arrival, datagram));
    };
    match recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::empty(), None) {
        Ok(messages) => messages.inspect(deliver_all).count() < MESSAGES_PER_READ,
        // Any other error is reported once, and may have datagrams behind it.
        Err(error) => error == nix::Error::EAGAIN,
    }
}

/// The kernel may hand over several datagrams of one size as one message.
fn arrival_and_segment_size(remote: SocketAddr, message: &RecvMsg<SockaddrStorage>) -> (Arrival, usize) {
    let (mut ttl, mut local, mut segment_size) = (0, None, BUFFER_BYTES);
    for control in message.cmsgs().into_iter().flatten() {
        match control {
            ControlMessageOwned::Ipv4Ttl(hops) | ControlMessageOwned::Ipv6HopLimit(hops) => ttl = hops as u8,
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                local = Some(IpAddr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()))
            }
            ControlMessageOwned::Ipv6PacketInfo(info) => local = Some(IpAddr::from(info.ipi6_addr.s6_addr)),
            ControlMessageOwned::UdpGroSegments(size @ 1..) => segment_size = size as usize,
            _ => {}
        }
    }
    (Arrival { route: Route { remote, local }, ttl }, segment_size)
}
