//! Sends what the node has queued, with one system call for each neighbour's share of a batch.

use std::io::IoSlice;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};

use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrIn, SockaddrIn6, SockaddrLike, SockaddrStorage, sendmmsg,
    sendmsg, sendto,
};
use rift_proto::wire::LIE_MARK_OFFSET;
use rift_proto::{Destination, Node, Route, Time, Transmit};
use smart_default::SmartDefault;
use tracing::warn;

use super::LinkMap;
use super::link::Link;
use super::plan::scoped;
use super::send_faults::{SendFaults, Traffic};
use super::sockets::Sockets;
use crate::observe::log::Throttle;

/// Larger batches save little more, and delay the first datagram while the rest are encoded.
const BATCH: usize = 32;
/// From this many datagrams of one size in a row, as in a bulk transfer, the kernel gets them as one buffer
/// and splits it as late as it can (UDP segmentation offload).
const MIN_SEGMENTS: usize = 8;
/// A buffer that the kernel is to split must itself fit in one UDP datagram.
const MAX_SEGMENTED_BYTES: usize = 65_000;

#[derive(SmartDefault)]
pub(super) struct Transmitter {
    bytes: Vec<u8>,
    batch: Vec<(Transmit, Range<usize>)>,
    /// The datagrams of the batch that have one destination.
    run: Vec<Range<usize>>,
    #[default(MultiHeaders::preallocate(BATCH, None))]
    ipv4_headers: MultiHeaders<SockaddrIn>,
    #[default(MultiHeaders::preallocate(BATCH, None))]
    ipv6_headers: MultiHeaders<SockaddrIn6>,
    throttle: Throttle,
    /// Datagrams that the kernel did not take. The protocol recovers them like any other loss.
    pub failures: u64,
    pub faults: SendFaults,
}

impl Transmitter {
    /// Sends up to one batch, which ends early unless `goes_on`. Returns whether it was full.
    pub fn send_batch(
        &mut self,
        node: &mut Node,
        links: &LinkMap,
        goes_on: fn(&Node) -> bool,
        now: Time,
    ) -> bool {
        while self.batch.len() < BATCH && (self.batch.is_empty() || goes_on(node)) {
            let start = self.bytes.len();
            let Some(transmit) = node.poll_transmit(now, &mut self.bytes) else { break };
            self.batch.push((transmit, start..self.bytes.len()));
        }
        let is_full = self.batch.len() == BATCH;
        self.flush(links, now);
        is_full
    }

    /// Destinations are served in the order in which the node first named them.
    fn flush(&mut self, links: &LinkMap, now: Time) {
        while let Some(&(first, _)) = self.batch.first() {
            self.run.clear();
            self.run.extend(
                self.batch.extract_if(.., |(transmit, _)| *transmit == first).map(|(_, range)| range),
            );
            let Some(link) = links.get(&first.link) else { continue };
            for sockets in &link.sockets {
                let mut sent = 0;
                let outcome = match first.destination {
                    Destination::Lie => self.send_lies(sockets, &mut sent),
                    Destination::Flood(to) if to.is_ipv4() == sockets.is_ipv4() => {
                        self.send_flood(sockets, to, &mut sent)
                    }
                    Destination::Routed(route) if route.remote.is_ipv4() == sockets.is_ipv4() => {
                        self.send_routed(sockets, route, &mut sent)
                    }
                    Destination::Flood(_) | Destination::Routed(_) => continue,
                };
                self.failures += (self.run.len() - sent) as u64;
                let traffic = Traffic {
                    is_flooding: matches!(first.destination, Destination::Flood(_)),
                    is_ipv6: !sockets.is_ipv4(),
                };
                self.faults.note(first.link, traffic, outcome, now);
                if let Err(error) = outcome {
                    self.report(link, sockets, error);
                }
            }
        }
        self.bytes.clear();
    }

    fn send_lies(&self, sockets: &Sockets, sent: &mut usize) -> nix::Result<()> {
        let (socket, path) = (sockets.lie.get().as_raw_fd(), &sockets.path);
        // On an interface, the socket is bound to the multicast group's address, so each LIE has to name its source.
        let source = path.device().map(|index| (path.flood_local.ip(), index));
        self.run.iter().try_for_each(|range| {
            send_from(socket, source, path.lie_remote, &[IoSlice::new(&self.bytes[range.clone()])])
                .map(|()| *sent += 1)
        })
    }

    fn send_routed(&self, sockets: &Sockets, route: Route, sent: &mut usize) -> nix::Result<()> {
        let send = |datagrams: &[IoSlice]| {
            let socket = if datagrams[0][LIE_MARK_OFFSET] == 0 { &sockets.flood } else { &sockets.lie };
            send_from(socket.get().as_raw_fd(), route.local.map(|ip| (ip, 0)), route.remote, datagrams)
        };
        while *sent < self.run.len() {
            let (len, is_segmented) = next_part(&self.run[*sent..]);
            let part = self.run[*sent..][..len].iter().map(|range| IoSlice::new(&self.bytes[range.clone()]));
            if is_segmented && send(&Vec::from_iter(part.clone())).is_ok() {
                *sent += len;
            } else {
                { part }.try_for_each(|datagram| send(&[datagram]).map(|()| *sent += 1))?;
            }
        }
        Ok(())
    }

