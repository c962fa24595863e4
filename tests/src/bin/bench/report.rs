//! The results as Markdown.

use std::{fs, thread};

use clap::ValueEnum;

use crate::client::{BATCH, VALUE_LEN};
use crate::measures::CONSENSUS_SHARE;
use crate::results::{Metric, Results, Subject, Target, grouped, rounded, with_unit};
use crate::setup::FULL_SIZE;
use crate::turns::{TURN_LIMIT, Turns};

/// Those that more than rift-kvd is measured on.
pub const COMPARED: [Metric; 6] =
    [Metric::LatencyP50, Metric::LatencyP99, Metric::Bulk, Metric::Hot, Metric::Memory, Metric::WatchersP50];

pub fn markdown(results: &Results, keys: u32, rounds: u32) -> String {
    let scale =
        if keys < FULL_SIZE { " **Scaled down: the targets are set for a million keys.**" } else { "" };
    format!(
        "{} keys of {VALUE_LEN} bytes in batches of {}; medians of {rounds} rounds on {}.{scale}\n\n{}\n{}\n{}\n\
         Redis's events carry no value. NATS KV and etcd run consensus, so they promise more than the others: \
         an acknowledged write is on a majority. Their bulk transfers have 1/{CONSENSUS_SHARE} of the keys.\n",
        grouped(keys.into()),
        grouped(BATCH.into()),
        hardware(),
        targets(results),
        turns(results),
        comparison(results),
    )
}

fn hardware() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = thread::available_parallelism().map_or(1, usize::from);
    format!("{cores} cores ({})", model.map_or("unknown model", |(_, model)| model))
}

fn row(cells: impl IntoIterator<Item = impl Into<String>>) -> String {
    format!("| {} |\n", cells.into_iter().map(Into::into).collect::<Vec<_>>().join(" | "))
}

fn targets(results: &Results) -> String {
    let mut table =
        row(["Measure", "Way", "Target", "Figure", "Compared with", "Ratio", "Result"]) + &row(["---"; 7]);
    for &metric in Metric::ALL {
        for (subject, figure) in results.medians(metric) {
            let Some(direction) = subject.direction() else { continue };
            let way = if matches!(
                metric,
                Metric::IdleLeafMemory | Metric::IdleLeafCpu | Metric::IdleTofCpu | Metric::DiskLimit
            ) {
                ""
            } else {
                direction.as_str()
            };
            let [target, base, ratio, verdict] = judge(results, metric, subject, figure);
            table +=
                &row([metric.title(), way, &target, &with_unit(figure, metric), &base, &ratio, &verdict]);
        }
    }
    table
}

/// The target in words, the figure that it refers to, the ratio to that, and whether it is met.
fn judge(results: &Results, metric: Metric, subject: Subject, figure: f64) -> [String; 4] {
    let redis = results.median(metric, Subject::Redis);
    let own = |other| results.median(other, subject);
    let (words, base, allowed) = match metric.target() {
        Target::None => return Default::default(),
        Target::Under(limit) => ("under this".into(), Some(limit), 0.0..=1f64.next_down()),
        Target::AtLeast(limit) => ("at least this".into(), Some(limit), 1.0..=f64::MAX),
        Target::NoMoreThanRedis => ("no more than Redis".into(), redis, 0.0..=1.0),
        Target::WithinTimesRedis(times) => (format!("at most {times} × Redis"), redis, 0.0..=times),
        Target::AtLeastTimesRedis { north, south } => {
            let times = if subject == Subject::North { north } else { south };
            (format!("at least {times} × Redis"), redis, times..=f64::MAX)
        }
        Target::AtLeastShareOf(share, other) => {
            (format!("at least {:.0}% of unsigned", share * 100.0), own(other), share..=f64::MAX)
        }
        Target::WithinTimes(times, other) => (format!("grows at most {times} ×"), own(other), 0.0..=times),
        Target::WithinTimesThatOf(times, other, name) => {
            (format!("at most {times} × {name}"), own(other), 0.0..=times)
        }
        Target::WithinTimesOrUnder(times, other, limit) => {
            let words = format!("within {times} × its twin, or under {}", with_unit(limit, metric));
            (words, own(other), 0.0..=if figure < limit { f64::MAX } else { times })
        }
    };
    let Some(base) = base else { return [words, String::new(), String::new(), "not compared".into()] };
    let verdict = if allowed.contains(&(figure / base)) { "met" } else { "**missed**" };
    let (ratio, base) = (rounded(figure / base), with_unit(base, metric));
    match words.strip_suffix("this") {
        Some(words) => [format!("{words}{base}"), String::new(), ratio, verdict.into()],
        None => [words, base, ratio, verdict.into()],
    }
}

