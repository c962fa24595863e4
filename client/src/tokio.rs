//! [`Client`], [`Mirror`] and [`Session`] for tokio. They are compiled from the same source as the blocking
//! ones, and need a runtime with I/O and time enabled.
//!
//! Any call may be cancelled, as `select!` and `timeout` do. No event or change is lost by that. A cancelled
//! write may or may not take effect.
//!
//! ```no_run
//! use rift_kv_client::tokio::{Mirror, Session};
//! use rift_kv_client::{DEFAULT_SOCKET, TableFilter, TableOptions};
//!
//! # async fn run() -> rift_kv_client::Result<()> {
//! let session = Session::open(DEFAULT_SOCKET).await?;
//! session.table_put("vtep/100", "192.0.2.1", &TableOptions::new()).await?;
//! let mut vteps = Mirror::open_table(DEFAULT_SOCKET, TableFilter::prefix("vtep/100")).await?;
//! loop {
//!     vteps.wait(None).await?.iter().for_each(|change| println!("{change:?}"));
//! }
//! # }
//! ```

#[path = "shared/client.rs"]
mod client;
#[path = "shared/connection.rs"]
mod connection;
#[path = "shared/mirror.rs"]
mod mirror;
#[path = "shared/session.rs"]
mod session;
#[path = "shared/table.rs"]
mod table;

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use ::tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Interest};
use ::tokio::net::UnixStream;
use ::tokio::sync::{Mutex, MutexGuard};
use ::tokio::time::{sleep, timeout};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use maybe_async::must_be_async as flavored;

pub use self::client::Client;
pub use self::mirror::Mirror;
pub use self::session::Session;
use crate::{Change, Mirrored, READ_BUFFER, Result};

impl<E: Mirrored> Mirror<E> {
    /// Each change in turn, beginning with the present entries. It ends only after an error.
    pub fn into_stream(self) -> BoxStream<'static, Result<Change<E>>> {
        let batches = stream::try_unfold(self, |mut mirror| async move {
            let changes = mirror.wait(None).await?;
            Result::Ok(Some((stream::iter(changes).map(Ok), mirror)))
        });
        batches.try_flatten().boxed()
    }
}

async fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().await
}

fn spawn<F: Future<Output = ()> + Send + 'static>(task: impl FnOnce() -> F) {
    ::tokio::spawn(task());
}

#[derive(Debug)]
struct Stream {
    socket: BufReader<UnixStream>,
    timeout: Option<Duration>,
}

impl Stream {
    async fn connect(path: &Path) -> io::Result<Stream> {
        let socket = BufReader::with_capacity(READ_BUFFER, UnixStream::connect(path).await?);
        Ok(Stream { socket, timeout: None })
    }

    fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        self.timeout = timeout;
        Ok(())
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        within(self.timeout, self.socket.write(bytes)).await
    }

    async fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<usize> {
        within(self.timeout, self.socket.read_until(b'\n', line)).await
    }

    async fn shut_down(&mut self) {
        _ = self.socket.shutdown().await;
    }

    /// Whether the daemon has hung up. Something to read does not prove that, since it may be the reply to a
    /// cancelled call.
    fn is_closed(&self) -> bool {
        let readiness = self.socket.get_ref().ready(Interest::READABLE).now_or_never();
        readiness.is_some_and(|ready| ready.map_or(true, |ready| ready.is_read_closed()))
    }
}

async fn within<T>(limit: Option<Duration>, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    match limit {
        Some(limit) => timeout(limit, work).await.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into())),
        None => work.await,
    }
}
