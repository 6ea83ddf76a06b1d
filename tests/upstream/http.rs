//! Just enough HTTP/1.1 to break it on purpose, which a real server library would not allow.

use std::{
    collections::HashMap,
    io::{self, Write},
    time::Duration,
};

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufStream},
    sync::watch,
};

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    pub target: String,
    /// Which of the server's connections it came on, counted from 0.
    pub connection: usize,
    /// By name, in lower case.
    pub headers: HashMap<String, String>,
}

impl Request {
    pub async fn read(stream: &mut (impl AsyncBufReadExt + Unpin)) -> io::Result<Self> {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            if stream.read_until(b'\n', &mut head).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut parsed = httparse::Request::new(&mut headers);
        parsed.parse(&head).map_err(io::Error::other)?;
        let pair =
            |header: &httparse::Header| (header.name.to_lowercase(), String::from_utf8_lossy(header.value).into());
        Ok(Self {
            method: parsed.method.unwrap_or_default().to_owned(),
            target: parsed.path.unwrap_or_default().to_owned(),
            connection: 0,
            headers: parsed.headers.iter().map(pair).collect(),
        })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }
}

/// Shut until it is opened.
#[derive(Clone, Default)]
pub struct Gate(watch::Sender<bool>);

impl Gate {
    pub fn open(&self) {
        self.0.send_replace(true);
    }

    async fn pass(&self) {
        self.0.subscribe().wait_for(|is_open| *is_open).await.unwrap();
    }
}

#[derive(Clone, Default)]
pub struct Reply {
    pub status: u16,
    pub body: Bytes,
    headers: HashMap<&'static str, String>,
    delay: Duration,
    drip: Duration,
    before_head: Option<Gate>,
    pause: Option<(usize, Gate)>,
    cut_at: Option<usize>,
    is_chunked: bool,
    /// Sent before the head, which then waits for `before_head`.
    interim: &'static str,
    /// Sent in place of the head and the body. The connection then closes if this says so.
    raw: Option<(Bytes, bool)>,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self { status, ..Self::default() }
    }

    /// With an unquoted ETag, as nuget.org sends them.
    pub fn ok(body: impl Into<Bytes>) -> Self {
        let body = body.into();
        let etag = format!("0x{:X}", xxhash_rust::xxh3::xxh3_64(&body));
        Self { body, ..Self::status(200) }.with("etag", etag)
    }

    pub fn json(document: &serde_json::Value) -> Self {
        Self::ok(document.to_string()).with("content-type", "application/json")
    }

    pub fn redirect(status: u16, location: impl ToString) -> Self {
        Self::status(status).with("location", location)
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.insert(name, value.to_string());
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.remove(name);
        self
    }

    /// Changes the body and leaves the headers alone.
    pub fn with_body(self, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub fn gzipped(self) -> Self {
        Self { body: gzip(&self.body).into(), ..self }.with("content-encoding", "gzip")
    }

    /// The body with any gzip undone.
    pub fn plain_body(&self) -> Vec<u8> {
        let mut plain = Vec::new();
        match io::Read::read_to_end(&mut flate2::read::GzDecoder::new(&self.body[..]), &mut plain) {
            Ok(_) => plain,
            Err(_) => self.body.to_vec(),
        }
    }

    /// For a JSON reply. Any other status passes unchanged.
    pub fn edited(self, edit: impl FnOnce(&mut serde_json::Value)) -> Self {
        if self.status != 200 {
            return self;
        }
        let mut document = serde_json::from_slice(&self.plain_body()).unwrap();
        edit(&mut document);
        Self::json(&document)
    }

    pub fn delayed(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// With this pause before each 64 KiB of the body.
    pub fn dripping(self, drip: Duration) -> Self {
        Self { drip, ..self }
    }

    pub fn after(self, gate: &Gate) -> Self {
        Self { before_head: Some(gate.clone()), ..self }
    }

    pub fn pausing_at(self, offset: usize, gate: &Gate) -> Self {
        Self { pause: Some((offset, gate.clone())), ..self }
    }

    pub fn cut_at(self, offset: usize) -> Self {
        Self { cut_at: Some(offset), ..self }
    }

    pub fn chunked(self) -> Self {
        Self { is_chunked: true, ..self }
    }

    pub fn after_early_hints(self) -> Self {
        Self { interim: "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n", ..self }
    }

    /// Exactly these bytes.
    pub fn raw(bytes: impl Into<Bytes>, closes: bool) -> Self {
        Self { raw: Some((bytes.into(), closes)), ..Self::default() }
    }

    /// With no length, so that only the close ends the body.
    pub fn until_close(self) -> Self {
        Self::raw(
            [format!("HTTP/1.1 {} -\r\nconnection: close\r\n\r\n", self.status).as_bytes(), &self.plain_body()]
                .concat(),
            true,
        )
    }

    pub(super) fn conditional_on(self, request: &Request) -> Self {
        let is_same = |ours, theirs| self.headers.get(ours).is_some_and(|value| request.header(theirs) == Some(value));
        match self.status {
            200 if is_same("etag", "if-none-match") => Self { status: 304, body: Bytes::new(), ..self },
            200 if !self.headers.contains_key("etag") && is_same("last-modified", "if-modified-since") => {
                Self { status: 304, body: Bytes::new(), ..self }
            }
            _ => self,
        }
    }

    pub(super) async fn send(&self, stream: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        if !self.interim.is_empty() {
            stream.write_all(self.interim.as_bytes()).await?;
            stream.flush().await?;
        }
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        if let Some(gate) = &self.before_head {
            gate.pass().await;
        }
        if let Some((bytes, closes)) = &self.raw {
            stream.write_all(bytes).await?;
            stream.flush().await?;
            return if *closes { Err(io::ErrorKind::ConnectionAborted.into()) } else { Ok(()) };
        }
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let framing = match self.is_chunked {
            true => "transfer-encoding: chunked".to_owned(),
            false => format!("content-length: {}", self.body.len()),
        };
        stream.write_all(format!("HTTP/1.1 {} -\r\n{headers}{framing}\r\n\r\n", self.status).as_bytes()).await?;

        let mut rest = &self.body[..self.cut_at.unwrap_or(usize::MAX).min(self.body.len())];
        if let Some((offset, gate)) = &self.pause {
            self.send_part(stream, rest.split_off(..*offset).unwrap_or_default()).await?;
            gate.pass().await;
        }
        while !self.drip.is_zero()
            && let Some(part) = rest.split_off(..64 * 1024)
        {
            tokio::time::sleep(self.drip).await;
            self.send_part(stream, part).await?;
        }
        self.send_part(stream, rest).await?;
        if self.cut_at.is_some() {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        stream.write_all(if self.is_chunked { b"0\r\n\r\n" } else { b"" }).await?;
        stream.flush().await
    }

    async fn send_part(&self, stream: &mut (impl AsyncWrite + Unpin), part: &[u8]) -> io::Result<()> {
        match self.is_chunked && !part.is_empty() {
            true => stream.write_all(&[format!("{:x}\r\n", part.len()).as_bytes(), part, b"\r\n"].concat()).await?,
            false => stream.write_all(part).await?,
        }
        stream.flush().await
    }
}

pub fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(plain).unwrap();
    encoder.finish().unwrap()
}

pub(super) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    answer: impl Fn(Request) -> Reply,
) -> io::Result<()> {
    let mut stream = BufStream::new(stream);
    loop {
        answer(Request::read(&mut stream).await?).send(&mut stream).await?;
    }
}
