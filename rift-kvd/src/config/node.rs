//! The sections `[node]` and `[kv]`. A change to these needs a restart, except for `labels` and `restart_grace`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use rift_proto::{Key, Level, MAX_NAME_LEN, Role, RoutersBeneath, SystemId, TIE_SIZES};

use rift_proto::trust::{Certificate, CertifiedRole};

use super::setting::{Section, Setting};

/// The labels travel in the node's entry in the list of members, which holds 4 KiB with everything else.
const MAX_LABELS: usize = 32;
const MAX_LABEL_BYTES: usize = 2048;
const MAX_LABEL_LEN: usize = 255;

#[derive(Clone, Debug, PartialEq)]
pub struct NodeSettings {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    /// If this is absent, an ID is derived and kept in the state directory.
    pub system_id: Option<SystemId>,
    pub role: Role,
    pub state_dir: PathBuf,
    pub overload: bool,
    pub routers_beneath: RoutersBeneath,
    /// How many seconds the neighbours wait for this node after SIGUSR2.
    pub restart_grace: u16,
    pub fabric_id: u16,
    pub flood_reduction: bool,
    pub max_tie_size: usize,
    pub tie_break_key: Option<Key>,
}

impl NodeSettings {
    /// The certificate gives the defaults of the name, the System ID and the level.
    pub(super) fn read(root: &Section, own: Option<&Certificate>) -> Result<NodeSettings> {
        let known = [
            "name",
            "labels",
            "system_id",
            "level",
            "state_dir",
            "overload",
            "routers_beneath",
            "restart_grace",
            "fabric_id",
            "leaf_to_leaf",
            "flood_reduction",
        ];
        let node = root.section("node", &known)?;
        let kv = root.section("kv", &["max_tie_size", "tie_break_key"])?;
        Ok(NodeSettings {
            name: node.optional("name", name)?.or(own.map(|own| own.name().into())).unwrap_or_else(host_name),
            labels: node.or("labels", BTreeMap::new(), labels)?,
            system_id: node
                .optional("system_id", |id| id.text()?.parse().map_err(|e| id.error(e)))?
                .or(own.map(Certificate::system_id)),
            role: role(&node, own.is_some_and(|own| own.role() == CertifiedRole::Tof))?,
            state_dir: node.or("state_dir", "/var/lib/rift-kvd".into(), Setting::path)?,
            overload: node.or("overload", true, Setting::boolean)?,
            routers_beneath: node.or("routers_beneath", RoutersBeneath::default(), routers_beneath)?,
            restart_grace: node.or("restart_grace", 15, |grace| grace.number(1..=3600))?,
            fabric_id: node.or("fabric_id", 1, |id| id.number(0..=u16::MAX))?,
            flood_reduction: node.or("flood_reduction", true, Setting::boolean)?,
            max_tie_size: kv.or("max_tie_size", 1400, |size| size.number(TIE_SIZES))?,
            tie_break_key: Key::tie_break(kv.or("tie_break_key", 1, |key| key.number(0..=u16::MAX))?).ok(),
        })
    }
}

/// The name of a node or a link.
pub(super) fn name(setting: &Setting) -> Result<String> {
    let name = setting.text()?;
    if !(1..=MAX_NAME_LEN).contains(&name.len()) || name.contains(char::is_control) {
        return Err(setting.expected(format_args!("1 to {MAX_NAME_LEN} bytes of printable text")));
    }
    Ok(name)
}

fn labels(table: &Setting) -> Result<BTreeMap<String, String>> {
    let mut labels = BTreeMap::new();
    for (name, setting) in table.members()? {
        let is_legal = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
        if !(1..=MAX_NAME_LEN).contains(&name.len()) || !name.chars().all(is_legal) {
            return Err(setting.error(format_args!(
                "a label's name is 1 to {MAX_NAME_LEN} letters, digits, '-', '_', '.' or '/'"
            )));
        }
        let value = setting.text()?;
        if value.len() > MAX_LABEL_LEN || value.contains(char::is_control) {
            return Err(setting.expected(format_args!("at most {MAX_LABEL_LEN} bytes of printable text")));
        }
        labels.insert(name, value);
    }
    let bytes: usize = labels.iter().map(|(name, value)| name.len() + value.len()).sum();
    if labels.len() > MAX_LABELS || bytes > MAX_LABEL_BYTES {
        return Err(table
            .error(format_args!("a node may have {MAX_LABELS} labels, of {MAX_LABEL_BYTES} bytes in all")));
    }
    Ok(labels)
}

fn routers_beneath(setting: &Setting) -> Result<RoutersBeneath> {
    match setting.word()?.as_str() {
        "warn" => Ok(RoutersBeneath::Warn),
        "refuse" => Ok(RoutersBeneath::Refuse),
        _ => Err(setting.expected("warn or refuse")),
    }
}

fn host_name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

fn role(node: &Section, is_certified_tof: bool) -> Result<Role> {
    let default = if is_certified_tof { Role::TopOfFabric } else { Role::Auto };
    let role = node.or("level", default, |level| match level.word()?.as_str() {
        "auto" => Ok(Role::Auto),
        "leaf" => Ok(Role::Leaf),
        "top-of-fabric" | "tof" => Ok(Role::TopOfFabric),
        _ => match level.number(Level::LEAF.0..=Level::TOP_OF_FABRIC.0) {
            Ok(number) => Ok(Role::Fixed(Level(number))),
            Err(_) => Err(level.expected("auto, leaf, top-of-fabric or a number from 0 to 24")),
        },
    })?;
    // RFC 9692 6.7.1: the flag implies a leaf, and excludes any other level.
    node.or("leaf_to_leaf", role, |flag| match role {
        _ if !flag.boolean()? => Ok(role),
        Role::Auto | Role::Leaf | Role::Fixed(Level::LEAF) => Ok(Role::LeafToLeaf),
        _ => Err(flag.error("only a leaf can have this, and node.level makes this node something else")),
    })
}
