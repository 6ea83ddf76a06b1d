//! Where each resource lives under the gateway's `/v3/`, in both directions.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::{FileKind, Hive, Invalid, LinkId, PackageId, Resource, SignaturesVersion, Version};

/// Typed names hold nothing else that a URL must escape, apart from non-ASCII letters.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'+');

impl Hive {
    pub fn folder(self) -> &'static str {
        match self {
            Self::SemVer1 => "registration-semver1",
            Self::SemVer2 => "registration",
        }
    }
}

impl Resource {
    /// Our own link to it. `base` is the gateway's public URL, with no trailing slash.
    pub fn url(&self, base: &str) -> String {
        format!("{base}/v3/{}", self.path())
    }

    /// Its path under `/v3/`. This is also its name in the store, so it must never change.
    pub fn path(&self) -> String {
        let folder = match self {
            Self::ServiceIndex => return "index.json".to_owned(),
            Self::Search(query) => return format!("search?{}", query.to_query_string()),
            Self::Autocomplete(query) => return format!("autocomplete?{}", query.to_query_string()),
            Self::Registration(hive, _) | Self::RegistrationPage(hive, ..) | Self::RegistrationLeaf(hive, ..) => {
                hive.folder()
            }
            Self::Versions(_) | Self::Package(..) | Self::File(..) | Self::FeedCursor => "flatcontainer",
            Self::AdvisoryIndex | Self::AdvisoryPage(_) => "vulnerabilities",
            Self::Signatures(_) | Self::Certificate(..) => "repository-signatures",
            Self::CatalogIndex | Self::CatalogPage(_) | Self::CatalogLeaf(..) => "catalog",
            Self::Summary(_) => "summary",
        };
        format!("{folder}/{}", self.path_in_folder())
    }

    /// Its path below its service's base address: the same here and, where NuGet fixes the layout, upstream.
    pub fn path_in_folder(&self) -> String {
        let path = match self {
            Self::Registration(_, id) | Self::Versions(id) => format!("{id}/index.json"),
            Self::RegistrationPage(_, id, bounds) => {
                format!("{id}/page/{}/{}.json", bounds.0.to_lower(), bounds.1.to_lower())
            }
            Self::RegistrationLeaf(_, id, version) => format!("{id}/{}.json", version.to_lower()),
            Self::Package(id, version) => format!("{id}/{0}/{id}.{0}.nupkg", version.to_lower()),
            Self::File(FileKind::Nuspec, id, version) => format!("{id}/{}/{id}.nuspec", version.to_lower()),
            Self::File(kind, id, version) => format!("{id}/{}/{}", version.to_lower(), kind.name()),
            Self::AdvisoryPage(link) => format!("{:016x}.json", link.0),
            Self::Signatures(version) => format!("{}/index.json", version.0),
            Self::Certificate(version, link) => format!("{}/{:016x}.crt", version.0, link.0),
            Self::CatalogPage(name) => format!("{name}.json"),
            Self::CatalogLeaf(name) => format!("data/{name}.json"),
            Self::FeedCursor => "cursor.json".to_owned(),
            _ => "index.json".to_owned(),
        };
        utf8_percent_encode(&path, ESCAPED).to_string()
    }

    /// The resource at a still percent-encoded path under `/v3/`, if the path has the shape of one.
    pub fn from_path(path: &str) -> Result<Option<Self>, Invalid> {
        match path.split_once('/') {
            Some((folder, rest)) => Self::in_folder(folder, rest),
            None => Ok((path == "index.json").then_some(Self::ServiceIndex)),
        }
    }

    pub fn in_folder(folder: &str, path: &str) -> Result<Option<Self>, Invalid> {
        let decoded: Vec<Cow<str>> =
            path.split('/').take(12).map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        // Catalog names are upstream's own. Everything else is the same in any case.
        let decoded: Vec<_> = decoded
            .into_iter()
            .map(|text| if folder == "catalog" { text } else { text.to_ascii_lowercase().into() })
            .collect();
        let segments: Vec<&str> = decoded.iter().map(AsRef::as_ref).collect();
        match (folder, segments.as_slice()) {
            ("flatcontainer", [id, rest @ ..]) => in_flat_container(id.parse()?, rest),
            ("registration", [id, rest @ ..]) => in_hive(Hive::SemVer2, id.parse()?, rest),
            ("registration-semver1", [id, rest @ ..]) => in_hive(Hive::SemVer1, id.parse()?, rest),
            ("catalog", rest) => in_catalog(rest),
            ("vulnerabilities", ["index.json"]) => Ok(Some(Self::AdvisoryIndex)),
            ("vulnerabilities", [file]) => Ok(link_id(file, ".json").map(Self::AdvisoryPage)),
            ("repository-signatures", [version, file]) => Ok(in_signatures(version, file)),
            _ => Ok(None),
        }
    }
}

