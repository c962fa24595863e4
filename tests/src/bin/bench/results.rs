//! What is measured, of whom, and the figures so far.

use std::collections::BTreeMap;

use clap::ValueEnum;
use rift_kv_client::Direction;

use crate::turns::Turns;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Measure {
    /// One update at a time
    Latency,
    /// Keys in batches: rate, memory, and how both grow
    Bulk,
    /// Keys in batches, with both fingerprints
    Signed,
    /// Keys in batches, with `retain: disk`
    Disk,
    /// Pipelined single puts over a hundredth of the keys
    Hot,
    /// One update at a time during a bulk transfer
    DuringBulk,
    /// Carrier lost to a new south winner
    Failover,
    /// Link usable to keys exchanged
    LinkUp,
    /// An idle leaf, and an idle ToF that holds all the keys
    Idle,
    /// One update to 1,000 watchers
    Watchers,
    /// Latency and bulk rate with 5% loss on every link
    Loss,
    /// Batches of large keys through a Clos whose spines drop 20% of the flooding that they get
    HeavyLoss,
    /// Sixteen leaves publish at once to a ToF that is policed at 600 packets a second
    Policer,
    /// One update at a time while 24 clients read from the ToF, beside a ToF with no readers
    Readers,
    /// One `put_many` of a tenth of the keys
    LargeBatch,
    /// One `delete` of all the keys
    PrefixDelete,
    /// The memory that stays a minute after all the keys are deleted
    AfterDelete,
    /// Memory for south keys in a Clos, with 2, 4 and 16 spines
    Clos,
    /// The fabric table, from leaf to leaf over five nodes: latency, bulk, memory, a large value and traffic
    Table,
    /// Entries with `retain: fabric` in a Clos: the reply to a put, and the time until every node has stored many
    FabricEntries,
    /// The table over five nodes with credentials, against a shared secret, and under forged signatures
    Credentials,
    /// 200 servers with credentials on two hubs, and one server beyond 100 ms of round trip and 1% loss
    Hubs,
    /// Consul's KV API over five nodes, beside one Consul agent if that is installed, and 10,000 queries that wait
    Http,
}

