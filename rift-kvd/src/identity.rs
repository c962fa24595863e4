//! The System ID of a node that was given none (RFC 9692 6.7.2).

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use nix::ifaddrs::getifaddrs;
use rift_kv_text::text_file;
use rift_proto::SystemId;
use ring::rand::{SecureRandom, SystemRandom};

use crate::config::Config;
use crate::state_file;

const FILE_NAME: &str = "system_id";
/// Says on which machine the ID was last used.
const MACHINE_FILE_NAME: &str = "machine_id";
const LOCALLY_ADMINISTERED: u8 = 0x02;
/// How the addresses begin that several routers share by design: VRRP for IPv4 (and CARP) and for IPv6,
/// HSRP in its three forms, GLBP, and the range that Cumulus Linux keeps for anycast gateways.
const SHARED_MACS: [&[u8]; 7] = [
    &[0x00, 0x00, 0x5e, 0x00, 0x01],
    &[0x00, 0x00, 0x5e, 0x00, 0x02],
    &[0x00, 0x00, 0x0c, 0x07, 0xac],
    &[0x00, 0x00, 0x0c, 0x9f],
    &[0x00, 0x05, 0x73, 0xa0],
    &[0x00, 0x07, 0xb4],
    &[0x44, 0x38, 0x39, 0xff],
];

/// The configured ID, or the remembered one, or else a new one that is remembered from now on.
pub fn system_id(config: &Config, state_dir: &Path) -> Result<SystemId> {
    let machine = std::fs::read_to_string("/etc/machine-id").unwrap_or_default();
    config.node.system_id.map_or_else(|| id_of_machine(config, state_dir, machine.trim()), Ok)
}

/// Machines that are cloned from one image have its state directory, but each needs an ID of its own.
fn id_of_machine(config: &Config, state_dir: &Path, machine: &str) -> Result<SystemId> {
    let path = state_dir.join(MACHINE_FILE_NAME);
    let last_machine = std::fs::read_to_string(&path).unwrap_or_default();
    let is_news = !machine.is_empty() && machine != last_machine.trim();
    let is_clone = is_news && !last_machine.is_empty();
    if is_clone {
        tracing::info!("the state directory comes from another machine, so the System ID is derived anew");
    }
    let id = remembered_or_new(config, &state_dir.join(FILE_NAME), is_clone)?;
    if is_news {
        // A full disk must not keep the daemon from starting. The next start tries again.
        _ = state_file::replace(&path, machine);
    }
    Ok(id)
}

fn remembered_or_new(config: &Config, path: &Path, is_clone: bool) -> Result<SystemId> {
    if path.exists() && !is_clone {
        return text_file::read(path)?.parse().map_err(|error| {
            anyhow!(
                "{}: {error}; correct it, set node.system_id, or delete it to get a new ID",
                path.display()
            )
        });
    }
    // Nodes that are linked over loopback have the same MAC addresses.
    let shares_host = config.unicast.iter().any(|link| link.remote.ip().is_loopback())
        || config.uplinks.iter().any(|link| link.is_on_loopback());
    let id = match best_mac(config).filter(|_| !shares_host) {
        Some(mac) => eui_64(mac),
        None => SystemId(random()? | u64::from(LOCALLY_ADMINISTERED) << 56),
    };
    state_file::replace(path, &id.to_string()).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(id)
}

pub fn random() -> Result<u64> {
    random_bytes().map(u64::from_ne_bytes)
}

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| anyhow!("the system gives no random numbers"))?;
    Ok(bytes)
}

/// A vendor's address is the likeliest to be unique, and after that one on a link of the fabric.
fn best_mac(config: &Config) -> Option<[u8; 6]> {
    let candidates = getifaddrs().ok()?.filter_map(|interface| {
        let link = *interface.address?.as_link_addr()?;
        let mac = link.addr().filter(|&mac| link.halen() == mac.len() && mac != [0; 6] && !is_shared(mac))?;
        let in_fabric = config.interfaces.iter().any(|config| config.matches(&interface.interface_name));
        Some((mac[0] & LOCALLY_ADMINISTERED != 0, !in_fabric, link.ifindex(), mac))
    });
    candidates.min().map(|(.., mac)| mac)
}

fn is_shared(mac: [u8; 6]) -> bool {
    SHARED_MACS.iter().any(|start| mac.starts_with(start))
}

fn eui_64([a, b, c, d, e, f]: [u8; 6]) -> SystemId {
    SystemId(u64::from_be_bytes([a, b, c, 0xff, 0xfe, d, e, f]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mac_is_widened_in_the_middle() {
        assert_eq!(eui_64([0x00, 0x00, 0x5e, 0x00, 0x53, 0x01]), SystemId(0x0000_5eff_fe00_5301));
    }

    #[test]
    fn nodes_on_one_host_get_ids_of_their_own_and_keep_them() {
        let config =
            Config::from_toml("unicast = [{local = '127.0.0.1:1', remote = '127.0.0.1:2'}]").unwrap();
        let [one, other] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let id = system_id(&config, one.path()).unwrap();
        assert_ne!(system_id(&config, other.path()).unwrap(), id);
        assert_eq!(system_id(&config, one.path()).unwrap(), id);
    }

    #[test]
    fn a_clone_gets_an_id_of_its_own_but_a_restored_file_is_kept() {
        let config =
            Config::from_toml("unicast = [{local = '127.0.0.1:1', remote = '127.0.0.1:2'}]").unwrap();
        let dir = tempfile::tempdir().unwrap();
        let id_on = |machine| id_of_machine(&config, dir.path(), machine).unwrap();
        let original = id_on("");
        assert_eq!(["image", "", "image"].map(id_on), [original; 3]);
        let clone = id_on("clone");
        assert_ne!(clone, original);
        assert_eq!(id_on("clone"), clone);
        std::fs::write(dir.path().join(FILE_NAME), original.to_string()).unwrap();
        assert_eq!(id_on("clone"), original);
    }

    #[test]
    fn a_damaged_file_is_named_and_left_alone() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join(FILE_NAME);
        std::fs::write(&path, "0xgarbage").unwrap();
        let error = system_id(&Config::from_toml("").unwrap(), dir.path()).unwrap_err().to_string();
        assert!(error.starts_with(path.to_str().unwrap()) && error.contains("delete it"), "{error}");
        assert_eq!(std::fs::read_to_string(&path).unwrap(), "0xgarbage");
        assert_eq!(
            system_id(&Config::from_toml("node.system_id = 7").unwrap(), dir.path()).unwrap(),
            SystemId(7)
        );
    }
}
