//! The socket's file, and the admission of clients.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use nix::errno::Errno;
use nix::sys::stat::{Mode, umask};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::Interest;

use super::lane::Lane;
use super::readiness::Readiness;
use super::request::{NULL_ID, Reason};
use super::{connection, encode};
use crate::config::ApiConfig;
use crate::engine::SessionId;
use crate::observe::log::Throttle;

/// How many clients may wait to be accepted. The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;
/// The pause after `accept` fails, since trying again at once would fail too.
const RETRY_AFTER: Duration = Duration::from_millis(100);
const IN_USE: &str = "another daemon is listening there: stop it, or change api.socket";

/// The listening socket. Its file is removed when it is dropped.
pub struct Listener {
    socket: Arc<UnixListener>,
    _file: OwnedFile,
    /// A lock file. Without it, two daemons that start together could both decide that the socket is stale.
    _lock: (OwnedFile, File),
}

impl Listener {
    pub fn bind(config: &ApiConfig) -> anyhow::Result<Listener> {
        Self::try_bind(config).with_context(|| format!("cannot listen on {}", config.socket.display()))
    }

    fn try_bind(config: &ApiConfig) -> anyhow::Result<Listener> {
        let path = &config.socket;
        if let Some(directory) = path.parent() {
            fs::create_dir_all(directory).context("cannot create its directory (api.socket)")?;
        }
        let lock = lock(&path.with_added_extension("lock"))?;
        let address = SockAddr::unix(path)?;
        remove_if_stale(path, &address)?;

        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        let usual_umask = umask(Mode::from_bits_truncate(0o117));
        let bound = socket.bind(&address);
        umask(usual_umask);
        bound?;
        let file = OwnedFile::new(path)?;
        // No one can connect before `listen`, so the daemon's own group never has access by mistake.
        if let Some(group) = config.group {
            std::os::unix::fs::lchown(path, None, Some(group.as_raw())).with_context(|| {
                format!("cannot give it to group {group}: is the daemon's user a member?")
            })?;
        }
        socket.listen(BACKLOG)?;
        Ok(Listener { socket: Arc::new(socket.into()), _file: file, _lock: lock })
    }

    pub(super) async fn accept_clients(&self, lane: &Rc<Lane>) {
        let mut admission = Admission { lane, spare: None, last_session: 0, throttle: Throttle::default() };
        let mut readiness = Readiness::new(self.socket.clone());
        loop {
            // Keep a spare descriptor. If there is none, clients wait in the backlog until one is free.
            admission.spare = admission.spare.take().or_else(|| self.socket.try_clone().ok());
            let accepted = async {
                let mut ready = readiness.of(Interest::READABLE)?.readable().await?;
                ready.try_io(|_| admission.accept(&self.socket)).unwrap_or(Ok(()))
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
}

struct Admission<'a> {
    lane: &'a Rc<Lane>,
    /// A spare descriptor. It is closed when the process has run out, so that a client can be accepted and
    /// told why it is refused.
    spare: Option<UnixListener>,
    last_session: u64,
    throttle: Throttle,
}

impl Admission<'_> {
    fn accept(&mut self, socket: &UnixListener) -> io::Result<()> {
        match socket.accept() {
            Ok((stream, _)) => self.admit(stream),
            Err(error) if is_out_of_descriptors(&error) && self.spare.take().is_some() => {
                self.turn_away(socket.accept()?.0, "the daemon has run out of file descriptors")
            }
            Err(error) => Err(error),
        }
    }

    fn admit(&mut self, stream: UnixStream) -> io::Result<()> {
        let engine = self.lane.handle();
        let max = engine.config().limits.clients;
        let Some(counted) = engine.clients.try_add(1, max) else {
            return self.turn_away(stream, &format!("the daemon already has {max} clients (limits.clients)"));
        };
        self.last_session += 1;
        connection::spawn(stream, SessionId(self.last_session), counted, self.lane.clone())
    }

    fn turn_away(&self, mut stream: UnixStream, why: &str) -> io::Result<()> {
        self.warn("refused a client", &why);
        let mut reply = Vec::new();
        encode::refusal(&mut reply, NULL_ID, &Reason::Limit.because(why));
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

fn lock(path: &Path) -> anyhow::Result<(OwnedFile, File)> {
    let file = File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .custom_flags(nix::libc::O_NOFOLLOW)
        .open(path)
        .with_context(|| format!("cannot create {} (api.socket)", path.display()))?;
    match file.try_lock() {
        Ok(()) => Ok((OwnedFile::new(path)?, file)),
        Err(TryLockError::WouldBlock) => bail!(IN_USE),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

fn remove_if_stale(path: &Path, address: &SockAddr) -> anyhow::Result<()> {
    match fs::symlink_metadata(path) {
        Ok(file) if file.file_type().is_socket() => {}
        Ok(_) => bail!("it exists and is not a socket: move it away, or change api.socket"),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error.into()),
    }
    match Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error).context("it may be in use"),
        _ => bail!(IN_USE),
    }
}

/// Removes a file when dropped, unless another has taken its place.
struct OwnedFile {
    path: PathBuf,
    inode: u64,
}

impl OwnedFile {
    fn new(path: &Path) -> io::Result<OwnedFile> {
        Ok(OwnedFile { path: path.into(), inode: fs::symlink_metadata(path)?.ino() })
    }
}

impl Drop for OwnedFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            _ = fs::remove_file(&self.path);
        }
    }
}
