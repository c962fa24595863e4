//! Any packet reads back as it was written, and no part of one passes for the whole.

use proptest::collection::{btree_map, vec};
use proptest::option::of as optional;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use rift_proto::wire::*;

use crate::seeded;

/// Declares a strategy for each struct. A field has any value of its type unless it names a strategy.
macro_rules! strategies {
    (@field $type:ident.$field:ident) => { any_like(|it: $type| it.$field) };
    (@field $type:ident.$field:ident, $strategy:expr) => { $strategy };
    ($($name:ident: $type:ident { $($field:ident $(: $strategy:expr)?),* })*) => {$(
        prop_compose! {
            fn $name()($($field in strategies!(@field $type.$field $(, $strategy)?)),*) -> $type {
                $type { $($field),* }
            }
        }
    )*};
}

fn any_like<S, T: Arbitrary>(_field: fn(S) -> T) -> T::Strategy {
    any::<T>()
}

fn few<S: Strategy>(element: S) -> impl Strategy<Value = Vec<S::Value>> {
    vec(element, 0..4)
}

fn set<S: Strategy>(element: S) -> impl Strategy<Value = Set<S::Value>> {
    few(element).prop_map(Set)
}

fn map<K: Strategy, V: Strategy>(key: K, value: V) -> impl Strategy<Value = Map<K::Value, V::Value>> {
    few((key, value)).prop_map(Map)
}

fn binary() -> impl Strategy<Value = Binary> {
    vec(any::<u8>(), 0..40).prop_map(|bytes| Binary(bytes.into()))
}

fn system_id() -> impl Strategy<Value = SystemId> {
    any::<u64>().prop_map(SystemId)
}

fn level() -> impl Strategy<Value = Level> {
    any::<u8>().prop_map(Level)
}

fn link_id() -> impl Strategy<Value = LinkId> {
    any::<u32>().prop_map(LinkId)
}

fn tie_type() -> impl Strategy<Value = TieType> {
    any::<u32>().prop_map(TieType)
}

strategies! {
    packet: Packet { header: packet_header(), content: content(), seal }
    packet_header: PacketHeader { major_version, minor_version, sender: system_id(), level: optional(level()) }
    lie: Lie {
        name, local_id: link_id(), flood_port, link_mtu_size, link_bandwidth,
        neighbor: optional(reflection()), pod, node_capabilities: capabilities(),
        link_capabilities: optional(link_capabilities()), holdtime, label, not_a_ztp_offer,
        you_are_flood_repeater, you_are_sending_too_quickly, instance_name, fabric_id,
        rift_kvd: optional(rift_kvd_fields())
    }
    rift_kvd_fields: RiftKvdFields {
        is_level_adrift, table_session, certificate, answers: optional(answer()), complaint,
        token: optional(token())
    }
    token: Token { issued, tag }
    challenge: Challenge { token: token(), is_full, complaint }
    piece: Piece { number, index, count, bytes: binary() }
    answer: Answer { system_id: system_id(), nonce }
    reflection: Reflection { originator: system_id(), remote_id: link_id() }
    capabilities: NodeCapabilities {
        protocol_minor_version, flood_reduction,
        hierarchy_indications: optional(any::<u32>().prop_map(Hierarchy))
    }
    link_capabilities: LinkCapabilities { bfd, ipv4_forwarding_capable }
    tie_id: TieId {
        direction: select(vec![Direction::North, Direction::South]),
        originator: system_id(), tietype: tie_type(), tie_nr
    }
    tie_header: TieHeader {
        tieid: tie_id(), seq_nr: any::<u64>().prop_map(SeqNr),
        origination_time: optional(timestamp()), origination_lifetime
    }
    timestamp: Timestamp { as_sec, as_nsec }
    listed: HeaderWithLifetime { header: tie_header(), remaining_lifetime }
    bound: TideBound { direction, originator: system_id(), tietype: tie_type(), tie_nr }
    tide: Tide { start_range: bound(), end_range: bound(), headers: few(listed()) }
    tire: Tire { headers: set(listed()) }
    tie: TiePacket { header: tie_header(), element: element() }
    node: NodeElement {
        level: level(), neighbors: map(system_id(), neighbor()), capabilities: capabilities(),
        flags: optional(flags()), name, pod, startup_time, miscabled_links: optional(set(link_id())),
        same_plane_tofs: optional(set(system_id())), fabric_id, certificate
    }
    neighbor: NodeNeighbor { level: level(), cost, link_ids: optional(set(link_pair())), bandwidth }
    link_pair: LinkIdPair {
        local_id: link_id(), remote_id: link_id(), platform_interface_index, platform_interface_name,
        trusted_outer_security_key, bfd_up, address_families: optional(set(any::<u32>()))
    }
    flags: NodeFlags { overload }
    prefixes: PrefixElement { prefixes: map(prefix(), attributes()) }
    ipv4_prefix: Ipv4Prefix { address, prefixlen }
    ipv6_prefix: Ipv6Prefix { address: binary(), prefixlen }
    attributes: PrefixAttributes {
        metric, tags: optional(set(any::<u64>())), monotonic_clock: optional(prefix_sequence()), loopback,
        directly_attached, from_link: optional(link_id()), label
    }
    prefix_sequence: PrefixSequence { timestamp: timestamp(), transactionid }
    key_values: KeyValueElement { keyvalues: map(any::<u32>(), key_value()) }
    key_value: KeyValueContent { targets: optional(any::<u64>().prop_map(KeyTarget)), value: optional(binary()) }
    identifier: SystemIdentifierKv { system_id: system_id(), level: optional(level()) }
    message: TableMessage { from_session, to_session, number, records: few(record()) }
    stream: StreamName { publisher: system_id(), topic }
    position: StreamPosition { run, seq, fingerprint }
    offer: StreamOffer { stream: stream(), run, seq, entries, ring_hops, is_cut_short, seal: optional(stream_seal()) }
    stream_seal: StreamSeal { root: binary(), signature: binary() }
    digest: TopicDigest { topic, digest: page_id() }
    notice: PageNotice { topic, serial, id: page_id() }
    pull: PagePull { topic, after }
    part: PagePart { is_last, bytes: binary() }
    request: StreamRequest { stream: stream(), position: optional(position()) }
    transfer: TransferStart {
        lane, offer: offer(), publisher_name, start: optional(position()), through, base: optional(position()),
        bytes, slots, length
    }
    data: TransferData { lane, pages: binary() }
    later_run: LaterRun { stream: stream(), run, seq, seal: optional(stream_seal()) }
    mode: ServiceMode { pushes, offers_own }
    receipt: SyncReceipt { prefix, overrides: few(any::<String>()), digest: optional(binary()), has_failed, message }
    member: MemberRecord {
        system_id: system_id(), name, level: optional(level()), version,
        labels: map(any::<String>(), any::<String>()), problems: few(any::<String>()), has_left, since, written,
        is_converged, receipts: optional(few(receipt()))
    }
    page_head: PageHead { slot, seq, tied_until }
}

