//! The settings of `[upstream]`, and of each `[upstreams.NAME]`.

use std::{num::NonZero, path::PathBuf, time::Duration};

use super::{
    HttpUrl, Secret, Size,
    given::in_full,
    reader::Reader,
    values::{Limit, Setting},
};
use crate::nuget::IdPattern;

const DEFAULT_NAME: &str = "default";

#[derive(Clone)]
pub(crate) struct Upstream {
    pub name: String,
    pub url: HttpUrl,
    /// The ids that it owns. The default upstream has none here, and owns all that no other claims.
    pub packages: Vec<IdPattern>,
    pub offline: bool,
    /// In place of `cache.ttl`.
    pub ttl: Option<Duration>,
    pub connect_timeout: Duration,
    pub head_timeout: Duration,
    pub silence_timeout: Duration,
    pub max_in_flight: usize,
    pub max_pending: usize,
    pub max_document_size: Size,
    pub max_package_size: Size,
    pub ca_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub token: Option<Secret>,
    /// Beside the origin of `url`.
    pub credential_origins: Vec<HttpUrl>,
    pub send_api_key: bool,
    pub api_key: Option<Secret>,
    pub proxies: Proxies,
}

/// From the usual variables, in upper or lower case.
#[derive(Clone, Default)]
pub(crate) struct Proxies {
    pub http: Option<Secret>,
    pub https: Option<Secret>,
    pub bypass: String,
}

impl Upstream {
    /// Where its settings are.
    pub fn section(&self) -> String {
        section(&self.name)
    }

    pub(super) fn read_default(read: &mut Reader) -> Option<Self> {
        let url = read.value("upstream.url", "https://api.nuget.org/v3/index.json");
        let offline = read.value("upstream.offline", "false")?;
        Self::read(read, DEFAULT_NAME, url, Vec::new(), offline)
    }

    /// Call it after `read_default`.
    pub(super) fn read_named(read: &mut Reader) -> Vec<Self> {
        let offline = read.text_of::<bool>("upstream.offline").and_then(|text| bool::parse(&text)).unwrap_or(false);
        let mut named = Vec::new();
        for name in read.upstream_names() {
            let url = read.required(&format!("upstreams.{name}.url"));
            let packages = read.list(&format!("upstreams.{name}.packages"));
            named.extend(Self::read(read, &name, url, packages, offline));
        }
        named
    }

    fn read(
        read: &mut Reader,
        name: &str,
        url: Option<HttpUrl>,
        packages: Vec<IdPattern>,
        offline: bool,
    ) -> Option<Self> {
        let key = |key: &str| format!("{}.{key}", section(name));
        Some(Self {
            name: name.to_owned(),
            packages,
            offline,
            ttl: read.optional(&key("ttl")),
            connect_timeout: limit::<Limit<_>>(read, name, "connect_timeout", "5s")?.0,
            head_timeout: limit::<Limit<_>>(read, name, "head_timeout", "100s")?.0,
            silence_timeout: limit::<Limit<_>>(read, name, "silence_timeout", "30s")?.0,
            max_in_flight: limit::<NonZero<u16>>(read, name, "max_in_flight", "128")?.get().into(),
            max_pending: limit::<NonZero<u16>>(read, name, "max_pending", "1024")?.get().into(),
            max_document_size: limit::<Limit<_>>(read, name, "max_document_size", "64MiB")?.0,
            max_package_size: limit::<Limit<_>>(read, name, "max_package_size", "1GiB")?.0,
            ca_file: read.path(&key("ca_file")).or_else(|| read.text_of::<PathBuf>("upstream.ca_file").map(in_full)),
            username: read.maybe_empty(&key("username")),
            password: read.optional(&key("password")),
            token: read.optional(&key("token")),
            credential_origins: read.list(&key("credential_origins")),
            send_api_key: read.value(&key("send_api_key"), "false")?,
            api_key: read.variable("NUGET_API_KEY").map(Secret),
            proxies: Proxies {
                http: read.variable("HTTP_PROXY").map(Secret),
                https: read.variable("HTTPS_PROXY").map(Secret),
                bypass: read.variable("NO_PROXY").unwrap_or_default(),
            },
            // Last, so that the other settings are read and checked even without it.
            url: url?,
        })
    }
}

fn section(name: &str) -> String {
    if name == DEFAULT_NAME { "upstream".to_owned() } else { format!("upstreams.{name}") }
}

/// A named upstream inherits the default one's limits, and never its credentials.
fn limit<T: Setting>(read: &mut Reader, name: &str, key: &str, default: &str) -> Option<T> {
    let inherited = read.text_of::<T>(&format!("upstream.{key}"));
    read.value(&format!("{}.{key}", section(name)), inherited.as_deref().unwrap_or(default))
}
