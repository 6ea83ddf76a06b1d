//! Puts the parts together and runs the listeners.

mod connect;
mod files;
mod listener;
mod tls;

use std::{
    num::NonZero,
    sync::{Arc, atomic::Ordering},
};

use actix_web::{dev::ServerHandle, web::Data};
use futures_util::future::join_all;
use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    api::{BodyBudget, RouteCache, State, WrongTokens, in_force, middleware::Listener},
    cache::{Cache, Changes, Tiers},
    catalog::Follower,
    feed::Feed,
    runtime::{Background, Clock, Context, crypto},
    settings::{Settings, StartError},
    source::{Router, Source},
    store::Store,
    telemetry::Metrics,
    upstream::Upstream,
};
pub use connect::try_connections;
pub use files::Files;
use listener::Port;
pub use listener::reachable;

/// A running gateway.
pub struct Gateway {
    state: Data<State>,
    servers: Vec<ServerHandle>,
    files: Files,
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
        let mut mistakes = StartError::none();
        let main = mistakes.note(Port::bind("server.listen", settings.server.listen));
        let mcp =
            if settings.mcp.enabled { mistakes.note(Port::bind("mcp.listen", settings.mcp.listen)) } else { None };
        let store = mistakes.note(Store::open(&settings, &context.background, &context.metrics));
        let files = mistakes.note(Files::read(&settings, &context.clock));
        let (Some(main), Some(store), Some(files)) = (main, store, files) else { return Err(mistakes) };
        if !mistakes.is_empty() {
            return Err(mistakes);
        }
        files.watch(&context);

        let changes = Arc::new(Changes::new(settings.catalog.follow));
        let router = router(&settings, &store, &changes, &context)?;
        let mut follower = None;
        if settings.catalog.follow {
            let feed = router.default_feed().clone();
            follower = Some(Follower::start(feed, changes, store.clone(), &settings, &context).await);
        }
        let state = Data::new(State {
            source: Source::new(router, files.policy.clone(), &context),
            store,
            context,
            tokens: files.tokens.clone(),
            wrong_tokens: WrongTokens::default(),
            bodies: BodyBudget::new(settings.server.header_timeout),
            plans: Default::default(),
            route_cache: RouteCache::default(),
            follower,
            is_ready: true.into(),
            address: main.address,
            mcp_address: mcp.as_ref().map(|port| port.address),
            settings,
        });
        warn_if_exposed(&state);

        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let workers = state.settings.server.workers.map_or(cores, |workers| workers.get().into());
        let tls = files.certificate.clone().map(tls::server_config).transpose().map_err(StartError::single)?;
        let mut servers = vec![main.serve(tls.clone(), workers, Listener::Main, &state)?];
        if let Some(mcp) = mcp {
            servers.push(mcp.serve(tls, workers.div_ceil(4), Listener::Mcp, &state)?);
        }
        Ok(Self { state, servers, files })
    }

    /// Where this machine reaches the REST resources and the NuGet source, with no trailing slash.
    pub fn url(&self) -> String {
        format!("{}://{}", self.state.scheme(), reachable(self.state.address))
    }

    /// Where this machine reaches the MCP server, if it is on.
    pub fn mcp_url(&self) -> Option<String> {
        self.state.mcp_address.map(|address| format!("{}://{}/mcp", self.state.scheme(), reachable(address)))
    }

    /// The store, the tokens and the policy, each with its heading.
    pub(crate) fn in_force(&self) -> [(&'static str, String); 3] {
        in_force(&self.state.settings, self.state.source.policy_file())
    }

    pub(crate) fn store(&self) -> &Store {
        &self.state.store
    }

    /// Has every feed asked for its service index, without waiting for the answers.
    pub(crate) fn contact_upstreams(&self) {
        for feed in self.state.source.router().feeds() {
            feed.contact();
        }
    }

    /// Reads the policy, the tokens and the certificate again, without waiting for a change to be noticed.
    pub(crate) fn reload(&self) {
        self.files.reload();
    }

    /// Fails readiness and goes on serving for `server.drain_delay`, so that load balancers can turn away first.
    pub(crate) async fn drain(&self) {
        self.state.is_ready.store(false, Ordering::Relaxed);
        tokio::time::sleep(self.state.settings.server.drain_delay).await;
    }

    /// Waits up to `server.shutdown_timeout` for the fetches that no request waited for, so that the store gets them.
    pub(crate) async fn finish_fetches(&self) {
        let State { settings, source, .. } = &**self.state;
        if settings.store.enabled {
            let feeds = source.router().feeds().iter().map(|feed| feed.fetches_ended());
            let _ = timeout(settings.server.shutdown_timeout, join_all(feeds)).await;
        }
    }

    /// Stops listening, lets requests in flight and uploads to the bucket finish, and releases the store's folder.
    pub async fn stop(self) {
        let deadline = Instant::now() + self.state.settings.server.shutdown_timeout;
        join_all(self.servers.iter().map(|server| server.stop(true))).await;
        if timeout_at(deadline, self.state.store.finish_uploads()).await != Ok(true) {
            tracing::warn!("not every entry has reached the bucket");
        }
        self.state.context.background.stop().await;
        self.state.store.release();
    }
}

/// `followed` is about the default upstream's catalog, which says nothing about the others.
fn router(
    settings: &Settings,
    store: &Arc<Store>,
    followed: &Arc<Changes>,
    context: &Context,
) -> Result<Router, StartError> {
    let tiers = Tiers::new(settings, store.clone(), context);
    let unfollowed = Arc::new(Changes::new(false));
    let mut feeds = Vec::new();
    for upstream in settings.all_upstreams() {
        let changes = if feeds.is_empty() { followed } else { &unfollowed };
        let cache = Cache::new(&tiers, upstream, changes.clone());
        let upstream = Upstream::new(upstream, context).map_err(StartError::single)?;
        feeds.push(Feed::start(cache, upstream, context));
    }
    let answers = Cache::new(&tiers, &settings.upstream, unfollowed);
    Ok(Router::new(feeds, answers, context.background.clone()))
}

fn warn_if_exposed(state: &State) {
    for address in [Some(state.address), state.mcp_address].into_iter().flatten() {
        if !address.ip().is_loopback() && !state.tokens.are_required() {
            tracing::warn!(%address, "listening beyond loopback with no auth.tokens: anyone who reaches it can use it");
        }
    }
}
