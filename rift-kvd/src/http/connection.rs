//! Serves one connection. hyper keeps two buffers for it, which would be most of the cost of a query that waits. So the
//! connection is taken from hyper meanwhile, and given back with a stand-in for the request once there is an answer.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use futures_util::future::{self, LocalBoxFuture};
use hyper::body::Body;
use hyper::server::conn::http1::{Builder, Parts};
use hyper::service::service_fn;
use hyper::{Method, header};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

use super::reply::Response;
use super::request::Request;

type Answer = LocalBoxFuture<'static, Response>;

/// The request that is being answered.
struct Exchange {
    answer: Answer,
    /// None if the connection must stay with hyper.
    stand_in: Option<Vec<u8>>,
}

/// Only a blocking query waits long. Its stand-in has all that decides how a response is framed.
fn stand_in(request: &Request) -> Option<Vec<u8>> {
    let may_wait = request.uri().query().is_some_and(|query| query.contains("index="));
    (may_wait && request.method() == Method::GET && request.body().is_end_stream()).then(|| {
        let mut head = format!("GET / {:?}\r\n", request.version()).into_bytes();
        for value in request.headers().get_all(header::CONNECTION) {
            head.extend([b"Connection: ", value.as_bytes(), b"\r\n"].concat());
        }
        [&head[..], b"\r\n"].concat()
    })
}

pub async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    hyper: &Builder,
    answer: impl Fn(Request) -> Answer,
) {
    let (current, is_blocked) = (RefCell::new(None), Cell::new(false));
    let mut wire = Wire { stream, unread: Vec::new(), is_blocked: &is_blocked };
    loop {
        let service = service_fn(|request| {
            let new = || Exchange { stand_in: stand_in(&request), answer: answer(request) };
            current.borrow_mut().get_or_insert_with(new);
            poll_fn(|context| {
                let Some(Exchange { answer, .. }) = &mut *current.borrow_mut() else { return Poll::Pending };
                answer.poll_unpin(context).map(Ok::<_, Infallible>)
            })
            .inspect(|_| drop(current.take()))
        });
        let mut connection = Box::new(hyper.serve_connection(TokioIo::new(wire), service));
        let waiting = poll_fn(|context| match connection.poll_unpin(context) {
            // A client that fails harms only itself.
            Poll::Ready(_) => Poll::Ready(None),
            Poll::Pending => {
                let can_leave = |it: &mut Exchange| it.stand_in.is_some() && !is_blocked.get();
                current.borrow_mut().take_if(can_leave).map_or(Poll::Pending, |it| Poll::Ready(Some(it)))
            }
        });
        let Some(Exchange { mut answer, stand_in: Some(stand_in) }) = waiting.await else { return };
        wire = Wire::take_back(connection.into_parts());
        let response = tokio::select! {
            response = &mut answer => response,
            () = wire.closed() => return,
        };
        wire.unread.splice(..0, stand_in);
        current.replace(Some(Exchange { answer: future::ready(response).boxed_local(), stand_in: None }));
    }
}

/// A stream, and what is to be read before it.
struct Wire<'a, S> {
    stream: S,
    unread: Vec<u8>,
    /// Whether hyper may still hold the end of an earlier response.
    is_blocked: &'a Cell<bool>,
}

impl<S: AsyncRead + Unpin> Wire<'_, S> {
    fn take_back<T>(Parts { io, read_buf, .. }: Parts<TokioIo<Self>, T>) -> Self {
        let mut wire = io.into_inner();
        wire.unread = [&read_buf[..], &wire.unread].concat();
        wire
    }

    /// Never ends once the client has begun its next request.
    async fn closed(&mut self) {
        if self.unread.is_empty() {
            let Ok(byte) = self.stream.read_u8().await else { return };
            self.unread.push(byte);
        }
        future::pending().await
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Wire<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            return Pin::new(&mut self.stream).poll_read(context, buffer);
        }
        let len = self.unread.len().min(buffer.remaining());
        buffer.put_slice(self.unread.drain(..len).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Wire<'_, S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.is_blocked.set(true);
        Pin::new(&mut self.stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// hyper calls this once it has written all that it holds.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.is_blocked.set(false);
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
