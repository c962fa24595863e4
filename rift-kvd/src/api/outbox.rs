//! What a client has yet to be sent.

use std::collections::VecDeque;
use std::io::{ErrorKind, IoSlice, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use bytes::{Buf, Bytes};

/// Pieces that one system call takes.
const PIECES_PER_WRITE: usize = 32;
/// Unread replies at which a client's requests are no longer read: some 20,000 replies to puts.
const MAX_REPLY_BYTES: usize = 1 << 20;

/// Whole lines, in two parts so that many clients can share the second.
struct Piece {
    head: Bytes,
    body: Bytes,
    /// Events of which no byte was sent. Only these may be dropped.
    is_droppable: bool,
}

impl Piece {
    fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Open,
    /// The socket is full.
    Blocked,
    /// The client will read nothing more. What it has sent is still carried out.
    Closed,
}

pub struct Outbox {
    stream: Arc<UnixStream>,
    pieces: VecDeque<Piece>,
    bytes: usize,
    droppable_bytes: usize,
    flow: Flow,
}

impl Outbox {
    pub fn new(stream: Arc<UnixStream>) -> Outbox {
        Outbox { stream, pieces: VecDeque::new(), bytes: 0, droppable_bytes: 0, flow: Flow::Open }
    }

    /// Queues lines that must arrive: replies, or part of a snapshot.
    pub fn push(&mut self, lines: Bytes) {
        self.push_piece(Piece { head: Bytes::new(), body: lines, is_droppable: false });
    }

    pub fn push_events(&mut self, head: Bytes, body: Bytes) {
        self.push_piece(Piece { head, body, is_droppable: true });
    }

    fn push_piece(&mut self, piece: Piece) {
        if self.flow != Flow::Closed {
            self.bytes += piece.len();
            self.droppable_bytes += if piece.is_droppable { piece.len() } else { 0 };
            self.pieces.push_back(piece);
        }
    }

    pub fn event_bytes(&self) -> usize {
        self.droppable_bytes
    }

    pub fn drop_events(&mut self) {
        self.pieces.retain(|piece| !piece.is_droppable);
        self.pieces.shrink_to_fit();
        self.bytes -= std::mem::take(&mut self.droppable_bytes);
    }

    /// Whether the client may have more replies made for it, given these bytes that are not queued yet.
    pub fn has_room(&self, unqueued: usize) -> bool {
        self.bytes - self.droppable_bytes + unqueued < MAX_REPLY_BYTES
    }

    /// All was sent, and more may be.
    pub fn is_drained(&self) -> bool {
        self.flow == Flow::Open && self.pieces.is_empty()
    }

    pub fn is_blocked(&self) -> bool {
        self.flow == Flow::Blocked
    }

    pub fn is_closed(&self) -> bool {
        self.flow == Flow::Closed
    }

    /// The socket has turned writable.
    pub fn unblock(&mut self) {
        if self.flow == Flow::Blocked {
            self.flow = Flow::Open;
        }
        self.flush();
    }

    pub fn close(&mut self) {
        *self = Outbox { flow: Flow::Closed, ..Outbox::new(self.stream.clone()) };
    }

    /// Writes as much as the socket takes now.
    pub fn flush(&mut self) {
        while self.flow == Flow::Open && !self.pieces.is_empty() {
            let mut slices = [IoSlice::new(&[]); 2 * PIECES_PER_WRITE];
            let (mut count, mut offered) = (0, 0);
            for piece in self.pieces.iter().take(PIECES_PER_WRITE) {
                slices[count] = IoSlice::new(&piece.head);
                slices[count + 1] = IoSlice::new(&piece.body);
                (count, offered) = (count + 2, offered + piece.len());
            }
            match (&*self.stream).write_vectored(&slices[..count]) {
                Ok(written) => {
                    self.advance(written);
                    self.flow = if written < offered { Flow::Blocked } else { Flow::Open };
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.flow = Flow::Blocked,
                Err(_) => self.close(),
            }
        }
        if self.pieces.is_empty() {
            self.pieces.shrink_to(PIECES_PER_WRITE);
        }
    }

    fn advance(&mut self, mut written: usize) {
        self.bytes -= written;
        while written > 0
            && let Some(piece) = self.pieces.front_mut()
        {
            if std::mem::take(&mut piece.is_droppable) {
                self.droppable_bytes -= piece.len();
            }
            if written < piece.len() {
                return (&mut piece.head).chain(&mut piece.body).advance(written);
            }
            written -= piece.len();
            self.pieces.pop_front();
        }
    }
}
