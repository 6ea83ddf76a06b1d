//! Turns names into connections: one lookup at a time for each host, and its addresses raced.

use std::{
    io,
    net::{SocketAddr, ToSocketAddrs},
    num::NonZero,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use lru::LruCache;
use parking_lot::Mutex;
use tokio::net::TcpStream;

use crate::{runtime::race, sorting::Order};

const MAX_HOSTS: NonZero<usize> = NonZero::new(256).unwrap();
/// The system does not tell a record's own lifetime.
const LIFETIME: Duration = Duration::from_secs(30);
/// How long an address may be silent before the next is tried as well (RFC 8305).
const STAGGER: Duration = Duration::from_millis(250);

type Lookup = Shared<BoxFuture<'static, Result<Vec<SocketAddr>, String>>>;
type LookUp = dyn Fn(&str) -> io::Result<Vec<SocketAddr>> + Send + Sync;

pub(super) struct Resolver {
    hosts: Mutex<LruCache<String, Host>>,
    look_up: Arc<LookUp>,
    lifetime: Duration,
}

struct Host {
    /// The last that worked comes first. They outlast lookups that fail.
    addresses: Vec<SocketAddr>,
    lookup: Option<(Instant, Lookup)>,
}

/// What is known of a host at one moment.
struct Addresses {
    last_good: Vec<SocketAddr>,
    lookup: Lookup,
}

impl Resolver {
    pub fn system() -> Self {
        Self::new(|target| target.to_socket_addrs().map(Iterator::collect), LIFETIME)
    }

    fn new(look_up: impl Fn(&str) -> io::Result<Vec<SocketAddr>> + Send + Sync + 'static, lifetime: Duration) -> Self {
        Self { hosts: Mutex::new(LruCache::new(MAX_HOSTS)), look_up: Arc::new(look_up), lifetime }
    }

    /// `target` is a host and a port. Known addresses are tried at once, while the name is looked up behind them.
    pub async fn connect(&self, target: &str) -> io::Result<TcpStream> {
        if let Ok(address) = target.parse::<SocketAddr>() {
            return TcpStream::connect(address).await;
        }
        let known = self.addresses(target, self.lifetime).last_good;
        let tried = known.clone();
        // If the known ones are slow or fail, the host may have moved.
        let looked_up = async move {
            let mut addresses =
                self.addresses(target, Duration::from_secs(1)).lookup.await.map_err(io::Error::other)?;
            addresses.retain(|address| !tried.contains(address));
            connect_to_any(addresses).await
        };
        let attempts = if known.is_empty() {
            vec![looked_up.boxed()]
        } else {
            vec![connect_to_any(known).boxed(), looked_up.boxed()]
        };
        let stream = race(attempts, STAGGER * 2).await.map_err(most_telling)?;
        if let (Some(host), Ok(winner)) = (self.hosts.lock().get_mut(target), stream.peer_addr()) {
            host.addresses.retain(|address| *address != winner);
            host.addresses.insert(0, winner);
        }
        Ok(stream)
    }

    /// Begins a lookup, unless one is under way or no older than `max_age`.
    fn addresses(&self, target: &str, max_age: Duration) -> Addresses {
        let mut hosts = self.hosts.lock();
        let host = hosts.get_or_insert_mut(target.to_owned(), || Host { addresses: Vec::new(), lookup: None });
        let result = host.lookup.as_ref().and_then(|(_, lookup)| lookup.peek().cloned());
        if let Some(Ok(found)) = &result {
            let last_good = host.addresses.first().copied();
            host.addresses.clone_from(found);
            host.addresses.order_by_key(|address| Some(*address) != last_good);
        }
        let is_usable = |(began, _): &(Instant, Lookup)| result.is_none() || began.elapsed() < max_age;
        let (began, lookup) =
            host.lookup.take().filter(is_usable).unwrap_or_else(|| (Instant::now(), self.begin(target)));
        host.lookup = Some((began, lookup.clone()));
        Addresses { last_good: host.addresses.clone(), lookup }
    }

    fn begin(&self, target: &str) -> Lookup {
        let look_up = self.look_up.clone();
        let target = target.to_owned();
        let task = tokio::task::spawn_blocking(move || look_up(&target).map_err(|error| error.to_string()));
        let lookup = task.map(|ended| ended.unwrap_or_else(|error| Err(error.to_string()))).boxed().shared();
        // So that it is seen to end even if nobody waits for it.
        tokio::spawn(lookup.clone());
        lookup
    }
}

async fn connect_to_any(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    // The two families take turns, since one of them may be unreachable as a whole.
    let mut counts = [0, 0];
    let mut ranked = Vec::new();
    for address in addresses {
        let turn = &mut counts[usize::from(address.is_ipv6())];
        *turn += 1;
        ranked.push((*turn, address));
    }
    ranked.order_by_key(|(turn, _)| *turn);
    let attempts = ranked.into_iter().map(|(_, address)| TcpStream::connect(address)).collect();
    race(attempts, STAGGER).await.map_err(most_telling)
}

fn most_telling(errors: Vec<io::Error>) -> io::Error {
    let first = errors.into_iter().min_by_key(|error| error.raw_os_error().is_none());
    first.unwrap_or_else(|| io::Error::other("its name has no address"))
}

#[cfg(test)]
mod tests {
    use std::sync::{
        atomic::{AtomicUsize, Ordering},
        mpsc,
    };

    use futures_util::future::join_all;
    use tokio::net::{TcpListener, TcpSocket};

    use super::*;

    async fn listener() -> (TcpListener, SocketAddr) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        (listener, address)
    }

    #[tokio::test]
    async fn a_host_is_looked_up_once_and_keeps_its_addresses_while_lookups_hang_or_fail() {
        let ((_listener, address), (answer, answers)) = (listener().await, mpsc::channel());
        let (answers, lookups) = (Mutex::new(answers), Arc::new(AtomicUsize::new(0)));
        let counted = lookups.clone();
        let look_up = move |_: &str| {
            counted.fetch_add(1, Ordering::SeqCst);
            answers.lock().recv().map_err(io::Error::other)
        };
        let resolver = Resolver::new(look_up, Duration::ZERO);
        let connect_many =
            async || join_all((0..8).map(|_| resolver.connect("feed:80"))).await.iter().all(Result::is_ok);
        assert!(tokio::join!(connect_many(), async { answer.send(vec![address]).unwrap() }).0);
        assert!(connect_many().await);
        assert!(lookups.load(Ordering::SeqCst) <= 2);
        drop(answer);
        assert!(resolver.addresses("feed:80", LIFETIME).lookup.await.is_err() && connect_many().await);
    }

    #[tokio::test]
    async fn the_second_address_is_used_when_the_first_drops_syns() {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        // Once its backlog is full, Linux drops further SYNs.
        let (full, (_listener, second)) = (socket.listen(0).unwrap(), listener().await);
        let first = full.local_addr().unwrap();
        let _queued = TcpStream::connect(first).await.unwrap();
        let resolver = Resolver::new(move |_| Ok(vec![first, second]), LIFETIME);
        assert_eq!(resolver.connect("feed:80").await.unwrap().peer_addr().unwrap(), second);
        assert_eq!(resolver.addresses("feed:80", LIFETIME).last_good, [second, first]);
    }
}
