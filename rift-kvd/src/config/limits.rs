//! The section `[limits]`.

use std::num::NonZeroU32;

use anyhow::Result;

use rift_proto::TableLimits;

use super::setting::Section;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub request_bytes: usize,
    pub nesting: usize,
    pub batch_entries: usize,
    pub clients: usize,
    pub watches: usize,
    pub http_connections: usize,
    /// Blocking queries.
    pub http_waiting: usize,
    pub published_keys: usize,
    pub lsdb_bytes: usize,
    pub originator_bytes: usize,
    /// For each connection.
    pub watch_buffer_bytes: usize,
    pub table: TableLimits,
    /// For the whole node.
    pub flood_packets_per_second: Option<NonZeroU32>,
}

impl Limits {
    pub(super) fn read(root: &Section) -> Result<Limits> {
        const MIB: usize = 1 << 20;
        let known = [
            "request_bytes",
            "nesting",
            "batch_entries",
            "clients",
            "watches",
            "http_connections",
            "http_waiting",
            "published_keys",
            "lsdb_bytes",
            "originator_bytes",
            "watch_buffer_bytes",
            "table_entries",
            "table_bytes",
            "table_publisher_entries",
            "table_publisher_bytes",
            "fabric_entries",
            "fabric_bytes",
            "fabric_history_bytes",
            "flood_packets_per_second",
        ];
        let limits = root.section("limits", &known)?;
        let count = |key, default| limits.or(key, default, |count| count.number(1..=u32::MAX as usize));
        let bytes = |key, default| limits.or(key, default, |size| size.bytes(1024));
        let mut table = TableLimits::default();
        table.entries = count("table_entries", table.entries)?;
        table.bytes = bytes("table_bytes", table.bytes)?;
        table.publisher_entries = count("table_publisher_entries", table.publisher_entries)?;
        table.publisher_bytes = bytes("table_publisher_bytes", table.publisher_bytes)?;
        table.fabric_entries = count("fabric_entries", table.fabric_entries)?;
        table.fabric_bytes = bytes("fabric_bytes", table.fabric_bytes)?;
        table.fabric_history_bytes = bytes("fabric_history_bytes", table.fabric_history_bytes)?;
        Ok(Limits {
            table,
            request_bytes: bytes("request_bytes", 16 * MIB)?,
            // A `put_many` request is nested 4 deep, and the JSON parser itself stops at 128.
            nesting: limits.or("nesting", 32, |depth| depth.number(4..=127))?,
            batch_entries: count("batch_entries", 100_000)?,
            clients: count("clients", 2048)?,
            watches: count("watches", 4096)?,
            http_connections: count("http_connections", 16_384)?,
            http_waiting: count("http_waiting", 15_000)?,
            published_keys: count("published_keys", 2_000_000)?,
            lsdb_bytes: bytes("lsdb_bytes", MIB.saturating_mul(4096))?,
            originator_bytes: bytes("originator_bytes", 1024 * MIB)?,
            watch_buffer_bytes: bytes("watch_buffer_bytes", 32 * MIB)?,
            flood_packets_per_second: NonZeroU32::new(
                limits.or("flood_packets_per_second", 0, |rate| rate.number(0..=u32::MAX))?,
            ),
        })
    }
}
