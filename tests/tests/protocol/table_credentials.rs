//! The table in a fabric with credentials: grants, revocation, and a leaf that lies.

use rift_kv_tests::sim::credentials::{authority, claims, issue, sign_as};
use rift_kv_tests::sim::{Clos, Disk};
use rift_proto::trust::*;
use rift_proto::wire::*;
use rift_proto::{CandidateState, ProblemKind, TableLimits, write_decrees};

use crate::fabrics::*;
use crate::table_fabrics::*;

const SECRET: &str = "a tenant's secret";

fn leaf_with(id: SystemId, write: &str, read: &str) -> Credential {
    let [write, read] = [write, read].map(|grant| Grants(vec![grant.parse().unwrap()]));
    issue(&authority(), Claims { write, read, ..claims(id, CertifiedRole::Leaf) }, 7)
}

fn certified_clos() -> Network {
    let mut net = Network::default();
    CLOS.build(&mut net, |_| {});
    net.enrol_all();
    nodes().into_iter().for_each(|id| _ = net.table_put(id, "from", id.to_string()));
    net.settle();
    net
}

fn problems(net: &Network, at: SystemId) -> String {
    net.problems_of(at, ProblemKind::Credential).into_iter().map(|it| it.message).collect()
}

fn decree(net: &mut Network, at: SystemId, kept: &[PageId], revoked: &[PublicKey]) {
    net.publish_pages(at, &write_decrees(&authority(), kept, ("leaf", revoked), 1));
}

#[test]
fn an_entry_outside_the_grants_shows_nowhere_and_is_named_at_both_ends() {
    for is_lasting in [false, true] {
        let mut net = certified_clos();
        net.table_delete(FAR, "from");
        net.run_for(secs(70));
        net.enrol(FAR, leaf_with(FAR, "table:keys/far", "*"));
        net.table_put(NEAR, "keys/near", "true");
        net.run_until_quiet();
        match is_lasting {
            true => _ = net.fabric_write(FAR, &[("keys/near", Some(b"false"))]),
            false => _ = net.table_put(FAR, "keys/near", "false"),
        }
        net.run_until_quiet();
        for id in nodes().into_iter().filter(|&id| id != FAR) {
            assert_eq!(net.table_values(id, "keys/near"), ["true"], "at {id:?}");
        }
        for id in [FAR, FAR_PARENTS[0]] {
            assert!(
                problems(&net, id).contains("no grant to write table:keys/near"),
                "{}",
                problems(&net, id)
            );
        }
        if !is_lasting {
            net.table_delete(FAR, "keys/near");
            net.table_put(FAR, "keys/far", "mine");
            net.settle();
            assert_eq!(problems(&net, FAR) + &problems(&net, FAR_PARENTS[0]), "");
        }
    }
}

#[test]
fn a_revocation_hides_all_of_a_node_also_where_one_was_away_and_after_a_restart() {
    for keeps in [false, true] {
        let mut net = certified_clos();
        net.fabric_put(NEAR, "config/a", "good");
        net.settle();
        // That would push the good version out of the history.
        let mut written =
            Vec::from_iter((0..12).flat_map(|it| net.fabric_write(FAR, &[("config/a", Some(&[it]))])));
        written.extend(net.fabric_write(FAR, &[("config/a", Some(b"doubtful"))]));
        net.settle();
        net.crash(BESIDE);
        let key = net.credential(FAR).certificate().public_key();
        decree(&mut net, NEAR, if keeps { &written } else { &[] }, &[key]);
        let expected = [if keeps { "doubtful" } else { "good" }];
        let is_cleansed = |net: &Network, id| {
            net.table_values(id, "config/a") == expected
                && !net.table_values(id, "from").contains(&FAR.to_string())
        };
        let honest = || nodes().into_iter().filter(|&id| id != FAR);
        net.run_for(secs(1));
        assert!(honest().filter(|&id| id != BESIDE).all(|id| is_cleansed(&net, id)));

        net.replace_disk(Clos::tof(0), Disk::default());
        [BESIDE, Clos::tof(0), FAR_PARENTS[0]].into_iter().for_each(|id| net.start(id));
        net.run_for(secs(20));
        assert_eq!(Vec::from_iter(honest().filter(|&id| !is_cleansed(&net, id))), []);
        assert!(FAR_PARENTS.iter().all(|&id| net.state(id, FAR) != LinkState::ThreeWay));
    }
}