    fn send_flood(&mut self, sockets: &Sockets, to: SocketAddr, sent: &mut usize) -> nix::Result<()> {
        let scope = match sockets.path.lie_remote {
            SocketAddr::V6(remote) => remote.scope_id(),
            SocketAddr::V4(_) => 0,
        };
        let (socket, bytes, run) = (sockets.flood.get().as_raw_fd(), &self.bytes, &self.run);
        match scoped(to, scope) {
            SocketAddr::V4(to) => send_run(socket, &mut self.ipv4_headers, to.into(), bytes, run, sent),
            SocketAddr::V6(to) => send_run(socket, &mut self.ipv6_headers, to.into(), bytes, run, sent),
        }
    }

    fn report(&self, link: &Link, sockets: &Sockets, error: Errno) {
        use Errno::*;
        let congested = matches!(error, EAGAIN | ENOBUFS);
        // These errors mean that the interface has changed. Netlink is about to report that, with a better
        // reason.
        let interface_changed = sockets.path.device().is_some()
            && matches!(error, ENETDOWN | ENETUNREACH | ENODEV | ENXIO | EADDRNOTAVAIL | EINVAL);
        if !congested
            && !interface_changed
            && self.throttle.admit(format_args!("cannot send on {}", link.name))
        {
            warn!(interface = link.name, error = error.desc(), "cannot send");
        }
    }
}

/// Sends datagrams that have one destination. It adds to `sent` as it goes, so the count is right after an
/// error too.
fn send_run<A: SockaddrLike + Copy>(
    socket: RawFd,
    headers: &mut MultiHeaders<A>,
    to: A,
    bytes: &[u8],
    mut run: &[Range<usize>],
    sent: &mut usize,
) -> nix::Result<()> {
    if let [only] = run {
        return sendto(socket, &bytes[only.clone()], &to, MsgFlags::empty()).map(|_| *sent += 1);
    }
    while !run.is_empty() {
        let (len, is_segmented) = next_part(run);
        let part;
        (part, run) = run.split_at(len);

        let datagram = |index| part.get(index).map_or(&[][..], |range: &Range<usize>| &bytes[range.clone()]);
        let slices: [_; BATCH] = std::array::from_fn(|index| [IoSlice::new(datagram(index))]);
        let slices = &slices[..part.len()];
        let size = part[0].len() as u16;
        let control = [ControlMessage::UdpGsoSegments(&size)];
        // An old kernel, a device without checksum offload and a datagram above the MTU all refuse this.
        if is_segmented
            && sendmsg(socket, slices.as_flattened(), &control, MsgFlags::empty(), Some(&to)).is_ok()
        {
            *sent += part.len();
        } else {
            *sent += sendmmsg(socket, headers, slices, [Some(to); BATCH], [], MsgFlags::empty())?.count();
        }
    }
    Ok(())
}

/// How many of these datagrams go in the next system call, and whether as segments of one.
///
/// The last is never a segment. A firewall may drop all the segments as one packet, and only the arrival of a
/// later datagram tells the node that this was random loss, and not a policer.
fn next_part(run: &[Range<usize>]) -> (usize, bool) {
    let mut mixed = 0;
    for alike in run[..run.len().saturating_sub(1)].chunk_by(|a, b| a.len() == b.len()) {
        if alike.len() >= MIN_SEGMENTS && alike.len() * alike[0].len() <= MAX_SEGMENTED_BYTES {
            return if mixed == 0 { (alike.len(), true) } else { (mixed, false) };
        }
        mixed += alike.len();
    }
    (run.len(), false)
}

/// Sends from an address and an interface, which is any if its index is 0. Several datagrams must have one size.
fn send_from(
    socket: RawFd,
    source: Option<(IpAddr, u32)>,
    to: SocketAddr,
    datagrams: &[IoSlice],
) -> nix::Result<()> {
    let size = datagrams[0].len() as u16;
    let send = |source: Option<ControlMessage>| {
        let segments = (datagrams.len() > 1).then_some(ControlMessage::UdpGsoSegments(&size));
        let control = Vec::from_iter(source.into_iter().chain(segments));
        sendmsg(socket, datagrams, &control, MsgFlags::empty(), Some(&SockaddrStorage::from(to))).map(drop)
    };
    match source {
        None => send(None),
        Some((IpAddr::V4(source), index)) => send(Some(ControlMessage::Ipv4PacketInfo(&libc::in_pktinfo {
            ipi_ifindex: index.cast_signed(),
            ipi_spec_dst: libc::in_addr { s_addr: source.to_bits().to_be() },
            ipi_addr: libc::in_addr { s_addr: 0 },
        }))),
        Some((IpAddr::V6(source), index)) => send(Some(ControlMessage::Ipv6PacketInfo(&libc::in6_pktinfo {
            ipi6_ifindex: index,
            ipi6_addr: libc::in6_addr { s6_addr: source.octets() },
        }))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(sizes: &[(usize, usize)]) -> Vec<(usize, bool)> {
        let run: Vec<_> = sizes.iter().flat_map(|&(count, len)| std::iter::repeat_n(0..len, count)).collect();
        let mut rest = &run[..];
        let next = || {
            let part = Some(next_part(rest)).filter(|_| !rest.is_empty())?;
            rest = &rest[part.0..];
            Some(part)
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn datagrams_of_one_size_share_a_buffer_but_the_last_of_all_goes_apart() {
        assert_eq!(parts(&[(16, 1400)]), [(15, true), (1, false)]);
        assert_eq!(parts(&[(2, 90), (16, 1400), (1, 90)]), [(2, false), (16, true), (1, false)]);
        assert_eq!(parts(&[(7, 1400), (3, 90)]), [(10, false)]);
        assert_eq!(parts(&[(12, 9000)]), [(12, false)]);
    }
}