fn page_id() -> BoxedStrategy<PageId> {
    any::<u128>().prop_map(PageId).boxed()
}

fn lasting_record() -> BoxedStrategy<TableRecord> {
    use TableRecord::*;
    prop_oneof![
        digest().prop_map(Digest),
        notice().prop_map(Notice),
        few(page_id()).prop_map(Held),
        pull().prop_map(Pull),
        part().prop_map(Part),
        page_id().prop_map(Taken),
        binary().prop_map(Certificate),
    ]
    .boxed()
}

fn record() -> BoxedStrategy<TableRecord> {
    use TableRecord::*;
    let with_text: Vec<fn(String) -> TableRecord> = vec![Want, Unwant, Pulled, Refused];
    let with_flag: Vec<fn(bool) -> TableRecord> =
        vec![Ask, Answered, ListedYours, Settled, Delivered, Compare];
    prop_oneof![
        lasting_record(),
        offer().prop_map(Offer).boxed(),
        stream().prop_map(Gone).boxed(),
        request().prop_map(Request).boxed(),
        transfer().prop_map(Transfer).boxed(),
        data().prop_map(Data).boxed(),
        later_run().prop_map(Outdated).boxed(),
        mode().prop_map(Mode).boxed(),
        (select(with_text), any::<String>()).prop_map(|(kind, text)| kind(text)).boxed(),
        (select(with_flag), any::<bool>()).prop_map(|(kind, flag)| kind(flag)).boxed(),
        Just(Unknown).boxed(),
    ]
    .boxed()
}

fn prefix() -> BoxedStrategy<IpPrefix> {
    prop_oneof![ipv4_prefix().prop_map(IpPrefix::Ipv4prefix), ipv6_prefix().prop_map(IpPrefix::Ipv6prefix)]
        .boxed()
}

fn element() -> BoxedStrategy<Element> {
    let kinds: Vec<fn(PrefixElement) -> Element> = vec![
        Element::Prefixes,
        Element::PositiveDisaggregationPrefixes,
        Element::NegativeDisaggregationPrefixes,
        Element::ExternalPrefixes,
        Element::PositiveExternalDisaggregationPrefixes,
    ];
    prop_oneof![
        3 => node().prop_map(Element::Node).boxed(),
        3 => key_values().prop_map(Element::Keyvalues).boxed(),
        3 => (select(kinds), prefixes()).prop_map(|(kind, prefixes)| kind(prefixes)).boxed(),
        1 => Just(Element::Unknown).boxed(),
    ]
    .boxed()
}

