//! Gathers settings from the file, the environment and the flags. Each of these overrides the ones before.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use config::{FileFormat, Format, Map, Source, Value};
use rift_kv_text::text_file;

const DEFAULT_FILE: &str = "/etc/rift-kvd/rift-kvd.toml";
const DEFAULT_CREDENTIAL: &str = "/etc/rift-kvd/node.credential";
const VARIABLE_PREFIX: &str = "RIFT_KVD_";

/// The command line's share of the configuration.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub struct Flags {
    /// The configuration file [default: /etc/rift-kvd/rift-kvd.toml, if it exists]
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// auto, leaf, top-of-fabric, or 0 to 24 [default: auto]
    #[arg(long)]
    pub level: Option<String>,
    /// Run on this interface, or on all that match a glob; may be repeated
    #[arg(short, long, value_name = "NAME")]
    pub interface: Vec<String>,
    /// Be a hub: take any number of neighbours on this UDP port, such as 0.0.0.0:10914; may be repeated
    #[arg(long, value_name = "ADDRESS:PORT")]
    pub listen: Vec<String>,
    /// Join the hub at this name or address, any number of routers away; may be repeated
    #[arg(long, value_name = "HOST:PORT")]
    pub uplink: Vec<String>,
    /// This node's file from `rift-kvctl ca issue` [default: /etc/rift-kvd/node.credential, if it exists]
    #[arg(long, value_name = "FILE")]
    pub credential: Option<String>,
    /// In place of credentials, sign all packets with the secret in this file, which every node must have
    #[arg(long, value_name = "FILE")]
    pub secret_file: Option<String>,
    /// Run links that have no key, so that anyone on them can join the fabric
    #[arg(long)]
    pub no_auth: bool,
    /// The name that other nodes show for this one [default: the credential's, or the host name]
    #[arg(long)]
    pub name: Option<String>,
    /// The System ID, decimal or 0x and hex [default: the credential's, or derived from a MAC address]
    #[arg(long, value_name = "ID")]
    pub system_id: Option<String>,
    /// Where stored keys and the System ID are kept [default: /var/lib/rift-kvd]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<String>,
    /// The API socket [default: /run/rift-kvd/api.sock]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<String>,
    /// error, warn, info, debug, trace or off [default: info]
    #[arg(long, value_name = "LEVEL")]
    pub log_level: Option<String>,
}

impl Flags {
    /// The file that was named, or else the default one if it is there.
    pub fn file(&self) -> Option<&Path> {
        // A default file that cannot be looked at is reported, not skipped.
        let default = || Some(Path::new(DEFAULT_FILE)).filter(|path| path.try_exists().unwrap_or(true));
        self.config.as_deref().or_else(default)
    }

    /// Whether they are what the packaged unit passes.
    pub fn are_the_services(&self) -> bool {
        *self == Flags { config: Some(DEFAULT_FILE.into()), ..Flags::default() }
    }

    fn layer(&self) -> Layer {
        let flags = [
            ("--level", "node.level", &self.level),
            ("--credential", "auth.credential", &self.credential),
            ("--secret-file", "auth.secret_file", &self.secret_file),
            ("--no-auth", "auth.required", &self.no_auth.then(|| "false".into())),
            ("--name", "node.name", &self.name),
            ("--system-id", "node.system_id", &self.system_id),
            ("--state-dir", "node.state_dir", &self.state_dir),
            ("--socket", "api.socket", &self.socket),
            ("--log-level", "log.level", &self.log_level),
        ];
        let mut layer = Layer::default();
        for (flag, setting, value) in flags {
            if let Some(value) = value {
                layer.set(flag, setting, value);
            }
        }
        for (setting, items) in
            [("interface", &self.interface), ("listen", &self.listen), ("uplink", &self.uplink)]
        {
            if !items.is_empty() {
                layer.set(&format!("--{setting}"), setting, &items.join(","));
            }
        }
        layer
    }
}

/// Settings by their dotted names. Each value knows the file, variable or flag that gave it.
/// Only the names are ever shown, since the values may be secrets.
#[derive(Clone, Default, derive_more::Debug)]
#[debug("{:?}", _0.keys())]
struct Layer(Map<String, Value>);

impl Layer {
    fn set(&mut self, origin: &str, setting: &str, value: &str) {
        self.0.insert(setting.to_owned(), Value::new(Some(&origin.to_owned()), value));
    }

