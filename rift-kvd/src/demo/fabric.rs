//! The demo's daemons: two ToFs above two pods, each of two spines and two leaves.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rift_kv_client::Client;
use rift_proto::SystemId;
use rift_proto::trust::CertifiedRole::{self, Leaf, Spine, Tof};
use rift_proto::trust::{Authority, Claims, Grants};
use tempfile::TempDir;

use crate::identity::random_bytes;

pub const TOFS: [&str; 2] = ["tof-1", "tof-2"];
pub const SPINES: [&str; 4] = ["spine-1", "spine-2", "spine-3", "spine-4"];
pub const LEAVES: [&str; 4] = ["leaf-1", "leaf-2", "leaf-3", "leaf-4"];
const POD_WIDTH: usize = 2;

/// The ports for the links. They are below the range that the kernel picks from, so that no daemon's flood
/// socket takes one.
const PORTS: std::ops::Range<u16> = 20_000..32_000;
const PATIENCE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub fn nodes() -> impl Iterator<Item = &'static str> {
    TOFS.into_iter().chain(SPINES).chain(LEAVES)
}

/// Each link as its upper and its lower node.
pub fn links() -> impl Iterator<Item = [&'static str; 2]> {
    let between = |upper: &'static [&str], lower: &'static [&str]| {
        upper.iter().flat_map(move |&upper| lower.iter().map(move |&lower| [upper, lower]))
    };
    let pods = SPINES.chunks(POD_WIDTH).zip(LEAVES.chunks(POD_WIDTH));
    between(&TOFS, &SPINES).chain(pods.flat_map(move |(spines, leaves)| between(spines, leaves)))
}

/// What a node may publish. Only the first leaf may write files.
fn grants(node: &str, role: CertifiedRole) -> &'static [&'static str] {
    const OF_LEAVES: [&str; 4] = ["experimental/1/1", "table:mac", "table:greeting", "table:config"];
    match role {
        Tof => &["*"],
        Spine => &[],
        Leaf if node == LEAVES[0] => &OF_LEAVES,
        Leaf => &OF_LEAVES[..3],
    }
}

/// Dropping it ends the daemons and removes their files.
pub struct Fabric {
    daemons: BTreeMap<&'static str, Child>,
    dir: TempDir,
    /// Where the first ToF serves the fabric page, and the token that may read there.
    http: (SocketAddr, String),
    interrupts: mpsc::Receiver<()>,
}

impl Fabric {
    pub fn start(interrupts: mpsc::Receiver<()>) -> Result<Fabric> {
        let dir = TempDir::with_prefix("rift-demo-").context("cannot make a temporary directory")?;
        let http = (free_port(TcpListener::bind)?.local_addr()?, hex::encode(random_bytes::<16>()?));
        let mut fabric = Fabric { daemons: BTreeMap::new(), dir, http, interrupts };
        fabric.write_configs()?;
        nodes().try_for_each(|node| fabric.spawn(node))?;
        Ok(fabric)
    }

    fn write_configs(&self) -> Result<()> {
        let mut configs = BTreeMap::new();
        let authority = Authority::from_seed(random_bytes()?);
        for (tier, first_id, role) in
            [(&TOFS[..], 0x101, Tof), (&SPINES, 0x201, Spine), (&LEAVES, 0x301, Leaf)]
        {
            for (id, &name) in (first_id..).zip(tier) {
                let write = Grants(grants(name, role).iter().map(|it| it.parse()).collect::<Result<_, _>>()?);
                let claims = Claims {
                    name: name.into(),
                    system_id: SystemId(id),
                    role,
                    write,
                    read: Grants::everything(),
                };
                self.write_secret(name, "credential", &authority.issue(claims, random_bytes()?)?.to_text())?;
                let pod = (id - first_id) / POD_WIDTH as u64 + 1;
                let labels =
                    if role == Tof { String::new() } else { format!("labels = {{ pod = '{pod}' }}\n") };
                let config = format!(
                    "[node]\nstate_dir = '{name}'\n{labels}\n[auth]\ncredential = '{name}.credential'\n\n\
                     [api]\nsocket = '{name}.sock'\n\n[keys]\n{}",
                    super::KEY_NAMES
                );
                configs.insert(name, config);
            }
        }
        let ((address, token), top) = (&self.http, TOFS[0]);
        self.write_secret(top, "token", token)?;
        write!(
            configs.entry(top).or_default(),
            "\n[http]\nlisten = '{address}'\n\n[[api.allow]]\ntoken_file = '{top}.token'\nread = ['*']\n"
        )?;
        // The sockets are held until every port is chosen, so that none is chosen twice.
        let sockets = links()
            .map(|_| Ok([free_port(UdpSocket::bind)?, free_port(UdpSocket::bind)?]))
            .collect::<Result<Vec<_>>>()?;
        for ([upper, lower], [one, other]) in links().zip(&sockets) {
            let (one, other) = (one.local_addr()?, other.local_addr()?);
            for (node, peer, local, remote) in [(upper, lower, one, other), (lower, upper, other, one)] {
                let config = configs.entry(node).or_default();
                write!(
                    config,
                    "\n[[unicast]]\nname = 'to-{peer}'\nlocal = '{local}'\nremote = '{remote}'\n"
                )?;
            }
        }
        Ok(configs.iter().try_for_each(|(node, config)| fs::write(self.file(node, "toml"), config))?)
    }

