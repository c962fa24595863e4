//! A listening Unix socket with its file, and who is at the other end of a connection to it.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{getsockopt, sockopt};
use nix::sys::stat::{Mode, umask};
use nix::unistd::{Gid, Uid};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::service::Credentials;

/// How many clients may wait to be accepted. The kernel lowers it to `net.core.somaxconn`.
pub const BACKLOG: i32 = 4096;
const IN_USE: &str = "another daemon is listening there: stop it, or change";

/// The listening socket. Its file is removed when it is dropped.
pub struct UnixSocket {
    pub listener: Arc<UnixListener>,
    _file: OwnedFile,
    /// A lock file. Without it, two daemons that start together could both decide that the socket is stale.
    _lock: (OwnedFile, File),
}

impl UnixSocket {
    /// `setting` is the one that gave the path.
    pub fn bind(path: &Path, group: Option<Gid>, setting: &str) -> anyhow::Result<UnixSocket> {
        Self::try_bind(path, group, setting).with_context(|| format!("cannot listen on {}", path.display()))
    }

    fn try_bind(path: &Path, group: Option<Gid>, setting: &str) -> anyhow::Result<UnixSocket> {
        if let Some(directory) = path.parent() {
            fs::create_dir_all(directory)
                .with_context(|| format!("cannot create its directory ({setting})"))?;
        }
        let lock = lock(&path.with_added_extension("lock"), setting)?;
        let address = SockAddr::unix(path)?;
        remove_if_stale(path, &address, setting)?;

        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        let usual_umask = umask(Mode::from_bits_truncate(0o117));
        let bound = socket.bind(&address);
        umask(usual_umask);
        bound?;
        let file = OwnedFile::new(path)?;
        // No one can connect before `listen`, so the daemon's own group never has access by mistake.
        if let Some(group) = group {
            std::os::unix::fs::lchown(path, None, Some(group.as_raw())).with_context(|| {
                format!("cannot give it to group {group}: is the daemon's user a member?")
            })?;
        }
        socket.listen(BACKLOG)?;
        Ok(UnixSocket { listener: Arc::new(socket.into()), _file: file, _lock: lock })
    }
}

fn lock(path: &Path, setting: &str) -> anyhow::Result<(OwnedFile, File)> {
    let file = File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(path)
        .with_context(|| format!("cannot create {} ({setting})", path.display()))?;
    match file.try_lock() {
        Ok(()) => Ok((OwnedFile::new(path)?, file)),
        Err(TryLockError::WouldBlock) => bail!("{IN_USE} {setting}"),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

fn remove_if_stale(path: &Path, address: &SockAddr, setting: &str) -> anyhow::Result<()> {
    match fs::symlink_metadata(path) {
        Ok(file) if file.file_type().is_socket() => {}
        Ok(_) => bail!("it exists and is not a socket: move it away, or change {setting}"),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error.into()),
    }
    match Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error).context("it may be in use"),
        _ => bail!("{IN_USE} {setting}"),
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

/// Who is at the other end, as the kernel saw it connect.
pub fn credentials(stream: &impl AsFd) -> io::Result<Credentials> {
    let peer = getsockopt(stream, sockopt::PeerCredentials)?;
    let groups = supplementary_groups(stream)?.into_iter().chain([peer.gid()]);
    Ok(Credentials::of_user(Uid::from_raw(peer.uid()), groups.map(Gid::from_raw).collect()))
}

#[expect(unsafe_code, reason = "no crate wraps SO_PEERGROUPS")]
fn supplementary_groups(stream: &impl AsFd) -> io::Result<Vec<libc::gid_t>> {
    let mut groups: Vec<libc::gid_t> = vec![0; 32];
    loop {
        let mut bytes = size_of_val(groups.as_slice()) as libc::socklen_t;
        let (socket, buffer) = (stream.as_fd().as_raw_fd(), groups.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `bytes` bytes to `buffer`, which has that many.
        let status =
            unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &mut bytes) };
        let result = Errno::result(status);
        // Either way, `bytes` is now the size of the list.
        groups.resize(bytes as usize / size_of::<libc::gid_t>(), 0);
        if result != Err(Errno::ERANGE) {
            return Ok(result.map(|_| groups)?);
        }
    }
}
