//! What the two ends of a link prove to each other with their credentials, and what they refuse.
//!
//! A LIE carries its sender's certificate, and a seal that also covers the nonces. Most LIEs repeat the last one byte
//! for byte, so a link at rest makes and checks one signature a minute.

use std::time::Duration;

use crate::config::short_text;
use crate::reason::DropReason;
use crate::time::Time;
use crate::trust::{Certificate, Credential, MAX_CERTIFICATE_LEN, Purpose, Refusal, Trust};
use crate::wire::{Answer, Envelope, Lie, PacketHeader, Seal, SystemId};

/// The least average time between the checks that a link's LIEs and forged TIEs cause. A neighbour's LIEs change ten
/// times a second at most.
const CHECK_SPACING: Duration = Duration::from_millis(10);
/// How far checks may run ahead of that average: a burst of 16.
const CHECK_BURST: Duration = Duration::from_millis(150);
/// How long a refusal is a problem after it last happened. A refused TIE comes again after each round of TIDEs.
const TIE_MEMORY: Duration = Duration::from_secs(30);
const LIE_MEMORY: Duration = Duration::from_secs(5);
/// How long a refusal that may pass by itself must go on before it is a problem.
const PATIENCE: Duration = Duration::from_secs(3);
/// The longest complaint. Beside the largest certificate there is room only for the second length.
const COMPLAINT_LEN: usize = 160;
const SHORT_COMPLAINT_LEN: usize = 38;

/// The sender of the last LIE that was believed, whether or not an adjacency came of it.
struct Heard {
    answer: Answer,
    certificate: Option<Certificate>,
    until: Time,
}

/// What this end last refused.
pub(crate) struct Refused {
    pub refusal: Refusal,
    /// The originator, if it was a TIE.
    pub tie_of: Option<SystemId>,
    first: Time,
    last: Time,
}

#[derive(Default)]
pub(crate) struct Proofs {
    /// The last LIE that was sealed, and the last whose seal was good.
    sent: Option<(Vec<u8>, Seal)>,
    checked: Option<(Vec<u8>, Seal)>,
    /// When the checks so far would all have been made, had they been `CHECK_SPACING` apart.
    checks_paid_off: Time,
    heard: Option<Heard>,
    refused: Option<Refused>,
    /// What the neighbour says that it refuses of this node.
    complaint: Option<(String, Time)>,
}

impl Proofs {
    pub fn seal(&mut self, credential: &Credential, lie: &[u8]) -> Seal {
        self.sent.take_if(|(last, _)| last != lie);
        self.sent.get_or_insert_with(|| (lie.to_vec(), credential.seal(Purpose::Lie, lie))).1
    }

    /// Keeps forgeries on this link from taking the time that the others need.
    pub fn may_check(&self, now: Time) -> Result<(), DropReason> {
        (self.checks_paid_off - now <= CHECK_BURST).then_some(()).ok_or(DropReason::TooManySignatures)
    }

    pub fn count_check(&mut self, now: Time) {
        self.checks_paid_off = self.checks_paid_off.max(now) + CHECK_SPACING;
    }

    /// The certificate that a LIE proves, if it has one and this node has a credential.
    pub fn check_lie(
        &mut self,
        envelope: &Envelope,
        header: &PacketHeader,
        lie: &Lie,
        trust: &Trust,
        now: Time,
    ) -> Result<Option<Certificate>, DropReason> {
        let bytes = lie.rift_kvd.as_ref().and_then(|ours| ours.certificate.as_ref());
        let Some((bytes, (signed, seal))) = bytes.zip(envelope.seal()).filter(|_| trust.own().is_some())
        else {
            return Ok(None);
        };
        let is_repeat = self.checked.as_ref().is_some_and(|last| (&last.0[..], last.1) == (signed, seal));
        if !is_repeat {
            self.may_check(now)?;
            self.count_check(now);
        }
        let certificate = trust.check(bytes)?;
        if !is_repeat {
            if !certificate.verify(Purpose::Lie, signed, &seal.signature) {
                return Err(Refusal::ForgedSignature.into());
            }
            self.checked = Some((signed.to_vec(), seal));
        }
        if (header.sender, lie.name.as_deref()) != (certificate.system_id(), Some(certificate.name())) {
            return Err(Refusal::OtherIdentity(certificate.name().to_owned()).into());
        }
        Ok(Some(certificate))
    }

    /// For a LIE that is believed. Returns whether this node should answer at once.
    pub fn note_lie(
        &mut self,
        answer: Answer,
        certificate: Option<&Certificate>,
        lie: &Lie,
        now: Time,
    ) -> bool {
        let is_news = self.heard(now).map(|it| (it.answer.system_id, it.certificate.as_ref()))
            != Some((answer.system_id, certificate));
        let was_certified = self.certificate(now).is_some();
        let until = now + Duration::from_secs(lie.holdtime.into());
        self.heard = Some(Heard { answer, certificate: certificate.cloned(), until });
        self.note_complaint(lie.rift_kvd.as_ref().and_then(|ours| ours.complaint.as_deref()), until);
        is_news && (was_certified || certificate.is_some())
    }

    pub fn note_complaint(&mut self, complaint: Option<&str>, until: Time) {
        self.complaint = complaint.map(|text| (short_text(text, COMPLAINT_LEN).to_owned(), until));
    }

    fn heard(&self, now: Time) -> Option<&Heard> {
        self.heard.as_ref().filter(|heard| heard.until > now)
    }

    pub fn certificate(&self, now: Time) -> Option<&Certificate> {
        self.heard(now)?.certificate.as_ref()
    }

    pub fn answer(&self, now: Time) -> Option<Answer> {
        self.heard(now).map(|heard| heard.answer)
    }

    /// Returns whether it is news to the neighbour.
    pub fn note_refusal(&mut self, refusal: &Refusal, tie_of: Option<SystemId>, now: Time) -> bool {
        let before = self.refused(now).map(|it| it.refusal.clone());
        let earlier = self.refused.take().filter(|it| now - it.last < TIE_MEMORY);
        let first = earlier.as_ref().filter(|it| it.refusal == *refusal).map_or(now, |it| it.first);
        self.refused = Some(Refused { refusal: refusal.clone(), tie_of, first, last: now });
        if before.is_some() && self.refused(now).is_none() {
            self.refused = earlier;
        }
        before.is_none() && self.refused(now).is_some()
    }

    pub fn forget_refusal(&mut self, is_over: impl Fn(&Refusal) -> bool) {
        self.refused.take_if(|it| is_over(&it.refusal));
    }

    pub fn refused(&self, now: Time) -> Option<&Refused> {
        self.refused.as_ref().filter(|it| match it.tie_of {
            None => now - it.last < LIE_MEMORY,
            Some(_) => {
                now - it.last < TIE_MEMORY && (!it.refusal.may_pass() || it.last - it.first >= PATIENCE)
            }
        })
    }

    /// What to tell the neighbour, in a LIE that has this certificate.
    pub fn complaint_to_send(&self, own: &Certificate, now: Time) -> Option<String> {
        let Refused { refusal, tie_of, .. } = self.refused(now)?;
        let text =
            tie_of.map_or_else(|| refusal.to_string(), |node| format!("{refusal}, in a TIE of {node}"));
        let room = SHORT_COMPLAINT_LEN + MAX_CERTIFICATE_LEN - own.bytes().len();
        Some(short_text(&text, room.min(COMPLAINT_LEN)).to_owned())
    }

    pub fn complaint_received(&self, now: Time) -> Option<&str> {
        self.complaint.as_ref().filter(|(_, until)| *until > now).map(|(text, _)| text.as_str())
    }
}
