//! The blocking client: the code in `shared/` with `async` and `.await` taken out, over the standard library.

#[path = "shared/client.rs"]
pub mod client;
#[path = "shared/connection.rs"]
mod connection;
#[path = "shared/mirror.rs"]
pub mod mirror;
#[path = "shared/session.rs"]
pub mod session;
#[path = "shared/table.rs"]
mod table;

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{sleep, spawn};
use std::time::Duration;

use maybe_async::must_be_sync as flavored;

use crate::READ_BUFFER;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
struct Stream(BufReader<UnixStream>);

impl Stream {
    fn connect(path: &Path) -> io::Result<Stream> {
        UnixStream::connect(path).map(Stream::over)
    }

    fn over(socket: UnixStream) -> Stream {
        Stream(BufReader::with_capacity(READ_BUFFER, socket))
    }

    fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        // The socket option cannot express zero.
        let timeout = timeout.map(|timeout| timeout.max(Duration::from_micros(1)));
        self.0.get_ref().set_read_timeout(timeout).and(self.0.get_ref().set_write_timeout(timeout))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<usize> {
        self.0.read_until(b'\n', line)
    }

    fn shut_down(&mut self) {
        _ = self.0.get_ref().shutdown(Shutdown::Both);
    }

    /// Whether the daemon has hung up. With no watch and no call under way, anything to read means that it
    /// has.
    fn is_closed(&self) -> bool {
        let mut socket = self.0.get_ref();
        let heard = socket.set_nonblocking(true).and_then(|()| socket.read(&mut [0]));
        socket.set_nonblocking(false).is_err()
            || !heard.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

#[cfg(test)]
mod tests {
    use super::connection::Connection;
    use super::*;
    use crate::{Error, Event};

    const SYNCED: &str =
        r#"{"method":"events","params":{"watch":1,"revision":3,"events":[{"type":"synced"}]}}"#;

    fn pair() -> (Connection, UnixStream) {
        let (ours, daemon) = UnixStream::pair().unwrap();
        (Connection::over(Stream::over(ours)), daemon)
    }

    #[test]
    fn events_that_precede_a_reply_are_kept() {
        let (mut connection, mut daemon) = pair();
        writeln!(daemon, "{SYNCED}\n{{\"id\":1,\"result\":7}}").unwrap();
        assert_eq!(connection.call::<u8>("status", ()).unwrap(), 7);
        assert_eq!(connection.next_events().unwrap().events, [Event::Synced]);
    }

    #[test]
    fn a_timeout_loses_neither_half_a_line_nor_the_order_of_replies() {
        let (mut connection, mut daemon) = pair();
        connection.set_timeout(Some(Duration::ZERO)).unwrap();
        write!(daemon, "{{\"id\":1,").unwrap();
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::TimedOut)));
        writeln!(daemon, "\"result\":1}}\n{{\"id\":2,\"result\":2}}").unwrap();
        assert_eq!(connection.call::<u8>("status", ()).unwrap(), 2);
    }

    #[test]
    fn a_request_that_the_daemon_does_not_read_times_out_and_ends_the_connection() {
        let (mut connection, _daemon) = pair();
        connection.set_timeout(Some(Duration::ZERO)).unwrap();
        assert!(matches!(connection.call::<u8>("put", "x".repeat(16 << 20)), Err(Error::TimedOut)));
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::ConnectionLost(_))));
    }

    #[test]
    fn the_last_words_of_a_daemon_that_hangs_up_are_heard() {
        let (mut connection, mut daemon) = pair();
        let refusal = r#"{"id":null,"error":{"code":-32000,"message":"full","data":{"reason":"limit"}}}"#;
        writeln!(daemon, "{refusal}").unwrap();
        drop(daemon);
        assert_eq!(connection.call::<u8>("status", ()).unwrap_err().reason(), Some("limit"));
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::ConnectionLost(_))));
    }

    #[test]
    fn a_missing_socket_means_no_daemon() {
        assert!(matches!(Connection::open("/nonexistent/api.sock".as_ref()), Err(Error::NoDaemon { .. })));
    }
}
