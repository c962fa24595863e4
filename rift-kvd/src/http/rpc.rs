//! JSON-RPC by POST. Each request becomes a short connection to the socket's front end, so the two cannot differ.

use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{io, slice};

use bytes::{Bytes, BytesMut};
use hyper::{Method, StatusCode};
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc::{self, UnboundedSender};
use tokio::time::timeout;

use super::reply::{self, Body, Failure, Outcome};
use super::request::{self, Request};
use crate::rpc::{self, Guest, NULL_ID};
use crate::service::Credentials;
use crate::service::call::Reason;

/// A stream that is idle for this long gets a comment, so that proxies keep it open.
const HEARTBEAT: Duration = Duration::from_secs(15);
const READ_BYTES: usize = 16 << 10;

#[derive(Deserialize)]
struct Outline {
    #[serde(default)]
    method: Box<str>,
}

/// Whether it asks for a watch. What is wrong with a request is left for the socket's front end to say.
fn is_watch(json: &[u8]) -> bool {
    let has_watch = |all: &[Outline]| all.iter().any(|it| matches!(&*it.method, "watch" | "table.watch"));
    match json.trim_ascii_start() {
        [b'[', ..] => serde_json::from_slice::<Vec<_>>(json).is_ok_and(|all| has_watch(&all)),
        _ => serde_json::from_slice(json).is_ok_and(|one| has_watch(slice::from_ref(&one))),
    }
}

pub async fn answer(
    guests: UnboundedSender<Guest>,
    who: Credentials,
    max_len: usize,
    request: Request,
) -> Outcome {
    if request.method() != Method::POST {
        return Err(Failure::wrong_method("POST"));
    }
    let (mut json, room) =
        request::body(request.into_body(), max_len, "which is limits.request_bytes").await?;
    if let Err(error) = serde_json::from_slice::<IgnoredAny>(&json) {
        let (mut line, why) =
            (Vec::new(), Reason::Unreadable.because(format_args!("the request is not JSON: {error}")));
        rpc::reply(&mut line, NULL_ID.as_bytes(), Err(why));
        return Ok(reply::whole(reply::JSON, line));
    }
    // In valid JSON, a line end is only space.
    json.iter_mut().filter(|byte| **byte == b'\n').for_each(|byte| *byte = b' ');
    let is_watch = is_watch(&json);
    let connect = async {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        let mut stream = tokio::net::UnixStream::from_std(ours)?;
        guests.send((theirs, who)).map_err(io::Error::other)?;
        // A client that is turned away is told why, without being read.
        _ = stream.write_all(&json).await;
        _ = stream.shutdown().await;
        io::Result::Ok(stream)
    };
    let mut stream =
        connect.await.map_err(|error| Failure(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))?;
    let (sender, chunks) = mpsc::channel(1);
    tokio::task::spawn_local(async move {
        // A watch may last for days, but its request is small.
        let (_room, mut is_at_line_start) = (Some(room).filter(|_| !is_watch), true);
        loop {
            let mut bytes = BytesMut::with_capacity(READ_BYTES);
            let read = tokio::select! {
                read = timeout(HEARTBEAT, stream.read_buf(&mut bytes)) => read,
                () = sender.closed() => return,
            };
            let chunk = match read {
                Ok(Ok(1..)) if is_watch => as_events(&bytes, &mut is_at_line_start),
                Ok(Ok(1..)) => bytes.freeze(),
                Ok(_) => return,
                Err(_) if is_watch && is_at_line_start => ":\n\n".into(),
                Err(_) => continue,
            };
            if sender.send(chunk).await.is_err() {
                return;
            }
        }
    });
    Ok(reply::of(if is_watch { "text/event-stream" } else { reply::JSON }, Body::Chunks(chunks)))
}

/// Makes each line a server-sent event.
fn as_events(bytes: &[u8], is_at_line_start: &mut bool) -> Bytes {
    let mut events = Vec::with_capacity(bytes.len() + 16);
    for part in bytes.split_inclusive(|&byte| byte == b'\n') {
        events.extend_from_slice(if *is_at_line_start { b"data: " } else { b"" });
        // A reply repeats the request's ID as it was written, and a CR in that would end the event's line.
        events.extend(part.iter().filter(|&&byte| byte != b'\r'));
        *is_at_line_start = part.ends_with(b"\n");
        events.extend(is_at_line_start.then_some(b'\n'));
    }
    events.into()
}
