use std::ops::Range;

use url::form_urlencoded::Serializer;

use super::{Hive, PackageId};

/// The parameters of a search or an autocompletion. All of them are forwarded, and all are part of the key.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct SearchQuery {
    pub q: Option<String>,
    /// Autocomplete only: list this package's versions.
    pub id: Option<PackageId>,
    pub skip: Option<u32>,
    pub take: Option<u32>,
    pub prerelease: bool,
    pub semver2: bool,
    pub package_type: Option<String>,
    pub supported_frameworks: Vec<String>,
    /// Set when the query asks about exactly one package, so that its catalog events expire the answer.
    pub about: Option<PackageId>,
}

impl SearchQuery {
    pub const DEFAULT_TAKE: u32 = 20;
    /// nuget.org's limit. It answers a larger `take` with 20 results, and does not say so.
    pub const MAX_TAKE: u32 = 1000;
    /// nuget.org's limit.
    pub const MAX_SKIP: u32 = 3000;

    /// The hits that are asked for, counted from the first of all.
    pub fn page(&self) -> Range<usize> {
        let skip = self.skip.unwrap_or(0).min(Self::MAX_SKIP + Self::MAX_TAKE) as usize;
        skip..skip + self.take.unwrap_or(Self::DEFAULT_TAKE).min(Self::MAX_TAKE) as usize
    }

    pub fn check(&self) -> Result<(), String> {
        for (name, value, limit) in [("take", self.take, Self::MAX_TAKE), ("skip", self.skip, Self::MAX_SKIP)] {
            if value > Some(limit) {
                return Err(format!("`{name}` can be at most {limit}"));
            }
        }
        self.check_length()
    }

    pub fn check_length(&self) -> Result<(), String> {
        match self.to_query_string().len() {
            ..=4096 => Ok(()),
            _ => Err("`q` and the other parameters are too long: together they can be 4,096 bytes".to_owned()),
        }
    }

    pub fn about(id: &PackageId) -> Self {
        Self {
            q: Some(format!("packageid:{id}")),
            prerelease: true,
            semver2: true,
            about: Some(id.clone()),
            ..Self::default()
        }
    }

    /// Whether it asks for one package by its id, as `dotnet new install` and `dotnet tool install` do.
    pub fn is_lookup(&self) -> bool {
        let text = self.q.as_deref().unwrap_or_default().trim().to_ascii_lowercase();
        let named = text.strip_prefix("packageid:").or((self.take == Some(1)).then_some(&text));
        named.is_some_and(|id| id.trim_matches('"').parse::<PackageId>().is_ok()) && self.skip.unwrap_or(0) == 0
    }

    /// The registration hive that results link to.
    pub fn hive(&self) -> Hive {
        if self.semver2 { Hive::SemVer2 } else { Hive::SemVer1 }
    }

    pub fn to_query_string(&self) -> String {
        let optional = [
            ("q", self.q.clone()),
            ("id", self.id.as_ref().map(PackageId::to_string)),
            ("skip", self.skip.map(|skip| skip.to_string())),
            ("take", self.take.map(|take| take.to_string())),
            ("prerelease", Some(self.prerelease.to_string())),
            ("semVerLevel", self.semver2.then(|| "2.0.0".to_owned())),
            ("packageType", self.package_type.clone()),
        ];
        Serializer::new(String::new())
            .extend_pairs(optional.into_iter().filter_map(|(name, value)| Some((name, value?))))
            .extend_pairs(self.supported_frameworks.iter().map(|name| ("supportedFramework", name)))
            .finish()
    }
}