#[test]
fn what_was_written_before_the_credentials_stays_and_reaches_a_new_node_once_it_is_adopted() {
    let mut net = busy_clos();
    let pages = net.fabric_write(NEAR, &[("config/a", Some(b"old"))]);
    net.settle();
    net.enrol_all();
    net.replace_disk(FAR, Disk::default());
    net.start(FAR);
    net.run_for(secs(20));
    assert_eq!((net.table_values(BESIDE, "config/a").len(), net.table_values(FAR, "config/a").len()), (1, 0));
    assert!(problems(&net, BESIDE).contains("ca adopt"));

    decree(&mut net, NEAR, &pages, &[]);
    net.run_for(secs(12));
    net.settle();
    nodes().into_iter().for_each(|id| assert_eq!(problems(&net, id), "", "at {id:?}"));
}

#[test]
fn a_stream_that_is_refused_for_a_limit_is_not_taken_for_a_forgery() {
    let mut net = certified_clos();
    let mut limits = TableLimits::default();
    limits.publisher_entries = 3;
    FAR_PARENTS.into_iter().for_each(|id| net.with_node(id, |node| node.table_mut().set_limits(limits)));
    put_entries(&mut net, NEAR, "mac/1", 50);
    net.run_for(secs(5));
    let states = net.node(FAR).table().explain(&"mac/1/0".parse().unwrap());
    assert_eq!(Vec::from_iter(states.iter().map(|it| it.state)), [CandidateState::Refused]);
    nodes().into_iter().for_each(|id| assert_eq!(problems(&net, id), "", "at {id:?}"));
}

#[test]
fn deletions_that_are_padded_count_against_the_limit() {
    let mut net = certified_clos();
    let mut limits = TableLimits::default();
    limits.fabric_bytes = 100_000;
    FAR_PARENTS.into_iter().for_each(|id| net.with_node(id, |node| node.table_mut().set_limits(limits)));
    net.fabric_put(FAR, "config/a", "small");
    let credential = net.credential(FAR).clone();
    let head = LastingHead {
        writer: FAR,
        writer_name: credential.certificate().name().into(),
        user: "x".repeat(200_000),
        topic: "config".into(),
        facts: vec![EntryFacts { is_deletion: true, seen_version: 0, seen_origin: FAR }],
        certificate: Some(binary(credential.certificate().bytes())),
    };
    let entry = PageEntry { name: b"config/a", version: 1 << 52, value: b"" };
    let page = Page::write(FAR, PageHead::default(), &[], [entry].into_iter());
    net.publish_pages(
        FAR,
        &[LastingPage::write(&head, page, |id| Some(credential.sign(Purpose::LastingPage, id)))],
    );
    net.run_for(secs(5));
    assert_eq!(net.table_values(NEAR, "config/a"), ["small"]);
    assert_eq!(net.problems_of(FAR_PARENTS[0], ProblemKind::TableLimit).len(), 1);
}

#[test]
fn a_leaf_that_fills_the_fabric_leaves_the_others_their_room_and_their_history() {
    for value_len in [1, 9000] {
        let mut net = certified_clos();
        let mut limits = TableLimits::default();
        (limits.fabric_entries, limits.fabric_bytes, limits.fabric_history_bytes) = (40, 200_000, 50_000);
        let honest = || nodes().into_iter().filter(|&id| id != FAR);
        honest().for_each(|id| net.with_node(id, |node| node.table_mut().set_limits(limits)));
        ["old", "new"].into_iter().for_each(|value| net.fabric_put(NEAR, "config/a", value));
        for number in 0..80 {
            net.run_for(millis(1));
            net.fabric_write(FAR, &[(&format!("junk/{}", number.max(20)), Some(&vec![number; value_len]))]);
        }
        net.run_for(secs(1));
        net.fabric_put(NEAR, "config/b", [b'x'; 9000]);
        net.run_for(secs(1));
        for id in honest() {
            let history = net.node(id).table().history(&"config/a".parse().unwrap());
            assert_eq!((net.table_values(id, "config/b").len(), history.len()), (1, 2), "at {id:?}");
        }
        let problems = net.problems_of(FAR_PARENTS[0], ProblemKind::TableLimit);
        assert!(problems[0].system_id == Some(FAR) && problems[0].message.contains("one leaf may have"));
    }
}

