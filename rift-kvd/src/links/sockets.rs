//! Opens the two sockets that a link has in each address family.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;

use anyhow::{Context, Result};
use nix::libc;
use nix::sys::socket::{SockaddrStorage, setsockopt, sockopt};
use rift_proto::wire::LIE_MARK_OFFSET;
use rift_proto::{Channel, LinkId};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::plan::{Path, Reach};
use super::poller::{InputReports, PolledSocket, SocketId};
use crate::config::InterfaceConfig;

/// DSCP CS6, network control (RFC 9692 6.2 and 6.3.1).
const TRAFFIC_CLASS: u32 = 0xc0;
/// Room for a few thousand TIEs. It is a ceiling, and costs nothing while the queue is empty.
const BUFFER_BYTES: usize = 4 << 20;
const LOOPBACK_INDEX: u32 = 1;

#[derive(Debug, thiserror::Error)]
#[error("this needs the capability {0}")]
struct MissingCapability(&'static str);

/// LIEs have a socket to themselves, so that no queue of TIEs delays them or crowds them out.
pub(super) struct Sockets {
    pub path: Path,
    pub lie: PolledSocket,
    pub flood: PolledSocket,
    /// Absent on a routed link, whose sockets share a port.
    pub flood_port: Option<u16>,
}

impl Sockets {
    pub fn open(path: Path, link: LinkId, reports: &InputReports) -> Result<Sockets> {
        let (lie, flood) = match path.reach {
            Reach::Routed => bind_routed(path.lie_local)?,
            _ => (bind_near(path.lie_local, path.device())?, bind_near(path.flood_local, path.device())?),
        };
        if let Some(index) = path.device() {
            let group = path.lie_local.ip();
            join(&lie, group, index).with_context(|| format!("cannot join {group}"))?;
        }
        enlarge_buffers(&flood)?;
        // Receiving several datagrams as one only saves time, so it is no error if an old kernel cannot.
        _ = setsockopt(&flood, sockopt::UdpGroSegment, &true);
        let flood_port = Some(local_address(&flood)?.port()).filter(|_| path.reach != Reach::Routed);
        let is_ipv4 = path.lie_local.is_ipv4();
        let polled =
            |socket, channel| PolledSocket::new(socket, SocketId { link, channel, is_ipv4 }, reports);
        Ok(Sockets {
            path,
            lie: polled(lie, Channel::Lie)?,
            flood: polled(flood, Channel::Flood)?,
            flood_port,
        })
    }

    pub fn is_ipv4(&self) -> bool {
        self.path.lie_local.is_ipv4()
    }
}

/// A socket to hold from the start. It has no address, so it receives nothing.
///
/// When the host's first socket asks for receive offload, and when its last one is closed, the kernel patches
/// its own code. That takes up to 25 ms, which would otherwise fall in the turn of a link that comes or goes.
pub(super) fn keep_offload_ready() -> Option<Socket> {
    let socket =
        [Domain::IPV6, Domain::IPV4].into_iter().find_map(|it| Socket::new(it, Type::DGRAM, None).ok())?;
    setsockopt(&socket, sockopt::UdpGroSegment, &true).ok().map(|()| socket)
}

/// Fails if a capability is missing that these interfaces will need, even if none is there yet.
pub(super) fn check_privileges(config: &InterfaceConfig) -> Result<()> {
    // It joins no group and is closed at once, so it receives nothing.
    let probe = SocketAddr::new(config.ipv4_group.into(), config.lie_port.min(config.flood_port));
    match bind_near(probe, Some(LOOPBACK_INDEX)).map_err(anyhow::Error::downcast::<MissingCapability>) {
        Err(Ok(missing)) => {
            Err(missing).with_context(|| format!("cannot use UDP port {} on {}", probe.port(), config.name))
        }
        _ => Ok(()),
    }
}

pub(super) fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let ipv4 = address.as_sockaddr_in().map(|&address| address.into());
    ipv4.or_else(|| address.as_sockaddr_in6().map(|&address| address.into()))
}

