//! Puts the parts together and runs the listeners.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    num::NonZero,
    rc::Rc,
    sync::{Arc, atomic::Ordering},
};

use actix_web::{App, HttpServer, dev::ServerHandle, web::Data};
use futures_util::future::join_all;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tracing_actix_web::TracingLogger;

use crate::{
    api::{
        self, BodyBudget, RouteCache, State, Tokens,
        middleware::{Listener, Observer, RequestSpan},
    },
    cache::{Cache, Changes, Tiers},
    catalog::Follower,
    feed::Feed,
    runtime::{Background, Clock, Context, crypto, platform},
    settings::{self, Settings, StartError},
    source::{PolicyFile, Router, Source},
    store::Store,
    telemetry::Metrics,
    upstream::Upstream,
};

/// A running gateway.
pub struct Gateway {
    state: Data<State>,
    servers: Vec<ServerHandle>,
}

impl Gateway {
    /// Binds the listeners and starts serving, without waiting for upstream. Call it within a tokio runtime.
    pub async fn start(settings: Settings, clock: Clock) -> Result<Self, StartError> {
        crypto::install_default();
        let background = Background::start().map_err(StartError::single)?;
        let started = Self::assemble(settings, clock, background.clone()).await;
        if started.is_err() {
            background.stop().await;
        }
        started
    }

    async fn assemble(settings: Settings, clock: Clock, background: Background) -> Result<Self, StartError> {
        let context = Context { background, clock, metrics: Arc::new(Metrics::new().map_err(StartError::single)?) };
        // Everything is tried before anything is reported, so that one run names every mistake.
        let (main, mcp, tls, store, upstreams, policy) = match (
            bind("server.listen", settings.server.listen),
            settings.mcp.enabled.then(|| bind("mcp.listen", settings.mcp.listen)).transpose(),
            tls_config(&settings.server),
            Store::open(&settings, &context.background, &context.metrics),
            settings.all_upstreams().map(|upstream| Upstream::new(upstream, &context)).collect::<Result<Vec<_>, _>>(),
            settings.policy_file.as_deref().map(|path| PolicyFile::open(path, &context.clock)).transpose(),
        ) {
            (Ok(main), Ok(mcp), Ok(tls), Ok(store), Ok(upstreams), Ok(policy)) => {
                (main, mcp, tls, store, upstreams, policy)
            }
            (main, mcp, tls, store, upstreams, policy) => {
                let mistakes = [main.err(), mcp.err(), tls.err(), store.err(), upstreams.err(), policy.err()];
                return Err(StartError(mistakes.into_iter().flatten().collect()));
            }
        };
        if let Some(policy) = &policy {
            policy.watch(&context.background, &context.metrics.policy_reloads);
        }
        let changes = Arc::new(Changes::new(settings.catalog.follow));
        let tokens = Tokens::new(&settings.auth.tokens);
        let tiers = Tiers::new(&settings, store.clone(), &context);
        let answers = Cache::new(&tiers, &settings.upstream, Arc::new(Changes::new(false)));
        let feed = |(position, upstream): (usize, Upstream)| {
            // The catalog that is followed is the default upstream's, and says nothing about the others.
            let changes = if position == 0 { changes.clone() } else { Arc::new(Changes::new(false)) };
            Feed::start(Cache::new(&tiers, upstream.settings(), changes), upstream, &settings.cache, &context)
        };
        let feeds = upstreams.into_iter().enumerate().map(feed).collect();
        let router = Router::new(feeds, answers, context.background.clone());
        let source = Source::new(router, policy, &context);
        let follower = match settings.catalog.follow {
            true => Some(
                Follower::start(source.router().default_feed().clone(), changes, store.clone(), &settings, &context)
                    .await,
            ),
            false => None,
        };
        let state = Data::new(State {
            source,
            store,
            context,
            tokens,
            bodies: BodyBudget::new(settings.server.header_timeout),
            route_cache: RouteCache::default(),
            follower,
            is_ready: true.into(),
            address: main.1,
            mcp_address: mcp.as_ref().map(|(_, address)| *address),
            settings,
        });
        warn_if_exposed(&state);

        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let workers = state.settings.server.workers.map_or(cores, |workers| workers.get().into());
        let mut servers = vec![serve(main.0, tls.clone(), workers, Listener::Main, &state)?];
        if let Some((listener, _)) = mcp {
            servers.push(serve(listener, tls, workers.div_ceil(4), Listener::Mcp, &state)?);
        }
        Ok(Self { state, servers })
    }

