//! What crosses a host's cables, as its kernel sees it.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use nix::sys::socket::{LinkAddr, recvfrom};
use rift_proto::wire::{Content, Envelope};
use socket2::Socket;

/// How often the socket is read. Its buffer holds all that a lightly loaded fabric sends in that time.
const DRAIN_INTERVAL: Duration = Duration::from_millis(2);

/// A UDP datagram that was not fragmented.
#[derive(Clone, Debug)]
pub struct Captured {
    /// The capturing host sent it.
    pub outgoing: bool,
    pub(super) interface: u32,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ttl: u8,
    pub dscp: u8,
    pub payload: Vec<u8>,
}

impl Captured {
    fn parse(ip_packet: &[u8], link: LinkAddr) -> Option<Captured> {
        let packet = SlicedPacket::from_ip(ip_packet).ok()?;
        let TransportSlice::Udp(udp) = packet.transport? else { return None };
        let (source, destination, ttl, dscp): (IpAddr, IpAddr, _, _) = match packet.net? {
            NetSlice::Ipv4(ip) => {
                let ip = ip.header();
                (ip.source_addr().into(), ip.destination_addr().into(), ip.ttl(), ip.dcp().value())
            }
            NetSlice::Ipv6(ip) => {
                let ip = ip.header();
                (ip.source_addr().into(), ip.destination_addr().into(), ip.hop_limit(), ip.dscp().value())
            }
            _ => return None,
        };
        let source = SocketAddr::new(source, udp.source_port());
        let destination = SocketAddr::new(destination, udp.destination_port());
        let (outgoing, interface) = (link.pkttype() == nix::libc::PACKET_OUTGOING, link.ifindex() as u32);
        Some(Captured { outgoing, interface, source, destination, ttl, dscp, payload: udp.payload().into() })
    }

    #[track_caller]
    pub fn envelope(&self) -> Envelope<'_> {
        Envelope::parse(&self.payload).expect("not a RIFT packet")
    }

    #[track_caller]
    pub fn content(&self) -> Content {
        self.envelope().packet().expect("not a RIFT packet").content
    }

    pub fn carries(&self, text: &str) -> bool {
        memchr::memmem::find(&self.payload, text.as_bytes()).is_some()
    }
}

/// Records the UDP on all of a host's interfaces until it is dropped.
#[derive(Debug)]
pub struct Capture(Arc<Mutex<Recorder>>);

#[derive(Debug)]
struct Recorder {
    socket: Socket,
    packets: Vec<Captured>,
}

impl Recorder {
    fn drain(&mut self) {
        let mut buffer = [0; 1 << 16];
        while let Ok((len, from)) = recvfrom::<LinkAddr>(self.socket.as_raw_fd(), &mut buffer) {
            self.packets.extend(from.and_then(|link| Captured::parse(&buffer[..len], link)));
        }
    }
}

impl Capture {
    pub(super) fn start(socket: OwnedFd) -> Capture {
        let socket = Socket::from(socket);
        socket.set_nonblocking(true).and(socket.set_recv_buffer_size(4 << 20)).expect("cannot set an option");
        let recorder = Arc::new(Mutex::new(Recorder { socket, packets: Vec::new() }));
        let weak = Arc::downgrade(&recorder);
        thread::spawn(move || {
            while let Some(recorder) = weak.upgrade() {
                recorder.lock().unwrap_or_else(PoisonError::into_inner).drain();
                thread::sleep(DRAIN_INTERVAL);
            }
        });
        Capture(recorder)
    }

    /// The last datagram that the host sent to this port.
    #[track_caller]
    pub fn last_sent_to(&self, port: u16) -> Captured {
        let found = self.packets().into_iter().rfind(|it| it.outgoing && it.destination.port() == port);
        found.expect("nothing was sent to that port")
    }

    /// Everything up to this moment, both ways.
    pub fn packets(&self) -> Vec<Captured> {
        let mut recorder = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recorder.drain();
        recorder.packets.clone()
    }
}
