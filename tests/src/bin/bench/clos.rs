//! A Clos of real daemons, and the case in which a node hears each south key from several parents.

use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use rift_kv_client::{Direction, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, wait_until};
use rift_kv_tests::netns::Host;

use crate::gauges::{bulk_rate, resident_bytes};
use crate::results::{Figures, Metric, Subject};
use crate::setup::Bench;
use crate::systems::System;
use crate::systems::redis::Redis;
use crate::systems::rift::{Keys, Rift};
use crate::turns::MeasuredDaemon;

pub struct Clos {
    /// The ToFs, the spines, and then the leaves.
    pub daemons: Vec<MeasuredDaemon>,
    pub hosts: Vec<Host>,
}

impl Clos {
    /// Each range holds the spines of one leaf. The `settings` are for the last leaf.
    pub fn start(bench: &Bench, tofs: usize, spines: usize, leaves: &[Range<usize>], settings: &str) -> Clos {
        let last = tofs + spines + leaves.len() - 1;
        Clos::start_with(
            bench,
            tofs,
            spines,
            leaves,
            |node, it| if node == last { it.with(settings) } else { it },
        )
    }

    /// `adjust` is given each node's place in [`daemons`](Self::daemons).
    pub fn start_with(
        bench: &Bench,
        tofs: usize,
        spines: usize,
        leaves: &[Range<usize>],
        adjust: impl Fn(usize, Config) -> Config,
    ) -> Clos {
        let parents = (0..tofs).map(|_| 0..0).chain((0..spines).map(|_| 0..tofs));
        let parents = Vec::from_iter(parents.chain(leaves.iter().map(|it| it.start + tofs..it.end + tofs)));
        let hosts = Vec::from_iter(parents.iter().flat_map(|_| bench.lab.hosts::<1>()));
        let mut links = vec![0; hosts.len()];
        for (node, parent) in
            parents.iter().enumerate().flat_map(|(node, all)| all.clone().map(move |it| (node, it)))
        {
            hosts[node].cable(&format!("up{parent}"), &hosts[parent], &format!("down{node}"));
            links[node] += 1;
            links[parent] += 1;
        }
        let config = |node: usize| match (format!("node-{node}"), node as u64 + 1) {
            (name, id) if node < tofs => Config::tof(&name, id),
            (name, id) if node < tofs + spines => Config::auto(&name, id),
            (name, id) => Config::leaf(&name, id),
        };
        let daemons = Vec::from_iter(
            hosts.iter().enumerate().map(|(node, host)| bench.start_daemon(host, adjust(node, config(node)))),
        );
        daemons.iter().zip(links).for_each(|(daemon, links)| daemon.wait_for_adjacencies(links));
        Clos { daemons, hosts }
    }

    pub fn last_leaf(&self) -> &MeasuredDaemon {
        &self.daemons[self.daemons.len() - 1]
    }

    fn memory(&self) -> Result<Vec<f64>> {
        self.daemons.iter().map(|daemon| resident_bytes(daemon.pid())).collect()
    }

    pub fn wait_until_quiet(&self) {
        let is_quiet = |daemon: &MeasuredDaemon| daemon.neighbors().iter().all(|link| link.queued_ties == 0);
        wait_until("quiet", || self.daemons.iter().all(is_quiet));
    }
}

/// Both ToFs publish the same south keys, and one leaf is beneath all the spines.
pub fn south_keys(bench: &Bench, subject: Subject) -> Result<Figures> {
    let count = bench.keys / 10 * 3;
    if subject == Subject::Redis {
        let redis = Redis::start(2)?;
        let before = resident_bytes(redis.far_end())?;
        bulk_rate(&redis, count)?;
        bench.settle();
        let memory = (resident_bytes(redis.far_end())? - before) / f64::from(count);
        return Ok([Metric::ClosTof, Metric::ClosSpine, Metric::ClosLeaf]
            .map(|metric| (metric, memory))
            .into());
    }
    let per_key = |spines: usize, count: u32| -> Result<[f64; 3]> {
        let (clos, keys) = (
            Clos::start(bench, 2, spines, std::slice::from_ref(&(0..spines)), ""),
            Keys::new(Direction::South),
        );
        let before = clos.memory()?;
        let mut watcher = keys.watcher(clos.last_leaf())?;
        for tof in &clos.daemons[..2] {
            let mut writer = keys.writer(tof)?;
            let requests = writer.encode_batches(count, 1);
            writer.send_all(&requests)?;
        }
        watcher.await_version(count, 1)?;
        drop(watcher);
        clos.wait_until_quiet();
        bench.settle();
        let after = clos.memory()?;
        Ok([0, 2, 2 + spines].map(|node| (after[node] - before[node]) / f64::from(count)))
    };
    let [tof, spine, leaf] = per_key(4, count)?;
    Ok(vec![
        (Metric::ClosTof, tof),
        (Metric::ClosSpine, spine),
        (Metric::ClosLeaf, leaf),
        (Metric::TwoParents, per_key(2, count / 3)?[2]),
        (Metric::SixteenParents, per_key(16, count / 3)?[2]),
    ])
}

/// A leaf puts twelve batches. The clock stops when both ToFs show them, and no node has a TIE left to send.
pub fn heavy_loss(bench: &Bench) -> Result<Figures> {
    const BATCHES: usize = 12;
    const BATCH: usize = 500;
    let clos = Clos::start(bench, 2, 4, &[0..2, 0..2, 2..4, 2..4], "");
    clos.hosts[2..6].iter().for_each(|spine| spine.lose_at_port(915, 20));
    let (mut client, options) =
        (clos.last_leaf().client(), PutOptions::new(Direction::North).retain(Retain::Memory));
    for first in (1..).step_by(BATCH).take(BATCHES) {
        let keys = (first..first + BATCH).map(|id| (format!("200/{id}"), vec![0; 1 + id * 389 % 1000]));
        client.put_many(keys, &options)?;
    }
    let start = Instant::now();
    wait_until("all keys", || {
        clos.daemons[..2].iter().all(|tof| tof.status().north_entries == BATCHES * BATCH)
    });
    clos.wait_until_quiet();
    Ok(vec![(Metric::HeavyLoss, start.elapsed().as_secs_f64())])
}

/// What the fullest node of the chain keeps, of the memory that it took for keys that are all deleted.
pub fn memory_after_delete(bench: &Bench, keys: Keys) -> Result<Figures> {
    let rift = Rift::start(bench, keys, false);
    let memory =
        || rift.daemons.iter().map(|daemon| resident_bytes(daemon.pid())).collect::<Result<Vec<_>>>();
    let idle = memory()?;
    bulk_rate(&rift, bench.keys)?;
    let deleted = Instant::now();
    rift.daemons[0].client().delete_prefix(keys.key_type.to_string(), keys.direction)?;
    sleep(Duration::from_secs(bench.scaled(60).into()).saturating_sub(deleted.elapsed()));
    let kept = memory()?.iter().zip(idle).map(|(now, idle)| now - idle).fold(0.0, f64::max);
    Ok(vec![(Metric::AfterDelete, kept / f64::from(1 << 20))])
}
