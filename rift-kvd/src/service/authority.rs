//! The methods behind `rift-kvctl ca revoke` and `ca adopt`.

use base64_simd::STANDARD;
use rift_kv_client::messages::{FabricWrite, WritesPage};
use rift_proto::wire::LastingPage;

use super::access::{Access, Rights};
use super::call::params::{Decree, Writes};
use super::call::{Reason, Refusal};
use super::client::Outlet;
use super::held;
use super::lane::Lane;
use crate::engine::Change;

/// They have up to 64 names each.
const WRITES_PER_PAGE: usize = 256;

/// Any client may bring one, since only the authority can sign it.
pub fn decree(Decree { page }: &Decree) -> Result<Change, Refusal> {
    let page =
        STANDARD.decode_to_vec(page.0.as_bytes()).ok().and_then(|bytes| LastingPage::decode(&bytes).ok());
    page.map(Change::Decree)
        .ok_or_else(|| Reason::InvalidValue.because("`page` is not a lasting page in base64"))
}

/// All that this node keeps of the writes for the fabric. It must hold the whole table, or the list would be short.
pub async fn writes(
    lane: &Lane<impl Outlet>,
    rights: Rights<'_>,
    asked: &Writes<'_>,
) -> Result<WritesPage, Refusal> {
    if rights.readable_in_table(None).is_some() {
        return Err(rights.denial(Access::Read, &"all of the table"));
    }
    let after = asked.after.as_ref().map_or(Ok(0), |after| after.0.parse());
    let after =
        after.map_err(|_| Reason::BadParameters.because("`after` is not the `next` of an earlier page"))?;
    let holds_all = held::views_under(lane, None).await?.holding.held.cover(None);
    let (pages, reads_all) = lane
        .ask(move |report| {
            let (node, own) = (report.node(), report.node().trust().own());
            let pages = node.table().lasting_pages(after).take(WRITES_PER_PAGE);
            let pages =
                pages.map(|(number, page)| (number, page.clone(), node.table().is_vouched_for(page.id())));
            (Vec::from_iter(pages), own.is_none_or(|own| own.certificate().may_read_topic("")))
        })
        .await;
    if !(holds_all && reads_all) {
        return Err(
            Reason::NotHeld.because("this node has only a part of the table: use one that holds all of it")
        );
    }
    let describe = |(_, page, is_vouched_for): &(u64, LastingPage, bool)| {
        let (head, entries) = (page.head(), page.page().entries());
        FabricWrite {
            id: format!("{:?}", page.id()),
            is_vouched_for: *is_vouched_for,
            certificate: head.certificate.map_or(Vec::new(), |it| it.0.into()),
            names: entries.map(|(_, entry)| String::from_utf8_lossy(entry.name).into()).collect(),
        }
    };
    Ok(WritesPage {
        writes: pages.iter().filter(|it| !it.1.is_decree()).map(describe).collect(),
        next: pages.get(WRITES_PER_PAGE - 1).map(|last| last.0.to_string()),
    })
}
