//! The daemon's life from start to stop.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::FutureExt;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tracing::{debug, error, info, warn};

use crate::config::{Config, Flags};
use crate::engine::{self, Engine, Shared};
use crate::links::{Links, Netlink};
use crate::observe::log::{self, LevelHandle, Throttle};
use crate::observe::metrics;
use crate::storage::StateDir;
use crate::{api, identity, reload, systemd};

/// Returns after SIGTERM or SIGINT.
pub fn run(flags: Flags, config: Config) -> Result<()> {
    let log_level = log::init(config.log)?;
    raise_file_limit();
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default())?;
    let outcome = runtime.block_on(serve(flags, config, log_level));
    // Freeing millions of keys one by one would only delay the exit.
    std::mem::forget(runtime);
    outcome
}

async fn serve(flags: Flags, config: Config, log_level: LevelHandle) -> Result<()> {
    // Signals are caught from here on, and acted on once the start is complete.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let hangup = signal(SignalKind::hangup())?;

    Links::check_privileges(&config)?;
    let state_dir = StateDir::lock(&config.node.state_dir)?;
    let listener = api::Listener::bind(&config.api)?;
    let metrics = config.metrics_listen.map(metrics::bind).transpose()?;
    let system_id = identity::system_id(&config, state_dir.path())?;
    let shared = Rc::new(RefCell::new(Engine::new(config, system_id, &state_dir)?));

    announce(&shared.borrow());
    shared.borrow_mut().apply_config();
    let mut tasks = JoinSet::new();
    let following = follow_interfaces(&shared).await?;
    tasks.spawn_local(engine::run(shared.clone()));
    tasks.spawn_local(api::serve(listener, shared.clone()).map(|()| bail!("the API server ended")));
    tokio::task::spawn_local(reload_on(hangup, flags, log_level, following, shared.clone()));
    if let Some(listener) = metrics {
        tokio::task::spawn_local(metrics::serve(listener, shared.clone()));
    }
    systemd::ready();

    let outcome = tokio::select! {
        biased;
        _ = terminate.recv() => Ok("SIGTERM"),
        _ = interrupt.recv() => Ok("SIGINT"),
        Some(ended) = tasks.join_next() => ended?.map(|never| match never {}),
    };
    systemd::stopping();
    // This removes the socket. No task runs after it, so no client sees the node lose its links.
    tasks.shutdown().await;
    shared.borrow_mut().shut_down();
    outcome.map(|signal| info!(signal, "stopped"))
}

fn announce(engine: &Engine) {
    let config = &engine.config;
    info!(
        version = env!("CARGO_PKG_VERSION"),
        name = engine.name,
        system_id = %engine.node.system_id(),
        socket = %config.api.socket.display(),
        stored_keys = engine.node.published_count(),
        "started"
    );
    if config.interfaces.is_empty() && config.unicast.is_empty() {
        info!("no link is configured, so this node is alone; name interfaces with -i or [[interface]]");
    }
    if let Some(exposure) = config.exposure() {
        warn!("{exposure}");
    }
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
    shared: Shared,
) {
    while hangup.recv().await.is_some() {
        systemd::reloading();
        reload::reload(&flags, &log_level, &shared).await;
        if !following {
            following = follow_interfaces(&shared).await.unwrap_or_else(|error| {
                error!(error = format!("{error:#}"), "interfaces stay down until the next reload");
                false
            });
        }
        systemd::ready();
    }
}

/// Reads the interfaces and starts a task that follows them, unless none is configured: unicast links
/// work even where netlink is forbidden. Returns whether it did.
async fn follow_interfaces(shared: &Shared) -> Result<bool> {
    if shared.borrow().config.interfaces.is_empty() {
        return Ok(false);
    }
    let mut netlink = synchronize(shared).await?;
    let (shared, throttle) = (shared.clone(), Throttle::default());
    tokio::task::spawn_local(async move {
        loop {
            while let Some(update) = netlink.next().await {
                shared.borrow_mut().with_links(|links, node, now| links.update_interface(update, node, now));
                tokio::task::coop::consume_budget().await;
            }
            debug!("netlink lost a notification; reading all interfaces again");
            netlink = loop {
                match synchronize(&shared).await {
                    Ok(netlink) => break netlink,
                    Err(error) if throttle.admit(&error) => warn!("{error:#}"),
                    Err(_) => {}
                }
                tokio::time::sleep(Duration::from_secs(1)).await;
            };
        }
    });
    Ok(true)
}

async fn synchronize(shared: &Shared) -> Result<Netlink> {
    let (netlink, interfaces) = Netlink::open().await?;
    shared.borrow_mut().with_links(|links, node, now| links.replace_interfaces(interfaces, node, now));
    Ok(netlink)
}