/// A scripted leaf that has overheard every message in the fabric.
struct Liar {
    credential: Credential,
    overheard: Vec<TableRecord>,
    sent: u32,
    rng: fastrand::Rng,
}

fn records(packet: &Captured) -> Vec<TableRecord> {
    let values =
        packet.keys().iter().filter(|key| key.0 == MESSAGE_KEY).filter_map(|key| key.1.value.as_ref());
    values.flat_map(|value| TableMessage::decode(&value.0).unwrap().records).collect()
}

fn binary(bytes: &[u8]) -> Binary {
    Binary(bytes.to_vec().into())
}

impl Liar {
    fn say(&mut self, net: &mut Network, records: Vec<TableRecord>) {
        let lie = net.sent(FAR_PARENTS[0], PEER).rev().find_map(Captured::lie).unwrap();
        let to_session = lie.rift_kvd.as_ref().unwrap().table_session;
        let message = TableMessage { from_session: 1, to_session, number: self.sent.into(), records };
        let mut tie =
            ScriptedTie::keys(North, PEER, 0).with_content(MESSAGE_KEY, Some(&message.encode()), None);
        tie.id.tie_nr = MESSAGE_TIES + self.sent;
        net.send_tie(PEER, &tie);
        self.sent += 1;
    }

    /// A genuine transfer of any age, as it was or with one thing changed.
    fn about_a_stream(&mut self, net: &Network) -> Vec<TableRecord> {
        let transfers = self.overheard.windows(2).filter_map(|pair| match pair {
            [TableRecord::Transfer(start), TableRecord::Data(data)]
                if start.length == data.pages.0.len() as u64 =>
            {
                Some((start.clone(), data.pages.0.to_vec()))
            }
            _ => None,
        });
        let (mut start, mut pages) = self.rng.choice(Vec::from_iter(transfers)).unwrap();
        let mut certificate = net.credential(start.offer.stream.publisher).certificate().clone();
        let later = self.rng.choice([1, 1 << 40, (1 << 62) - start.offer.run - 1]).unwrap();
        match self.rng.u32(..8) {
            0 => start.offer.run += later,
            1 => (start.offer.seq, start.through) = (start.offer.seq + later, start.through + later),
            2 => (start.offer.run, start.offer.seal, start.start) = (start.offer.run + later, None, None),
            3 => certificate = self.credential.certificate().clone(),
            4 => pages.last_mut().into_iter().for_each(|byte| *byte ^= 1),
            5 => (pages, start.length, start.start) = (Vec::new(), 0, None),
            _ => {}
        }
        let (certificate, offer) =
            (TableRecord::Certificate(binary(certificate.bytes())), start.offer.clone());
        let data = TableRecord::Data(TransferData { lane: start.lane, pages: binary(&pages) });
        let StreamOffer { stream, run, seq, seal, .. } = offer.clone();
        match self.rng.u32(..6) {
            0 => vec![certificate, TableRecord::Offer(offer)],
            1 => vec![certificate, TableRecord::Outdated(LaterRun { stream, run, seq: Some(seq), seal })],
            2 => vec![TableRecord::Request(StreamRequest { stream, position: None })],
            _ => vec![certificate, TableRecord::Transfer(start), data],
        }
    }

