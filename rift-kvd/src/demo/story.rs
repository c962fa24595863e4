//! The demo's steps. Each acts, waits for the fabric, and prints what the daemons then report.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{Write, stdout};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rift_kv_client::{Entry, Error, Event, Filter, PutOptions, Retain, SystemId, TableOptions};

use super::fabric::{Fabric, LEAVES, SPINES, TOFS, links, nodes};

/// What each ToF publishes as `ntp`. The second has the higher System ID.
const NTP_SERVERS: [&str; 2] = ["198.51.100.1", "198.51.100.2"];

const FILE: &str = "config/ntp/servers.conf";
const MAC_ENTRY: &str = "mac/100/02:00:5e:10:00:01";

/// Like `println!`, but a closed pipe is an error rather than a panic.
macro_rules! say {
    ($($text:tt)*) => { writeln!(stdout(), $($text)*)? };
}

pub fn tell(fabric: &mut Fabric) -> Result<()> {
    say!("Started {} daemons with {} links on loopback.", nodes().count(), links().count());
    let names = levels(fabric)?;
    table(fabric)?;
    north(fabric, &names)?;
    south(fabric)?;
    target(fabric)?;
    restart(fabric)?;
    fail_over(fabric)?;
    lasting_file(fabric)?;
    grants(fabric)
}

fn entries(fabric: &Fabric, node: &str, key: &str) -> Result<Vec<Entry>> {
    Ok(fabric.client(node)?.get(key, &Filter::all())?.entries)
}

fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).into_owned()
}

fn leaves_with(fabric: &Fabric, key: &str, value: &str) -> Result<Vec<&'static str>> {
    let mut found = Vec::new();
    for leaf in LEAVES {
        if entries(fabric, leaf, key)?.iter().any(|entry| entry.value == value.as_bytes()) {
            found.push(leaf);
        }
    }
    Ok(found)
}

fn wait_for_ntp(fabric: &mut Fabric, server: &str) -> Result<String> {
    fabric.wait_for("every leaf to see the winning value", |fabric| {
        let leaves = leaves_with(fabric, "ntp", server)?;
        Ok((leaves == LEAVES).then(|| leaves.join(" ")))
    })
}

/// Waits for every adjacency and prints the levels. Returns each node's name.
fn levels(fabric: &mut Fabric) -> Result<BTreeMap<SystemId, String>> {
    say!("\n1. Levels: the credentials say who is a ToF or a leaf, and ZTP finds the rest.");
    let statuses = fabric.wait_for("every adjacency", |fabric| {
        let statuses = nodes().map(|node| Ok(fabric.client(node)?.status()?)).collect::<Result<Vec<_>>>()?;
        let ends: usize =
            statuses.iter().filter(|status| status.converged).map(|status| status.adjacencies).sum();
        Ok((ends == 2 * links().count()).then_some(statuses))
    })?;
    let mut by_level = BTreeMap::<_, Vec<&str>>::new();
    for (level, status) in statuses.iter().filter_map(|status| Some((status.level?, status))) {
        by_level.entry(Reverse(level)).or_default().push(&status.name);
    }
    for (Reverse(level), names) in by_level {
        say!("   level {level}: {}", names.join(" "));
    }
    Ok(statuses.into_iter().map(|status| (status.system_id, status.name)).collect())
}

fn table(fabric: &mut Fabric) -> Result<()> {
    let (writer, reader) = (LEAVES[0], LEAVES[3]);
    say!("\n2. The table: {writer} publishes an entry, and {reader} in the other pod reads it.");
    fabric.client(writer)?.table_put(MAC_ENTRY, "192.0.2.1", &TableOptions::new())?;
    let (entry, publisher) = fabric.wait_for("the entry", |fabric| {
        let mut client = fabric.client(reader)?;
        let Some(entry) = client.table_get(MAC_ENTRY)?.entries.pop() else { return Ok(None) };
        let publisher = client.table_publishers()?.into_iter().find(|node| node.system_id == entry.origin);
        Ok(publisher.and_then(|node| node.name).map(|name| (entry, name)))
    })?;
    say!("   {reader}: {} = {}, from {publisher}", entry.name, text(&entry.value));
    Ok(())
}

fn north(fabric: &mut Fabric, names: &BTreeMap<SystemId, String>) -> Result<()> {
    say!("\n3. North: each leaf publishes `vtep`. A ToF gathers them all, a spine those of its pod.");
    for (host, leaf) in (1..).zip(LEAVES) {
        fabric.client(leaf)?.put("vtep", format!("192.0.2.{host}"), &PutOptions::north())?;
    }
    for (node, expected) in [(TOFS[0], LEAVES.len()), (SPINES[0], LEAVES.len() / 2)] {
        let gathered = fabric.wait_for("the leaves' keys", |fabric| {
            Ok(Some(entries(fabric, node, "vtep")?).filter(|entries| entries.len() >= expected))
        })?;
        let origin = |entry: &Entry| names.get(&entry.origin).cloned().unwrap_or(entry.origin.to_string());
        let gathered: Vec<_> =
            gathered.iter().map(|entry| format!("{}={}", origin(entry), text(&entry.value))).collect();
        say!("   {:8} {}", format!("{node}:"), gathered.join(" "));
    }
    Ok(())
}