fn turns(results: &Results) -> String {
    if results.turns.is_empty() {
        return "The daemon's metrics have no histogram of its turns.\n".into();
    }
    let over = format!("Over {} ms", TURN_LIMIT * 1e3);
    let mut table = row(["Case", "Way", "Turns", "Longest turn", &over, "Result"]) + &row(["---"; 6]);
    for ((measure, subject), Turns { count, over_limit, longest: (lower, upper) }) in &results.turns {
        let longest = match upper.is_finite() {
            true => format!("{} to {} ms", rounded(lower * 1e3), rounded(upper * 1e3)),
            false => format!("over {} ms", rounded(lower * 1e3)),
        };
        let case = measure.to_possible_value().expect("no case is hidden");
        let way = subject.direction().map_or("", |direction| direction.as_str());
        let verdict = if *over_limit == 0 { "met" } else { "**missed**" };
        table += &row([case.get_name(), way, &grouped(*count), &longest, &grouped(*over_limit), verdict]);
    }
    table
}

/// Each figure beside that of the baseline's daemon.
pub fn against_baseline(results: &Results, baseline: &Results) -> String {
    let mut table = row(["Measure", "System", "Baseline", "Figure", "Ratio"]) + &row(["---"; 5]);
    for &metric in Metric::ALL {
        for (subject, before) in baseline.medians(metric) {
            let Some(after) = results.median(metric, subject) else { continue };
            let [before_text, after_text] = [before, after].map(|figure| with_unit(figure, metric));
            table +=
                &row([metric.title(), subject.name(), &before_text, &after_text, &rounded(after / before)]);
        }
    }
    table
}

fn comparison(results: &Results) -> String {
    let metrics: Vec<Metric> =
        COMPARED.into_iter().filter(|&it| results.medians(it).next().is_some()).collect();
    if metrics.is_empty() {
        return String::new();
    }
    let mut table = row(["System"].into_iter().chain(metrics.iter().map(|metric| metric.title())));
    table += &row(vec!["---"; metrics.len() + 1]);
    for &subject in Subject::value_variants() {
        let cell = |&metric: &Metric| results.median(metric, subject).map(|figure| with_unit(figure, metric));
        if metrics.iter().any(|metric| cell(metric).is_some()) {
            table += &row([subject.name().into()]
                .into_iter()
                .chain(metrics.iter().map(|it| cell(it).unwrap_or_default())));
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_is_judged_by_its_median_against_what_the_target_names() {
        let mut results = Results::default();
        for (north, south) in [(100.0, 390.0), (610.0, 395.0), (620.0, 9000.0)] {
            results.record(Subject::North, vec![(Metric::Bulk, north), (Metric::LatencyP50, north)]);
            results.record(Subject::South, vec![(Metric::Bulk, south), (Metric::DuringBulk, 10.0)]);
        }
        results.record(Subject::Redis, vec![(Metric::Bulk, 200.0)]);
        let table = targets(&results);
        for expected in [
            "| north | at least 3 × Redis | 610 keys/s | 200 keys/s | 3.05 | met |",
            "| south | at least 2 × Redis | 395 keys/s | 200 keys/s | 1.98 | **missed** |",
            "| north | no more than Redis | 610 µs |  |  | not compared |",
            "| south | under 10 ms | 10 ms |  | 1 | **missed** |",
        ] {
            assert!(table.contains(expected), "{table}");
        }
    }
}