    /// A put or a deletion that it may not make, or a revocation of another node.
    fn lasting_page(&mut self, net: &Network) -> Vec<TableRecord> {
        let victim = net.credential(NEAR).certificate();
        let writer = self.rng.choice([victim, self.credential.certificate()]).unwrap();
        let revocation = format!("revoked/{}", hex::encode(victim.public_key().0));
        let (topic, name) = self.rng.choice([("config", "config/a"), ("\u{1}decrees", &revocation)]).unwrap();
        let head = LastingHead {
            writer: writer.system_id(),
            writer_name: writer.name().into(),
            user: "root".into(),
            topic: topic.into(),
            facts: vec![EntryFacts {
                is_deletion: self.rng.bool(),
                seen_version: 0,
                seen_origin: SystemId(0),
            }],
            certificate: self
                .rng
                .choice([Some(writer), Some(self.credential.certificate()), None])
                .unwrap()
                .map(|it| binary(it.bytes())),
        };
        let entry = PageEntry { name: name.as_bytes(), version: 1 << 52, value: b"false" };
        let purpose = self.rng.choice([Purpose::LastingPage, Purpose::Decree]).unwrap();
        let page = Page::write(head.writer, PageHead::default(), &[], [entry].into_iter());
        let page = LastingPage::write(&head, page, |id| Some(self.credential.sign(purpose, id)));
        vec![
            TableRecord::Part(PagePart { is_last: true, bytes: binary(&page.encode()) }),
            TableRecord::Delivered(true),
        ]
    }
}

#[test]
fn a_leaf_that_lies_changes_nothing_and_is_sent_nothing_that_it_may_not_read() {
    let (mut net, parent) = (certified_clos(), FAR_PARENTS[0]);
    let publishers = [NEAR, FAR, parent, FAR_PARENTS[1], Clos::tof(0)];
    let publish = |net: &mut Network, round: usize| {
        publishers
            .into_iter()
            .for_each(|id| _ = net.table_put(id, "tenant/1/a", format!("{SECRET} {round}")));
        net.fabric_put(NEAR, "tenant/1/b", format!("{SECRET} {round}"));
        net.fabric_put(NEAR, "config/a", format!("public {round}"));
        net.run_for(secs(1));
    };
    (0..3).for_each(|round| publish(&mut net, round));
    let (credential, overheard) =
        (leaf_with(PEER, "table:host/liar", "table:config"), net.log().iter().flat_map(records).collect());
    let cable = net.add_peer(PEER, Some(0), parent);
    net.configure(cable, parent, sign_as(&credential));
    net.peer(PEER).enrol(&credential);
    net.peer(PEER).lie.rift_kvd.as_mut().unwrap().table_session = 1;
    net.run_for(secs(4));

    let mut liar = Liar { credential, overheard, sent: 0, rng: fastrand::Rng::with_seed(1) };
    let mode = TableRecord::Mode(ServiceMode { pushes: true, offers_own: true });
    let pull = TableRecord::Pull(PagePull { topic: "tenant/1".into(), after: 0 });
    liar.say(&mut net, vec![mode, TableRecord::Want("/".into()), TableRecord::Ask(true), pull]);
    for round in 3..8 {
        let start = net.now();
        for _ in 0..150 {
            let lie =
                if liar.rng.u32(..5) == 0 { liar.lasting_page(&net) } else { liar.about_a_stream(&net) };
            liar.say(&mut net, lie);
            net.run_for(millis(5));
        }
        nodes().into_iter().for_each(|id| assert_eq!(notices_since(&net, id, start), [], "at {id:?}"));
        // A parent that restarts takes its own pages back, and not the liar's.
        net.start(FAR_PARENTS[1]);
        publish(&mut net, round);
        net.run_for(secs(4));
        for id in nodes() {
            assert_eq!(net.table_values(id, "tenant/1/a"), vec![format!("{SECRET} {round}"); 5], "at {id:?}");
            assert_eq!(net.table_values(id, "config/a"), [format!("public {round}")], "at {id:?}");
        }
    }
    let told = format!("{:?}", Vec::from_iter(net.sent(parent, PEER).flat_map(records)));
    assert!(told.contains("public 7") && told.contains("Refused(") && !told.contains("secret"));
    assert!(problems(&net, parent).contains("this node refuses from"));
}
