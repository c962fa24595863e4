//! SIGHUP.

use rift_kv_client::{Filter, PutOptions};
use rift_kv_tests::daemon::{Config, Daemon, Signal, loopback_address, wait_eq};

use crate::{KEY, converged, leaf, lines_with, pair};

const RELOADED: &str = "configuration reloaded";

fn reload(daemon: &mut Daemon, change: impl FnOnce(Config) -> Config) {
    let before = lines_with(daemon, RELOADED);
    daemon.reload(change);
    wait_eq("the reload", || lines_with(daemon, RELOADED), before + 1);
}

#[test]
fn key_names_and_the_log_level_change() {
    let mut daemon = Daemon::new(leaf().with("log.level = 'error'")).started();
    assert!(daemon.client().put("vtep", "a", &PutOptions::north()).is_err());
    assert_eq!(daemon.log(), "");
    reload(&mut daemon, |config| config.with(&format!("log.level = 'info'\nkeys.vtep = '{KEY}'")));
    daemon.client().put("vtep", "a", &PutOptions::north()).unwrap();
    assert_eq!(daemon.values(KEY), ["a"]);
}

#[test]
fn an_invalid_file_is_reported_and_changes_nothing() {
    let [mut leaf, _tof] = converged(pair(leaf().with(&format!("keys.vtep = '{KEY}'"))));
    leaf.reload(|config| config.without("keys").without("unicast").with("log.levle = 'debug'"));
    leaf.wait_for_log("rift-kvd.toml: log.levle: unknown setting");
    std::fs::remove_file(leaf.config_file()).unwrap();
    leaf.signal(Signal::SIGHUP);
    leaf.wait_for_log("cannot read");
    let status = leaf.status();
    assert_eq!((status.adjacencies, status.key_names.len(), leaf.flaps()), (1, 1, 0));
}

#[test]
fn a_setting_that_needs_a_restart_says_so_and_the_rest_applies() {
    let mut daemon = Daemon::new(leaf()).started();
    reload(&mut daemon, |config| config.with(&format!("node.system_id = 9\nkeys.vtep = '{KEY}'")));
    assert_eq!(lines_with(&daemon, "needs a restart; the running value is kept setting=node.system_id"), 1);
    let status = daemon.status();
    assert_eq!((status.system_id.0, status.key_names.len()), (1, 1));
}

#[test]
fn a_link_is_added_and_removed_while_another_stays_up() {
    let [here, there, second_here, second_there] = [(); 4].map(|()| loopback_address());
    let tof = Config::tof("tof", 2).unicast(there, here).unicast(second_there, second_here);
    let [mut leaf, tof] = converged([leaf().unicast(here, there), tof].map(Daemon::new));
    reload(&mut leaf, |config| {
        config.without("unicast").unicast(second_here, second_there).unicast(here, there)
    });
    tof.wait_for_adjacencies(2);
    assert_eq!(tof.flaps(), 0);
    reload(&mut leaf, |config| config.without("unicast").unicast(here, there));
    tof.wait_for_adjacencies(1);
    assert_eq!((leaf.neighbors().len(), leaf.flaps(), tof.flaps()), (1, 0, 1));
    leaf.wait_for_log("no longer configured");
    assert_eq!(lines_with(&leaf, &format!("adjacency down interface={second_here}")), 1);
    assert_eq!((lines_with(&leaf, "no longer configured"), lines_with(&tof, "no LIE for")), (1, 0));
}

#[test]
fn keys_roll_over_with_no_flap_and_no_event() {
    let auth = |signing: u8, accepted: &str| {
        format!(
            "[auth]\nouter_key = {signing}\norigin_key = {signing}\naccept_outer_keys = [{accepted}]\n\
             accept_origin_keys = [{accepted}]\n\
             key = [{{id = 1, secret = 'hunter1'}}, {{id = 2, secret = 'hunter2'}}]"
        )
    };
    let mut daemons = pair(leaf());
    daemons.iter_mut().for_each(|daemon| daemon.configure(|config| config.with(&auth(1, ""))));
    let mut daemons = converged(daemons);
    let watcher = daemons[1].watch(&Filter::prefix(KEY));
    let steps = [(1, "2"), (2, "1"), (2, "")];
    for (step, (signing, accepted)) in steps.into_iter().enumerate() {
        for daemon in &mut daemons {
            reload(daemon, |config| config.without("auth").with(&auth(signing, accepted)));
        }
        daemons[0].client().put(KEY, step.to_string(), &PutOptions::north()).unwrap();
        watcher.wait_for_put(KEY, step.to_string());
    }
    assert_eq!(watcher.changes().len(), steps.len());
    for daemon in &daemons {
        assert_eq!((daemon.flaps(), lines_with(daemon, "hunter"), lines_with(daemon, "no key")), (0, 0, 0));
    }
}
