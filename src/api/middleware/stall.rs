//! Holds HTTP/2 callers to `server.idle_timeout`.
//!
//! One that stops reading can still take every TCP segment and answer every ping, so neither the kernel nor actix would
//! end it, and its replies would stay in memory for ever. A stalled reply is dropped. The connection is closed once
//! nothing else is under way on it.

use std::{
    any::Any,
    cell::{Cell, RefCell},
    error::Error,
    net::{self, Shutdown},
    pin::Pin,
    rc::{Rc, Weak},
    task::{Context, Poll, Waker, ready},
    time::{Duration, Instant},
};

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::{
    HttpRequest,
    body::{BodySize, BoxBody, MessageBody},
    dev::Extensions,
    http::Version,
};
use bytes::Bytes;
use tokio::{io::ReadBuf, net::TcpStream, time::sleep};

use crate::runtime::platform;

/// What actix sends at a time. Asking for the next piece shows that the caller has room for this one.
const PIECE: usize = 16 * 1024;
const CHECKS_IN_A_TIMEOUT: u32 = 4;

struct Connection {
    /// A second handle, since actix offers no way to close its own.
    socket: net::TcpStream,
    exchanges: RefCell<Vec<Weak<Exchange>>>,
    /// When it was opened, or an exchange last ended.
    busy_at: Rc<Cell<Instant>>,
}

/// A request and its reply.
pub struct Exchange {
    body: RefCell<Option<Unsent>>,
    /// Set while the next step is the caller's.
    unread_since: Cell<Option<Instant>>,
    busy_at: Rc<Cell<Instant>>,
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.busy_at.set(Instant::now());
    }
}

struct Unsent {
    chunk: Bytes,
    rest: BoxBody,
}

/// Call it for each new connection. It skips those that do not speak HTTP/2.
pub fn watch_connection(stream: &dyn Any, data: &mut Extensions, idle_timeout: Duration) {
    let Some(Ok(socket)) = http_2_socket(stream).map(platform::duplicate_socket) else { return };
    let connection =
        Rc::new(Connection { socket, exchanges: RefCell::default(), busy_at: Rc::new(Instant::now().into()) });
    actix_web::rt::spawn(cut_when_stalled(Rc::downgrade(&connection), idle_timeout));
    data.insert(connection);
}

fn http_2_socket(stream: &dyn Any) -> Option<&TcpStream> {
    if let Some(stream) = stream.downcast_ref::<TlsStream<TcpStream>>() {
        let (socket, session) = stream.get_ref();
        return (session.alpn_protocol() == Some(b"h2")).then_some(socket);
    }
    // actix has looked at the preface to choose the protocol, and has left it unread.
    let socket = stream.downcast_ref::<TcpStream>()?;
    let mut start = [0; 4];
    let _ = socket.poll_peek(&mut Context::from_waker(Waker::noop()), &mut ReadBuf::new(&mut start));
    (start == *b"PRI ").then_some(socket)
}

async fn cut_when_stalled(connection: Weak<Connection>, idle_timeout: Duration) {
    loop {
        sleep(idle_timeout / CHECKS_IN_A_TIMEOUT).await;
        let Some(connection) = connection.upgrade() else { return };
        let exchanges: Vec<_> = connection.exchanges.borrow().iter().filter_map(Weak::upgrade).collect();
        let is_stalled =
            |exchange: &Rc<Exchange>| exchange.unread_since.get().is_some_and(|at| at.elapsed() >= idle_timeout);
        let (stalled, under_way): (Vec<_>, Vec<_>) = exchanges.into_iter().partition(is_stalled);
        for exchange in &stalled {
            exchange.body.take();
        }
        let is_idle = connection.busy_at.get().elapsed() >= idle_timeout;
        if under_way.is_empty() && (is_idle || !stalled.is_empty()) {
            let _ = connection.socket.shutdown(Shutdown::Both);
            return;
        }
    }
}

impl Exchange {
    /// `None` for a request that is not HTTP/2.
    pub fn begin(request: &HttpRequest) -> Option<Rc<Self>> {
        if request.version() != Version::HTTP_2 {
            return None;
        }
        let connection = request.conn_data::<Rc<Connection>>()?;
        let busy_at = connection.busy_at.clone();
        let exchange = Rc::new(Self { body: RefCell::default(), unread_since: Cell::default(), busy_at });
        let mut exchanges = connection.exchanges.borrow_mut();
        if exchanges.len() == exchanges.capacity() {
            exchanges.retain(|exchange| exchange.strong_count() > 0);
        }
        exchanges.push(Rc::downgrade(&exchange));
        Some(exchange)
    }

    pub fn watch(self: Rc<Self>, body: BoxBody) -> BoxBody {
        let size = body.size();
        self.body.replace(Some(Unsent { chunk: Bytes::new(), rest: body }));
        BoxBody::new(WatchedBody { exchange: self, size })
    }
}

struct WatchedBody {
    exchange: Rc<Exchange>,
    size: BodySize,
}

impl MessageBody for WatchedBody {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let Exchange { body, unread_since, .. } = &*self.exchange;
        unread_since.set(None);
        let mut body = body.borrow_mut();
        let Some(Unsent { chunk, rest }) = &mut *body else {
            return Poll::Ready(Some(Err("the caller read nothing for server.idle_timeout".into())));
        };
        while chunk.is_empty() {
            match ready!(Pin::new(&mut *rest).poll_next(context)) {
                Some(Ok(next)) => *chunk = next,
                ending => return Poll::Ready(ending),
            }
        }
        unread_since.set(Some(Instant::now()));
        Poll::Ready(Some(Ok(chunk.split_to(chunk.len().min(PIECE)))))
    }
}
