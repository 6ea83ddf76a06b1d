//! Just enough S3 on loopback for small objects. It checks no signature; `tests/clients` runs a real server.

use std::{collections::HashMap, io, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, BufStream},
    net::{TcpListener, TcpStream},
    task::{JoinHandle, JoinSet},
};

use super::{Reply, Request};

/// By path, which starts with the bucket's name.
type Objects = Mutex<HashMap<String, Bytes>>;

pub struct Bucket {
    origin: String,
    objects: Arc<Objects>,
    listener: JoinHandle<()>,
}

impl Bucket {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let objects = Arc::<Objects>::default();
        Self { origin, objects: objects.clone(), listener: tokio::spawn(accept(listener, objects)) }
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
        self.objects.lock().values().any(|object| object.starts_with(body))
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn accept(listener: TcpListener, objects: Arc<Objects>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        connections.spawn(serve(stream, objects.clone()));
    }
}

async fn serve(stream: TcpStream, objects: Arc<Objects>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufStream::new(stream);
    loop {
        let request = Request::read(&mut stream).await?;
        let mut body = vec![0; request.header("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).await?;
        let reply = answer(&mut objects.lock(), request, body.into());
        reply.send(&mut stream).await?;
    }
}

fn answer(objects: &mut HashMap<String, Bytes>, request: Request, body: Bytes) -> Reply {
    match (request.method.as_str(), request.target.split_once('?')) {
        ("GET", None) => objects.get(&request.target).cloned().map_or(Reply::status(404), Reply::ok),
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
