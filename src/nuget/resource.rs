//! The one kind of key that the cache accepts. Callers name resources, never URLs.

use std::{fmt, str::FromStr, sync::Arc};

use super::{Invalid, PackageId, SearchQuery, Version, id::is_word_character, site::Site};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Resource {
    ServiceIndex,
    Registration(Hive, PackageId),
    /// The page from one version to another.
    RegistrationPage(Hive, PackageId, Box<(Version, Version)>),
    RegistrationLeaf(Hive, PackageId, Version),
    Versions(PackageId),
    Package(PackageId, Version),
    File(FileKind, PackageId, Version),
    Search(Arc<SearchQuery>),
    Autocomplete(Arc<SearchQuery>),
    AdvisoryIndex,
    AdvisoryPage(LinkId),
    Signatures(SignaturesVersion),
    Certificate(SignaturesVersion, LinkId),
    CatalogIndex,
    CatalogPage(CatalogName),
    /// A leaf, by its path below the catalog's `data` folder.
    CatalogLeaf(CatalogName),
    /// The flat container's note of the last catalog commit that it has applied.
    FeedCursor,
    /// An answer about one package that is joined from several documents, and so has no upstream address.
    Summary(Arc<SummaryKey>),
}

/// Upstream's services fail apart, so each has its own breaker and its own caps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Service {
    /// Packages, and the documents that lead to them.
    Feed,
    Advisories,
    Search,
    Catalog,
}

impl Service {
    pub const COUNT: usize = 4;

    pub fn of(resource: &Resource) -> Self {
        use Resource::*;
        match resource {
            AdvisoryIndex | AdvisoryPage(_) => Self::Advisories,
            Search(_) | Autocomplete(_) => Self::Search,
            CatalogIndex | CatalogPage(_) | CatalogLeaf(..) | FeedCursor => Self::Catalog,
            _ => Self::Feed,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Hive {
    SemVer1,
    SemVer2,
}

/// A file that the flat container serves beside a package.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum FileKind {
    Nuspec,
    Readme,
    Icon,
    License,
}

impl FileKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nuspec => "nuspec",
            Self::Readme => "readme",
            Self::Icon => "icon",
            Self::License => "license",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SummaryKey {
    pub id: PackageId,
    pub version: Option<Version>,
    pub prerelease: bool,
    pub shape: Shape,
    base: Arc<str>,
    file_query: Arc<str>,
}

/// Which joined answer it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Shape {
    /// `package-json`.
    Full,
    /// The same without what search and the catalog add, as a batch has it.
    Brief,
    /// `releases-json`.
    Releases,
}

impl Shape {
    /// As `Resource::label`.
    pub fn label(self) -> &'static str {
        match self {
            Self::Full | Self::Brief => "package_summary",
            Self::Releases => "release_list",
        }
    }
}

impl SummaryKey {
    pub fn new(id: PackageId, version: Option<Version>, prerelease: bool, site: Site) -> Self {
        let prerelease = prerelease && version.is_none();
        Self { id, version, prerelease, shape: Shape::Full, base: site.base.into(), file_query: site.file_query.into() }
    }

    pub fn shaped(self, shape: Shape) -> Self {
        Self { shape, ..self }
    }

    pub fn site(&self) -> Site<'_> {
        Site { base: &self.base, file_query: &self.file_query }
    }
}

impl Resource {
    pub fn page(hive: Hive, id: &PackageId, lower: &Version, upper: &Version) -> Self {
        Self::RegistrationPage(hive, id.clone(), Box::new((lower.clone(), upper.clone())))
    }

    /// The package whose catalog events concern this resource.
    pub fn package_id(&self) -> Option<&PackageId> {
        match self {
            Self::Registration(_, id)
            | Self::RegistrationPage(_, id, _)
            | Self::RegistrationLeaf(_, id, _)
            | Self::Versions(id)
            | Self::Package(id, _)
            | Self::File(_, id, _) => Some(id),
            Self::Summary(key) => Some(&key.id),
            Self::Search(query) => query.about.as_ref(),
            Self::Autocomplete(query) => query.id.as_ref(),
            _ => None,
        }
    }

    /// Whether it belongs in the durable store. Free-text queries are endless, and would push packages out.
    pub fn is_durable(&self) -> bool {
        match self {
            Self::Search(query) => query.is_lookup(),
            Self::Autocomplete(query) => query.id.is_some(),
            Self::FeedCursor | Self::Summary(_) => false,
            _ => true,
        }
    }

