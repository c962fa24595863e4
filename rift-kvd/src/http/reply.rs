//! Makes responses. A long one is sent as it is made, so that it takes little memory.

use std::convert::Infallible;
use std::fmt::Display;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::body::{Frame, SizeHint};
use hyper::header::{self, HeaderName, HeaderValue};
use serde::Serialize;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use crate::service::call::{Reason, Refusal};

pub const JSON: &str = "application/json";
pub const TEXT: &str = "text/plain; charset=utf-8";

const CHUNK_BYTES: usize = 32 << 10;
/// Each long answer keeps a view of the table, and a few chunks.
static LONG_ANSWERS: Semaphore = Semaphore::const_new(128);
const READER_PATIENCE: Duration = Duration::from_secs(30);

pub type Response = hyper::Response<Body>;
pub type Outcome = Result<Response, Failure>;

pub enum Body {
    Whole(Option<Bytes>),
    Chunks(mpsc::Receiver<Bytes>),
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let next = match self.get_mut() {
            Body::Whole(bytes) => Poll::Ready(bytes.take()),
            Body::Chunks(chunks) => chunks.poll_recv(context),
        };
        next.map(|bytes| bytes.map(|bytes| Ok(Frame::data(bytes))))
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Body::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, |it| it.len() as u64)),
            Body::Chunks(_) => SizeHint::new(),
        }
    }
}

/// An error, with its cause for a person to read.
pub struct Failure(pub StatusCode, pub String);

impl Failure {
    pub fn bad_request(why: impl Display) -> Failure {
        Failure(StatusCode::BAD_REQUEST, why.to_string())
    }

    pub fn forbidden(why: impl Display) -> Failure {
        Failure(StatusCode::FORBIDDEN, why.to_string())
    }

    pub fn wrong_method(allowed: &str) -> Failure {
        Failure(StatusCode::METHOD_NOT_ALLOWED, allowed.into())
    }

    pub fn into_response(self) -> Response {
        let Failure(status, why) = self;
        let lead = if status == StatusCode::METHOD_NOT_ALLOWED { "the method must be one of: " } else { "" };
        let mut response = whole(TEXT, format!("{lead}{why}\n"));
        *response.status_mut() = status;
        match status {
            StatusCode::METHOD_NOT_ALLOWED => set(&mut response, header::ALLOW, why),
            StatusCode::SERVICE_UNAVAILABLE => set(&mut response, header::RETRY_AFTER, 1),
            // A stranger must not keep a connection from others.
            StatusCode::FORBIDDEN => set(&mut response, header::CONNECTION, "close"),
            _ => {}
        }
        response
    }
}

impl From<Refusal> for Failure {
    fn from(Refusal { reason, message }: Refusal) -> Failure {
        let status = match reason {
            Reason::PermissionDenied => StatusCode::FORBIDDEN,
            Reason::Conflict => StatusCode::CONFLICT,
            Reason::ValueTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Reason::Limit => StatusCode::TOO_MANY_REQUESTS,
            Reason::Storage => StatusCode::INTERNAL_SERVER_ERROR,
            Reason::NotHeld | Reason::Unavailable | Reason::Unconfirmed => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        Failure(status, message)
    }
}

/// For values of our own making, which are always legal in a header.
pub fn set(response: &mut Response, name: HeaderName, value: impl Display) {
    if let Ok(value) = HeaderValue::try_from(value.to_string()) {
        response.headers_mut().insert(name, value);
    }
}

/// No browser may keep it, guess its type, or run it.
pub fn of(content_type: &'static str, body: Body) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'; frame-ancestors 'none'"),
    ];
    let mut response = Response::new(body);
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub fn whole(content_type: &'static str, bytes: impl Into<Bytes>) -> Response {
    of(content_type, Body::Whole(Some(bytes.into())))
}

pub fn json(value: &impl Serialize) -> Response {
    whole(JSON, serde_json::to_vec(value).unwrap_or_default())
}

/// A part of a JSON array.
pub struct Items {
    bytes: Vec<u8>,
    has_any: bool,
}

impl Items {
    /// Returns whether the part is full.
    pub fn push(&mut self, item: &impl Serialize) -> bool {
        self.bytes.extend(std::mem::replace(&mut self.has_any, true).then_some(b','));
        _ = serde_json::to_writer(&mut self.bytes, item);
        self.bytes.len() >= CHUNK_BYTES
    }
}

/// `fill` adds items until the part is full, and returns whether it was.
pub async fn array(mut fill: impl FnMut(&mut Items) -> bool + 'static) -> Response {
    let permit = LONG_ANSWERS.acquire().await;
    let mut items = Items { bytes: vec![b'['], has_any: false };
    let mut next_part = move || {
        let has_more = fill(&mut items);
        items.bytes.extend((!has_more).then_some(b']'));
        (Bytes::from(std::mem::take(&mut items.bytes)), has_more)
    };
    let (mut part, mut has_more) = next_part();
    if !has_more {
        return whole(JSON, part);
    }
    let (sender, chunks) = mpsc::channel(1);
    tokio::task::spawn_local(async move {
        while let Ok(Ok(())) = timeout(READER_PATIENCE, sender.send(part)).await
            && has_more
        {
            tokio::task::yield_now().await;
            (part, has_more) = next_part();
        }
        drop(permit);
    });
    of(JSON, Body::Chunks(chunks))
}
