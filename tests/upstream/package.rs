//! One version of a package, and the files generated for it.

use std::{
    io::{Cursor, Write},
    sync::{Arc, OnceLock},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use jiff::Timestamp;
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

#[derive(Clone)]
pub struct Release {
    pub id: String,
    /// As its author wrote it.
    pub version: String,
    pub listed: bool,
    pub description: String,
    /// Pairs of id and range.
    pub dependencies: Vec<(String, String)>,
    /// XML that stands in the manifest in place of `dependencies`.
    pub groups: String,
    pub is_vulnerable: bool,
    /// The addresses of advisories that only its registration names.
    pub registered_advisories: Vec<String>,
    pub is_deprecated: bool,
    /// Incompressible bytes in the package.
    pub filler: usize,
    /// With this, the feed dates it as nuget.org does. Without, by its last commit, and its file by a fixed day.
    pub pushed: Option<Timestamp>,
    packed: Arc<OnceLock<(Bytes, String)>>,
}

impl Release {
    pub fn new(id: &str, version: &str) -> Self {
        Self {
            id: id.to_owned(),
            version: version.to_owned(),
            listed: true,
            description: format!("A generated stand-in for {id}."),
            dependencies: Vec::new(),
            groups: String::new(),
            is_vulnerable: false,
            registered_advisories: Vec::new(),
            is_deprecated: false,
            filler: 2000,
            pushed: None,
            packed: Arc::default(),
        }
    }

    pub fn unlisted(self) -> Self {
        Self { listed: false, ..self }
    }

    pub fn vulnerable_and_deprecated(self) -> Self {
        Self { is_vulnerable: true, is_deprecated: true, ..self }
    }

    pub fn described(self, description: impl ToString) -> Self {
        Self { description: description.to_string(), ..self }
    }

    pub fn sized(self, filler: usize) -> Self {
        Self { filler, ..self }
    }

    pub fn pushed_at(self, time: Timestamp) -> Self {
        Self { pushed: Some(time), ..self }
    }

    pub fn needing(mut self, id: &str, range: &str) -> Self {
        self.dependencies.push((id.to_owned(), range.to_owned()));
        self
    }

    /// ASCII only, so that a Kelvin sign does not become a `k`.
    pub fn lower_id(&self) -> String {
        self.id.to_ascii_lowercase()
    }

    pub fn lower_version(&self) -> String {
        let (numbers, _, label) = self.order();
        let numbers = &numbers[..if numbers[3] == 0 { 3 } else { 4 }];
        let numbers = numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(".");
        if label.is_empty() { numbers } else { format!("{numbers}-{label}") }
    }

    /// Labels are compared as text, which is enough for those that tests use.
    pub fn order(&self) -> ([u32; 4], bool, String) {
        let version = self.version.split('+').next().unwrap();
        let (numbers, label) = version.split_once('-').unwrap_or((version, ""));
        let mut parts = numbers.split('.').map(|part| part.parse().unwrap());
        (std::array::from_fn(|_| parts.next().unwrap_or(0)), label.is_empty(), label.to_lowercase())
    }

    pub fn nuspec(&self) -> String {
        let Self { id, version, groups, .. } = self;
        let dependency = |(id, range): &(String, String)| format!(r#"<dependency id="{id}" version="{range}"/>"#);
        let dependencies: String = self.dependencies.iter().map(dependency).collect();
        format!(
            r#"<?xml version="1.0"?>
<package xmlns="http://schemas.microsoft.com/packaging/2013/05/nuspec.xsd"><metadata>
<id>{id}</id><version>{version}</version><authors>Contoso</authors><description>Generated.</description>
<dependencies>{dependencies}{groups}</dependencies></metadata></package>"#
        )
    }

    pub fn nupkg(&self) -> Bytes {
        self.packed().0.clone()
    }

    pub fn sha512(&self) -> &str {
        &self.packed().1
    }

    fn packed(&self) -> &(Bytes, String) {
        self.packed.get_or_init(|| {
            let (nuspec, mut filler) = (self.nuspec(), vec![0; self.filler]);
            fastrand::Rng::with_seed(xxhash_rust::xxh3::xxh3_64(nuspec.as_bytes())).fill(&mut filler);
            let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
            for (name, content) in [(format!("{}.nuspec", self.id), nuspec.into()), ("filler.bin".to_owned(), filler)] {
                zip.start_file(name, SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored)).unwrap();
                zip.write_all(&content).unwrap();
            }
            let bytes = Bytes::from(zip.finish().unwrap().into_inner());
            (bytes.clone(), sha512(&bytes))
        })
    }
}

pub fn sha512(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA512, bytes))
}
