//! rift-kvctl: reads and writes keys and the table, and inspects a running rift-kvd.

mod args;
mod ca;
mod config;
mod daemon;
mod decode;
mod exec;
mod explain;
mod health;
mod import;
mod input;
mod inspect;
mod manual;
mod names;
mod output;
mod own;
mod publish;
mod reach;
mod read;
mod table;
mod text;
mod topology;
mod watch;

use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use rift_kv_client::{Error, Mirror};

use crate::args::table::TableCommand;
use crate::args::{Args, Command, DaemonCommand};
use crate::import::Kind;
use crate::output::{Output, PipeClosed};

/// The exit statuses of a failure. Clap gives 2 for wrong usage.
const REFUSED: u8 = 1;
const NO_DAEMON: u8 = 3;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let args = Args::parse();
    let mut out = Output::new(args.json);
    let outcome = run(args, &mut out);
    let flushed = out.flush();
    match outcome.and(flushed) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<PipeClosed>() => ExitCode::SUCCESS,
        Err(error) => report(&error),
    }
}

fn run(args: Args, out: &mut Output) -> anyhow::Result<()> {
    let is_service = matches!(
        args.command,
        Command::Daemon(DaemonCommand::Watch { exec: Some(_), .. })
            | Command::Table(TableCommand::Watch { exec: Some(_), .. } | TableCommand::Sync(_))
    );
    if is_service || std::process::id() == 1 {
        exec::supervise(is_service)?;
    }
    match args.command {
        // It outlasts the daemon, so it connects by itself.
        Command::Daemon(DaemonCommand::Watch { prefix, selection, exec: Some(command), limits }) => {
            let (socket, filter) = (&args.socket, selection.filter(prefix));
            exec::watch(socket, || Mirror::open(socket, filter.clone()), false, &command, &limits)
        }
        Command::Table(command) => table::run(&args.socket, command, out),
        Command::Daemon(command) => ask_daemon(&args.socket, command, out),
        Command::Health { fabric, wait } => health::run(&args.socket, fabric, wait.unwrap_or_default(), out),
        Command::Ca(command) => ca::run(&args.socket, command, out),
        Command::Decode { file, ports } => decode::run(&file, &ports, out),
        Command::Completions { shell } => manual::completions(shell, out),
        Command::Manual { directory } => manual::write_pages(&directory),
    }
}

fn ask_daemon(socket: &Path, command: DaemonCommand, out: &mut Output) -> anyhow::Result<()> {
    let client = &mut daemon::connect(socket)?;
    match command {
        DaemonCommand::Put(put) => publish::put(client, put, out),
        DaemonCommand::Delete(delete) => publish::delete(client, delete, out),
        DaemonCommand::Get { key, raw, selection } => {
            read::get(client, &key, raw, &selection.filter(None), out)
        }
        DaemonCommand::List { prefix, selection } => read::list(client, &selection.filter(prefix), out),
        DaemonCommand::Watch { prefix, selection, .. } => read::watch(client, &selection.filter(prefix), out),
        DaemonCommand::Explain { key } => explain::key(client, &key, out),
        DaemonCommand::Target { nodes } => explain::target(client, &nodes, out),
        DaemonCommand::Status => inspect::status(client, out),
        DaemonCommand::Config => config::run(client, out),
        DaemonCommand::Neighbors => inspect::neighbors(client, out),
        DaemonCommand::Members => inspect::members(client, out),
        DaemonCommand::Lsdb => inspect::lsdb(client, out),
        DaemonCommand::Topology { dot } => topology::run(client, dot, out),
        DaemonCommand::Backup { file } => own::backup(client, &file, out),
        DaemonCommand::Export(export) if export.own => {
            own::export(client, export.prefix.as_deref(), export.selection.direction(), out)
        }
        DaemonCommand::Export(export) => read::export(client, export, out),
        DaemonCommand::Import(import) => import::run(client, Kind::Keys, &import, out),
    }
}

fn report(error: &anyhow::Error) -> ExitCode {
    let denied = |source: &io::Error| source.kind() == ErrorKind::PermissionDenied;
    let (status, advice) = match error.downcast_ref::<Error>() {
        Some(Error::NoDaemon { .. }) => {
            (NO_DAEMON, "; start rift-kvd, or name its socket with --socket or RIFT_KVD_SOCKET")
        }
        Some(Error::ConnectionLost(_) | Error::TimedOut) => (NO_DAEMON, ""),
        Some(Error::Connect { source, .. }) if denied(source) => {
            (REFUSED, "; join the socket's group, or run as root")
        }
        _ => (REFUSED, ""),
    };
    output::remark(format_args!("{error:#}{advice}"));
    ExitCode::from(status)
}