    /// Where this machine reaches the REST resources and the NuGet source, with no trailing slash.
    pub fn url(&self) -> String {
        format!("{}://{}", self.state.scheme(), reachable(self.state.address))
    }

    /// Where this machine reaches the MCP server, if it is on.
    pub fn mcp_url(&self) -> Option<String> {
        self.state.mcp_address.map(|address| format!("{}://{}/mcp", self.state.scheme(), reachable(address)))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.state.store
    }

    /// Fails readiness and goes on serving for `server.drain_delay`, so that load balancers can turn away first.
    pub(crate) async fn drain(&self) {
        self.state.is_ready.store(false, Ordering::Relaxed);
        tokio::time::sleep(self.state.settings.server.drain_delay).await;
    }

    /// Stops listening, lets requests in flight finish, and releases the store's folder.
    pub async fn stop(self) {
        join_all(self.servers.iter().map(|server| server.stop(true))).await;
        self.state.context.background.stop().await;
        self.state.store.release();
    }
}

/// An address that stands for every interface cannot be connected to.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}

fn bind(setting: &str, address: SocketAddr) -> Result<(TcpListener, SocketAddr), String> {
    // Through tokio for the backlog: the standard library's 128 drops connections in a burst of restores.
    let bound = (|| {
        let socket = if address.is_ipv4() { tokio::net::TcpSocket::new_v4() } else { tokio::net::TcpSocket::new_v6() }?;
        socket.set_reuseaddr(platform::MAY_REUSE_ADDRESS)?;
        socket.bind(address)?;
        let listener = socket.listen(4096)?;
        listener.local_addr().and_then(|address| Ok((listener.into_std()?, address)))
    })();
    bound.map_err(|error| format!("{setting}: cannot listen on {address}: {error}"))
}

pub fn tls_config(settings: &settings::Server) -> Result<Option<ServerConfig>, String> {
    let (Some(cert), Some(key)) = (&settings.tls_cert, &settings.tls_key) else { return Ok(None) };
    let chain = CertificateDer::pem_file_iter(cert).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.map_err(|error| format!("server.tls.cert: {}: {error}", cert.display()));
    let key = PrivateKeyDer::from_pem_file(key).map_err(|error| format!("server.tls.key: {}: {error}", key.display()));
    let config = match (chain, key) {
        (Ok(chain), Ok(key)) => ServerConfig::builder_with_provider(crypto::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key)),
        (chain, key) => return Err(chain.err().into_iter().chain(key.err()).collect::<Vec<_>>().join("\n")),
    };
    config.map(Some).map_err(|error| format!("server.tls.cert and server.tls.key do not go together: {error}"))
}

fn warn_if_exposed(state: &State) {
    for address in [Some(state.address), state.mcp_address].into_iter().flatten() {
        if !address.ip().is_loopback() && !state.tokens.are_required() {
            tracing::warn!(%address, "listening beyond loopback with no auth.tokens: anyone who reaches it can use it");
        }
    }
}

fn serve(
    socket: TcpListener,
    tls: Option<ServerConfig>,
    workers: usize,
    listener: Listener,
    state: &Data<State>,
) -> Result<ServerHandle, StartError> {
    let (settings, state) = (&state.settings.server, state.clone());
    // actix has no time-out for a caller that stops reading, and its reply would stay in memory for ever.
    platform::give_up_sending_after(&socket, settings.idle_timeout).map_err(StartError::single)?;
    let server = HttpServer::new(move || {
        let observer = Rc::new(Observer::new(state.clone(), listener));
        let routes = if listener == Listener::Mcp { api::mcp::routes } else { api::routes };
        App::new()
            .app_data(state.clone())
            .configure(|config| routes(config, &state))
            .wrap(TracingLogger::<RequestSpan>::new())
            .wrap_fn(move |request, service| observer.clone().around(request, service))
    })
    .workers(workers)
    // A body at least this long is sent from the cache's own bytes, without a copy.
    .h1_write_buffer_size(8 * 1024)
    .client_request_timeout(settings.header_timeout)
    .tls_handshake_timeout(settings.header_timeout)
    .keep_alive(settings.idle_timeout)
    .shutdown_timeout(settings.shutdown_timeout.as_secs())
    .disable_signals();
    let server = match tls {
        Some(tls) => server.listen_rustls_0_23(socket, tls),
        None => server.listen(socket),
    };
    let server = server.map_err(StartError::single)?.run();
    let handle = server.handle();
    tokio::spawn(server);
    Ok(handle)
}