fn content() -> BoxedStrategy<Content> {
    prop_oneof![
        1 => lie().prop_map(Content::Lie).boxed(),
        1 => tide().prop_map(Content::Tide).boxed(),
        1 => tire().prop_map(Content::Tire).boxed(),
        1 => challenge().prop_map(Content::Challenge).boxed(),
        1 => piece().prop_map(Content::Piece).boxed(),
        3 => tie().prop_map(Content::Tie).boxed(),
    ]
    .boxed()
}

fn keyring(max_id: u32) -> impl Strategy<Value = Keyring> {
    let key = (1..=max_id, select(Algorithm::NAMED.to_vec()), vec(any::<u8>(), 1..200))
        .prop_map(|(id, (_, algorithm), secret)| AuthKey::new(id, algorithm, &secret));
    optional(key).prop_map(|signing| Keyring { signing, ..Keyring::default() })
}

#[derive(Debug)]
struct Sample {
    header: OuterHeader,
    packet: Packet,
    outer_keys: Keyring,
    origin_keys: Keyring,
}

impl Sample {
    fn encode(&self) -> Vec<u8> {
        self.header.encode(&self.packet, self.outer_keys.signing.as_ref(), self.origin_keys.signing.as_ref())
    }
}

prop_compose! {
    fn sample()(
        [packet_number, nonce_local, nonce_remote] in any::<[u16; 3]>(),
        lifetime in 0..u32::MAX,
        packet in packet(),
        outer_keys in keyring(0xff),
        origin_keys in keyring(0xff_ffff),
    ) -> Sample {
        let remaining_lifetime = matches!(packet.content, Content::Tie(_)).then_some(lifetime);
        let header = OuterHeader { packet_number, nonce_local, nonce_remote, remaining_lifetime };
        Sample { header, packet, outer_keys, origin_keys }
    }
}

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn a_packet_reads_back_as_it_was_written_and_verifies(sample in sample()) {
        let datagram = sample.encode();
        let envelope = Envelope::parse(&datagram).unwrap();
        prop_assert_eq!(sample.outer_keys.verify(&envelope.outer), Ok(()));
        if let Some(origin) = &envelope.origin {
            prop_assert_eq!(sample.origin_keys.verify(origin), Ok(()));
        }
        prop_assert_eq!((envelope.header, envelope.packet()), (sample.header, Ok(sample.packet)));
    }

    #[test]
    fn a_packet_that_is_cut_short_is_refused(sample in sample(), cut in any::<Index>()) {
        let datagram = sample.encode();
        let read = Envelope::parse(&datagram[..cut.index(datagram.len())]).and_then(|it| it.packet());
        prop_assert_eq!(read, Err(DecodeError::Truncated));
    }

    #[test]
    fn a_tie_break_value_reads_back_as_it_was_written(identifier in identifier()) {
        prop_assert_eq!(SystemIdentifierKv::decode(&identifier.encode()), Ok(identifier));
    }

    #[test]
    fn a_message_reads_back_as_it_was_written_and_no_part_of_it_does(message in message(), cut in any::<Index>()) {
        let bytes = message.encode();
        prop_assert_eq!(TableMessage::decode(&bytes[..cut.index(bytes.len())]), Err(DecodeError::Truncated));
        prop_assert_eq!(TableMessage::decode(&bytes), Ok(message));
    }

    #[test]
    fn a_member_reads_back_as_it_was_written(member in member()) {
        prop_assert_eq!(MemberRecord::decode(&member.encode()), Ok(member));
    }

    #[test]
    fn a_page_reads_back_as_it_was_written_and_leaves_what_follows(
        head in page_head(),
        expired in few(any::<u32>()),
        entries in btree_map("[a-cé]{1,3}(/[a-c]{1,3}){0,3}", (0..1u64 << 53, binary()), 0..8),
        following in binary(),
    ) {
        let entries = entries.iter().map(|(name, (version, value))| {
            PageEntry { name: name.as_bytes(), version: *version, value: &value.0 }
        });
        let bytes = [Page::write(SystemId(1), head, &expired, entries.clone()).bytes(), &following.0].concat();
        let mut rest = &bytes[..];
        let page = Page::take(SystemId(1), &mut rest, |_, _| Ok(())).unwrap().unwrap();
        prop_assert_eq!((page.head(), Vec::from_iter(page.expired()), rest), (head, expired, &following.0[..]));
        prop_assert_eq!(Vec::from_iter(page.entries().map(|it| it.1)), Vec::from_iter(entries));
    }
}
