//! Real daemons, in a chain of three and in a Clos, measured beside what a user would pick instead.
//!
//! ```text
//! cargo run --release -p rift-kv-tests --bin bench -- --chart chart.svg
//! ```

mod chart;
mod client;
mod clos;
mod credentials;
mod events;
mod fabric_entries;
mod gauges;
mod heavy;
mod http;
mod hubs;
mod measures;
mod policer;
mod report;
mod results;
mod setup;
mod systems;
mod table;
mod turns;

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Parser, ValueEnum};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use results::{Measure, Results, Subject};
use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::is_installed;
use serde_json::Value;

/// Measures rift-kvd from a put at one end of leaf, spine and ToF to the event at the other, and prints
/// Markdown tables. Needs no root. Keys kept on disk go under TMPDIR.
#[derive(Parser)]
struct Options {
    /// What to measure [default: everything]
    #[arg(value_enum)]
    measures: Vec<Measure>,
    /// Whom to measure [default: all that are installed]
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Subject>,
    /// Each figure is the median of this many rounds
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Keys in a bulk transfer. The other workloads shrink with it
    #[arg(long, default_value_t = setup::FULL_SIZE, value_parser = clap::value_parser!(u32).range(1000..=10_000_000))]
    keys: u32,
    /// The rift-kvd to measure [default: a release build, made now]
    #[arg(long, value_name = "PATH")]
    daemon: Option<PathBuf>,
    /// Another rift-kvd, such as the last release, to measure in turns with it and compare
    #[arg(long, value_name = "PATH")]
    baseline: Option<PathBuf>,
    /// Write an SVG chart here
    #[arg(long, value_name = "PATH")]
    chart: Option<PathBuf>,
    /// Be one hop of the floor
    #[arg(long, hide = true, num_args = 2)]
    relay: Vec<String>,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let [from, to] = &options.relay[..] {
        return systems::floor::relay(from, to);
    }
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    let daemon = options.daemon.map_or_else(|| build("rift-kvd", "rift-kvd"), Ok)?;
    for program in [&daemon].into_iter().chain(&options.baseline) {
        ensure!(program.is_file(), "there is no {}", program.display());
    }
    Lab::new().map_err(|why| anyhow!("cannot make network namespaces: {why}"))?;
    let mut subjects = all_if_empty(options.only);
    subjects.retain(|subject| is_available(subject.program(), subject.name()));
    let mut measures = all_if_empty(options.measures);
    measures.retain(|&measure| {
        let needs_nft = matches!(measure, Measure::Loss | Measure::HeavyLoss | Measure::Policer);
        is_available(needs_nft.then_some("nft"), &format!("{measure:?}"))
    });

    if measures.contains(&Measure::Credentials)
        && !env::current_exe()?.with_file_name("netns-socket").exists()
    {
        build("rift-kv-tests", "netns-socket")?;
    }

    let (mut results, mut baseline) = (Results::default(), Results::default());
    let mut failures = 0;
    for measure in measures {
        // The subjects take turns within a round, so that a machine that drifts treats them alike.
        for round in 1..=options.rounds {
            for &subject in subjects.iter().filter(|&&subject| measure.applies_to(subject)) {
                let other = options.baseline.as_deref().filter(|_| subject.direction().is_some());
                let builds = Vec::from_iter([daemon.as_path()].into_iter().chain(other));
                let outcomes = measures::run(&builds, options.keys, measure, subject)
                    .unwrap_or_else(|error| vec![Err(error)]);
                let records = [(&mut results, ""), (&mut baseline, " (baseline)")];
                for (outcome, (results, remark)) in outcomes.into_iter().zip(records) {
                    eprint!("{measure:?}, round {round}, {}{remark}: ", subject.name());
                    match outcome {
                        Ok((figures, turns)) => {
                            eprintln!("{}", results.record(subject, figures));
                            if let Some(turns) = turns {
                                results.record_turns(measure, subject, turns);
                            }
                        }
                        Err(error) => {
                            eprintln!("FAILED: {error:#}");
                            failures += 1;
                        }
                    }
                }
            }
        }
    }
    print!("{}", report::markdown(&results, options.keys, options.rounds));
    if options.baseline.is_some() {
        print!("\n{}", report::against_baseline(&results, &baseline));
    }
    if let Some(path) = options.chart {
        fs::write(&path, chart::svg(&results)).with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(failures == 0, "{failures} measurements failed, and the tables leave them out");
    Ok(())
}

fn all_if_empty<T: ValueEnum>(chosen: Vec<T>) -> Vec<T> {
    if chosen.is_empty() { T::value_variants().to_vec() } else { chosen }
}

fn is_available(program: Option<&str>, what: &str) -> bool {
    let missing = program.filter(|program| !is_installed(program));
    missing.inspect(|program| eprintln!("{what} is left out: {program} is not installed")).is_none()
}

fn build(package: &str, program: &str) -> Result<PathBuf> {
    let build = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--package", package, "--bin", program])
        .arg("--message-format=json-render-diagnostics")
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo; name a daemon with --daemon")?;
    ensure!(build.status.success(), "cannot build {program}");
    let mut messages = serde_json::Deserializer::from_slice(&build.stdout).into_iter::<Value>().flatten();
    messages
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .context("cargo built nothing")
}