    fn write_secret(&self, node: &str, extension: &str, text: &str) -> io::Result<()> {
        let mut file =
            File::options().create_new(true).write(true).mode(0o600).open(self.file(node, extension))?;
        io::Write::write_all(&mut file, text.as_bytes())
    }

    pub fn page_address(&self) -> String {
        format!("http://{}/#token={}", self.http.0, self.http.1)
    }

    pub fn file(&self, node: &str, extension: &str) -> PathBuf {
        self.dir.path().join(format!("{node}.{extension}"))
    }

    pub fn spawn(&mut self, node: &'static str) -> Result<()> {
        let log = File::options().create(true).append(true).open(self.file(node, "log"))?;
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("--config").arg(self.file(node, "toml"));
        command.args(["--stop-with-parent", &std::process::id().to_string()]);
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"RIFT_KVD_") || name == "NOTIFY_SOCKET" {
                command.env_remove(name);
            }
        }
        // Each daemon gets its own process group, so Ctrl-C reaches only the demo, which then cleans up.
        command.process_group(0).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        self.daemons.insert(node, command.spawn().context("cannot start a daemon")?);
        Ok(())
    }

    /// Ends a daemon with SIGKILL, so that it says no goodbye to its neighbours.
    pub fn kill(&mut self, node: &str) {
        if let Some(mut daemon) = self.daemons.remove(node) {
            // Both fail only if it has ended already.
            _ = daemon.kill();
            _ = daemon.wait();
        }
    }

    /// Restarts a daemon as `systemctl restart` does, so that it keeps its adjacencies.
    pub fn restart(&mut self, node: &'static str) -> Result<()> {
        if let Some(mut daemon) = self.daemons.remove(node) {
            kill(Pid::from_raw(daemon.id().cast_signed()), Signal::SIGUSR2)?;
            daemon.wait()?;
        }
        self.spawn(node)
    }

    pub fn client(&self, node: &str) -> Result<Client> {
        let mut client = Client::connect(self.file(node, "sock"))?;
        client.set_timeout(Some(PATIENCE))?;
        Ok(client)
    }

    /// Polls until `probe` finds something. An error from it is reported only when time runs out, since a
    /// daemon may still be starting.
    pub fn wait_for<T>(
        &mut self,
        what: &str,
        mut probe: impl FnMut(&Fabric) -> Result<Option<T>>,
    ) -> Result<T> {
        let start = Instant::now();
        loop {
            match probe(self) {
                Ok(Some(found)) => return Ok(found),
                outcome if start.elapsed() > PATIENCE => {
                    return outcome
                        .and_then(|_| bail!("{PATIENCE:?} passed"))
                        .context(format!("waiting for {what}"));
                }
                _ => {}
            }
            if self.interrupts.recv_timeout(POLL_INTERVAL).is_ok() {
                bail!("interrupted");
            }
            let ended =
                self.daemons.iter_mut().find_map(|(&node, child)| Some((node, child.try_wait().ok()??)));
            if let Some((node, status)) = ended {
                bail!(
                    "{node} ended with {status}:\n{}",
                    fs::read_to_string(self.file(node, "log"))?.trim_end()
                );
            }
        }
    }

    pub fn wait_for_interrupt(&self) {
        _ = self.interrupts.recv();
    }
}

impl Drop for Fabric {
    fn drop(&mut self) {
        nodes().for_each(|node| self.kill(node));
    }
}

fn free_port<S>(bind: fn((Ipv4Addr, u16)) -> io::Result<S>) -> Result<S> {
    let attempt = || bind((Ipv4Addr::LOCALHOST, fastrand::u16(PORTS)));
    (0..100)
        .fold(attempt(), |bound, _| bound.or_else(|_| attempt()))
        .context("cannot find a free port on loopback")
}
