//! The fabric table from leaf to leaf over five nodes, beside a chain of five Redis servers.

use std::fs;

use anyhow::Result;
use rift_kv_client::{Retain, TableOptions};
use rift_kv_tests::daemon::{Daemon, wait_eq};

use crate::client::{BATCH, VALUE_LEN, Watcher, Writer, time_transfer, time_value};
use crate::clos::Clos;
use crate::gauges::{latency, resident_bytes};
use crate::results::{Figures, Metric, Subject, quantile};
use crate::setup::Bench;
use crate::systems::System;
use crate::systems::redis::Redis;
use crate::systems::rift::Keys;

const LARGE_VALUE: usize = 1 << 20;
const TENANTS: u32 = 100;

/// From the last leaf but one to the last.
pub struct LeafToLeaf(pub Clos);

impl LeafToLeaf {
    /// Leaf, spine, ToF, spine and leaf. The `settings` are for the far leaf.
    fn chain(bench: &Bench, settings: &str) -> LeafToLeaf {
        LeafToLeaf(Clos::start(bench, 1, 2, &[0..1, 1..2], settings))
    }

    fn near_leaf(&self) -> &Daemon {
        &self.0.daemons[self.0.daemons.len() - 2]
    }

    /// Publishes entries that belong to each of the tenants in turn.
    fn publish(&self, count: u32, retain: Retain) -> Result<()> {
        let mut client = self.near_leaf().client();
        for batch in Vec::from_iter(0..count).chunks(BATCH as usize) {
            let entries = batch.iter().map(|id| (format!("mac/{}/{id}", id % TENANTS), [b'x'; VALUE_LEN]));
            client.table_put_many(entries, &TableOptions::new().retain(retain))?;
        }
        Ok(())
    }

    fn await_entries(&self, count: u32) {
        let mut client = self.0.last_leaf().client();
        wait_eq(
            "the far leaf's entries",
            || client.health().expect("status failed").table_entries,
            count as usize,
        );
    }

    /// All that has reached the far leaf over its cables, headers and LIEs included.
    fn bytes_received(&self) -> Result<f64> {
        let devices = fs::read_to_string(format!("/proc/{}/net/dev", self.far_end()))?;
        let counters = devices.lines().filter_map(|line| line.trim().strip_prefix("up")?.split_once(':'));
        counters
            .map(|(_, counts)| Ok(counts.split_whitespace().next().unwrap_or_default().parse::<f64>()?))
            .sum()
    }

    /// The bytes that the far leaf receives until it shows those of the entries that it holds.
    fn flood(&self, count: u32, retain: Retain, held: u32) -> Result<f64> {
        let before = self.bytes_received()?;
        self.publish(count, retain)?;
        self.await_entries(held);
        self.0.wait_until_quiet();
        Ok(self.bytes_received()? - before)
    }
}

impl System for LeafToLeaf {
    fn writer(&self) -> Result<Writer> {
        Keys::table().writer(self.near_leaf())
    }

    fn watcher(&self) -> Result<Watcher> {
        Keys::table().watcher(self.0.last_leaf())
    }

    fn far_end(&self) -> u32 {
        self.0.last_leaf().pid()
    }
}

pub fn measure(bench: &Bench, subject: Subject) -> Result<Figures> {
    let start = || -> Result<Box<dyn System>> {
        Ok(if subject == Subject::Redis {
            Box::new(Redis::start(5)?)
        } else {
            Box::new(LeafToLeaf::chain(bench, ""))
        })
    };
    let tenth = bench.keys / 10;
    let [p50, _] = latency(&*start()?, 1, bench.scaled(3000))?;
    let (time, memory) = cost_per_entry(bench, subject, &*start()?, 3 * tenth)?;
    let mut figures = vec![
        (Metric::TableLatency, p50 * 1e6),
        (Metric::TableBulk, 1.0 / time),
        (Metric::TableMemory, memory),
        (Metric::TableLargeValue, large_value(&*start()?)? * 1e3),
    ];
    if subject == Subject::Redis {
        return Ok(figures);
    }

    let (small_time, small_memory) = cost_per_entry(bench, subject, &*start()?, tenth)?;
    let (full_time, full_memory) = cost_per_entry(bench, subject, &*start()?, bench.keys)?;
    figures.extend([(Metric::SmallTableTime, small_time * 1e9), (Metric::TableTime, full_time * 1e9)]);
    figures.extend([(Metric::SmallTableMemory, small_memory), (Metric::TableGrowth, full_memory)]);
    for (metric, parents) in [(Metric::TableTwoParents, 2), (Metric::TableSixteenParents, 16)] {
        let pod = LeafToLeaf(Clos::start(bench, 1, parents, &[0..parents, 0..parents], ""));
        figures.push((metric, cost_per_entry(bench, subject, &pod, tenth)?.1));
    }
    figures.extend(traffic(bench, tenth)?);
    Ok(figures)
}

/// The seconds until the far end has all the entries, and its bytes of memory, both for each entry. rift-kvd is sent
/// batches, and Redis a pipeline of `SET`.
fn cost_per_entry(bench: &Bench, subject: Subject, system: &dyn System, count: u32) -> Result<(f64, f64)> {
    let before = resident_bytes(system.far_end())?;
    let (mut writer, mut watcher) = (system.writer()?, system.watcher()?);
    let requests = if subject == Subject::Redis {
        writer.encode_singles(count, 1)
    } else {
        writer.encode_batches(count, 1)
    };
    let time = time_transfer(&mut writer, &requests, &mut watcher, (count, 1))?;
    drop(watcher);
    bench.settle();
    Ok((
        time.as_secs_f64() / f64::from(count),
        (resident_bytes(system.far_end())? - before) / f64::from(count),
    ))
}

fn large_value(system: &dyn System) -> Result<f64> {
    let (mut writer, mut watcher) = (system.writer()?, system.watcher()?);
    let times =
        (1..=5).map(|version| Ok(time_value(&mut writer, &mut watcher, version, LARGE_VALUE)?.as_secs_f64()));
    Ok(quantile(&times.collect::<Result<Vec<_>>>()?, 0.5))
}

/// What the far leaf receives if it holds one tenant, and when the publisher returns, against the whole flood.
fn traffic(bench: &Bench, count: u32) -> Result<Figures> {
    let of_one = LeafToLeaf::chain(bench, "table.hold = ['mac/0']").flood(
        count,
        Retain::Memory,
        count.div_ceil(TENANTS),
    )?;
    let mut chain = LeafToLeaf::chain(bench, "");
    let of_all = chain.flood(count, Retain::Disk, count)?;

    let near_leaf = chain.0.daemons.len() - 2;
    let before = chain.bytes_received()?;
    chain.0.daemons[near_leaf].daemon.kill();
    chain.await_entries(0);
    chain.0.daemons[near_leaf].daemon.start();
    chain.await_entries(count);
    // The entries show again at once, and pages that were flooded anew would follow.
    bench.settle();
    chain.0.wait_until_quiet();
    let of_return = chain.bytes_received()? - before;
    Ok(vec![
        (Metric::TableTenant, 100.0 * of_one / of_all),
        (Metric::TableReturn, 100.0 * of_return / of_all),
    ])
}