impl Measure {
    pub fn applies_to(self, subject: Subject) -> bool {
        match self {
            Measure::Latency => true,
            Measure::Bulk => subject != Subject::Floor,
            Measure::Hot | Measure::Watchers => subject.direction().is_some() || subject == Subject::Redis,
            Measure::Clos | Measure::Table => matches!(subject, Subject::South | Subject::Redis),
            Measure::Failover
            | Measure::FabricEntries
            | Measure::Credentials
            | Measure::Hubs
            | Measure::Http => subject == Subject::South,
            Measure::Idle | Measure::HeavyLoss | Measure::Policer | Measure::Readers => {
                subject == Subject::North
            }
            _ => subject.direction().is_some(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Subject {
    /// rift-kvd, from the leaf to the ToF
    North,
    /// rift-kvd, from the ToF to the leaf
    South,
    /// The same sockets with no logic
    Floor,
    Redis,
    Nats,
    Etcd,
}

impl Subject {
    pub fn name(self) -> &'static str {
        match self {
            Subject::North => "rift-kvd north",
            Subject::South => "rift-kvd south",
            Subject::Floor => "Floor",
            Subject::Redis => "Redis",
            Subject::Nats => "NATS KV",
            Subject::Etcd => "etcd",
        }
    }

    /// What must be installed.
    pub fn program(self) -> Option<&'static str> {
        match self {
            Subject::Redis => Some("redis-server"),
            Subject::Nats => Some("nats-server"),
            Subject::Etcd => Some("etcd"),
            _ => None,
        }
    }

    /// `None` for all but rift-kvd.
    pub fn direction(self) -> Option<Direction> {
        match self {
            Subject::North => Some(Direction::North),
            Subject::South => Some(Direction::South),
            _ => None,
        }
    }
}

/// What a figure is held against.
#[derive(Clone, Copy)]
pub enum Target {
    None,
    Under(f64),
    AtLeast(f64),
    NoMoreThanRedis,
    WithinTimesRedis(f64),
    AtLeastTimesRedis {
        north: f64,
        south: f64,
    },
    /// These three compare with another figure of the same subject.
    AtLeastShareOf(f64, Metric),
    WithinTimes(f64, Metric),
    WithinTimesOrUnder(f64, Metric, f64),
    /// With the name of the other figure.
    WithinTimesThatOf(f64, Metric, &'static str),
}

macro_rules! metrics {
    ($($name:ident: $title:literal, $unit:literal, $target:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Metric { $($name,)* }

        impl Metric {
            pub const ALL: &[Metric] = &[$(Metric::$name,)*];

            pub fn title(self) -> &'static str {
                match self { $(Metric::$name => $title,)* }
            }

            pub fn unit(self) -> &'static str {
                match self { $(Metric::$name => $unit,)* }
            }

            pub fn target(self) -> Target {
                match self { $(Metric::$name => $target,)* }
            }
        }
    };
}

metrics! {
    LatencyP50: "Latency of one update, p50", "µs", Target::NoMoreThanRedis;
    LatencyP99: "Latency of one update, p99", "µs", Target::NoMoreThanRedis;
    Bulk: "Bulk transfer", "keys/s", Target::AtLeastTimesRedis { north: 3.0, south: 2.0 };
    Signed: "Bulk transfer with both fingerprints", "keys/s", Target::AtLeastShareOf(0.7, Metric::Bulk);
    Disk: "Bulk transfer with `retain: disk`", "keys/s", Target::AtLeast(100_000.0);
    DiskLimit: "The disk's limit: one write and sync for each batch", "keys/s", Target::None;
    Hot: "Pipelined single puts over hot keys", "puts/s", Target::AtLeastTimesRedis { north: 1.0, south: 1.0 };
    Memory: "Resident memory per key at the far end", "B", Target::NoMoreThanRedis;
    Time: "Time per key, full size against a tenth", "ns", Target::WithinTimes(1.5, Metric::SmallTime);
    Growth: "Memory per key, full size against a tenth", "B", Target::WithinTimes(1.5, Metric::SmallMemory);
    SmallTime: "Time per key, a tenth of the keys", "ns", Target::None;
    SmallMemory: "Memory per key, a tenth of the keys", "B", Target::None;
    DuringBulk: "Small update during a bulk transfer, p99", "ms", Target::Under(10.0);
    FailoverOne: "Carrier lost to a new winner, one key", "ms", Target::Under(10.0);
    FailoverMany: "Carrier lost to a new winner, a tenth of the keys", "ms", Target::Under(200.0);
    LinkUp: "Link usable to keys exchanged", "ms", Target::Under(100.0);
    IdleLeafMemory: "Idle leaf with two links, memory", "MiB", Target::Under(10.0);
    IdleLeafCpu: "Idle leaf with two links, processor", "% of a core", Target::Under(0.1);
    IdleTofCpu: "Idle ToF holding all the keys, processor", "% of a core", Target::Under(2.0);
    WatchersP50: "One update to the last of 1,000 watchers, p50", "ms", Target::None;
    WatchersP99: "One update to the last of 1,000 watchers, p99", "ms", Target::None;
    LossyBulk: "Bulk transfer with 5% loss, a tenth of the keys", "keys/s", Target::None;
    LossyP50: "Latency with 5% loss, p50", "µs", Target::None;
    LossyP99: "Latency with 5% loss, p99", "µs", Target::Under(8000.0);
    HeavyLoss: "6,000 large keys in a Clos with 20% loss, from the last write", "s", Target::Under(5.0);
    PolicedTime: "Sixteen leaves through a policer, time taken", "× the least", Target::Under(1.5);
    PolicedDrops: "Sixteen leaves through a policer, packets dropped", "%", Target::Under(20.0);
    PolicedFlaps: "Sixteen leaves through a policer, adjacencies lost", "links", Target::Under(1.0);
    UnderReaders: "Small update to a ToF with 24 readers, p99", "ms", Target::WithinTimesOrUnder(3.0, Metric::IdleTwin, 5.0);
    IdleTwin: "Small update to its twin with no readers, p99", "ms", Target::None;
    Reads: "Replies to those readers", "replies/s", Target::None;
    LargeBatch: "One `put_many` of a tenth of the keys", "ms", Target::None;
    PrefixDelete: "One `delete` of all the keys", "ms", Target::None;
    AfterDelete: "Memory kept a minute after deleting all the keys", "MiB", Target::Under(15.0);
    ClosTof: "Clos: memory per south key on a ToF", "B", Target::WithinTimesRedis(1.5);
    ClosSpine: "Clos: memory per south key on a spine", "B", Target::WithinTimesRedis(1.5);
    ClosLeaf: "Clos: memory per south key on a leaf with 4 parents", "B", Target::WithinTimesRedis(1.5);
    TwoParents: "Clos: memory per south key on a leaf with 2 parents", "B", Target::None;
    SixteenParents: "Clos: memory per south key on a leaf with 16 parents", "B", Target::WithinTimes(1.5, Metric::TwoParents);
    TableLatency: "Table: one update from leaf to leaf, p50", "µs", Target::WithinTimesRedis(1.1);
    TableBulk: "Table: bulk transfer, against pipelined `SET`", "entries/s", Target::AtLeastTimesRedis { north: 2.0, south: 2.0 };
    TableLargeValue: "Table: one value of 1 MiB", "ms", Target::Under(100.0);
    TableMemory: "Table: memory per entry on the far leaf", "B", Target::WithinTimesRedis(1.2);
    SmallTableTime: "Table: time per entry, a tenth as many entries as keys", "ns", Target::None;
    SmallTableMemory: "Table: memory per entry, a tenth as many entries as keys", "B", Target::None;
    TableTime: "Table: time per entry, at ten times as many", "ns", Target::WithinTimes(1.5, Metric::SmallTableTime);
    TableGrowth: "Table: memory per entry, at ten times as many", "B", Target::WithinTimes(1.5, Metric::SmallTableMemory);
    TableTwoParents: "Table: memory per entry on a leaf with 2 parents", "B", Target::None;
    TableSixteenParents: "Table: memory per entry on a leaf with 16 parents", "B", Target::WithinTimes(1.1, Metric::TableTwoParents);
    TableTenant: "Table: traffic to a leaf that holds 1 tenant of 100", "% of all", Target::Under(3.0);
    TableReturn: "Table: traffic to the far leaf when a publisher dies and returns", "% of the first flood", Target::Under(1.0);
    DiskPut: "Table: reply to a put with `retain: disk`, p50", "µs", Target::None;
    FabricPut: "Table: reply to a put with `retain: fabric`, p50", "µs", Target::WithinTimesThatOf(1.5, Metric::DiskPut, "`disk`");
    SecretLatency: "Table: one update with a shared secret, p50", "µs", Target::None;
    CredentialLatency: "Table: one update with credentials, p50", "µs", Target::WithinTimesThatOf(2.0, Metric::SecretLatency, "a shared secret");
    CredentialBulk: "Table: bulk transfer with credentials, checked by four nodes", "entries/s", Target::AtLeast(100_000.0);
    ForgeryFlaps: "Adjacencies lost on one link, under forged signatures on another", "", Target::Under(1.0);
    HubUpdate: "Hubs: one update to the last of the servers, p50", "ms", Target::Under(50.0);
    HubUpdateP99: "Hubs: one update to the last of the servers, p99", "ms", Target::Under(50.0);
    HubFlaps: "Hubs: adjacencies lost", "links", Target::Under(1.0);
    HubDeath: "Hubs: events when one of the two dies", "events", Target::Under(1.0);
    LongPath: "An uplink with 100 ms of round trip and 1% loss", "% of the window's rate", Target::AtLeast(25.0);
    HttpWake: "HTTP: from a put on one leaf to a blocking query on another, p50", "µs", Target::WithinTimesThatOf(1.0, Metric::ConsulWake, "Consul");
    ConsulWake: "HTTP: the same on one Consul server, p50", "µs", Target::None;
    ConsulDevWake: "HTTP: the same on `consul agent -dev`, which has no disk, p50", "µs", Target::None;
    WaitingMemory: "HTTP: memory for 10,000 waiting queries", "MiB", Target::Under(100.0);
    UpdateBesideWaiting: "HTTP: one update to the leaf where they wait, p50", "µs", Target::WithinTimesThatOf(1.1, Metric::UpdateBesideNone, "a twin with none");
    UpdateBesideNone: "HTTP: one update to its twin where none wait, p50", "µs", Target::None;
    FabricStored: "Table: entries of the fabric, a hundredth as many as keys, stored on every node of a Clos", "s", Target::Under(2.0);
}

pub type Figures = Vec<(Metric, f64)>;

#[derive(Default)]
pub struct Results {
    rounds: BTreeMap<(Metric, Subject), Vec<f64>>,
    /// Over all rounds.
    pub turns: BTreeMap<(Measure, Subject), Turns>,
}

impl Results {
    /// Adds one round's figures, and returns them as text.
    pub fn record(&mut self, subject: Subject, figures: Figures) -> String {
        let mut shown = Vec::new();
        for (metric, figure) in figures {
            self.rounds.entry((metric, subject)).or_default().push(figure);
            shown.push(format!("{metric:?} {}", with_unit(figure, metric)));
        }
        shown.join(", ")
    }

    pub fn record_turns(&mut self, measure: Measure, subject: Subject, turns: Turns) {
        self.turns.entry((measure, subject)).and_modify(|all| *all = all.and(turns)).or_insert(turns);
    }

    pub fn median(&self, metric: Metric, subject: Subject) -> Option<f64> {
        self.rounds.get(&(metric, subject)).map(|rounds| quantile(rounds, 0.5))
    }

    /// Those that have a figure for this metric.
    pub fn medians(&self, metric: Metric) -> impl Iterator<Item = (Subject, f64)> {
        Subject::value_variants()
            .iter()
            .filter_map(move |&subject| Some((subject, self.median(metric, subject)?)))
    }
}

/// Interpolates between the two nearest samples, of which there must be at least one.
pub fn quantile(samples: &[f64], fraction: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = fraction * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

pub fn with_unit(figure: f64, metric: Metric) -> String {
    let space = if metric.unit().starts_with('%') { "" } else { " " };
    format!("{}{space}{}", rounded(figure), metric.unit())
}

/// Three significant digits, with commas between the thousands.
pub fn rounded(figure: f64) -> String {
    let figure: f64 = format!("{figure:.2e}").parse().expect("a float reads back");
    if figure < 1000.0 {
        return figure.to_string();
    }
    grouped(figure as u64)
}

pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
