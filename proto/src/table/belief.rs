//! Decides whether to believe what a neighbour says of a stream, and whether to take a lasting page.
//!
//! Content is believed only with its writer's signature, whoever brings it. That a publisher is reachable carries
//! no signature, and is believed only from a node that may be a parent.

use super::route::{Partner, Relation};
use super::seal;
use super::topic::{NOTE_MARK, StreamKey, is_note, topic_of};
use crate::trust::{Certificate, CertifiedRole, Purpose, Refusal, Trust};
use crate::types::SystemId;
use crate::wire::{LastingPage, Page, StreamSeal};

/// Why entries are refused. Its text is also sent to the neighbour, so it must read well at both ends.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Distrust {
    #[error(transparent)]
    Certificate(#[from] Refusal),
    #[error("they are not signed with a credential")]
    Unsigned,
    #[error("they were altered or forged")]
    Forged,
    #[error("their writer has no grant to write table:{0}")]
    NotGranted(String),
    /// All else about the claim is sound.
    #[error("a leaf may not speak for another leaf")]
    OtherLeafs,
}

impl Distrust {
    /// An honest neighbour that has yet to hear of a revocation causes this.
    pub fn is_revocation(&self) -> bool {
        matches!(self, Distrust::Certificate(Refusal::Revoked(_)))
    }
}

/// A neighbour, as its LIEs have proved it.
#[derive(Clone, Copy)]
pub(super) struct Speaker<'a> {
    pub partner: Partner,
    pub certificate: Option<&'a Certificate>,
}

/// What a neighbour says that a stream's publisher has had.
pub(super) struct Claim<'a> {
    pub key: &'a StreamKey,
    pub age: (u64, u64),
    /// With the certificate that it should be checked against.
    pub seal: Option<(&'a StreamSeal, Option<&'a Result<Certificate, Refusal>>)>,
    pub brings_pages: bool,
}

/// Whether a node's word on other nodes counts. Any other must bring their signatures.
pub(super) fn may_vouch(trust: &Trust, certificate: Option<&Certificate>) -> bool {
    trust.admits_unsigned() || certificate.is_some_and(|it| it.role() != CertifiedRole::Leaf)
}

/// Whether a certificate that once counted, or the lack of one, still does.
pub(super) fn still_counts(
    trust: &Trust,
    node: SystemId,
    certificate: Option<&Certificate>,
) -> Result<(), Distrust> {
    match certificate.filter(|_| trust.own().is_some()).map(|it| trust.recheck(it)) {
        None if trust.admits_unsigned_from(node) => Ok(()),
        None => Err(Distrust::Unsigned),
        Some(Err(Refusal::UnknownAuthority(_))) if trust.admits_unsigned() => Ok(()),
        Some(verdict) => Ok(verdict?),
    }
}

/// A node with no credential checks nothing, and passes certificates on for those that do.
pub(super) fn read_certificate(trust: &Trust, bytes: &[u8]) -> Result<Certificate, Refusal> {
    match trust.check(bytes) {
        Err(Refusal::UnknownAuthority(_)) if trust.admits_unsigned() => Certificate::parse(bytes),
        verdict => verdict,
    }
}

/// Gives the publisher's certificate, if the claim is signed.
pub(super) fn judge_claim(
    trust: &Trust,
    me: SystemId,
    speaker: Speaker,
    Claim { key, age, seal, brings_pages }: Claim,
) -> Result<Option<Certificate>, Distrust> {
    let (is_own, vouches) = (key.publisher == speaker.partner.id, may_vouch(trust, speaker.certificate));
    let Some((seal, certificate)) = seal else {
        if is_own && !trust.admits_unsigned() {
            speaker.certificate.map_or(Ok(()), |it| check_topic(it, &key.topic))?;
        }
        // A node that has refused all of a stream for a limit offers an empty one, which no one has signed.
        let is_empty = !brings_pages || vouches && age.1 == 0;
        let is_believed = (is_own || vouches) && (is_empty || trust.admits_unsigned_from(key.publisher));
        return if is_believed { Ok(None) } else { Err(Distrust::Unsigned) };
    };
    let certificate = certificate.ok_or(Distrust::Forged)?.clone()?;
    if trust.own().is_none() {
        return Ok(Some(certificate));
    }
    still_counts(trust, key.publisher, Some(&certificate))?;
    check_topic(&certificate, &key.topic)?;
    if !seal::is_genuine(seal, key, age, &certificate) {
        return Err(Distrust::Forged);
    }
    // A leaf echoes its parents, gives a parent its own pages back, and serves the leaf beside it.
    let is_leafs_duty = is_own
        || key.publisher == me
        || speaker.partner.relation == Relation::Beside
        || certificate.role() != CertifiedRole::Leaf;
    if vouches || is_leafs_duty { Ok(Some(certificate)) } else { Err(Distrust::OtherLeafs) }
}

/// Whether the node may write some name in this topic. Notes need no grant.
fn check_topic(certificate: &Certificate, topic: &str) -> Result<(), Distrust> {
    let is_in_topic = |name: &str| topic_of(name) == topic || topic_of(&format!("{name}/")) == topic;
    let mut grants = certificate.claims().write.table();
    let is_granted = grants.any(|grant| grant.is_none_or(|it| it.covers(topic) || is_in_topic(it.as_str())));
    if is_note(topic) || is_granted && !topic.starts_with(NOTE_MARK) {
        Ok(())
    } else {
        Err(Distrust::NotGranted(topic.into()))
    }
}

pub(super) fn check_names(certificate: &Certificate, page: &Page) -> Result<(), Distrust> {
    let mut names = page.entries().filter_map(|(_, entry)| str::from_utf8(entry.name).ok());
    names
        .find(|name| !certificate.may_write_name(name))
        .map_or(Ok(()), |name| Err(Distrust::NotGranted(name.into())))
}

/// The certificate of a lasting page's writer, if it has one that still counts. This checks no signature.
pub(super) fn writers_certificate(
    trust: &Trust,
    page: &LastingPage,
) -> Result<Option<Certificate>, Distrust> {
    let certificate = page.head().certificate.map(|bytes| read_certificate(trust, &bytes.0)).transpose()?;
    still_counts(trust, page.page().publisher(), certificate.as_ref()).map(|()| certificate)
}

/// Whether a lasting page is what its writer was allowed to write.
pub(super) fn judge_page(
    trust: &Trust,
    page: &LastingPage,
    speaker: Option<&Certificate>,
) -> Result<(), Distrust> {
    if trust.own().is_none() {
        return Ok(());
    }
    let Some(certificate) = writers_certificate(trust, page)? else {
        return if may_vouch(trust, speaker) { Ok(()) } else { Err(Distrust::Unsigned) };
    };
    let is_genuine = (certificate.system_id(), certificate.name())
        == (page.page().publisher(), &page.head().writer_name)
        && certificate.verify(Purpose::LastingPage, &page.id().0.to_be_bytes(), page.signature());
    if is_genuine { check_names(&certificate, page.page()) } else { Err(Distrust::Forged) }
}
