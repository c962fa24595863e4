//! The command line of `table`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Subcommand;
use rift_kv_client::TableFilter;

use super::shared::{Content, ExecLimits, Import, Lifetime, examples, parse_duration};

#[derive(Subcommand)]
pub enum TableCommand {
    /// Publish an entry from this node to every node
    #[command(after_help = examples!(
        "table put vtep/100 192.0.2.1",
        "table put config/chrony.conf --file chrony.conf --retain fabric"
    ))]
    Put {
        /// Segments joined by /, such as mac/100/host-1
        name: String,
        #[command(flatten)]
        content: Content,
        #[command(flatten)]
        lifetime: Lifetime,
        #[command(flatten)]
        guard: Guard,
    },
    /// Delete entries that this node published, or that belong to the fabric
    #[command(after_help = examples!("table delete vtep/100", "table delete --prefix mac"))]
    #[command(mut_arg("if_version", |guard| guard.conflicts_with("prefix")))]
    Delete {
        #[command(flatten)]
        which: NameOrPrefix,
        #[command(flatten)]
        guard: Guard,
    },
    /// Show the last versions of a name that belongs to the fabric, and who wrote them
    #[command(after_help = examples!("table history config/motd"))]
    History {
        /// The entry's name
        name: String,
    },
    /// Put an earlier value again, of a name that belongs to the fabric
    #[command(after_help = examples!("table rollback config/motd", "table rollback config/motd --to 1798004528915310"))]
    Rollback {
        /// The entry's name
        name: String,
        /// A version from `table history` [default: the last value before the present version]
        #[arg(long, value_name = "VERSION")]
        to: Option<u64>,
        #[command(flatten)]
        guard: Guard,
    },
    /// Show every node's entry of one name, the latest first
    #[command(after_help = examples!("table get vtep/100", "table get config/motd --raw --wait 30s"))]
    Get(Get),
    /// Show entries in name order
    #[command(after_help = examples!("table list", "table list mac/100 --origin leaf-1"))]
    List(Selection),
    /// Show entries, then each change as it happens
    #[command(after_help = examples!("table watch vtep", "table watch vtep/100 --exec ./update-peers"))]
    Watch {
        #[command(flatten)]
        selection: Selection,
        /// Run this shell command at the start and after each change, with the entries on standard input
        #[arg(long, value_name = "CMD")]
        exec: Option<OsString>,
        #[command(flatten)]
        limits: ExecLimits,
    },
    /// Keep the files of a directory equal to the latest entries under a prefix
    #[command(after_help = examples!("table sync config/ntp /etc/chrony/conf.d --delete --exec ./reload"))]
    Sync(Sync),
    /// Show which nodes have applied the files of a prefix
    ///
    /// The exit status is 0 only if some node syncs the prefix, and all that do are current.
    #[command(after_help = examples!("table rollout config/ntp --wait 60s"))]
    Rollout {
        /// The prefix that the nodes sync
        #[arg(value_parser = parse_prefix)]
        prefix: String,
        /// Wait this long for all nodes to be current, and for the daemon to start
        #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
        wait: Option<Duration>,
        /// Stop listing this node's syncs of the prefix that are no longer running
        #[arg(long, conflicts_with = "wait")]
        forget: bool,
    },
    /// Say what this node holds of a name, and which entry is the latest
    #[command(after_help = examples!("table explain config/motd"))]
    Explain {
        /// The entry's name
        name: String,
    },
    /// Show the nodes that have entries in the table
    #[command(after_help = examples!("table publishers"))]
    Publishers,
    /// Write entries as JSON Lines, for import
    #[command(after_help = examples!("table export config --latest > config.jsonl"))]
    Export(Selection),
    /// Publish the entries of a JSON or CSV file from this node
    ///
    /// Each entry has "name", either "value" (base64) or "text", and optionally "version", "retain" and "ttl".
    /// The whole file is checked first, and nothing is imported if any entry is wrong.
    #[command(after_help = examples!("table import config.jsonl", "table import hosts.csv --text-column Address", "table import consul-export.json"))]
    Import(Import),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct NameOrPrefix {
    /// The entry's name
    pub name: Option<String>,
    /// Every entry under this prefix
    #[arg(long, value_name = "P", value_parser = parse_prefix)]
    pub prefix: Option<String>,
}

#[derive(clap::Args)]
pub struct Guard {
    /// Refuse unless this is the latest version that this node shows; 0 stands for no entry
    #[arg(long, value_name = "VERSION")]
    pub if_version: Option<u64>,
}

#[derive(clap::Args)]
pub struct Get {
    /// The entry's name
    pub name: String,
    /// Print only the bytes of the latest value
    #[arg(long, conflicts_with = "json")]
    pub raw: bool,
    /// Wait this long for an entry to appear, and for the daemon to start
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub wait: Option<Duration>,
    /// Only the entry of this node
    #[arg(long, value_name = "NODE")]
    pub origin: Option<String>,
}

#[derive(clap::Args)]
pub struct Selection {
    /// The leading segments of a name
    #[arg(value_parser = parse_prefix)]
    prefix: Option<String>,
    /// Only the entries of this node
    #[arg(long, value_name = "NODE")]
    origin: Option<String>,
    /// Only the latest entry of each name
    #[arg(long)]
    pub latest: bool,
}

impl Selection {
    pub fn filter(self) -> TableFilter {
        let mut filter = self.prefix.map_or_else(TableFilter::all, TableFilter::prefix);
        if let Some(origin) = self.origin {
            filter = filter.origin(origin);
        }
        if self.latest { filter.latest() } else { filter }
    }
}

#[derive(clap::Args)]
pub struct Sync {
    /// The entry PREFIX/REST becomes the file DIR/REST
    #[arg(value_parser = parse_prefix)]
    pub prefix: String,
    /// The directory, which is made if it is missing
    pub dir: PathBuf,
    /// A file under this prefix takes the place of the same one under PREFIX; the last one given wins
    #[arg(long = "override", value_name = "PREFIX", value_parser = parse_prefix)]
    pub overrides: Vec<String>,
    /// The permissions of every file, in octal
    #[arg(long, value_name = "MODE", value_parser = parse_mode)]
    pub mode: Option<u32>,
    /// Run this shell command in a copy of the directory with the new files; if it fails, the old ones stay
    #[arg(long, value_name = "CMD")]
    pub check: Option<OsString>,
    /// Remove a file whose entry has been deleted, if sync wrote it
    #[arg(long)]
    pub delete: bool,
    /// Run this shell command at the start, and whenever a file has changed
    #[arg(long, value_name = "CMD")]
    pub exec: Option<OsString>,
    #[command(flatten)]
    pub limits: ExecLimits,
}

/// Sync must be able to read its own files, to compare them.
fn parse_mode(text: &str) -> Result<u32, &'static str> {
    let mode = u32::from_str_radix(text.trim(), 8).ok().filter(|mode| (0o400..=0o777).contains(mode));
    mode.ok_or("give permissions in octal that let the owner read, from 0400 to 0777, such as 0640")
}

/// Drops a trailing slash, since people write a prefix as they do a directory.
fn parse_prefix(text: &str) -> Result<String, std::convert::Infallible> {
    Ok(text.strip_suffix('/').filter(|rest| !rest.is_empty()).unwrap_or(text).into())
}
