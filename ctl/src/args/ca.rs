//! The arguments of `ca`.

use std::path::PathBuf;

use clap::Subcommand;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use rift_proto::SystemId;
use rift_proto::trust::{CertifiedRole, Grant};

use super::shared::examples;

#[derive(Subcommand)]
pub enum CaCommand {
    /// Make an authority, in a directory that no node needs
    #[command(after_help = examples!("ca init fabric-ca"))]
    Init {
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
    /// Make the one file that a node needs to join
    #[command(after_help = examples!(
        "ca issue fabric-ca top --role tof --write '*' --output top.credential",
        "ca issue fabric-ca leaf-1 --role leaf --write table:host/leaf-1 --output leaf-1.credential"
    ))]
    Issue(Issue),
    /// Shut a node out of the whole fabric, through the daemon on this host
    #[command(after_help = examples!("ca revoke fabric-ca leaf-1", "ca revoke fabric-ca leaf-1 --drop-entries"))]
    Revoke(Revoke),
    /// Vouch for the fabric's entries that were written with no credential, or under an earlier authority
    #[command(after_help = examples!("ca adopt fabric-ca"))]
    Adopt {
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
    /// Show what a credential allows; prints no secret
    #[command(after_help = examples!("ca show leaf-1.credential"))]
    Show {
        /// A credential, or a certificate from the authority's directory
        file: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Revoke {
    /// The authority's directory
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// The node's name; every credential that was issued under it so far is revoked
    pub name: String,
    /// Keep what it has put and deleted for the fabric
    #[arg(long, conflicts_with = "drop_entries")]
    pub keep_entries: bool,
    /// Undo that: each such name goes back to its version before
    #[arg(long)]
    pub drop_entries: bool,
}

#[derive(clap::Args)]
pub struct Issue {
    /// The authority's directory
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// The node's name
    pub name: String,
    /// How high the node may stand: a leaf can be no one's parent, and a spine cannot be the top
    #[arg(long, ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(["leaf", "spine", "tof"]).try_map(|it| it.to_lowercase().parse::<CertifiedRole>()))]
    pub role: CertifiedRole,
    /// The node's System ID [default: the one last issued under this name, or else a random one]
    #[arg(long, value_name = "ID")]
    pub system_id: Option<SystemId>,
    /// Let it publish a key, a prefix of keys, table:PREFIX or '*'; may be repeated [default: nothing]
    #[arg(long, value_name = "GRANT")]
    pub write: Vec<Grant>,
    /// Let it be sent only table:PREFIX; may be repeated [default: everything]
    #[arg(long, value_name = "GRANT")]
    pub read: Vec<Grant>,
    /// Where to write the credential, with mode 0600
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
}
