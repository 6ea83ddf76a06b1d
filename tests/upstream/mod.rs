//! A NuGet V3 feed on loopback that generates its packages, and stalls, cuts or misbehaves on cue.
//!
//! The tests, the benchmarks and the demo all use it. It shares no code with the gateway.

#![allow(dead_code, unused_imports, reason = "each of its users needs a different part")]

mod bucket;
mod dialect;
mod documents;
mod examples;
mod feed;
mod http;
mod package;

use std::{net::SocketAddr, sync::Arc};

use parking_lot::{Mutex, MutexGuard};
use tokio::{
    net::TcpListener,
    sync::watch,
    task::{JoinHandle, JoinSet},
};
use tokio_rustls::TlsAcceptor;

pub use bucket::Bucket;
pub use dialect::Dialect;
pub use feed::{Change, Feed};
pub use http::{Gate, Reply, Request, gzip};
pub use package::{Release, sha512};

/// Turns the reply that the feed would give into the one that is sent.
type Cue = Arc<dyn Fn(&Request, Reply) -> Reply + Send + Sync>;

pub struct Upstream {
    shared: Arc<Shared>,
    listener: JoinHandle<()>,
    pub address: SocketAddr,
}

struct Shared {
    origin: String,
    feed: Mutex<Feed>,
    cues: Mutex<Vec<(String, Cue)>>,
    log: watch::Sender<Vec<Exchange>>,
}

#[derive(Clone)]
pub struct Exchange {
    pub request: Request,
    pub status: u16,
    pub body_bytes: usize,
}

impl Upstream {
    pub async fn start(feed: Feed) -> Self {
        Self::listen(feed, None).await
    }

    pub async fn listen(feed: Feed, tls: Option<TlsAcceptor>) -> Self {
        Self::listen_as("127.0.0.1", feed, tls).await
    }

    /// `host` is what its links call it.
    pub async fn listen_as(host: &str, feed: Feed, tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let origin = format!("{}://{host}:{}", if tls.is_some() { "https" } else { "http" }, address.port());
        let shared = Arc::new(Shared { origin, feed: feed.into(), cues: Mutex::default(), log: Default::default() });
        Self { listener: tokio::spawn(accept(listener, tls, shared.clone())), shared, address }
    }

    pub fn origin(&self) -> &str {
        &self.shared.origin
    }

    pub fn index_url(&self) -> String {
        format!("{}/index.json", self.origin())
    }

    pub fn feed(&self) -> MutexGuard<'_, Feed> {
        self.shared.feed.lock()
    }

    /// Applies `cue` to every request whose target contains `part`, after the cues that are already set.
    pub fn on(&self, part: &str, cue: impl Fn(&Request, Reply) -> Reply + Send + Sync + 'static) {
        self.shared.cues.lock().push((part.to_owned(), Arc::new(cue)));
    }

    pub fn once(&self, part: &str, cue: impl FnOnce(Reply) -> Reply + Send + 'static) {
        let cue = Mutex::new(Some(cue));
        self.on(part, move |_, reply| match cue.lock().take() {
            Some(cue) => cue(reply),
            None => reply,
        });
    }

    pub fn answer(&self, part: &str, reply: Reply) {
        self.on(part, move |_, _| reply.clone());
    }

    /// Matching requests get no answer until the gate is opened.
    pub fn stall(&self, part: &str) -> Gate {
        let gate = Gate::default();
        let held = gate.clone();
        self.on(part, move |_, reply| reply.after(&held));
        gate
    }

    pub fn behave(&self) {
        self.shared.cues.lock().clear();
    }

    /// What a request for `target` would get with no cue.
    pub fn plain_reply(&self, target: &str) -> Reply {
        self.shared.reply(target)
    }

    pub fn exchanges(&self, part: &str) -> Vec<Exchange> {
        self.shared.log.borrow().iter().filter(|seen| seen.request.target.contains(part)).cloned().collect()
    }

    pub fn count(&self, part: &str) -> usize {
        count(&self.shared.log.borrow(), part)
    }

    /// A barrier: returns once this many matching requests have arrived.
    pub async fn reached(&self, part: &str, requests: usize) {
        self.shared.log.subscribe().wait_for(|log| count(log, part) >= requests).await.unwrap();
    }

    pub fn forget_requests(&self) {
        self.shared.log.send_replace(Vec::new());
    }

    /// Closes the port and every connection.
    pub async fn shut_down(&mut self) {
        self.listener.abort();
        let _ = (&mut self.listener).await;
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

fn count(log: &[Exchange], part: &str) -> usize {
    log.iter().filter(|seen| seen.request.target.contains(part)).count()
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    for connection in 0.. {
        let Ok((stream, _)) = listener.accept().await else { return };
        let (shared, tls) = (shared.clone(), tls.clone());
        while connections.try_join_next().is_some() {}
        connections.spawn(async move {
            stream.set_nodelay(true)?;
            let answer = |request| shared.answer(Request { connection, ..request });
            match tls {
                Some(tls) => http::serve(tls.accept(stream).await?, answer).await,
                None => http::serve(stream, answer).await,
            }
        });
    }
}

impl Shared {
    fn reply(&self, target: &str) -> Reply {
        let feed = self.feed.lock();
        let within = if target == "/index.json" { Some(target) } else { target.strip_prefix(&feed.folder) };
        within.map_or(Reply::status(404), |target| {
            feed.dialect.reply(&feed, &format!("{}{}", self.origin, feed.folder), target)
        })
    }

    fn answer(&self, request: Request) -> Reply {
        let normal = self.reply(&request.target);
        let cues = self.cues.lock().clone();
        let matching = cues.iter().filter(|(part, _)| request.target.contains(part));
        let reply = matching.fold(normal, |reply, (_, cue)| cue(&request, reply)).conditional_on(&request);
        self.log.send_modify(|log| log.push(Exchange { request, status: reply.status, body_bytes: reply.body.len() }));
        reply
    }
}
