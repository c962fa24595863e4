//! The sections `[http]` and `[metrics]`, which each give the HTTP server a place to listen.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use rift_kv_text::text_file;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};

use super::api::socket_path;
use super::setting::{Section, Setting};

#[derive(Clone, Debug, PartialEq, derive_more::Display)]
pub enum Endpoint {
    Tcp(SocketAddr),
    #[display("{}", _0.display())]
    Unix(PathBuf),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct HttpConfig {
    pub listen: Option<Endpoint>,
    pub tls: Option<Tls>,
}

#[derive(Clone, derive_more::Debug)]
pub struct Tls {
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
    #[debug(skip)]
    pub server: Arc<ServerConfig>,
}

impl PartialEq for Tls {
    fn eq(&self, other: &Tls) -> bool {
        Arc::ptr_eq(&self.server, &other.server)
    }
}

impl HttpConfig {
    pub(super) fn read(root: &Section) -> Result<HttpConfig> {
        let http = root.section("http", &["listen", "tls_certificate", "tls_key"])?;
        let listen = http.optional("listen", |setting| match setting.text()? {
            text if text.contains("://") => {
                Err(setting.expected("an address and port, or a path, with no scheme"))
            }
            text if text.contains(':') && !text.contains('/')
                || text.chars().all(|c| c.is_ascii_digit() || c == '.') =>
            {
                listen_address(setting, 8500).map(Endpoint::Tcp)
            }
            _ => socket_path(setting).map(Endpoint::Unix),
        })?;
        let tls = match (http.get("tls_certificate"), http.get("tls_key"), &listen) {
            (None, None, _) => None,
            (Some(certificate), Some(key), Some(Endpoint::Tcp(_))) => Some(Tls::read(certificate, key)?),
            (Some(_), Some(_), _) => return Err(http.error("TLS needs an address and port in `listen`")),
            _ => return Err(http.error("needs both `tls_certificate` and `tls_key`, or neither")),
        };
        Ok(HttpConfig { listen, tls })
    }

    /// Whether tokens and values may cross a network as plain text.
    pub fn is_exposed(&self) -> bool {
        self.tls.is_none()
            && matches!(self.listen, Some(Endpoint::Tcp(address)) if !address.ip().is_loopback())
    }
}

impl Tls {
    fn read(certificate: &Setting, key: &Setting) -> Result<Tls> {
        let text = |file: &Setting| {
            text_file::read(&file.path()?).map_err(|error| file.error(format_args!("{error:#}")))
        };
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(text(certificate)?.as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| certificate.error("the file has no certificate in PEM form"))?;
        let private = PrivateKeyDer::from_pem_slice(text(key)?.as_bytes()).map_err(|_| {
            key.error("the file has no private key in PEM form, or one that needs a passphrase")
        })?;
        #[expect(
            deprecated,
            reason = "it lacks only post-quantum key exchange, and the packets are signed with ring too"
        )]
        let builder = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
        let server = builder.with_single_cert(chain, private).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => key.error("this is not the key of the first certificate"),
            other => key.error(other),
        })?;
        Ok(Tls { certificate_file: certificate.path()?, key_file: key.path()?, server: server.into() })
    }
}

pub(super) fn metrics_listen(root: &Section) -> Result<Option<SocketAddr>> {
    root.section("metrics", &["listen"])?.optional("listen", |setting| listen_address(setting, 9914))
}

/// If a host name has several addresses, the lowest is used. That prefers IPv4, and gives the same one at every reload.
fn listen_address(setting: &Setting, usual_port: u16) -> Result<SocketAddr> {
    let address = setting.text()?.to_socket_addrs().ok().and_then(Iterator::min);
    address.ok_or_else(|| {
        setting.expected(format!(
            "an address and port like 127.0.0.1:{usual_port}, or a known host name and port"
        ))
    })
}
