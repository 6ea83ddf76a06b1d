//! Dependency files, told apart by their content, and read as their tools and people save them.

mod json;
mod packages_config;
mod paket;

use std::collections::{HashMap, HashSet, VecDeque};

use serde_json::Value;

use crate::{
    error::{Error, Result},
    nuget::{Framework, PackageId, Version, text},
};

#[derive(Default)]
pub struct DependencyFile {
    pub targets: Vec<Target>,
    /// Pairs of id and range that restore downloads but nothing references, such as targeting packs.
    pub downloads: Vec<(String, String)>,
}

/// The packages of one framework and runtime.
#[derive(Default)]
pub struct Target {
    /// Only where restore resolves a graph.
    pub framework: Option<Framework>,
    /// The project's own references, as pairs of id and range. There are none if the file records no edges.
    pub references: Vec<(String, String)>,
    pub libraries: Vec<Library>,
}

#[derive(Default)]
pub struct Library {
    pub id: String,
    /// `None` for another project.
    pub version: Option<String>,
    pub dependencies: Vec<(String, String)>,
}

/// A package to audit, with the spelling that the caller used.
#[derive(Clone)]
pub struct PackageIdentity {
    pub id: PackageId,
    pub version: Version,
    pub written: (String, String),
    /// A shortest chain of ids from a direct reference down to this one.
    pub via: Option<Vec<String>>,
}

impl PackageIdentity {
    pub fn new(id: String, version: String) -> Result<Self> {
        let parsed: PackageId = id.parse()?;
        let wrong = |invalid| Error::BadInput(format!("package {parsed}: {invalid}"));
        Ok(Self { version: version.parse().map_err(wrong)?, id: parsed, written: (id, version), via: None })
    }
}

/// A file's content, once its kind is known.
pub enum Content {
    File(DependencyFile),
    /// JSON of no kind that is known here.
    OtherJson(Value),
}

pub fn read(bytes: &[u8]) -> Result<Content> {
    let text = text::decode(bytes);
    let start = text.trim_start();
    if start.starts_with('<') {
        return packages_config::read(start).map(Content::File);
    }
    if !start.starts_with(['{', '/']) {
        return paket::read(&text)
            .map(Content::File)
            .ok_or_else(|| unknown("it is not a JSON object, XML or a paket.lock"));
    }
    let document: Value = serde_json::from_str(&text::strict_json(&text)).map_err(unknown)?;
    Ok(json::read(&document)?.map_or(Content::OtherJson(document), Content::File))
}

pub fn unknown(cause: impl ToString) -> Error {
    Error::BadInput(format!("this is not a dependency file: {:.200}", cause.to_string()))
}

impl DependencyFile {
    /// Each package once, however many targets have it.
    pub fn subjects(&self, most: usize) -> Result<Vec<PackageIdentity>> {
        let (mut subjects, mut positions) = (Vec::<PackageIdentity>::new(), HashMap::new());
        for target in &self.targets {
            let parents = target.parents();
            for library in &target.libraries {
                let Some(version) = &library.version else { continue };
                let subject = PackageIdentity::new(library.id.clone(), version.clone())?;
                let position =
                    *positions.entry((subject.id.clone(), subject.version.clone())).or_insert(subjects.len());
                subjects.extend((position == subjects.len()).then_some(subject));
                check_count(subjects.len(), most)?;
                let known = &mut subjects[position].via;
                if let Some(chain) = chain_to(library, &parents)
                    .filter(|chain| known.as_ref().is_none_or(|known| chain.len() < known.len()))
                {
                    *known = Some(chain);
                }
            }
        }
        Ok(subjects)
    }
}

pub fn check_count(count: usize, most: usize) -> Result<()> {
    if count > most {
        Err(Error::TooLarge(format!("an audit takes at most {most} packages; split the list")))
    } else {
        Ok(())
    }
}

/// Real chains are a dozen long. Past this one is left out, so that a reply's size stays in proportion.
const LONGEST_CHAIN: usize = 64;

type Parents<'a> = HashMap<String, Option<&'a Library>>;

fn chain_to(library: &Library, parents: &Parents) -> Option<Vec<String>> {
    parents.get(&library.id.to_lowercase())?;
    let upwards = std::iter::successors(Some(library), |library| *parents.get(&library.id.to_lowercase())?);
    let mut chain: Vec<_> = upwards.take(LONGEST_CHAIN + 1).map(|library| library.id.clone()).collect();
    chain.reverse();
    (chain.len() <= LONGEST_CHAIN).then_some(chain)
}

impl Target {
    /// For each id that the references reach, the library before it on a shortest route.
    fn parents(&self) -> Parents<'_> {
        let by_id: HashMap<_, _> = self.libraries.iter().map(|library| (library.id.to_lowercase(), library)).collect();
        let (mut parents, mut queue) = (Parents::new(), VecDeque::from([(None, &self.references)]));
        while let Some((parent, edges)) = queue.pop_front() {
            for id in edges.iter().map(|(id, _)| id.to_lowercase()) {
                if let Some(library) = by_id.get(&id).filter(|_| !parents.contains_key(&id)) {
                    parents.insert(id, parent);
                    queue.push_back((Some(*library), &library.dependencies));
                }
            }
        }
        parents
    }

    /// For a file that does not say which libraries are direct: those that no other depends on.
    fn unreferenced(&self) -> impl Iterator<Item = &Library> {
        let edges = self.libraries.iter().flat_map(|library| &library.dependencies);
        let referenced: HashSet<_> = edges.map(|(id, _)| id.to_lowercase()).collect();
        self.libraries.iter().filter(move |library| !referenced.contains(&library.id.to_lowercase()))
    }
}

impl Library {
    fn reference(&self) -> (String, String) {
        (self.id.clone(), self.version.clone().unwrap_or_default())
    }
}
