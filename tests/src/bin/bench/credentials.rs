//! What credentials cost: the table over five nodes, against the same chain with a shared secret.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use anyhow::Result;
use rift_kv_tests::daemon::{Config, wait_until};
use rift_kv_tests::sim::credentials::{authority, claims, issue};
use rift_proto::SystemId;
use rift_proto::trust::CertifiedRole::{Leaf, Spine, Tof};
use rift_proto::trust::{Claims, Credential};

use tempfile::TempDir;

use crate::clos::Clos;
use crate::gauges::{bulk_rate, latencies};
use crate::results::{Figures, Metric};
use crate::setup::Bench;
use crate::table::LeafToLeaf;

/// The nodes of the chain, in the order of [`Clos::daemons`].
const SPINE: usize = 1;
const NEAR_LEAF: usize = 3;
const LIE_PORT: u16 = 914;

fn credential(node: usize) -> Credential {
    let role = [Tof, Spine, Spine, Leaf, Leaf][node];
    issue(&authority(), Claims { name: format!("node-{node}"), ..claims(SystemId(node as u64 + 1), role) }, 0)
}

fn chain(bench: &Bench, secure: impl Fn(usize, Config) -> Config) -> LeafToLeaf {
    LeafToLeaf(Clos::start_with(bench, 1, 2, &[0..1, 1..2], secure))
}

pub fn measure(bench: &Bench) -> Result<Figures> {
    let files = TempDir::new()?;
    let file = |node: usize| files.path().join(node.to_string());
    for node in 0..5 {
        fs::write(file(node), credential(node).to_text())?;
        fs::set_permissions(file(node), fs::Permissions::from_mode(0o600))?;
    }
    let certified =
        || chain(bench, |node, config| config.with(&format!("auth.credential = {:?}", file(node))));
    let with_secret = || chain(bench, |_, config| config.with_default_key());
    let medians = latencies(&[&with_secret(), &certified()], 1, bench.scaled(3000))?;
    Ok(vec![
        (Metric::SecretLatency, medians[0][0] * 1e6),
        (Metric::CredentialLatency, medians[1][0] * 1e6),
        (Metric::CredentialBulk, bulk_rate(&certified(), bench.keys / 10 * 3)?),
        (Metric::ForgeryFlaps, flaps_under_forgery(&certified().0, bench.scaled(8000))? as f64),
    ])
}

/// Sends a spine altered LIEs as fast as one core can, with the fabric's secret and from a leaf's host. Gives how often
/// the spine's other link has lost its adjacency.
fn flaps_under_forgery(clos: &Clos, millis: u32) -> Result<u64> {
    let (host, key) = (&clos.hosts[NEAR_LEAF], credential(NEAR_LEAF).link_key());
    let capture = host.capture();
    let is_own_lie = |it: &rift_kv_tests::netns::Captured| it.outgoing && it.destination.port() == LIE_PORT;
    wait_until("a LIE", || capture.packets().iter().any(is_own_lie));
    let lie = capture.last_sent_to(LIE_PORT);
    drop(capture);
    let (socket, envelope) = (host.sender(&lie, 1), lie.envelope());
    let mut payload = lie.payload[16 + envelope.outer.tag.len()..].to_vec();
    let (end, place) = (Instant::now() + Duration::from_millis(millis.into()), payload.len() - 14);
    for round in (0_u32..).take_while(|_| Instant::now() < end) {
        let mut forged = Vec::new();
        payload[place..place + 4].copy_from_slice(&round.to_be_bytes());
        envelope.header.wrap(&mut forged, Some(&key), |out| out.extend_from_slice(&payload));
        // A full queue is what is being tried.
        _ = socket.send(&forged);
    }
    let spine = &clos.daemons[SPINE];
    anyhow::ensure!(spine.status().dropped_packets.contains_key("credential"), "no forgery was checked");
    Ok(clos.daemons[0].flaps())
}