fn south(fabric: &mut Fabric) -> Result<()> {
    say!("\n4. South: both ToFs publish `ntp`, and one value wins.");
    for (tof, server) in TOFS.into_iter().zip(NTP_SERVERS) {
        fabric.client(tof)?.put("ntp", server, &PutOptions::south())?;
    }
    let spine = SPINES[0];
    let candidates = fabric.wait_for("both values", |fabric| {
        Ok(Some(fabric.client(spine)?.explain("ntp")?.candidates).filter(|all| all.len() >= TOFS.len()))
    })?;
    for candidate in candidates {
        let origin = candidate.name.unwrap_or(candidate.origin.to_string());
        let verdict = if candidate.selected { "wins" } else { "loses" };
        say!("   {spine}: {} from {origin} {verdict} ({})", text(&candidate.value), candidate.reason);
    }
    say!("   {} is on {}", NTP_SERVERS[1], wait_for_ntp(fabric, NTP_SERVERS[1])?);
    Ok(())
}

fn target(fabric: &mut Fabric) -> Result<()> {
    let (tof, chosen) = (TOFS[0], LEAVES[2]);
    say!("\n5. Key Target: {tof} aims `drain` at {chosen}.");
    let mut client = fabric.client(tof)?;
    client.put("drain", "yes", &PutOptions::south().to_nodes([chosen]))?;
    let holders = fabric.wait_for("the targeted key", |fabric| {
        Ok(Some(leaves_with(fabric, "drain", "yes")?).filter(|leaves| leaves.contains(&chosen)))
    })?;
    let others: Vec<_> = LEAVES.into_iter().filter(|leaf| !holders.contains(leaf)).collect();
    say!("   mask {}: on {}, not on {}", client.target([chosen])?.mask, holders.join(" "), others.join(" "));
    Ok(())
}

fn restart(fabric: &mut Fabric) -> Result<()> {
    let restarted = TOFS[1];
    say!(
        "\n6. Restart: {restarted}, whose `ntp` wins, restarts as in an upgrade, while the others watch every key."
    );
    let mut watchers = Vec::new();
    for node in nodes().filter(|&node| node != restarted) {
        let mut watcher = fabric.client(node)?;
        watcher.watch(&Filter::all())?;
        while !watcher.next_events()?.events.contains(&Event::Synced) {}
        watcher.set_timeout(Some(Duration::from_millis(1)))?;
        watchers.push(watcher);
    }
    fabric.restart(restarted)?;
    fabric
        .wait_for("the restart", |fabric| Ok(fabric.client(restarted)?.status()?.converged.then_some(())))?;
    let mut events = 0;
    for watcher in &mut watchers {
        loop {
            match watcher.next_events() {
                Err(Error::TimedOut) => break,
                next => events += next?.events.len(),
            }
        }
    }
    say!("   {} watchers saw {events} events", watchers.len());
    Ok(())
}

fn fail_over(fabric: &mut Fabric) -> Result<()> {
    let (winner, leaf) = (TOFS[1], LEAVES[0]);
    say!("\n7. Fail-over: kill -9 {winner}, while {leaf} watches `ntp`.");
    let mut watcher = fabric.client(leaf)?;
    watcher.watch(&Filter::prefix("ntp"))?;
    while !watcher.next_events()?.events.contains(&Event::Synced) {}
    watcher.set_timeout(Some(Duration::from_millis(50)))?;

    fabric.kill(winner);
    let killed = Instant::now();
    let mut taken_over = false;
    while !taken_over {
        let events = fabric.wait_for("the other ToF's value", |_| match watcher.next_events() {
            Err(Error::TimedOut) => Ok(None),
            events => Ok(Some(events?.events)),
        })?;
        for event in events {
            let description = match &event {
                Event::Put(entry) => format!("put {}", text(&entry.value)),
                Event::Delete(deletion) => format!("delete ({})", deletion.reason),
                other => format!("{other:?}"),
            };
            say!("   {leaf}: {description}, {:.1} s later", killed.elapsed().as_secs_f64());
            taken_over |= matches!(event, Event::Put(entry) if entry.value == NTP_SERVERS[0].as_bytes());
        }
    }
    wait_for_ntp(fabric, NTP_SERVERS[0])?;
    fabric.spawn(winner)?;
    let leaves = wait_for_ntp(fabric, NTP_SERVERS[1])?;
    say!("   {winner} restarts with its stored keys: {} is back on {leaves}", NTP_SERVERS[1]);
    Ok(())
}

fn lasting_file(fabric: &mut Fabric) -> Result<()> {
    let (writer, reader) = (LEAVES[0], LEAVES[3]);
    say!(
        "\n8. A file that outlives its writer: {writer} puts it with `--retain fabric`, then kill -9 {writer}."
    );
    let options = TableOptions::new().retain(Retain::Fabric);
    fabric.client(writer)?.table_put(FILE, format!("server {}", NTP_SERVERS[0]), &options)?;
    fabric.kill(writer);
    let latest = |fabric: &Fabric, name: &str| -> Result<_> {
        Ok(fabric.client(reader)?.table_get(name)?.entries.into_iter().next())
    };
    fabric.wait_for("the writer to be missed", |fabric| {
        Ok(latest(fabric, MAC_ENTRY)?.is_none().then_some(()))
    })?;
    say!("   {reader}: {MAC_ENTRY} has gone with {writer}");
    let file = fabric.wait_for("the file", |fabric| latest(fabric, FILE))?;
    say!("   {reader}: {FILE} stays: {}", text(&file.value));
    // With --keep, the whole fabric is there to be tried.
    fabric.spawn(writer)?;
    fabric.wait_for("the writer's return", |fabric| latest(fabric, MAC_ENTRY)).map(drop)
}

fn grants(fabric: &mut Fabric) -> Result<()> {
    let writer = LEAVES[3];
    say!("\n9. Grants: {writer} tries to replace that file.");
    match fabric.client(writer)?.table_put(FILE, "server 203.0.113.66", &TableOptions::new()) {
        Err(error) if error.reason() == Some("permission-denied") => say!("   refused: {error}"),
        outcome => bail!("the put was not refused for its grants: {outcome:?}"),
    }
    Ok(())
}
