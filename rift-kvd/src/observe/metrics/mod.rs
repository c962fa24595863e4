//! Prometheus metrics. Each scrape reads what the engine counts anyway, so they cost nothing between.

mod http;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use rift_kv_client::messages::Neighbor;
use rift_proto::{Direction, PacketCounts};

use crate::engine::Engine;
pub use http::{bind, serve};

const LINK_STATES: [&str; 5] = ["down", "one-way", "two-way", "three-way", "multiple-neighbors-wait"];

type Labels = Vec<(&'static str, String)>;

fn render(engine: &Engine) -> String {
    let mut metrics = Metrics(Registry::with_prefix("rift_kvd"));
    metrics.node(engine);
    metrics.links(&engine.links.neighbors(&engine.node, engine.now()));
    metrics.packets(engine);
    metrics.store(engine);
    let mut text = String::new();
    // Writing to a string cannot fail.
    _ = prometheus_client::encoding::text::encode(&mut text, &metrics.0);
    prometheus_format(&text)
}

/// The encoder writes OpenMetrics. Prometheus's own text format, which more tools read, differs in
/// describing a counter by its full name.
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
    fn node(&mut self, engine: &Engine) {
        let (node, version) = (&engine.node, env!("CARGO_PKG_VERSION"));
        let identity = labels([
            ("version", version),
            ("name", &engine.name),
            ("system_id", &node.system_id().to_string()),
        ]);
        self.gauges("node_info", "The version and identity of this node", [(identity, 1)]);
        self.gauge("uptime_seconds", "Time since the start", engine.started.elapsed().as_secs() as usize);
        let level = node.level().map_or(-1, |level| i64::from(level.0));
        self.0.register("level", "The level of this node, or -1 until it is known", ConstGauge::new(level));
        self.gauge(
            "converged",
            "1 if an adjacency is up and each has exchanged its database",
            node.converged().into(),
        );
    }

    fn links(&mut self, links: &[Neighbor]) {
        let interface = |link: &Neighbor| labels([("interface", &link.interface)]);
        let states = links.iter().flat_map(|link| {
            LINK_STATES.map(|state| {
                (labels([("interface", &link.interface), ("state", state)]), (link.state == state).into())
            })
        });
        self.gauges("adjacency_state", "1 for the state that a link is in", states);
        self.gauge(
            "adjacencies",
            "Links in state three-way",
            links.iter().filter(|link| link.state == "three-way").count(),
        );
        let flaps = links.iter().map(|link| (interface(link), link.flaps));
        self.counters("adjacency_flaps", "Adjacencies lost", flaps);
        let queues = links.iter().map(|link| (interface(link), link.queued_ties));
        self.gauges("queued_ties", "TIEs that the neighbor has yet to acknowledge", queues);
    }

    fn packets(&mut self, engine: &Engine) {
        let counters = engine.node.counters();
        let by_type = |counts: &PacketCounts| {
            [("lie", counts.lie), ("tie", counts.tie), ("tide", counts.tide), ("tire", counts.tire)]
                .map(|(kind, count)| (labels([("type", kind)]), count))
        };
        self.counters("packets_received", "Packets received", by_type(&counters.received));
        self.counters("packets_sent", "Packets sent", by_type(&counters.sent));
        let dropped = engine.dropped_packets().map(|(reason, count)| (labels([("reason", reason)]), count));
        self.counters("packets_dropped", "Packets dropped and TIEs discarded", dropped);
        self.0.register("retransmissions", "TIEs sent again", ConstCounter::new(counters.retransmissions));
    }

    fn store(&mut self, engine: &Engine) {
        let (lsdb, view) = (engine.node.lsdb_size(), engine.node.view());
        self.gauge("lsdb_ties", "TIEs in the database", lsdb.ties);
        self.gauge("lsdb_bytes", "Size of the database", lsdb.bytes);
        self.gauge("lsdb_limit_bytes", "The setting limits.lsdb_bytes", engine.config.limits.lsdb_bytes);
        let entries = [Direction::North, Direction::South]
            .map(|way| (labels([("direction", way.as_str())]), view.len(way)));
        self.gauges("entries", "Entries held, those in transit included", entries);
        self.gauge("published_keys", "Keys published on this node", engine.node.published_count());
        self.gauge("clients", "Connections to the API socket", engine.watches.clients());
        self.gauge("watches", "Watches of all clients", engine.watches.len());
        let split_brains = ConstCounter::new(engine.log.split_brains);
        self.0.register("split_brains", "Times that ToFs were found to differ on a key", split_brains);
        let latency = engine.publications.commit_latency();
        self.0.register("storage_commit_seconds", "Time to write and sync a group of changes", latency);
        let failures = ConstCounter::new(engine.publications.storage_failures());
        self.0.register("storage_failures", "Changes that could not be written", failures);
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
