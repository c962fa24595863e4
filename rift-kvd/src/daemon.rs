//! The daemon's life from start to stop.

use anyhow::{Context, Result, bail};
use futures_util::FutureExt;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tracing::{debug, error, info, warn};

use crate::config::{Config, Flags};
use crate::engine::{Ending, Engine};
use crate::links::Links;
use crate::observe::log::{self, LevelHandle};
use crate::observe::turns::measured;
use crate::storage::StateDir;
use crate::unix_socket::UnixSocket;
use crate::{allocator, http, identity, reload, rpc, systemd};

/// Returns after SIGTERM, SIGINT or SIGUSR2.
pub fn run(flags: Flags, config: Config) -> Result<()> {
    allocator::start().context("cannot start a thread")?;
    let log_level = log::init(config.log)?;
    raise_file_limit();
    // Only the poller notices input on a link, so it must run often even while many clients are busy.
    const TURNS_PER_POLL: u32 = 4;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .event_interval(TURNS_PER_POLL)
        .build_local(Default::default())?;
    let outcome = runtime.block_on(serve(flags, config, log_level));
    // Freeing millions of keys one by one would only delay the exit.
    std::mem::forget(runtime);
    outcome
}

async fn serve(flags: Flags, config: Config, log_level: LevelHandle) -> Result<()> {
    // Signals are caught from here on, and acted on once the start is complete.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut restart = signal(SignalKind::user_defined2())?;
    let hangup = signal(SignalKind::hangup())?;

    Links::check_privileges(&config)?;
    let state_dir = StateDir::lock(&config.node.state_dir)?;
    let listener = UnixSocket::bind(&config.api.socket, config.api.group, "api.socket")?;
    let http = http::Listeners::bind(&config)?;
    let (engine, inboxes) = identity::system_id(&config, state_dir.path())
        .and_then(|system_id| Engine::new(config, system_id, &state_dir))
        .map_err(|error| state_dir.with_cure(error))?;

    announce(&engine);
    engine.configure(engine.handle().config());
    let mut tasks = JoinSet::new();
    let following = engine.follow_interfaces().await?;
    engine.spawn(inboxes, &mut tasks);
    let (introduce, guests) = tokio::sync::mpsc::unbounded_channel();
    let serve_rpc = measured(rpc::serve(listener, guests, engine.clone()));
    tasks.spawn_local(serve_rpc.map(|()| bail!("the API server ended")));
    http.serve(&engine, introduce, state_dir.path()).context("cannot serve HTTP")?;
    let become_ready = async {
        engine.handle().loaded().await;
        systemd::ready();
        // Only now, since a reload too ends by saying that the daemon is ready.
        tokio::task::spawn_local(measured(reload_on(hangup, flags, log_level, following, engine.clone())));
        std::future::pending().await
    };

    let outcome = tokio::select! {
    biased;
    never = become_ready => never,
            _ = terminate.recv() => Ok(("SIGTERM", Ending::Stop)),
            _ = interrupt.recv() => Ok(("SIGINT", Ending::Stop)),
            _ = restart.recv() => Ok(("SIGUSR2", Ending::Restart)),
            Some(ended) = tasks.join_next() => ended?.map(|never| match never {}),
        };
    systemd::stopping();
    // This removes the socket. No task runs after it, so no client sees the node lose its links.
    tasks.shutdown().await;
    engine.shut_down(outcome.as_ref().map_or(Ending::Stop, |&(_, ending)| ending));
    outcome.map(|(signal, _)| info!(signal, "stopped"))
}

fn announce(engine: &Engine) {
    let (config, status) = (engine.handle().config(), engine.ask(|report| report.status()));
    info!(
        version = env!("CARGO_PKG_VERSION"),
        name = status.name,
        system_id = %status.system_id,
        socket = %config.api.socket.display(),
        stored_keys = status.published_keys,
        "started"
    );
    if !config.has_links() {
        info!(
            "no link is configured, so this node is alone; name interfaces with -i, or a hub with --uplink"
        );
    }
    config.warnings().iter().for_each(|warning| warn!("{warning}"));
}

/// Each link takes four descriptors and each client one, and the usual soft limit is 1,024.
fn raise_file_limit() {
    let raised = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
    if let Err(error) = raised {
        debug!(%error, "cannot raise the limit on open files");
    }
}

async fn reload_on(
    mut hangup: Signal,
    flags: Flags,
    log_level: LevelHandle,
    mut following: bool,
    engine: Engine,
) {
    while hangup.recv().await.is_some() {
        systemd::reloading();
        reload::reload(&flags, &log_level, &engine).await;
        if !following {
            following = engine.follow_interfaces().await.unwrap_or_else(|error| {
                error!(error = format!("{error:#}"), "interfaces stay down until the next reload");
                false
            });
        }
        systemd::ready();
    }
}