fn local_address(socket: &Socket) -> Result<SocketAddr> {
    socket.local_addr()?.as_socket().context("not an IP socket")
}

/// Without CAP_NET_ADMIN, the kernel grants as much as net.core.rmem_max and wmem_max allow.
fn enlarge_buffers(socket: &Socket) -> io::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &BUFFER_BYTES)
        .or_else(|_| socket.set_recv_buffer_size(BUFFER_BYTES))?;
    setsockopt(socket, sockopt::SndBufForce, &BUFFER_BYTES)
        .or_else(|_| socket.set_send_buffer_size(BUFFER_BYTES))
}

fn needs(capability: &'static str) -> impl Fn(io::Error) -> anyhow::Error {
    move |error| match error.kind() {
        io::ErrorKind::PermissionDenied => MissingCapability(capability).into(),
        _ => error.into(),
    }
}

fn bind(address: SocketAddr, configure: impl Fn(&Socket) -> Result<()>) -> Result<Socket> {
    let open = || {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        configure(&socket)?;
        socket.bind(&address.into()).map_err(needs("CAP_NET_BIND_SERVICE"))?;
        anyhow::Ok(socket)
    };
    open().with_context(|| format!("cannot bind {address}"))
}

/// For a neighbour with no router between.
fn bind_near(address: SocketAddr, device: Option<u32>) -> Result<Socket> {
    bind(address, |socket| {
        if address.is_ipv4() { configure_ipv4(socket) } else { configure_ipv6(socket) }?;
        if let Some(index) = device {
            // Bound by index, so that renaming the interface changes nothing. Before Linux 5.7 this needs
            // CAP_NET_RAW.
            socket.bind_device_by_index_v4(NonZeroU32::new(index)).map_err(needs("CAP_NET_RAW"))?;
        }
        Ok(())
    })
}

/// The socket for LIEs and the one for flooding, on one port. The kernel picks between them by the LIE's mark.
fn bind_routed(address: SocketAddr) -> Result<(Socket, Socket)> {
    let tell_destination = |socket: &Socket| {
        if address.is_ipv4() {
            Ok(setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?)
        } else {
            Ok(setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?)
        }
    };
    // The port is shared only once it is bound, so that a second daemon fails to bind it.
    let flood = bind(address, tell_destination)?;
    flood.set_reuse_port(true)?;
    let lie = bind(local_address(&flood)?, |socket| {
        socket.set_reuse_port(true)?;
        tell_destination(socket)
    })?;
    let step = |code: u32, k| libc::sock_filter { code: code as u16, jt: 0, jf: 0, k };
    // Its result is the socket's place in the order of binding.
    let mut program = [
        step(libc::BPF_LD | libc::BPF_B | libc::BPF_ABS, LIE_MARK_OFFSET as u32),
        step(libc::BPF_RET | libc::BPF_A, 0),
    ];
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    setsockopt(&lie, sockopt::AttachReusePortCbpf, &program).context("cannot sort packets by their kind")?;
    // All of a hub's neighbours may send a LIE at once.
    enlarge_buffers(&lie)?;
    Ok((lie, flood))
}

fn configure_ipv4(socket: &Socket) -> io::Result<()> {
    socket.set_ttl_v4(1)?;
    socket.set_multicast_ttl_v4(1)?;
    socket.set_multicast_loop_v4(false)?;
    socket.set_tos_v4(TRAFFIC_CLASS)?;
    Ok(setsockopt(socket, sockopt::Ipv4RecvTtl, &true)?)
}

fn configure_ipv6(socket: &Socket) -> io::Result<()> {
    socket.set_unicast_hops_v6(1)?;
    socket.set_multicast_hops_v6(1)?;
    socket.set_multicast_loop_v6(false)?;
    socket.set_tclass_v6(TRAFFIC_CLASS)?;
    Ok(setsockopt(socket, sockopt::Ipv6RecvHopLimit, &true)?)
}

fn join(socket: &Socket, group: IpAddr, index: u32) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index)),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
    }
}
