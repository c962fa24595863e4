//! The links that are configured by address, and not by interface, and the IDs that they take.

use std::collections::BTreeMap;
use std::net::IpAddr;

use rift_proto::LinkId;

use crate::config::{Config, ListenConfig, UnicastConfig, UplinkConfig};

/// Each kind has a range of IDs, which starts at its bit. Those below are ifindexes.
const UNICAST_BIT: u32 = 1 << 31;
const LISTENER_BIT: u32 = 1 << 30;
const UPLINK_BIT: u32 = 1 << 29;

pub(super) enum Addressed {
    Unicast(UnicastConfig),
    /// With whether `[::]` stands for IPv4 too.
    Listener(ListenConfig, bool),
    Uplink(UplinkConfig),
}

pub(super) fn is_addressed(id: LinkId) -> bool {
    id.0 >= UPLINK_BIT
}

/// The listener, for one of its links. Any other link stands for itself.
pub(super) fn owner(id: LinkId) -> LinkId {
    if (LISTENER_BIT..UNICAST_BIT).contains(&id.0) { id.listener() } else { id }
}

impl Addressed {
    /// A link that was there `before` keeps its ID, and a new one takes none that `is_taken`.
    pub fn all(
        config: &Config,
        before: &BTreeMap<LinkId, Addressed>,
        is_taken: impl Fn(LinkId) -> bool,
    ) -> BTreeMap<LinkId, Addressed> {
        let listeners = config.listen.iter().map(|it| {
            let has_ipv4 =
                |other: &ListenConfig| other.address.is_ipv4() && other.address.port() == it.address.port();
            Addressed::Listener(
                it.clone(),
                it.address.ip().is_unspecified() && !config.listen.iter().any(has_ipv4),
            )
        });
        let unicast = config.unicast.iter().cloned().map(Addressed::Unicast);
        let mut all = BTreeMap::new();
        for link in unicast.chain(listeners).chain(config.uplinks.iter().cloned().map(Addressed::Uplink)) {
            let kept = before.iter().find(|(_, earlier)| earlier.is_same(&link)).map(|(&id, _)| id);
            let id = kept.or_else(|| link.ids().find(|&id| !is_taken(id) && !all.contains_key(&id)));
            all.extend(id.map(|id| (id, link)));
        }
        all
    }

    fn is_same(&self, other: &Addressed) -> bool {
        match (self, other) {
            (Addressed::Unicast(a), Addressed::Unicast(b)) => a.local == b.local,
            (Addressed::Listener(a, _), Addressed::Listener(b, _)) => a.address == b.address,
            (Addressed::Uplink(a), Addressed::Uplink(b)) => a.remote == b.remote,
            _ => false,
        }
    }

    /// The IDs that it may take, best first. They depend on nothing but its address, so that it keeps its ID across
    /// restarts whatever links are added around it.
    fn ids(&self) -> impl Iterator<Item = LinkId> + use<> {
        let mix = |text: &str| crc32fast::hash(text.as_bytes());
        let (bit, first, step) = match self {
            Addressed::Unicast(UnicastConfig { local, .. }) => {
                let low_address_bits = match local.ip() {
                    IpAddr::V4(ip) => ip.to_bits(),
                    IpAddr::V6(ip) => ip.to_bits() as u32,
                };
                (UNICAST_BIT, low_address_bits << 16 | u32::from(local.port()), 1)
            }
            Addressed::Listener(config, _) => (LISTENER_BIT, mix(&config.address.to_string()) << 16, 1 << 16),
            Addressed::Uplink(config) => (UPLINK_BIT, mix(&config.remote), 1),
        };
        (0..bit).step_by(step).map(move |offset| LinkId(bit | (first.wrapping_add(offset) % bit)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_distinct_and_never_an_ifindex_and_outlast_a_reload() {
        let ids = |links: &str, before: &BTreeMap<_, _>| {
            let auth = "auth = {outer_key = 1, key = [{id = 1, secret = 's'}]}";
            Addressed::all(&Config::from_toml(&format!("{auth}\n{links}")).unwrap(), before, |it| {
                before.contains_key(&it)
            })
        };
        let unicast = |ip| format!("{{local = '{ip}:65535', remote = '127.0.0.1:1'}}");
        let links = format!("unicast = [{}, {}]", unicast("127.0.255.255"), unicast("127.1.255.255"));
        let all = ids(&format!("{links}\nlisten = ['127.0.0.1:1', '[::1]:1']"), &BTreeMap::new());
        let all_ids = Vec::from_iter(all.keys().copied());
        assert_eq!(all_ids[2..], [LinkId(UNICAST_BIT), LinkId(u32::MAX)]);
        assert!(all_ids[..2].iter().all(|&id| id.0 >= LISTENER_BIT && owner(LinkId(id.0 + 7)) == id));
        // The next start must find the saved links of a listener that a reload has added.
        let only = |before| Vec::from_iter(ids("listen = '[::]:1'", before).into_keys());
        assert_eq!(only(&all), only(&BTreeMap::new()));
    }
}
