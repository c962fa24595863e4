//! `ca`: makes an authority, and issues, shows and revokes credentials.

mod decree;

mod directory;

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use directory::{Directory, private_draft};
use rift_kv_text::text_file;
use rift_proto::SystemId;
use rift_proto::trust::{Authority, Certificate, Claims, Credential, Grant, Grants};
use ring::rand::{SystemRandom, generate};
use serde_json::json;

use crate::args::ca::{CaCommand, Issue};
use crate::daemon;
use crate::output::{self, Output};

/// Marks an EUI-64 as no vendor's.
const LOCALLY_ADMINISTERED: u64 = 0x02 << 56;

pub fn run(socket: &Path, command: CaCommand, out: &mut Output) -> Result<()> {
    match command {
        CaCommand::Init { directory } => init(&directory, out),
        CaCommand::Issue(request) => issue(request, out),
        CaCommand::Revoke(request) => decree::revoke(&mut daemon::connect(socket)?, request, out),
        CaCommand::Adopt { directory } => decree::adopt(&mut daemon::connect(socket)?, &directory, out),
        CaCommand::Show { file } => show(&read_certificate(&file)?, out),
    }
}

fn random() -> Result<[u8; 32]> {
    Ok(generate(&SystemRandom::new()).map_err(|_| anyhow!("the system gives no random numbers"))?.expose())
}

fn init(directory: &Path, out: &mut Output) -> Result<()> {
    let authority = Authority::from_seed(random()?);
    Directory::create(directory, &authority)?;
    let key = authority.public_key().to_string();
    if out.wants_json {
        out.json(&json!({ "authority": key }))
    } else {
        out.line(format_args!("Authority  {key}"))
    }
}

fn issue(request: Issue, out: &mut Output) -> Result<()> {
    let Issue { directory, name, role, system_id, write, read, output } = request;
    let directory = Directory::open(&directory)?;
    let earlier = directory.issued_to(&name).next_back().cloned();
    let fresh = u64::from_be_bytes(random()?[..8].try_into()?) | LOCALLY_ADMINISTERED;
    let system_id = system_id.or(earlier.as_ref().map(Certificate::system_id)).unwrap_or(SystemId(fresh));
    if let Some(other) = directory.issued.iter().find(|it| it.system_id() == system_id && it.name() != name) {
        bail!(
            "System ID {system_id} was issued to {:?}, and either node could pose as the other",
            other.name()
        );
    }
    let is_replaceable = || {
        output.is_file()
            && text_file::read(&output).is_ok_and(|it| it.is_empty() || Credential::parse(&it).is_ok())
    };
    if output.exists() && !is_replaceable() {
        bail!("{} exists and is no credential, so it is kept; name another file", output.display());
    }
    if read.iter().any(|grant| matches!(grant, Grant::Keys(_))) {
        output::remark(
            "a grant to read limits only the table; every node is sent the south keys that concern it",
        );
    }
    let read = if read.is_empty() { Grants::everything() } else { Grants(read) };
    let credential =
        directory.authority.issue(Claims { name, system_id, role, write: Grants(write), read }, random()?)?;

    let failure = || format!("cannot write {}", output.display());
    let draft = private_draft(&output, &credential.to_text()).with_context(failure)?;
    // First, so that no credential exists that could not be revoked.
    directory.record(credential.certificate())?;
    draft.persist(&output).with_context(failure)?;
    let (old, new) =
        (earlier.iter().flat_map(|it| &it.claims().write.0), &credential.certificate().claims().write);
    let gone = Grants(old.filter(|grant| !new.cover(grant)).cloned().collect());
    if !gone.0.is_empty() {
        output::remark(format_args!(
            "its last credential could also write {gone}; to keep that, issue it again with every grant"
        ));
    }
    show(credential.certificate(), out)
}

fn read_certificate(file: &Path) -> Result<Certificate> {
    Credential::certificate_in(&text_file::read(file)?)
        .map_err(|error| anyhow!("{} is not a credential: {error}", file.display()))
}

fn show(certificate: &Certificate, out: &mut Output) -> Result<()> {
    let Claims { name, system_id, role, write, read } = certificate.claims();
    let (key, authority) = (certificate.public_key().to_string(), certificate.authority().to_string());
    if out.wants_json {
        let [write, read] = [write, read].map(|grants| Vec::from_iter(grants.0.iter().map(Grant::to_string)));
        return out.json(&json!({
            "name": name, "system_id": system_id, "role": role.to_string(), "write": write, "read": read,
            "key": key, "authority": authority,
        }));
    }
    let facts = [
        ("Name", name.clone()),
        ("System ID", system_id.to_string()),
        ("Role", role.to_string()),
        ("Write", write.to_string()),
        ("Read", read.to_string()),
        ("Key", key),
        ("Authority", authority),
    ];
    facts.into_iter().try_for_each(|(title, fact)| out.line(format_args!("{title:<11}{fact}")))
}
