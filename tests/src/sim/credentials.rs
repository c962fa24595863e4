//! Credentials for simulated nodes.

use rift_proto::trust::{
    Authority, CertifiedRole, Claims, Credential, Grants, PublicKey, Trust, Uncertified,
};
use rift_proto::wire::Keyring;
use rift_proto::{Level, LinkConfig, NodeConfig, Role, SystemId};

use super::network::Network;

/// The authority of every fabric that needs only one.
pub fn authority() -> Authority {
    Authority::from_seed([1; 32])
}

/// The claims of a node that may read and write everything, under the name that the simulator gives it.
pub fn claims(id: SystemId, role: CertifiedRole) -> Claims {
    let (write, read) = (Grants::everything(), Grants::everything());
    Claims { name: format!("node-{:x}", id.0), system_id: id, role, write, read }
}

/// Each `edition` of a node's credential has a key of its own.
pub fn issue(authority: &Authority, claims: Claims, edition: u64) -> Credential {
    let parts = [claims.system_id.0.to_be_bytes(), edition.to_be_bytes()];
    let mut seed = authority.public_key().0;
    seed[..16].copy_from_slice(parts.as_flattened());
    seed[16] = claims.role as u8;
    authority.issue(claims, seed).expect("the claims are sound")
}

/// The lowest role that lets a node take the level that it would take anyway.
fn credential_for(config: &NodeConfig, edition: u64) -> Credential {
    let role = match config.role {
        Role::Leaf | Role::LeafToLeaf | Role::Fixed(Level::LEAF) => CertifiedRole::Leaf,
        Role::TopOfFabric | Role::Fixed(Level::TOP_OF_FABRIC) => CertifiedRole::Tof,
        _ => CertifiedRole::Spine,
    };
    issue(&authority(), claims(config.system_id, role), edition)
}

/// Has a link sign with the secret in a credential, and accept no other.
pub fn sign_as(credential: &Credential) -> impl Fn(&mut LinkConfig) + use<> {
    let key = credential.link_key();
    move |link| link.outer_keys = Keyring { signing: Some(key.clone()), ..Keyring::default() }
}

impl Network {
    /// As a reload does it.
    pub fn set_trust(&mut self, id: SystemId, trust: Trust) {
        self.trace(format_args!("! {id:?} has {trust:?}"));
        self.host(id).config.trust = trust.clone();
        self.drive(id, |node, now| node.set_trust(trust, now));
    }

    /// Changes the settings of all of a node's links.
    pub fn configure_links(&mut self, id: SystemId, adjust: impl Fn(&mut LinkConfig)) {
        for port in self.ports_of(id) {
            adjust(&mut self.cables[port.cable.0].plugs[port.plug].config);
            self.sync_port(port);
        }
    }

    /// Gives a node this credential, in place of any shared secret.
    pub fn enrol(&mut self, id: SystemId, credential: Credential) {
        self.configure_links(id, sign_as(&credential));
        self.set_origin_keys(id, Keyring::default());
        self.set_trust(id, Trust::new(credential));
    }

    /// A credential that allows what the node does. It believes the relays, which have none.
    pub(super) fn trust_for(&self, id: SystemId, edition: u64) -> Trust {
        let relays = Uncertified::Only(self.relays.keys().copied().collect());
        Trust::accepting(credential_for(&self.hosts[&id].config, edition), Vec::new(), relays)
    }

    /// Gives every node a credential, in place of any shared secret.
    pub fn enrol_all(&mut self) {
        self.relays.values_mut().for_each(|relay| relay.origin_key = None);
        for id in Vec::from_iter(self.hosts.keys().copied()) {
            let trust = self.trust_for(id, 0);
            let sign = sign_as(trust.own().expect("it was just issued"));
            for station in Vec::from_iter(self.relays.keys().copied().chain([id])) {
                self.configure_links(station, &sign);
            }
            for port in self.ports_of(id) {
                let plugs = &mut self.cables[port.cable.0].plugs;
                plugs[port.plug].config.accept_uncertified =
                    plugs.iter().any(|it| self.relays.contains_key(&it.station));
                self.sync_port(port);
            }
            self.set_origin_keys(id, Keyring::default());
            self.set_trust(id, trust);
        }
    }

    #[track_caller]
    pub fn credential(&self, id: SystemId) -> &Credential {
        self.hosts[&id].config.trust.own().expect("the node has no credential")
    }

    /// Tells one node of the revoked keys, without the table.
    pub fn set_revoked(&mut self, at: SystemId, keys: &[PublicKey]) {
        self.drive(at, |node, _| node.set_revoked(keys.iter().copied().collect()));
    }
}
