//! The admission of clients.

use std::io::{self, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use tokio::io::Interest;
use tokio::sync::mpsc::UnboundedReceiver;

use super::outbox::Outbox;
use super::request::NULL_ID;
use super::{connection, encode};
use crate::observe::log::Throttle;
use crate::readiness::Readiness;
use crate::service::call::{Reason, Refusal};
use crate::service::{Credentials, Lane, MovingSession};
use crate::unix_socket::{UnixSocket, credentials};

/// The pause after `accept` fails, since trying again at once would fail too.
const RETRY_AFTER: Duration = Duration::from_millis(100);

/// A client that has come by another way than the socket. Whoever sends these bounds their number.
pub type Guest = (UnixStream, Credentials);

pub(super) async fn accept_clients(socket: &UnixSocket, lane: &Rc<Lane<Outbox>>) {
    let mut admission = Admission { lane, spare: None, throttle: Throttle::default() };
    let mut readiness = Readiness::new(socket.listener.clone());
    loop {
        // Keep a spare descriptor. If there is none, clients wait in the backlog until one is free.
        admission.spare = admission.spare.take().or_else(|| socket.listener.try_clone().ok());
        let accepted = async {
            let mut ready = readiness.of(Interest::READABLE)?.readable().await?;
            ready.try_io(|_| admission.accept(&socket.listener)).unwrap_or(Ok(()))
        };
        match accepted.await {
            Ok(()) => tokio::task::yield_now().await,
            Err(error) => {
                admission.warn("cannot accept a client", &error);
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }
}

pub(super) async fn accept_guests(mut guests: UnboundedReceiver<Guest>, lane: &Rc<Lane<Outbox>>) {
    let mut admission = Admission { lane, spare: None, throttle: Throttle::default() };
    while let Some((stream, credentials)) = guests.recv().await {
        if let Err(error) = admission.admit(stream, credentials) {
            admission.warn("cannot accept a client", &error);
        }
        tokio::task::yield_now().await;
    }
}

struct Admission<'a> {
    lane: &'a Rc<Lane<Outbox>>,
    /// A spare descriptor. It is closed when the process has run out, so that a client can be accepted and
    /// told why it is refused.
    spare: Option<UnixListener>,
    throttle: Throttle,
}

impl Admission<'_> {
    fn accept(&mut self, socket: &UnixListener) -> io::Result<()> {
        match socket.accept() {
            Ok((stream, _)) => credentials(&stream).and_then(|credentials| self.admit(stream, credentials)),
            Err(error) if is_out_of_descriptors(&error) && self.spare.take().is_some() => {
                let why = Reason::Limit.because("the daemon has run out of file descriptors");
                self.turn_away(&socket.accept()?.0, why)
            }
            Err(error) => Err(error),
        }
    }

    fn admit(&mut self, stream: UnixStream, credentials: Credentials) -> io::Result<()> {
        stream.set_nonblocking(true)?;
        let stream = Arc::new(stream);
        match MovingSession::open(self.lane, credentials, Outbox::new(stream.clone())) {
            Ok(session) => connection::spawn(stream, session, self.lane.clone()),
            Err(refusal) => return self.turn_away(&stream, refusal),
        }
        Ok(())
    }

    fn turn_away(&self, mut stream: &UnixStream, why: Refusal) -> io::Result<()> {
        self.warn("refused a client", &why.message);
        let mut reply = Vec::new();
        encode::reply(&mut reply, NULL_ID.as_bytes(), Err(why));
        stream.set_nonblocking(true)?;
        // It may have gone already.
        _ = stream.write(&reply);
        Ok(())
    }

    fn warn(&self, what: &str, why: &dyn std::fmt::Display) {
        if self.throttle.admit(what) {
            tracing::warn!("{what}: {why}");
        }
    }
}

fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error().map(Errno::from_raw), Some(Errno::EMFILE | Errno::ENFILE))
}
