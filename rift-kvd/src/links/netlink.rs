//! Learns of interfaces and their addresses from the kernel (rtnetlink(7)).
//!
//! Only the few attributes that we need are decoded. A decoder for all of them drops a whole message for one
//! that it dislikes, such as an alias that is not UTF-8, and the interface would be missed.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;

use anyhow::{Context, Result};
use nix::libc;
use rtnetlink::packet_core::{NetlinkBuffer, NlasIterator};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket};

use super::interfaces::{Address, Device, Interfaces, Update};

/// The sizes of `nlmsghdr`, `ifinfomsg`, `ifaddrmsg` and `rtattr`.
const MESSAGE_HEADER: usize = 16;
const LINK_HEADER: usize = 16;
const ADDRESS_HEADER: usize = 8;
const ATTRIBUTE_HEADER: usize = 4;

/// A subscription to changes.
pub struct Netlink {
    socket: TokioSocket,
    updates: VecDeque<(u32, Update)>,
}

impl Netlink {
    /// Subscribes first and reads the present state after, so that no change falls between.
    pub async fn open() -> Result<(Netlink, Interfaces)> {
        let opened = async {
            let socket =
                open_socket(libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR)?;
            anyhow::Ok((Netlink { socket, updates: VecDeque::new() }, snapshot().await?))
        };
        opened.await.context("cannot follow interfaces over netlink")
    }

    /// The next change and its ifindex, or `None` once one has been lost, after which only a new subscription helps.
    pub async fn next(&mut self) -> Option<(u32, Update)> {
        while self.updates.is_empty() {
            let (datagram, _) = self.socket.recv_from_full().await.ok()?;
            self.updates.extend(messages(&datagram).ok()?.iter().filter_map(update));
        }
        self.updates.pop_front()
    }
}

fn open_socket(groups: i32) -> io::Result<TokioSocket> {
    let mut socket = TokioSocket::new(NETLINK_ROUTE)?;
    socket.socket_mut().bind(&SocketAddr::new(0, groups.cast_unsigned()))?;
    socket.socket_mut().connect(&SocketAddr::new(0, 0))?;
    Ok(socket)
}

async fn snapshot() -> Result<Interfaces> {
    // On a socket of its own, where a burst of notifications cannot crowd out the reply.
    let socket = open_socket(0)?;
    // Only with a filter does the kernel make room for its largest link. Without, the dump ends there.
    let filter = [8_u16.to_ne_bytes(), libc::IFLA_EXT_MASK.to_ne_bytes()].concat();
    let all_links = [&[0; LINK_HEADER], &filter[..], &libc::RTEXT_FILTER_SKIP_STATS.to_ne_bytes()].concat();
    loop {
        let mut interfaces = Interfaces::default();
        if dump(&socket, libc::RTM_GETLINK, &all_links, &mut interfaces).await?
            && dump(&socket, libc::RTM_GETADDR, &[0; ADDRESS_HEADER], &mut interfaces).await?
        {
            return Ok(interfaces);
        }
    }
}

/// Returns whether it is complete: a change during the dump may have made it skip an unrelated entry.
async fn dump(socket: &TokioSocket, kind: u16, body: &[u8], interfaces: &mut Interfaces) -> Result<bool> {
    let (len, flags) =
        ((MESSAGE_HEADER + body.len()) as u32, (libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16);
    let request = [&len.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], body].concat();
    socket.send(&request).await?;
    let mut is_complete = true;
    loop {
        for message in messages(&socket.recv_from_full().await?.0)? {
            is_complete &= i32::from(message.flags()) & libc::NLM_F_DUMP_INTR == 0;
            if ends_dump(message.message_type(), message.payload())? {
                return Ok(is_complete);
            }
            _ = update(&message).map(|(index, update)| interfaces.apply(index, update));
        }
    }
}

type Message<'a> = NetlinkBuffer<&'a [u8]>;

/// A dump that fails halfway ends like any other, but with an error number.
fn ends_dump(kind: u16, body: &[u8]) -> io::Result<bool> {
    match (kind.into(), u32_at(body, 0).unwrap_or(0).cast_signed()) {
        (libc::NLMSG_DONE | libc::NLMSG_ERROR, error @ ..0) => {
            Err(io::Error::from_raw_os_error(error.saturating_neg()))
        }
        (kind, _) => Ok(kind == libc::NLMSG_DONE),
    }
}

fn messages(mut datagram: &[u8]) -> Result<Vec<Message<'_>>> {
    let mut messages = Vec::new();
    while !datagram.is_empty() {
        let message = Message::new_checked(datagram)?;
        datagram = datagram.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
        messages.push(message);
    }
    Ok(messages)
}

/// The type and the value of each.
fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let attributes =
        NlasIterator::new(bytes).flatten().map(|it| (it.kind(), it.length().into(), it.into_inner()));
    attributes.map(|(kind, end, bytes)| (kind, &bytes[ATTRIBUTE_HEADER..end]))
}

