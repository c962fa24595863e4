//! The task that serves one client.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::io::Interest;

use super::access::Credentials;
use super::lines::Lines;
use super::outbox::Outbox;
use super::readiness::Readiness;
use super::session::Session;
use super::watches::Client;
use crate::engine::{Shared, give_way};
use crate::publications::SessionId;

/// How long one client's requests are handled before the links and other clients get a turn.
const TIME_SLICE: Duration = Duration::from_millis(1);
/// Puts are counted too, since most of their work comes later: this many take about as long.
const KEYS_PER_SLICE: u64 = 1000;

pub fn spawn(stream: UnixStream, id: SessionId, engine: &Shared) -> io::Result<()> {
    stream.set_nonblocking(true)?;
    let stream = Rc::new(stream);
    let client = Rc::new(Client::new(Credentials::of(&stream)?, Outbox::new(stream.clone())));
    let mut connection = Connection {
        session: Session::open(id, client.clone(), &mut engine.borrow_mut()),
        readiness: Readiness::new(stream),
        lines: Lines::default(),
        engine: engine.clone(),
        client,
    };
    tokio::task::spawn_local(async move {
        if let Err(error) = connection.run().await {
            tracing::debug!(%error, "lost a client");
        }
        let Connection { session, engine, .. } = connection;
        session.close(&engine).await;
    });
    Ok(())
}

struct Connection {
    engine: Shared,
    client: Rc<Client>,
    readiness: Readiness<UnixStream>,
    lines: Lines,
    session: Session,
}

/// Why no more requests were handled.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pause {
    NoInput,
    /// For the disk, or for the client to read its replies.
    Waiting,
    OutOfTime,
}

impl Connection {
    async fn run(&mut self) -> io::Result<()> {
        let mut may_have_input = false;
        loop {
            let pause = self.handle_requests();
            let is_streaming = self.session.send(&mut self.engine.borrow_mut());
            let is_busy = is_streaming || (pause != Pause::NoInput && self.session.is_ready());
            if pause == Pause::NoInput && self.lines.has_ended() && self.session.is_finished() {
                return Ok(());
            }
            if is_busy || may_have_input {
                give_way().await;
            }
            may_have_input = self.wait(pause == Pause::NoInput && !self.lines.has_ended(), is_busy).await?;
        }
    }

    fn handle_requests(&mut self) -> Pause {
        let engine = &mut *self.engine.borrow_mut();
        self.session.take_outcomes(engine);
        let (started, keys_before) = (Instant::now(), self.session.keys_put());
        while self.session.is_ready() {
            let Some(line) = self.lines.peek(engine.config.limits.request_bytes) else {
                return Pause::NoInput;
            };
            let keys_so_far = self.session.keys_put();
            if self.session.handle(engine, line) {
                self.lines.consume();
            }
            let keys = self.session.keys_put();
            // Reading the clock would add a twentieth to each put.
            let is_timed = keys == keys_so_far || keys.is_multiple_of(32);
            if keys - keys_before >= KEYS_PER_SLICE || is_timed && started.elapsed() > TIME_SLICE {
                return Pause::OutOfTime;
            }
        }
        Pause::Waiting
    }

    /// Waits until there is something to do. Returns whether a read left input in the socket.
    async fn wait(&mut self, wants_input: bool, is_busy: bool) -> io::Result<bool> {
        let wants_output = {
            let outbox = self.client.outbox.borrow();
            // A client that has only shut down its writing side is seen to close on the other.
            outbox.is_blocked() || (self.lines.has_ended() && !outbox.is_closed())
        };
        let interest =
            if wants_output { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        let socket = self.readiness.of(interest)?;
        tokio::select! {
            biased;
            ready = socket.writable(), if wants_output => {
                let (mut ready, mut outbox) = (ready?, self.client.outbox.borrow_mut());
                if ready.ready().is_write_closed() {
                    outbox.close();
                }
                ready.clear_ready();
                outbox.unblock();
            }
            ready = socket.readable(), if wants_input => {
                let mut ready = ready?;
                match self.lines.fill(&**socket.get_ref()) {
                    Ok(true) => return Ok(true),
                    Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                    // A short read emptied the socket, so no second one need say so.
                    _ => ready.clear_ready(),
                }
            }
            () = std::future::ready(()), if is_busy => {}
            () = self.session.outcome() => {}
            () = self.client.wake.notified() => {}
        }
        Ok(false)
    }
}
