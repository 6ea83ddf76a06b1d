//! Just enough S3 on loopback for small objects. It checks no signature; `tests/clients` runs a real server.

use std::{collections::HashMap, io, sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, BufStream},
    net::{TcpListener, TcpStream},
    task::{JoinHandle, JoinSet},
};

use super::{Reply, Request};

#[derive(Default)]
struct State {
    /// By path, which starts with the bucket's name.
    objects: HashMap<String, Bytes>,
    is_down: bool,
    fails_reads: bool,
    /// The method that is answered with 403.
    forbidden: &'static str,
    /// The pause before each 64 KiB of an object.
    drip: Duration,
}

pub struct Bucket {
    origin: String,
    state: Arc<Mutex<State>>,
    listener: JoinHandle<()>,
}

impl Bucket {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        Self { origin, state: state.clone(), listener: tokio::spawn(accept(listener, state)) }
    }

    /// What makes a gateway use this bucket, and look nowhere else for credentials.
    pub fn settings(&self) -> [(&'static str, &str); 5] {
        [
            ("store.url", "s3://bucket/prefix"),
            ("AWS_ENDPOINT_URL", &self.origin),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            // Reading them takes longer than most tests, and plain HTTP needs none.
            ("AWS_DISABLE_SYSTEM_CERTIFICATES", "true"),
        ]
    }

    /// Whether some entry has this body.
    pub fn holds(&self, body: &[u8]) -> bool {
        self.state.lock().objects.values().any(|object| object.starts_with(body))
    }

    pub fn count(&self) -> usize {
        self.state.lock().objects.len()
    }

    /// While it is down, every request gets 500.
    pub fn set_down(&self, is_down: bool) {
        self.state.lock().is_down = is_down;
    }

    /// While this is set, every GET and HEAD gets 500, and writes still work.
    pub fn set_failing_reads(&self, fails_reads: bool) {
        self.state.lock().fails_reads = fails_reads;
    }

    /// Refuses one method, and quotes the caller's credentials as S3 does. A delete is a POST.
    pub fn forbid(&self, method: &'static str) {
        self.state.lock().forbidden = method;
    }

    /// Sends objects steadily, with this pause before each 64 KiB.
    pub fn drip(&self, pause: Duration) {
        self.state.lock().drip = pause;
    }

    /// As a lifecycle rule does.
    pub fn expire_all(&self) {
        self.state.lock().objects.clear();
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn accept(listener: TcpListener, state: Arc<Mutex<State>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        connections.spawn(serve(stream, state.clone()));
    }
}

async fn serve(stream: TcpStream, state: Arc<Mutex<State>>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufStream::new(stream);
    loop {
        let request = Request::read(&mut stream).await?;
        let mut body = vec![0; request.header("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).await?;
        let reply = answer(&mut state.lock(), request, body.into());
        reply.send(&mut stream).await?;
    }
}

fn answer(state: &mut State, request: Request, body: Bytes) -> Reply {
    if state.is_down || state.fails_reads && matches!(request.method.as_str(), "GET" | "HEAD") {
        return Reply::status(500);
    }
    if !request.target.starts_with("/bucket") {
        let mut reply = Reply::status(404);
        reply.body = "<Error><Code>NoSuchBucket</Code></Error>".into();
        return reply;
    }
    if request.method == state.forbidden {
        return Reply::status(403).with_body(format!("AccessDenied: {:?}", request.header("authorization")));
    }
    let objects = &mut state.objects;
    match (request.method.as_str(), request.target.split_once('?')) {
        ("GET", None) => {
            objects.get(&request.target).cloned().map_or(Reply::status(404), Reply::ok).dripping(state.drip)
        }
        ("HEAD", None) if objects.contains_key(&request.target) => Reply::ok(""),
        ("HEAD", None) => Reply::status(404),
        ("PUT", None) => {
            objects.insert(request.target, body);
            Reply::ok("")
        }
        ("POST", Some((bucket, "delete"))) => {
            let listed = String::from_utf8_lossy(&body);
            let (key, _) = listed.split_once("<Key>").and_then(|(_, rest)| rest.split_once("</Key>")).unwrap();
            objects.remove(&format!("{}/{key}", bucket.trim_end_matches('/')));
            Reply::ok(format!("<DeleteResult><Deleted><Key>{key}</Key></Deleted></DeleteResult>"))
        }
        _ => Reply::status(501),
    }
}
