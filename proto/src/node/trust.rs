//! Puts LIEs and TIEs through the checks of [`trust`](crate::trust), and checks what is held again when the
//! credential, the keys or the revocations change.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use super::Node;
use crate::adjacency::Link;
use crate::budget::Budget;
use crate::flood::Lane;
use crate::lsdb::{Holding, Instance, Record};
use crate::problem::{Problem, ProblemKind};
use crate::reason::{DropReason, Rejection};
use crate::time::Time;
use crate::trust::{Certificate, CertifiedRole, Doubt, PublicKey, Refusal, Standing, Trust};
use crate::wire::{
    Direction, Envelope, Keyring, Lie, LinkId, PacketHeader, SystemId, Tie, TieId, TieLayers, Tire,
};

/// The most TIEs that wait for a turn once their certificates have come. Any more come again after the next TIDEs.
const MAX_RELEASED: usize = 4096;

/// What is yet to be checked, or checked again.
#[derive(Default)]
pub(super) struct Audit {
    pub has_links: bool,
    ties: Vec<RangeInclusive<TieId>>,
    /// TIEs that have waited for their certificates, with their links and when they expire.
    postponed: VecDeque<(LinkId, Arc<Tie>, Time)>,
}

impl Audit {
    fn add_everything(&mut self) {
        (self.has_links, self.ties) = (true, vec![TieId::MIN..=TieId::last_of(Direction::North)]);
    }

    /// For a certificate's TIE that has expired. The TIEs that it vouched for go with it, since no other node could
    /// check them, not even their originator, which must supersede them.
    pub fn add_ties_like(&mut self, id: TieId) {
        self.ties.push(TieId::all_from(id.direction, id.originator));
    }

    pub fn is_due(&self) -> bool {
        self.has_links || !self.ties.is_empty() || !self.postponed.is_empty()
    }
}

impl Node {
    pub fn trust(&self) -> &Trust {
        &self.config.trust
    }

    /// Own TIEs are signed anew if the credential differs, and what is no longer believed is dropped. The
    /// revocations stay as they are. The credential must be for this node's name and System ID.
    pub fn set_trust(&mut self, mut trust: Trust, now: Time) {
        trust.set_revoked(self.config.trust.revoked().clone());
        if self.config.trust != trust {
            self.table.set_trust(trust.clone(), now);
            self.config.trust = trust;
            self.audit.add_everything();
            self.follow_credential();
            self.links.listing.commit(&mut self.flooder, now);
            self.links.iter_mut().for_each(|link| link.announce(now));
            self.follow_links(now);
        }
    }

    /// The next turns end the adjacencies with the holders of these keys, and drop their TIEs.
    pub fn set_revoked(&mut self, keys: BTreeSet<PublicKey>) {
        let trust = &mut self.config.trust;
        let is_new =
            |it: &&Certificate| keys.contains(&it.public_key()) && !trust.is_revoked(&it.public_key());
        for node in self.gate.certificates().filter(is_new).map(Certificate::system_id) {
            self.audit
                .ties
                .extend([Direction::South, Direction::North].map(|way| TieId::all_from(way, node)));
        }
        self.audit.has_links = true;
        trust.set_revoked(keys);
    }

    /// Own TIEs are signed anew if the signing key differs. TIEs whose key is no longer accepted are dropped.
    pub fn set_origin_keys(&mut self, keys: Keyring) {
        self.flooder.own.set_origin_key(keys.signing.clone());
        if self.config.origin_keys != keys {
            self.config.origin_keys = keys;
            self.audit.add_everything();
        }
    }

    pub(super) fn follow_credential(&mut self) {
        let own = self.config.trust.own();
        own.iter().for_each(|own| self.gate.learn(own.certificate()));
        self.flooder.own.set_credential(own.cloned());
        self.links.listing.set_certificate(own.map(|own| own.certificate().clone()));
        self.ztp.is_leaf = self.config.trust.is_leaf();
    }

    /// The certificate that a LIE proves, or none for a neighbour that is believed without one.
    pub(super) fn authenticate_lie(
        &mut self,
        link: LinkId,
        envelope: &Envelope,
        header: &PacketHeader,
        lie: &Lie,
        now: Time,
    ) -> Result<Option<Certificate>, DropReason> {
        // A leaf could pass the LIEs of two parents to each other, and then read and forge what they exchange.
        let led_to_leaf = self.links.leaves.get(&link).is_some_and(|&leaf| leaf != header.sender);
        let (trust, link) = (&self.config.trust, self.links.get_mut(link).ok_or(DropReason::NoAdjacency)?);
        let certificate = link.proofs.check_lie(envelope, header, lie, trust, now)?;
        let highest = link.config.neighbor_role.or(led_to_leaf.then_some(CertifiedRole::Leaf));
        match &certificate {
            Some(it) if highest.is_some_and(|highest| it.role() > highest) => {
                return Err(Refusal::NotForThisLink(it.role()).into());
            }
            Some(certificate) => self.gate.learn(certificate),
            None if self.gate.admits_unsigned_neighbor(
                header.sender,
                link.config.accept_uncertified,
                trust,
            ) => {}
            None => return Err(Refusal::NoCertificate.into()),
        }
        Ok(certificate)
    }

