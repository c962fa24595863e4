//! The frames of a pcap or pcapng file.

use std::io::{self, ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::options::WithoutOptions;

/// The bits of a pcap header that give the link type. The higher ones say whether frames end in a checksum,
/// which does not matter, since IP gives the length.
const LINK_TYPE_BITS: u32 = 0xffff;

pub struct Frame {
    /// Since the Unix epoch.
    pub time: Duration,
    pub link_type: DataLink,
    pub interface: u32,
    pub data: Vec<u8>,
}

type Source = io::Chain<io::Cursor<[u8; 4]>, Box<dyn Read>>;

pub enum Capture {
    Pcap(PcapReader<Source>),
    PcapNg(PcapNgReader<WithoutOptions<Source>>),
}

impl Capture {
    pub fn open(mut file: Box<dyn Read>) -> Result<Capture> {
        let mut magic = [0; 4];
        file.read_exact(&mut magic).map_err(damage)?;
        let source = io::Cursor::new(magic).chain(file);
        match magic {
            [0x0a, 0x0d, 0x0d, 0x0a] => {
                PcapNgReader::new(WithoutOptions::new(source)).map(Capture::PcapNg).map_err(damage)
            }
            [0xa1, 0xb2, ..] | [.., 0xb2, 0xa1] => PcapReader::new(source).map(Capture::Pcap).map_err(damage),
            [0x1f, 0x8b, ..] => bail!("compressed with gzip: pipe it through zcat into `decode -`"),
            _ => bail!("not a pcap or pcapng file, as `tcpdump -w` writes"),
        }
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        match self {
            Capture::Pcap(reader) => next_pcap_frame(reader),
            Capture::PcapNg(reader) => next_pcapng_frame(reader),
        }
    }
}

fn next_pcap_frame(reader: &mut PcapReader<Source>) -> Result<Option<Frame>> {
    let header = reader.header();
    // Read it raw. The checked form refuses packets longer than the header's snapshot length, and files that
    // were joined have those.
    let Some(packet) = reader.next_raw_packet().transpose().map_err(damage)? else { return Ok(None) };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
    };
    let time = Duration::from_secs(packet.ts_sec.into()) + fraction;
    let link_type = DataLink::from(u32::from(header.datalink) & LINK_TYPE_BITS);
    Ok(Some(Frame { time, link_type, interface: 0, data: packet.data.into_owned() }))
}

fn next_pcapng_frame(reader: &mut PcapNgReader<WithoutOptions<Source>>) -> Result<Option<Frame>> {
    loop {
        let (interface, time, data) = match reader.next_block().transpose().map_err(damage)? {
            None => return Ok(None),
            Some((Block::EnhancedPacket(block), _)) => (block.interface_id, block.timestamp, block.data),
            Some((Block::Packet(block), _)) => (block.interface_id.into(), block.timestamp, block.data),
            Some((Block::SimplePacket(block), _)) => (0, Duration::ZERO, block.data),
            Some(_) => continue,
        };
        let data = data.into_owned();
        let description = reader.interfaces().get(interface as usize).context("an undeclared interface")?;
        return Ok(Some(Frame { time, link_type: description.linktype, interface, data }));
    }
}

fn damage(error: impl Into<anyhow::Error>) -> anyhow::Error {
    let error = error.into();
    match error.root_cause().downcast_ref::<io::Error>() {
        Some(cause) if cause.kind() == ErrorKind::UnexpectedEof => anyhow!("the file ends early"),
        _ => error,
    }
}
