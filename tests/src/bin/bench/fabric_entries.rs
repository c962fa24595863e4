//! Entries that belong to the fabric, written on a leaf of a Clos of two ToFs, four spines and four leaves.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rift_kv_client::messages::Health;
use rift_kv_client::{Client, Retain, TableOptions};
use rift_kv_tests::daemon::DEADLINE;

use crate::client::{BATCH, value};
use crate::clos::Clos;
use crate::results::{Figures, Metric, quantile};
use crate::setup::Bench;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub fn measure(bench: &Bench) -> Result<Figures> {
    let start = || Clos::start(bench, 2, 4, &[0..2, 0..2, 2..4, 2..4], "");
    let [disk, fabric] = reply_times(&start(), bench.scaled(300))?;
    let stored = time_until_stored(&start(), bench.keys / 100)?;
    Ok(vec![(Metric::DiskPut, disk * 1e6), (Metric::FabricPut, fabric * 1e6), (Metric::FabricStored, stored)])
}

/// The median seconds until a put is answered, with `disk` and with `fabric`. The two take turns. All the nodes
/// share one disk here, so each put waits until the others have stored the one before.
fn reply_times(clos: &Clos, puts: u32) -> Result<[f64; 2]> {
    let (mut writer, mut nodes) = (clos.last_leaf().client(), clients(clos));
    let mut samples = [Vec::new(), Vec::new()];
    let mut entries = 0;
    for id in 0..puts {
        for (retain, samples) in [Retain::Disk, Retain::Fabric].into_iter().zip(&mut samples) {
            let (name, value) = (format!("config/{retain:?}/{id}"), value(id));
            let start = Instant::now();
            writer.table_put(name, value, &TableOptions::new().retain(retain))?;
            samples.push(start.elapsed().as_secs_f64());
            entries += 1;
            await_stored(&mut nodes, entries)?;
            sleep(POLL_INTERVAL);
        }
    }
    Ok(samples.map(|samples| quantile(&samples, 0.5)))
}

/// The seconds from the first batch until every node shows the entries and has them on its disk.
fn time_until_stored(clos: &Clos, count: u32) -> Result<f64> {
    let (mut writer, mut nodes) = (clos.last_leaf().client(), clients(clos));
    let entries = Vec::from_iter((0..count).map(|id| (format!("config/{}/{id}", id % 100), value(id))));
    let start = Instant::now();
    for batch in entries.chunks(BATCH as usize) {
        let batch = batch.iter().map(|(name, value)| (name, value));
        writer.table_put_many(batch, &TableOptions::new().retain(Retain::Fabric))?;
    }
    await_stored(&mut nodes, count as usize)?;
    Ok(start.elapsed().as_secs_f64())
}

fn clients(clos: &Clos) -> Vec<Client> {
    clos.daemons.iter().map(|daemon| daemon.client()).collect()
}

fn await_stored(nodes: &mut [Client], entries: usize) -> Result<()> {
    let start = Instant::now();
    for node in nodes {
        loop {
            let Health { table_entries: shown, table_unsaved: unsaved, .. } = node.health()?;
            if (shown, unsaved) == (entries, 0) {
                break;
            }
            ensure!(
                start.elapsed() < DEADLINE,
                "a node shows {shown} of {entries} entries, with {unsaved} unsaved"
            );
            sleep(POLL_INTERVAL);
        }
    }
    Ok(())
}