    fn defaults() -> Layer {
        let mut layer = Layer::default();
        if Path::new(DEFAULT_CREDENTIAL).exists() {
            layer.set("the default", "auth.credential", DEFAULT_CREDENTIAL);
        }
        layer
    }

    fn from_file(path: &Path) -> anyhow::Result<Layer> {
        let origin = path.display().to_string();
        let text = text_file::read(path)?;
        FileFormat::Toml.parse(Some(&origin), &text).map(Layer).map_err(|error| match other_format(&text) {
            Some(format) => anyhow!(
                "{origin}: this looks like {format}, but the file must be TOML: a line such as [node], and \
                 beneath it settings such as level = \"leaf\""
            ),
            None => anyhow!("{origin}: {}", without_quotation(&error.to_string())),
        })
    }

    fn from_variables(variables: impl IntoIterator<Item = (OsString, OsString)>) -> anyhow::Result<Layer> {
        let mut layer = Layer::default();
        for (name, value) in variables {
            let name = name.to_string_lossy();
            let Some(rest) = name.strip_prefix(VARIABLE_PREFIX) else { continue };
            // RIFT_KVD_SOCKET is for clients, not a setting of the daemon.
            if rest == "SOCKET" || value.is_empty() || is_set_by_kubernetes(rest, &value.to_string_lossy()) {
                continue;
            }
            if !rest.contains("__") && !["INTERFACE", "LISTEN", "UPLINK"].contains(&rest) {
                bail!(
                    "{name}: not a setting; two underscores go between section and name: RIFT_KVD_NODE__LEVEL"
                );
            }
            let Some(value) = value.to_str() else { bail!("{name}: the value is not UTF-8") };
            layer.set(&name, &rest.to_lowercase().replace("__", "."), value);
        }
        Ok(layer)
    }
}

/// Whether Kubernetes set this variable. It gives each pod variables for every service in its namespace, and
/// a service may be named `rift-kvd` or `rift-kvd-metrics`. They end in `_SERVICE_HOST`,
/// `_SERVICE_PORT[_NAME]`, `_PORT` or the like of `_PORT_914_UDP[_ADDR]`.
fn is_set_by_kubernetes(name: &str, value: &str) -> bool {
    let words: Vec<&str> = name.split('_').collect();
    words.windows(2).any(|pair| matches!(pair, ["SERVICE", "HOST" | "PORT"]))
        || words.windows(3).any(|triple| matches!(triple, ["PORT", _, "TCP" | "UDP" | "SCTP"]))
        || words.last() == Some(&"PORT") && value.contains("://")
}

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, config::ConfigError> {
        Ok(self.0.clone())
    }
}

/// The format that a file seems to have instead of TOML, judged by its first line that is not a comment.
fn other_format(text: &str) -> Option<&'static str> {
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'))?;
    let after_name = first.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_' || c == '-');
    match first.as_bytes() {
        [b'{', ..] => Some("JSON"),
        [b'<', ..] => Some("XML"),
        _ => (first == "---" || after_name.starts_with(':')).then_some("YAML"),
    }
}

/// A syntax error's place and cause, without the line that it quotes, which may hold a secret.
fn without_quotation(error: &str) -> String {
    if error.starts_with("number too ") {
        return "an integer does not fit in 63 bits; put a System ID that large in quotes".to_owned();
    }
    let place = error.lines().next().and_then(|line| line.strip_prefix("TOML parse error at "));
    let cause = error.lines().next_back().unwrap_or_default();
    // Text that was pasted from a web page or a word processor has these, and they are hard to see.
    let look_alike = error.contains(['\u{a0}', '\u{200b}', '‘', '’', '“', '”']);
    let hint = match cause {
        _ if look_alike => "; the line has a curly quote or a special space, so type it again",
        "duplicate key" => {
            "; a setting or a [section] may stand only once, so merge this with the earlier one"
        }
        _ => "",
    };
    place.map_or_else(|| cause.to_owned(), |place| format!("{place}: {cause}{hint}"))
}

/// All settings as one table.
pub(super) fn merge(
    flags: &Flags,
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> anyhow::Result<Value> {
    let merged = config::Config::builder()
        .add_source(Layer::defaults())
        .add_source(flags.file().map(Layer::from_file).transpose()?.unwrap_or_default())
        .add_source(Layer::from_variables(variables)?)
        .add_source(flags.layer())
        .build()?;
    Ok(merged.cache)
}
