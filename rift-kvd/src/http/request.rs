//! Reads the parts of a request: its path, its parameters and its body.

use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use percent_encoding::percent_decode_str;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::reply::Failure;

/// The bodies of all requests together take no more than this many KiB. Other requests wait for room.
const BODY_KIB: u32 = 64 << 10;
static ROOM_FOR_BODIES: Semaphore = Semaphore::const_new(BODY_KIB as usize);
/// What a request counts as at least. That bounds the number of writes that are under way.
const LEAST_KIB: u32 = 16;
const BODY_PATIENCE: Duration = Duration::from_secs(30);
const DISCARD_PATIENCE: Duration = Duration::from_secs(1);

pub type Request = hyper::Request<Incoming>;

/// The rest of the path, as a name. Slashes before it mean nothing.
pub fn name_in(path: &str) -> Result<String, Failure> {
    let name =
        percent_decode_str(path).decode_utf8().map_err(|_| Failure::bad_request("the path is not UTF-8"))?;
    Ok(name.trim_start_matches('/').into())
}

pub fn parameter(request: &Request, name: &str) -> Option<String> {
    let mut all = form_urlencoded::parse(request.uri().query()?.as_bytes());
    all.find(|(key, _)| key == name).map(|(_, value)| value.into())
}

/// Keep the permit for as long as the bytes, or what is made of them. `limit` says what sets `max_len`.
pub async fn body(
    mut body: Incoming,
    max_len: usize,
    limit: &str,
) -> Result<(Vec<u8>, SemaphorePermit<'static>), Failure> {
    let too_large = || {
        Failure(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is longer than {max_len} bytes, {limit}"))
    };
    let len = body.size_hint().exact().unwrap_or(max_len as u64);
    if len > max_len as u64 {
        // A client that is still sending would see a broken pipe, and not the reason.
        _ = timeout(DISCARD_PATIENCE, async { while let Some(Ok(_)) = body.frame().await {} }).await;
        return Err(too_large());
    }
    let read = async {
        let kib = (len >> 10).clamp(LEAST_KIB.into(), BODY_KIB.into()) as u32;
        let permit = ROOM_FOR_BODIES.acquire_many(kib).await.map_err(Failure::bad_request)?;
        match Limited::new(body, max_len).collect().await {
            Ok(all) => Ok((all.to_bytes().into(), permit)),
            Err(error) if error.is::<LengthLimitError>() => Err(too_large()),
            Err(error) => Err(Failure::bad_request(error)),
        }
    };
    let late =
        || Failure(StatusCode::REQUEST_TIMEOUT, format!("the body has not come within {BODY_PATIENCE:?}"));
    timeout(BODY_PATIENCE, read).await.map_err(|_| late())?
}
