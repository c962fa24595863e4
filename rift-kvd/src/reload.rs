//! Reads the configuration again, and applies what can change while the daemon runs.

use tracing::{error, info, warn};

use crate::config::{Config, Flags};
use crate::engine::Engine;
use crate::observe::log::LevelHandle;

pub async fn reload(flags: &Flags, log_level: &LevelHandle, engine: &Engine) {
    // Files and user names may be on a slow disk or network, and LIEs cannot wait.
    let flags = flags.clone();
    let loaded = tokio::task::spawn_blocking(move || Config::load(&flags)).await;
    let (running, system_id) = (engine.handle().config(), engine.ask(|report| report.status().system_id));
    let checked = loaded.unwrap_or_else(|error| Err(error.into())).and_then(|mut config| {
        config.credentials.check_identity(&running.node.name, system_id, running.node.role)?;
        // A System ID that was derived is no other one once a credential states it.
        if config.node.system_id == Some(system_id) {
            config.node.system_id = running.node.system_id;
        }
        Ok(config)
    });
    let mut config = match checked {
        Ok(config) => config,
        Err(error) => {
            return error!(error = format!("{error:#}"), "reload failed; the running configuration is kept");
        }
    };
    // This fails only if the subscriber is gone, and it lasts as long as the process.
    _ = log_level.reload(config.log.level);
    for setting in keep_fixed_settings(&mut config, &running) {
        warn!(setting, "this change needs a restart; the running value is kept");
    }
    config.warnings().iter().for_each(|warning| warn!("{warning}"));
    engine.configure(config.into());
    info!("configuration reloaded");
}

/// Puts the running value back in each setting that needs a restart, and names those that differed.
fn keep_fixed_settings(new: &mut Config, running: &Config) -> Vec<&'static str> {
    let mut changed = Vec::new();
    macro_rules! keep {
        ($($name:literal => $($field:ident).+,)*) => {$(
            if new.$($field).+ != running.$($field).+ {
                new.$($field).+.clone_from(&running.$($field).+);
                changed.push($name);
            }
        )*};
    }
    keep! {
        "node.name" => node.name,
        "node.system_id" => node.system_id,
        "node.level or node.leaf_to_leaf" => node.role,
        "node.state_dir" => node.state_dir,
        "node.overload" => node.overload,
        "node.routers_beneath" => node.routers_beneath,
        "node.fabric_id" => node.fabric_id,
        "node.flood_reduction" => node.flood_reduction,
        "kv.max_tie_size" => node.max_tie_size,
        "kv.tie_break_key" => node.tie_break_key,
        "api.socket" => api.socket,
        "api.group" => api.group,
        "limits.lsdb_bytes" => limits.lsdb_bytes,
        "limits.originator_bytes" => limits.originator_bytes,
        "http.listen" => http.listen,
        "metrics.listen" => metrics_listen,
        "log.format" => log.format,
    }
    changed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_settings_that_need_a_restart_are_put_back() {
        let live = "auth.required = false\ninterface = 'swp*'\nkeys.vtep = '200/1'\nlog.level = 'debug'\nlimits.clients = 3\n";
        let fixed = "node.name = 'x'
            node.system_id = 1
            node.level = 3
            node.state_dir = '/x'
            node.overload = false
            node.flood_reduction = false
            kv = {max_tie_size = 2000, tie_break_key = 0}
            api = {socket = '/x', group = 1}
            limits.lsdb_bytes = 9999
            limits.originator_bytes = 9999
            metrics.listen = '127.0.0.1:1'
            log.format = 'json'";
        let mut new = Config::from_toml(&format!("{live}{fixed}")).unwrap();
        assert_eq!(keep_fixed_settings(&mut new, &Config::from_toml("").unwrap()).len(), 14);
        assert_eq!(new, Config::from_toml(live).unwrap());
    }
}
