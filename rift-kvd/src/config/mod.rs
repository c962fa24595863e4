//! The configuration, validated and with every default filled in.

mod api;
mod auth;
mod credential;
mod effective;
mod http;
mod keys;
mod limits;
mod links;
mod node;
mod routed;
mod setting;
mod sources;
mod table;
#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rift_proto::wire::Keyring;
use tracing::level_filters::LevelFilter;

pub use api::{AccessRule, ApiConfig, Principal, TokenDigest};
use credential::CredentialSettings;
pub use http::{Endpoint, HttpConfig};
pub use keys::KeyNames;
pub use limits::Limits;
pub use links::{InterfaceConfig, LinkSettings, UnicastConfig};
pub use node::NodeSettings;
pub use routed::{ListenConfig, UplinkConfig};
pub use setting::UsageError;
use setting::{Section, Setting};
pub use sources::Flags;
pub use table::Prefixes;

const SECTIONS: [&str; 14] = [
    "node",
    "api",
    "kv",
    "table",
    "auth",
    "limits",
    "http",
    "metrics",
    "log",
    "interface",
    "unicast",
    "listen",
    "uplink",
    "keys",
];

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub node: NodeSettings,
    /// An interface gets the settings of the first item that matches its name.
    pub interfaces: Vec<InterfaceConfig>,
    pub unicast: Vec<UnicastConfig>,
    pub listen: Vec<ListenConfig>,
    pub uplinks: Vec<UplinkConfig>,
    pub api: ApiConfig,
    /// The part of the table that the node holds, whether or not anyone watches it.
    pub hold: Prefixes,
    pub limits: Limits,
    pub keys: KeyNames,
    pub origin_keys: Keyring,
    pub credentials: CredentialSettings,
    /// The files with secrets that others than their owner may use.
    shared_files: Vec<PathBuf>,
    has_auth_keys: bool,
    is_auth_required: bool,
    pub http: HttpConfig,
    pub metrics_listen: Option<SocketAddr>,
    pub log: LogConfig,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogConfig {
    pub level: LevelFilter,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LogFormat {
    Auto,
    Text,
    Json,
    Journald,
}

impl Config {
    pub fn has_links(&self) -> bool {
        self.links().next().is_some()
    }

    /// The name and the settings of each item that describes links.
    fn links(&self) -> impl Iterator<Item = (&String, &LinkSettings)> {
        let interfaces = self.interfaces.iter().map(|it| (&it.name, &it.link));
        interfaces.chain(self.unicast.iter().map(|it| (&it.name, &it.link))).chain(self.routed_links())
    }

    fn routed_links(&self) -> impl Iterator<Item = (&String, &LinkSettings)> {
        let listeners = self.listen.iter().map(|it| (&it.name, &it.link));
        listeners.chain(self.uplinks.iter().map(|it| (&it.name, &it.link)))
    }

    /// Reads the file and the environment afresh.
    pub fn load(flags: &Flags) -> Result<Config> {
        Config::load_with(flags, std::env::vars_os())
    }

    fn load_with(flags: &Flags, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Config> {
        let root = Setting::root(sources::merge(flags, variables)?);
        check_placement(&root)?;
        Config::read(&root)
    }

    fn read(root: &Setting) -> Result<Config> {
        let root = root.section(&SECTIONS)?;
        let auth = auth::Auth::read(&root)?;
        let keys = root.or("keys", KeyNames::default(), KeyNames::read)?;
        let config = Config {
            node: NodeSettings::read(&root, auth.credentials.certificate())?,
            interfaces: InterfaceConfig::read_all(&root, &auth)?,
            unicast: UnicastConfig::read_all(&root, &auth)?,
            listen: ListenConfig::read_all(&root, &auth)?,
            uplinks: UplinkConfig::read_all(&root, &auth)?,
            api: ApiConfig::read(&root, &keys)?,
            hold: table::hold(&root)?,
            limits: Limits::read(&root)?,
            keys,
            origin_keys: auth.origin_keys()?,
            credentials: auth.credentials.clone(),
            shared_files: auth.shared_files(),
            has_auth_keys: auth.has_keys(),
            is_auth_required: auth.is_required,
            metrics_listen: http::metrics_listen(&root)?,
            http: HttpConfig::read(&root)?,
            log: LogConfig::read(&root)?,
        };
        if let Some(system_id) = config.node.system_id {
            config.credentials.check_identity(&config.node.name, system_id, config.node.role)?;
        }
        // Each entry is checked, and not each device, so this holds for interfaces that appear later too.
        for interface in &config.interfaces {
            auth.require_key(&interface.name, &interface.link.config.outer_keys)?;
        }
        for unicast in config.unicast.iter().filter(|unicast| !unicast.is_on_loopback()) {
            auth.require_key(&unicast.name, &unicast.link.config.outer_keys)?;
        }
        for (name, link) in config.routed_links() {
            auth.require_routed_key(name, &link.config.outer_keys)?;
            ensure!(
                config.links().filter(|other| other.0 == name).count() == 1,
                "two links are named {name}"
            );
        }
        Ok(config)
    }

    /// All that leaves the fabric less safe than it could be.
    pub fn warnings(&self) -> Vec<String> {
        let lacks_token =
            matches!(self.http.listen, Some(Endpoint::Tcp(_))) && self.api.tokens().next().is_none();
        let general = [
            self.exposure().filter(|_| self.has_links()),
            self.http.is_exposed().then_some(
                "http.listen is not on loopback and has no TLS, so tokens and values cross the network as plain text",
            ),
            lacks_token.then_some("no [[api.allow]] rule has a token_file, so HTTP serves only /health"),
        ];
        let secrets =
            self.api.tokens().map(|(file, _)| file).chain(self.http.tls.as_ref().map(|tls| &tls.key_file));
        // A token's file is often read by its client's group too.
        let shared =
            secrets.filter(|file| credential::shared_mode(file) & 0o007 != 0).chain(&self.shared_files);
        let shared = shared.map(|file| {
            format!("{}: others than its owner have access to this secret: chmod 600 it", file.display())
        });
        let short = self.api.tokens().filter(|(_, token)| token.is_short).map(|(file, _)| {
            format!(
                "{}: so short a token could be guessed: make one with `openssl rand -hex 32`",
                file.display()
            )
        });
        general.into_iter().flatten().map(String::from).chain(shared).chain(short).collect()
    }

    /// A warning, if someone without a key could join the fabric here.
    fn exposure(&self) -> Option<&'static str> {
        let mut keyrings = self.links().map(|(_, link)| &link.config.outer_keys);
        if !self.has_auth_keys {
            Some("no key is configured in [auth]: anyone on a link can join and overwrite south keys")
        } else if keyrings.any(|keys| !keys.is_enforced() || keys.accept_unsigned) {
            Some("a link accepts packets with no outer key: anyone on it can form an adjacency")
        } else if self.credentials.file.is_some() && self.credentials.trust.admits_unsigned() {
            Some("auth.accept_uncertified is true: credentials bind no one until it is removed")
        } else {
            None
        }
    }

    /// The configuration that a file with this text gives, whatever the environment.
    #[cfg(test)]
    pub fn from_toml(text: &str) -> Result<Config> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        Config::load_with(&Flags { config: Some(file.path().to_owned()), ..Flags::default() }, [])
    }
}