fn update(message: &Message) -> Option<(u32, Update)> {
    let (kind, body) = (message.message_type(), message.payload());
    // Messages of the bridge family are about a port's membership, not about the device.
    let is_device = i32::from(*body.first()?) == libc::AF_UNSPEC;
    let update = match kind {
        libc::RTM_NEWLINK if is_device => Update::Device(device(body)?),
        libc::RTM_DELLINK if is_device => Update::Removed,
        libc::RTM_NEWADDR if is_usable(body) => Update::AddressUsable(address(body)?),
        libc::RTM_NEWADDR | libc::RTM_DELADDR => Update::AddressUnusable(address(body)?),
        _ => return None,
    };
    Some((u32_at(body, 4)?, update))
}

fn device(link: &[u8]) -> Option<Device> {
    let flags = u32_at(link, 8)?.cast_signed();
    let has = |wanted| flags & wanted == wanted;
    let mut device = Device {
        enabled: has(libc::IFF_UP),
        carrier: has(libc::IFF_LOWER_UP | libc::IFF_RUNNING),
        loopback: has(libc::IFF_LOOPBACK),
        ..Device::default()
    };
    let name = |value: &[u8]| String::from_utf8_lossy(value).trim_end_matches('\0').to_owned();
    let (mut master, mut is_in_vrf) = (None, false);
    for (kind, value) in attributes(link.get(LINK_HEADER..)?) {
        match kind {
            libc::IFLA_MASTER => master = u32_at(value, 0),
            libc::IFLA_LINKINFO => {
                let says = |kind, name: &[u8]| attributes(value).any(|attribute| attribute == (kind, name));
                device.loopback |= says(libc::IFLA_INFO_KIND, b"vrf\0");
                is_in_vrf = says(libc::IFLA_INFO_SLAVE_KIND, b"vrf\0");
            }
            libc::IFLA_IFNAME => device.name = name(value),
            libc::IFLA_MTU => device.mtu = u32_at(value, 0).unwrap_or(0),
            libc::IFLA_PROP_LIST => {
                let names = attributes(value).filter(|&(kind, _)| kind == libc::IFLA_ALT_IFNAME);
                device.alternative_names = names.map(|(_, value)| name(value)).collect();
            }
            _ => {}
        }
    }
    // A VRF is the only kind of master that leaves a port its packets.
    device.member_of = master.filter(|_| !is_in_vrf);
    Some(device)
}

/// Nothing can be sent from an IPv6 address until duplicate address detection has passed it.
fn is_usable(message: &[u8]) -> bool {
    let &[_family, _prefix_len, flags, scope, ..] = message else { return false };
    u32::from(flags) & (libc::IFA_F_TENTATIVE | libc::IFA_F_DADFAILED) == 0 && scope != libc::RT_SCOPE_HOST
}

fn address(message: &[u8]) -> Option<Address> {
    let &[family, prefix_len, ..] = message else { return None };
    let find = |wanted| attributes(message.get(ADDRESS_HEADER..)?).find(|&(kind, _)| kind == wanted);
    // Where there is a local address too, the other one is the peer's.
    let (_, bytes) = find(libc::IFA_LOCAL).or_else(|| find(libc::IFA_ADDRESS))?;
    let ip = match family.into() {
        libc::AF_INET => IpAddr::from(<[u8; 4]>::try_from(bytes).ok()?),
        libc::AF_INET6 => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
        _ => return None,
    };
    let peer = find(libc::IFA_ADDRESS).and_then(|(_, bytes)| bytes.try_into().ok());
    Some(Address { ip, prefix_len, peer })
}

fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
        let len = ATTRIBUTE_HEADER + value.len();
        let mut bytes = [&(len as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
        bytes.resize(len.next_multiple_of(4), 0);
        bytes
    }

    #[test]
    fn a_port_is_a_member_of_any_master_but_a_vrf() {
        let member_of = |kind: &str| {
            let info = attribute(libc::IFLA_INFO_SLAVE_KIND, format!("{kind}\0").as_bytes());
            let master = attribute(libc::IFLA_MASTER, &7_u32.to_ne_bytes());
            let link = [vec![0; LINK_HEADER], master, attribute(libc::IFLA_LINKINFO, &info)].concat();
            device(&link).unwrap().member_of
        };
        assert_eq!(["bond", "bridge", "team", "openvswitch"].map(member_of), [Some(7); 4]);
        assert_eq!(member_of("vrf"), None);
    }

    #[test]
    fn a_dump_that_ends_with_an_error_has_failed() {
        let end = |error: i32| ends_dump(libc::NLMSG_DONE as u16, &(-error).to_ne_bytes());
        assert!(end(0).unwrap());
        assert_eq!(end(libc::EMSGSIZE).unwrap_err().raw_os_error(), Some(libc::EMSGSIZE));
    }
}
