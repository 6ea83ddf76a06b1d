//! Corrects how awc frames HTTP/1.1 replies, by editing their heads before it sees them.
//!
//! Left alone, awc takes a 1xx for the final reply and pools the connection, so that the real reply answers the next
//! request. It also finds no body where only the connection's close delimits one.

use std::{
    fmt, io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use actix_web::rt::net::{ActixStream, Ready};
use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const MAX_HEAD: usize = 64 * 1024;
const MAX_HEADERS: usize = 96;

pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Transport for T {}

pub(super) struct Framing {
    transport: Box<dyn Transport>,
    state: State,
    /// Read from the transport, and not yet by awc.
    buffer: BytesMut,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Head,
    /// With how many bytes are due, if the head said so.
    Body(Option<u64>),
    /// More came than was due, so nothing that follows can be trusted.
    Spoilt,
}

impl Framing {
    pub fn new(transport: Box<dyn Transport>) -> Self {
        Self { transport, state: State::Head, buffer: BytesMut::new() }
    }

    /// Drops interim heads from the buffer. If the final one is there, corrects it and goes on to its body.
    fn take_head(&mut self) -> io::Result<()> {
        while self.state == State::Head {
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut head = httparse::Response::new(&mut headers);
            let mut parser = httparse::ParserConfig::default();
            let parsed =
                parser.allow_spaces_after_header_name_in_responses(true).parse_response(&mut head, &self.buffer);
            let length = match parsed.map_err(|_| io::Error::other("its reply is not HTTP"))? {
                httparse::Status::Complete(length) => length,
                httparse::Status::Partial if self.buffer.len() < MAX_HEAD => return Ok(()),
                httparse::Status::Partial => return Err(io::Error::other("its reply's head has no end")),
            };
            match head.code {
                Some(101) => return Err(io::Error::other("it switched protocols unasked")),
                Some(100..200) => self.buffer.advance(length),
                _ => {
                    let Framed { corrected_head, body_length } = frame(&head);
                    self.state = State::Body(body_length);
                    self.count((self.buffer.len() - length) as u64);
                    if let Some(corrected) = corrected_head {
                        self.buffer = BytesMut::from(&[&corrected, &self.buffer[length..]].concat()[..]);
                    }
                }
            }
        }
        Ok(())
    }

    fn count(&mut self, received: u64) {
        if let State::Body(Some(due)) = self.state {
            self.state = due.checked_sub(received).map_or(State::Spoilt, |due| State::Body(Some(due)));
        }
    }
}

struct Framed {
    /// Absent if awc frames the reply rightly as it is.
    corrected_head: Option<Vec<u8>>,
    body_length: Option<u64>,
}

fn frame(head: &httparse::Response) -> Framed {
    let as_it_is = |body_length| Framed { corrected_head: None, body_length };
    let status = head.code.unwrap_or_default();
    if matches!(status, 204 | 304) {
        return as_it_is(Some(0));
    }
    let named = |name: &'static str| head.headers.iter().filter(move |header| header.name.eq_ignore_ascii_case(name));
    let lengths: Vec<_> =
        named("content-length").map(|it| str::from_utf8(it.value).ok()?.trim().parse::<u64>().ok()).collect();
    let is_chunked = named("transfer-encoding").any(|it| it.value.trim_ascii().eq_ignore_ascii_case(b"chunked"));
    let is_http_1_0 = head.version == Some(0);
    // awc reads to the close in HTTP/1.0 only, and there does so even if the length is zero.
    let (version, length) = match (&lengths[..], is_chunked) {
        ([], true) if !is_http_1_0 => return as_it_is(None),
        ([length], false) if !is_http_1_0 => return as_it_is(*length),
        (_, true) => ("1.1", None),
        ([], false) => ("1.0", None),
        ([first, rest @ ..], false) if first.is_some() && rest.iter().all(|other| other == first) => ("1.1", *first),
        // awc refuses lengths that differ or cannot be read.
        _ => return as_it_is(None),
    };
    let mut corrected = format!("HTTP/{version} {status} -\r\nconnection: close\r\n").into_bytes();
    if let Some(length) = length {
        corrected.extend(format!("content-length: {length}\r\n").into_bytes());
    }
    for header in head.headers.iter() {
        if !["connection", "content-length"].iter().any(|name| header.name.eq_ignore_ascii_case(name)) {
            corrected.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
        }
    }
    corrected.extend(b"\r\n");
    Framed { corrected_head: Some(corrected), body_length: length }
}

impl AsyncRead for Framing {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        while self.state == State::Head {
            // awc's own buffer serves as scratch space.
            let before = out.filled().len();
            ready!(Pin::new(&mut self.transport).poll_read(context, out))?;
            if out.filled().len() == before {
                return Poll::Ready(Ok(()));
            }
            self.buffer.extend_from_slice(&out.filled()[before..]);
            out.set_filled(before);
            self.take_head()?;
        }
        if !self.buffer.is_empty() {
            let count = self.buffer.len().min(out.remaining());
            out.put_slice(&self.buffer.split_to(count));
        } else if self.state != State::Spoilt {
            let before = out.filled().len();
            match ready!(Pin::new(&mut self.transport).poll_read(context, out)) {
                // Many servers close TLS without saying so. awc still notices a body that lacks its stated end.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                other => other?,
            }
            self.count((out.filled().len() - before) as u64);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Framing {
    /// Requests have no body, so whatever is written begins an exchange.
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.state = State::Head;
        Pin::new(&mut self.transport).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(context)
    }
}

/// awc asks for readiness only when it does TLS itself.
impl ActixStream for Framing {
    fn poll_read_ready(&self, _: &mut Context<'_>) -> Poll<io::Result<Ready>> {
        Poll::Ready(Ok(Ready::READABLE))
    }

    fn poll_write_ready(&self, _: &mut Context<'_>) -> Poll<io::Result<Ready>> {
        Poll::Ready(Ok(Ready::WRITABLE))
    }
}

impl fmt::Debug for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a connection to upstream")
    }
}
