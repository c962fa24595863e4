//! What a client has yet to be sent.

use std::collections::VecDeque;
use std::io::{ErrorKind, IoSlice};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use smallvec::SmallVec;
use socket2::SockRef;

use super::encode::Events;
use crate::service::Outlet;

/// The most pieces that one system call writes.
const PIECES_PER_WRITE: usize = 32;
/// The most that is written at a time. A socket takes about this much, but takes any amount while a client on
/// another core keeps emptying it.
const BYTES_PER_FLUSH: usize = 256 << 10;
/// A client's requests are no longer read once it has left this many bytes of replies unread. That is some
/// 20,000 replies to puts.
const MAX_REPLY_BYTES: usize = 1 << 20;

/// Lines to send. Events come in two parts: a head for one watch, and a body that many clients share.
struct Piece {
    head: Bytes,
    body: Bytes,
    /// These are events, and none of their bytes has been sent. No other piece may be dropped.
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
    /// The socket is full, or has had its share. Either way, it is reported as writable when the client reads.
    Blocked,
    /// The client will read nothing more. What it has sent is still carried out.
    Closed,
}

/// A line of replies to an array of requests, which is sent as it grows.
#[derive(Default)]
struct OpenArray {
    has_replies: bool,
    /// Events that came meanwhile. They are sent after the line.
    events: Vec<Piece>,
}

pub struct Outbox {
    stream: Arc<UnixStream>,
    pieces: VecDeque<Piece>,
    bytes: usize,
    droppable_bytes: usize,
    flow: Flow,
    array: Option<OpenArray>,
}

impl Outbox {
    pub fn new(stream: Arc<UnixStream>) -> Outbox {
        Outbox {
            stream,
            pieces: VecDeque::new(),
            bytes: 0,
            droppable_bytes: 0,
            flow: Flow::Open,
            array: None,
        }
    }

    pub fn send_replies(&mut self, lines: Bytes) {
        let (head, body) = match &mut self.array {
            None => (Bytes::new(), lines),
            Some(array) => {
                let separator = if std::mem::replace(&mut array.has_replies, true) { "," } else { "[" };
                let items =
                    lines.trim_ascii_end().iter().map(|&byte| if byte == b'\n' { b',' } else { byte });
                (separator.into(), items.collect())
            }
        };
        self.push_piece(Piece { head, body, is_droppable: false });
        self.flush();
    }

    /// Starts the reply to an array of requests. Until [`end_array`](Self::end_array), replies become its
    /// items, and events wait.
    pub fn begin_array(&mut self) {
        self.array = Some(OpenArray::default());
    }

    /// Ends the array. If all its requests were notifications, nothing is sent, not even an empty array
    /// (JSON-RPC 2.0 section 6).
    pub fn end_array(&mut self) {
        let Some(OpenArray { has_replies, events }) = self.array.take() else { return };
        if has_replies {
            self.push_piece(Piece { head: Bytes::new(), body: "]\n".into(), is_droppable: false });
        }
        self.pieces.extend(events);
        self.flush();
    }

    fn push_piece(&mut self, piece: Piece) {
        if self.flow != Flow::Closed {
            self.bytes += piece.len();
            self.droppable_bytes += if piece.is_droppable { piece.len() } else { 0 };
            match self.array.as_mut().filter(|_| piece.is_droppable) {
                Some(array) => array.events.push(piece),
                None => self.pieces.push_back(piece),
            }
        }
    }

    /// Whether there is room for more replies. `unqueued` is the size of those that are made but not yet
    /// queued.
    pub fn has_room(&self, unqueued: usize) -> bool {
        self.bytes - self.droppable_bytes + unqueued < MAX_REPLY_BYTES
    }

    pub fn is_closed(&self) -> bool {
        self.flow == Flow::Closed
    }

    /// Goes on writing, now that the socket has room again.
    pub fn unblock(&mut self) {
        if self.flow == Flow::Blocked {
            self.flow = Flow::Open;
        }
        self.flush();
    }

    pub fn close(&mut self) {
        *self = Outbox { flow: Flow::Closed, ..Outbox::new(self.stream.clone()) };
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

impl Outlet for Outbox {
    type Encoder = Events;
    /// The JSON of the ID. A notification has none, and gets no reply.
    type RequestId = Option<SmallVec<[u8; 24]>>;

    fn push_snapshot(&mut self, head: Bytes, body: Bytes) {
        self.push_piece(Piece { head, body, is_droppable: false });
    }

    fn push_events(&mut self, head: Bytes, body: Bytes) {
        self.push_piece(Piece { head, body, is_droppable: true });
    }

    fn drop_events_beyond(&mut self, max_bytes: usize) -> bool {
        let are_too_many = self.droppable_bytes > max_bytes;
        if are_too_many {
            self.pieces.retain(|piece| !piece.is_droppable);
            self.pieces.shrink_to_fit();
            self.array.iter_mut().for_each(|array| array.events = Vec::new());
            self.bytes -= std::mem::take(&mut self.droppable_bytes);
        }
        are_too_many
    }

    fn is_drained(&self) -> bool {
        self.flow == Flow::Open && self.pieces.is_empty() && self.array.is_none()
    }

    fn is_blocked(&self) -> bool {
        self.flow == Flow::Blocked
    }

    fn flush(&mut self) {
        let mut allowance = BYTES_PER_FLUSH;
        while self.flow == Flow::Open && !self.pieces.is_empty() {
            let (mut slices, mut offered) = (SmallVec::<[_; 2 * PIECES_PER_WRITE]>::new(), 0);
            for part in self.pieces.iter().take(PIECES_PER_WRITE).flat_map(|piece| [&piece.head, &piece.body])
            {
                let part = &part[..part.len().min(allowance - offered)];
                slices.push(IoSlice::new(part));
                offered += part.len();
            }
            let outcome = SockRef::from(&*self.stream).send_vectored(&slices);
            drop(slices);
            match outcome {
                Ok(written) => {
                    self.advance(written);
                    allowance -= written;
                    let is_cut_short = written < offered || allowance == 0 && !self.pieces.is_empty();
                    self.flow = if is_cut_short { Flow::Blocked } else { Flow::Open };
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.flow = Flow::Blocked,
                Err(_) => self.close(),
            }
        }
        if self.pieces.is_empty() {
            self.pieces.shrink_to(PIECES_PER_WRITE);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_backlog_is_written_in_steps_however_much_the_socket_takes() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        SockRef::from(&ours).set_send_buffer_size(4 * BYTES_PER_FLUSH).unwrap();
        [&ours, &theirs].into_iter().for_each(|end| end.set_nonblocking(true).unwrap());
        let mut outbox = Outbox::new(ours.into());
        let sent = Vec::from_iter((0..4 * BYTES_PER_FLUSH).map(|index| (index % 251) as u8));
        for line in sent.chunks(100_000).map(Bytes::copy_from_slice) {
            outbox.push_events(line.slice(..10), line.slice(10..));
        }
        let mut received = Vec::new();
        while !outbox.is_drained() {
            let before = received.len();
            outbox.unblock();
            assert_eq!(theirs.read_to_end(&mut received).unwrap_err().kind(), ErrorKind::WouldBlock);
            assert!((1..=BYTES_PER_FLUSH).contains(&(received.len() - before)));
        }
        assert!(received == sent);
    }
}
