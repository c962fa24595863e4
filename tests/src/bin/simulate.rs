//! Runs simulated histories beyond those of the test suite, and counts packets in a large fabric.

use std::process::ExitCode;
use std::time::Instant;

use accounting_allocator::AccountingAlloc;
use clap::Parser;
use mimalloc::MiMalloc;
use rift_kv_tests::sim::figures::{Cost, LoadedFabric};
use rift_kv_tests::sim::scale::{Hubs, LargeFabric, Phase, pass_time};
use rift_kv_tests::sim::{Clos, Traffic, history, secs};
use rift_proto::Role;

#[global_allocator]
static ALLOCATOR: AccountingAlloc<MiMalloc> = AccountingAlloc::with_allocator(MiMalloc);

/// Simulates fabrics of real nodes on a virtual clock.
#[derive(Parser)]
enum Command {
    /// Checks the history of each seed in a range, on every core
    Run {
        /// How many seeds
        count: u64,
        /// The first seed
        #[arg(long, default_value_t = 0)]
        from: u64,
    },
    /// Runs one history, and prints every action, packet and event
    Replay { seed: u64 },
    /// Reports convergence and packets per update in a fabric of three levels
    Figures {
        /// Pods of 32 leaves and 4 spines, under 4 ToFs
        #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u8).range(1..))]
        pods: u8,
        /// North keys on each leaf
        #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        keys: u32,
    },
    /// Starts a large fabric, and reports its packets and the memory and the longest turn of a ToF
    Scale {
        /// Pods of 40 leaves and 4 spines, under 4 planes of 2 ToFs. 250 take 16 GB
        #[arg(long, default_value_t = 26, value_parser = clap::value_parser!(u8).range(2..))]
        pods: u8,
        /// North keys of 64 bytes on each leaf
        #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        keys: u32,
        /// Topics of the table
        #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..))]
        topics: u16,
        /// How many of them each leaf holds
        #[arg(long, default_value_t = 10)]
        held: usize,
        /// In how many of those it has an entry
        #[arg(long, default_value_t = 1)]
        published: usize,
    },
    /// Starts servers that each have an uplink to two hubs, sends them an update, and ends one hub
    Hubs {
        #[arg(long, default_value_t = 2000, value_parser = clap::value_parser!(u16).range(1..=60_000))]
        servers: u16,
        /// The servers derive their level, and are not set to be leaves
        #[arg(long)]
        auto: bool,
    },
}

fn main() -> anyhow::Result<ExitCode> {
    let passed = match Command::parse() {
        Command::Run { count, from } => {
            let (start, seeds) = (Instant::now(), from..from.saturating_add(count));
            let failed = history::run_all(seeds.clone(), |failure| println!("{failure}"));
            println!("seeds {seeds:?}: {} failed, in {:.1?}", failed.len(), start.elapsed());
            failed.is_empty()
        }
        Command::Replay { seed } => history::run(seed, true)
            .inspect(|traffic| println!("seed {seed} passed with {traffic:?}"))
            .inspect_err(|failure| println!("{failure}"))
            .is_ok(),
        Command::Figures { pods, keys } => {
            figures(Clos { tofs: 4, pods: pods.into(), spines_per_pod: 4, leaves_per_pod: 32 }, keys)?;
            true
        }
        Command::Scale { pods, keys, topics, held, published } => {
            let clos = Clos { tofs: 8, pods: pods.into(), spines_per_pod: 4, leaves_per_pod: 40 };
            println!(
                "{clos:?}: {} leaves, each with {keys} keys and {held} of {topics} topics",
                clos.leaves().count()
            );
            let mut fabric = LargeFabric::new(clos, keys);
            fabric.fill_table(topics.into(), held, published);
            scale(fabric)?;
            true
        }
        Command::Hubs { servers, auto } => {
            hubs(Hubs::new(servers.into(), if auto { Role::Auto } else { Role::Leaf }))
        }
    };
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn report(what: &str, Phase { took, traffic: Traffic { lies, ties, tides, tires } }: Phase) {
    println!("{what}: {took:.1?} of virtual time, {lies} LIEs, {ties} TIEs, {tides} TIDEs, {tires} TIREs");
}

fn hubs(mut hubs: Hubs) -> bool {
    report("cold start", hubs.converge());
    let mut flaps = hubs.net.adjacencies_lost();
    hubs.net.settle();
    report("idle", pass_time(&mut hubs.net, secs(5)));
    flaps += hubs.net.adjacencies_lost();
    report("a first entry", hubs.update());
    report("its update", hubs.update());
    let (phase, events) = hubs.hub_death();
    report("a hub dies", phase);
    hubs.net.settle();
    println!("{flaps} flaps before that, and {events} events for it; every node agrees with the oracle");
    flaps + events == 0
}

fn scale(mut fabric: LargeFabric) -> anyhow::Result<()> {
    let settle = |fabric: &mut LargeFabric| {
        fabric.settle()?;
        println!(
            "  every node agrees with the oracle; longest turn of a ToF: {:.1?}",
            fabric.take_longest_turn()
        );
        anyhow::Ok(())
    };
    report("cold start", fabric.converge());
    settle(&mut fabric)?;
    report("idle", fabric.idle());
    report("north update", fabric.north_update());
    report("south update", fabric.south_update());
    report("a ToF loses a pod", fabric.pod_loss());
    settle(&mut fabric)?;

    ALLOCATOR.count();
    fabric.drop_tof();
    let change = ALLOCATOR.count().since_last;
    println!(
        "memory of a ToF: {:.1} MiB on the heap",
        (change.dealloc - change.alloc) as f64 / f64::from(1 << 20)
    );
    Ok(())
}

fn figures(clos: Clos, keys: u32) -> anyhow::Result<()> {
    println!("{clos:?}: {} leaves with {keys} keys each", clos.leaves().count());
    let unreduced = cold_start(clos, keys, false)?.north_update()?;
    print_cost("north update", unreduced, None);
    let mut fabric = cold_start(clos, keys, true)?;
    print_cost("north update", fabric.north_update()?, Some(unreduced));
    let untargeted = fabric.south_update(None)?;
    print_cost("south update for every node", untargeted, None);
    for leaves in [1, 4, 16] {
        let cost = fabric.south_update(Some(leaves))?;
        print_cost(&format!("south update for {leaves} of the leaves"), cost, Some(untargeted));
    }
    Ok(())
}

fn cold_start(clos: Clos, keys: u32, flood_reduction: bool) -> anyhow::Result<LoadedFabric> {
    println!("flood reduction {}", if flood_reduction { "on" } else { "off" });
    let fabric = LoadedFabric::converge(clos, keys, flood_reduction)?;
    println!("  cold start: {:.3?} of virtual time, {:?}", fabric.convergence, fabric.cold_start);
    Ok(fabric)
}

fn print_cost(what: &str, cost: Cost, baseline: Option<Cost>) {
    let saved = baseline.map(|baseline| 100.0 * (1.0 - cost.packets() / baseline.packets()));
    let saved = saved.map_or(String::new(), |percent| format!(", {percent:.1}% saved"));
    println!("  {what}: {:.1} TIEs and {:.1} TIREs{saved}", cost.ties, cost.tires);
}