/// Refuses a setting that stands outside any section, and names the section where it belongs.
fn check_placement(root: &Setting) -> Result<()> {
    for (key, setting) in root.members()?.iter().filter(|(key, _)| !SECTIONS.contains(&key.as_str())) {
        // Each section knows its own settings, so offer this one to each.
        let knows_it = |section: &&&str| {
            let outcome = Config::read(&setting.alone_in(section, key));
            **section != "keys" && !outcome.is_err_and(|error| error.to_string().contains(setting::UNKNOWN))
        };
        if let Some(section) = SECTIONS.iter().find(knows_it) {
            let header = if matches!(*section, "interface" | "unicast" | "listen" | "uplink") {
                format!("[{section}]")
            } else {
                section.to_string()
            };
            return Err(setting.error(format_args!("this belongs beneath a line [{header}]")));
        }
    }
    Ok(())
}

impl LogConfig {
    fn read(root: &Section) -> Result<LogConfig> {
        const LEVELS: [(&str, LevelFilter); 7] = [
            ("error", LevelFilter::ERROR),
            ("warn", LevelFilter::WARN),
            ("warning", LevelFilter::WARN),
            ("info", LevelFilter::INFO),
            ("debug", LevelFilter::DEBUG),
            ("trace", LevelFilter::TRACE),
            ("off", LevelFilter::OFF),
        ];
        const FORMATS: [(&str, LogFormat); 4] = [
            ("auto", LogFormat::Auto),
            ("text", LogFormat::Text),
            ("json", LogFormat::Json),
            ("journald", LogFormat::Journald),
        ];
        let log = root.section("log", &["level", "format"])?;
        Ok(LogConfig {
            level: log.or("level", LevelFilter::INFO, |level| level.choice(&LEVELS))?,
            format: log.or("format", LogFormat::Auto, |format| format.choice(&FORMATS))?,
        })
    }
}
