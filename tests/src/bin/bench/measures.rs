//! The workloads. Each run starts its systems afresh.

use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use rift_kv_client::{Direction, Retain};
use rift_kv_tests::daemon::Config;

use crate::client::{time_transfer, time_update};
use crate::gauges::{bulk_rate, disk_limit, latencies, latency, processor_time, resident_bytes};
use crate::results::{Figures, Measure, Metric, Subject, quantile};
use crate::setup::Bench;
use crate::systems::System;
use crate::systems::etcd::Etcd;
use crate::systems::floor::Floor;
use crate::systems::nats::Nats;
use crate::systems::redis::Redis;
use crate::systems::rift::{Keys, Rift};
use crate::turns::Turns;
use crate::{clos, credentials, events, fabric_entries, heavy, http, hubs, policer, table};

/// NATS and etcd are given fewer keys by this factor, or they would take most of the run.
pub const CONSENSUS_SHARE: u32 = 10;
const WATCHERS: usize = 1000;
const LOSS_PERCENT: u8 = 5;

/// The figures, and the turns of all the daemons of rift-kvd that took part, if any did.
pub type Outcome = (Figures, Option<Turns>);

/// Measures with each of some builds of the daemon. One may fail while the others succeed.
pub fn run(builds: &[&Path], keys: u32, measure: Measure, subject: Subject) -> Result<Vec<Result<Outcome>>> {
    let benches = builds.iter().map(|build| Bench::new(build, keys)).collect::<Result<Vec<_>>>()?;
    let figures: Vec<_> = match measure {
        Measure::Latency => latency_side_by_side(&benches, subject)?.into_iter().map(Ok).collect(),
        _ => benches.iter().map(|bench| figures_of(bench, measure, subject)).collect(),
    };
    Ok(benches.iter().zip(figures).map(|(bench, figures)| Ok((figures?, bench.reported_turns()?))).collect())
}

fn latency_side_by_side(benches: &[Bench], subject: Subject) -> Result<Vec<Figures>> {
    let systems = benches.iter().map(|bench| start(bench, subject)).collect::<Result<Vec<_>>>()?;
    let systems = Vec::from_iter(systems.iter().map(Box::as_ref));
    let figures =
        |[p50, p99]: [f64; 2]| vec![(Metric::LatencyP50, p50 * 1e6), (Metric::LatencyP99, p99 * 1e6)];
    Ok(latencies(&systems, 1, benches[0].scaled(10_000))?.into_iter().map(figures).collect())
}

fn figures_of(bench: &Bench, measure: Measure, subject: Subject) -> Result<Figures> {
    let keys = Keys::new(subject.direction().unwrap_or(Direction::North));
    match measure {
        Measure::Latency => Ok(latency_side_by_side(std::slice::from_ref(bench), subject)?.concat()),
        Measure::Bulk => bulk(bench, subject),
        Measure::Signed => {
            Ok(vec![(Metric::Signed, bulk_rate(&Rift::start(bench, keys, true), bench.keys)?)])
        }
        Measure::Disk => {
            let rate =
                bulk_rate(&Rift::start(bench, Keys { retain: Retain::Disk, ..keys }, false), bench.keys)?;
            let mut figures = vec![(Metric::Disk, rate)];
            if subject == Subject::North {
                figures.push((Metric::DiskLimit, disk_limit(bench.keys)?));
            }
            Ok(figures)
        }
        Measure::Hot => hot(bench, &*start(bench, subject)?),
        Measure::DuringBulk => during_bulk(bench, keys),
        Measure::Failover => Ok(vec![
            (Metric::FailoverOne, events::failover(bench, 1)? * 1e3),
            (Metric::FailoverMany, events::failover(bench, bench.keys / 10)? * 1e3),
        ]),
        Measure::LinkUp => Ok(vec![(Metric::LinkUp, events::link_up(bench, keys)? * 1e3)]),
        Measure::Idle => idle(bench, keys),
        Measure::Watchers => {
            let [p50, p99] = latency(&*start(bench, subject)?, WATCHERS, bench.scaled(500))?;
            Ok(vec![(Metric::WatchersP50, p50 * 1e3), (Metric::WatchersP99, p99 * 1e3)])
        }
        Measure::Loss => loss(bench, keys),
        Measure::HeavyLoss => clos::heavy_loss(bench),
        Measure::Policer => policer::measure(bench),
        Measure::Readers => heavy::readers(bench, keys),
        Measure::LargeBatch => heavy::large_batch(bench, keys),
        Measure::PrefixDelete => heavy::prefix_delete(bench, keys),
        Measure::AfterDelete => clos::memory_after_delete(bench, keys),
        Measure::Clos => clos::south_keys(bench, subject),
        Measure::Table => table::measure(bench, subject),
        Measure::Credentials => credentials::measure(bench),
        Measure::Http => http::measure(bench),
        Measure::Hubs => hubs::measure(bench),
        Measure::FabricEntries => fabric_entries::measure(bench),
    }
}

