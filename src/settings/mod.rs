//! Every setting with its default. `config/nuget-gateway.toml` describes them, and a test keeps the two equal.

mod given;
mod reader;
mod rules;
mod upstream;
mod values;

use std::{collections::BTreeMap, fmt, net::SocketAddr, num::NonZero, path::PathBuf, time::Duration};

use tracing::Level;
use tracing_subscriber::filter::Targets;

use reader::Reader;
pub(crate) use upstream::{Proxies, Upstream};
use values::Limit;
pub(crate) use values::{BucketUrl, HttpUrl, LogFilter, LogFormat, Network, PublicUrl, Secret, Size};

const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

/// Where settings come from. A flag beats the environment, which beats the file.
#[derive(Default)]
pub(crate) struct Sources {
    pub file: Option<PathBuf>,
    pub environment: BTreeMap<String, String>,
    /// Pairs of setting and value.
    pub flags: Vec<(String, String)>,
}

/// Validated settings. `Display` prints them as TOML, with secrets masked.
#[derive(Clone)]
pub struct Settings {
    pub(crate) server: Server,
    pub(crate) mcp: Mcp,
    pub(crate) upstream: Upstream,
    pub(crate) upstreams: Vec<Upstream>,
    pub(crate) cache: Cache,
    pub(crate) store: Store,
    pub(crate) catalog: Catalog,
    pub(crate) policy_file: Option<PathBuf>,
    pub(crate) auth: Auth,
    pub(crate) log: Log,
    /// What is allowed, but may not be meant.
    pub(crate) warnings: Vec<String>,
    /// The full form of each path that was given as a relative one.
    relative_paths: Vec<PathBuf>,
    printed: String,
}

#[derive(Clone)]
pub(crate) struct Server {
    pub listen: SocketAddr,
    pub public_url: Option<PublicUrl>,
    pub workers: Option<NonZero<u8>>,
    pub trusted_proxies: Vec<Network>,
    pub allowed_origins: Vec<HttpUrl>,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    pub drain_delay: Duration,
    pub shutdown_timeout: Duration,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct Mcp {
    pub enabled: bool,
    pub listen: SocketAddr,
    pub allowed_hosts: Vec<String>,
    pub allowed_origins: Vec<HttpUrl>,
    pub max_result_size: Size,
}

#[derive(Clone)]
pub(crate) struct Cache {
    pub ttl: Duration,
    pub not_found_ttl: Duration,
    pub package_ttl: Duration,
    pub stale_after: Duration,
    pub memory: Size,
    pub keep_deleted: bool,
}

impl Cache {
    /// The lifetimes of one feed's entries. A feed with a short `ttl` of its own also has its 404s forgotten that soon.
    pub fn for_feed(&self, feed: &Upstream) -> Self {
        let Some(ttl) = feed.ttl else { return self.clone() };
        Self { ttl, not_found_ttl: self.not_found_ttl.min(ttl), ..self.clone() }
    }
}

#[derive(Clone)]
pub(crate) struct Store {
    pub enabled: bool,
    pub dir: PathBuf,
    pub max_size: Size,
    pub url: Option<BucketUrl>,
    pub timeout: Duration,
    /// The `AWS_*` variables.
    pub aws: Vec<(String, Secret)>,
}

#[derive(Clone)]
pub(crate) struct Catalog {
    pub follow: bool,
    pub poll: Duration,
    pub settle: Duration,
    pub ttl: Duration,
}

#[derive(Clone, Default)]
pub(crate) struct Auth {
    pub tokens: Vec<Secret>,
    pub tokens_file: Option<PathBuf>,
    pub tokens_dir: Option<PathBuf>,
    pub protect_metrics: bool,
    pub protect_docs: bool,
}

impl Auth {
    pub fn with_only(token: Secret) -> Self {
        Self { tokens: vec![token], ..Self::default() }
    }

    /// A file or a folder that holds no token stops the start, so this is known without reading them.
    pub fn has_tokens(&self) -> bool {
        !self.tokens.is_empty() || self.tokens_file.is_some() || self.tokens_dir.is_some()
    }
}

#[derive(Clone)]
pub(crate) struct Log {
    pub level: LogFilter,
    pub format: LogFormat,
    pub requests: bool,
    pub downloads: bool,
}

impl Log {
    /// For a person who is checking the settings, whatever they say of the log.
    pub fn of_warnings() -> Self {
        let level = LogFilter(Targets::new().with_default(Level::WARN));
        Self { level, format: LogFormat::Text, requests: false, downloads: false }
    }
}

/// Where a gateway with these settings listens.
pub(crate) struct Endpoint {
    pub listen: SocketAddr,
    pub has_tls: bool,
}

impl Endpoint {
    /// Other settings are not looked at, since the sources may hold only a part of the gateway's own.
    pub fn load(sources: &Sources) -> Result<Self, StartError> {
        let mut read = Reader::new(sources);
        let listen = read.value("server.listen", DEFAULT_LISTEN);
        let has_tls = read.optional::<PathBuf>("server.tls.cert").is_some();
        let mistakes = read.mistakes_so_far();
        match listen {
            Some(listen) if mistakes.is_empty() => Ok(Self { listen, has_tls }),
            _ => Err(StartError(mistakes)),
        }
    }
}

/// Everything that stops the gateway from starting, one mistake to a line.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct StartError(pub(crate) Vec<String>);

impl StartError {
    pub(crate) fn single(mistake: impl ToString) -> Self {
        Self(vec![mistake.to_string()])
    }

