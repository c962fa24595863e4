//! The command line.

pub mod ca;
pub mod shared;
pub mod table;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand};
use rift_kv_client::{DEFAULT_SOCKET, Direction, Filter, KeyTarget};

pub use self::shared::{Content, Import, Lifetime};
use self::shared::{examples, parse_duration};
use self::table::TableCommand;

/// Read and write keys and the table of a RIFT fabric, and inspect the local rift-kvd
#[derive(Parser)]
#[command(name = "rift-kvctl", version, max_term_width = 100)]
#[command(after_help = concat!(
    "A key is experimental/7/42, well-known/127/1, oui/00-00-5e, 200/70000, or a name from the daemon's \
     [keys]. A prefix is its leading parts. A node is a System ID or a name.\n\n\
     Exit status: 0 done, 1 not found or refused, 2 wrong usage, 3 no daemon at that socket.\n\n",
    examples!("table put vtep/100 192.0.2.1", "put --north experimental/1/1 192.0.2.1", "list experimental", "explain well-known/127/1"),
))]
pub struct Args {
    /// The daemon's socket
    #[arg(long, global = true, value_name = "PATH", env = "RIFT_KVD_SOCKET", hide_env_values = true)]
    #[arg(default_value = DEFAULT_SOCKET, help_heading = "Global options")]
    pub socket: PathBuf,
    /// Print the API's result; for list, watch and decode, one object per line
    #[arg(long, global = true, help_heading = "Global options")]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Read and write the fabric table: named entries that every node sees
    #[command(subcommand, after_help = examples!("table put vtep/100 192.0.2.1", "table list vtep"))]
    Table(TableCommand),
    #[command(flatten)]
    Daemon(DaemonCommand),
    /// Show this node's problems; exits 0 only if it has converged and has none
    #[command(after_help = examples!("health", "health --wait 30s", "health --fabric"))]
    Health {
        /// Also require that no member of the fabric is unreachable or has a problem
        #[arg(long)]
        fabric: bool,
        /// Give the node this long to start and become healthy
        #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
        wait: Option<Duration>,
    },
    /// Make a certificate authority, and a credential for each node
    #[command(subcommand, after_help = examples!("ca init fabric-ca", "ca issue fabric-ca leaf-1 --role leaf --output leaf-1.credential"))]
    Ca(ca::CaCommand),
    /// Show the RIFT packets in a capture; needs no daemon
    #[command(after_help = examples!("decode rift.pcap", "--json decode rift.pcapng"))]
    Decode {
        /// A pcap or pcapng file, or - for standard input
        file: PathBuf,
        /// Treat all datagrams to this UDP port as RIFT, like those to 914 and 915, so that damaged ones show
        #[arg(long = "port", value_name = "PORT", value_delimiter = ',')]
        ports: Vec<u16>,
    },
    /// Print a completion script for a shell
    #[command(after_help = examples!("completions bash > /etc/bash_completion.d/rift-kvctl"))]
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a directory
    #[command(hide = true, after_help = examples!("manual target/man"))]
    Manual { directory: PathBuf },
}

#[derive(Subcommand)]
pub enum DaemonCommand {
    /// Publish a key from this node
    #[command(after_help = examples!(
        "put --north experimental/1/1 192.0.2.1",
        "put --south experimental/2/1 --hex 2328 --to leaf-1,leaf-2 --ttl 30s"
    ))]
    Put(Put),
    /// Withdraw keys that this node published
    #[command(after_help = examples!("delete --north experimental/1/1", "delete --south --prefix 200"))]
    Delete(Delete),
    /// Show the entries of one key
    #[command(after_help = examples!("get experimental/1/1", "get experimental/1/1 --origin leaf-1 --raw"))]
    Get {
        /// A key, or its name
        key: String,
        /// Print only the bytes of the value; the key must have exactly one entry
        #[arg(long, conflicts_with = "json")]
        raw: bool,
        #[command(flatten)]
        selection: Selection,
    },
    /// Show entries in key order
    #[command(after_help = examples!("list", "list experimental/1 --north"))]
    List {
        /// The leading parts of a key, or a name
        prefix: Option<String>,
        #[command(flatten)]
        selection: Selection,
    },
    /// Show entries, then each change as it happens
    #[command(after_help = examples!("watch experimental/1", "--json watch --south", "watch vtep --exec ./update"))]
    Watch {
        /// The leading parts of a key, or a name
        prefix: Option<String>,
        /// Run this shell command at the start and after each change, with the entries on standard input
        #[arg(long, value_name = "CMD")]
        exec: Option<OsString>,
        #[command(flatten)]
        limits: shared::ExecLimits,
        #[command(flatten)]
        selection: Selection,
    },
    /// Say why this node has the value that it has for a key
    #[command(after_help = examples!("explain experimental/2/1"))]
    Explain {
        /// A key, or its name
        key: String,
    },
    /// Show the Key Target for some nodes, and which other nodes it would reach too
    #[command(after_help = examples!("target leaf-1 0x3ea"))]
    Target {
        /// System IDs or node names
        #[arg(required = true, value_name = "NODE", value_delimiter = ',')]
        nodes: Vec<String>,
    },
    /// Show this node's identity, state and counters
    #[command(after_help = examples!("status"))]
    Status,
    /// Show the settings that the daemon is running with, as TOML
    #[command(after_help = examples!("config"))]
    Config,
    /// Show each link, its neighbour, and why an adjacency is not up
    #[command(alias = "neighbours", after_help = examples!("neighbors"))]
    Neighbors,
    /// Show every node of the fabric, with its state, version, labels and problems
    #[command(after_help = examples!("members"))]
    Members,
    /// Show the headers of the TIEs that this node holds
    #[command(after_help = examples!("lsdb"))]
    Lsdb,
    /// Show the nodes and links that this node knows of
    #[command(after_help = examples!("topology", "topology --dot | dot -Tsvg > fabric.svg"))]
    Topology {
        /// Write a Graphviz graph
        #[arg(long, conflicts_with = "json")]
        dot: bool,
    },
    /// Copy the state file, with all that this node keeps on disk, while the daemon runs
    #[command(after_help = examples!("backup state.db", "backup - | gzip > state.db.gz"))]
    Backup {
        /// The file, or - for standard output
        file: PathBuf,
    },
    /// Write entries as JSON Lines, for import
    #[command(after_help = examples!("export --own > keys.jsonl", "export experimental/1 --origin leaf-1"))]
    Export(Export),
    /// Publish the keys of a JSON or CSV file from this node
    ///
    /// Each entry has "key", "direction", either "value" (base64) or "text", and optionally "target", "mask",
    /// "retain" and "ttl". The whole file is checked first, and nothing is imported if any entry is wrong.
    #[command(after_help = examples!("import keys.jsonl", "import --retain memory - < keys.jsonl"))]
    Import(Import),
}