fn start(bench: &Bench, subject: Subject) -> Result<Box<dyn System>> {
    Ok(match subject {
        Subject::North => Box::new(Rift::start(bench, Keys::new(Direction::North), false)),
        Subject::South => Box::new(Rift::start(bench, Keys::new(Direction::South), false)),
        Subject::Floor => Box::new(Floor::start(&bench.lab)?),
        Subject::Redis => Box::new(Redis::start(3)?),
        Subject::Nats => Box::new(Nats::start()?),
        Subject::Etcd => Box::new(Etcd::start()?),
    })
}

fn bulk(bench: &Bench, subject: Subject) -> Result<Figures> {
    if matches!(subject, Subject::Nats | Subject::Etcd) {
        return Ok(vec![(Metric::Bulk, bulk_rate(&*start(bench, subject)?, bench.keys / CONSENSUS_SHARE)?)]);
    }
    let rate_and_memory = |keys: u32| -> Result<(f64, f64)> {
        let system = start(bench, subject)?;
        let before = resident_bytes(system.far_end())?;
        let rate = bulk_rate(&*system, keys)?;
        bench.settle();
        Ok((rate, (resident_bytes(system.far_end())? - before) / f64::from(keys)))
    };
    let (rate, memory) = rate_and_memory(bench.keys)?;
    let mut figures = vec![(Metric::Bulk, rate), (Metric::Memory, memory)];
    if subject.direction().is_some() {
        let (small_rate, small_memory) = rate_and_memory(bench.keys / 10)?;
        figures.extend([(Metric::Time, 1e9 / rate), (Metric::SmallTime, 1e9 / small_rate)]);
        figures.extend([(Metric::Growth, memory), (Metric::SmallMemory, small_memory)]);
    }
    Ok(figures)
}

/// Ends when the watcher has the last value of every key. rift-kvd may skip earlier ones.
fn hot(bench: &Bench, system: &dyn System) -> Result<Figures> {
    const PASSES: u32 = 100;
    let keys = bench.keys / PASSES;
    let (mut writer, mut watcher) = (system.writer()?, system.watcher()?);
    let requests: Vec<_> = (1..=PASSES).flat_map(|version| writer.encode_singles(keys, version)).collect();
    let time = time_transfer(&mut writer, &requests, &mut watcher, (keys, PASSES))?;
    Ok(vec![(Metric::Hot, f64::from(keys * PASSES) / time.as_secs_f64())])
}

fn during_bulk(bench: &Bench, keys: Keys) -> Result<Figures> {
    const PAUSE: Duration = Duration::from_millis(1);
    let (rift, small) = (Rift::start(bench, keys, false), Keys { key_type: keys.key_type + 1, ..keys });
    let (mut writer, mut watchers) = (small.writer(&rift.daemons[0])?, [small.watcher(&rift.daemons[2])?]);
    let (mut bulk_writer, mut bulk_watcher) = (rift.writer()?, rift.watcher()?);
    let (requests, last) = (bulk_writer.encode_batches(bench.keys, 1), (bench.keys, 1));
    thread::scope(|scope| {
        let bulk = scope.spawn(|| time_transfer(&mut bulk_writer, &requests, &mut bulk_watcher, last));
        let mut samples = Vec::new();
        while samples.is_empty() || !bulk.is_finished() {
            sleep(PAUSE);
            samples.push(time_update(&mut writer, &mut watchers, samples.len() as u32 + 1)?.as_secs_f64());
        }
        bulk.join().expect("the bulk transfer panicked")?;
        Ok(vec![(Metric::DuringBulk, quantile(&samples, 0.99) * 1e3)])
    })
}

fn idle(bench: &Bench, keys: Keys) -> Result<Figures> {
    let [below, left, right] = bench.lab.hosts();
    below.cable("up0", &left, "down0");
    below.cable("up1", &right, "down0");
    let leaf = bench.start_daemon(&below, Config::leaf("leaf", 1));
    let _parents =
        [(&left, 2), (&right, 3)].map(|(host, id)| bench.start_daemon(host, Config::tof("tof", id)));
    leaf.wait_for_adjacencies(2);
    let full = Rift::start(bench, keys, false);
    bulk_rate(&full, bench.keys)?;
    bench.settle();

    let busy = || -> Result<_> { Ok([processor_time(leaf.pid())?, processor_time(full.far_end())?]) };
    let (before, start) = (busy()?, Instant::now());
    sleep(Duration::from_secs(bench.scaled(30).into()));
    let after = busy()?;
    let percent = |node: usize| 100.0 * (after[node] - before[node]).div_duration_f64(start.elapsed());
    Ok(vec![
        (Metric::IdleLeafMemory, resident_bytes(leaf.pid())? / f64::from(1 << 20)),
        (Metric::IdleLeafCpu, percent(0)),
        (Metric::IdleTofCpu, percent(1)),
    ])
}

fn loss(bench: &Bench, keys: Keys) -> Result<Figures> {
    let lossy = || {
        let rift = Rift::start(bench, keys, false);
        rift.hosts.iter().for_each(|host| host.lose(LOSS_PERCENT));
        rift
    };
    let [p50, p99] = latency(&lossy(), 1, bench.scaled(1000))?;
    let rate = bulk_rate(&lossy(), bench.keys / 10)?;
    Ok(vec![(Metric::LossyBulk, rate), (Metric::LossyP50, p50 * 1e6), (Metric::LossyP99, p99 * 1e6)])
}