fn in_flat_container(id: PackageId, rest: &[&str]) -> Result<Option<Resource>, Invalid> {
    let (version, file): (Version, _) = match rest {
        ["index.json"] => return Ok(Some(Resource::Versions(id))),
        [version, file] => (version.parse()?, *file),
        _ => return Ok(None),
    };
    let is_id = |text: &str| text.parse().as_ref() == Ok(&id);
    // Ids hold dots too, so the id's own length says where the version starts.
    let is_id_and_version = |stem: &str| {
        let end_of_id = stem.char_indices().nth(id.as_str().chars().count()).map(|(at, _)| at);
        end_of_id.map(|at| stem.split_at(at)).is_some_and(|(name, rest)| {
            is_id(name) && rest.strip_prefix('.').is_some_and(|text| text.parse().as_ref() == Ok(&version))
        })
    };
    if file.strip_suffix(".nupkg").is_some_and(is_id_and_version) {
        return Ok(Some(Resource::Package(id, version)));
    }
    let kind = match file {
        "readme" => FileKind::Readme,
        "icon" => FileKind::Icon,
        "license" => FileKind::License,
        name if name.strip_suffix(".nuspec").is_some_and(is_id) => FileKind::Nuspec,
        _ => return Ok(None),
    };
    Ok(Some(Resource::File(kind, id, version)))
}

fn in_hive(hive: Hive, id: PackageId, rest: &[&str]) -> Result<Option<Resource>, Invalid> {
    Ok(match split_json(rest) {
        Some(([], "index")) => Some(Resource::Registration(hive, id)),
        Some(([], version)) => Some(Resource::RegistrationLeaf(hive, id, version.parse()?)),
        Some((["page", lower], upper)) => Some(Resource::page(hive, &id, &lower.parse()?, &upper.parse()?)),
        _ => None,
    })
}

fn in_catalog(rest: &[&str]) -> Result<Option<Resource>, Invalid> {
    Ok(match split_json(rest) {
        Some(([], "index")) => Some(Resource::CatalogIndex),
        Some((["data", folders @ ..], name)) => {
            Some(Resource::CatalogLeaf([folders, &[name]].concat().join("/").parse()?))
        }
        Some((folders, name)) => Some(Resource::CatalogPage([folders, &[name]].concat().join("/").parse()?)),
        _ => None,
    })
}

fn in_signatures(version: &str, file: &str) -> Option<Resource> {
    let version = SignaturesVersion::ALL.into_iter().find(|known| known.0 == version)?;
    match file {
        "index.json" => Some(Resource::Signatures(version)),
        _ => Some(Resource::Certificate(version, link_id(file, ".crt")?)),
    }
}

/// The folders, and the name of the `.json` file in the last of them.
fn split_json<'s, 't>(segments: &'s [&'t str]) -> Option<(&'s [&'t str], &'t str)> {
    let (file, folders) = segments.split_last()?;
    Some((folders, file.strip_suffix(".json")?))
}

fn link_id(file: &str, extension: &str) -> Option<LinkId> {
    u64::from_str_radix(file.strip_suffix(extension)?, 16).ok().map(LinkId)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_name_the_resource_that_prints_them() {
        for path in [
            "index.json",
            "flatcontainer/5.0.0.0/index.json",
            "flatcontainer/a.1/1.0.0-rc.1/a.1.1.0.0-rc.1.nupkg",
            "flatcontainer/%E6%96%B0%E5%8C%85/1.0.0/%E6%96%B0%E5%8C%85.1.0.0.nupkg",
            "flatcontainer/a/1.0.0/a.nuspec",
            "flatcontainer/a/1.0.0/license",
            "registration/page/index.json",
            "registration/a/1.0.0.1.json",
            "registration-semver1/a/page/1.0.0/2.0.0.json",
            "vulnerabilities/index.json",
            "vulnerabilities/00000000000000ff.json",
            "repository-signatures/5.0.0/index.json",
            "repository-signatures/4.7.0/00000000000000ff.crt",
            "catalog/index.json",
            "catalog/page0.json",
            "catalog/data/2021.08.11.23.39.31/awssd%E2%84%AA.core.1.0.0.json",
        ] {
            assert_eq!(Resource::from_path(path).unwrap().unwrap().path(), path);
        }
    }

    #[test]
    fn a_package_file_must_match_its_folders() {
        assert_eq!(Resource::from_path("flatcontainer/a/1.0.0/b.1.0.0.nupkg"), Ok(None));
        assert_eq!(Resource::from_path("flatcontainer/a/1.0.0/a.2.0.0.nupkg"), Ok(None));
    }
}
