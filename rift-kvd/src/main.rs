//! The daemon: a [`rift_proto::Node`] joined to sockets, storage and local clients.

mod allocator;
mod background_file;
mod check;
mod config;
mod daemon;
mod demo;
mod engine;
mod http;
mod identity;
mod links;
mod observe;
mod readiness;
mod reload;
mod rpc;
mod service;
mod state_file;
mod storage;
mod systemd;
mod unix_socket;
mod workers;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser, Subcommand};

use crate::config::{Config, Flags, UsageError};

const AFTER_HELP: &str = "\
Examples:
  rift-kvd demo [--keep]                  Watch a small fabric work, and keep it running
  rift-kvd -i eth1 --credential leaf.credential
                                          Run a leaf with no configuration file
  rift-kvd --check --config new.toml      Validate a file before reloading

Flags override the environment (RIFT_KVD_NODE__LEVEL=leaf), which overrides the file.

SIGHUP reloads the file. SIGTERM tells the neighbours and stops.
SIGUSR2 stops for a restart: the keys stay in the fabric for node.restart_grace.

The exit status is 0, 1 after a failure, or 2 for wrong usage.";

/// A key/value store for a RIFT fabric (RFC 9692, RFC 9992)
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP, args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Validate the configuration and exit
    #[arg(long)]
    check: bool,
    /// Stop when the parent process, which has this ID, ends
    #[arg(long, value_name = "PID", hide = true)]
    stop_with_parent: Option<i32>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Start ten daemons on loopback and show what the fabric does; needs no privilege
    #[command(after_help = "Example:\n  rift-kvd demo --keep")]
    Demo {
        /// Leave the fabric running until Ctrl-C, and print rift-kvctl commands to try
        #[arg(long)]
        keep: bool,
    },
    /// Print the man page
    #[command(hide = true)]
    Man,
    /// Print completions for a shell
    #[command(hide = true)]
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let status = run(Arguments::try_parse().unwrap_or_else(|error| with_interface_tip(error).exit()))
        .map_or_else(report, |()| ExitCode::SUCCESS);
    observe::log::flush();
    status
}

/// A bare word is most likely meant as an interface.
fn with_interface_tip(mut error: clap::Error) -> clap::Error {
    let word = error.get(ContextKind::InvalidSubcommand).or(error.get(ContextKind::InvalidArg));
    if let Some(word) = word.map(ToString::to_string).filter(|word| !word.starts_with(['-', '<'])) {
        let tip = format!("to run on an interface, write '-i {word}'");
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

fn report(error: anyhow::Error) -> ExitCode {
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    observe::log::fatal(&error);
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn run(arguments: Arguments) -> Result<()> {
    let Arguments { mut flags, check, stop_with_parent, command } = arguments;
    match command {
        Some(Command::Demo { keep }) => demo::run(keep),
        Some(Command::Man) => {
            // A listed subcommand would refer to a page of its own. The examples cover the demo.
            let command =
                Arguments::command().disable_help_subcommand(true).mut_subcommands(|sub| sub.hide(true));
            Ok(clap_mangen::Man::new(command).section("8").render(&mut io::stdout())?)
        }
        Some(Command::Completions { shell }) => {
            // The generator panics on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "rift-kvd", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
        None => {
            // Should the default file vanish, a reload must fail rather than find nothing configured.
            flags.config = flags.file().map(Into::into);
            let config = Config::load(&flags)?;
            if check {
                return check::run(&flags, &config);
            }
            stop_with_parent.map(demo::stop_with_parent).transpose()?;
            daemon::run(flags, config)
        }
    }
}