#[derive(clap::Args)]
pub struct Put {
    #[command(flatten)]
    pub way: Way,
    /// A key, or its name
    pub key: String,
    #[command(flatten)]
    pub content: Content,
    /// Aim a south key at these nodes; other nodes may receive it too
    #[arg(long, group = "audience", value_name = "NODE,...", value_delimiter = ',')]
    pub to: Vec<String>,
    /// Aim a south key at every leaf
    #[arg(long, group = "audience")]
    pub to_leaves: bool,
    /// Give the Key Target's 64 bits directly
    #[arg(long, group = "audience")]
    pub mask: Option<KeyTarget>,
    #[command(flatten)]
    pub lifetime: Lifetime,
}

#[derive(clap::Args)]
pub struct Delete {
    #[command(flatten)]
    pub way: Way,
    #[command(flatten)]
    pub keys: KeyOrPrefix,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct KeyOrPrefix {
    /// A key, or its name
    pub key: Option<String>,
    /// Every key under this prefix
    #[arg(long, value_name = "P")]
    pub prefix: Option<String>,
}

#[derive(clap::Args)]
pub struct Export {
    /// The leading parts of a key, or a name; without it, all keys but the tie-break keys
    pub prefix: Option<String>,
    /// All that this node published, winning or not, with retain and ttl
    #[arg(long, conflicts_with = "origin")]
    pub own: bool,
    #[command(flatten)]
    pub selection: Selection,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Way {
    /// Towards the top of the fabric
    #[arg(long)]
    north: bool,
    /// Towards the leaves
    #[arg(long)]
    south: bool,
}

impl Way {
    pub fn direction(&self) -> Direction {
        if self.north { Direction::North } else { Direction::South }
    }
}

#[derive(clap::Args)]
pub struct Selection {
    /// Only north entries
    #[arg(long, conflicts_with = "south")]
    north: bool,
    /// Only south entries
    #[arg(long)]
    south: bool,
    /// Only the north entries of this node
    #[arg(long, value_name = "NODE", conflicts_with = "south")]
    origin: Option<String>,
    /// Also the south entries whose target leaves this node out
    #[arg(long)]
    transit: bool,
}

impl Selection {
    pub fn direction(&self) -> Option<Direction> {
        self.north.then_some(Direction::North).or(self.south.then_some(Direction::South))
    }

    pub fn filter(&self, prefix: Option<String>) -> Filter {
        let mut filter = prefix.map_or_else(Filter::all, Filter::prefix);
        if let Some(direction) = self.direction() {
            filter = filter.direction(direction);
        }
        if let Some(origin) = &self.origin {
            filter = filter.origin(origin);
        }
        if self.transit { filter.with_transit() } else { filter }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_command_has_examples_and_they_parse() {
        let root = Args::command();
        let table = root.find_subcommand("table").unwrap();
        for command in root.get_subcommands().chain(table.get_subcommands()).chain([&root]) {
            let help = command.get_after_help().unwrap().to_string();
            for example in help.split_once("Examples:\n").unwrap().1.lines() {
                let words = example.split(['|', '<', '>']).next().unwrap().split_whitespace();
                let matches = Args::command().try_get_matches_from(words).expect(example);
                let (name, inner) = matches.subcommand().unwrap();
                assert!(
                    [Some(name), inner.subcommand_name(), Some("rift-kvctl")]
                        .contains(&Some(command.get_name()))
                );
            }
        }
    }
}
