//! Opens a socket and passes it back over standard input, which must be a Unix socket.
//!
//! A test has threads, so it cannot enter a user namespace itself; it runs this there instead.

use std::io::{IoSlice, stdin};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;

use anyhow::{Result, bail};
use rustix::net::{
    AddressFamily, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketType, eth, sendmsg, socket,
};

fn main() -> Result<()> {
    let socket = match std::env::args().nth(1).as_deref() {
        Some("udp4") => socket(AddressFamily::INET, SocketType::DGRAM, None)?,
        Some("udp6") => socket(AddressFamily::INET6, SocketType::DGRAM, None)?,
        Some("tcp4") => socket(AddressFamily::INET, SocketType::STREAM, None)?,
        Some("packet") => socket(AddressFamily::PACKET, SocketType::DGRAM, Some(eth::ALL))?,
        _ => bail!("usage: netns-socket (udp4 | udp6 | tcp4 | packet)"),
    };
    let sockets = [socket.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&sockets));
    sendmsg(stdin(), &[IoSlice::new(&[0])], &mut control, SendFlags::empty())?;
    Ok(())
}