    /// The TIE with the same seal, if this node checks seals and holds one.
    pub(super) fn held_copy(&self, tie: &Tie) -> Option<Arc<Tie>> {
        let seal = self.config.trust.own().and_then(|_| tie.seal())?;
        self.flooder
            .db
            .lsdb
            .get(tie.id)?
            .content()
            .filter(|held| (held.seq, held.seal()) == (tie.seq, Some(seal)))
            .cloned()
    }

    /// Whether a TIE that has come on `link` may be used.
    pub(super) fn admit_tie(
        &mut self,
        link: LinkId,
        tie: &Tie,
        layers: TieLayers,
        now: Time,
    ) -> Result<(), DropReason> {
        if layers.seal.is_some() {
            self.links.ends[&link].link.proofs.may_check(now)?;
        }
        let proof = self.pass_gate(tie, layers, excuses(&self.links.ends[&link].link, tie.id.originator));
        if let Err(DropReason::Credential(Refusal::ForgedSignature | Refusal::ForgedCertificate)) = proof {
            self.links.get_mut(link).into_iter().for_each(|link| link.proofs.count_check(now));
        }
        proof
    }

    fn pass_gate(&mut self, tie: &Tie, layers: TieLayers, is_excused: bool) -> Result<(), DropReason> {
        let (trust, node) = (&self.config.trust, tie.id.originator);
        let is_vouched_for = layers.seal.is_some_and(|(_, seal)| {
            let place = seal.key.tie(tie.id.direction, node);
            let held = self.flooder.db.lsdb.get(place);
            // This node must be able to show the certificate to whomever it sends the TIE.
            let held = held.as_ref().and_then(Record::floodable);
            // It may have come before this node had a credential.
            if let Some(held) = held.filter(|_| !self.gate.knows(node, seal.key)) {
                _ = self.gate.learn_from(held, trust);
            }
            held.is_some() || place == tie.id || node == self.config.system_id
        });
        self.gate
            .admit(tie, layers, Standing { is_excused, is_vouched_for }, trust, &self.config.origin_keys)
            .map_err(|doubt| match doubt {
                Doubt::Credential(refusal) => refusal.into(),
                Doubt::OriginKey(error) => DropReason::OriginFingerprint(error),
            })
    }

    /// Queues the TIEs that have waited for this certificate's TIE.
    pub(super) fn release_postponed(&mut self, awaited: TieId) {
        for peer in self.flooder.peers.iter_mut() {
            let link = peer.link;
            let room = MAX_RELEASED.saturating_sub(self.audit.postponed.len());
            self.audit
                .postponed
                .extend(peer.postponed.take(awaited).take(room).map(|(tie, at)| (link, tie, at)));
        }
    }

    /// A node that asks for a certificate of its own, which it has withdrawn, can no longer check the TIEs under it.
    /// So it would never supersede them, and they go now. It may also have gone back to that certificate.
    pub(super) fn drop_disowned(&mut self, link: LinkId, sender: SystemId, tire: &Tire, now: Time) {
        let requests = tire.headers.0.iter().map(Instance::from).filter(|it| it.lifetime == 0);
        for Instance { id, seq, .. } in
            requests.filter(|it| it.id.originator == sender && it.id.is_for_certificate())
        {
            let is_withdrawn = |tie: &Arc<Tie>| tie.node().is_some_and(|node| node.certificate.is_none());
            let held = self
                .flooder
                .db
                .lsdb
                .get(id)
                .filter(|it| it.seq != seq && it.content().is_some_and(is_withdrawn));
            let in_use =
                self.links.neighbor(link).and_then(|it| it.certificate.as_ref()).map(Certificate::key_number);
            if let Some(held) = held.filter(|_| in_use.is_none_or(|key| key.tie(id.direction, sender) != id))
            {
                self.flooder.db.install(
                    id,
                    Record::new(held.seq, 0, Holding::Discarded, now),
                    Lane::Bulk,
                    now,
                );
                self.audit.add_ties_like(id);
            }
        }
    }

