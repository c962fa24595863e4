//! The task that serves one client, for as long as it stays in one lane.

mod array;

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use array::ArrayReader;
use tokio::io::Interest;

use super::access::Credentials;
use super::client::Client;
use super::lane::{Lane, LaneKind};
use super::lines::Lines;
use super::outbox::Outbox;
use super::readiness::Readiness;
use super::routing::MAX_FAST_LINE;
use super::session::{Handling, MovingSession, Session};
use crate::engine::{Engine, SessionId};
use crate::observe::count::Counted;
use crate::observe::turns::measured;

/// How long one client's requests are handled before the links and other clients get a turn.
const TIME_SLICE: Duration = Duration::from_micros(600);
/// A client's slice also ends after this many puts. Most of a put's work comes later, so the clock misses it.
/// This many take about `TIME_SLICE`.
const KEYS_PER_SLICE: u64 = 600;

pub(super) fn spawn(stream: UnixStream, id: SessionId, counted: Counted, lane: Rc<Lane>) -> io::Result<()> {
    stream.set_nonblocking(true)?;
    let stream = Arc::new(stream);
    let client = Client::new(Credentials::of(&stream)?, Outbox::new(stream.clone()));
    MovingConnection {
        stream,
        lines: Lines::default(),
        array: ArrayReader::default(),
        session: MovingSession::new(id, client, counted),
    }
    .enter(lane);
    Ok(())
}

/// A connection on its way from one lane to another.
struct MovingConnection {
    stream: Arc<UnixStream>,
    lines: Lines,
    array: ArrayReader,
    session: MovingSession,
}

impl MovingConnection {
    fn enter(self, lane: Rc<Lane>) {
        if self.session.is_too_late_for(&lane) {
            return self.send(&lane, LaneKind::FanOut);
        }
        let MovingConnection { stream, lines, array, session } = self;
        let is_fast = lane.kind == LaneKind::Fast;
        let connection = Connection {
            readiness: Readiness::new(stream.clone()),
            stream,
            lines,
            array,
            session: session.enter(lane),
        };
        if is_fast {
            tokio::task::spawn_local(measured(connection.serve()));
        } else {
            tokio::task::spawn_local(connection.serve());
        }
    }

    fn send(self, from: &Lane, to: LaneKind) {
        let abandoned = self.session.abandonment();
        if let Err(error) = from.send(to, Box::new(|lane| self.enter(lane))) {
            tracing::warn!(%error, "dropped a client, because no thread can serve it");
            from.handle().submit(abandoned);
        }
    }
}

struct Connection {
    stream: Arc<UnixStream>,
    readiness: Readiness<UnixStream>,
    lines: Lines,
    array: ArrayReader,
    session: Session,
}

/// Why no more requests were handled.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pause {
    NoInput,
    /// Waiting for the engine, or for the client to read its replies.
    Waiting,
    OutOfTime,
    WrongLane(LaneKind),
}

impl Connection {
    async fn serve(mut self) {
        let next_lane = self.run().await.unwrap_or_else(|error| {
            tracing::debug!(%error, "lost a client");
            None
        });
        let Connection { stream, readiness, lines, array, session } = self;
        drop(readiness);
        let lane = session.lane.clone();
        match next_lane {
            Some(next) => {
                MovingConnection { stream, lines, array, session: session.leave() }.send(&lane, next)
            }
            None => session.close().await,
        }
    }

    /// Serves the client. Returns the lane to move to, or `None` when the client is done.
    async fn run(&mut self) -> io::Result<Option<LaneKind>> {
        let mut may_have_input = false;
        loop {
            let pause = self.handle_requests().await;
            self.session.send_replies();
            let is_streaming = self.session.send_snapshots();
            if pause == Pause::NoInput && self.lines.has_ended() && self.session.is_finished() {
                return Ok(None);
            }
            let is_busy = is_streaming || (pause != Pause::NoInput && self.session.is_ready());
            let is_idle = pause == Pause::NoInput && !may_have_input && self.lines.partial_len() == 0;
            let next_lane = if let Pause::WrongLane(lane) = pause {
                Some(lane)
            } else {
                self.session.lane_for_watches(is_idle)
            };
            if next_lane.is_some() {
                return Ok(next_lane);
            }
            if is_busy || may_have_input {
                self.session.lane.give_way().await;
            }
            may_have_input = self.wait(pause == Pause::NoInput && !self.lines.has_ended(), is_busy).await?;
        }
    }

    async fn handle_requests(&mut self) -> Pause {
        let config = self.session.lane.handle().config();
        let (started, keys_before) = (Instant::now(), self.session.keys_put());
        while self.session.is_ready() {
            // If a reload lowers the limit, that must not cut off an array that has begun.
            let max_len = if self.array.is_open() { usize::MAX } else { config.limits.request_bytes };
            let Some(line) = self.lines.peek(max_len) else {
                let lane =
                    self.session.lane_for_long_line().filter(|_| self.lines.partial_len() > MAX_FAST_LINE);
                return lane.map_or(Pause::NoInput, Pause::WrongLane);
            };
            let keys_so_far = self.session.keys_put();
            match self.array.handle(&mut self.session, &config, line).await {
                Handling::Done => self.lines.consume(),
                Handling::Later => {}
                Handling::Elsewhere(lane) => return Pause::WrongLane(lane),
            }
            let keys = self.session.keys_put();
            // Reading the clock would add 5% to the cost of a put, so it is read only after every 32nd.
            let is_timed = keys != keys_so_far + 1 || keys.is_multiple_of(32);
            let is_stage_full = || self.session.lane.engine.as_ref().is_some_and(Engine::is_stage_full);
            if keys - keys_before >= KEYS_PER_SLICE
                || is_timed && (started.elapsed() > TIME_SLICE || is_stage_full())
            {
                return Pause::OutOfTime;
            }
        }
        Pause::Waiting
    }

    /// Waits until there is something to do. Returns whether a read left input in the socket.
    async fn wait(&mut self, wants_input: bool, is_busy: bool) -> io::Result<bool> {
        let client = self.session.client.clone();
        let wants_output = {
            let outbox = client.outbox.borrow();
            // After the input has ended, keep polling for writes. That is how the daemon learns that a client
            // which only shut down its sending side has now closed.
            outbox.is_blocked() || (self.lines.has_ended() && !outbox.is_closed())
        };
        let interest =
            if wants_output { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        let socket = self.readiness.of(interest)?;
        tokio::select! {
            biased;
            ready = socket.writable(), if wants_output => {
                let (mut ready, mut outbox) = (ready?, client.outbox.borrow_mut());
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
                    // A short read has emptied the socket, so there is no need to read again to find that
                    // out.
                    _ => ready.clear_ready(),
                }
            }
            () = std::future::ready(()), if is_busy => {}
            () = self.session.next_outcome() => {}
            () = client.wake.notified() => {}
        }
        Ok(false)
    }
}