    /// Its kind, as metrics label it.
    pub fn label(&self) -> &'static str {
        match self {
            Self::ServiceIndex => "service_index",
            Self::Registration(..) => "registration_index",
            Self::RegistrationPage(..) => "registration_page",
            Self::RegistrationLeaf(..) => "registration_leaf",
            Self::Versions(_) => "version_list",
            Self::Package(..) => "package",
            Self::File(kind, ..) => kind.name(),
            Self::Search(_) => "search",
            Self::Autocomplete(_) => "autocomplete",
            Self::AdvisoryIndex => "vulnerability_index",
            Self::AdvisoryPage(_) => "vulnerability_page",
            Self::Signatures(_) => "repository_signatures",
            Self::Certificate(..) => "certificate",
            Self::CatalogIndex => "catalog_index",
            Self::CatalogPage(_) => "catalog_page",
            Self::CatalogLeaf(..) => "catalog_leaf",
            Self::FeedCursor => "feed_cursor",
            Self::Summary(key) => key.shape.label(),
        }
    }

    /// The type is ours, never upstream's, so that a package's file cannot pose as a web page.
    pub fn media_type(&self, content: &[u8]) -> &'static str {
        match self {
            Self::File(FileKind::Nuspec, ..) => "application/xml",
            Self::File(FileKind::Readme, ..) => "text/markdown; charset=utf-8",
            Self::File(FileKind::License, ..) => "text/plain; charset=utf-8",
            Self::File(FileKind::Icon, ..) if content.starts_with(b"\x89PNG") => "image/png",
            Self::File(FileKind::Icon, ..) if content.starts_with(b"\xFF\xD8\xFF") => "image/jpeg",
            Self::File(FileKind::Icon, ..) | Self::Package(..) => "application/octet-stream",
            Self::Certificate(..) => "application/pkix-cert",
            _ => "application/json",
        }
    }

    pub fn is_json(&self) -> bool {
        self.media_type(&[]) == "application/json"
    }

    pub fn is_text(&self) -> bool {
        !matches!(self, Self::Package(..) | Self::File(FileKind::Icon, ..) | Self::Certificate(..))
    }
}

/// As an error message names it.
impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = self.label().replace('_', " ");
        match self {
            Self::Package(id, version) => write!(f, "package {id} {version}"),
            Self::Registration(_, id) | Self::Versions(id) => write!(f, "{kind} of package {id}"),
            Self::RegistrationPage(_, id, bounds) => {
                write!(f, "{kind} {} to {} of package {id}", bounds.0, bounds.1)
            }
            Self::RegistrationLeaf(_, id, version) | Self::File(_, id, version) => {
                write!(f, "{kind} of package {id} {version}")
            }
            Self::CatalogPage(name) | Self::CatalogLeaf(name) => write!(f, "{kind} {name}"),
            _ => f.write_str(&kind),
        }
    }
}

/// Stands for a link in a parent document. A new upstream URL gives a new id, so an index always
/// names the very pages that were published with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LinkId(pub(super) u64);

impl LinkId {
    /// The page of advisories that the gateway's own policy makes.
    pub const RECALLS: Self = Self(0);

    pub fn of(url: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(url.as_bytes()))
    }

    /// Another id, from which the same call leads back.
    pub fn mixed_with(self, name: &str) -> Self {
        Self(self.0 ^ Self::of(name).0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SignaturesVersion(pub &'static str);

impl SignaturesVersion {
    pub const ALL: [Self; 3] = [Self("4.7.0"), Self("4.9.0"), Self("5.0.0")];
}

/// A path under the catalog's folder, without `.json`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct CatalogName(Arc<str>);

impl CatalogName {
    pub fn page(text: &str) -> Result<Self, Invalid> {
        match text.parse() {
            Ok(name) if text.len() <= 100 && !text.contains('/') => Ok(name),
            _ => Err(Invalid::new("catalog page name", text, "write it like page2944")),
        }
    }

    pub fn dated_folder(text: &str) -> Result<Self, Invalid> {
        let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        if text.split('.').count() == 6 && text.split('.').all(is_number) {
            return text.parse();
        }
        Err(Invalid::new("catalog timestamp", text, "write it like 2018.10.29.04.23.22"))
    }
}

impl FromStr for CatalogName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_allowed = |c| is_word_character(c) || matches!(c, '.' | '-' | '+');
        let is_segment = |segment: &str| segment.starts_with(is_word_character) && segment.chars().all(is_allowed);
        if text.len() <= 700 && text.split('/').all(is_segment) {
            return Ok(Self(text.into()));
        }
        Err(Invalid::new("catalog name", text, "use letters, digits, '_', '.', '-' and '+'"))
    }
}

impl fmt::Display for CatalogName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