    pub(super) fn audit_some(&mut self, now: Time, budget: Budget) {
        if std::mem::take(&mut self.audit.has_links) {
            self.audit_links(now);
        }
        let mut steps = budget.steps().fuse();
        while let Some((link, tie, expires)) = self.audit.postponed.pop_front_if(|_| steps.next().is_some()) {
            let mut payload = Vec::new();
            let layers = tie.layers(&mut payload);
            let is_over = |refusal: &Refusal| *refusal == Refusal::CertificateAwaited;
            self.links.get_mut(link).into_iter().for_each(|link| link.proofs.forget_refusal(is_over));
            // If the adjacency has ended, the next one brings the TIE again.
            _ = self.take_tie(link, tie, (expires - now).as_secs() as u32, layers, now);
        }
        while let Some(range) = self.audit.ties.pop_if(|_| steps.next().is_some()) {
            // The record after the one to check is where the next step begins.
            let (end, mut found) = (*range.end(), Vec::with_capacity(2));
            self.flooder.db.lsdb.scan(range, |id, record| {
                found.push((id, record.clone()));
                if found.len() < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            self.audit.ties.extend(found.get(1).map(|&(next, _)| next..=end));
            let held = found.first().filter(|(id, _)| id.originator != self.config.system_id);
            if let Some(tie) = held.and_then(|(_, record)| record.content())
                && !self.still_believes(tie)
            {
                // It leaves no header, so that it does not stand in the way of an honest instance.
                self.flooder.db.install(
                    tie.id,
                    Record::new(tie.seq, 0, Holding::Discarded, now),
                    Lane::Bulk,
                    now,
                );
            }
        }
    }

    fn still_believes(&mut self, tie: &Tie) -> bool {
        let is_excused =
            tie.seal().is_none() && self.links.iter().any(|link| excuses(link, tie.id.originator));
        self.pass_gate(tie, tie.layers(&mut Vec::new()), is_excused).is_ok()
    }

    fn audit_links(&mut self, now: Time) {
        let trust = &self.config.trust;
        for link in self.links.iter_mut() {
            let accepted = link.accepted().map(|it| (it.system_id, it.certificate.as_ref()));
            let heard = link.proofs.answer(now).map(|it| (it.system_id, link.proofs.certificate(now)));
            let verdict = match accepted.or(heard) {
                Some((_, Some(certificate))) if trust.own().is_some() => trust.recheck(certificate),
                Some((node, None))
                    if !self.gate.admits_unsigned_neighbor(node, link.config.accept_uncertified, trust) =>
                {
                    Err(Refusal::NoCertificate)
                }
                _ => Ok(()),
            };
            if let Err(refusal) = verdict {
                link.note_refusal(&refusal, None, now);
                link.reset(Rejection::Credential(refusal), now, &mut self.journal);
                self.ztp.remove_offer(link.id);
            }
        }
        self.follow_links(now);
    }

    pub(super) fn credential_problems(&self, now: Time) -> Vec<Problem> {
        let problem =
            |link, system_id, message| Problem { kind: ProblemKind::Credential, link, system_id, message };
        let trust = &self.config.trust;
        let own = match (
            trust.own().map(|own| trust.recheck(own.certificate())),
            self.flooder.own.ungranted_key(),
        ) {
            (Some(Err(refusal)), _) => {
                Some(format!("{refusal}, so the fabric refuses this node: issue it a new one"))
            }
            (_, Some(key)) => Some(format!(
                "this node's credential has no grant to write {key}, so that key is kept from the fabric: delete it, \
                 or issue a credential that has the grant"
            )),
            _ => None,
        };
        let of_links = self.links.iter().filter_map(|link| {
            let refused = link.proofs.refused(now).map(|it| {
                let what = it.tie_of.map_or("the neighbour".into(), |node| format!("a TIE of {node} from the neighbour"));
                format!("this node refuses {what} ({}): {}", it.refusal, it.refusal.cure())
            });
            let complaint = link.proofs.complaint_received(now).map(|text| {
                format!("the neighbour refuses what this node sends ({text}): `rift-kvctl health` there names the cure")
            });
            let neighbor = link.proofs.answer(now).map(|it| it.system_id);
            Some(problem(Some(link.id), neighbor, refused.or(complaint)?))
        });
        own.map(|message| problem(None, None, message)).into_iter().chain(of_links).collect()
    }
}

/// Whether `node` is the neighbour on a link that takes one with no certificate.
fn excuses(link: &Link, node: SystemId) -> bool {
    link.config.accept_uncertified && link.adjacency().is_some_and(|it| it.system_id == node)
}
