//! Hosts and cables for one test: network namespaces inside a user namespace of its own.
//!
//! Nothing here needs root or touches the machine's interfaces, and nothing is left behind: each
//! namespace lasts only as long as the processes in it.
//!
//! ```no_run
//! use rift_kv_tests::daemon::Config;
//! use rift_kv_tests::netns::Lab;
//!
//! let Some(lab) = Lab::or_skip() else { return };
//! let [below, above] = lab.hosts();
//! below.cable("up0", &above, "down0");
//! let leaf = below.start(Config::leaf("leaf", 1).interface("up0"));
//! let tof = above.start(Config::tof("tof", 2).interface("down0"));
//! leaf.wait_for_adjacencies(1);
//! ```

mod capture;
mod policer;

use std::fs;
use std::io::{IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::num::NonZero;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

pub use capture::{Capture, Captured};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use socket2::Socket;

use crate::daemon::{Config, DEADLINE, Daemon, binary};
use crate::process::{Launcher, is_installed, output_of, skip};

/// A process that does nothing but keep its namespaces alive.
#[derive(Debug)]
struct Anchor(Child);

impl Anchor {
    fn start(launcher: &Launcher) -> Result<Anchor, String> {
        let mut command = launcher.command("sh");
        command.args(["-c", "ip link set lo up && echo && exec cat"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| format!("cannot run util-linux's tools: {error}"))?;
        if child.stdout.as_mut().is_some_and(|ready| ready.read_exact(&mut [0]).is_ok()) {
            return Ok(Anchor(child));
        }
        let output = child.wait_with_output().map_err(|error| error.to_string())?;
        Err(String::from_utf8_lossy(&output.stderr).trim().into())
    }

    fn launcher(&self) -> Launcher {
        let target = format!("--target={}", self.0.id());
        Launcher::default().then(["nsenter", &target, "--user", "--net", "--preserve-credentials"])
    }
}

impl Drop for Anchor {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A user namespace in which the test is root.
#[derive(Debug)]
pub struct Lab(Anchor);

impl Lab {
    /// Fails, saying why, on a system that forbids user namespaces or lacks the tools.
    pub fn new() -> Result<Lab, String> {
        if !is_installed("ip") {
            return Err("ip is not installed (Debian: iproute2)".into());
        }
        let unshare = Launcher::default().then(["unshare", "--user", "--map-root-user", "--net"]);
        Anchor::start(&unshare).map(Lab).map_err(|why| format!("this system allows no user namespace: {why}"))
    }

    /// `None` after saying why the test is skipped. Under `CI=true` it panics instead.
    #[track_caller]
    pub fn or_skip() -> Option<Lab> {
        Lab::or_skip_without(&[])
    }

    /// As [`or_skip`](Self::or_skip), for a test that needs these programs too.
    #[track_caller]
    pub fn or_skip_without(programs: &[&str]) -> Option<Lab> {
        let lab = match programs.iter().find(|program| !is_installed(program)) {
            Some(program) => Err(format!("{program} is not installed")),
            None => Lab::new(),
        };
        lab.inspect_err(|why| skip(why)).ok()
    }

    /// A new network namespace with only a loopback interface.
    pub fn host(&self) -> Host {
        let anchor = Anchor::start(&self.0.launcher().then(["unshare", "--net"]));
        let host = Host(anchor.unwrap_or_else(|why| panic!("cannot make a network namespace: {why}")));
        // Duplicate address detection would add up to two seconds to every test.
        host.sysctl("net/ipv6/conf/default/accept_dad", "0");
        host
    }

    pub fn hosts<const N: usize>(&self) -> [Host; N] {
        std::array::from_fn(|_| self.host())
    }
}

/// One network namespace. Its interfaces start with an IPv6 link-local address and no other.
#[derive(Debug)]
pub struct Host(Anchor);

impl Host {
    pub fn launcher(&self) -> Launcher {
        self.0.launcher()
    }

    /// A command that runs on this host, as its root.
    pub fn command(&self, program: &str) -> Command {
        self.launcher().command(program)
    }

    /// Runs `ip` with these arguments, and returns what it printed.
    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        output_of(self.command("ip").args(arguments.split_whitespace()))
    }

    /// Runs nftables commands, and returns what they printed.
    #[track_caller]
    pub fn nft(&self, commands: &str) -> String {
        output_of(self.command("nft").arg(commands))
    }

    /// Writes a file under `/proc/sys`.
    #[track_caller]
    pub fn sysctl(&self, path: &str, value: &str) {
        output_of(self.command("sh").args(["-c", r#"echo "$2" > "/proc/sys/$1""#, "sh", path, value]));
    }

    /// Keeps IPv6 off the interfaces that are made from now on.
    pub fn disable_ipv6(&self) {
        self.sysctl("net/ipv6/conf/default/disable_ipv6", "1");
    }

    /// Joins two hosts with a veth pair, and brings both ends up.
    #[track_caller]
    pub fn cable(&self, interface: &str, peer: &Host, peer_interface: &str) {
        self.cable_down(interface, peer, peer_interface);
        self.ip(&format!("link set dev {interface} up"));
        peer.ip(&format!("link set dev {peer_interface} up"));
    }

    /// Joins two hosts with a veth pair, and leaves both ends down.
    #[track_caller]
    pub fn cable_down(&self, interface: &str, peer: &Host, peer_interface: &str) {
        // Give the two ends different indexes. Otherwise Linux delays a change of carrier by up to a second.
        static NEXT_INDEX: AtomicU32 = AtomicU32::new(1000);
        let (index, peer) = (NEXT_INDEX.fetch_add(1, Ordering::Relaxed), peer.0.0.id());
        self.ip(&format!(
            "link add name {interface} index {index} type veth peer name {peer_interface} netns {peer}"
        ));
    }

    /// Makes this host an Ethernet switch, with a cable to an `interface` on each of the others.
    #[track_caller]
    pub fn bridge(&self, interface: &str, hosts: &[&Host]) {
        self.ip("link add name switch up type bridge mcast_snooping 0");
        for (port, host) in hosts.iter().enumerate() {
            self.cable(&format!("port{port}"), host, interface);
            self.ip(&format!("link set dev port{port} master switch"));
        }
    }

    /// Drops this share of the UDP datagrams that arrive here, at random. Needs `nft`.
    #[track_caller]
    pub fn lose(&self, percent: u8) {
        self.lose_matching("meta l4proto udp", percent);
    }

    #[track_caller]
    pub fn lose_at_port(&self, port: u16, percent: u8) {
        self.lose_matching(&format!("udp dport {port}"), percent);
    }

    #[track_caller]
    fn lose_matching(&self, packets: &str, percent: u8) {
        self.nft(&format!(
            "add table inet loss; add chain inet loss input {{ type filter hook input priority 0; }}; \
             flush chain inet loss input; \
             add rule inet loss input {packets} numgen random mod 100 < {percent} counter drop"
        ));
    }

    /// One of the kernel's protocol counters, named as `nstat` names them: `IpFragCreates`,
    /// `Udp6RcvbufErrors`.
    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        let read =
            |file| fs::read_to_string(format!("/proc/{}/net/{file}", self.0.0.id())).unwrap_or_default();
        let (ipv4, ipv6) = (read("snmp"), read("snmp6"));
        // `snmp` has a line of names above each line of values. `snmp6` has one name and its value on each
        // line.
        let in_ipv4 = ipv4.lines().zip(ipv4.lines().skip(1)).step_by(2).find_map(|(names, values)| {
            let short_name = name.strip_prefix(names.split_once(':')?.0)?;
            values.split(' ').nth(names.split(' ').position(|name| name == short_name)?)
        });
        let in_ipv6 = || ipv6.split_whitespace().skip_while(|word| *word != name).nth(1);
        in_ipv4.or_else(in_ipv6).and_then(|value| value.parse().ok()).expect("no such counter")
    }

    pub fn capture(&self) -> Capture {
        Capture::start(self.socket("packet"))
    }

    /// A socket on this host that sends to the destination of a captured packet, through the same interface,
    /// with this TTL.
    pub fn sender(&self, like: &Captured, ttl: u32) -> UdpSocket {
        let connect = || {
            let socket = Socket::from(self.socket(if like.destination.is_ipv4() { "udp4" } else { "udp6" }));
            socket.bind_device_by_index_v4(NonZero::new(like.interface))?;
            if like.destination.is_ipv4() {
                socket.set_ttl_v4(ttl).and(socket.set_multicast_ttl_v4(ttl))?;
                socket.set_multicast_loop_v4(false)?;
            } else {
                socket.set_unicast_hops_v6(ttl).and(socket.set_multicast_hops_v6(ttl))?;
                socket.set_multicast_loop_v6(false)?;
            }
            socket.connect(&like.destination.into()).map(|()| socket.into())
        };
        connect().expect("cannot open a socket")
    }

    /// Connects to a port on this host's loopback. Reads fail at the [`DEADLINE`].
    pub fn connect(&self, port: u16) -> TcpStream {
        let socket = Socket::from(self.socket("tcp4"));
        let connected = socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into());
        connected.and(socket.set_read_timeout(Some(DEADLINE))).expect("cannot connect");
        socket.into()
    }

    fn socket(&self, kind: &str) -> OwnedFd {
        let (ours, theirs) = UnixStream::pair().expect("cannot make a socket pair");
        output_of(self.launcher().command(binary("netns-socket")).arg(kind).stdin(OwnedFd::from(theirs)));
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        recvmsg(ours, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::CMSG_CLOEXEC)
            .expect("cannot receive a socket");
        let received = control.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
            _ => None,
        });
        received.expect("no socket came")
    }

    /// A daemon on this host, not yet started. Unless `config` has an `[auth]`, it signs with the default key.
    pub fn daemon(&self, config: Config) -> Daemon {
        Daemon::new(config.with_default_key()).launched_by(self.launcher())
    }

    /// Starts a daemon on this host and waits until it answers.
    #[track_caller]
    pub fn start(&self, config: Config) -> Daemon {
        self.daemon(config).started()
    }
}
