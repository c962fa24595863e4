//! Learns of interfaces and their addresses from the kernel.

use anyhow::{Context, Result, bail};
use futures_util::StreamExt;
use futures_util::stream::LocalBoxStream;
use rtnetlink::packet_core::{NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage, AddressScope};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::proto::Connection;
use rtnetlink::{Handle, MulticastGroup};

use super::interfaces::{Address, Device, Interfaces, Update};

/// A subscription to changes.
pub struct Netlink {
    connection: Connection<RouteNetlinkMessage>,
    messages: LocalBoxStream<'static, NetlinkMessage<RouteNetlinkMessage>>,
}

impl Netlink {
    /// Subscribes first and reads the present state after, so that no change falls between.
    pub async fn open() -> Result<(Netlink, Interfaces)> {
        let groups = [MulticastGroup::Link, MulticastGroup::Ipv4Ifaddr, MulticastGroup::Ipv6Ifaddr];
        let opened = async {
            let (connection, _, messages) = rtnetlink::new_multicast_connection(&groups)?;
            let messages = messages.map(|(message, _sender)| message).boxed_local();
            anyhow::Ok((Netlink { connection, messages }, snapshot().await?))
        };
        opened.await.context("cannot follow interfaces over netlink")
    }

    /// The next change, or `None` once one has been lost, after which only a new subscription helps.
    pub async fn next(&mut self) -> Option<Update> {
        loop {
            let message = tokio::select! {
                biased;
                message = self.messages.next() => message?,
                () = &mut self.connection => return None,
            };
            match message.payload {
                NetlinkPayload::InnerMessage(message) => match update(message) {
                    Some(update) => return Some(update),
                    None => continue,
                },
                NetlinkPayload::Overrun(_) => return None,
                _ => continue,
            }
        }
    }
}

async fn snapshot() -> Result<Interfaces> {
    // On a socket of its own, where a burst of notifications cannot crowd out the reply.
    let (connection, handle, _unsolicited) = rtnetlink::new_connection()?;
    tokio::select! {
        interfaces = dump(handle) => interfaces,
        () = connection => bail!("the socket failed"),
    }
}

async fn dump(mut handle: Handle) -> Result<Interfaces> {
    'afresh: loop {
        let mut interfaces = Interfaces::default();
        let devices = RouteNetlinkMessage::GetLink(LinkMessage::default());
        for request in [devices, RouteNetlinkMessage::GetAddress(AddressMessage::default())] {
            let mut request = NetlinkMessage::from(request);
            request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
            let mut replies = handle.request(request)?;
            let mut interrupted = false;
            while let Some(reply) = replies.next().await {
                interrupted |= reply.header.flags & NLM_F_DUMP_INTR != 0;
                match reply.payload {
                    NetlinkPayload::InnerMessage(message) => _ = update(message).map(|u| interfaces.apply(u)),
                    NetlinkPayload::Error(error) => bail!(error.to_io()),
                    _ => {}
                }
            }
            // A change during the dump may have made it skip an unrelated entry.
            if interrupted {
                continue 'afresh;
            }
        }
        return Ok(interfaces);
    }
}

fn update(message: RouteNetlinkMessage) -> Option<Update> {
    // Messages of the bridge family are about a port's membership, not about the device.
    let is_device = |link: &LinkMessage| link.header.interface_family == AddressFamily::Unspec;
    match message {
        RouteNetlinkMessage::NewLink(link) if is_device(&link) => {
            Some(Update::Device(link.header.index, device(link)))
        }
        RouteNetlinkMessage::DelLink(link) if is_device(&link) => Some(Update::Removed(link.header.index)),
        RouteNetlinkMessage::NewAddress(message) if is_usable(&message) => {
            Some(Update::AddressUsable(message.header.index, address(&message)?))
        }
        RouteNetlinkMessage::NewAddress(message) | RouteNetlinkMessage::DelAddress(message) => {
            Some(Update::AddressUnusable(message.header.index, address(&message)?))
        }
        _ => None,
    }
}

fn device(link: LinkMessage) -> Device {
    let flags = link.header.flags;
    let mut device = Device {
        enabled: flags.contains(LinkFlags::Up),
        carrier: flags.contains(LinkFlags::LowerUp | LinkFlags::Running),
        loopback: flags.contains(LinkFlags::Loopback),
        ..Device::default()
    };
    for attribute in link.attributes {
        match attribute {
            LinkAttribute::IfName(name) => device.name = name,
            LinkAttribute::Mtu(mtu) => device.mtu = mtu,
            _ => {}
        }
    }
    device
}

/// Nothing can be sent from an IPv6 address until duplicate address detection has passed it.
fn is_usable(message: &AddressMessage) -> bool {
    !message.header.flags.intersects(AddressHeaderFlags::Tentative | AddressHeaderFlags::Dadfailed)
        && message.header.scope != AddressScope::Host
}

fn address(message: &AddressMessage) -> Option<Address> {
    let mut ip = None;
    for attribute in &message.attributes {
        match *attribute {
            AddressAttribute::Local(local) => ip = Some(local),
            // Where there is a local address too, this one is the peer's.
            AddressAttribute::Address(address) => ip = ip.or(Some(address)),
            _ => {}
        }
    }
    Some(Address { ip: ip?, prefix_len: message.header.prefix_len })
}
