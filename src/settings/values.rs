//! The types that settings have, and how each is read from text.

use std::{
    fmt,
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    num::NonZero,
    path::PathBuf,
    time::Duration,
};

use url::Url;

use crate::nuget::links::is_web;

pub(super) trait Setting: Sized {
    /// Completes "expected ...".
    const EXPECTED: &'static str;

    fn parse(text: &str) -> Option<Self>;

    /// The text as it may be shown in errors and by `check-config`.
    fn mask(text: &str) -> String {
        text.to_owned()
    }
}

macro_rules! setting_from_str {
    ($($type:ty => $expected:literal),* $(,)?) => {$(
        impl Setting for $type {
            const EXPECTED: &'static str = $expected;

            fn parse(text: &str) -> Option<Self> {
                text.parse().ok()
            }
        }
    )*};
}

setting_from_str! {
    String => "text",
    PathBuf => "a path",
    crate::nuget::IdPattern => "an id, or the start of one followed by '*'",
    NonZero<u8> => "a whole number from 1 to 255",
    NonZero<u16> => "a whole number from 1 to 65535",
}

impl Setting for bool {
    const EXPECTED: &'static str = "true or false";

    fn parse(text: &str) -> Option<Self> {
        text.to_ascii_lowercase().parse().ok()
    }
}

impl Setting for SocketAddr {
    const EXPECTED: &'static str =
        "an address and a port, such as 127.0.0.1:8080, or 8080 (loopback) or :8080 (every address)";

    fn parse(text: &str) -> Option<Self> {
        if text.starts_with("localhost:") {
            return text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6);
        }
        let host = if text.starts_with(':') { "0.0.0.0" } else { "127.0.0.1:" };
        text.parse().or_else(|_| format!("{host}{text}").parse()).ok()
    }
}

impl Setting for Duration {
    const EXPECTED: &'static str = "a duration such as 500ms, 30s or 5m, up to 10 years";

    fn parse(text: &str) -> Option<Self> {
        // The bound keeps deadline arithmetic from overflowing.
        humantime::parse_duration(text).ok().filter(|duration| duration.as_secs() <= 3653 * 86_400)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Size(pub u64);

impl Setting for Size {
    const EXPECTED: &'static str = "a size such as 64KiB or 20GiB";

    fn parse(text: &str) -> Option<Self> {
        text.parse::<bytesize::ByteSize>().ok().map(|size| Self(size.0))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bytesize::ByteSize(self.0).fmt(f)
    }
}

/// A duration or size that makes no sense as zero.
pub(super) struct Limit<T>(pub T);

impl Setting for Limit<Duration> {
    const EXPECTED: &'static str = "a duration above zero, such as 500ms, 30s or 5m";

    fn parse(text: &str) -> Option<Self> {
        Duration::parse(text).filter(|duration| !duration.is_zero()).map(Self)
    }
}

impl Setting for Limit<Size> {
    const EXPECTED: &'static str = "a size above zero, such as 64MiB or 20GiB";

    fn parse(text: &str) -> Option<Self> {
        Size::parse(text).filter(|size| size.0 > 0).map(Self)
    }
}

/// Has neither `Debug` nor `Display`, so it cannot slip into a log.
#[derive(Clone)]
pub struct Secret(pub String);

impl Setting for Secret {
    const EXPECTED: &'static str = "text without control characters";

    fn parse(text: &str) -> Option<Self> {
        (!text.contains(char::is_control)).then(|| Self(text.to_owned()))
    }

    fn mask(_: &str) -> String {
        "***".to_owned()
    }
}

#[derive(Clone)]
pub struct HttpUrl(pub Url);

impl Setting for HttpUrl {
    const EXPECTED: &'static str = "an http or https URL with no user name or password in it";

    fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let is_plain = url.username().is_empty() && url.password().is_none();
        (is_plain && is_web(&url)).then_some(Self(url))
    }

    fn mask(text: &str) -> String {
        let text = text.rsplit_once('@').map_or(text.to_owned(), |(_, rest)| format!("***@{rest}"));
        text.split_once('?').map_or(text.clone(), |(address, _)| format!("{address}?***"))
    }
}

/// Shown without its query, which may hold a key.
impl fmt::Display for HttpUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0[..url::Position::AfterPath])
    }
}

#[derive(Clone)]
pub struct PublicUrl(pub Url);

impl PublicUrl {
    pub fn base(&self) -> &str {
        self.0.as_str().trim_end_matches('/')
    }

    pub fn path_prefix(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }
}

impl Setting for PublicUrl {
    const EXPECTED: &'static str = "a URL such as https://nuget.example.com or https://example.com/nuget";

    fn parse(text: &str) -> Option<Self> {
        let HttpUrl(url) = HttpUrl::parse(text)?;
        let is_plain_path = url.path().chars().all(|c| c.is_ascii_alphanumeric() || "/-._~".contains(c));
        (is_plain_path && url.query().is_none() && url.fragment().is_none()).then_some(Self(url))
    }

    fn mask(text: &str) -> String {
        HttpUrl::mask(text)
    }
}

#[derive(Clone)]
pub struct BucketUrl {
    pub bucket: String,
    pub prefix: String,
}

impl Setting for BucketUrl {
    const EXPECTED: &'static str = "a URL such as s3://bucket/prefix";

    fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "s3" && url.username().is_empty())?;
        Some(Self { bucket: url.host_str()?.to_owned(), prefix: url.path().trim_matches('/').to_owned() })
    }

    fn mask(text: &str) -> String {
        HttpUrl::mask(text)
    }
}

#[derive(Clone)]
pub struct Network(pub ipnet::IpNet);

impl Setting for Network {
    const EXPECTED: &'static str = "an address or a network, such as 10.0.0.0/8";

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(Into::into)).map(Self)
    }
}

#[derive(Clone, Copy)]
pub enum LogFormat {
    Text,
    Json,
}

impl Setting for LogFormat {
    const EXPECTED: &'static str = "text or json";

    fn parse(text: &str) -> Option<Self> {
        match text.to_ascii_lowercase().as_str() {
            "text" => Some(Self::Text),
            "json" => Some(Self::Json),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct LogFilter(pub tracing_subscriber::filter::Targets);

impl Setting for LogFilter {
    const EXPECTED: &'static str = "error, warn, info, debug or trace, then any target=level pairs after commas";

    fn parse(text: &str) -> Option<Self> {
        // Alone, a misspelt level would be read as the name of a target, and silence the log.
        let is_level = |part: &str| part.parse::<tracing::level_filters::LevelFilter>().is_ok();
        if !text.split(',').all(|part| part.contains('=') || is_level(part)) {
            return None;
        }
        text.parse().ok().map(Self)
    }
}