    /// To collect mistakes in.
    pub(crate) fn none() -> Self {
        Self(Vec::new())
    }

    /// The value, or else its mistake is added.
    pub(crate) fn note<T>(&mut self, result: Result<T, impl ToString>) -> Option<T> {
        result.map_err(|mistake| self.0.push(mistake.to_string())).ok()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Settings {
    /// The defaults, overridden by pairs such as `("cache.ttl", "30s")`. No file or variable is read.
    ///
    /// A name that starts with `AWS_` stands for that variable.
    pub fn from_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self, StartError> {
        let mut sources = Sources::default();
        for (key, value) in pairs {
            if key.starts_with("AWS_") {
                sources.environment.insert(key.to_owned(), value.to_owned());
            } else {
                sources.flags.push((key.to_owned(), value.to_owned()));
            }
        }
        Self::load(&sources)
    }

    /// The default upstream first.
    pub(crate) fn all_upstreams(&self) -> impl Iterator<Item = &Upstream> {
        [&self.upstream].into_iter().chain(&self.upstreams)
    }

    /// Adds advice to the mistakes that are about a file whose path was relative and leads nowhere.
    pub(crate) fn explain_relative_paths(&self, mut mistakes: StartError) -> StartError {
        const ADVICE: &str = "; a relative path starts at the working folder, and not at the settings file";
        for path in self.relative_paths.iter().filter(|path| !path.exists()) {
            let lacks_advice =
                |mistake: &&mut String| mistake.contains(&*path.to_string_lossy()) && !mistake.ends_with(ADVICE);
            for mistake in mistakes.0.iter_mut().filter(lacks_advice) {
                mistake.push_str(ADVICE);
            }
        }
        mistakes
    }

    pub(crate) fn load(sources: &Sources) -> Result<Self, StartError> {
        let mut reader = Reader::new(sources);
        let settings = Self::read(&mut reader);
        let mut mistakes = reader.finish();
        let Some(mut settings) = settings else { return Err(StartError(mistakes)) };
        mistakes.extend(rules::conflicts(&settings));
        settings.warnings.extend(rules::doubts(&settings));
        if mistakes.is_empty() { Ok(settings) } else { Err(StartError(mistakes)) }
    }

    /// A mistaken value is noted and its default used, so that one run finds every mistake.
    fn read(read: &mut Reader) -> Option<Self> {
        Some(Self {
            server: Server {
                listen: read.value("server.listen", DEFAULT_LISTEN)?,
                public_url: read.optional("server.public_url"),
                workers: read.optional("server.workers"),
                trusted_proxies: read.list("server.trusted_proxies"),
                allowed_origins: read.list("server.allowed_origins"),
                header_timeout: read.value::<Limit<_>>("server.header_timeout", "10s")?.0,
                idle_timeout: read.value::<Limit<_>>("server.idle_timeout", "75s")?.0,
                drain_delay: read.value("server.drain_delay", "1s")?,
                shutdown_timeout: read.value("server.shutdown_timeout", "30s")?,
                tls_cert: read.path("server.tls.cert"),
                tls_key: read.path("server.tls.key"),
            },
            mcp: Mcp {
                enabled: read.value("mcp.enabled", "true")?,
                listen: read.value("mcp.listen", "127.0.0.1:9090")?,
                allowed_hosts: read.list("mcp.allowed_hosts"),
                allowed_origins: read.list("mcp.allowed_origins"),
                max_result_size: read.value("mcp.max_result_size", "64KiB")?,
            },
            upstream: Upstream::read_default(read)?,
            upstreams: Upstream::read_named(read),
            cache: Cache {
                ttl: read.value("cache.ttl", "5m")?,
                not_found_ttl: read.value("cache.not_found_ttl", "30s")?,
                package_ttl: read.value("cache.package_ttl", "24h")?,
                stale_after: read.value("cache.stale_after", "1s")?,
                memory: read.value("cache.memory", "256MiB")?,
                keep_deleted: read.value("cache.keep_deleted", "false")?,
            },
            store: Store {
                enabled: read.value("store.enabled", "true")?,
                dir: read.path_or("store.dir", default_store_dir()),
                max_size: read.value::<Limit<_>>("store.max_size", "20GiB")?.0,
                url: read.optional("store.url"),
                timeout: read.value::<Limit<_>>("store.timeout", "2s")?.0,
                aws: read.variables_starting_with("AWS_"),
            },
            catalog: Catalog {
                follow: read.value("catalog.follow", "false")?,
                poll: read.value::<Limit<_>>("catalog.poll", "30s")?.0,
                settle: read.value("catalog.settle", "15m")?,
                ttl: read.value("catalog.ttl", "1h")?,
            },
            policy_file: read.path("policy.file"),
            auth: Auth {
                tokens: read.list("auth.tokens"),
                tokens_file: read.path("auth.tokens_file"),
                tokens_dir: read.path("auth.tokens_dir"),
                protect_metrics: read.value("auth.protect_metrics", "false")?,
                protect_docs: read.value("auth.protect_docs", "false")?,
            },
            log: Log {
                level: read.value("log.level", "info")?,
                format: read.value("log.format", "text")?,
                requests: read.value("log.requests", "false")?,
                downloads: read.value("log.downloads", "false")?,
            },
            warnings: read.warnings(),
            relative_paths: read.relative_paths(),
            printed: read.printed(),
        })
    }
}

fn default_store_dir() -> PathBuf {
    dirs::cache_dir().unwrap_or_else(std::env::temp_dir).join(env!("CARGO_PKG_NAME"))
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.printed)
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
