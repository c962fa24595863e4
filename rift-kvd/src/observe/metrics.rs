//! Prometheus metrics. Each scrape samples what the engine counts anyway, so they cost nothing between
//! scrapes.

use std::collections::BTreeMap;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use rift_kv_client::messages::{Health, Neighbor, Problem, Status};
use rift_proto::{Counters, LinkState, PacketCounts};
use strum::VariantNames;

use super::{log, problems, turns};

type Labels = Vec<(&'static str, String)>;

/// The engine at one moment.
pub struct Sample {
    pub health: Health,
    pub links: Vec<Neighbor>,
    /// The adjacencies that each listener has lost, on links that it has forgotten too.
    pub listeners: BTreeMap<String, u64>,
    pub counters: Counters,
    pub lsdb_limit_bytes: usize,
    pub split_brains: u64,
    pub commit_latency: Histogram,
    pub storage_failures: u64,
}

pub fn render(sample: Sample) -> String {
    let mut metrics = Metrics(Registry::with_prefix("rift_kvd"));
    metrics.node(&sample.health.status);
    metrics.problems(&sample.health.problems);
    metrics.links(&sample);
    metrics.packets(&sample);
    metrics.store(sample);
    metrics.threads();
    let mut text = String::new();
    // Writing to a string cannot fail.
    _ = prometheus_client::encoding::text::encode(&mut text, &metrics.0);
    prometheus_format(&text)
}

/// Converts the encoder's OpenMetrics to Prometheus's own text format, which more tools read. That has no end
/// marker, and describes a counter by its full name, with `_total`.
fn prometheus_format(open_metrics: &str) -> String {
    let counters =
        open_metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    let mut text = open_metrics.trim_end_matches("# EOF\n").to_owned();
    for description in counters.flat_map(|name| [format!("# HELP {name}"), format!("# TYPE {name}")]) {
        text = text.replacen(&format!("{description} "), &format!("{description}_total "), 1);
    }
    text
}

struct Metrics(Registry);

impl Metrics {
    fn node(&mut self, status: &Status) {
        let identity = labels([
            ("version", &status.version),
            ("name", &status.name),
            ("system_id", &status.system_id.to_string()),
        ]);
        self.gauges("node_info", "The version and identity of this node", [(identity, 1)]);
        self.gauge("uptime_seconds", "Time since the start", status.uptime_seconds as usize);
        let level = status.level.map_or(-1, |level| i64::from(level.0));
        self.0.register("level", "The level of this node, or -1 until it is known", ConstGauge::new(level));
        self.gauge(
            "converged",
            "1 if an adjacency is up and each has exchanged its database",
            status.converged.into(),
        );
    }

    fn problems(&mut self, present: &[Problem]) {
        let count = |kind| (labels([("kind", kind)]), present.iter().filter(|it| it.kind == kind).count());
        self.gauges("problems", "What is wrong now", problems::kinds().map(count));
    }

    /// A listener's links have its name, so they count together however many there are.
    fn links(&mut self, Sample { links, listeners, .. }: &Sample) {
        let mut named = BTreeMap::from_iter(listeners.keys().map(|name| (name, Vec::new())));
        links.iter().for_each(|link| named.entry(&link.interface).or_default().push(link));
        let states = named.iter().flat_map(|(name, links)| {
            ["down"].iter().chain(LinkState::VARIANTS).map(|&state| {
                let count = links.iter().filter(|link| link.state == state).count();
                (labels([("interface", name), ("state", state)]), count)
            })
        });
        self.gauges(
            "adjacency_state",
            "1 for the state that a link is in; for a listener, its links in each",
            states,
        );
        self.gauge(
            "adjacencies",
            "Links in state three-way",
            links.iter().filter(|link| link.state == "three-way").count(),
        );
        let flaps = named.iter().map(|(&name, links)| {
            let flaps = listeners.get(name).copied().unwrap_or_else(|| links.iter().map(|it| it.flaps).sum());
            (labels([("interface", name)]), flaps)
        });
        self.counters("adjacency_flaps", "Adjacencies lost", flaps);
        let queues = named.iter().map(|(name, links)| {
            (labels([("interface", name)]), links.iter().map(|link| link.queued_ties).sum())
        });
        self.gauges("queued_ties", "TIEs that the neighbor has yet to acknowledge", queues);
    }

    fn packets(&mut self, Sample { counters, health: Health { status, .. }, .. }: &Sample) {
        let by_type = |counts: &PacketCounts| {
            [("lie", counts.lie), ("tie", counts.tie), ("tide", counts.tide), ("tire", counts.tire)]
                .map(|(kind, count)| (labels([("type", kind)]), count))
        };
        self.counters("packets_received", "Packets received", by_type(&counters.received));
        self.counters("packets_sent", "Packets sent", by_type(&counters.sent));
        let dropped =
            status.dropped_packets.iter().map(|(reason, &count)| (labels([("reason", reason)]), count));
        self.counters("packets_dropped", "Packets dropped and TIEs discarded", dropped);
        self.0.register("retransmissions", "TIEs sent again", ConstCounter::new(counters.retransmissions));
    }

    fn store(&mut self, sample: Sample) {
        let status = &sample.health.status;
        self.gauge("lsdb_ties", "TIEs in the database", status.lsdb_ties);
        self.gauge("lsdb_bytes", "Size of the database", status.lsdb_bytes);
        self.gauge("lsdb_limit_bytes", "The setting limits.lsdb_bytes", sample.lsdb_limit_bytes);
        let entries = [("north", status.north_entries), ("south", status.south_entries)]
            .map(|(direction, count)| (labels([("direction", direction)]), count));
        self.gauges("entries", "Entries held, those in transit included", entries);
        self.gauge("published_keys", "Keys published on this node", status.published_keys);
        self.gauge("table_entries", "Entries of the fabric table", sample.health.table_entries);
        self.gauge("table_published", "Entries published on this node", sample.health.table_published);
        self.gauge("clients", "Connections to the API socket", status.clients);
        self.gauge("watches", "Watches of all clients", status.watches);
        let split_brains = ConstCounter::new(sample.split_brains);
        self.0.register("split_brains", "Times that ToFs were found to differ on a key", split_brains);
        self.0.register(
            "storage_commit_seconds",
            "Time to write and sync a group of changes",
            sample.commit_latency,
        );
        let failures = ConstCounter::new(sample.storage_failures);
        self.0.register("storage_failures", "Changes that could not be written", failures);
    }

    fn threads(&mut self) {
        self.0.register(
            "turn_seconds",
            "Processor time of each turn of the protocol thread",
            turns::histogram(),
        );
        let dropped = ConstCounter::new(log::dropped_lines());
        self.0.register("log_dropped_lines", "Log lines dropped because no one read them in time", dropped);
    }

    fn gauge(&mut self, name: &str, help: &str, value: usize) {
        self.0.register(name, help, ConstGauge::new(value as u64));
    }

    fn gauges(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (Labels, usize)>) {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in samples {
            family.get_or_create(&labels).set(value as i64);
        }
        self.0.register(name, help, family);
    }

    fn counters(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Counter>::default();
        for (labels, value) in samples {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }
}

fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs.into_iter().map(|(name, value)| (name, value.to_owned())).collect()
}
