//! Consul's KV API, as its documentation describes it under "KV Store Endpoints" and "Blocking Queries".

use std::rc::Rc;
use std::time::Duration;

use base64_simd::STANDARD;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use hyper::body::Incoming;
use hyper::header::HeaderName;
use hyper::{Method, StatusCode};
use rift_proto::MAX_TABLE_VALUE;
use serde::Serialize;

use super::agent::DATACENTER;
use super::reply::{self, Failure, Outcome};
use super::request::{self, Request, parameter};
use crate::service::{Credentials, Desk, Reading, Span};

const DEFAULT_WAIT: Duration = Duration::from_secs(5 * 60);
const MAX_WAIT: Duration = Duration::from_secs(10 * 60);

/// What a read gives.
enum Shape {
    Pairs,
    Raw,
    Keys { separator: String },
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Pair<'a> {
    lock_index: u8,
    key: &'a str,
    flags: u8,
    value: Option<String>,
    create_index: u64,
    modify_index: u64,
}

pub fn answer(
    desk: Rc<Desk>,
    who: Credentials,
    key: String,
    request: Request,
) -> Result<LocalBoxFuture<'static, Outcome>, Failure> {
    check_promises(&request)?;
    let has = |name| parameter(&request, name).is_some();
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    let span = match key {
        key if request.method() != Method::PUT && (has("recurse") || is_read && has("keys")) => {
            Span::Starting(key)
        }
        key if key.is_empty() => {
            return Err(Failure::bad_request("the path has no key; for all keys, add ?recurse"));
        }
        key => Span::Exactly(key),
    };
    Ok(match *request.method() {
        _ if is_read => {
            let shape = match span {
                _ if has("keys") => {
                    Shape::Keys { separator: parameter(&request, "separator").unwrap_or_default() }
                }
                Span::Exactly(_) if has("raw") => Shape::Raw,
                _ => Shape::Pairs,
            };
            read(desk, who, span, shape, blocking(&request)?).boxed_local()
        }
        Method::PUT => detached(put(desk, who, span, request.into_body())),
        Method::DELETE => detached(delete(desk, who, span, request.into_body())),
        _ => return Err(Failure::wrong_method("GET, HEAD, PUT, DELETE")),
    })
}

/// Refuses what would need the nodes to agree, and what would be lost.
fn check_promises(request: &Request) -> Result<(), Failure> {
    let differs =
        |name, usual: &str| parameter(request, name).is_some_and(|it| !it.is_empty() && it != usual);
    let why = if parameter(request, "cas").is_some() {
        "cas is not supported: rift-kvd has no consensus, so two nodes could both pass the check"
    } else if parameter(request, "acquire").or(parameter(request, "release")).is_some() {
        "locks and sessions are not supported: rift-kvd has no consensus, so two nodes could both hold a lock"
    } else if differs("flags", "0") {
        "flags other than 0 are not supported: an entry of rift-kvd has no place for them"
    } else if differs("dc", DATACENTER) || differs("ns", "default") || differs("partition", "default") {
        "datacenters, namespaces and partitions are not supported: rift-kvd has one table"
    } else {
        return Ok(());
    };
    Err(Failure::bad_request(why))
}

/// The index after which to wait for a change, and for how long.
fn blocking(request: &Request) -> Result<Option<(u64, Duration)>, Failure> {
    let given = |name| parameter(request, name).filter(|it| !it.is_empty());
    let index = given("index").map_or(Ok(0), |text| text.parse());
    let index = index.map_err(|_| Failure::bad_request("index: expected the number in an X-Consul-Index"))?;
    let wait = given("wait").map_or(Ok(Duration::ZERO), |text| humantime::parse_duration(&text));
    let wait = wait.map_err(|_| Failure::bad_request("wait: expected a time such as 30s or 5m"))?;
    let wait = if wait.is_zero() { DEFAULT_WAIT } else { wait.min(MAX_WAIT) };
    // Queries that began together must not all end together.
    Ok((index > 0).then(|| (index, wait + wait.mul_f64(fastrand::f64() / 16.0))))
}

async fn read(
    desk: Rc<Desk>,
    who: Credentials,
    span: Span,
    shape: Shape,
    after: Option<(u64, Duration)>,
) -> Outcome {
    let reading = desk.read(&who, &span, after).await?;
    Ok(Box::pin(describe(desk, reading, shape)).await)
}

async fn describe(
    desk: Rc<Desk>,
    Reading { mut scan, index, is_in_touch }: Reading,
    shape: Shape,
) -> reply::Response {
    let mut response = match shape {
        // As in Consul, an empty store has an empty list of keys.
        _ if scan.rest().next().is_none()
            && !(matches!(shape, Shape::Keys { .. }) && scan.is_of_everything()) =>
        {
            let mut response = reply::whole(reply::TEXT, "");
            *response.status_mut() = StatusCode::NOT_FOUND;
            response
        }
        Shape::Raw => {
            let latest = scan.rest().max_by_key(|entry| entry.lateness());
            reply::whole("text/plain", latest.map(|entry| entry.value().to_vec()).unwrap_or_default())
        }
        Shape::Keys { separator } => {
            reply::array(move |items| {
                std::iter::from_fn(|| scan.next_name(&separator)).any(|it| items.push(&it))
            })
            .await
        }
        Shape::Pairs => {
            reply::array(move |items| {
                scan.read(true, |entry| {
                    let (key, value) = (entry.name(), entry.value());
                    let value = (!value.is_empty()).then(|| STANDARD.encode_to_string(value));
                    let index = desk.index_of(key).min(index);
                    items.push(&Pair {
                        lock_index: 0,
                        key,
                        flags: 0,
                        value,
                        create_index: index,
                        modify_index: index,
                    })
                })
            })
            .await
        }
    };
    reply::set(&mut response, HeaderName::from_static("x-consul-index"), index);
    reply::set(&mut response, HeaderName::from_static("x-consul-knownleader"), is_in_touch);
    reply::set(&mut response, HeaderName::from_static("x-consul-lastcontact"), 0);
    response
}

/// A write goes on if its client leaves, so that it counts against the limits until it is done.
fn detached(write: impl Future<Output = Result<(), Failure>> + 'static) -> LocalBoxFuture<'static, Outcome> {
    let done = tokio::task::spawn_local(write);
    async { done.await.map_err(Failure::bad_request)?.map(|()| reply::json(&true)) }.boxed_local()
}

async fn put(desk: Rc<Desk>, who: Credentials, key: Span, body: Incoming) -> Result<(), Failure> {
    let folder = key.text().strip_suffix('/');
    desk.check_write(&who, folder.unwrap_or(key.text()))?;
    let (value, _room) =
        request::body(body, MAX_TABLE_VALUE, "which is the most that an entry holds").await?;
    match folder {
        None => Ok(desk.put(&who, key.text(), value).await?),
        Some(_) if value.is_empty() => Ok(()),
        Some(_) => Err(Failure::bad_request("a key that ends with / marks a folder, and can have no value")),
    }
}

async fn delete(desk: Rc<Desk>, who: Credentials, span: Span, body: Incoming) -> Result<(), Failure> {
    let _room = request::body(body, 1024, "and a delete needs none").await?;
    Ok(desk.delete(&who, &span).await?)
}
