//! Reading the header of a TIE whose content cannot be decoded.

use super::codec::{DecodeError, Reader, TOutputProtocol, TType, Wire, Writer, write_field};
use super::envelope::Envelope;
use super::macros::wire_struct;
use super::schema::TieHeader;

wire_struct! {
    struct PacketOutline {
        2: content: ContentOutline,
    }

    struct ContentOutline {
        4: tie: TieOutline,
    }

    struct TieOutline {
        1: header: TieHeader,
    }
}

impl Envelope<'_> {
    /// The header, if the packet is sound Thrift and holds a TIE, whatever its content is.
    pub(crate) fn tie_header(&self) -> Option<TieHeader> {
        PacketOutline::read(&mut Reader::new(self.object)).ok().map(|packet| packet.content.tie.header)
    }
}
